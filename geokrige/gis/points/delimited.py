"""Text tables, as people and programs save them."""

from __future__ import annotations

import csv
import itertools
import re

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.columns import fold, free_name
from geokrige.gis.points import limits
from geokrige.gis.points.encodings import decode
from geokrige.gis.points.headers import Row
from geokrige.gis.points.layouts import COMMENT, LINE_MARKER, Layout, find_layout, lines_of, split
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.rdb import is_rdb, read_rdb
from geokrige.gis.points.separated import read_separated
from geokrige.gis.points.spaced import read_spaced
from geokrige.gis.points.tables import clean_table
from geokrige.gis.points.unnamed import name_columns
from geokrige.notices import notice

_GEOSOFT = re.compile(r"\s*/(?!/)")


def as_text(data: bytes, source: str, encoding: str | None) -> str:
    limits.check_shape(max(data.count(b"\n"), data.count(b"\r")) - 1, 1, source)
    text = decode(data, encoding, source)
    if "\x00" in text:
        raise InputError(
            f"{source} has NUL characters, so it is not plain text. Remove them, or pass its encoding "
            "(--encoding)."
        )
    return text


def _with_row_names(text: str, source: str) -> str:
    """R numbers its rows in a first column that has no name. With commas, that could be a decimal one."""
    header, *rows = itertools.islice(itertools.chain(lines_of(text), [""]), 4)
    separator = "\t" if "\t" in header else " "
    rows = [row for row in rows if row.strip()]
    quoted = all(re.match(rf'"\d+"{separator}', row) for row in rows)
    counted = separator == "\t" and all(row.startswith(f"{k}\t") for k, row in enumerate(rows, 1))
    width = len(split(header, separator)) + 1
    if len(rows) < 2 or not (quoted or counted) or any(len(split(row, separator)) != width for row in rows):
        return text
    notice(
        f"The header of {source} is one name short, so its first column was taken for row names, as R "
        "writes them."
    )
    return f"row{separator}{text}"


def read_delimited(text: str, source: str, options: ReadOptions) -> pd.DataFrame:
    """The cells as they are written."""
    try:
        text = _with_row_names(text, source)
        layout = find_layout(text, source, options)
        body = text[sum(map(len, itertools.islice(lines_of(text), layout.start))) :]
        header, columns, surveyed = _read_body(body, layout, source)
    except csv.Error as error:
        raise InputError(
            f"Cannot read {source} as CSV: {error}. Look for a quote that is never closed."
        ) from None
    if surveyed is not None or _GEOSOFT.match(text):
        columns = [column.mask(column == "*", "") for column in columns]
    if header is None:
        first = [list(row) for row in zip(*(column.iloc[:50].tolist() for column in columns))]
        if not first:
            raise InputError(f"{source} has no rows but comments.")
        header = name_columns(first, len(columns), source, options)
    if surveyed is not None:
        name = free_name("line", header) if "line" in map(fold, header) else "line"
        header = [*header, name]
        columns = [*columns, surveyed]
    table = clean_table(header, columns, layout.is_header, source, options)
    if layout.units:
        table.attrs["units"] = layout.units
    return table


def _read_body(
    body: str, layout: Layout, source: str
) -> tuple[Row | None, list[pd.Series], pd.Series | None]:
    if layout.separator == " ":
        return read_spaced(body, layout, source)
    header = layout.header
    width = len(header or ()) or _width(body, layout.separator)
    limits.check_shape(max(body.count("\n"), body.count("\r")), width, source)
    if is_rdb(body, layout):
        return *read_rdb(body, layout, source), None
    return header, read_separated(body, width, layout, source), None


def _width(body: str, separator: str) -> int:
    """That of the first sample. A longer row further down is refused, since it may have a decimal comma."""
    lines = (line for line in lines_of(body) if not (COMMENT.match(line) or re.match(LINE_MARKER, line)))
    return next((len(row) for line in lines if len(row := split(line, separator)) > 1), 1)
