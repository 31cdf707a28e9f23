"""Jobs that start from xarray objects: as target, as covariates, as stations, or with gaps to fill."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import xarray as xr

from geokrige.aliases import FeaturesLike, ValuesLike
from geokrige.api.jobs import check_gap_filling, krige_curved, krige_readings
from geokrige.api.keywords import AccessorKeywords, ModelKeywords, check_keywords
from geokrige.api.options import file_options, fit_options, map_options, time_options
from geokrige.errors import InputError
from geokrige.fitting.inputs import as_averages, read_input
from geokrige.fitting.labelled import Names, pick_array, read_grid, read_stations
from geokrige.gis.columns import find_column
from geokrige.gis.covariates import CovariatesLike
from geokrige.gis.crs import as_crs
from geokrige.gis.output.datasets import lined_up
from geokrige.gis.rasters.coordinates import Labelled, coordinate_names, holds_points
from geokrige.gis.rasters.curvilinear import curvilinear
from geokrige.gis.rasters.layout import Layout, gridded_variables, layout_of
from geokrige.gis.rasters.templates import GridLike
from geokrige.mapping.datasets import deliver
from geokrige.mapping.options import Chunks
from geokrige.notices import collect_notices


def krige_labelled(
    data: Labelled,
    points: FeaturesLike | Labelled | list[str] | None,
    value: ValuesLike | None,
    keywords: AccessorKeywords,
) -> xr.Dataset:
    check_keywords("krige", keywords, AccessorKeywords)
    mapping = map_options(**keywords)
    files = file_options(**keywords)
    if files is not None:
        files.paths(mapping.outputs.names)
    region = mapping.region
    covariates = keywords.get("covariates")
    chunks = keywords.get("chunks")
    stations = holds_points(data)
    time = time_options(**keywords)
    if not stations and points is not None and region.grid is not None:
        raise InputError(
            "This object is the grid, so grid= cannot be passed too. Leave it out, or use geokrige.krige."
        )
    if stations and points is not None and (value is not None or not isinstance(points, str | list)):
        raise InputError(
            "This object holds the points. Pass the target as grid=..., and pick a variable with value=."
        )
    coarse = points is None and (region.grid is not None or region.resolution is not None)
    target = region.grid if stations or coarse else data
    crs = as_crs(keywords.get("crs"))
    with collect_notices():
        curved = curvilinear(target) if stations or coarse or points is not None else None
        layout = layout_of(target) if isinstance(target, Labelled) and not curved else None
        array = None
        filled = list[str]()
        names = cast(Names | None, points or value if stations else value)
        source = data if stations or points is None else points
        if not isinstance(source, Labelled):
            readings = read_input(cast(FeaturesLike, source), value, crs, time)
        elif holds_points(source):
            time.refuse("an xarray object, whose dimensions make the layers")
            readings, array = read_stations(source, names, crs)
        else:
            time.refuse("an xarray object, whose dimensions make the layers")
            own = layout_of(source)
            given = covariates if isinstance(covariates, list | tuple) else [covariates]
            array, filled = pick_array(
                source, names, {own.y, own.x}, [c for c in given if isinstance(c, str)]
            )
            readings = read_grid(array, own, downscaled=source is not target)
            if source is not target:
                readings = as_averages(readings, own.grid)
                filled = []
        others = cast(
            ModelKeywords, {name: given for name, given in keywords.items() if name != "covariates"}
        )
        dated = readings.axes.times is not None
        fitting = fit_options(dated, covariates=_own_covariates(target, covariates, filled), **others)
        if filled:
            check_gap_filling(fitting, mapping)
        if curved:
            result = krige_curved(readings, fitting, curved, mapping, chunks, files)[1]
        else:
            _, tiled = krige_readings(
                readings, fitting, replace(mapping, region=replace(region, grid=target))
            )
            if isinstance(target, Labelled) and layout is not None:
                result = deliver(tiled, _chunks(target, layout, chunks), files)
                result = lined_up(result, target, layout)
            else:
                result = deliver(tiled, chunks, files)
    return (
        result
        if array is None
        else _with_layer_coordinates(
            result, array, [] if fitting.space_time else list(readings.axes.dimensions)
        )
    )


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


def _chunks(target: Labelled, layout: Layout, chunks: Chunks | None) -> Chunks | None:
    """Chunks along y and x: those asked for, under the target's names too, or else the target's own."""
    names = {layout.y: "y", layout.x: "x"}
    if isinstance(chunks, Mapping):
        return {names.get(dim, dim): size for dim, size in chunks.items()}
    lazy = [array for array in gridded_variables(target, set(names)).values() if array.chunks]
    return (
        {short: lazy[0].chunksizes[dim] for dim, short in names.items()}
        if lazy and chunks is None
        else chunks
    )


def _own_covariates(
    grid: GridLike | None, covariates: CovariatesLike | bool | None, filled: list[str]
) -> CovariatesLike | None:
    """True stands for the grid's own values, and a name for one of its variables."""
    if covariates is False:
        return None
    if covariates is True:
        if not isinstance(grid, xr.DataArray | xr.Dataset) or (filled and isinstance(grid, xr.DataArray)):
            raise InputError(
                "covariates=True needs an xarray grid with values of its own, other than those being filled."
            )
        return grid.drop_vars(filled) if filled else grid
    if not isinstance(grid, xr.Dataset) or not isinstance(covariates, str | list | tuple):
        return covariates

    def resolve(item: CovariatesLike) -> CovariatesLike:
        if not isinstance(item, str) or (item not in grid.data_vars and ("." in item or "/" in item)):
            return item
        name = find_column(item, grid.data_vars, "the Dataset")
        return grid.drop_vars(
            [
                other
                for other, array in grid.data_vars.items()
                if other != name and array.ndim and other not in coordinate_names(grid)
            ]
        )

    return [resolve(item) for item in ([covariates] if isinstance(covariates, str) else covariates)]
