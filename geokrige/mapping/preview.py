"""A map at the size of a picture."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from affine import Affine

from geokrige.aliases import Array
from geokrige.fitting.model import FittedModel
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.grid import Grid
from geokrige.mapping.datasets import deliver
from geokrige.mapping.options import MapOptions, RegionOptions
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.region import Region, find_region
from geokrige.mapping.tiles import prediction_map

_SIDE = 500


@dataclass(frozen=True, eq=False)
class Preview:
    name: str
    grid: Grid
    level: float | None
    maps: dict[str, Array]  # the prediction and the variance
    samples: tuple[Array, Array]  # their columns and rows in the grid


def preview(model: FittedModel, options: RegionOptions) -> Preview:
    """Of the first level, or in three dimensions by default of the samples' median z."""
    samples = model.first.samples
    if options.levels is None and model.frame.z:
        options = replace(options, levels=float(np.median(samples.xyz[:, 2])))
    region = find_region([samples], options)
    grid, level = grids.north_up(region.grid), region.levels[0] if region.levels else None
    rows, columns = (math.ceil(size / max(max(grid.shape) / _SIDE, 1)) for size in grid.shape)
    grid = Grid(
        (rows, columns),
        grid.transform @ Affine.scale(grid.shape[1] / columns, grid.shape[0] / rows),
        grid.crs,
    )
    coarse = Region(grid, region.mask, region.levels and region.levels[:1])
    dataset = deliver(prediction_map(model, MapOptions(options, Outputs()), coarse))
    maps = {name: dataset[name].values.reshape(grid.shape) for name in ("prediction", "variance")}
    places = Reprojection(model.frame.crs, grid.crs)(samples.xyz[:, 0], samples.xyz[:, 1])
    return Preview(samples.name, grid, level, maps, grids.pixels(grid, *places))
