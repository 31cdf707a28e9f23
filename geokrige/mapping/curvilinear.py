"""A map on a grid with two-dimensional coordinates. Its cells are kriged as points, and it has no GeoTIFF."""

from __future__ import annotations

from pathlib import Path

import geopandas
import numpy as np
import xarray as xr

from geokrige.errors import InputError, listing
from geokrige.gis.agreement import check_agreement
from geokrige.gis.covariates import DECLARE_RASTER
from geokrige.gis.crs import Placed, Reprojection
from geokrige.gis.masks import make_mask
from geokrige.gis.output.destinations import check_writable
from geokrige.gis.output.transaction import staged, write_failure
from geokrige.gis.paths import as_path
from geokrige.gis.rasters.curvilinear_grids import Curvilinear
from geokrige.mapping.datasets import MOST_BYTES_IN_MEMORY
from geokrige.mapping.map_layers import Predictions
from geokrige.mapping.metadata import model_tags, output_attributes
from geokrige.mapping.options import Chunks, FileOptions, MapOptions
from geokrige.mapping.points import results_at
from geokrige.mapping.region import map_levels, map_times, refuse_columns
from geokrige.mapping.targets import Targets
from geokrige.model.fitted import FittedModel


def curved_path(files: FileOptions) -> Path:
    path = as_path(files.prefix)
    return path if path.suffix.lower() == ".nc" else path.with_name(f"{path.name}.nc")


def check_curved(options: MapOptions, chunks: Chunks | None, files: FileOptions | None) -> None:
    region = options.region
    given: dict[str, object] = {
        "resolution": region.resolution,
        "bounds": region.bounds,
        "chunks": chunks or None,
        "block": options.block or None,
    }
    given |= (
        {"cog": files.cog or None, "client": files.client, "--file": files.names or None} if files else {}
    )
    if refused := [name for name, value in given.items() if value is not None]:
        raise InputError(
            "A curvilinear grid is kriged at its cells' centres, in memory, so it cannot take "
            f"{listing(refused)}."
        )
    if files:
        check_writable([curved_path(files)], files.overwrite, [*files.inputs, *region.files])


def map_curved(
    model: FittedModel, grid: Curvilinear, options: MapOptions, files: FileOptions | None
) -> xr.Dataset:
    """On the grid's own dimensions and coordinates. With `files`, it is written to one NetCDF file too."""
    layers = [layer.samples for layer in model.present]
    frame = model.frame
    names = options.outputs.names
    refuse_columns(model.regressors)
    check_agreement(Placed(grid.crs, "the grid", DECLARE_RASTER), layers[0].placed)
    levels = map_levels(options.region.levels, frame.z)
    x = grid.x.ravel()
    y = grid.y.ravel()
    times = map_times(options.region.times, layers[0])
    planes = list(levels or [None]) if times is None else list(times)
    if (size := 8 * len(model.layers) * len(names) * len(planes) * len(x)) > MOST_BYTES_IN_MEMORY:
        raise InputError(
            f"This map would take {size / 2**30:,.0f} GiB of memory. Map fewer layers at a time."
        )
    wanted = np.isfinite(x) & np.isfinite(y)
    east, north = Reprojection(grid.crs, frame.crs)(x, y)
    if options.region.mask is not None:
        xy = np.concatenate([samples.xyz[:, :2] for samples in layers])
        wanted &= make_mask(options.region.mask, layers[0].placed, xy, grid.crs, None).holds(x, y)
    if not wanted.any():
        raise InputError("No cell of the grid lies in the mask. Check their extents and CRS.")
    values = np.full((len(names), len(model.layers), len(planes), len(x)), np.nan)
    for index, z in enumerate(planes):
        points = geopandas.points_from_xy(
            east[wanted], north[wanted], np.full(wanted.sum(), z) if levels else None, frame.crs
        )
        table = geopandas.GeoDataFrame(geometry=points).assign(**({} if times is None else {"date": z}))
        found = results_at(Predictions(model, options.outputs), Targets(table, model))
        values[:, :, index][:, :, wanted] = found.swapaxes(0, 1)
    leading = model.axes.dimensions | ({} if levels is None else {"z": np.array(levels)})
    leading |= {} if times is None else {"time": times}
    dims = (*leading, *grid.dims)
    shape = (*map(len, leading.values()), *grid.x.shape)
    own = {
        name: c.variable.compute()
        for name, c in grid.data.coords.items()
        if set(c.dims) <= set(grid.dims) and name not in leading
    }
    variables = {
        name: (dims, output.reshape(shape), output_attributes(layers, name, False))
        for name, output in zip(names, values)
    }
    dataset = xr.Dataset(variables, {**leading, **own}, model_tags(model))
    if files:
        path = curved_path(files)
        check_writable([path], files.overwrite, model.files)
        with staged([path], files.overwrite) as folder:
            try:
                dataset.drop_encoding().to_netcdf(
                    folder / path.name,
                    engine="netcdf4",
                    encoding={name: {"dtype": files.dtype, "zlib": True} for name in names},
                )
            except (OSError, RuntimeError) as error:
                raise write_failure(path, error) from None
    return dataset
