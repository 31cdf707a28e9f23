"""What the reading step hands on: places, and the values of one or more layers at them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array, FeaturesLike, ValuesLike
from geokrige.errors import InputError, listing
from geokrige.gis.grid import Grid
from geokrige.gis.points.features import Features, as_features


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    values: Array  # one to each row of the features, or to each of `rows`
    units: str | None = None
    rows: Array | None = None  # in rising order, where a layer has rows of its own


@dataclass(frozen=True, eq=False)
class Axes:
    """The layers' names, and the dimensions that they unfold into. A single layer has no dimension."""

    names: list[str]
    dimensions: dict[str, Array]
    times: Array | None = None  # each layer's date, if they have one

    @classmethod
    def single(cls, name: str) -> Axes:
        return cls([name], {}, cls.stack([name]).times)

    @classmethod
    def stack(cls, names: list[str]) -> Axes:
        """Layers named by ISO dates make a time axis."""
        if all(re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?", name) for name in names):
            with suppress(ValueError):
                times = np.array(names, "datetime64[s]")
                return cls(names, {"time": times}, times)
        return cls(names, {"layer": np.array(names)})

    @property
    def stacked(self) -> bool:
        return bool(self.dimensions)

    @property
    def several(self) -> bool:
        return len(self.names) > 1


@dataclass(frozen=True, eq=False)
class Readings:
    features: Features
    variables: list[Variable]  # one to each layer
    axes: Axes
    known_cells: Array | None = None  # when gaps are filled: the (layers, rows, columns) that stay, north-up
    support: Grid | None = None  # when a raster is downscaled: the grid whose cells the readings average
    time_columns: tuple[str, ...] = ()  # that the layers' dates were read from
    date_format: str | None = None
    quantity: str = "value"  # what all the layers are readings of

    def valued(self) -> Array:
        """Which rows have a value in some layer."""
        result = np.zeros(len(self.features), bool)
        for variable in self.variables:
            result[slice(None) if variable.rows is None else variable.rows] |= np.isfinite(variable.values)
        return result


def read_columns(points: FeaturesLike, value: ValuesLike | None, crs: CRS | None) -> Readings:
    """From a point layer or table, and one or more of its columns or their numbers."""
    features = as_features(points, "Point", crs, "the points").for_value(value)
    if value is None:
        raise InputError("value is missing: name the column to krige, or pass its numbers.")
    listed = isinstance(value, Iterable) and not isinstance(value, str) and not hasattr(value, "shape")
    given = list(value) if listed and isinstance(value, Iterable) else value
    columns = _several_columns(given, features)
    if columns is None:
        values, name = features.column(given, "value")
        units = features.table.attrs.get("units")  # a NetCDF file's are by column
        variable = Variable(
            name,
            values,
            units.get(name) if isinstance(units, dict) else getattr(given, "attrs", {}).get("units"),
        )
        return Readings(features, [variable], Axes.single(name))
    variables = [Variable(*features.column(item, f"value {k}")[::-1]) for k, item in enumerate(columns)]
    names = [variable.name for variable in variables]
    if len(set(names)) < len(names) or not names:
        raise InputError(f"value must name each column once, not: {listing(names) or 'none'}.")
    return Readings(features, variables, Axes.stack(names))


def _several_columns(value: Any, features: Features) -> list[object] | None:
    """The names or the numbers of each column, or None if the value is a single one."""
    if np.ndim(value) == 2:
        tabular = hasattr(value, "columns")
        return [column for _, column in value.items()] if tabular else list(np.ma.asarray(value).T)
    if np.ndim(value) != 1 or not len(value) or not all(isinstance(item, str) for item in value[:100]):
        return None
    numbers_as_text = len(value) == len(features) and not set(value) & set(features.table.columns)
    return None if numbers_as_text else list(value)
