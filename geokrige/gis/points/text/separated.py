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
from geokrige.gis.points.text.headers import Row
from geokrige.gis.points.text.lines import COMMENT, LINE_MARKER, RULE, TextLayout, lines_of
from geokrige.gis.points.written_cells import as_column, is_blank, matching

_LINE_BREAK = re.compile(r"[\r\n]")
_CELLS_AT_ONCE = 500_000


def read_separated(body: str, width: int, layout: TextLayout, source: str) -> list[pd.Series]:
    """Return the columns of text.

    Arrow's parser reads regular rows. Others are read line by line, which can name the line of a fault.
    """
    columns = _read_with_arrow(body, width, layout)
    if columns is not None:
        return columns
    reader = csv.reader(lines_of(body), delimiter=layout.separator, skipinitialspace=True)
    return as_columns(_checked_rows(reader, width, layout, source), width)


def as_columns(rows: Iterator[Row], width: int) -> list[pd.Series]:
    """Return rows as columns, a batch at a time: Python's strings take several times the room of Arrow's."""
    columns: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(itertools.islice(rows, max(_CELLS_AT_ONCE // width, 100))):
        for chunks, cells in zip(columns, zip(*batch)):
            chunks.append(pa.array(cells, pa.large_string()))
    return [as_column(pa.chunked_array(chunks, pa.large_string()).combine_chunks()) for chunks in columns]


def _is_skipped(row: Row, width: int, layout: TextLayout) -> bool:
    """Return whether a row is blank, a comment, a rule or a survey line's marker.

    A full row that starts with a mark is a sample, such as well #12, unless comments head the file.
    """
    first = row[0] if row else ""
    if COMMENT.match(first):
        too_short = len(row) < width and first.startswith("#")
        too_long = len(row) > width and first.startswith("# ")
        return layout.commented or too_short or too_long or len(row) == 1
    if len(row) > 1:
        return False
    is_marker = layout.commented and re.match(LINE_MARKER, first)
    return bool(not first.strip() or re.match(RULE, first) or is_marker)


def _read_with_arrow(body: str, width: int, layout: TextLayout) -> list[pd.Series] | None:
    """Return the columns, or None if some row is irregular or a quoted cell spans lines."""
    quoted = '"' in body
    if quoted and re.search(rf'(?m)(?:^|{re.escape(layout.separator)}) +"', body):
        return None  # to Arrow, a quote after a space is only a character

    def on_irregular(row: pyarrow.csv.InvalidRow) -> str:
        if _LINE_BREAK.search(row.text) or not _is_skipped(row.text.split(layout.separator), width, layout):
            return "error"
        return "skip"

    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**23),
            pyarrow.csv.ParseOptions(
                delimiter=layout.separator, newlines_in_values=quoted, invalid_row_handler=on_irregular
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and any(matching(column, _LINE_BREAK.pattern).any() for column in table.columns):
        return None
    if layout.commented:
        table = table.filter(~matching(table[0], f"^{COMMENT.pattern}"))
    return [as_column(pc.utf8_ltrim(column, " ").combine_chunks()) for column in table.columns]


def _checked_rows(rows: Iterable[Row], width: int, layout: TextLayout, source: str) -> Iterator[Row]:
    """Yield the samples at full width, and refuse the two faults that would shift or swallow values."""
    for line, row in enumerate(rows, layout.start + 1):
        if _LINE_BREAK.search("".join(row)) and _swallows_rows(row, width, layout.separator):
            raise InputError(
                f"A quote on line {line} of {source} is not closed, and swallows the rows after it."
            )
        if _is_skipped(row, width, layout):
            continue
        if len(row) > width and not all(map(is_blank, row[width:])):
            raise InputError(
                f"Line {line} of {source} has {len(row)} fields, but the table has {width} columns. "
                "Quote values that contain the separator, such as decimal commas, or use semicolons."
            )
        yield row if len(row) == width else row[:width] + [""] * (width - len(row))


def _swallows_rows(row: Row, width: int, separator: str) -> bool:
    """Return whether a quoted cell goes on over a line that has the separators of a whole row."""
    return any(line.count(separator) >= width - 1 for cell in row for line in _LINE_BREAK.split(cell)[1:])
