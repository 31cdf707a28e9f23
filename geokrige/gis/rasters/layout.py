"""Where an xarray object lies: the one place that discovers its axes and CRS."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS
from pyproj.exceptions import CRSError

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.columns import coordinate_pairs, is_longitude
from geokrige.gis.grid import Grid, coordinates
from geokrige.notices import notice

Labelled = xr.DataArray | xr.Dataset
_BY_ATTRIBUTE = (
    ("axis", "X", "Y"),
    ("standard_name", "projection_x_coordinate", "projection_y_coordinate"),
    ("standard_name", "longitude", "latitude"),
    ("units", "degrees_east", "degrees_north"),
)


@dataclass(frozen=True, eq=False)
class Layout:
    """How an object's dimensions make a grid. Rows and columns are in the object's own order."""

    grid: Grid
    y: Hashable
    x: Hashable


def _variables(data: Labelled) -> dict[Hashable, xr.Variable]:
    return dict(data.variables if isinstance(data, xr.Dataset) else data.coords.variables)


def coordinate_names(data: Labelled) -> tuple[Hashable, Hashable]:
    """The variables that hold x and y. Those that are dimensions come first."""
    variables = {name: variable for name, variable in _variables(data).items() if variable.ndim}
    pairs = [(x[0], y[0]) for x, y in coordinate_pairs(variables)] + [("xc", "yc")] * (
        {"xc", "yc"} <= variables.keys()
    )
    for key, *wanted in _BY_ATTRIBUTE:
        x, y = ([name for name, v in variables.items() if str(v.attrs.get(key)) == value] for value in wanted)
        pairs += [(x[0], y[0])] if x and y else []
    if not pairs and {"x", "y"} <= set(data.dims):  # bare dimensions count cells
        return "x", "y"
    if not pairs:
        raise InputError(
            f"Cannot tell which coordinates are x and y among: {listing(variables) or 'none'}. "
            "Give the object coordinates named x and y, or lon and lat."
        )
    return min(pairs, key=lambda pair: pair[0] not in data.dims)


def holds_points(data: Labelled) -> bool:
    x, y = (data[name] for name in coordinate_names(data))
    return x.ndim == 1 and x.dims == y.dims


def crs_of(data: Labelled) -> CRS | None:
    arrays = list(data.data_vars.values()) if isinstance(data, xr.Dataset) else [data]
    variables, found = _variables(data), None
    named = [item.encoding.get("grid_mapping", item.attrs.get("grid_mapping")) for item in arrays]
    for name in [name for name in (*named, "spatial_ref", "crs") if name in variables]:
        attrs = variables[name].attrs
        try:
            found = (
                attrs.get("crs_wkt")
                or attrs.get("spatial_ref")
                or ("grid_mapping_name" in attrs and CRS.from_cf(attrs))
            )
        except (CRSError, KeyError) as error:
            raise InputError(
                f"Cannot read the grid mapping {name!r}: {error}. Set it with .rio.write_crs(...)."
            ) from None
        if found:
            break
    crs = systems.as_crs(
        found or next((item.attrs["crs"] for item in (data, *arrays) if "crs" in item.attrs), None)
    )
    name = coordinate_names(data)[0]
    degrees = is_longitude(name) or str(data[name].attrs.get("units")) == "degrees_east"
    if degrees and crs is not None and crs.is_projected and name not in data.dims:
        return crs.geodetic_crs
    if crs is None and degrees:
        notice(f"The array has no CRS; {name!r} and its partner are taken as WGS 84 longitude and latitude.")
        return systems.WGS84
    if (
        crs is not None
        and str(data[name].attrs.get("units")) in ("km", "kilometre")
        and "kilo" not in systems.unit(crs)
    ):
        raise InputError(
            f"{name!r} is in kilometres, but its CRS is in {systems.unit(crs)}. Convert the coordinates."
        )
    return crs


def _axis(values: Array, name: Hashable, turn: float | None) -> tuple[float, float]:
    """The first coordinate and the step, which is NaN if there is only one."""
    if not len(values) or values.dtype.kind not in "iuf":
        raise InputError(
            f"Coordinate {name!r} is empty or not numeric. Check the order of the bounds in your .sel()."
        )
    rounding = 4 * np.spacing(np.abs(values).max()) if values.dtype.kind == "f" else 0
    values = np.unwrap(values.astype(float), period=turn) if turn else values.astype(float)
    if len(values) == 1:
        return values[0], np.nan
    step = (values[-1] - values[0]) / (len(values) - 1)
    if not step or not np.abs(values - values[0] - step * np.arange(len(values))).max() <= max(
        0.005 * abs(step), rounding
    ):
        raise InputError(
            f"Coordinate {name!r} is not evenly spaced, so it is not a grid. Sort or resample it, or use "
            "Model.predict."
        )
    return values[0], step


def layout_of(data: Labelled) -> Layout:
    """The transform comes from the coordinates: a stored one goes stale on slicing or sorting."""
    if holds_points(data):
        raise InputError("This xarray object holds points, not a grid: its x and y lie along one dimension.")
    (x, y), crs = (data[name] for name in coordinate_names(data)), crs_of(data)
    if x.ndim == y.ndim == 1:
        (west, across), (north, down) = (
            _axis(x.values, x.name, systems.full_turn(crs)),
            _axis(y.values, y.name, None),
        )
        known = next((abs(step) for step in (across, down) if not np.isnan(step)), 1.0)
        across, down = known if np.isnan(across) else across, -known if np.isnan(down) else down
        transform, dims = (
            Affine(across, 0, west - across / 2, 0, down, north - down / 2),
            (y.dims[0], x.dims[0]),
        )
    else:
        if x.ndim != 2 or x.dims != y.dims or min(x.shape) < 2:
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
        if not np.abs(regular - places.reshape(-1, 2)).max() <= 0.005 * np.hypot(a, d):
            raise InputError(
                f"{x.name!r} and {y.name!r} are curvilinear, not a regular grid. Use Model.predict on their "
                "points."
            )
    grid = Grid((data.sizes[dims[0]], data.sizes[dims[1]]), transform, crs)
    corners = coordinates(grid, np.array([0, grid.shape[0] - 1]), np.array([0, grid.shape[1] - 1]))
    systems.check_coordinates(corners.round(6), crs, "the array")
    return Layout(grid, *dims)


def gridded_variables(data: Labelled, dims: set[Hashable]) -> dict[str, xr.DataArray]:
    """The numeric arrays of an object that span some dimensions, coordinates aside."""
    if isinstance(data, xr.DataArray):
        return {"values" if data.name is None else str(data.name): data}
    places = coordinate_names(data)
    return {
        str(k): v
        for k, v in data.data_vars.items()
        if dims <= set(v.dims) and k not in places and v.dtype.kind in "biuf"
    }
