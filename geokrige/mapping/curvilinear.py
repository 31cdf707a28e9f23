"""A map on a grid with two-dimensional coordinates. Its cells are kriged as points, and it has no GeoTIFF."""

from __future__ import annotations

import itertools
import math
from pathlib import Path

import geopandas
import numpy as np
import xarray as xr

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.agreement import check_agreement
from geokrige.gis.covariates import DECLARE_RASTER
from geokrige.gis.crs import Placed, Reprojection
from geokrige.gis.masks import MaskLike, make_mask
from geokrige.gis.output.destinations import check_writable
from geokrige.gis.output.transaction import staged, write_failure
from geokrige.gis.paths import as_path
from geokrige.gis.rasters.curvilinear_grids import Curvilinear
from geokrige.mapping.map_layers import Predictions
from geokrige.mapping.metadata import model_tags, output_attributes
from geokrige.mapping.options import Chunks, FileOptions, MapOptions
from geokrige.mapping.points import results_at
from geokrige.mapping.region import map_levels, map_times, refuse_columns
from geokrige.mapping.targets import Targets
from geokrige.mapping.xarray_datasets import MOST_BYTES_IN_MEMORY
from geokrige.model.fitted import FittedModel


def netcdf_path(files: FileOptions) -> Path:
    """Return the path of the one NetCDF file that holds a curvilinear map."""
    path = as_path(files.prefix)
    return path if path.suffix.lower() == ".nc" else path.with_name(f"{path.name}.nc")


def check_curvilinear_options(options: MapOptions, chunks: Chunks | None, files: FileOptions | None) -> None:
    """Refuse the options that need a regular grid, and a file that cannot be written."""
    region = options.region
    is_given = {
        "resolution": region.resolution is not None,
        "bounds": region.bounds is not None,
        "chunks": bool(chunks),
        "block": options.block,
    }
    if files:
        is_given |= {"cog": files.cog, "client": files.client is not None, "--file": bool(files.names)}
    if refused := [name for name, given in is_given.items() if given]:
        raise InputError(
            "A curvilinear grid is kriged at its cells' centres, in memory, so it cannot take "
            f"{listing(refused)}."
        )
    if files:
        check_writable([netcdf_path(files)], files.overwrite, [*files.inputs, *region.files])


def map_curvilinear(
    model: FittedModel, grid: Curvilinear, options: MapOptions, files: FileOptions | None
) -> xr.Dataset:
    """Return a map on the grid's own dimensions and coordinates. With `files`, write it as NetCDF too."""
    samples = model.first.samples
    refuse_columns(model.regressors)
    check_agreement(Placed(grid.crs, "the grid", DECLARE_RASTER), samples.placed)
    levels = map_levels(options.region.levels, model.frame.z)
    times = map_times(options.region.times, samples)
    values = _krige_cells(model, grid, options, times, levels)
    leading = dict(model.axes.dimensions)
    if times is not None:
        leading["time"] = times
    if levels is not None:
        leading["z"] = np.array(levels)
    dataset = _labelled(model, grid, leading, dict(zip(options.outputs.names, values)))
    if files:
        _write_netcdf(dataset, model, files)
    return dataset


def _krige_cells(
    model: FittedModel,
    grid: Curvilinear,
    options: MapOptions,
    times: Array | None,
    levels: tuple[float, ...] | None,
) -> Array:
    """Return the (outputs, layers, planes, cells) results. A plane is one level at one time."""
    planes = list(itertools.product([None] if times is None else times, levels or [None]))
    shape = (len(options.outputs.names), len(model.layers), len(planes), grid.x.size)
    size = 8 * math.prod(shape)
    if size > MOST_BYTES_IN_MEMORY:
        raise InputError(
            f"This map would take {size / 2**30:,.0f} GiB of memory. Map fewer layers at a time."
        )
    wanted = _wanted_cells(model, grid, options.region.mask)
    x, y = Reprojection(grid.crs, model.frame.crs)(grid.x.ravel(), grid.y.ravel())
    values = np.full(shape, np.nan)
    for plane, (time, level) in enumerate(planes):
        z = None if level is None else np.full(wanted.sum(), level)
        points = geopandas.points_from_xy(x[wanted], y[wanted], z, model.frame.crs)
        table = geopandas.GeoDataFrame(geometry=points)
        if time is not None:
            table["date"] = time
        results = results_at(Predictions(model, options.outputs), Targets(table, model))
        values[:, :, plane][:, :, wanted] = results.swapaxes(0, 1)
    return values


def _wanted_cells(model: FittedModel, grid: Curvilinear, mask: MaskLike | None) -> Array:
    """Return which cells, row by row, have coordinates and lie in the mask."""
    x = grid.x.ravel()
    y = grid.y.ravel()
    wanted = np.isfinite(x) & np.isfinite(y)
    if mask is not None:
        sample_xy = np.concatenate([layer.samples.xyz[:, :2] for layer in model.present])
        wanted &= make_mask(mask, model.first.samples.placed, sample_xy, grid.crs, None).holds(x, y)
    if not wanted.any():
        raise InputError("No cell of the grid lies in the mask. Check their extents and CRS.")
    return wanted


def _labelled(
    model: FittedModel, grid: Curvilinear, leading: dict[str, Array], outputs: dict[str, Array]
) -> xr.Dataset:
    """Return the outputs as a Dataset, over the `leading` dimensions and then the grid's."""
    dims = (*leading, *grid.dims)
    shape = (*map(len, leading.values()), *grid.x.shape)
    layers = [layer.samples for layer in model.present]
    variables = {
        name: (dims, values.reshape(shape), output_attributes(layers, name, averaged=False))
        for name, values in outputs.items()
    }
    grid_coordinates = {
        name: coordinate.variable.compute()
        for name, coordinate in grid.data.coords.items()
        if set(coordinate.dims) <= set(grid.dims) and name not in leading
    }
    return xr.Dataset(variables, {**leading, **grid_coordinates}, model_tags(model))


def _write_netcdf(dataset: xr.Dataset, model: FittedModel, files: FileOptions) -> None:
    """Write a map to a draft, which takes its name once it is whole."""
    path = netcdf_path(files)
    check_writable([path], files.overwrite, model.files)
    encoding = {name: {"dtype": files.dtype, "zlib": True} for name in dataset.data_vars}
    with staged([path], files.overwrite) as folder:
        try:
            dataset.drop_encoding().to_netcdf(folder / path.name, engine="netcdf4", encoding=encoding)
        except (OSError, RuntimeError) as error:
            raise write_failure(path, error) from None
