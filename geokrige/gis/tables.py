"""CSV and xlsx files as people save them, read into one clean table."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import itertools
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from geokrige.errors import InputError, listing, notice
from geokrige.gis.columns import coordinate_pairs, fold
from geokrige.gis.numbers import read_both_ways

WKT_COLUMNS = ("wkt", "geometry", "geom", "the_geom")
_MOST_TITLE_ROWS = 200
_SUMMARIES = {"total", "grand total", "subtotal", "sum", "mean", "average", "median", "min", "max", "count"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Row = list[Any]
IsHeader = Callable[[Row], bool]


def decode(data: bytes, encoding: str | None, source: str) -> str:
    """Text by the encoding given, else by a byte-order mark, else as UTF-8, else as Windows-1252."""
    guess = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if guess is None and data[:400].count(0) > len(data[:400]) / 4:
        guess = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(encoding or guess or "utf-8")
        except UnicodeDecodeError:
            if encoding or guess:
                raise
            text = data.decode("cp1252")
            notice(
                f"{source} is not UTF-8, so it was read as Windows-1252. If its text looks wrong, pass "
                "encoding."
            )
    except (UnicodeError, LookupError, TypeError) as error:
        raise InputError(
            f"Cannot decode {source}: {error}. Pass its encoding (--encoding), or save it as UTF-8."
        ) from None
    return text.lstrip("\ufeff").rstrip("\x00\x1a")


def _header_test(x: Any, y: Any) -> IsHeader:
    def is_header(row: Row) -> bool:
        names = {fold(cell) for cell in row if cell is not None and len(str(cell)) < 200}
        if x is not None and y is not None:
            return {fold(x), fold(y)} <= names
        return bool(coordinate_pairs(names)) or (len(names) > 1 and not names.isdisjoint(WKT_COLUMNS))

    return is_header


def _blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _name(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else str(cell).strip()


def _no_header(source: str, rows: list[Row], x: Any, y: Any) -> InputError:
    widest = max(rows, key=lambda row: sum(not _blank(cell) for cell in row), default=[])
    wanted = (
        "coordinate columns such as x and y, or lon and lat" if x is None else f"the columns {x!r} and {y!r}"
    )
    seen = (
        f"Its header seems to be: {listing((_name(cell)[:40] for cell in widest), 30)}."
        if widest
        else "It is empty."
    )
    return InputError(
        f"No row of {source} names {wanted}. {seen} Name them with read_points(x=..., y=...) or --x and --y."
    )


def _summary_label(row: Row) -> str | None:
    """A total or a mean has numbers in every column, and would pass for a sample."""
    first = next(cell for cell in row if not _blank(cell))
    return first if fold(first).rstrip(":s") in _SUMMARIES else None


def _table(rows: Iterable[Row], is_header: IsHeader, source: str, decimal: str | None) -> pd.DataFrame:
    numbered = itertools.dropwhile(lambda item: not is_header(item[1]), enumerate(rows, 1))
    header = next(numbered)[1]
    names, body = [_name(cell) for cell in header], []
    for line, row in numbered:
        if len(row) > len(names) and not all(map(_blank, row[len(names) :])):
            raise InputError(
                f"Line {line} of {source} has {len(row)} fields, but the header has {len(names)}. "
                "Quote values that contain the separator, such as decimal commas, or use semicolons."
            )
        comment = len(row) < len(names) and bool(row) and str(row[0]).startswith("#")
        if row != header and not comment and not all(map(_blank, row)):
            body.append(row[: len(names)] + [""] * (len(names) - len(row)))
    while body and (label := _summary_label(body[-1])):
        notice(f"A last row of {source}, {label!r}, is a summary of the others and was skipped.")
        body.pop()
    repeats, seen, columns = Counter(names), Counter[str](), {}
    for place, (name, cells) in enumerate(
        zip(names, map(list, zip(*body)) if body else [[]] * len(names)), 1
    ):
        seen[name] += 1
        if name or not all(map(_blank, cells)):
            columns[
                f"column {place}" if not name else name if repeats[name] == 1 else f"{name} ({seen[name]})"
            ] = cells
    plain = decimal != "," and not any(
        isinstance(cell, str)
        and "," in cell
        and not any(map(str.isalpha, cell.replace("e", "").replace("E", "")))
        for cells in columns.values()
        for cell in cells
    )
    readings = {name: read_both_ways(cells, plain=plain) for name, cells in columns.items()}
    marks = (
        set().union(*(r.evidence for r in readings.values() if r.unreadable.mean() < 0.5)) if body else set()
    )
    table: dict[str, Any] = {}
    for name, reading in readings.items():
        cells, bad = reading.cells, reading.unreadable
        identifier = any(
            isinstance(c, str) and len(c) > 2 and c[0] == "0" and c.isdigit() for c in cells[:1000]
        )
        if identifier or bad.sum() > len(cells) / 2:
            table[name] = [None if _blank(c) else c.strip() if isinstance(c, str) else c for c in cells]
        else:
            numbers = reading.values(name, decimal, marks)
            # Text among numbers stays, so that it is refused by row if the column is ever used.
            table[name] = (
                [c if b else v for c, v, b in zip(cells, numbers.tolist(), bad)] if bad.any() else numbers
            )
    return pd.DataFrame(table)


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        lines: Iterable[str] = (line.strip().replace("\t", " ") for line in io.StringIO(text, newline=None))
    else:
        lines = io.StringIO(text, newline=None)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def read_csv(
    data: bytes, source: str, x: Any, y: Any, encoding: str | None, decimal: str | None
) -> pd.DataFrame:
    text, is_header, seen = decode(data, encoding, source), _header_test(x, y), []
    if "\x00" in text:
        raise InputError(
            f"{source} has NUL characters, so it is not plain text. Remove them, or pass its encoding "
            "(--encoding)."
        )
    try:
        for separator in ",;\t| ":
            head = list(itertools.islice(_rows(text[:200_000], separator), _MOST_TITLE_ROWS))
            if any(map(is_header, head)):
                return _table(
                    _checked(_rows(text, separator), separator, source, is_header), is_header, source, decimal
                )
            seen += head[:20] if separator != " " else []
    except csv.Error as error:
        raise InputError(
            f"Cannot read {source} as CSV: {error}. Look for a quote that is never closed."
        ) from None
    raise _no_header(source, seen, x, y)


def _checked(rows: Iterator[Row], separator: str, source: str, is_header: IsHeader) -> Iterator[Row]:
    """Refuse the two faults that would shift or swallow values without a trace."""
    width = 0
    for line, row in enumerate(rows, 1):
        width = width or (len(row) if is_header(row) else 0)
        for cell in row if width and "\n" in "".join(row) else ():
            if any(text.count(separator) >= width - 1 for text in cell.split("\n")[1:]):
                raise InputError(
                    f"A quote on line {line} of {source} is not closed, and swallows the rows after it."
                )
        if separator == " " and 0 < len(row) < width and not row[0].startswith("#"):
            raise InputError(
                f"Line {line} of {source} has too few fields, and spaces cannot show which is empty. Write "
                "NA there."
            )
        yield row


def read_xlsx(path: Path, layer: Any, x: Any, y: Any, decimal: str | None) -> pd.DataFrame:
    import openpyxl

    is_header = _header_test(x, y)
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles and extensions that hold no data
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # other programs often record a wrong size
                sheets[sheet.title] = [list(row) for row in sheet.iter_rows(values_only=True)]
    except Exception as error:  # a damaged workbook can fail in any of its zip and XML layers
        raise InputError(
            f"Cannot read {path.name} as a workbook: {error}. Save it again as .xlsx or CSV."
        ) from None
    if layer is not None:
        if layer not in sheets:
            raise InputError(f"{path.name} has no sheet {layer!r}. It has: {listing(sheets)}.")
        sheets = {layer: sheets[layer]}
    found = [name for name, rows in sheets.items() if any(map(is_header, rows[:_MOST_TITLE_ROWS]))]
    if len(found) > 1:
        raise InputError(
            f"{path.name} has several sheets with coordinates: {listing(found)}. Choose one with layer "
            "(--layer)."
        )
    if not found:
        raise _no_header(path.name, [row for rows in sheets.values() for row in rows[:20]], x, y)
    rows = sheets[found[0]]
    width = max(map(len, rows))
    return _table((row + [None] * (width - len(row)) for row in rows), is_header, path.name, decimal)
