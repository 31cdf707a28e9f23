"""A covariate over the coarse cells of a raster that is downscaled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import grid as grids
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Reprojection
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.grid import Grid
from geokrige.inference.trend.terms import MOST_CLASSES
from geokrige.threads import each, slices

_MOST_DIVISIONS = 256  # along a cell's side
_LEAST_COVERED = 0.5  # of a cell, by the covariate


def _divisions(covariate: Covariate, grid: Grid, columns: Array, rows: Array) -> int:
    """Twice the covariate's cells to a side, or just as many where those tile it."""
    if covariate.raster is None:
        return 16
    own = covariate.raster.grid
    middle = len(rows) // 2
    corners = grids.centres(
        grid, rows[middle] + np.array([-0.5, 0.5, -0.5]), columns[middle] + np.array([-0.5, -0.5, 0.5])
    )
    pixels = np.array(grids.pixels(own, *Reprojection(grid.crs, own.crs)(*corners)))
    spans = np.nan_to_num(np.hypot(*(pixels[:, 1:] - pixels[:, :1])), posinf=0)
    aligned = np.allclose(pixels, pixels.round(), rtol=0, atol=1e-6) and np.ptp(spans) < 1e-6
    return int(np.clip(round(spans[0]) if aligned else max(np.ceil(2 * spans.max()), 4), 1, _MOST_DIVISIONS))


def _within(
    covariate: Covariate, grid: Grid, x: Array, y: Array, crs: CRS | None, reduce: Callable[[Array], Array]
) -> Array:
    """Reduce the (cells, places) values in the cells that hold some points of the working CRS."""
    columns, rows = np.floor(grids.pixels(grid, *Reprojection(crs, grid.crs)(x, y)))
    count = _divisions(covariate, grid, columns, rows)
    move = Reprojection(grid.crs, crs)
    down, across = (np.mgrid[:count, :count].reshape(2, -1) + 0.5) / count - 0.5

    def part(run: slice) -> Array:
        places = grids.centres(
            grid, np.add.outer(rows[run], down).ravel(), np.add.outer(columns[run], across).ravel()
        )
        return reduce(covariate.at(*move(*places), crs).reshape(-1, count**2))

    with bounded_gdal():
        return np.concatenate(each(part, slices(len(x), 2**18 // count**2)))


def cell_means(covariate: Covariate, grid: Grid, x: Array, y: Array, crs: CRS | None) -> Array:
    """NaN where the covariate covers less than half of a cell."""

    def means(values: Array) -> Array:
        known = np.isfinite(values).sum(axis=1)
        return np.nansum(values, axis=1) / np.where(known >= _LEAST_COVERED * values.shape[1], known, np.nan)

    return _within(covariate, grid, x, y, crs, means)


def as_shares(covariate: Covariate, grid: Grid, x: Array, y: Array, crs: CRS | None) -> list[Covariate]:
    """Classes have no average, so each but the first becomes a covariate: its share of a cell."""
    if not covariate.categorical:
        return [covariate]
    if covariate.steps or not covariate.placed:
        raise InputError(
            f"For downscaling, the classes of {covariate.name!r} must be one raster or polygon layer, "
            "without dates."
        )
    classes = np.unique(
        _within(covariate, grid, x, y, crs, lambda values: np.unique(values[np.isfinite(values)]))
    ).tolist()
    if not 1 < len(classes) <= MOST_CLASSES:
        raise InputError(
            f"Covariate {covariate.name!r} has {len(classes):,} classes under the coarse cells, and needs "
            f"2 to {MOST_CLASSES}. "
            "Check its extent, or leave out categorical."
        )
    names = [covariate.labels[int(k)] if covariate.labels else f"{k:.15g}" for k in classes]
    return [
        replace(
            covariate,
            name=f"{covariate.name}_{name}",
            categorical=False,
            smooth=False,
            indicates=(own, *classes),
        )
        for own, name in zip(classes[1:], names[1:])
    ]
