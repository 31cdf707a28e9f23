"""Where a grid lies: the one reader, for xarray objects and for the coordinates of NetCDF files."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from affine import Affine

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.grid import Grid, coordinates
from geokrige.gis.rasters.coordinates import (
    Coordinates,
    Labelled,
    auxiliary_variables,
    coordinate_names,
    coordinates_of,
    holds_points,
    variables_of,
)
from geokrige.gis.rasters.values import numbers
from geokrige.notices import notice

_SLACK = 0.005  # how far from its place on a regular grid a coordinate may be, in cells


@dataclass(frozen=True, eq=False)
class Layout:
    """How an object's dimensions make a grid. Rows and columns are in the object's own order."""

    grid: Grid
    y: Hashable
    x: Hashable
    mapping: Hashable | None = None  # the grid mapping's variable
    uneven: tuple[Array, Array] | None = None  # as `Raster.uneven`


def placed_coordinates(data: Labelled) -> Coordinates:
    """An object's coordinates, with a notice if their CRS is assumed."""
    found = coordinates_of(data)
    if found.assumed:
        notice(
            f"The array has no CRS; {found.x.name!r} and its partner are taken as WGS 84 longitude and "
            "latitude."
        )
    return found


def layout_of(data: Labelled) -> Layout:
    """The transform comes from the coordinates: a stored one goes stale on slicing or sorting."""
    if holds_points(data):
        raise InputError("This xarray object holds points, not a grid: its x and y lie along one dimension.")
    return arrange(data, placed_coordinates(data))


def arrange(data: Labelled, found: Coordinates, allow_uneven: bool = False) -> Layout:
    x = found.x
    y = found.y
    uneven = None
    if x.ndim == y.ndim == 1:
        dims = y.dims[0], x.dims[0]
        transform, uneven = _from_axes(data, found, allow_uneven)
    else:
        transform, dims = _from_mesh(x, y)
    grid = Grid((data.sizes[dims[0]], data.sizes[dims[1]]), transform, found.crs)
    corners = coordinates(grid, np.array([0, grid.shape[0] - 1]), np.array([0, grid.shape[1] - 1]))
    if turn := systems.full_turn(grid.crs):
        east, north = np.abs(corners).max(axis=0)
        if turn < east <= 2 * turn and north <= turn / 4 + 1e-4:  # as 355 to 365, which is -5 to 5
            shift = np.sign(corners[:, 0].mean()) * turn
            grid = Grid(grid.shape, Affine.translation(-shift, 0) @ transform, grid.crs)
            corners[:, 0] -= shift
    systems.check_coordinates(corners.round(6), grid.crs, "the array")
    return Layout(grid, *dims, found.mapping, uneven)


def _from_axes(
    data: Labelled, found: Coordinates, allow_uneven: bool
) -> tuple[Affine, tuple[Array, Array] | None]:
    variables = variables_of(data)
    attrs = variables[found.mapping].attrs if found.mapping in variables else {}
    stored = numbers(attrs.get("GeoTransform"))
    transform = Affine.from_gdal(*stored) if len(stored) == 6 else Affine.identity()
    if found.x.name not in variables and found.y.name not in variables:
        if not transform.is_identity:  # rioxarray's parse_coordinates=False
            return transform, None
        if "gcps" in attrs:
            raise InputError(
                "The array is placed only by ground control points, so it is not a grid. Warp it first, "
                "with .rio.reproject(crs)."
            )
    west, across, columns = _axis(found.x, systems.full_turn(found.crs), allow_uneven)
    north, down, rows = _axis(found.y, None, allow_uneven)
    known = next((abs(step) for step in (across, down) if not np.isnan(step)), 1.0)
    across = known if np.isnan(across) else across
    down = -known if np.isnan(down) else down
    even = Affine(across, 0, west - across / 2, 0, down, north - down / 2)
    if rows is None and columns is None:
        return even, None
    return even, (
        np.arange(found.y.size) + 0.5 if rows is None else rows,
        np.arange(found.x.size) + 0.5 if columns is None else columns,
    )


def _axis(
    coordinate: xr.DataArray, turn: float | None, allow_uneven: bool
) -> tuple[float, float, Array | None]:
    """The first coordinate; the mean step, or NaN if there is none; and the pixel coordinates, if uneven."""
    name = coordinate.name
    values = coordinate.values
    if not len(values) or values.dtype.kind not in "iuf":
        raise InputError(
            f"Coordinate {name!r} is empty or not numeric. Check the order of the bounds in your .sel()."
        )
    rounding = np.spacing(np.abs(values).max()) if values.dtype.kind == "f" else 0
    rounding = 4 * max(rounding, coordinate.attrs.get("rounding", 0))
    values = np.unwrap(values.astype(float), period=turn) if turn else values.astype(float)
    if len(values) == 1:
        return values[0], np.nan, None
    step = (values[-1] - values[0]) / (len(values) - 1)
    if step and np.abs(values - values[0] - step * np.arange(len(values))).max() <= max(
        _SLACK * abs(step), rounding
    ):
        return values[0], step, None
    if not (np.diff(values) * step > 0).all():
        raise InputError(
            f"Coordinate {name!r} is not evenly spaced, nor in order, so it is not a grid. Sort the array "
            f"with .sortby({name!r}), and drop any repeated or missing coordinate."
        )
    if not allow_uneven:
        raise InputError(
            f"Coordinate {name!r} is not evenly spaced, so it is not a grid. Resample the array with "
            f".interp({name}=numpy.linspace(...)), or use Model.predict."
        )
    return values[0], step, (values - values[0]) / step + 0.5


def _from_mesh(x: xr.DataArray, y: xr.DataArray) -> tuple[Affine, tuple[Hashable, Hashable]]:
    if x.ndim != 2 or set(x.dims) != set(y.dims) or min(x.shape) < 2:
        raise InputError(f"Coordinates {x.name!r} and {y.name!r} do not make a grid.")
    dims = ("y", "x") if set(x.dims) == {"x", "y"} else (x.dims[0], x.dims[1])
    places = np.stack([x.transpose(*dims).values, y.transpose(*dims).values], axis=-1).astype(float)
    (a, d), (b, e) = (
        (end - places[0, 0]) / (n - 1)
        for end, n in ((places[0, -1], places.shape[1]), (places[-1, 0], len(places)))
    )
    transform = Affine(a, b, places[0, 0, 0] - (a + b) / 2, d, e, places[0, 0, 1] - (d + e) / 2)
    regular = coordinates(
        Grid(places.shape[:2], transform), np.arange(len(places)), np.arange(places.shape[1])
    )
    if not np.abs(regular - places.reshape(-1, 2)).max() <= _SLACK * np.hypot(a, d):
        raise InputError(
            f"{x.name!r} and {y.name!r} are curvilinear, not a regular grid. Such a grid can be a "
            "covariate, and the target of to_xarray and .krige(points, value). Otherwise use Model.predict."
        )
    return transform, dims


def gridded_variables(
    data: Labelled, dims: set[Hashable], auxiliary: bool = False
) -> dict[str, xr.DataArray]:
    """The numeric arrays of an object that span some dimensions, its x and y aside.

    Other coordinates, and bounds, are left out too, unless they are asked for or there is nothing else.
    """
    if isinstance(data, xr.DataArray):
        return {"values" if data.name is None else str(data.name): data}
    places = coordinate_names(data)
    arrays = {
        k: v
        for k, v in data.data_vars.items()
        if dims <= set(v.dims) and k not in places and v.dtype.kind in "biuf"
    }
    others = set() if auxiliary else auxiliary_variables(data)
    return {str(k): v for k, v in arrays.items() if k not in others or arrays.keys() <= others}
