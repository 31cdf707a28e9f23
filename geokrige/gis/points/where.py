"""The rows that `where` keeps."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError, listing, suggestion
from geokrige.gis.columns import find_column, fold
from geokrige.gis.dates import as_date, as_dates
from geokrige.gis.points.decimal_marks import EXACT_IN_FLOAT, parse_column
from geokrige.gis.points.provenance import Table
from geokrige.gis.points.written_cells import distinct
from geokrige.notices import notice

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TIME_OF_DAY = re.compile(r"\d:\d|\dT\d|[ap]m$")
_EMPTY_FRACTION = re.compile(r"[.,]0*$")


def label(cell: object) -> str:
    """Return a cell as people would type it: 7 for 7.0, and a day without its midnight."""
    if cell is None:
        return ""
    if isinstance(cell, float | np.floating):
        number = float(cell)
        if number.is_integer() and abs(number) < EXACT_IN_FLOAT:
            return str(int(number))
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return " ".join(str(cell).split())


def select(
    table: Table, where: Mapping[str, object], decimal: str | None, among: Array | None = None
) -> Array:
    """Return a mask of the rows that meet every condition, within the mask `among`. Some row must."""
    selected = np.ones(len(table.cells), bool) if among is None else among.copy()
    for given, values in where.items():
        name = find_column(table.by_number(given), table.cells.columns, table.source)
        if table.cells[name].dtype.name == "geometry":
            raise InputError(
                f"where cannot apply to the geometry of {table.source}. Name one of its columns."
            )
        if isinstance(values, Iterable) and not isinstance(values, str | bytes):
            wanted = list(values)
        else:
            wanted = [values]
        selected = _narrow(selected, table, name, wanted, decimal)
    return selected


def note_selection(count: int, table: Table, where: Mapping[str, object]) -> None:
    """Give a notice of how many rows were kept, unless all were."""
    if count < len(table.cells):
        notice(
            f"Kept {count:,} of the {len(table.cells):,} rows of {table.source}, by their {listing(where)}."
        )


def _narrow(selected: Array, table: Table, name: str, wanted: list[object], decimal: str | None) -> Array:
    """Return a mask of the selected rows in which a column has one of the wanted values."""
    uniques, codes = distinct(table.cells[name])
    column = _UniqueCells(uniques, _first_rows(codes), str(name), decimal)
    matches = [column.matching(value) for value in wanted]
    remaining = np.any([np.zeros(len(uniques), bool), *matches], axis=0)[codes] & selected
    if not remaining.any():
        present = [column.labels[code] or "(blank)" for code in pd.unique(codes[selected])]
        raise _no_row_matches(table.source, name, wanted, present, narrowed=not selected.all())
    absent = [label(value) for value, match in zip(wanted, matches) if not match.any()]
    if absent:
        notice(f"No row of {table.source} has {name} = {listing(absent)}, which where asks for.")
    return remaining


def _first_rows(codes: Array) -> Array:
    """Return the first row of each unique cell, by which a message names it."""
    return pd.Series(codes).drop_duplicates().sort_values().index.to_numpy()


def _no_row_matches(
    source: str, name: str, wanted: list[object], present: list[str], narrowed: bool
) -> InputError:
    """Return the refusal of a condition, with the values that its column does have."""
    among = ", among those that match the other conditions" if narrowed else ""
    hint = suggestion(wanted[0], present[:1000]) if wanted and label(wanted[0])[:1].isalpha() else ""
    return InputError(
        f"No row of {source} has {name} = {listing(map(label, wanted)) or 'nothing'}{among}. It has: "
        f"{listing(present, 20) or 'no rows'}.{hint} For where, write a value as it is there."
    )


class _UniqueCells:
    """The unique cells of a column, to be compared with a value as text, as numbers or as dates."""

    def __init__(self, cells: list[object], file_rows: Array, name: str, decimal: str | None) -> None:
        self.cells = pd.Series(cells, dtype=object)
        self.name = name
        self.decimal = decimal
        self.labels = [label(cell) for cell in cells]
        self.file_rows = file_rows
        self.parsed = parse_column(self.cells, file_rows)
        self.holds_dates = any(isinstance(cell, datetime.date) for cell in cells[:20])

    def matching(self, value: object) -> Array:
        """Return a mask of the cells that a value of `where` stands for."""
        text = label(value)
        if not text or (isinstance(value, float) and np.isnan(value)):
            return self.parsed.blank
        if isinstance(value, datetime.date):
            return self._on_date(value.isoformat())
        if isinstance(value, np.datetime64):
            return self._on_date(text)
        same_text = self._with_label(text)
        number = self._as_number(value)
        if number is not None and not self.holds_dates:
            return self._equal_to(number, value, same_text)
        if self.holds_dates or _ISO_DATE.match(text) or not same_text.any():
            return same_text | self._on_date(text)
        return same_text

    def _with_label(self, text: str) -> Array:
        """Return a mask of the cells that are written as `text`, or failing that in another letter case."""
        exact = np.array([written == text for written in self.labels], bool)
        if exact.any():
            return exact
        return np.array([fold(written) == fold(text) for written in self.labels], bool)

    def _as_number(self, value: object) -> float | None:
        """Return a value as a number, with a decimal comma if the column has those, or else None."""
        parsed = parse_column([value])
        if parsed.unreadable[0] or parsed.blank[0]:
            return None
        uses_commas = self.decimal == "," or (self.decimal is None and self.parsed.evident_marks == {","})
        if np.isnan(parsed.with_point[0]) or (isinstance(value, str) and "," in value and uses_commas):
            return float(parsed.with_comma[0])
        return float(parsed.with_point[0])

    def _equal_to(self, number: float, value: object, same_text: Array) -> Array:
        """Return a mask of the cells that equal a number. Long numbers and codes such as 1E5 go by text."""
        found_as_text = isinstance(value, str) and same_text.any()
        if abs(number) >= EXACT_IN_FLOAT or (found_as_text and re.search("[a-zA-Z]", label(value))):
            return same_text
        try:
            numbers = self.parsed.numbers(self.name, self.decimal)
        except InputError:
            if found_as_text:
                return same_text
            raise
        # A number that went through a float32 field comes back a little off.
        with np.errstate(over="ignore"):
            equal = (numbers == number) | ((numbers == float(np.float32(number))) & (number % 1 != 0))
        return self._by_spelling(equal, value)

    def _by_spelling(self, equal: Array, value: object) -> Array:
        """Narrow equal numbers to the spelling of a value given as text.

        Plots 1.1 and 1.10, or wells 7 and 007, may be two.
        """
        text = label(value)
        labels = np.array(self.labels, object)[equal]
        spellings = np.array([_EMPTY_FRACTION.sub("", written) for written in labels], object)
        alike = spellings == _EMPTY_FRACTION.sub("", text)
        if isinstance(value, str) and alike.any() and not alike.all():
            notice(
                f"where kept the rows whose {self.name} is {text}, but not "
                f"{listing(sorted(set(spellings[~alike])))}. To keep those too, list them as well."
            )
            equal[equal] = alike
        elif len(set(spellings)) > 1:
            notice(
                f"where took {listing(sorted(set(spellings)))} in {self.name!r} for one number. To tell them "
                "apart, pass the value as text."
            )
        return equal

    def _on_date(self, text: str) -> Array:
        """Return a mask of the cells at a time, or within a year, a month or a day. Other text has none."""
        with suppress(InputError):
            date = as_date(text, "where")
            dates = self._dates()
            if _TIME_OF_DAY.search(text):
                return dates == date
            period = f"M8[{_period_unit(text)}]"
            within = dates.astype(period) == date.astype(period)
            count = len(np.unique(dates[within]))
            if count > 1:
                notice(f"where kept {count:,} different times of {text} in {self.name!r}.")
            return within
        return np.zeros(len(self.cells), bool)

    def _dates(self) -> Array:
        """Return the cells as dates. Words among them belong to rows that are not asked for, and are NaT."""
        words = np.array([not any(map(str.isdigit, text)) for text in self.labels], bool)
        return as_dates(self.cells.mask(words), f"column {self.name!r}", file_rows=self.file_rows)


def _period_unit(date: str) -> str:
    """Return NumPy's unit for the period that a written date names: a year, a month or a day."""
    if len(date) == 4:
        return "Y"
    return "M" if len(re.findall(r"\d+|[^\W\d]+", date)) == 2 else "D"
