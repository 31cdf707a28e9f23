"""Which variables of an xarray object are its x and y, and which others only say where things lie."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

import xarray as xr

from geokrige.errors import InputError, listing
from geokrige.gis.columns import coordinate_pairs, is_latitude, is_longitude
from geokrige.gis.rasters import units
from geokrige.gis.rasters.attributes import Attributes

Labelled = xr.DataArray | xr.Dataset

_NAME_PAIRS = (("xc", "yc"), ("rlon", "rlat"))  # besides the names that a table's columns may have
# Each row is an attribute, its value on x, and its value on y.
_ATTRIBUTE_PAIRS = (
    ("axis", "x", "y"),
    ("standard_name", "projection_x_coordinate", "projection_y_coordinate"),
    ("standard_name", "projection_x_angular_coordinate", "projection_y_angular_coordinate"),
    ("standard_name", "longitude", "latitude"),
    ("standard_name", "grid_longitude", "grid_latitude"),
    ("_CoordinateAxisType", "geox", "geoy"),
    ("_CoordinateAxisType", "lon", "lat"),
)


def variables_of(data: Labelled) -> dict[Hashable, xr.Variable]:
    """Return all the variables of a Dataset, or the coordinates of a DataArray, by name."""
    return dict(data.variables if isinstance(data, xr.Dataset) else data.coords.variables)


def holds_longitude(name: Hashable, attrs: Attributes) -> bool:
    """Return whether a variable's name, standard name or units mark it as a longitude."""
    return (
        is_longitude(name)
        or attrs.get("standard_name") == "longitude"
        or units.compass(attrs.get("units")) in ("e", "w")
    )


def holds_latitude(name: Hashable, attrs: Attributes) -> bool:
    """Return whether a variable's name, standard name or units mark it as a latitude."""
    return (
        is_latitude(name)
        or attrs.get("standard_name") == "latitude"
        or units.compass(attrs.get("units")) in ("n", "s")
    )


def _metadata_of(data: Labelled) -> dict[Hashable, Attributes]:
    """Return each variable's attributes, together with those that xarray has moved to its encoding."""
    return {name: {**variable.encoding, **variable.attrs} for name, variable in variables_of(data).items()}


def _names_listed_in(metadata: Mapping[Hashable, Attributes], *keys: str) -> set[Hashable]:
    """Return the names that any variable lists in some attributes, such as ``bounds``."""
    return {name for attrs in metadata.values() for key in keys for name in str(attrs.get(key, "")).split()}


def auxiliary_names(metadata: Mapping[Hashable, Attributes]) -> set[Hashable]:
    """Return the variables that say where others lie: coordinates, and the bounds of cells.

    `metadata` has each variable's attributes by its name.
    """
    names = _names_listed_in(metadata, "coordinates", "bounds", "climatology")
    longitudes = {name for name, attrs in metadata.items() if holds_longitude(name, attrs)}
    latitudes = {name for name, attrs in metadata.items() if holds_latitude(name, attrs)}
    if longitudes and latitudes:
        names |= longitudes | latitudes
    return names


def auxiliary_variables(data: xr.Dataset) -> set[Hashable]:
    """Return the names of a Dataset's variables that only say where others lie."""
    # A latitude alone, beside the dimensions' own, was added to be a covariate.
    return auxiliary_names(
        {name: attrs for name, attrs in _metadata_of(data).items() if name not in data.dims}
    )


def coordinate_names(data: Labelled) -> tuple[Hashable, Hashable]:
    """Return the names of the variables that hold x and y, preferring those that are dimensions."""
    variables = _possible_coordinates(data)
    pairs = [(xs[0], ys[0]) for xs, ys in _candidate_pairs(variables) if xs and ys]
    if pairs:
        return min(pairs, key=lambda pair: pair[0] not in data.dims)
    if {"x", "y"} <= set(data.dims):  # bare dimensions count cells
        return "x", "y"
    raise InputError(
        f"Cannot tell which coordinates are x and y among: {listing(variables) or 'none'}. "
        "Give the object coordinates named x and y, or lon and lat."
    )


def _possible_coordinates(data: Labelled) -> dict[Hashable, xr.Variable]:
    """Return the variables that are neither scalars nor the bounds of cells, with the dimensions first."""
    bounds = _names_listed_in(_metadata_of(data), "bounds")
    variables = variables_of(data)
    names = [name for name, variable in variables.items() if variable.ndim and name not in bounds]
    names.sort(key=lambda name: name not in data.dims)
    return {name: variables[name] for name in names}


def _candidate_pairs(
    variables: dict[Hashable, xr.Variable],
) -> Iterator[tuple[list[Hashable], list[Hashable]]]:
    """Yield the variables that each convention takes for x and for y, in order of preference."""

    def having(key: str, value: str) -> list[Hashable]:
        return [name for name, variable in variables.items() if str(variable.attrs.get(key)).lower() == value]

    yield from coordinate_pairs(variables)
    for x, y in _NAME_PAIRS:
        if x in variables and y in variables:
            yield [x], [y]
    for key, x, y in _ATTRIBUTE_PAIRS:
        yield having(key, x), having(key, y)
    longitudes = [name for name, variable in variables.items() if holds_longitude(name, variable.attrs)]
    latitudes = [name for name, variable in variables.items() if holds_latitude(name, variable.attrs)]
    yield longitudes, latitudes


def holds_points(data: Labelled) -> bool:
    """Return whether x and y lie along one and the same dimension, as those of stations do."""
    x_name, y_name = coordinate_names(data)
    return data[x_name].ndim == 1 and data[x_name].dims == data[y_name].dims
