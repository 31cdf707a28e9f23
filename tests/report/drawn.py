"""Made-up rain to draw, and ways to read back what a figure or a page shows."""

import html
import re

import numpy as np
import pandas as pd
from oracle import draw
from support import EXPONENTIAL, layer

import geokrige as gk

DRY, EMPTY = "2020-01-02", "2020-01-04"


def daily_rain(days, gauges=25):
    """Rain that grows heavier by the day, with gaps, one dry day and one without readings."""
    random = np.random.default_rng(3)
    xy = random.uniform(0, 1000, (gauges, 2))
    tables = []
    for number, date in enumerate(pd.date_range("2020-01-01", periods=days).strftime("%Y-%m-%d")):
        field = draw(gk.Variogram.parse(EXPONENTIAL), xy, random)
        rain = {DRY: 0.0, EMPTY: np.nan}.get(date, (1 + number / days) * (5 + field))
        table = layer(xy, date=[date] * gauges, rain=rain, radar=field + random.normal(0, 0.1, gauges))
        tables.append(table.drop(index=number % gauges))
    return pd.concat(tables, ignore_index=True)


def maps_of(figure):
    """The axes of each map, by its title."""
    return {ax.get_title(): ax for ax in figure.axes}


def cells(ax):
    return ax.images[0].get_array().filled(np.nan)


def marked_places(ax):
    """The x and y of the samples on a map."""
    (dots,) = ax.collections
    return (dots.get_offset_transform() - ax.transData).transform(dots.get_offsets())


def sections(path):
    """The markup under each of a page's headings, in order."""
    parts = re.split(r"<h2>(.*?)</h2>", path.read_text("utf-8"))
    return dict(zip(parts[1::2], parts[2::2]))


def rows(markup):
    return [
        [html.unescape(cell) for cell in re.findall(r"<t[hd]>(.*?)</t[hd]>", row, re.DOTALL)]
        for row in re.findall(r"<tr>(.*?)</tr>", markup, re.DOTALL)
    ]


def table(markup):
    header, *body = rows(markup)
    return pd.DataFrame(body, columns=header).set_index(header[0])
