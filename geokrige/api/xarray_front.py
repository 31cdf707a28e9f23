"""The accessor's front of the job: an xarray object as the grid, the stations, or a raster to krige from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import xarray as xr

from geokrige.aliases import FeaturesLike, ValuesLike
from geokrige.api.job import Delivery, Inputs, MapJob
from geokrige.api.keywords import AccessorKeywords, ModelKeywords, check_keywords
from geokrige.api.options import file_options, fit_options, map_options, time_options
from geokrige.errors import InputError
from geokrige.gis.columns import find_column
from geokrige.gis.covariates import CovariatesLike
from geokrige.gis.crs import as_crs
from geokrige.gis.output.xarray_maps import aligned_with
from geokrige.gis.rasters.coordinate_names import Labelled, coordinate_names, holds_points
from geokrige.gis.rasters.curvilinear_grids import curvilinear
from geokrige.gis.rasters.layout import Layout, gridded_variables, layout_of
from geokrige.gis.rasters.templates import GridLike
from geokrige.mapping.options import Chunks, RegionOptions
from geokrige.notices import collect_notices
from geokrige.samples.inputs import read_input
from geokrige.samples.readings import Readings
from geokrige.samples.xarray_inputs import HAS_DIMENSIONS, Names, read_array_with_gaps

Points = FeaturesLike | Labelled | list[str] | None


def krige_labelled(
    data: Labelled, points: Points, value: ValuesLike | None, keywords: AccessorKeywords
) -> xr.Dataset:
    """Run the job that ``data.krige(points, value, **keywords)`` stands for."""
    check_keywords("krige", keywords, AccessorKeywords)
    mapping = map_options(**keywords)
    files = file_options(**keywords)
    if files is not None:
        files.paths(mapping.outputs.names)
    with collect_notices():
        readings, target = _readings_and_target(data, points, value, mapping.region, keywords)
        if readings.known_cells is None:
            mapping = replace(mapping, region=replace(mapping.region, grid=target))
        others = cast(
            ModelKeywords, {name: given for name, given in keywords.items() if name != "covariates"}
        )
        covariates = _own_covariates(target, keywords.get("covariates"), readings)
        fitting = fit_options(readings.axes.times is not None, covariates=covariates, **others)
        layout = layout_of(target) if isinstance(target, Labelled) and not curvilinear(target) else None
        delivery = Delivery(_chunks(target, layout, keywords.get("chunks")), files)
        result = MapJob.of_inputs(Inputs(readings, fitting), mapping, delivery).dataset()
        if isinstance(target, Labelled) and layout is not None:
            result = aligned_with(result, target, layout)
    return _with_layer_coordinates(result, readings, fitting.space_time)


def _readings_and_target(
    data: Labelled,
    points: Points,
    value: ValuesLike | None,
    region: RegionOptions,
    keywords: AccessorKeywords,
) -> tuple[Readings, GridLike | None]:
    """Settle what part the object plays, and return the readings and the grid to map them on."""
    crs = as_crs(keywords.get("crs"))
    time = time_options(**keywords)
    covariates = keywords.get("covariates")
    listed = covariates if isinstance(covariates, list | tuple) else [covariates]
    covariate_names = [item for item in listed if isinstance(item, str)]
    if holds_points(data):
        if points is not None and (value is not None or not isinstance(points, str | list)):
            raise InputError(
                "This object holds the points. Pass the target as grid=..., and pick a variable with value=."
            )
        return read_input(data, cast(Names | None, points or value), crs, time), region.grid
    if points is not None:
        if region.grid is not None:
            raise InputError(
                "This object is the grid, so grid= cannot be passed too. Leave it out, or use geokrige.krige."
            )
        return read_input(cast(FeaturesLike, points), value, crs, time, covariate_names), data
    if region.grid is not None or region.resolution is not None:
        return read_input(data, value, crs, time, covariate_names), region.grid
    time.refuse(HAS_DIMENSIONS)
    return read_array_with_gaps(data, cast(Names | None, value), covariate_names), data


def _with_layer_coordinates(result: xr.Dataset, readings: Readings, space_time: bool) -> xr.Dataset:
    """Give the layers their own coordinates, with their attributes, and none where the object had none."""
    if readings.origin is None:
        return result
    dims = list(readings.axes.dimensions)
    if space_time and readings.known_cells is not None:  # its times are the raster's own
        result = result.rename(dict(zip(["time"], dims))) if dims != ["time"] else result
    elif space_time:
        dims = []
    result = result.drop_vars(dims)
    taken = {*result.variables, "spatial_ref", "crs"}
    coordinates = readings.origin.array.coords.items()
    return result.assign_coords(
        {name: own.variable for name, own in coordinates if set(own.dims) <= set(dims) and name not in taken}
    )


def _chunks(target: GridLike | None, layout: Layout | None, chunks: Chunks | None) -> Chunks | None:
    """Return the chunks along y and x: those asked for, also under the target's names, or else its own."""
    if layout is None or not isinstance(target, Labelled):
        return chunks
    names = {layout.y: "y", layout.x: "x"}
    if isinstance(chunks, Mapping):
        return {names.get(dim, dim): size for dim, size in chunks.items()}
    lazy = [array for array in gridded_variables(target, set(names)).values() if array.chunks]
    if chunks is not None or not lazy:
        return chunks
    return {name: lazy[0].chunksizes[dim] for dim, name in names.items()}


def _own_covariates(
    grid: GridLike | None, covariates: CovariatesLike | bool | None, readings: Readings
) -> CovariatesLike | None:
    """Return the covariates. True stands for the grid's own values, and a name for one of its variables."""
    if covariates is False:
        return None
    if covariates is True:
        return _all_own_values(grid, readings)
    if not isinstance(grid, xr.Dataset) or not isinstance(covariates, str | list | tuple):
        return covariates
    items = [covariates] if isinstance(covariates, str) else covariates
    return [_variable_or_file(grid, item) if isinstance(item, str) else item for item in items]


def _all_own_values(grid: GridLike | None, readings: Readings) -> Labelled:
    """Return an xarray grid without the variables whose gaps are being filled."""
    filled = readings.origin.variables if readings.origin and readings.known_cells is not None else []
    if isinstance(grid, xr.Dataset):
        return grid.drop_vars(filled)
    if isinstance(grid, xr.DataArray) and not filled:
        return grid
    raise InputError(
        "covariates=True needs an xarray grid with values of its own, other than those being filled."
    )


def _variable_or_file(grid: xr.Dataset, text: str) -> xr.Dataset | str:
    """Return a Dataset cut down to the variable that some text names, unless that text is a path."""
    if text not in grid.data_vars and ("." in text or "/" in text):
        return text
    kept = {find_column(text, grid.data_vars, "the Dataset"), *coordinate_names(grid)}
    return grid.drop_vars([name for name, array in grid.data_vars.items() if array.ndim and name not in kept])
