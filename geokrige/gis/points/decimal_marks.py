"""Numbers that are stored as text, with a decimal point or a decimal comma."""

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
from geokrige.gis.points.written_cells import as_mask, matching, texts_of

EXACT_IN_FLOAT = 2**53  # larger integers are rounded
BLANKS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "<null>", "<na>", "-", "--", "–", "—", "\\n"}
)
_TO_ASCII = str.maketrans("−\u00a0\u202f\u2009’０１２３４５６７８９．，－", "-    0123456789.,-")
_MOST_CELLS_QUOTED = 5


def number_pattern(decimal: str, thousands: str) -> str:
    """Return the regular expression for a number with these marks. A space may always part thousands."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d{{0,2}}(?: \d{{3}})+"
    return rf"[+-]?(?:(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"


@dataclass(frozen=True, eq=False)
class ParsedColumn:
    """A column read with each decimal mark. NaN is a blank, or a cell that cannot be read with that mark."""

    cells: pd.Series
    with_point: Array
    with_comma: Array
    blank: Array
    file_rows: Array | None = None  # the rows' positions in their file, for messages
    whole: ParsedColumn | None = None  # the column that these rows were taken from

    def take(self, rows: Array | None) -> ParsedColumn:
        """Return some rows, or all for None. The others still count as evidence of the decimal mark."""
        if rows is None:
            return self
        return ParsedColumn(
            self.cells.iloc[rows],
            self.with_point[rows],
            self.with_comma[rows],
            self.blank[rows],
            file_rows=rows if self.file_rows is None else self.file_rows[rows],
            whole=self,
        )

    @property
    def unreadable(self) -> Array:
        """A mask of the cells that are neither blank nor a number with either mark."""
        return np.isnan(self.with_point) & np.isnan(self.with_comma) & ~self.blank

    @property
    def evident_marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        by_point = ~np.isnan(self.with_point)
        by_comma = ~np.isnan(self.with_comma)
        marks = set()
        if (by_point & ~by_comma).any():
            marks.add(".")
        if (by_comma & ~by_point).any():
            marks.add(",")
        if not marks and self.whole is not None:
            return self.whole.evident_marks
        return marks

    def numbers(self, name: str, decimal: str | None = None, file_marks: Iterable[str] = ()) -> Array:
        """Return the numbers, read with `decimal` if that is given.

        Otherwise 1,234 and 1.234 follow the column's other cells, and then `file_marks`, which the other
        columns show.
        """
        if decimal is None:
            preferred, other = self._readings(self._inferred_mark(name, set(file_marks)))
            return np.where(np.isnan(preferred), other, preferred)
        chosen, other = self._readings(decimal)
        contrary = np.flatnonzero(np.isnan(chosen) & ~np.isnan(other))
        if len(contrary):
            raise InputError(f"Column {name!r} does not use decimal={decimal!r}: {self.quote(contrary)}.")
        return chosen

    def _readings(self, decimal: str) -> tuple[Array, Array]:
        """Return the numbers as read with a decimal mark, and as read with the other."""
        if decimal == ".":
            return self.with_point, self.with_comma
        return self.with_comma, self.with_point

    def _inferred_mark(self, name: str, file_marks: set[str]) -> str:
        """Return the decimal mark for the cells that can be read with both, or refuse to guess it."""
        both = ~np.isnan(self.with_point) & ~np.isnan(self.with_comma)
        ambiguous = np.flatnonzero(both & (self.with_point != self.with_comma))
        if not len(ambiguous):
            return "."
        has_points = not matching(texts_of(self.cells.iloc[ambiguous]), ",").all()
        column_marks = self.evident_marks
        marks = column_marks or file_marks
        if not marks and has_points:
            return "."
        # A lone 1.234 in a file of decimal commas may as well come from another source.
        if len(marks) != 1 or (not column_marks and marks == {","} and has_points):
            raise InputError(
                f"Column {name!r} is ambiguous: {self.quote(ambiguous[:1])} may have a decimal mark or a "
                "thousands separator. Pass decimal='.' or ',' to read_points (--decimal)."
            )
        return next(iter(marks))

    def quote(self, rows: Array) -> str:
        """Return the first cells of some rows with their positions in the file, for a message."""
        first = rows[:_MOST_CELLS_QUOTED]
        positions = first if self.file_rows is None else self.file_rows[first]
        text = listing(
            f"{str(cell)[:30]!r} in row {position + 1} (index {position})"
            for cell, position in zip(self.cells.iloc[first], positions)
        )
        if len(rows) > len(first):
            text += f" and {len(rows) - len(first):,} more"
        return text


def parse_column(
    cells: pd.Series | list[Any], file_rows: Array | None = None, *, no_commas: bool = False
) -> ParsedColumn:
    """Read cells with each decimal mark. `no_commas` promises that none has a decimal comma, for speed."""
    if not isinstance(cells, pd.Series):
        cells = pd.Series(cells, dtype=object)
    texts = texts_of(cells)
    if no_commas and not texts.null_count:
        with suppress(pa.ArrowInvalid):
            filled = pc.if_else(pc.equal(texts, ""), None, texts)
            _floats(filled[:100])  # Arrow is slow to fail on a whole column of text
            numbers = _floats(filled)
            return ParsedColumn(cells, numbers, numbers, np.isnan(numbers), file_rows)
    with_point = np.empty(len(cells))
    with_comma = np.empty(len(cells))
    blank = np.empty(len(cells), bool)

    is_text = as_mask(texts.is_valid())
    encoded = texts.drop_null().dictionary_encode()
    uniques = _normalised(encoded.dictionary)
    codes = np.asarray(encoded.indices)
    with_point[is_text] = _parse_texts(uniques, decimal=".", thousands=",")[codes]
    with_comma[is_text] = _parse_texts(uniques, decimal=",", thousands=".")[codes]
    blank[is_text] = as_mask(pc.is_in(uniques, pa.array(sorted(BLANKS), uniques.type)))[codes]

    others = np.array([_parse_object(cell) for cell in cells[~is_text].tolist()], float).reshape(-1, 2)
    with_point[~is_text] = others[:, 0]
    with_comma[~is_text] = others[:, 0]
    blank[~is_text] = others[:, 1]
    return ParsedColumn(cells, with_point, with_comma, blank, file_rows)


def numbers_or_text(numbers: Array, cells: pd.Series, unreadable: Array) -> pd.Series:
    """Return numbers as a column in which unreadable cells stay, to be refused by row if it is ever used."""
    if not unreadable.any():
        return pd.Series(numbers)
    mixed = numbers.astype(object)
    mixed[unreadable] = cells[unreadable].to_numpy(object)
    return pd.Series(mixed)


def _floats(texts: pa.Array) -> Array:
    """Cast plain numbers to floats, with NaN for a null. Arrow raises an error for anything else."""
    return np.array(pc.cast(texts, pa.float64()), float)


def _normalised(texts: pa.Array) -> pa.Array:
    """Return texts trimmed and in lower case, with ASCII digits and signs, and spaces for apostrophes."""
    foreign = ~as_mask(pc.string_is_ascii(texts))
    if foreign.any():
        translated = [text.translate(_TO_ASCII) for text in texts.filter(foreign).to_pylist()]
        texts = pc.replace_with_mask(texts, foreign, pa.array(translated, texts.type))
    return pc.ascii_lower(pc.utf8_trim_whitespace(pc.replace_substring(texts, "'", " ")))


def _parse_texts(texts: pa.Array, decimal: str, thousands: str) -> Array:
    """Return normalised texts as numbers, with NaN for those that cannot be read with these marks."""
    readable = matching(texts, f"^{number_pattern(decimal, thousands)}$")
    plain = pc.ascii_ltrim(texts.filter(readable), "+")
    for old, new in ((thousands, ""), (" ", ""), (",", ".")):
        plain = pc.replace_substring(plain, old, new)
    numbers = np.full(len(texts), np.nan)
    numbers[readable] = _floats(plain)
    return numbers


def _parse_object(cell: Any) -> tuple[float, bool]:
    """Return the number in a cell that is not text, or NaN, and whether the cell is blank."""
    try:
        return float(cell), bool(np.isnan(float(cell)))
    except (TypeError, ValueError, OverflowError):
        return np.nan, cell is None or cell is pd.NA or cell is pd.NaT
