"""The checks of a map: of where it lies before it is computed, and of its values after.

Grids in memory, in files and on Dask, the report's picture and scattered targets all pass here.
"""

from __future__ import annotations

import numpy as np
from affine import Affine

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.grid import Grid
from geokrige.inference.transforms.families import Indicator
from geokrige.mapping.predictor import Predictor
from geokrige.mapping.tiled_map import TiledMap
from geokrige.mapping.tiles import Tile
from geokrige.model.event_notices import notice_events
from geokrige.notices import collect_notices, notice, resume_notices
from geokrige.samples.samples import Samples
from geokrige.solvers.events import Events
from geokrige.window import Window

_PROBES = 64  # along each side of a grid


def check_coverage(tiled: TiledMap) -> None:
    """Tell of a map that the samples say little about, judged by an even subset of its cells."""
    groups = [predictor.group for predictor in tiled.predictors]
    grid = tiled.grid
    mask = tiled.region.mask
    group = max(groups, key=lambda group: len(group.samples))
    samples = group.samples
    rows, columns = (min(size, _PROBES) for size in grid.shape)
    coarse = Grid(
        (rows, columns),
        grid.transform @ Affine.scale(grid.shape[1] / columns, grid.shape[0] / rows),
        grid.crs,
    )
    window = Window(0, 0, rows, columns)
    west, south, east, north = mask.bounds if mask else grid.bounds
    across, up = np.meshgrid(np.linspace(west, east, 9), np.linspace(south, north, 9).clip(-90, 90))
    if max(-south, north) < 95 and group.reach.meant_as_degrees(across.ravel(), up.ravel(), grid.crs):
        return notice(
            f"The {'mask' if mask else 'grid'} has coordinates that look like degrees, but the map is in "
            f"{systems.label(grid.crs)}. Pass crs='EPSG:4326' (--crs) for a map in degrees, or give bounds, "
            f"resolution and a mask that has no CRS in {systems.unit(grid.crs)}.",
            topic="coverage",
        )
    x, y = Reprojection(grid.crs, samples.frame.crs)(*grids.coordinates(coarse, *window.indices()).T)
    wanted = np.isfinite(x) if mask is None else np.isfinite(x) & mask.covers(coarse, window)
    x = x[wanted]
    y = y[wanted]
    far = group.reach.far(x, y)
    if not len(far) or far.mean() <= 0.5:
        return
    if samples.regressors.sampled:  # where a covariate has no value there is no map
        far = far[np.isfinite(samples.regressors.at(x, y, samples.frame.crs)).all(axis=1)]
    box = ", ".join(f"{side:.8g}" for side in grid.bounds)
    if len(far) and far.all() and not _holds_a_sample(grid, samples):
        notice(
            f"The grid, ({box}) in {systems.label(grid.crs)}, lies far from every sample. Check its CRS, "
            f"and that bounds and mask are in its unit, {systems.unit(grid.crs)}.",
            topic="coverage",
        )
    elif len(far) and far.mean() > 0.5:
        notice(
            f"About {min(far.mean(), 0.99):.0%} of the map lies far from any sample, and shows little but "
            f"the mean or the trend. Its extent is ({box}); pass bounds (--bounds) or a mask to keep it to "
            "the sampled area.",
            topic="coverage",
        )


def _holds_a_sample(grid: Grid, samples: Samples) -> bool:
    columns, rows = grids.pixels(grid, *Reprojection(samples.frame.crs, grid.crs)(*samples.xyz[:, :2].T))
    return bool(((rows >= 0) & (rows <= grid.shape[0]) & (columns >= 0) & (columns <= grid.shape[1])).any())


def check_map(tiled: TiledMap, events: Events, lowest: Array, highest: Array) -> None:
    """Say what went wrong, given each band's extremes."""
    notice_events(events, "cells")
    if not (lowest <= highest).any():
        raise InputError(
            "Every cell of the map is nodata: the grid misses the mask, a covariate, or every search "
            "radius. Check their extents and CRS."
        )
    check_bands(tiled, lowest, highest)


def check_bands(tiled: TiledMap, lowest: Array, highest: Array) -> None:
    low, high = (
        pick.reduce(ends.reshape(tiled.layers, -1), axis=1)
        for pick, ends in ((np.fmin, lowest), (np.fmax, highest))
    )
    with collect_notices():
        for predictor in tiled.predictors:
            check_values(predictor, low[predictor.positions], high[predictor.positions])


def check_values(predictor: Predictor, lowest: Array, highest: Array) -> None:
    """Hold the extremes of each of a predictor's layers against its samples."""
    members = predictor.group.members
    if predictor.draws:
        lowest = np.fmin.reduce(lowest, keepdims=True)
        highest = np.fmax.reduce(highest, keepdims=True)
    for samples, low, high in zip(members, lowest, highest):
        least = samples.values.min()
        most = samples.values.max()
        name = repr(samples.name)
        if isinstance(samples.transform, Indicator) or least == most:
            continue
        if max(least - low, high - most) > 3 * (most - least) and not predictor.draws:
            notice(
                f"The map of {name} runs from {low:.4g} to {high:.4g}, far outside the samples' {least:.4g} "
                f"to {most:.4g}. Look for a trend that extrapolates, a covariate with a no-data code that is "
                "not declared, or a missing nugget.",
                topic="wild values",
            )
        if least >= 0 and low < -0.005 * (most - least):
            remedy = "'log' or 'sqrt'" if least > 0 else "'sqrt'"
            notice(
                f"No sample of {name} is negative, but the map falls to {low:.4g}. If the quantity cannot "
                f"be below zero, fit it with adaptive=True (--adaptive) or transform={remedy}.",
                topic="negative values",
            )


def check_chunk(tiled: TiledMap, tile: Tile, bands: slice) -> None:
    """A lazy map is never finished, so each kind of notice comes with the first chunk that earns it."""
    with resume_notices(tiled.notices):
        notice_events(tile.events, "cells of a chunk")
        ends = np.full((2, tiled.bands), np.nan)
        ends[:, bands] = [pick.reduce(tile.values[0], axis=(1, 2)) for pick in (np.fmin, np.fmax)]
        check_bands(tiled, *ends)
