"""Numbers that are stored as text, in either decimal convention."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError, listing

Missing = str | float | Iterable[str | float]  # no-data codes

EXACT_IN_FLOAT = 2**53  # larger integers are rounded
BLANKS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "<null>", "<na>", "-", "--", "–", "—", "\\n"}
)
_SIGNS = str.maketrans("−\u00a0\u202f\u2009’０１２３４５６７８９．，－", "-    0123456789.,-")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d{{0,2}}(?: \d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.ASCII
    )


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_PLAIN = re.compile(r"[0-9.eE+\-\n]*")


@dataclass(frozen=True, eq=False)
class Reading:
    """A column read both ways. NaN is a blank, or a cell that the convention cannot read."""

    cells: list[Any]
    point: Array
    comma: Array
    blank: Array

    @property
    def unreadable(self) -> Array:
        return np.isnan(self.point) & np.isnan(self.comma) & ~self.blank

    @property
    def evidence(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        point, comma = np.isnan(self.point), np.isnan(self.comma)
        return {mark for mark, only in ((".", comma & ~point), (",", point & ~comma)) if only.any()}

    def values(self, name: str, decimal: str | None = None, elsewhere: Iterable[str] = ()) -> Array:
        """The numbers. 1,234 and 1.234 follow the column's other cells, then the other columns."""
        if decimal is None:
            doubtful = np.flatnonzero(
                (self.point != self.comma) & ~np.isnan(self.point) & ~np.isnan(self.comma)
            )
            own, written = self.evidence, {"," if "," in self.cells[row] else "." for row in doubtful}
            marks = own or set(elsewhere) or {"."} & written
            # A lone 1.234 in a file of decimal commas may as well come from another source.
            if len(doubtful) and (len(marks) != 1 or (not own and marks == {","} and "." in written)):
                raise InputError(
                    f"Column {name!r} is ambiguous: {self.show(doubtful[:1])} may have a decimal mark or a "
                    "thousands separator. Pass decimal='.' or ',' to read_points (--decimal)."
                )
            first, second = (self.comma, self.point) if marks == {","} else (self.point, self.comma)
            return np.where(np.isnan(first), second, first)
        chosen, other = (self.point, self.comma) if decimal == "." else (self.comma, self.point)
        if len(against := np.flatnonzero(np.isnan(chosen) & ~np.isnan(other))):
            raise InputError(f"Column {name!r} does not use decimal={decimal!r}: {self.show(against)}.")
        return chosen

    def show(self, rows: Array) -> str:
        return listing((f"{str(self.cells[row])[:30]!r} in row {row + 1} (index {row})" for row in rows), 5)


def read_both_ways(cells: list[Any], blanks: frozenset[str] = BLANKS, plain: bool = False) -> Reading:
    """`plain` promises that no decimal comma is about, which allows a quick path."""
    if plain:
        try:
            if _PLAIN.fullmatch("\n".join(cells)):
                values = np.array([float(cell or "nan") for cell in cells])
                return Reading(cells, values, values, np.isnan(values))
        except (TypeError, ValueError):
            pass
    found: dict[Any, tuple[float, float, bool]] = {}

    def read(cell: Any) -> tuple[float, float, bool]:
        if not isinstance(cell, str):
            try:
                return float(cell), float(cell), bool(np.isnan(float(cell)))
            except (TypeError, ValueError, OverflowError):
                return np.nan, np.nan, cell is None or cell is pd.NA or cell is pd.NaT
        if cell not in found:
            text = (cell if cell.isascii() else cell.translate(_SIGNS)).replace("'", " ").strip().lower()
            point = float(text.replace(",", "").replace(" ", "")) if _POINT.fullmatch(text) else np.nan
            comma = (
                float(text.replace(".", "").replace(" ", "").replace(",", "."))
                if _COMMA.fullmatch(text)
                else np.nan
            )
            found[cell] = point, comma, text in blanks
        return found[cell]

    point, comma, blank = np.array([read(cell) for cell in cells], dtype=float).reshape(-1, 3).T
    return Reading(cells, point, comma, blank.astype(bool))


def as_numbers(column: object, name: str) -> Array:
    """A copy of a column or array as floats. Text that is not a number is refused by row."""
    if isinstance(column, np.ma.MaskedArray):
        column = np.ma.filled(column.astype(float), np.nan)
    series = column if isinstance(column, pd.Series) else pd.Series(np.asarray(column))
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if series.dtype.kind in "cmM":
        raise InputError(f"Column {name!r} holds {series.dtype} values, not real numbers. Choose another.")
    reading = read_both_ways(series.tolist())
    if len(rows := np.flatnonzero(reading.unreadable)):
        raise InputError(
            f"Column {name!r} has text that is not a number: {reading.show(rows)}. Replace it with numbers, "
            "or list it in missing (--missing) to drop those rows."
        )
    return reading.values(name)


def blank_out(table: pd.DataFrame, missing: Missing | None, passing: bool = False) -> pd.DataFrame:
    """The table with its no-data codes, numbers or text, as NaN."""
    codes = (
        []
        if missing is None
        else [missing]
        if isinstance(missing, str) or not isinstance(missing, Iterable)
        else list(missing)
    )
    if not codes:
        return table
    words = {str(code).strip().lower() for code in codes}
    numbers = read_both_ways(codes).point
    numbers, table = numbers[~np.isnan(numbers)], table.copy()
    for name, column in table.items():
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
            # A code that went through a float32 field comes back a little off.
            slack = 1e-7 * (numbers % 1 != 0) + 1e-7 * (abs(numbers) > 1e30)
            coded = np.isclose(values[:, None], numbers, rtol=slack, atol=0).any(axis=1)
            whole = column.dtype.kind != "f" and (passing or (np.abs(values) >= EXACT_IN_FLOAT).any())
            table[name] = (column.convert_dtypes() if whole and coded.any() else column).mask(coded)
        elif column.dtype.kind == "O" and column.dtype.name != "geometry":
            reading = read_both_ways(column.tolist())
            coded = np.isin(reading.point, numbers) | np.isin(reading.comma, numbers)
            table[name] = column.mask(coded | column.astype(str).str.strip().str.lower().isin(words))
    return table
