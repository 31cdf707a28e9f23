"""A covariate over the coarse cells of a raster that is downscaled."""

from __future__ import annotations

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.gis import grid as grids
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Reprojection
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.grid import Grid
from geokrige.inference.trend import MOST_CLASSES
from geokrige.threads import each, slices

_MOST_DIVISIONS = 256  # along a cell's side
_LEAST_COVERED = 0.5  # of a cell, by the covariate


def _divisions(covariate: Covariate, grid: Grid, columns: Array, rows: Array) -> int:
    """Twice the covariate's cells to a side, or just as many where those tile it."""
    if covariate.raster is None:
        return 16
    own, middle = covariate.raster.grid, len(rows) // 2
    corners = grids.centres(
        grid, rows[middle] + np.array([-0.5, 0.5, -0.5]), columns[middle] + np.array([-0.5, -0.5, 0.5])
    )
    pixels = np.array(grids.pixels(own, *Reprojection(grid.crs, own.crs)(*corners)))
    spans = np.nan_to_num(np.hypot(*(pixels[:, 1:] - pixels[:, :1])), posinf=0)
    aligned = np.allclose(pixels, pixels.round(), rtol=0, atol=1e-6) and np.ptp(spans) < 1e-6
    return int(np.clip(round(spans[0]) if aligned else max(np.ceil(2 * spans.max()), 4), 1, _MOST_DIVISIONS))


def cell_means(covariate: Covariate, grid: Grid, x: Array, y: Array, crs: CRS | None) -> Array:
    """Over the cells that hold some points of the working CRS. Classes give their commonest one.

    NaN where the covariate covers less than half of a cell.
    """
    columns, rows = np.floor(grids.pixels(grid, *Reprojection(crs, grid.crs)(x, y)))
    count, move = _divisions(covariate, grid, columns, rows), Reprojection(grid.crs, crs)
    down, across = (np.mgrid[:count, :count].reshape(2, -1) + 0.5) / count - 0.5

    def means(run: slice) -> Array:
        places = grids.centres(
            grid, np.add.outer(rows[run], down).ravel(), np.add.outer(columns[run], across).ravel()
        )
        values = covariate.at(*move(*places), crs).reshape(-1, count**2)
        known = np.isfinite(values).sum(axis=1)
        if covariate.categorical:
            classes = np.unique(np.nan_to_num(values))[: MOST_CLASSES + 2]
            found = classes[np.argmax([(values == own).sum(axis=1) for own in classes], axis=0)]
        else:
            found = np.nansum(values, axis=1) / np.maximum(known, 1)
        return np.where(known >= _LEAST_COVERED * count**2, found, np.nan)

    with bounded_gdal():
        return np.concatenate(each(means, slices(len(x), 2**18 // count**2)))
