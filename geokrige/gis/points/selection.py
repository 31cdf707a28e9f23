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
from geokrige.gis.columns import by_number, find_column, fold
from geokrige.gis.dates import as_date, as_dates
from geokrige.gis.points.cells import distinct
from geokrige.gis.points.numbers import EXACT_IN_FLOAT, read_both_ways
from geokrige.notices import notice

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def label(cell: object) -> str:
    """A cell as people would type it."""
    if cell is None:
        return ""
    if (
        isinstance(cell, float | np.floating)
        and float(cell).is_integer()
        and abs(float(cell)) < EXACT_IN_FLOAT
    ):
        return str(int(cell))
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return " ".join(str(cell).split())


def select(
    cells: pd.DataFrame, where: Mapping[str, object], decimal: str | None, among: Array | None = None
) -> Array:
    """Which rows match every column of `where`. It is refused if none does, or none `among` some."""
    source = cells.attrs["source"]
    kept = np.ones(len(cells), bool) if among is None else among.copy()
    for given, values in where.items():
        name = find_column(by_number(given, cells), cells.columns, source)
        if cells[name].dtype.name == "geometry":
            raise InputError(f"where cannot apply to the geometry of {source}. Name one of its columns.")
        several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
        wanted = list(values) if several and isinstance(values, Iterable) else [values]
        kinds, codes = distinct(cells[name])
        column = _Kinds(kinds, str(name), decimal)
        matches = [column.matching(value) for value in wanted]
        found = np.any([np.zeros(len(kinds), bool), *matches], axis=0)[codes] & kept
        if not found.any():
            there = [column.labels[k] or "(blank)" for k in pd.unique(codes[kept])]
            raise InputError(
                f"No row of {source} has {name} = {listing(map(label, wanted)) or 'nothing'}"
                f"{'' if kept.all() else ', among those that match the other conditions'}. It has: "
                f"{listing(there, 20) or 'no rows'}."
                + (suggestion(wanted[0], there[:1000]) if wanted and label(wanted[0])[:1].isalpha() else "")
                + " For where, write a value as it is there."
            )
        if absent := [label(value) for value, match in zip(wanted, matches) if not match.any()]:
            notice(f"No row of {source} has {name} = {listing(absent)}, which where asks for.")
        kept = found
    return kept


class _Kinds:
    """The different cells of a column, to be compared as text, as numbers or as dates."""

    def __init__(self, cells: list[object], name: str, decimal: str | None) -> None:
        self.cells = pd.Series(cells, dtype=object)
        self.name = name
        self.decimal = decimal
        self.labels = [label(cell) for cell in cells]
        self.reading = read_both_ways(self.cells)

    def _labelled(self, text: str) -> Array:
        exact = np.array([own == text for own in self.labels], bool)
        return exact if exact.any() else np.array([fold(own) == fold(text) for own in self.labels], bool)

    def matching(self, value: object) -> Array:
        if value is None or (isinstance(value, float) and np.isnan(value)) or label(value) == "":
            return self.reading.blank
        if isinstance(value, datetime.date | np.datetime64):
            return self._on_date(label(value) if isinstance(value, np.datetime64) else value.isoformat())
        text = label(value)
        number = read_both_ways([value])
        same = self._labelled(text)
        dated = any(isinstance(cell, datetime.date) for cell in self.cells[:20])
        if not number.unreadable[0] and not number.blank[0] and not dated:
            comma = np.isnan(number.point[0]) or (
                isinstance(value, str) and "," in text and self._uses_commas
            )
            return self._equal(float((number.comma if comma else number.point)[0]), text, same, value)
        if dated or _ISO_DATE.match(text) or not same.any():
            return same | self._on_date(text)
        return same

    @property
    def _uses_commas(self) -> bool:
        return self.decimal == "," or (self.decimal is None and self.reading.evidence == {","})

    def _equal(self, number: float, text: str, same: Array, value: object) -> Array:
        if abs(number) >= EXACT_IN_FLOAT or (
            isinstance(value, str) and re.search("[a-zA-Z]", text) and same.any()
        ):
            return same
        try:
            numbers = self.reading.values(self.name, self.decimal)
        except InputError:
            if isinstance(value, str) and same.any():
                return same
            raise
        # A number that went through a float32 field comes back a little off.
        with np.errstate(over="ignore"):
            equal = (numbers == number) | ((numbers == float(np.float32(number))) & (number % 1 != 0))
        spellings = np.array(
            [re.sub(r"[.,]0*$", "", own) for own in np.array(self.labels, object)[equal]], object
        )
        own = spellings == re.sub(r"[.,]0*$", "", text)
        # Plots 1.1 and 1.10, or wells 7 and 007, may be two.
        if isinstance(value, str) and own.any() and not own.all():
            notice(
                f"where kept the rows whose {self.name} is {text}, but not "
                f"{listing(sorted(set(spellings[~own])))}. To keep those too, list them as well."
            )
            equal[equal] = own
        elif len(set(spellings)) > 1:
            notice(
                f"where took {listing(sorted(set(spellings)))} in {self.name!r} for one number. To tell them "
                "apart, pass the value as text."
            )
        return equal

    def _on_date(self, text: str) -> Array:
        """A year, a month or a day stands for all of its times."""
        with suppress(InputError):
            date = as_date(text, "where")
            if re.search(r"\d:\d|\dT\d|[ap]m$", text):
                return self._dates() == date
            parts = len(re.findall(r"\d+|[^\W\d]+", text))
            unit = "Y" if len(text) == 4 else "M" if parts == 2 else "D"
            dates = self._dates()
            found = dates.astype(f"M8[{unit}]") == date.astype(f"M8[{unit}]")
            if (count := len(np.unique(dates[found]))) > 1:
                notice(f"where kept {count:,} different times of {text} in {self.name!r}.")
            return found
        return np.zeros(len(self.cells), bool)

    def _dates(self) -> Array:
        """Words among the dates belong to rows that are not asked for."""
        worded = np.array([not any(map(str.isdigit, text)) for text in self.labels], bool)
        return as_dates(self.cells.mask(worded), f"column {self.name!r}")
