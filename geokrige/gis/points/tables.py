"""Rows of cells, from text or a sheet, made into one clean table."""

from __future__ import annotations

import datetime
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.columns import coordinate_pairs, fold
from geokrige.gis.points.blocks import is_blank, one_table
from geokrige.gis.points.names import degree_pairs, plane_pairs
from geokrige.gis.points.numbers import EXACT_IN_FLOAT, Reading, read_both_ways
from geokrige.gis.points.options import ReadOptions
from geokrige.notices import notice

WKT_COLUMNS = ("wkt", "geometry", "geom", "the_geom")
MOST_TITLE_ROWS = 200
_SUMMARIES = {"total", "grand total", "subtotal", "sum", "mean", "average", "median", "min", "max", "count"}
_LEADING_ZERO = re.compile(r"^ *0[0-9]+ *$", re.MULTILINE)
_WHOLE = re.compile(r" *[+-]?[0-9]+ *")
_PADDING = re.compile(r"\A[^\S\r\n]+|[^\S\r\n]+\Z")

Row = list[Any]  # text, or the numbers and dates of a sheet
IsHeader = Callable[[Row], bool]


def header_tests(x: str | None, y: str | None) -> list[IsHeader]:
    """Ways to know the header, in the order to try them: a title may hold words like a prefixed name."""

    def names(row: Row) -> list[str]:
        return [str(cell) for cell in row if cell is not None and len(str(cell)) < 200]

    def has_given(row: Row) -> bool:
        found = Counter(map(fold, names(row)))
        numbered = {f"{name} ({k + 1})" for name, count in found.items() if count > 1 for k in range(count)}
        return {fold(x), fold(y)} <= {*found, *numbered}

    def has_usual(row: Row) -> bool:
        found = set(map(fold, names(row)))
        return bool(coordinate_pairs(found)) or (len(found) > 1 and not found.isdisjoint(WKT_COLUMNS))

    def has_affixed(row: Row) -> bool:
        return bool(degree_pairs(names(row)) or plane_pairs(names(row)))

    return [has_given] if x is not None and y is not None else [has_usual, has_affixed]


def _name(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else str(cell).strip()


def no_header(source: str, rows: list[Row], x: str | None, y: str | None) -> InputError:
    widest = max(rows, key=lambda row: sum(not is_blank(cell) for cell in row), default=[])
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
    first = next(cell for cell in row if not is_blank(cell))
    return first if fold(first).rstrip(":s") in _SUMMARIES else None


def clean_table(rows: Iterable[Row], is_header: IsHeader, source: str, options: ReadOptions) -> pd.DataFrame:
    numbered = itertools.dropwhile(lambda item: not is_header(item[1]), enumerate(rows, 1))
    header = next(numbered)[1]
    names, body = [_name(cell) for cell in header], []
    for line, row in numbered:
        if len(row) > len(names) and not all(map(is_blank, row[len(names) :])):
            raise InputError(
                f"Line {line} of {source} has {len(row)} fields, but the header has {len(names)}. "
                "Quote values that contain the separator, such as decimal commas, or use semicolons."
            )
        comment = len(row) < len(names) and bool(row) and str(row[0]).startswith("#")
        if row != header and not comment and not all(map(is_blank, row)):
            body.append(row[: len(names)] + [""] * (len(names) - len(row)))
    while body and (label := _summary_label(body[-1])):
        notice(f"A last row of {source}, {label!r}, is a summary of the others and was skipped.")
        body.pop()
    found = list(zip(names, map(list, zip(*body)) if body else [[]] * len(names)))
    found = one_table(found, is_header, source)
    repeats, seen, columns = Counter(name for name, _ in found), Counter[str](), {}
    for place, (name, cells) in enumerate(found, 1):
        seen[name] += 1
        if name or not all(map(is_blank, cells)):
            columns[
                f"column {place}" if not name else name if repeats[name] == 1 else f"{name} ({seen[name]})"
            ] = cells
    plain = options.decimal != "," and not any(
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
    return pd.DataFrame({name: _column(name, reading, marks, options) for name, reading in readings.items()})


def _column(name: str, reading: Reading, marks: set[str], options: ReadOptions) -> pd.Series:
    """Numbers where the cells are numbers and nothing is lost by it, and else the cells themselves."""
    cells, bad = reading.cells, reading.unreadable
    filled = list(itertools.compress(cells, ~reading.blank))
    if filled and all(isinstance(cell, bool) for cell in filled):
        return pd.Series([None if gap else cell for cell, gap in zip(cells, reading.blank)], dtype="boolean")
    text = "\n".join(cell for cell in filled if isinstance(cell, str))
    measured = "," in text or (options.decimal is not None and "." in text)
    if bad.sum() > len(cells) / 2 or (_LEADING_ZERO.search(text) and not measured):
        return _as_written(cells)
    plain = options.decimal is None and "," not in marks  # so that text can still be read as numbers later
    if options.passing and (not filled or (bad.any() and plain)):
        return _as_written(cells)
    numbers = reading.values(name, options.decimal, marks)
    if options.passing and plain and _are_labels(cells, numbers):
        return _as_written(cells)
    long = (np.abs(numbers) >= EXACT_IN_FLOAT).any()
    if (options.passing or long) and all(_WHOLE.fullmatch(str(cell)) for cell in filled):
        if (np.abs(numbers) >= 2.0**64).any() or (long and any(abs(int(cell)) >= 2**63 for cell in filled)):
            return _as_written(cells)
        return pd.Series(pd.array([None if gap else int(c) for c, gap in zip(cells, reading.blank)], "Int64"))
    # Text among numbers stays, so that it is refused by row if the column is ever used.
    return pd.Series(
        [c if b else v for c, v, b in zip(cells, numbers.tolist(), bad)] if bad.any() else numbers
    )


def _are_labels(cells: Row, numbers: Array) -> bool:
    """Whether two different texts, such as plots 1.1 and 1.10, would become one number."""
    texts = {c.strip(): n for c, n in zip(cells, numbers.tolist()) if isinstance(c, str) and n == n}
    return len(set(texts.values())) < len(texts)


def _as_written(cells: Row) -> pd.Series:
    kept = [None if is_blank(c) else _PADDING.sub("", c) if isinstance(c, str) else c for c in cells]
    numeric = any(isinstance(cell, int | float) for cell in kept)
    return pd.Series(kept, dtype=object if numeric or not kept else None)
