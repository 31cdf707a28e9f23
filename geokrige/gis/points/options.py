"""How a file is to be read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from geokrige.aliases import CrsLike, StrPath
from geokrige.errors import InputError, listing
from geokrige.option_checks import choice

Missing = str | float | Iterable[str | float]  # no-data codes


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_points`, and what the rows are for."""

    layer: str | None = None
    x: str | int | None = None
    y: str | int | None = None
    crs: CrsLike | None = None
    encoding: str | None = None
    missing: Missing | None = None
    decimal: str | None = None
    where: Mapping[str, object] | None = None
    locations: StrPath | pd.DataFrame | None = None
    on: str | tuple[str, str] | None = None
    non_detects: str | None = None
    field: str | None = None  # of several layers, the one that has this is read
    passing: bool = False  # the columns go on to an output, so integers, dates and keys stay what they are
    key: str | None = None  # the column that the header is known by, where the places are in another table

    @property
    def wanted(self) -> tuple[str, ...]:
        """The names that the header must have, if any are given."""
        if self.key is not None:
            return (self.key,)
        return () if self.x is None or self.y is None else (str(self.x), str(self.y))

    def check(self) -> None:
        """Refuse values that are wrong whatever the file holds."""
        if self.decimal is not None:
            choice("decimal", self.decimal, ".,")
        if self.non_detects is not None:
            choice("non_detects", self.non_detects, ("half", "limit", "zero"))
        if self.where is not None and not isinstance(self.where, Mapping):
            raise InputError(
                f"where maps columns to values, as in {{'depth': 10}}, and is not {self.where!r}."
            )
        if (self.locations is None) != (self.on is None):
            raise InputError(
                "locations and on go together: the one holds the places, and the other names the column "
                "that matches rows to them. Pass both (--locations, --on), or neither."
            )
        is_pair = isinstance(self.on, tuple | list) and len(self.on) == 2
        keys = self.on if is_pair and self.on else [self.on]
        if self.on is not None and not all(isinstance(key, str) for key in keys):
            raise InputError(
                f"on is a column's name, or a pair of its names in the two tables, not {self.on!r}."
            )

    def refuse(self, path: Path, *names: str) -> None:
        """Refuse options that a format has no use for."""
        given = [name for name in names if getattr(self, name) is not None]
        if given:
            pronoun = "them" if len(given) > 1 else "it"
            raise InputError(f"{listing(given)} cannot apply to {path.name}. Leave {pronoun} out.")
