"""Rows of cells, from text or a sheet, made into one clean table."""

from __future__ import annotations

import datetime
import itertools
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from geokrige.errors import InputError, listing
from geokrige.gis.columns import coordinate_pairs, fold
from geokrige.gis.points.numbers import read_both_ways
from geokrige.notices import notice

WKT_COLUMNS = ("wkt", "geometry", "geom", "the_geom")
MOST_TITLE_ROWS = 200
_SUMMARIES = {"total", "grand total", "subtotal", "sum", "mean", "average", "median", "min", "max", "count"}

Row = list[Any]  # text, or the numbers and dates of a sheet
IsHeader = Callable[[Row], bool]


def header_test(x: str | None, y: str | None) -> IsHeader:
    def is_header(row: Row) -> bool:
        names = {fold(cell) for cell in row if cell is not None and len(str(cell)) < 200}
        if x is not None and y is not None:
            return {fold(x), fold(y)} <= names
        return bool(coordinate_pairs(names)) or (len(names) > 1 and not names.isdisjoint(WKT_COLUMNS))

    return is_header


def _blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _name(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else str(cell).strip()


def no_header(source: str, rows: list[Row], x: str | None, y: str | None) -> InputError:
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


def clean_table(rows: Iterable[Row], is_header: IsHeader, source: str, decimal: str | None) -> pd.DataFrame:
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
