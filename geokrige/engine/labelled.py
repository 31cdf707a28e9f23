"""Jobs that start from xarray objects: as target, as covariates, as stations, or with gaps to fill."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geokrige.engine import jobs
from geokrige.engine.gaps import gap_source
from geokrige.engine.intake import Column
from geokrige.errors import InputError, collect_notices, listing
from geokrige.gis import datasets
from geokrige.gis.columns import find_column
from geokrige.gis.covariates import DECLARE_RASTER
from geokrige.gis.crs import as_crs
from geokrige.gis.datasets import Labelled
from geokrige.gis.points import Features
from geokrige.gis.rasters import ArrayRaster, unpack


def krige_labelled(data: Labelled, points: Any, value: Any, options: dict[str, Any]) -> xr.Dataset:
    jobs.check_krige_options(options)
    holds_points, array, filled = datasets.holds_points(data), None, list[str]()
    if not holds_points and options.get("grid") is not None:
        raise InputError(
            "This object is the grid, so grid= cannot be passed too. Leave it out, or use geokrige.krige."
        )
    target: Any = options.get("grid") if holds_points else data
    with collect_notices(silent=True):  # it is looked at again, aloud, as the grid
        layout = datasets.layout_of(target) if isinstance(target, Labelled) else None
    if holds_points:
        if points is not None and (value is not None or not isinstance(points, str | list)):
            raise InputError(
                "This object holds the points. Pass the target as grid=..., and pick a variable with value=."
            )
        source, array = station_source(data, points or value, options.get("crs"))
    elif points is None and layout is not None:
        array, filled = _values(data, value, {layout.y, layout.x}, options.get("covariates"))
        axes, layers = _layers(array, (layout.y, layout.x))
        rasters = [(name, ArrayRaster(layer.variable, layout.grid, layer.attrs)) for name, layer in layers]
        source = gap_source(rasters, axes, "the array", options)
    elif isinstance(points, Labelled):
        source, array = station_source(points, value, options.get("crs"))
    else:
        source = jobs.read_source(points, value, options.get("crs"))
    options = options | {
        "grid": target,
        "covariates": _own_covariates(target, options.get("covariates"), filled),
    }
    if layout is not None:
        options["chunks"] = _chunks(target, layout, options.get("chunks"))
    result = jobs.deliver(jobs.plan(source, options)[1], options)
    if layout is not None:
        result = datasets.lined_up(result, target, layout)
    return result if array is None else _with_layer_coordinates(result, array, list(source.axes))


def _with_layer_coordinates(result: xr.Dataset, array: xr.DataArray, dims: list[str]) -> xr.Dataset:
    """The layers' own coordinates, with their attributes, and none where the object had none."""
    result = result.drop_vars(dims)
    own = {
        name: coordinate.variable
        for name, coordinate in array.coords.items()
        if set(coordinate.dims) <= set(dims)
    }
    taken = {*result.variables, "spatial_ref", "crs"}
    return result.assign_coords({name: variable for name, variable in own.items() if name not in taken})


def _chunks(target: Any, layout: datasets.Layout, chunks: Any) -> Any:
    """Chunks along y and x: those asked for, under the target's names too, or else the target's own."""
    names = {layout.y: "y", layout.x: "x"}
    if isinstance(chunks, dict):
        return {names.get(dim, dim): size for dim, size in chunks.items()}
    lazy = [array for array in datasets.gridded_variables(target, set(names)).values() if array.chunks]
    return (
        {short: lazy[0].chunksizes[dim] for dim, short in names.items()}
        if lazy and chunks is None
        else chunks
    )


def _own_covariates(grid: Any, covariates: Any, filled: list[str]) -> Any:
    """True stands for the grid's own values, and a name for one of its variables."""
    if covariates is True:
        if not isinstance(grid, xr.DataArray | xr.Dataset) or (filled and isinstance(grid, xr.DataArray)):
            raise InputError(
                "covariates=True needs an xarray grid with values of its own, other than those being filled."
            )
        return grid.drop_vars(filled) if filled else grid
    if not isinstance(grid, xr.Dataset) or not isinstance(covariates, str | list | tuple):
        return covariates

    def resolve(item: Any) -> Any:
        if not isinstance(item, str) or (item not in grid.data_vars and ("." in item or "/" in item)):
            return item
        name = find_column(item, grid.data_vars, "the Dataset")
        return grid.drop_vars(
            [
                other
                for other, array in grid.data_vars.items()
                if other != name and array.ndim and other not in datasets.coordinate_names(grid)
            ]
        )

    return [resolve(item) for item in ([covariates] if isinstance(covariates, str) else covariates)]


def _values(
    data: Labelled, value: Any, dims: set[Hashable], covariates: Any = None
) -> tuple[xr.DataArray, list[str]]:
    """The array to krige, and the variables that it comes from."""
    arrays = datasets.gridded_variables(data, dims)
    if isinstance(value, list | tuple):
        names = [find_column(name, arrays, "the Dataset") for name in value]
        return xr.concat(
            [arrays[name] for name in names], pd.Index(names, name="layer"), combine_attrs="drop_conflicts"
        ), names
    items = covariates if isinstance(covariates, list | tuple) else [covariates]
    names = [name for name in arrays if name not in {item for item in items if isinstance(item, str)}]
    if value is None and len(names) != 1:
        raise InputError(
            f"The Dataset has {len(names)} variables that could be kriged: {listing(names)}. Pick with "
            "value=."
        )
    name = names[0] if value is None else find_column(value, arrays, "the object")
    return arrays[name].rename(name), [name]


def _layers(
    array: xr.DataArray, spatial: tuple[Hashable, ...]
) -> tuple[dict[str, Any], list[tuple[str, xr.DataArray]]]:
    """The dimensions other than the spatial ones, and a named slice for each step through them."""
    array = array.transpose(..., *spatial)
    axes = {str(dim): array[dim].values for dim in array.dims if dim not in spatial}
    if {"x", "y"} & axes.keys() or not all(map(len, axes.values())):
        raise InputError(
            f"The dimensions {listing(axes)} cannot be layers: one is empty, or is named x or y."
        )
    labels = [
        [str(label) for label in (np.datetime_as_string(v, "auto") if v.dtype.kind == "M" else v)]
        for v in axes.values()
    ]

    def steps() -> Iterator[tuple[str, xr.DataArray]]:
        for index in np.ndindex(*map(len, labels)):
            yield " ".join(names[k] for names, k in zip(labels, index)) or str(array.name), array[index]

    return axes, list(steps())


def station_source(data: Labelled, value: Any, crs: Any) -> tuple[jobs.Source, xr.DataArray]:
    if not datasets.holds_points(data):
        raise InputError(
            "The points must have x and y along one dimension. For a raster's cells, use raster.krige()."
        )
    x, y = (data[name] for name in datasets.coordinate_names(data))
    array, _ = _values(data, value, set(x.dims))
    axes, layers = _layers(array.compute(), x.dims)
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    table = pd.DataFrame(
        {name: variable.values for name, variable in variables.items() if variable.dims == x.dims}
    )
    own = datasets.crs_of(data) or as_crs(crs)
    features = Features(
        table, None, np.column_stack([x.values, y.values]).astype(float), own, "the stations", DECLARE_RASTER
    )
    columns = [
        Column(name, unpack(layer.values, layer.attrs), layer.attrs.get("units")) for name, layer in layers
    ]
    return jobs.Source(features, columns, axes), array
