"""What reading a file finds out besides its cells, and how that travels with a user's frame."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import pandas as pd

from geokrige.aliases import Array
from geokrige.gis.columns import column_number

Given = TypeVar("Given")
Attrs = Mapping[Hashable, object]


@dataclass(frozen=True)
class Provenance:
    """Where a table's rows came from, and what their file says about its columns.

    Between the steps of reading, this is passed beside the table. A user may filter or copy the frame from
    `read_points` before fitting it, so there it goes into ``DataFrame.attrs``, which pandas carries along.
    """

    source: str  # what messages call the table
    files: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    units: Mapping[str, str] | None = None  # by column, if the file gives any
    time_column: str | None = None  # the column of dates that a station file itself names
    made_up_names: tuple[str, ...] = ()  # of the columns in their order, if the table had no header
    selected: bool = False  # some rows were left out, and the index holds the others' positions in the file
    stored_attrs: Attrs = field(default_factory=dict)  # that a Parquet file kept, and that are passed on

    @classmethod
    def from_attrs(cls, attrs: Attrs, source: str) -> Provenance:
        """Return what `as_attrs` wrote. `source` names a frame that came from no file.

        A frame's attrs are its owner's too, so a value of another type under the same key is ignored.
        """
        files = _texts(attrs.get("files"))
        units = attrs.get("units")
        time_column = attrs.get("time")
        return cls(
            source=str(attrs.get("source", source)),
            files=files,
            notices=_texts(attrs.get("notices")),
            units=units if isinstance(units, dict) else None,
            time_column=time_column if files and isinstance(time_column, str) else None,
            made_up_names=_texts(attrs.get("numbered")),
            selected=attrs.get("selected") is True,
        )

    def as_attrs(self) -> Attrs:
        """Return the attrs for a frame. They are plain JSON values, since ``to_parquet`` saves them."""
        attrs = dict(self.stored_attrs)
        attrs |= {"source": self.source, "files": list(self.files), "notices": list(self.notices)}
        if self.units is not None:
            attrs["units"] = dict(self.units)
        if self.time_column is not None:
            attrs["time"] = self.time_column
        if self.made_up_names:
            attrs["numbered"] = list(self.made_up_names)
        if self.selected:
            attrs["selected"] = True
        return attrs


@dataclass(frozen=True, eq=False)
class Table:
    """A table's cells, with their provenance."""

    cells: pd.DataFrame
    provenance: Provenance

    @property
    def source(self) -> str:
        """What messages call the table."""
        return self.provenance.source

    @property
    def file_rows(self) -> Array | None:
        """Each row's position in its file, or None where that is its position in the table."""
        return positions_in_file(self.cells.index, self.provenance.selected)

    def by_number(self, name: Given) -> Given | str:
        """Return the name that a column's number stands for if there was no header, and else `name`."""
        return name_for_number(name, self.provenance.made_up_names)


def positions_in_file(index: pd.Index, selected: bool) -> Array | None:
    """Return the index of selected rows as their positions in the file, unless a user has replaced it."""
    if selected and index.dtype.kind == "i" and index.name is None:
        return index.to_numpy()
    return None


def name_for_number(name: Given, made_up_names: tuple[str, ...]) -> Given | str:
    """Return the made-up name that a number such as 3 or "column 3" stands for. Any other name stays."""
    number = column_number(name)
    return made_up_names[number - 1] if number and number <= len(made_up_names) else name


def attrs_of_result(attrs: Attrs) -> Attrs:
    """Return a frame's attrs for a result that is made from it, and so was not itself read from a file."""
    return {key: value for key, value in attrs.items() if key not in ("files", "notices")}


def _texts(attribute: object) -> tuple[str, ...]:
    """Return the strings in a list, and none for anything else."""
    if not isinstance(attribute, list):
        return ()
    return tuple(item for item in attribute if isinstance(item, str))
