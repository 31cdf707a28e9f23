"""How the layers of a model or a map are named and laid out."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.dates import date_names

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?")


@dataclass(frozen=True, eq=False)
class Axes:
    """The layers' names, and the dimensions that they unfold into. A single layer has no dimension."""

    names: list[str]
    dimensions: dict[str, Array]
    times: Array | None = None  # each layer's date, if they have one
    quantity: str | None = (
        None  # what the layers are readings of, where they are the dates of one column or array
    )

    @classmethod
    def single(cls, name: str) -> Axes:
        """Return the axes of one layer, which has a date if its name is one."""
        return cls([name], {}, _dates_in([name]))

    @classmethod
    def of_names(cls, names: list[str]) -> Axes:
        """Return the axes of some named columns or bands. Those named by ISO dates make a time axis."""
        times = _dates_in(names)
        if times is None:
            return cls(names, {"layer": np.array(names)})
        return cls(names, {"time": times}, times)

    @classmethod
    def of_dates(cls, times: Array) -> Axes:
        """Return the axes of a layer for each date."""
        return cls(date_names(times), {"time": times}, times)

    @property
    def stacked(self) -> bool:
        """Whether the layers make a stack, even of one."""
        return bool(self.dimensions)

    def date(self, index: int) -> np.datetime64 | None:
        """Return one layer's date, if it has one."""
        return None if self.times is None else self.times[index]

    def layer(self, index: int) -> Axes:
        """Return the axes of one layer by itself."""
        times = None if self.times is None else self.times[index : index + 1]
        return Axes([self.names[index]], {}, times)


def _dates_in(names: list[str]) -> Array | None:
    """Return the dates that some names are, or None unless all of them are ISO dates."""
    if not all(map(_ISO_DATE.fullmatch, names)):
        return None
    try:
        return np.array(names, "datetime64[s]")
    except ValueError:
        return None
