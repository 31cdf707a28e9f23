"""Delimited text, as people save it."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.points.encodings import decode
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.tables import MOST_TITLE_ROWS, IsHeader, Row, clean_table, header_tests, no_header

_BREAK = re.compile(r"[\r\n]")


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        lines: Iterable[str] = (line.strip().replace("\t", " ") for line in io.StringIO(text, newline=None))
    else:
        lines = io.StringIO(text, newline="")  # line breaks inside quotes stay as they are
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def read_delimited(path: Path, options: ReadOptions) -> pd.DataFrame:
    options.refuse(path, "layer")
    source, x, y = path.name, options.x, options.y
    text, seen = decode(path.read_bytes(), options.encoding, source), []
    if "\x00" in text:
        raise InputError(
            f"{source} has NUL characters, so it is not plain text. Remove them, or pass its encoding "
            "(--encoding)."
        )
    try:
        for is_header, separator in itertools.product(header_tests(x, y), ",;\t| "):
            head = list(itertools.islice(_rows(text[:200_000], separator), MOST_TITLE_ROWS))
            if any(map(is_header, head)):
                return clean_table(
                    _checked(_rows(text, separator), separator, source, is_header), is_header, source, options
                )
            seen += head[:20] if separator != " " else []
    except csv.Error as error:
        raise InputError(
            f"Cannot read {source} as CSV: {error}. Look for a quote that is never closed."
        ) from None
    raise no_header(source, seen, x, y)


def _checked(rows: Iterator[Row], separator: str, source: str, is_header: IsHeader) -> Iterator[Row]:
    """Refuse the two faults that would shift or swallow values without a trace."""
    width = 0
    for line, row in enumerate(rows, 1):
        width = width or (len(row) if is_header(row) else 0)
        for cell in row if width and _BREAK.search("".join(row)) else ():
            if any(text.count(separator) >= width - 1 for text in _BREAK.split(cell)[1:]):
                raise InputError(
                    f"A quote on line {line} of {source} is not closed, and swallows the rows after it."
                )
        if separator == " " and 0 < len(row) < width and not row[0].startswith("#"):
            raise InputError(
                f"Line {line} of {source} has too few fields, and spaces cannot show which is empty. Write "
                "NA there."
            )
        yield row
