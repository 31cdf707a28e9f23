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
_DIVISIONS_WITHOUT_CELLS = 16  # for a function or for polygons
_LEAST_COVERED = 0.5  # of a cell, by the covariate


def cell_means(covariate: Covariate, grid: Grid, x: Array, y: Array, crs: CRS | None) -> Array:
    """Return a covariate's mean over the cell that holds each point, or NaN where it covers under half."""

    def means(values: Array) -> Array:
        known = np.isfinite(values).sum(axis=1)
        covered = known >= _LEAST_COVERED * values.shape[1]
        return np.nansum(values, axis=1) / np.where(covered, known, np.nan)

    return _reduce_within_cells(covariate, grid, x, y, crs, means)


def class_shares(covariate: Covariate, grid: Grid, x: Array, y: Array, crs: CRS | None) -> list[Covariate]:
    """Return a covariate for each class but the first: its share of a cell. Classes have no average."""
    if covariate.steps or not covariate.placed:
        raise InputError(
            f"For downscaling, the classes of {covariate.name!r} must be one raster or polygon layer, "
            "without dates."
        )

    def distinct(values: Array) -> Array:
        return np.unique(values[np.isfinite(values)])

    classes = distinct(_reduce_within_cells(covariate, grid, x, y, crs, distinct)).tolist()
    if not 1 < len(classes) <= MOST_CLASSES:
        raise InputError(
            f"Covariate {covariate.name!r} has {len(classes):,} classes under the coarse cells, and needs "
            f"2 to {MOST_CLASSES}. Check its extent, or leave out categorical."
        )
    shares = []
    for number in classes[1:]:
        label = covariate.labels[int(number)] if covariate.labels else f"{number:.15g}"
        name = f"{covariate.name}_{label}"
        shares.append(
            replace(covariate, name=name, categorical=False, smooth=False, indicates=(number, *classes))
        )
    return shares


def _reduce_within_cells(
    covariate: Covariate, grid: Grid, x: Array, y: Array, crs: CRS | None, reduce: Callable[[Array], Array]
) -> Array:
    """Reduce the (cells, places) values in the cells that hold some points of the working CRS."""
    columns, rows = np.floor(grids.pixels(grid, *Reprojection(crs, grid.crs)(x, y)))
    count = _divisions(covariate, grid, columns, rows)
    to_working = Reprojection(grid.crs, crs)
    down, across = (np.mgrid[:count, :count].reshape(2, -1) + 0.5) / count - 0.5

    def reduce_run(run: slice) -> Array:
        fine_rows = np.add.outer(rows[run], down).ravel()
        fine_columns = np.add.outer(columns[run], across).ravel()
        places = to_working(*grids.centres(grid, fine_rows, fine_columns))
        return reduce(covariate.at(*places, crs).reshape(-1, count**2))

    with bounded_gdal():
        return np.concatenate(each(reduce_run, slices(len(x), 2**18 // count**2)))


def _divisions(covariate: Covariate, grid: Grid, columns: Array, rows: Array) -> int:
    """Return the places to a coarse cell's side: twice the covariate's cells, or as many if those tile it."""
    if covariate.raster is None:
        return _DIVISIONS_WITHOUT_CELLS
    fine = covariate.raster.grid
    middle = len(rows) // 2
    corner_rows = rows[middle] + np.array([-0.5, 0.5, -0.5])
    corner_columns = columns[middle] + np.array([-0.5, -0.5, 0.5])
    corners = grids.centres(grid, corner_rows, corner_columns)
    pixels = np.array(grids.pixels(fine, *Reprojection(grid.crs, fine.crs)(*corners)))
    sides = np.nan_to_num(np.hypot(*(pixels[:, 1:] - pixels[:, :1])), posinf=0)
    aligned = np.allclose(pixels, pixels.round(), rtol=0, atol=1e-6) and np.ptp(sides) < 1e-6
    count = round(sides[0]) if aligned else max(np.ceil(2 * sides.max()), 4)
    return int(np.clip(count, 1, _MOST_DIVISIONS))
