"""The grid and the mask that a map's options mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis import grid as grids
from geokrige.gis.agreement import check_agreement
from geokrige.gis.crs import Placed
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.gis.masks import Mask, RasterMask, make_mask
from geokrige.gis.rasters.coordinate_names import Labelled, coordinate_names
from geokrige.gis.rasters.curvilinear_grids import curvilinear
from geokrige.gis.rasters.templates import GridLike, grid_of
from geokrige.mapping.levels_and_times import map_levels, map_times
from geokrige.mapping.options import RegionOptions
from geokrige.notices import notice
from geokrige.samples.regressors import Regressors
from geokrige.samples.samples import Samples

_DEFAULT_SIDE = 500  # the most cells along the longer side, where no resolution is given
_NO_WIDTH = 1e-6  # as a share of a cell


@dataclass(frozen=True, eq=False)
class Region:
    """Where and when a map lies."""

    grid: Grid  # as it was asked for; the work is done on its north-up twin
    mask: Mask | None
    levels: tuple[float, ...] | None
    axes: tuple[Array, Array] | None = None  # an xarray grid's own x and y, which the result takes
    files: tuple[StrPath, ...] = ()  # of the grid and the mask
    times: Array | None = None  # for a space-time model


def find_region(layers: Sequence[Samples], options: RegionOptions) -> Region:
    """Return the region of a map of some layers.

    Its grid is the one that is given. Failing that and a resolution, it is the first covariate's or else a
    raster mask's. Any other is laid over the bounds, the mask or the samples.
    """
    samples = layers[0]
    frame = samples.frame
    refuse_columns(samples.regressors)
    levels = map_levels(options.levels, frame.z)
    xy = np.concatenate([layer.xyz[:, :2] for layer in layers])

    def mask_on(grid: Grid | None) -> Mask | None:
        """Return the mask in the CRS of a grid, or in the output's if there is none yet."""
        if options.mask is None:
            return None
        return make_mask(options.mask, samples.placed, xy, frame.output if grid is None else grid.crs, grid)

    grid = _covariate_grid(samples, options) if options.grid is None else _given_grid(samples, options)
    mask = mask_on(grid)
    if grid is None and options.resolution is None and isinstance(mask, RasterMask) and mask.grid:
        grid = _adopted_grid(mask.grid, frame, options)
        mask = mask_on(grid)
    if grid is None:
        x, y = systems.Reprojection(frame.crs, frame.output)(xy[:, 0], xy[:, 1])
        grid = _covering_grid(x, y, frame.output, mask, options)
    times = map_times(options.times, samples)
    return Region(grid, mask, levels, _template_axes(options.grid), options.files, times)


def refuse_columns(regressors: Regressors) -> None:
    """Refuse covariates that are columns of a table, which a grid lacks."""
    if names := regressors.columns:
        raise InputError(
            f"A grid cannot be mapped with Column covariates ({listing(names, 5)}): its cells have no such "
            "column. Predict at a table of targets that has it, or pass a raster with Band(path, column=...)."
        )


def _given_grid(samples: Samples, options: RegionOptions) -> Grid:
    """Return the grid that was passed, if it is regular and agrees with the samples and other options."""
    assert options.grid is not None
    if options.resolution is not None or options.bounds is not None:
        raise InputError(
            "grid (--like) fixes the cells, so it cannot be combined with resolution or bounds. Leave "
            "one out."
        )
    if curvilinear(options.grid):
        raise InputError(
            "This grid is curvilinear, which only krige, to_xarray and `geokrige predict` can map. "
            "Use one of those, pass its cells as points, or pass a regular grid."
        )
    grid = grid_of(options.grid)
    remedy = "Give the Grid a crs, or use .rio.write_crs(...)."
    check_agreement(Placed(grid.crs, "the grid", remedy), samples.placed)
    grids.check_size(grid.shape[0], grid.shape[1], grid.resolution[0], grid.crs)
    return grid


def _covariate_grid(samples: Samples, options: RegionOptions) -> Grid | None:
    """Return the grid of the first covariate that is a raster, unless a resolution is given."""
    if options.resolution is not None:
        return None
    for covariate in samples.regressors.sampled:
        if covariate.raster:
            return _adopted_grid(covariate.raster.grid, samples.frame, options)
    return None


def _adopted_grid(raster_grid: Grid, frame: Frame, options: RegionOptions) -> Grid:
    """Return a raster's grid, north-up, in the CRS that was chosen if any, and cut to the bounds."""
    crs = frame.output if frame.chosen else raster_grid.crs
    if systems.same(crs, raster_grid.crs) and not grids.is_rotated(raster_grid):
        grid = grids.north_up(raster_grid)
    else:
        grid = grids.carried(raster_grid, crs)
    return grid if options.bounds is None else grids.window_of(grid, options.bounds)


def _covering_grid(x: Array, y: Array, crs: CRS | None, mask: Mask | None, options: RegionOptions) -> Grid:
    """Return a new grid over the bounds, or else the mask, or else the samples at `x` and `y`."""
    if options.bounds is not None:
        west, south, east, north = grids.check_bounds(options.bounds, crs)
    elif mask:
        west, south, east, north = mask.bounds
    else:
        west, south, east, north = grids.extent(x, y, crs)
    resolution = options.resolution
    if resolution is None:
        resolution = _default_resolution(max(east - west, north - south))
    across, down = grids.cell_size(resolution)
    west, east = _with_width(west, east, across)
    south, north = _with_width(south, north, down)
    grid = Grid.from_bounds((west, south, east, north), (across, down), crs)
    if grid.shape == (1, 1) and len(x) > 1:
        notice(
            f"The grid is a single cell of {across:g} {systems.unit(crs)}. The resolution is in that unit."
        )
    return grid


def _default_resolution(span: float) -> float:
    """Return a round cell size that gives some hundreds of cells along a span."""
    if not span:
        raise InputError(
            "The samples are all at one place, which gives no grid. Pass bounds, a mask or a grid."
        )
    finest = span / _DEFAULT_SIDE
    power = 10.0 ** math.floor(math.log10(finest))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= finest * 0.999)


def _with_width(low: float, high: float, cell: float) -> tuple[float, float]:
    """Return the ends of an extent. One without width, as of samples on a line, is given one cell."""
    if high - low < cell * _NO_WIDTH:
        return low - cell / 2, high + cell / 2
    return low, high


def _template_axes(template: GridLike | None) -> tuple[Array, Array] | None:
    """Return an xarray template's own x and y, if each is one-dimensional."""
    if not isinstance(template, Labelled):
        return None
    x_name, y_name = coordinate_names(template)
    x = template[x_name].values
    y = template[y_name].values
    return (x, y) if x.ndim == 1 else None
