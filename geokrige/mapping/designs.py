"""The trend's design at a window's cells: at their centres, or averaged over them."""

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
from geokrige.mapping.area_meshes import function_reads
from geokrige.mapping.grid_cells import ground_sizes
from geokrige.mapping.predictor import Design
from geokrige.memo import Memo
from geokrige.samples.regressors import Regressors
from geokrige.samples.samples import Samples
from geokrige.solvers.cell_averages import rule
from geokrige.solvers.lattice import Lattice, Locator, interpolated
from geokrige.window import Window

_MOST_DIVISIONS = 2000  # along a cell's side


class InnerPlaces(NamedTuple):
    """Some places within a window's cells, row by row."""

    cells: Array  # which each is in
    shares: Array  # of that cell
    offsets: tuple[Array, Array]  # of their rows and of their columns, from the cells' centres
    design: Design


class Cells:
    """A window's covariates."""

    def __init__(
        self, grid: Grid, window: Window, regressors: Regressors, frame: Frame, shared: Memo[Array]
    ) -> None:
        """`shared` keeps what other layers have read in this window."""
        self.grid = grid
        self.window = window
        self._covariates = regressors.sampled
        self._crs = frame.crs
        self._shared = shared
        self._locators = [self._locator(covariate, frame) for covariate in self._covariates]
        self._centres = self._read(*window.indices())

    def _locator(self, covariate: Covariate, frame: Frame) -> Locator:
        """To a raster's columns and rows, or to the coordinates that a function takes."""
        grid = self.grid
        raster = covariate.raster
        move = Reprojection(grid.crs, raster.grid.crs if raster else frame.crs)

        def locate(rows: Array, columns: Array) -> Array:
            x, y = move(*grids.coordinates(grid, rows, columns).T)
            return np.array(grids.pixels(raster.grid, x, y) if raster else (x, y)).T

        return locate if move.transformer is None else interpolated(locate, self.window, 1e-8)

    def _read(self, rows: Array, columns: Array) -> Array:
        def read(covariate: Covariate, locate: Locator) -> Array:
            first, second = np.ascontiguousarray(locate(rows, columns).T)
            return (
                covariate.at_pixels(first, second)
                if covariate.raster
                else covariate.at(first, second, self._crs)
            )

        values = np.empty((len(self._covariates), len(rows) * len(columns)))
        places = (rows.tobytes(), columns.tobytes())
        for own, covariate, locate in zip(values, self._covariates, self._locators):
            own[:] = self._shared.get((covariate.key, places), partial(read, covariate, locate))
        return values.T

    def design(self, samples: Samples, lattice: Lattice, with_points: bool) -> Design:
        """At the cells' centres, or averaged over the cells if the lattice is."""
        near = lattice.near(self.window)
        polynomial = bool(samples.trend.powers)
        # Where the map is not smooth, as at a projection's rim, some cells may have no place.
        points = near.locate(*self.window.indices()) if polynomial or with_points or not near.smooth else None
        design = Design.of(samples, points, self._centres)
        if points is not None and not near.smooth:
            design = replace(design, usable=design.usable & np.isfinite(points).all(axis=1))
        if lattice.averaged and (self._covariates or polynomial or not near.smooth):
            return self._averaged(samples, near, design)
        return design

    def part(self, samples: Samples, lattice: Lattice, down: float, across: float) -> Design:
        """At one point of each cell. `lattice` is of those points."""
        rows, columns = self.window.indices()
        points = lattice.near(self.window).locate(*self.window.indices())
        design = Design.of(samples, points, self._read(rows + down, columns + across))
        return replace(design, usable=design.usable & np.isfinite(points).all(axis=1))

    @cached_property
    def divisions(self) -> int:
        """Along a cell's side, to read its covariates at their own resolution. 0 if none is finer than it."""
        rows, columns = (
            np.add.outer(axis[[0, len(axis) // 2, -1]], (-0.5, 0.5)).ravel() for axis in self.window.indices()
        )
        needs = [0]
        for covariate, locate in zip(self._covariates, self._locators):
            if not covariate.raster:
                needs.append(int(function_reads(math.prod(self.grid.shape)) ** 0.5))
                continue
            corners = locate(rows, columns).reshape(3, 2, 3, 2, 2)
            sides = np.array(
                [corners[:, 1, :, 0] - corners[:, 0, :, 0], corners[:, 0, :, 1] - corners[:, 0, :, 0]]
            )
            spans = np.sort(np.nan_to_num(np.linalg.norm(sides, axis=3), posinf=0).reshape(2, -1))[:, 4]
            # At the raster's own spacing, every one of its cells gets the same weight.
            whole = round(spans.max())
            aligned = np.allclose(np.sort(np.abs(sides)), (0, whole), rtol=0, atol=1e-6)
            needs.append(
                0
                if spans.max() <= 1.5
                else whole * -(-6 // whole)
                if aligned
                else max(math.ceil(2 * spans.max()), min(math.ceil(4 * spans.max()), 16))
            )
        return min(max(needs), _MOST_DIVISIONS) if max(needs) >= 6 else 0

    def within(self, samples: Samples, lattice: Lattice) -> Iterator[InnerPlaces]:
        """Places all over the cells, some at a time. `lattice` is near the window."""
        count = self.divisions
        window = self.window
        offsets, weights = (
            ((np.arange(count) + 0.5) / count - 0.5, np.full(count, 1 / count))
            if count
            else rule(6 if self._covariates else min(lattice.side, 6))
        )
        for part in Window(0, 0, window.height * len(offsets), window.width * len(offsets)).cut(384):
            (row, down), (column, across) = (
                np.divmod(axis.astype(int), len(offsets)) for axis in part.indices()
            )
            rows = window.row + row + offsets[down]
            columns = window.column + column + offsets[across]
            points = lattice.locate(rows, columns) if samples.trend.powers or not lattice.smooth else None
            design = Design.of(samples, points, self._read(rows, columns))
            sizes = ground_sizes(self.grid, rows[:, None], columns)
            cells = np.add.outer(row * window.width, column).ravel()
            shares = (np.outer(weights[down], weights[across]) * sizes).ravel()
            yield InnerPlaces(cells, shares, (offsets[down], offsets[across]), design)

    def _averaged(self, samples: Samples, lattice: Lattice, centres: Design) -> Design:
        sums = np.zeros((2 + centres.trend.shape[1], self.window.size))
        placed = centres.usable.copy()
        for cells, shares, _, part in self.within(samples, lattice):
            if part.points is not None and not lattice.smooth:
                placed[cells[~np.isfinite(part.points).all(axis=1)]] = False
            for total, values in zip(sums, (1, part.known, *part.trend.T)):
                total += np.bincount(cells, np.where(part.usable, shares * values, 0), len(total))
        means = sums[1:] / np.maximum(sums[0], 1e-300)
        return replace(centres, trend=means[1:].T.copy(), known=means[0], usable=placed & (sums[0] > 0))
