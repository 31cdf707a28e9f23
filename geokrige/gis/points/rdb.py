"""The tab-separated RDB files of water agencies, with a row such as ``5s 15s 20d`` under each header."""

from __future__ import annotations

import re
from collections.abc import Iterator

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.points.layouts import Layout
from geokrige.gis.points.separated import read_separated
from geokrige.notices import notice

_FORMATS = re.compile(r"\n([0-9]*[sndSND](?:\t[0-9]*[sndSND])+)\r?(?:\n|\Z)")
_SERIES = re.compile(r"^[0-9]+_(?=[0-9]{5})")


def is_rdb(body: str, layout: Layout) -> bool:
    return (
        layout.separator == "\t" and layout.header is not None and bool(_FORMATS.match("\n" + body[:500_000]))
    )


def _sections(text: str) -> Iterator[tuple[list[str], int, int]]:
    """Each one's names, and where its rows begin and end."""
    found = list(_FORMATS.finditer(text))
    starts = [text.rfind("\n", 0, formats.start()) + 1 for formats in found]
    for formats, start, end in zip(found, starts, [*starts[1:], len(text)]):
        yield [name.strip() for name in text[start : formats.start()].split("\t")], formats.end(), end


def read_rdb(body: str, layout: Layout, source: str) -> tuple[list[str], list[pd.Series]]:
    """An export of several stations has a section for each, with columns of its own."""
    text = "\t".join(layout.header or ()) + "\n" + body
    sections = list(_sections(text))
    differ = len({tuple(names) for names, _, _ in sections}) > 1
    tables = []
    line = layout.start - 1
    counted = 0
    for names, start, end in sections:
        # USGS puts the number of a station's own series before the code of what it measures.
        if differ and len({_SERIES.sub("", name) for name in names}) == len(names):
            names = [_SERIES.sub("", name) for name in names]
        line = line + text.count("\n", counted, start)
        counted = start
        columns = read_separated(text[start:end], len(names), Layout("\t", line, commented=True), source)
        if len(set(names)) < len(names):
            raise InputError(f"The header on line {line - 1} of {source} has a name twice. Rename one.")
        tables.append(pd.DataFrame(dict(zip(names, columns))))
    notice(
        f"{source} was read as an RDB file, without the row of formats under its header."
        + f" Its {len(sections):,} sections were joined by their columns' names, less the number of a series."
        * differ
    )
    table = pd.concat(tables, ignore_index=True).fillna("")
    return list(table.columns), [column for _, column in table.items()]
