"""Readings from xarray objects: stations, a grid with gaps, or a grid to downscale."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.columns import find_column
from geokrige.gis.covariates import DECLARE_RASTER
from geokrige.gis.points.features import Features
from geokrige.gis.rasters.arrays import decoded, layer_rasters
from geokrige.gis.rasters.coordinate_names import Labelled, variables_of
from geokrige.gis.rasters.layout import Layout, gridded_variables, layout_of, placed_coordinates
from geokrige.gis.rasters.times import dates_along
from geokrige.notices import collect_notices
from geokrige.samples.axes import Axes
from geokrige.samples.raster_inputs import read_cells
from geokrige.samples.readings import Readings, Variable, XarrayOrigin

Names = str | list[str] | tuple[str, ...]

HAS_DIMENSIONS = "an xarray object, whose dimensions make the layers"


def read_stations(data: Labelled, value: Names | None, crs: CRS | None) -> Readings:
    """Read an object whose x and y lie along one dimension. Its other dimensions make the layers."""
    placed = placed_coordinates(data)
    stations = placed.x.dims
    origin = _pick(data, value, set(stations))
    values = decoded(origin.array.compute()).compute().transpose(..., *stations)
    axes = _layer_axes(values, stations)
    along_stations = [name for name, variable in variables_of(data).items() if variable.dims == stations]
    table = pd.DataFrame({name: _as_column(data[name]) for name in along_stations})
    xy = np.column_stack([placed.x.values, placed.y.values]).astype(float)
    features = Features(table, None, xy, placed.crs or crs, "the stations", DECLARE_RASTER)
    layers = values.values.reshape(len(axes.names), -1)
    variables = [Variable(name, layer, values.attrs.get("units")) for name, layer in zip(axes.names, layers)]
    return Readings(features, variables, axes, origin=origin)


def read_array_with_gaps(data: Labelled, value: Names | None, covariate_names: Collection[str]) -> Readings:
    """Read the valid cells of a grid whose gaps are to be filled."""
    layout = layout_of(data)
    origin = _pick(data, value, {layout.y, layout.x}, covariate_names)
    return _read_grid(origin, layout, downscaled=False)


def read_coarse_array(data: Labelled, value: Names | None, covariate_names: Collection[str]) -> Readings:
    """Read the cells of a grid to downscale. For a DataArray, `value` is the name to give it."""
    layout = layout_of(data)
    if isinstance(data, xr.DataArray) and isinstance(value, str):
        origin = _pick(data, None, {layout.y, layout.x})
        origin = origin._replace(array=origin.array.rename(value))
    else:
        origin = _pick(data, value, {layout.y, layout.x}, covariate_names)
    return _read_grid(origin, layout, downscaled=True)


def _read_grid(origin: XarrayOrigin, layout: Layout, downscaled: bool) -> Readings:
    """Read the valid cells of each layer."""
    array = origin.array.transpose(..., layout.y, layout.x)
    rasters = layer_rasters(array, layout.grid)
    readings = read_cells(rasters, _layer_axes(array, (layout.y, layout.x)), "the array", (), downscaled)
    return replace(readings, origin=origin)


def _pick(
    data: Labelled, value: Names | None, dims: set[Hashable], covariate_names: Collection[str] = ()
) -> XarrayOrigin:
    """Pick the array to krige, among the variables that have some dimensions."""
    arrays = gridded_variables(data, dims, auxiliary=value is not None)
    if isinstance(value, list | tuple):
        names = [find_column(name, arrays, "the Dataset") for name in value]
        layers = [decoded(arrays[name]) for name in names]
        array = xr.concat(layers, pd.Index(names, name="layer"), combine_attrs="drop_conflicts")
        return XarrayOrigin(data, array, names)
    if value is None:
        names = [name for name in arrays if name not in covariate_names]
    else:
        names = [find_column(value, arrays, "the object")]
    if len(names) != 1:
        raise InputError(
            f"The Dataset has {len(names)} variables that could be kriged: {listing(names)}. Pick with "
            "value=."
        )
    return XarrayOrigin(data, arrays[names[0]].rename(names[0]), names)


def _layer_axes(array: xr.DataArray, spatial: tuple[Hashable, ...]) -> Axes:
    """Return the dimensions other than the spatial ones, with a name for each layer along them."""
    dimensions = {str(dim): array[dim].values for dim in array.dims if dim not in spatial}
    if {"x", "y"} & dimensions.keys() or not all(map(len, dimensions.values())):
        raise InputError(
            f"The dimensions {listing(dimensions)} cannot be layers: one is empty, or is named x or y."
        )
    labels = itertools.product(*map(_labels, dimensions.values()))
    names = [" ".join(parts) or str(array.name) for parts in labels]
    quantity = str(array.name) if array.name else None
    return Axes(names, dimensions, dates_along(array, list(dimensions)), quantity)


def _labels(coordinate: Array) -> list[str]:
    """Return a coordinate's values as text."""
    if coordinate.dtype.kind == "M":
        coordinate = np.datetime_as_string(coordinate, "auto")
    return [str(label) for label in coordinate]


def _as_column(variable: xr.DataArray) -> Array:
    """Return a variable for `z`, `error_variance` or a covariate. It may go unused, so it gives no notice."""
    if variable.dtype.kind not in "iuf":
        return variable.values
    with collect_notices(silent=True):
        return decoded(variable).values
