"""Numbers that are stored as text, in either decimal convention."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.columns import file_rows
from geokrige.gis.points.cells import distinct, flags, matching, texts_of
from geokrige.gis.points.qualifiers import advice

Missing = str | float | Iterable[str | float]  # no-data codes

EXACT_IN_FLOAT = 2**53  # larger integers are rounded
BLANKS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "<null>", "<na>", "-", "--", "–", "—", "\\n"}
)
_SIGNS = str.maketrans("−\u00a0\u202f\u2009’０１２３４５６７８９．，－", "-    0123456789.,-")


def number_pattern(decimal: str, group: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d{{0,2}}(?: \d{{3}})+"
    return rf"[+-]?(?:(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"


@dataclass(frozen=True, eq=False)
class Reading:
    """A column read both ways. NaN is a blank, or a cell that the convention cannot read."""

    cells: pd.Series
    point: Array
    comma: Array
    blank: Array
    whole: Reading | None = None  # the column that these rows were taken from

    def take(self, rows: Array | None) -> Reading:
        if rows is None:
            return self
        return Reading(self.cells.iloc[rows], self.point[rows], self.comma[rows], self.blank[rows], self)

    @property
    def unreadable(self) -> Array:
        return np.isnan(self.point) & np.isnan(self.comma) & ~self.blank

    @property
    def evidence(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        point = np.isnan(self.point)
        comma = np.isnan(self.comma)
        own = {mark for mark, only in ((".", comma & ~point), (",", point & ~comma)) if only.any()}
        return own or (self.whole.evidence if self.whole else own)

    def values(self, name: str, decimal: str | None = None, elsewhere: Iterable[str] = ()) -> Array:
        """The numbers. 1,234 and 1.234 follow the column's other cells, then the other columns."""
        if decimal is None:
            doubtful = np.flatnonzero(
                (self.point != self.comma) & ~np.isnan(self.point) & ~np.isnan(self.comma)
            )
            commas = matching(texts_of(self.cells.iloc[doubtful]), ",") if len(doubtful) else doubtful
            own = self.evidence
            written = {"," if comma else "." for comma in np.unique(commas)}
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
        own = file_rows(self.cells)
        numbers = rows[:5] if own is None else own[rows[:5]]
        shown = listing(
            f"{str(cell)[:30]!r} in row {row + 1} (index {row})"
            for cell, row in zip(self.cells.iloc[rows[:5]], numbers)
        )
        return shown + f" and {len(rows) - 5:,} more" * (len(rows) > 5)


def _floats(texts: pa.Array) -> Array:
    return np.array(pc.cast(texts, pa.float64()), float)


def _read_texts(texts: pa.Array) -> tuple[Array, Array, Array]:
    """With a decimal point, with a decimal comma, and whether each is blank."""
    if (foreign := ~flags(pc.string_is_ascii(texts))).any():
        plain = [text.translate(_SIGNS) for text in texts.filter(foreign).to_pylist()]
        texts = pc.replace_with_mask(texts, foreign, pa.array(plain, texts.type))
    texts = pc.ascii_lower(pc.utf8_trim_whitespace(pc.replace_substring(texts, "'", " ")))
    found = []
    for decimal, group in (".,", ",."):
        values = np.full(len(texts), np.nan)
        fits = matching(texts, f"^{number_pattern(decimal, group)}$")
        numbers = pc.ascii_ltrim(texts.filter(fits), "+")
        for old, new in ((group, ""), (" ", ""), (",", ".")):
            numbers = pc.replace_substring(numbers, old, new)
        values[fits] = _floats(numbers)
        found.append(values)
    return found[0], found[1], flags(pc.is_in(texts, pa.array(sorted(BLANKS), texts.type)))


def _read_other(cell: Any) -> tuple[float, bool]:
    try:
        return float(cell), bool(np.isnan(float(cell)))
    except (TypeError, ValueError, OverflowError):
        return np.nan, cell is None or cell is pd.NA or cell is pd.NaT


def read_both_ways(cells: pd.Series | list[Any], plain: bool = False) -> Reading:
    """`plain` promises that no decimal comma is about, which allows a quick path."""
    cells = cells if isinstance(cells, pd.Series) else pd.Series(cells, dtype=object)
    texts = texts_of(cells)
    if plain and not texts.null_count:
        with suppress(pa.ArrowInvalid):
            filled = pc.if_else(pc.equal(texts, ""), None, texts)
            _floats(filled[:100])  # Arrow is slow to fail on a whole column of text
            values = _floats(filled)
            return Reading(cells, values, values, np.isnan(values))
    written = flags(texts.is_valid())
    encoded = texts.drop_null().dictionary_encode()
    point = np.empty(len(cells))
    comma = np.empty(len(cells))
    blank = np.empty(len(cells), bool)
    for result, found in zip((point, comma, blank), _read_texts(encoded.dictionary)):
        result[written] = found[np.asarray(encoded.indices)]
    others = np.array([_read_other(cell) for cell in cells[~written].tolist()], float).reshape(-1, 2)
    point[~written] = others[:, 0]
    comma[~written] = others[:, 0]
    blank[~written] = others[:, 1]
    return Reading(cells, point, comma, blank)


def as_numbers(column: object, name: str) -> Array:
    """A copy of a column or array as floats. Text that is not a number is refused by row."""
    if isinstance(column, np.ma.MaskedArray):
        column = np.ma.filled(column.astype(float), np.nan)
    series = column if isinstance(column, pd.Series) else pd.Series(np.asarray(column))
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if series.dtype.kind in "cmM":
        raise InputError(f"Column {name!r} holds {series.dtype} values, not real numbers. Choose another.")
    reading = read_both_ways(series)
    if len(rows := np.flatnonzero(reading.unreadable)):
        remedy = advice(distinct(series.iloc[rows[:100_000]])[0][:1000])
        raise InputError(f"Column {name!r} has text that is not a number: {reading.show(rows)}. {remedy}")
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
    numbers = numbers[~np.isnan(numbers)]
    table = table.copy()
    for name, column in table.items():
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
            # A code that went through a float32 field comes back a little off.
            slack = 1e-7 * (numbers % 1 != 0) + 1e-7 * (abs(numbers) > 1e30)
            coded = np.isclose(values[:, None], numbers, rtol=slack, atol=0).any(axis=1)
            whole = column.dtype.kind != "f" and (passing or (np.abs(values) >= EXACT_IN_FLOAT).any())
            table[name] = (column.convert_dtypes() if whole and coded.any() else column).mask(coded)
        elif column.dtype.kind == "O" and column.dtype.name != "geometry":
            reading = read_both_ways(column)
            coded = np.isin(reading.point, numbers) | np.isin(reading.comma, numbers)
            table[name] = column.mask(coded | column.astype(str).str.strip().str.lower().isin(words))
    return table
