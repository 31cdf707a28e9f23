"""A raster's valid cells as readings, for filling its gaps or downscaling it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from geokrige.aliases import Array, StrPath, ValuesLike
from geokrige.errors import InputError
from geokrige.gis.covariate_lists import as_layers
from geokrige.gis.covariates import DECLARE_RASTER, Band, Covariate, files_of
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.grid import centres, flips
from geokrige.gis.points.features import Features
from geokrige.gis.points.numbers import as_numbers
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.sampling import sample
from geokrige.notices import collect_notices, notice
from geokrige.samples.axes import Axes
from geokrige.samples.date_columns import TimeOptions
from geokrige.samples.places import check_count
from geokrige.samples.readings import Readings, Variable

MOST_GAP_CELLS = 250_000_000  # over all layers

# An average is the value at no point, so it lies this share of a cell off the centre, where no fine cell's
# centre can take it for its own.
_OFF_CENTRE = 1e-4


def read_coarse_raster(
    given: StrPath | Band, value: ValuesLike | None, time: TimeOptions, missing: Sequence[str] = ()
) -> Readings:
    """Read a raster to downscale. `value` picks bands, or names the only one."""
    time.refuse("a raster, whose bands make the layers")
    path = given.path if isinstance(given, Band) else given
    bands = _picked_bands(as_layers(given), path, value)
    source = Path(path).name if isinstance(path, str | os.PathLike) else "the array"
    return read_bands(bands, source, missing, downscaled=True)


def _picked_bands(bands: Sequence[Covariate], path: object, value: ValuesLike | None) -> Sequence[Covariate]:
    """Return the bands that `value` names, by number, by name, or as all the steps of a variable."""
    if value is None:
        return bands
    names = [value] if isinstance(value, str | int) else list(cast(Iterable[str], value))
    if len(bands) == len(names) == 1:
        name = str(names[0])
        return bands if name.isdecimal() else [replace(bands[0], name=name)]
    if not names or not isinstance(path, str | os.PathLike):
        return bands
    steps = [band for band in bands if band.raster and band.raster.series in names]
    return steps or [as_layers(Band(path, int(name) if str(name).isdecimal() else name))[0] for name in names]


def read_bands(
    bands: Sequence[Covariate], source: str, missing: Sequence[str] = (), downscaled: bool = False
) -> Readings:
    """Return a layer of readings for each band."""
    rasters = [band.raster for band in bands if band.raster]
    if len(rasters) < len(bands):
        raise InputError(f"{source} is not a raster on a regular grid. Rasterise or warp it first.")
    axes = _band_axes([band.name for band in bands], rasters, downscaled)
    readings = read_cells(rasters, axes, source, missing, downscaled)
    features = replace(readings.features, files=tuple(files_of(bands)))
    return replace(readings, features=features)


def _band_axes(names: list[str], rasters: list[Raster], downscaled: bool) -> Axes:
    """Return the axes of some bands, with their dates if they are the steps of one quantity.

    Downscaled steps are named by their dates. Filled ones keep their names.
    """
    times = np.array([raster.time for raster in rasters], "M8[s]")
    dated = len(set(times.tolist()) - {None}) == len(rasters)
    if len(names) == 1:
        return Axes(names, {}, times) if dated and downscaled else Axes.single(names[0])
    if not dated:
        return Axes.of_names(names)
    return Axes.of_dates(times) if downscaled else replace(Axes.of_names(names), times=times)


def read_cells(
    rasters: Sequence[Raster], axes: Axes, source: str, missing: Sequence[str] = (), downscaled: bool = False
) -> Readings:
    """Read the cells that are valid in any of some rasters. `missing` holds further no-data codes."""
    _check_rasters(rasters, source)
    grid = rasters[0].grid
    with bounded_gdal(), collect_notices():  # a file is opened once for all its bands
        values = np.array([_even_cells(raster) for raster in rasters])
    if missing:
        _blank_codes(values, as_numbers(list(missing), "missing"))
    valid = np.isfinite(values).any(axis=0)
    if not valid.any():
        raise InputError(f"Every cell of {source} is nodata, so there is nothing to krige from.")
    check_count(int(valid.sum()))
    rows, columns = np.nonzero(valid)
    offset = _OFF_CENTRE if downscaled else 0.0
    xy = np.column_stack(centres(grid, rows + offset, columns + offset))
    features = Features(pd.DataFrame(index=range(len(xy))), None, xy, grid.crs, source, DECLARE_RASTER)
    variables = [
        Variable(name, layer[valid], raster.units) for name, raster, layer in zip(axes.names, rasters, values)
    ]
    if downscaled:
        return Readings(features, variables, axes, grid=grid)
    north_up = [slice(None, None, -1 if flip else 1) for flip in flips(grid)]
    return Readings(features, variables, axes, grid=grid, known_cells=values[:, *north_up])


def _check_rasters(rasters: Sequence[Raster], source: str) -> None:
    """Refuse rasters that are too large or on different grids, and tell of uneven cells."""
    grid = rasters[0].grid
    cells = len(rasters) * grid.shape[0] * grid.shape[1]
    if cells > MOST_GAP_CELLS:
        raise InputError(
            f"{source} has {cells:,} cells in all; the limit for gap filling is {MOST_GAP_CELLS:,}. Take it "
            "in parts."
        )
    if any(raster.grid != grid for raster in rasters):
        raise InputError(f"The variables of {source} are on different grids. Fill them one at a time.")
    if rasters[0].uneven is not None:
        notice(
            f"The coordinates of {source} are not evenly spaced, so it is first resampled onto as many even "
            "cells, each with the nearest value."
        )


def _even_cells(raster: Raster) -> Array:
    """Read a whole raster, on evenly spaced cells."""
    raster.announce()
    height, width = raster.grid.shape
    if raster.uneven is None:
        return raster.read(slice(0, height), slice(0, width))
    rows, columns = np.mgrid[:height, :width].reshape(2, -1) + 0.5
    return sample(raster, columns, rows, bilinear=False).reshape(height, width)


def _blank_codes(values: Array, codes: Array) -> None:
    """Overwrite no-data codes with NaN, allowing for the rounding of those that float32 cannot hold."""
    for code in codes:
        exact = code % 1 == 0 and abs(code) <= 1e7
        values[np.isclose(values, code, rtol=0 if exact else 1e-7, atol=0)] = np.nan
