"""A map at the size of a picture."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from geokrige.aliases import Array
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.dates import date_names
from geokrige.gis.grid import Grid
from geokrige.mapping.datasets import deliver
from geokrige.mapping.grid_cells import locator
from geokrige.mapping.map_layers import Predictions
from geokrige.mapping.options import RegionOptions
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.region import Region, find_region
from geokrige.mapping.tiled_map import TiledMap
from geokrige.model.fitted import FittedModel
from geokrige.samples.samples import Samples
from geokrige.window import Window

LOCAL_SPREAD = "factor on the standard deviation"
_SIDE = 500


@dataclass(frozen=True, eq=False)
class Preview:
    name: str
    grid: Grid
    level: float | None
    maps: dict[str, Array]
    samples: tuple[Array, Array]  # their columns and rows in the grid


def preview(model: FittedModel, options: RegionOptions) -> Preview:
    """The prediction and the variance."""
    region = _coarse_region(model.first.samples, options)
    dataset = deliver(TiledMap(Predictions(model, Outputs(), region.times), region))
    maps = {name: dataset[name].values.reshape(region.grid.shape) for name in ("prediction", "variance")}
    return _with_samples(model.first.samples, region, maps)


def preview_local_variance(model: FittedModel, options: RegionOptions) -> Preview | None:
    """The factor on the standard deviation, if it changes with place."""
    samples = model.first.samples
    local = model.first.local_variance
    if local is None or not local.bumps:
        return None
    rasters = tuple(covariate for covariate in samples.regressors.covariates if covariate.raster)
    region = _coarse_region(
        replace(samples, regressors=replace(samples.regressors, sampled=rasters)), options
    )
    grid, window = region.grid, Window(0, 0, *region.grid.shape)
    third_axis = region.levels[0] if region.levels else 0.0
    if samples.frame.time and region.times is not None:
        third_axis = float(samples.frame.time.days(region.times[0]))
    points = locator(grid, samples.frame, third_axis)(*window.indices())
    shown = np.isfinite(points).all(axis=1) & (region.mask is None or region.mask.covers(grid, window))
    factors = np.where(shown, np.sqrt(local.at(points, in_rows=True)), np.nan)
    return _with_samples(samples, region, {LOCAL_SPREAD: factors.reshape(grid.shape)})


def _coarse_region(samples: Samples, options: RegionOptions) -> Region:
    """On the first level, or in three dimensions by default at the samples' median z.

    Likewise at the first time, or by default at the one with the most samples.
    """
    if options.levels is None and samples.frame.z:
        options = replace(options, levels=float(np.median(samples.xyz[:, 2])))
    region = find_region([samples], options)
    grid = grids.north_up(region.grid)
    rows, columns = (math.ceil(size / max(max(grid.shape) / _SIDE, 1)) for size in grid.shape)
    times = region.times
    if times is not None and samples.times is not None and options.times is None:
        times = times[[np.unique(samples.times, return_counts=True)[1].argmax()]]
    return Region(
        grids.resampled(grid, rows, columns),
        region.mask,
        region.levels and region.levels[:1],
        times=None if times is None else times[:1],
    )


def _with_samples(samples: Samples, region: Region, maps: dict[str, Array]) -> Preview:
    name = samples.name
    xyz = samples.xyz
    if samples.frame.time and region.times is not None:
        name = f"{name}, {date_names(region.times)[0]},"
        xyz = xyz[samples.times == region.times[0]]
    places = Reprojection(samples.frame.crs, region.grid.crs)(xyz[:, 0], xyz[:, 1])
    level = region.levels[0] if region.levels else None
    return Preview(name, region.grid, level, maps, grids.pixels(region.grid, *places))
