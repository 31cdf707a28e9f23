"""Text tables, as people and programs save them."""

from __future__ import annotations

import csv
import itertools
import re
from dataclasses import replace

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.columns import fold, free_name
from geokrige.gis.points import limits
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Table
from geokrige.gis.points.text.cleaning import clean_table
from geokrige.gis.points.text.encodings import decode
from geokrige.gis.points.text.lines import TextLayout, is_annotation, lines_of, split
from geokrige.gis.points.text.made_up_names import ROWS_TO_NAME_BY, name_columns
from geokrige.gis.points.text.rdb import is_rdb, read_rdb
from geokrige.gis.points.text.separated import read_separated
from geokrige.gis.points.text.sniffing import find_layout
from geokrige.gis.points.text.spaced import Body, read_spaced
from geokrige.notices import notice

_GEOSOFT_COMMENT = re.compile(r"\s*/(?!/)")
_GEOSOFT_BLANK = "*"


def as_text(data: bytes, source: str, encoding: str | None) -> str:
    """Return a file's bytes as text, and refuse one that has too many lines or is binary."""
    limits.check_shape(max(data.count(b"\n"), data.count(b"\r")) - 1, 1, source)
    text = decode(data, encoding, source)
    if "\x00" in text:
        raise InputError(
            f"{source} has NUL characters, so it is not plain text. Remove them, or pass its encoding "
            "(--encoding)."
        )
    return text


def read_delimited(text: str, source: str, options: ReadOptions) -> Table:
    """Return a text table's cells as they are written, whatever its layout."""
    try:
        text = _with_name_for_row_names(text, source)
        layout = find_layout(text, source, options)
        header, columns, survey_lines = _read_body(text, layout, source)
    except csv.Error as error:
        raise InputError(
            f"Cannot read {source} as CSV: {error}. Look for a quote that is never closed."
        ) from None
    if survey_lines is not None or _GEOSOFT_COMMENT.match(text):
        columns = [column.mask(column == _GEOSOFT_BLANK, "") for column in columns]
    if header is None:
        header = _made_up_header(columns, source, options)
    if survey_lines is not None:
        name = free_name("line", header) if "line" in map(fold, header) else "line"
        header = [*header, name]
        columns = [*columns, survey_lines]
    table = clean_table(header, columns, layout.is_header, source, options)
    if layout.units:
        return Table(table.cells, replace(table.provenance, units=layout.units))
    return table


def _with_name_for_row_names(text: str, source: str) -> str:
    """Return the text with a name for the first column, if that numbers the rows as R does without one.

    A table with commas is left alone, since its extra field could come from a decimal comma.
    """
    lines = lines_of(text)
    header = next(lines, "")
    rows = [row for row in itertools.islice(lines, 3) if row.strip()]
    separator = "\t" if "\t" in header else " "
    quoted = all(re.match(rf'"\d+"{separator}', row) for row in rows)
    counted = separator == "\t" and all(row.startswith(f"{number}\t") for number, row in enumerate(rows, 1))
    width = len(split(header, separator)) + 1
    if len(rows) < 2 or not (quoted or counted) or any(len(split(row, separator)) != width for row in rows):
        return text
    notice(
        f"The header of {source} is one name short, so its first column was taken for row names, as R "
        "writes them."
    )
    return f"row{separator}{text}"


def _read_body(text: str, layout: TextLayout, source: str) -> Body:
    """Return the cells below the header, from the reader that suits the layout."""
    body = text[sum(map(len, itertools.islice(lines_of(text), layout.start))) :]
    if layout.separator == " ":
        return read_spaced(body, layout, source)
    width = len(layout.header or ()) or _width_of_first_sample(body, layout.separator)
    limits.check_shape(max(body.count("\n"), body.count("\r")), width, source)
    if is_rdb(body, layout):
        return Body(*read_rdb(body, layout, source))
    return Body(layout.header, read_separated(body, width, layout, source))


def _width_of_first_sample(body: str, separator: str) -> int:
    """Return the first sample's number of cells. A longer row may have a decimal comma, and is refused."""
    widths = (len(split(line, separator)) for line in lines_of(body) if not is_annotation(line))
    return next((width for width in widths if width > 1), 1)


def _made_up_header(columns: list[pd.Series], source: str, options: ReadOptions) -> list[str]:
    """Return names for columns that have none, by what their first cells hold."""
    rows = [list(row) for row in zip(*(column.iloc[:ROWS_TO_NAME_BY].tolist() for column in columns))]
    if not rows:
        raise InputError(f"{source} has no rows but comments.")
    return name_columns(rows, len(columns), source, options)
