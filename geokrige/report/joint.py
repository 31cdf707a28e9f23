"""Plots of the variograms between variables, and of those over distance and time lag."""

from __future__ import annotations

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geokrige.report.plots import COLOURS, literal, plain_axes
from geokrige.report.results import CrossResults, LaggedResults


def cross_figure(results: CrossResults) -> Figure:
    """Each variable's own variogram in the upper row, and its cross-variogram with the primary below."""
    count = len(results.names)
    columns = min(count, 3)
    rows = 2 * math.ceil(count / columns)
    figure = Figure(figsize=(3.7 * columns, 2.7 * rows), layout="constrained")
    for first, second, lags, semivariances, paired in results.found:
        ax = figure.add_subplot(
            rows, columns, (second // columns * 2 + (first != second)) * columns + second % columns + 1
        )
        curve = np.linspace(1e-9, 1.03, 200) * lags.max(initial=0)
        plain_axes(ax).scatter(lags, semivariances, 18, COLOURS[int(first != second)], linewidths=0)
        ax.plot(curve, results.model(curve)[:, first, second], color="0.25", linewidth=1.2)
        ax.axhline(0, color="0.7", linewidth=0.6)
        title = (
            " × ".join(dict.fromkeys(results.names[k] for k in (first, second)))
            + ", nearest samples paired" * paired
        )
        ax.set(xlabel=f"distance ({results.unit})", xlim=(0, None))
        ax.set_title(literal(title), fontsize="medium")
        ax.locator_params(nbins=4)
    return figure


def lagged_plot(results: LaggedResults, ax: Axes | None) -> Axes:
    ax = plain_axes(ax)
    curve = np.linspace(1e-9, 1.03, 200) * max(found.distances.max() for found in results.found)
    for found, colour in zip(results.found, colormaps["viridis"](np.linspace(0, 0.9, len(results.found)))):
        days = float(np.median(found.days))
        ax.scatter(
            found.distances,
            found.semivariances,
            16,
            [colour],
            linewidths=0,
            clip_on=False,
            label=f"{days:.2g}" if days < 10 else f"{days:.0f}",
        )
        ax.plot(curve, results.model(curve, days) + results.error_variance, color=colour, linewidth=1.2)
        ax.plot(
            0,
            results.model(0, days) + results.error_variance * (days > 0),
            "_",
            color=colour,
            markersize=12,
            clip_on=False,
        )
    ax.set(xlabel=f"distance ({results.unit})", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
    ax.legend(title="days apart", frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax
