"""The grid, mask and levels that a map's options mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige.aliases import Array, OneOrMore, StrPath
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis import grid as grids
from geokrige.gis.agreement import check_agreement
from geokrige.gis.crs import Placed
from geokrige.gis.dates import as_date, as_dates, date_names
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.gis.masks import Mask, MaskLike, RasterMask, make_mask
from geokrige.gis.rasters.coordinate_names import Labelled, coordinate_names
from geokrige.gis.rasters.curvilinear_grids import curvilinear
from geokrige.gis.rasters.templates import GridLike, grid_of
from geokrige.mapping.options import RegionOptions, TimesLike
from geokrige.notices import notice
from geokrige.option_checks import each_number
from geokrige.samples.dated_covariates import steps_at
from geokrige.samples.regressors import Regressors
from geokrige.samples.samples import Samples

_DEFAULT_SIDE = 500


@dataclass(frozen=True, eq=False)
class Region:
    grid: Grid  # as it was asked for; the work is done on its north-up twin
    mask: Mask | None
    levels: tuple[float, ...] | None
    axes: tuple[Array, Array] | None = None  # an xarray grid's own x and y, which the result takes
    files: tuple[StrPath, ...] = ()  # of the grid and the mask
    times: Array | None = None  # for a space-time model


def map_levels(levels: OneOrMore | None, z: str | None) -> tuple[float, ...] | None:
    if levels is None and z is None:
        return None
    if z is None:
        raise InputError("levels needs a three-dimensional model. Fit it with z, or leave levels out.")
    if levels is None or not np.size(levels):
        raise InputError(
            "The model is three-dimensional, so a map needs levels (--levels): the z of each plane."
        )
    return each_number("each of levels", levels)


def map_times(times: TimesLike | None, samples: Samples) -> Array | None:
    if samples.frame.time is None or samples.times is None:
        if times is not None:
            raise InputError(
                "times needs a space-time model. Fit it with space_time=True, or leave times out."
            )
        return None
    if times is None:
        return np.unique(samples.times)
    given = pd.Series([times] if np.ndim(cast(Array, times)) == 0 else times)
    dates = (
        as_dates(given, "times")
        if given.dtype.kind == "M"
        else np.array([as_date(time, "times") for time in given])
    )
    if not len(dates) or np.isnat(dates).any() or len(np.unique(dates)) < len(dates):
        raise InputError("times must be one or more dates, each given once.")
    for covariate in samples.regressors.sampled:
        if covariate.steps and (lacking := steps_at(covariate, dates) < 0).any():
            raise InputError(
                f"Covariate {covariate.name!r} has no step for {listing(date_names(dates[lacking]), 5)}. "
                "Leave those out of times."
            )
    check_period(dates, samples.times)
    return dates


def check_period(times: Array, sampled: Array) -> None:
    """Tell of times that are all far from the samples' own."""
    period = sampled.max() - sampled.min()
    middle = sampled.min() + period / 2
    if len(times) and (np.abs(times - middle) > period + np.timedelta64(1, "D")).all():
        notice(
            "Every time that is asked for lies far outside the samples' period, so the result shows "
            "little but "
            "the lasting pattern. Check the dates."
        )


def _round_size(span: float) -> float:
    """A round cell size that gives some hundreds of cells along a span."""
    if not span:
        raise InputError(
            "The samples are all at one place, which gives no grid. Pass bounds, a mask or a grid."
        )
    power = 10.0 ** math.floor(math.log10(span / _DEFAULT_SIDE))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= span / _DEFAULT_SIDE * 0.999)


def find_region(layers: Sequence[Samples], options: RegionOptions) -> Region:
    frame = layers[0].frame
    refuse_columns(layers[0].regressors)
    levels = map_levels(options.levels, frame.z)
    grid = _given_grid(layers[0], options)
    crs = frame.output if grid is None else grid.crs
    xyz = np.concatenate([samples.xyz for samples in layers])
    mask = None if options.mask is None else make_mask(options.mask, layers[0].placed, xyz[:, :2], crs, grid)
    if grid is None and options.resolution is None and isinstance(mask, RasterMask) and mask.grid:
        grid = _adopted(mask.grid, frame, options)
        crs = grid.crs
        mask = make_mask(cast(MaskLike, options.mask), layers[0].placed, xyz[:, :2], crs, grid)
    x, y = systems.Reprojection(frame.crs, crs)(xyz[:, 0], xyz[:, 1])
    grid = grid or _covering_grid(x, y, crs, mask, options)
    return Region(
        grid, mask, levels, _own_axes(options.grid), options.files, map_times(options.times, layers[0])
    )


def _given_grid(samples: Samples, options: RegionOptions) -> Grid | None:
    """The grid that is passed, or else the first covariate's unless a resolution is."""
    frame = samples.frame
    if options.grid is not None:
        if options.resolution is not None or options.bounds is not None:
            raise InputError(
                "grid (--like) fixes the cells, so it cannot be combined with resolution or bounds. Leave "
                "one out."
            )
        if curvilinear(options.grid):
            raise InputError(
                "This grid is curvilinear, which only krige, to_xarray and `geokrige predict` can map. "
                "Use one of "
                "those, pass its cells as points, or pass a regular grid."
            )
        grid = grid_of(options.grid)
        check_agreement(
            Placed(grid.crs, "the grid", "Give the Grid a crs, or use .rio.write_crs(...)."), samples.placed
        )
        grids.check_size(grid.shape[0], grid.shape[1], grid.resolution[0], grid.crs)
        return grid
    first = next((c.raster.grid for c in samples.regressors.sampled if c.raster), None)
    if options.resolution is not None or first is None:
        return None
    return _adopted(first, frame, options)


def _adopted(first: Grid, frame: Frame, options: RegionOptions) -> Grid:
    """A raster's grid, in the output's CRS."""
    wanted = frame.output if frame.chosen else first.crs
    kept = systems.same(wanted, first.crs) and not grids.is_rotated(first)
    grid = grids.north_up(first) if kept else grids.carried(first, wanted)
    return grid if options.bounds is None else grids.window_of(grid, options.bounds)


def _covering_grid(x: Array, y: Array, crs: CRS | None, mask: Mask | None, options: RegionOptions) -> Grid:
    """Over the bounds, else the mask, else the samples."""
    if options.bounds is not None:
        west, south, east, north = grids.check_bounds(options.bounds, crs)
    else:
        west, south, east, north = mask.bounds if mask else grids.extent(x, y, crs)
    across, down = grids.cell_size(
        _round_size(max(east - west, north - south)) if options.resolution is None else options.resolution
    )
    # Samples on a line have no width, and get one cell.
    wide = across / 2 * (east - west < across * 1e-6)
    tall = down / 2 * (north - south < down * 1e-6)
    grid = Grid.from_bounds((west - wide, south - tall, east + wide, north + tall), (across, down), crs)
    if grid.shape == (1, 1) and len(x) > 1:
        notice(
            f"The grid is a single cell of {across:g} {systems.unit(crs)}. The resolution is in that unit."
        )
    return grid


def _own_axes(template: GridLike | None) -> tuple[Array, Array] | None:
    if not isinstance(template, Labelled):
        return None
    x, y = (template[name].values for name in coordinate_names(template))
    return (x, y) if x.ndim == 1 else None


def refuse_columns(regressors: Regressors) -> None:
    if names := regressors.columns:
        raise InputError(
            f"A grid cannot be mapped with Column covariates ({listing(names, 5)}): its cells have no such "
            "column. Predict at a table of targets that has it, or pass a raster with Band(path, column=...)."
        )
