"""The covariates and the trend's design at a window's cells: at their centres, or averaged over them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.gis import grid as grids
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Reprojection
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.mapping.grid_cells import ground_sizes
from geokrige.mapping.mesh_sizes import function_reads
from geokrige.mapping.predictor import Design
from geokrige.memo import Memo
from geokrige.samples.regressors import Regressors
from geokrige.samples.samples import Samples
from geokrige.solvers.cell_averages import rule
from geokrige.solvers.lattice import Lattice, Locator, interpolated
from geokrige.window import Window

# Points along a cell's side. An even division is used only where it has at least as many as the rule.
_RULE_SIDE = 6
_MOST_DIVISIONS = 2000

_FINER_RASTER = 1.5  # a raster counts as finer with more of its cells than this along a cell's side
_BATCH_SIDE = 384  # of the square of inner points that is read at a time
_PIXEL_ACCURACY = 1e-8  # of an interpolated reprojection, in cells


class InnerPoints(NamedTuple):
    """Some points within a window's cells, row by row."""

    cells: Array  # the cell that each is in
    shares: Array  # of that cell
    offsets: tuple[Array, Array]  # of their rows and of their columns, from the cells' centres
    design: Design


class WindowCovariates:
    """Reads some covariates in one window of a grid. `already_read` keeps what other layers read there."""

    def __init__(
        self, grid: Grid, window: Window, regressors: Regressors, frame: Frame, already_read: Memo[Array]
    ) -> None:
        self.grid = grid
        self.window = window
        self._covariates = regressors.sampled
        self._crs = frame.crs
        self._already_read = already_read
        self._locators = [self._locator(covariate) for covariate in self._covariates]
        self._at_centres = self._read(*window.indices())

    def _locator(self, covariate: Covariate) -> Locator:
        """Return the map from the grid to a raster's columns and rows, or to a function's coordinates."""
        grid = self.grid
        raster = covariate.raster
        to_source = Reprojection(grid.crs, raster.grid.crs if raster else self._crs)

        def locate(rows: Array, columns: Array) -> Array:
            x, y = to_source(*grids.coordinates(grid, rows, columns).T)
            return np.array(grids.pixels(raster.grid, x, y) if raster else (x, y)).T

        if to_source.transformer is None:
            return locate
        return interpolated(locate, self.window, _PIXEL_ACCURACY)

    def _read(self, rows: Array, columns: Array) -> Array:
        """Return the (points, covariates) values at every pair of some rows and columns."""

        def read(covariate: Covariate, locate: Locator) -> Array:
            x, y = np.ascontiguousarray(locate(rows, columns).T)
            return covariate.at_pixels(x, y) if covariate.raster else covariate.at(x, y, self._crs)

        values = np.empty((len(self._covariates), len(rows) * len(columns)))
        where = (rows.tobytes(), columns.tobytes())
        for index, (covariate, locate) in enumerate(zip(self._covariates, self._locators)):
            values[index] = self._already_read.get((covariate.key, where), partial(read, covariate, locate))
        return values.T

    def design(self, samples: Samples, lattice: Lattice, with_points: bool) -> Design:
        """Return the design at the cells' centres, or averaged over the cells if the lattice is."""
        near = lattice.near(self.window)
        polynomial = bool(samples.trend.powers)
        # Where the map is not smooth, as at a projection's rim, some cells may have no place.
        may_lack_places = not near.smooth
        points = None
        if polynomial or with_points or may_lack_places:
            points = near.locate(*self.window.indices())
        design = Design.of(samples, points, self._at_centres)
        if may_lack_places:
            design = _only_placed(design)
        if lattice.averaged and (self._covariates or polynomial or may_lack_places):
            return self._averaged(samples, near, design)
        return design

    def design_at_offset(self, samples: Samples, lattice: Lattice, down: float, across: float) -> Design:
        """Return the design at one offset from each cell's centre. `lattice` is that of those points."""
        rows, columns = self.window.indices()
        points = lattice.near(self.window).locate(rows, columns)
        return _only_placed(Design.of(samples, points, self._read(rows + down, columns + across)))

    @cached_property
    def divisions(self) -> int:
        """The points along a cell's side that resolve its covariates, or 0 if none is finer than the cell."""
        needed = 0
        for covariate, locate in zip(self._covariates, self._locators):
            if covariate.raster:
                needed = max(needed, _raster_divisions(locate, self.window))
            else:
                needed = max(needed, int(function_reads(math.prod(self.grid.shape)) ** 0.5))
        return min(needed, _MOST_DIVISIONS) if needed >= _RULE_SIDE else 0

    def inner_points(self, samples: Samples, lattice: Lattice) -> Iterator[InnerPoints]:
        """Yield points all over the cells, some at a time. `lattice` is the one near the window."""
        window = self.window
        offsets, weights = self._inner_rule(lattice)
        side = len(offsets)
        for batch in Window(0, 0, window.height * side, window.width * side).cut(_BATCH_SIDE):
            fine_rows, fine_columns = batch.indices()
            cell_rows, down = np.divmod(fine_rows.astype(int), side)
            cell_columns, across = np.divmod(fine_columns.astype(int), side)
            rows = window.row + cell_rows + offsets[down]
            columns = window.column + cell_columns + offsets[across]
            points = lattice.locate(rows, columns) if samples.trend.powers or not lattice.smooth else None
            design = Design.of(samples, points, self._read(rows, columns))
            cells = np.add.outer(cell_rows * window.width, cell_columns).ravel()
            sizes = ground_sizes(self.grid, rows[:, None], columns)
            shares = (np.outer(weights[down], weights[across]) * sizes).ravel()
            yield InnerPoints(cells, shares, (offsets[down], offsets[across]), design)

    def _inner_rule(self, lattice: Lattice) -> tuple[Array, Array]:
        """Return the inner points' offsets along a cell's side, and their weights."""
        count = self.divisions
        if count:
            return (np.arange(count) + 0.5) / count - 0.5, np.full(count, 1 / count)
        return rule(_RULE_SIDE if self._covariates else min(lattice.side, _RULE_SIDE))

    def _averaged(self, samples: Samples, lattice: Lattice, centres: Design) -> Design:
        """Return the design of the `centres`, with its terms averaged over the usable part of each cell."""
        count = self.window.size
        sums = np.zeros((2 + centres.trend.shape[1], count))  # of the shares, the known mean and each term
        usable = centres.usable.copy()
        for cells, shares, _, inner in self.inner_points(samples, lattice):
            if inner.points is not None and not lattice.smooth:
                usable[cells[~np.isfinite(inner.points).all(axis=1)]] = False
            for total, values in zip(sums, (1, inner.known, *inner.trend.T)):
                total += np.bincount(cells, np.where(inner.usable, shares * values, 0), count)
        covered = sums[0]
        means = sums[1:] / np.maximum(covered, 1e-300)
        return replace(centres, known=means[0], trend=means[1:].T.copy(), usable=usable & (covered > 0))


def _only_placed(design: Design) -> Design:
    """Return a design in which the targets without a finite point are unusable."""
    assert design.points is not None
    return replace(design, usable=design.usable & np.isfinite(design.points).all(axis=1))


def _raster_divisions(locate: Locator, window: Window) -> int:
    """Return the points along a cell's side that resolve one raster, judged by 3 × 3 cells of a window."""
    rows, columns = window.indices()
    corners = locate(_probe_edges(rows), _probe_edges(columns)).reshape(3, 2, 3, 2, 2)
    top_left = corners[:, 0, :, 0]
    sides = np.array([corners[:, 1, :, 0] - top_left, corners[:, 0, :, 1] - top_left])  # down and across
    lengths = np.nan_to_num(np.linalg.norm(sides, axis=3), posinf=0)
    span = np.median(lengths, axis=(1, 2)).max()  # in the raster's cells
    if span <= _FINER_RASTER:
        return 0
    whole = round(span)
    if np.allclose(np.sort(np.abs(sides)), (0, whole), rtol=0, atol=1e-6):
        # The grids are aligned. At a multiple of the raster's own spacing, its cells all weigh the same.
        return whole * math.ceil(_RULE_SIDE / whole)
    # Two points for each of the raster's cells, or up to four where those are few.
    return max(math.ceil(2 * span), min(math.ceil(4 * span), 16))


def _probe_edges(indices: Array) -> Array:
    """Return both edges of the first, the middle and the last of some rows or columns."""
    return np.add.outer(indices[[0, len(indices) // 2, -1]], (-0.5, 0.5)).ravel()
