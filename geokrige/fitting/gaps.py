"""A raster's valid cells as readings, for filling its gaps or downscaling it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.fitting.places import check_count
from geokrige.fitting.readings import Axes, Readings, Variable
from geokrige.gis.covariates import DECLARE_RASTER, Covariate
from geokrige.gis.dates import date_names
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.grid import Grid, centres, flips
from geokrige.gis.points.features import Features
from geokrige.gis.points.numbers import as_numbers
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.sampling import sample
from geokrige.notices import collect_notices, notice

MOST_GAP_CELLS = 250_000_000  # over all layers


def _even_cells(raster: Raster) -> Array:
    raster.announce()
    height, width = raster.grid.shape
    if raster.uneven is None:
        return raster.read(slice(0, height), slice(0, width))
    rows, columns = np.mgrid[:height, :width].reshape(2, -1) + 0.5
    return sample(raster, columns, rows, bilinear=False).reshape(height, width)


def read_bands(
    bands: Sequence[Covariate], name: str, missing: Sequence[str] = (), downscaled: bool = False
) -> tuple[Readings, Grid]:
    """A layer for each band, under its date if they are the steps of one quantity."""
    rasters = [band.raster for band in bands if band.raster]
    names = [band.name for band in bands]
    if len(rasters) < len(bands):
        raise InputError(f"{name} is not a raster on a regular grid. Rasterise or warp it first.")
    axes = Axes.stack(names) if names[1:] else Axes.single(names[0])
    times = np.array([r.time for r in rasters], "M8[s]")
    if len(set(times.tolist()) - {None}) == len(rasters) and (names[1:] or downscaled):
        axes = Axes.stack(date_names(times)) if downscaled and names[1:] else replace(axes, times=times)
    return read_cells(rasters, axes, name, missing, downscaled), rasters[0].grid


def read_cells(
    rasters: Sequence[Raster], axes: Axes, name: str, missing: Sequence[str] = (), downscaled: bool = False
) -> Readings:
    """From one raster for each layer. `missing` holds further no-data codes."""
    grid = rasters[0].grid
    if (cells := len(rasters) * grid.shape[0] * grid.shape[1]) > MOST_GAP_CELLS:
        raise InputError(
            f"{name} has {cells:,} cells in all; the limit for gap filling is {MOST_GAP_CELLS:,}. Take it "
            "in parts."
        )
    if any(raster.grid != grid for raster in rasters):
        raise InputError(f"The variables of {name} are on different grids. Fill them one at a time.")
    if rasters[0].uneven is not None:
        notice(
            f"The coordinates of {name} are not evenly spaced, so it is first resampled onto as many even "
            "cells, each with the nearest value."
        )
    with bounded_gdal(), collect_notices():  # a file is opened once for all its bands
        values = np.array([_even_cells(raster) for raster in rasters])
    for code in as_numbers(list(missing), "missing") if missing else ():
        values[np.isclose(values, code, rtol=1e-7 * (code % 1 != 0 or abs(code) > 1e7), atol=0)] = np.nan
    valid = np.isfinite(values).any(axis=0)
    if not valid.any():
        raise InputError(f"Every cell of {name} is nodata, so there is nothing to krige from.")
    check_count(int(valid.sum()))
    rows, columns = np.nonzero(valid)
    # An average is the value at no point, so it lies where no fine cell's centre can take it for its own.
    xy = np.column_stack(centres(grid, rows + 1e-4 * downscaled, columns + 1e-4 * downscaled))
    features = Features(pd.DataFrame(index=range(len(xy))), None, xy, grid.crs, name, DECLARE_RASTER)
    layers = [
        Variable(label, layer[valid], raster.units)
        for label, raster, layer in zip(axes.names, rasters, values)
    ]
    return Readings(
        features, layers, axes, values[:, *(slice(None, None, -1 if flip else 1) for flip in flips(grid))]
    )
