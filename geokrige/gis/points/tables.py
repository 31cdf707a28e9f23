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
from geokrige.errors import InputError, listing
from geokrige.gis.columns import column_number, fold
from geokrige.gis.points.blocks import is_blank, one_table
from geokrige.gis.points.cells import blanks, flags, texts_of
from geokrige.gis.points.headers import IsHeader, Row, column_name, is_coordinate, is_gap, is_number
from geokrige.gis.points.options import ReadOptions
from geokrige.notices import notice

_SUMMARIES = {"total", "grand total", "subtotal", "sum", "mean", "average", "median", "min", "max", "count"}
_RULE = re.compile(r" *:?[-=_]{3,}[-=_+: ]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[kcmdμun]?m|ft|feet|foot|in|inch(es)?|met(er|re)s?|[mf]t? ?[ab]\.?[sgmh]\.?[ld]\.?"
    r"|dd|dms|(dec(imal|\.)?[ _]?)?deg(rees?|\.)?([ _]?(east|north|[encf]))?|°.?|%.*|‰|pp[mbt]"
    r"|[hkm]?pa|mbar|[kmμun]?g|k|nt|mgal|cfs|ntu|psu|ph units?|utc|yyyy.*|dd.mm.*"
    r"|(?!n/d$)[a-zμ]{1,5}[23]? ?/ ?[a-z]{1,4}[23]?|[a-zμ]+[ .][a-z]+-[123]"
)


def too_many_fields(line: int, count: int, width: int, source: str) -> InputError:
    return InputError(
        f"Line {line} of {source} has {count} fields, but the table has {width} columns. "
        "Quote values that contain the separator, such as decimal commas, or use semicolons."
    )


def _rows_where(columns: list[pd.Series], test: Callable[[int, pd.Series], Array]) -> Array:
    """The rows in which every cell passes. Few are left to look at after the first column."""
    rows = np.flatnonzero(test(0, columns[0]))
    for place, column in enumerate(columns[1:], 1):
        if not len(rows):
            break
        rows = rows[test(place, column.iloc[rows])]
    return rows


def _repeats(cells: pd.Series, cell: object) -> Array:
    if is_blank(cell):
        return blanks(cells)
    if isinstance(cell, str):
        return flags(pc.equal(pc.utf8_trim_whitespace(texts_of(cells)), cell.strip()))
    return np.array([other == cell for other in cells], bool)


def _summary_label(row: Row) -> str | None:
    """A total or a mean has numbers in every column, and would pass for a sample."""
    first = next((cell for cell in row if not is_blank(cell)), None)
    return first if fold(first).rstrip(":s") in _SUMMARIES else None


def _is_units(row: Row, below: list[Row]) -> bool:
    """Words, of which most are units and some stand above numbers, with no number or date among them."""
    if any(hasattr(cell, "isoformat") or re.match(r"\d+[-/.]\d", str(cell)) for cell in row):
        return False
    if any(is_coordinate(cell) and str(cell).strip() != "1" for cell in row):
        return False
    units = [k for k, cell in enumerate(row) if len(str(cell)) < 40 and _UNIT.fullmatch(fold(cell))]
    measured = any(is_coordinate(other[k]) for k in units for other in below)
    return measured and 2 * len(units) > sum(not is_gap(cell) for cell in row)


def _may_be_two(names: list[str], columns: list[pd.Series]) -> bool:
    """Whether tables may stand side by side. Finding out is slow."""
    filled = [bool(name) or not blanks(column).all() for name, column in zip(names, columns)]
    own = [fold(name) for name in itertools.compress(names, filled)]
    return sum(key for key, _ in itertools.groupby(filled)) > 1 or (bool(own) and own.count(own[0]) == 2)


def clean_table(
    header: Row, columns: list[pd.Series], is_header: IsHeader | None, source: str, options: ReadOptions
) -> pd.DataFrame:
    """The cells as they are written. `is_header` is None where the header was made up.

    ``attrs["units"]`` gives the columns' units, if a row had them.
    """
    names = [column_name(cell) for cell in header]
    kept = np.ones(len(columns[0]), bool)
    kept[_rows_where(columns, lambda _, cells: blanks(cells))] = False
    if not all(is_number(cell) or is_blank(cell) for cell in header):
        kept[_rows_where(columns, lambda place, cells: _repeats(cells, header[place]))] = False
    rows = np.flatnonzero(kept)

    def cells_of(chosen: Array) -> list[Row]:
        return [list(row) for row in zip(*(column.array[chosen].tolist() for column in columns))]

    units: Row = []
    top = cells_of(rows[:12]) if is_header else []
    while top:
        if all(is_blank(cell) or _RULE.fullmatch(str(cell)) for cell in top[0]):
            notice(f"The rule under the header of {source} was skipped.")
        elif not units and _is_units(top[0], top[1:]):
            units = [column_name(cell).strip("()[]") for cell in top[0]]
            notice(
                f"The row under the header of {source} was taken as units: {listing(filter(None, units))}."
            )
        else:
            break
        top = top[1:]
        rows = rows[1:]
    while len(rows) and (label := _summary_label(cells_of(rows[-1:])[0])):
        notice(f"A last row of {source}, {label!r}, is a summary of the others and was skipped.")
        rows = rows[:-1]
    if len(rows) < len(kept):
        columns = [column.iloc[rows].reset_index(drop=True) for column in columns]
    found = list(zip(names, columns))
    if is_header and _may_be_two(names, columns):
        joined = one_table([(name, column.tolist()) for name, column in found], is_header, source)
        found = [(name, pd.Series(cells, dtype=object)) for name, cells in joined]
    # Columns that are picked by number must stay in their places.
    table = pd.DataFrame(_named(found, keep_empty=any(map(column_number, options.wanted))), copy=False)
    known = {name: unit for name, unit in zip(names, units) if name in table and not is_gap(unit)}
    table.attrs = {"units": known} if known else {} if is_header else {"numbered": names}
    return table


def _named(found: list[tuple[str, pd.Series]], keep_empty: bool) -> dict[str, pd.Series]:
    repeats = Counter(name for name, _ in found)
    seen = Counter[str]()
    columns = {}
    for place, (name, cells) in enumerate(found, 1):
        seen[name] += 1
        if name or keep_empty or not blanks(cells).all():
            columns[
                f"column {place}" if not name else name if repeats[name] == 1 else f"{name} ({seen[name]})"
            ] = cells
    return columns
