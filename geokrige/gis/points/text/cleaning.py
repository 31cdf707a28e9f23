"""Columns of cells, from text or a sheet, without the rows that are not samples."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.gis.columns import column_number, fold
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Provenance, Table
from geokrige.gis.points.text.headers import (
    HeaderTest,
    Row,
    column_name,
    is_coordinate,
    is_missing,
    is_number,
)
from geokrige.gis.points.text.side_by_side import Column, one_table
from geokrige.gis.points.written_cells import as_mask, blanks, is_blank, texts_of
from geokrige.notices import notice

_SUMMARIES = {"total", "grand total", "subtotal", "sum", "mean", "average", "median", "min", "max", "count"}
_RULE = re.compile(r" *:?[-=_]{3,}[-=_+: ]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[kcmdμun]?m|ft|feet|foot|in|inch(es)?|met(er|re)s?|[mf]t? ?[ab]\.?[sgmh]\.?[ld]\.?"
    r"|dd|dms|(dec(imal|\.)?[ _]?)?deg(rees?|\.)?([ _]?(east|north|[encf]))?|°.?|%.*|‰|pp[mbt]"
    r"|[hkm]?pa|mbar|[kmμun]?g|k|nt|mgal|cfs|ntu|psu|ph units?|utc|yyyy.*|dd.mm.*"
    r"|(?!n/d$)[a-zμ]{1,5}[23]? ?/ ?[a-z]{1,4}[23]?|[a-zμ]+[ .][a-z]+-[123]"
)
_ROWS_TO_FIND_UNITS_IN = 12


def clean_table(
    header: Row, columns: list[pd.Series], is_header: HeaderTest | None, source: str, options: ReadOptions
) -> Table:
    """Return the samples' cells as they are written, and the units if a row has them.

    `is_header` is the test that found the header, or None where its names were made up.
    """
    names = [column_name(cell) for cell in header]
    rows = _filled_rows(header, columns)
    units: list[str] = []
    if is_header is not None:
        skipped, units = _read_subheaders(_cells_of(columns, rows[:_ROWS_TO_FIND_UNITS_IN]), source)
        rows = rows[skipped:]
    rows = _without_summaries(columns, rows, source)
    if len(rows) < len(columns[0]):
        columns = [column.iloc[rows].reset_index(drop=True) for column in columns]
    named = list(zip(names, columns))
    if is_header is not None and _may_be_several_tables(names, columns):
        joined = one_table([Column(name, column.tolist()) for name, column in named], is_header, source)
        named = [(name, pd.Series(cells, dtype=object)) for name, cells in joined]
    # Columns that are picked by number must stay in their places.
    frame = _as_frame(named, keep_empty=any(map(column_number, options.wanted)))
    if is_header is None:
        return Table(frame, Provenance(source, made_up_names=tuple(names)))
    by_column = {name: unit for name, unit in zip(names, units) if name in frame and not is_missing(unit)}
    return Table(frame, Provenance(source, units=by_column or None))


def _cells_of(columns: list[pd.Series], rows: Array) -> list[Row]:
    """Return a few rows of some columns as lists."""
    return [list(row) for row in zip(*(column.array[rows].tolist() for column in columns))]


def _filled_rows(header: Row, columns: list[pd.Series]) -> Array:
    """Return the positions of the rows that are not blank, and do not repeat a header of words."""
    filled = np.ones(len(columns[0]), bool)
    filled[_rows_where(columns, lambda _, cells: blanks(cells))] = False
    if not all(is_number(cell) or is_blank(cell) for cell in header):
        filled[_rows_where(columns, lambda position, cells: _equal_to(cells, header[position]))] = False
    return np.flatnonzero(filled)


def _rows_where(columns: list[pd.Series], test: Callable[[int, pd.Series], Array]) -> Array:
    """Return the rows in which every cell passes. Few are left to look at after the first column."""
    rows = np.flatnonzero(test(0, columns[0]))
    for position, column in enumerate(columns[1:], 1):
        if not len(rows):
            break
        rows = rows[test(position, column.iloc[rows])]
    return rows


def _equal_to(cells: pd.Series, cell: object) -> Array:
    """Return a mask of the cells that are the same as one, but for the space around them."""
    if is_blank(cell):
        return blanks(cells)
    if isinstance(cell, str):
        return as_mask(pc.equal(pc.utf8_trim_whitespace(texts_of(cells)), cell.strip()))
    return np.array([other == cell for other in cells], bool)


def _read_subheaders(top: list[Row], source: str) -> tuple[int, list[str]]:
    """Return how many of the first rows are rules or units, and those units."""
    units: list[str] = []
    for position, row in enumerate(top):
        if all(is_blank(cell) or _RULE.fullmatch(str(cell)) for cell in row):
            notice(f"The rule under the header of {source} was skipped.")
        elif not units and _is_units(row, top[position + 1 :]):
            units = [column_name(cell).strip("()[]") for cell in row]
            notice(
                f"The row under the header of {source} was taken as units: {listing(filter(None, units))}."
            )
        else:
            return position, units
    return len(top), units


def _is_units(row: Row, below: list[Row]) -> bool:
    """Return whether a row has no number or date, most of it is units, and some stand above numbers."""
    if any(map(_is_value, row)):
        return False
    units = [column for column, cell in enumerate(row) if len(str(cell)) < 40 and _UNIT.fullmatch(fold(cell))]
    above_numbers = any(is_coordinate(other[column]) for column in units for other in below)
    return above_numbers and 2 * len(units) > sum(not is_missing(cell) for cell in row)


def _is_value(cell: object) -> bool:
    """Return whether a cell is a date or a number, other than the 1 that is the unit of a ratio."""
    is_date = hasattr(cell, "isoformat") or re.match(r"\d+[-/.]\d", str(cell))
    return bool(is_date) or (is_coordinate(cell) and str(cell).strip() != "1")


def _without_summaries(columns: list[pd.Series], rows: Array, source: str) -> Array:
    """Return the rows without the totals or means at their end, which would pass for samples."""
    while len(rows):
        (last,) = _cells_of(columns, rows[-1:])
        label = next((cell for cell in last if not is_blank(cell)), None)
        if fold(label).rstrip(":s") not in _SUMMARIES:
            break
        notice(f"A last row of {source}, {label!r}, is a summary of the others and was skipped.")
        rows = rows[:-1]
    return rows


def _may_be_several_tables(names: list[str], columns: list[pd.Series]) -> bool:
    """Return whether an empty column parts the others, or the first name comes twice.

    Finding out whether tables really stand side by side is slow.
    """
    filled = [bool(name) or not blanks(column).all() for name, column in zip(names, columns)]
    runs = sum(is_filled for is_filled, _ in itertools.groupby(filled))
    folded = [fold(name) for name in itertools.compress(names, filled)]
    return runs > 1 or (bool(folded) and folded.count(folded[0]) == 2)


def _as_frame(named: list[tuple[str, pd.Series]], keep_empty: bool) -> pd.DataFrame:
    """Return columns as a frame, with numbers for those that have no name or share one."""
    totals = Counter(name for name, _ in named)
    seen = Counter[str]()
    columns = {}
    for number, (name, cells) in enumerate(named, 1):
        seen[name] += 1
        if not name:
            if keep_empty or not blanks(cells).all():
                columns[f"column {number}"] = cells
        elif totals[name] == 1:
            columns[name] = cells
        else:
            columns[f"{name} ({seen[name]})"] = cells
    return pd.DataFrame(columns, copy=False)
