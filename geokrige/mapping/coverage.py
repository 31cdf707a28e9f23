"""The check of where a map lies against its samples, before it is computed."""

from __future__ import annotations

import numpy as np
from affine import Affine

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.grid import Grid
from geokrige.gis.masks import Mask
from geokrige.mapping.grid_cells import sample_pixels
from geokrige.mapping.tiled_map import TiledMap
from geokrige.model.layer_groups import LayerGroup
from geokrige.notices import notice
from geokrige.samples.samples import Samples
from geokrige.window import Window

_PROBES = 64  # along each side of a grid
_MOST_LATITUDE = 95  # a grid of degrees may reach a little beyond a pole


def check_coverage(tiled: TiledMap) -> None:
    """Tell of a map that the samples say little about, judged by an even subset of its cells."""
    grid = tiled.grid
    mask = tiled.region.mask
    group = max((predictor.group for predictor in tiled.predictors), key=lambda group: len(group.samples))
    if _looks_like_degrees(grid, mask, group):
        notice(
            f"The {'mask' if mask else 'grid'} has coordinates that look like degrees, but the map is in "
            f"{systems.label(grid.crs)}. Pass crs='EPSG:4326' (--crs) for a map in degrees, or give bounds, "
            f"resolution and a mask that has no CRS in {systems.unit(grid.crs)}.",
            topic="coverage",
        )
        return
    far = _far_probes(grid, mask, group)
    if not _mostly(far):
        return
    extent = ", ".join(f"{side:.8g}" for side in grid.bounds)
    if far.all() and not _holds_a_sample(grid, group.samples):
        notice(
            f"The grid, ({extent}) in {systems.label(grid.crs)}, lies far from every sample. Check its CRS, "
            f"and that bounds and mask are in its unit, {systems.unit(grid.crs)}.",
            topic="coverage",
        )
    else:
        notice(
            f"About {min(far.mean(), 0.99):.0%} of the map lies far from any sample, and shows little but "
            f"the mean or the trend. Its extent is ({extent}); pass bounds (--bounds) or a mask to keep it "
            "to the sampled area.",
            topic="coverage",
        )


def _looks_like_degrees(grid: Grid, mask: Mask | None, group: LayerGroup) -> bool:
    """Return whether the map's extent only reaches the samples if it is read as longitude and latitude."""
    west, south, east, north = mask.bounds if mask else grid.bounds
    if not max(-south, north) < _MOST_LATITUDE:
        return False
    x, y = np.meshgrid(np.linspace(west, east, 9), np.linspace(south, north, 9).clip(-90, 90))
    return bool(group.reach.meant_as_degrees(x.ravel(), y.ravel(), grid.crs))


def _far_probes(grid: Grid, mask: Mask | None, group: LayerGroup) -> Array:
    """Return for an even subset of the map's cells whether each is far from every sample."""
    samples = group.samples
    height, width = grid.shape
    rows = min(height, _PROBES)
    columns = min(width, _PROBES)
    coarse = Grid((rows, columns), grid.transform @ Affine.scale(width / columns, height / rows), grid.crs)
    window = Window(0, 0, rows, columns)
    x, y = Reprojection(grid.crs, samples.frame.crs)(*grids.coordinates(coarse, *window.indices()).T)
    mapped = np.isfinite(x)
    if mask is not None:
        mapped &= mask.covers(coarse, window)
    x = x[mapped]
    y = y[mapped]
    far = group.reach.far(x, y)
    # Where a covariate has no value there is no map. They are read only if that could avert a notice.
    if _mostly(far) and samples.regressors.sampled:
        far = far[np.isfinite(samples.regressors.at(x, y, samples.frame.crs)).all(axis=1)]
    return far


def _mostly(flags: Array) -> bool:
    """Return whether more than half of some flags are set."""
    return bool(2 * flags.sum() > len(flags))


def _holds_a_sample(grid: Grid, samples: Samples) -> bool:
    """Return whether any sample lies within a grid's extent."""
    height, width = grid.shape
    columns, rows = sample_pixels(grid, samples.frame, samples.xyz)
    return bool(((rows >= 0) & (rows <= height) & (columns >= 0) & (columns <= width)).any())
