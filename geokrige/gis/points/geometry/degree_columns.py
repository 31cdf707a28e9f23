"""Columns of longitude and latitude: how to know them, and what the columns beside them may add."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.gis.columns import fold, is_latitude, is_longitude
from geokrige.gis.points.geometry.angles import Hemispheres, hemisphere_column
from geokrige.gis.points.geometry.column_names import degree_pairs, words
from geokrige.gis.points.provenance import Table
from geokrige.notices import notice


class Coordinate(NamedTuple):
    """A coordinate column's name and numbers."""

    name: str
    values: Array


def are_degrees(x: Coordinate, y: Coordinate) -> bool:
    """Return whether x is a longitude and y a latitude. Unusual names need most of their values to agree."""
    if is_longitude(x.name) and is_latitude(y.name):
        return True
    beyond = (np.abs(x.values) > 360) | (np.abs(y.values) > 360)
    named_so = degree_pairs([x.name, y.name]) == [(x.name, y.name)]
    return named_so and 2 * beyond.sum() <= np.isfinite(x.values).sum()


def signed_degrees(table: Table, x: Coordinate, y: Coordinate) -> tuple[Coordinate, Coordinate]:
    """Return both with the signs that columns of hemispheres give, and give notices of likely misreadings."""
    x = _signed(table, x, "ew")
    y = _signed(table, y, "ns")
    _check_direction(x, "west", "east", table.source)
    _check_direction(y, "south", "north", table.source)
    _check_minutes(table, x, y)
    return x, y


def check_datum(table: Table) -> None:
    """Give a notice if a column says NAD27, which lies up to 100 m and more from WGS 84."""
    names = [name for name in table.cells.columns if "datum" in fold(name)]
    # USGS names the decimal degrees' own datum apart.
    for name in [name for name in names if "dec" in words(name)] or names:
        if "nad27" in map(fold, table.cells[name].astype(str).unique()):
            notice(
                f"Column {name!r} of {table.source} says that some places are in NAD27, which may lie 100 m "
                "from WGS 84. If all are, declare EPSG:4267 with read_points(crs=...) or --points-crs."
            )


def _signed(table: Table, coordinate: Coordinate, hemispheres: Hemispheres) -> Coordinate:
    """Return unsigned degrees as negative where the next column says west or south."""
    name, degrees = coordinate
    column = None if (degrees < 0).any() else hemisphere_column(table.cells, name, hemispheres)
    if column is None:
        return coordinate
    column_name, negative = column
    notice(
        f"Column {column_name!r} of {table.source} was read as the hemisphere of {name!r}. If it is not, "
        "move it."
    )
    return Coordinate(name, np.where(negative, -degrees, degrees))


def _check_direction(coordinate: Coordinate, negative: str, positive: str, source: str) -> None:
    """Give a notice if a column is named for the negative direction, but its numbers are positive."""
    name, degrees = coordinate
    if {negative, negative[0]} & set(words(name)) and (degrees > 0).any() and not (degrees < 0).any():
        notice(
            f"Column {name!r} of {source} seems to count degrees {negative}, but positive numbers are read "
            f"as {positive}. If so, change their sign."
        )


def _check_minutes(table: Table, x: Coordinate, y: Coordinate) -> None:
    """Give a notice if the degrees are whole, and other columns hold their minutes."""
    minutes = [
        name
        for name in table.cells.columns
        if {"min", "minutes"} & set(words(name)) and any(word[:3] in ("lat", "lon") for word in words(name))
    ]
    if minutes and not np.nan_to_num(np.r_[x.values, y.values] % 1).any():
        notice(
            f"{x.name!r} and {y.name!r} of {table.source} are whole degrees, and the minutes in "
            f"{listing(minutes)} are not read. Add columns of decimal degrees, and name them with x and y "
            "(--x, --y)."
        )
