"""Where a grid lies: the one reader, for xarray objects and for the coordinates of NetCDF files."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from affine import Affine

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.grid import Grid, coordinates
from geokrige.gis.rasters.attributes import numbers_in
from geokrige.gis.rasters.coordinate_names import (
    Labelled,
    auxiliary_variables,
    coordinate_names,
    holds_points,
    variables_of,
)
from geokrige.gis.rasters.georeferencing import Coordinates, coordinates_of
from geokrige.notices import notice

_TOLERANCE = 0.005  # how far from its place on a regular grid a coordinate may be, in cells


@dataclass(frozen=True, eq=False)
class Layout:
    """How an object's dimensions make a grid. Rows and columns are in the object's own order."""

    grid: Grid
    y: Hashable  # the dimension of the rows
    x: Hashable  # the dimension of the columns
    mapping: Hashable | None = None  # the grid mapping's variable
    uneven: tuple[Array, Array] | None = None  # as `Raster.uneven`


class _Spacing(NamedTuple):
    """The evenly spaced centres that have the same ends as a one-dimensional coordinate."""

    first: float
    spacing: float | None  # None if there is only one centre
    uneven: Array | None = None  # the true centres in pixel coordinates, if they are not the even ones


def placed_coordinates(data: Labelled) -> Coordinates:
    """Return an object's coordinates, with a notice if their CRS is assumed."""
    centres = coordinates_of(data)
    if centres.assumed:
        notice(
            f"The array has no CRS; {centres.x.name!r} and its partner are taken as WGS 84 longitude and "
            "latitude."
        )
    return centres


def layout_of(data: Labelled) -> Layout:
    """Return the regular grid of an xarray object, or refuse the object if it has none.

    The transform comes from the coordinates, because a stored one goes stale on slicing or sorting.
    """
    if holds_points(data):
        raise InputError("This xarray object holds points, not a grid: its x and y lie along one dimension.")
    return layout_from(data, placed_coordinates(data))


def layout_from(data: Labelled, centres: Coordinates, allow_uneven: bool = False) -> Layout:
    """Return the grid that some coordinates of an object make, after checking them against their CRS."""
    if centres.x.ndim == centres.y.ndim == 1:
        y_dim = centres.y.dims[0]
        x_dim = centres.x.dims[0]
        transform, uneven = _transform_of_axes(data, centres, allow_uneven)
    else:
        y_dim, x_dim = _mesh_dims(centres.x, centres.y)
        transform = _transform_of_mesh(centres.x.transpose(y_dim, x_dim), centres.y.transpose(y_dim, x_dim))
        uneven = None
    height = data.sizes[y_dim]
    width = data.sizes[x_dim]
    grid = Grid((height, width), transform, centres.crs)
    corners = coordinates(grid, np.array([0, height - 1]), np.array([0, width - 1]))
    if excess := _excess_turn(corners, systems.full_turn(grid.crs)):
        grid = Grid(grid.shape, Affine.translation(-excess, 0) @ transform, grid.crs)
        corners[:, 0] -= excess
    systems.check_coordinates(corners.round(6), grid.crs, "the array")
    return Layout(grid, y_dim, x_dim, centres.mapping, uneven)


def _excess_turn(corners: Array, turn: float | None) -> float:
    """Return the full turn to take off longitudes such as 355 to 365, which mean -5 to 5, or else zero."""
    if not turn:
        return 0.0
    longitude, latitude = np.abs(corners).max(axis=0)
    if turn < longitude <= 2 * turn and latitude <= turn / 4 + 1e-4:
        return np.sign(corners[:, 0].mean()) * turn
    return 0.0


def _transform_of_axes(
    data: Labelled, centres: Coordinates, allow_uneven: bool
) -> tuple[Affine, tuple[Array, Array] | None]:
    """Return the transform of one-dimensional coordinates, and their true centres if they are uneven."""
    stored = _transform_of_bare_dims(data, centres)
    if stored is not None:
        return stored, None
    x = _spacing_of(centres.x, systems.full_turn(centres.crs), allow_uneven)
    y = _spacing_of(centres.y, None, allow_uneven)
    # A single row or column is taken to have square cells, and a single cell to have sides of one.
    side = abs(x.spacing or y.spacing or 1.0)
    across = x.spacing or side
    down = y.spacing or -side
    transform = Affine(across, 0, x.first - across / 2, 0, down, y.first - down / 2)
    if x.uneven is None and y.uneven is None:
        return transform, None
    rows = np.arange(centres.y.size) + 0.5 if y.uneven is None else y.uneven
    columns = np.arange(centres.x.size) + 0.5 if x.uneven is None else x.uneven
    return transform, (rows, columns)


def _transform_of_bare_dims(data: Labelled, centres: Coordinates) -> Affine | None:
    """Return the grid mapping's transform if x and y have no values, as with parse_coordinates=False."""
    variables = variables_of(data)
    if centres.x.name in variables or centres.y.name in variables or centres.mapping not in variables:
        return None
    attrs = variables[centres.mapping].attrs
    terms = numbers_in(attrs.get("GeoTransform"))
    transform = Affine.from_gdal(*terms) if len(terms) == 6 else Affine.identity()
    if not transform.is_identity:
        return transform
    if "gcps" in attrs:
        raise InputError(
            "The array is placed only by ground control points, so it is not a grid. Warp it first, "
            "with .rio.reproject(crs)."
        )
    return None


def _spacing_of(coordinate: xr.DataArray, turn: float | None, allow_uneven: bool) -> _Spacing:
    """Return how a one-dimensional coordinate is spaced. Longitudes may jump by a full `turn`."""
    name = coordinate.name
    if not coordinate.size or coordinate.dtype.kind not in "iuf":
        raise InputError(
            f"Coordinate {name!r} is empty or not numeric. Check the order of the bounds in your .sel()."
        )
    values = coordinate.values.astype(float)
    if turn:
        values = np.unwrap(values, period=turn)
    first = values[0]
    if len(values) == 1:
        return _Spacing(first, None)
    spacing = (values[-1] - first) / (len(values) - 1)
    deviation = np.abs(values - first - spacing * np.arange(len(values))).max()
    if spacing and deviation <= max(_TOLERANCE * abs(spacing), _rounding_error(coordinate)):
        return _Spacing(first, spacing)
    if not (np.diff(values) * spacing > 0).all():
        raise InputError(
            f"Coordinate {name!r} is not evenly spaced, nor in order, so it is not a grid. Sort the array "
            f"with .sortby({name!r}), and drop any repeated or missing coordinate."
        )
    if not allow_uneven:
        raise InputError(
            f"Coordinate {name!r} is not evenly spaced, so it is not a grid. Resample the array with "
            f".interp({name}=numpy.linspace(...)), or use Model.predict."
        )
    return _Spacing(first, spacing, (values - first) / spacing + 0.5)


def _rounding_error(coordinate: xr.DataArray) -> float:
    """Return four units in the last place of a coordinate, in its type or in one it was converted from."""
    last_place = np.spacing(np.abs(coordinate.values).max()) if coordinate.dtype.kind == "f" else 0
    return 4 * max(last_place, coordinate.attrs.get("rounding", 0))


def _mesh_dims(x: xr.DataArray, y: xr.DataArray) -> tuple[Hashable, Hashable]:
    """Return the dimensions of the rows and of the columns of two-dimensional coordinates."""
    if x.ndim != 2 or set(x.dims) != set(y.dims) or min(x.shape) < 2:
        raise InputError(f"Coordinates {x.name!r} and {y.name!r} do not make a grid.")
    if set(x.dims) == {"x", "y"}:
        return "y", "x"
    return x.dims[0], x.dims[1]


def _transform_of_mesh(x: xr.DataArray, y: xr.DataArray) -> Affine:
    """Return the transform, perhaps a rotated one, that gives coordinates of shape (rows, columns)."""
    height, width = x.shape
    places = np.stack([x.values, y.values], axis=-1).astype(float)
    first = places[0, 0]
    across = (places[0, -1] - first) / (width - 1)
    down = (places[-1, 0] - first) / (height - 1)
    corner = first - (across + down) / 2
    transform = Affine(across[0], down[0], corner[0], across[1], down[1], corner[1])
    regular = coordinates(Grid((height, width), transform), np.arange(height), np.arange(width))
    deviation = np.abs(regular - places.reshape(-1, 2)).max()
    if not deviation <= _TOLERANCE * np.hypot(*across):  # NaN is refused too
        raise InputError(
            f"{x.name!r} and {y.name!r} are curvilinear, not a regular grid. Such a grid can be a "
            "covariate, and the target of to_xarray and .krige(points, value). Otherwise use Model.predict."
        )
    return transform


def gridded_variables(
    data: Labelled, dims: set[Hashable], auxiliary: bool = False
) -> dict[str, xr.DataArray]:
    """Return the numeric arrays of an object that span some dimensions, apart from its x and y.

    Other coordinates, and bounds, are left out too, unless they are asked for or there is nothing else.
    """
    if isinstance(data, xr.DataArray):
        return {"values" if data.name is None else str(data.name): data}
    x_and_y = coordinate_names(data)
    arrays = {
        name: array
        for name, array in data.data_vars.items()
        if dims <= set(array.dims) and name not in x_and_y and array.dtype.kind in "biuf"
    }
    left_out = set() if auxiliary else auxiliary_variables(data)
    if arrays.keys() <= left_out:
        left_out = set()
    return {str(name): array for name, array in arrays.items() if name not in left_out}
