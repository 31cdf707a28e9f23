"""The body of a table whose cells are parted by commas, semicolons, tabs or bars."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from geokrige.errors import InputError
from geokrige.gis.points.blocks import is_blank
from geokrige.gis.points.cells import as_column, matching
from geokrige.gis.points.headers import Row
from geokrige.gis.points.layouts import COMMENT, LINE_MARKER, RULE, Layout, lines_of
from geokrige.gis.points.tables import too_many_fields

_BREAK = re.compile(r"[\r\n]")
_CELLS_AT_ONCE = 500_000


def read_separated(body: str, width: int, layout: Layout, source: str) -> list[pd.Series]:
    """By Arrow's parser where the rows are regular, and else line by line, which can name a fault's line."""
    if (columns := _by_arrow(body, width, layout)) is not None:
        return columns
    reader = csv.reader(lines_of(body), delimiter=layout.separator, skipinitialspace=True)
    return as_columns(_checked(reader, width, layout, source), width)


def _is_aside(row: Row, width: int, layout: Layout) -> bool:
    """A full row that starts with a mark is a sample, such as well #12, unless comments head the file."""
    first = row[0] if row else ""
    if COMMENT.match(first):
        uneven = (len(row) < width and first.startswith("#")) or (len(row) > width and first.startswith("# "))
        return layout.commented or uneven or len(row) == 1
    return len(row) < 2 and bool(
        not first.strip() or re.match(RULE, first) or (layout.commented and re.match(LINE_MARKER, first))
    )


def _by_arrow(body: str, width: int, layout: Layout) -> list[pd.Series] | None:
    quoted = '"' in body
    if quoted and re.search(rf'(?m)(?:^|{re.escape(layout.separator)}) +"', body):
        return None  # to Arrow, a quote after a space is only a character

    def irregular(row: pyarrow.csv.InvalidRow) -> str:
        aside = not _BREAK.search(row.text) and _is_aside(row.text.split(layout.separator), width, layout)
        return "skip" if aside else "error"

    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**23),
            pyarrow.csv.ParseOptions(
                delimiter=layout.separator, newlines_in_values=quoted, invalid_row_handler=irregular
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and any(matching(column, r"[\r\n]").any() for column in table.columns):
        return None
    if layout.commented:
        table = table.filter(~matching(table[0], f"^{COMMENT.pattern}"))
    return [as_column(pc.utf8_ltrim(column, " ").combine_chunks()) for column in table.columns]


def _checked(rows: Iterable[Row], width: int, layout: Layout, source: str) -> Iterator[Row]:
    """Refuse the two faults that would shift or swallow values without a trace."""
    for line, row in enumerate(rows, layout.start + 1):
        for cell in row if _BREAK.search("".join(row)) else ():
            if any(text.count(layout.separator) >= width - 1 for text in _BREAK.split(cell)[1:]):
                raise InputError(
                    f"A quote on line {line} of {source} is not closed, and swallows the rows after it."
                )
        if _is_aside(row, width, layout):
            continue
        if len(row) > width and not all(map(is_blank, row[width:])):
            raise too_many_fields(line, len(row), width, source)
        yield row if len(row) == width else row[:width] + [""] * (width - len(row))


def as_columns(rows: Iterator[Row], width: int) -> list[pd.Series]:
    """A batch at a time, since Python's strings take several times the room of Arrow's."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(itertools.islice(rows, max(_CELLS_AT_ONCE // width, 100))):
        for own, cells in zip(chunks, zip(*batch)):
            own.append(pa.array(cells, pa.large_string()))
    return [as_column(pa.chunked_array(own, pa.large_string()).combine_chunks()) for own in chunks]
