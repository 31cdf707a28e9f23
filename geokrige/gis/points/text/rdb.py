"""The tab-separated RDB files of water agencies, with a row such as ``5s 15s 20d`` under each header."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.points.text.lines import TextLayout
from geokrige.gis.points.text.separated import read_separated
from geokrige.notices import notice

_FORMATS = re.compile(r"\n([0-9]*[sndSND](?:\t[0-9]*[sndSND])+)\r?(?:\n|\Z)")
_SERIES_NUMBER = re.compile(r"^[0-9]+_(?=[0-9]{5})")


class _Section(NamedTuple):
    """A header's names, and where the rows under it lie in the text."""

    names: list[str]
    rows: slice
    lines_above: int  # the rows, in the file


def is_rdb(body: str, layout: TextLayout) -> bool:
    """Return whether a body of tab-separated cells begins with a row of formats."""
    return (
        layout.separator == "\t" and layout.header is not None and bool(_FORMATS.match("\n" + body[:500_000]))
    )


def read_rdb(body: str, layout: TextLayout, source: str) -> tuple[list[str], list[pd.Series]]:
    """Return the names and the columns. An export of several stations has a section for each."""
    text = "\t".join(layout.header or ()) + "\n" + body
    sections = list(_sections(text, layout.start - 1))
    headers_differ = len({tuple(section.names) for section in sections}) > 1
    tables = []
    for names, rows, lines_above in sections:
        if headers_differ:
            names = _without_series_numbers(names)
        columns = read_separated(
            text[rows], len(names), TextLayout("\t", lines_above, commented=True), source
        )
        if len(set(names)) < len(names):
            raise InputError(
                f"The header on line {lines_above - 1} of {source} has a name twice. Rename one."
            )
        tables.append(pd.DataFrame(dict(zip(names, columns))))
    message = f"{source} was read as an RDB file, without the row of formats under its header."
    if headers_differ:
        message += (
            f" Its {len(sections):,} sections were joined by their columns' names, less the number of a "
            "series."
        )
    notice(message)
    table = pd.concat(tables, ignore_index=True).fillna("")
    return list(table.columns), [column for _, column in table.items()]


def _sections(text: str, lines_above: int) -> Iterator[_Section]:
    """Yield the sections of a text that begins with a header, and has `lines_above` it in the file."""
    format_rows = list(_FORMATS.finditer(text))
    starts = [text.rfind("\n", 0, formats.start()) + 1 for formats in format_rows]
    counted_to = 0
    for formats, start, end in zip(format_rows, starts, [*starts[1:], len(text)]):
        names = [name.strip() for name in text[start : formats.start()].split("\t")]
        lines_above += text.count("\n", counted_to, formats.end())
        counted_to = formats.end()
        yield _Section(names, slice(formats.end(), end), lines_above)


def _without_series_numbers(names: list[str]) -> list[str]:
    """Drop the number that USGS puts before the code of what a series measures, unless two would be one."""
    shortened = [_SERIES_NUMBER.sub("", name) for name in names]
    return shortened if len(set(shortened)) == len(names) else names
