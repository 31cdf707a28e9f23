"""A grid's cells as kriging sees them: their places in the working frame, and the covariates there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.samples import Samples
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.covariates import Covariate
from geokrige.mapping.predictor import Design
from geokrige.notices import notice
from geokrige.solvers.lattice import Lattice, Locator, interpolated
from geokrige.window import Window


def locator(grid: Grid, frame: Frame, z: float) -> Locator:
    move = Reprojection(grid.crs, frame.crs)

    def locate(rows: Array, columns: Array) -> Array:
        if move.transformer is None and not frame.chords and frame.compass is None:
            points = grids.coordinates(grid, rows, columns, 3)
            points[:, 2] = z
            return points
        return frame.points(*move(*grids.coordinates(grid, rows, columns).T), z)

    return locate


def lattice_of(grid: Grid, frame: Frame, z: float, side: int) -> Lattice:
    affine = Reprojection(grid.crs, frame.crs).transformer is None and not frame.chords
    return Lattice(Window(0, 0, *grid.shape), locator(grid, frame, z), affine, side)


def cell_width(grid: Grid, frame: Frame) -> float:
    """The longer side of the middle cell, in working units."""
    middle = (np.array([size / 2, size / 2 + 1]) - 1 for size in grid.shape)
    corners = locator(grid, frame, 0.0)(*middle)
    return float(np.nan_to_num(np.linalg.norm(corners[1:3] - corners[0], axis=1)).max())


def quadrature_side(ranges: float) -> int:
    """Quadrature points along the side of a cell that is so many of the variogram's ranges wide."""
    if ranges > 4:
        notice(
            f"A cell is {ranges:.0f} times the variogram's range, so its block variance is overstated. "
            "Use smaller cells."
        )
    return min(6 + int(6 * ranges), 16)


class Hits(NamedTuple):
    """The cells whose centres are on samples, and those samples."""

    rows: Array
    columns: Array
    samples: Array

    @classmethod
    def find(cls, grid: Grid, samples: Samples, z: float) -> Hits:
        frame = samples.frame
        columns, rows = grids.pixels(grid, *Reprojection(frame.crs, grid.crs)(*samples.xyz[:, :2].T))
        close = np.flatnonzero(
            (np.abs(np.nan_to_num(rows) % 1 - 0.5) < 0.01) & (np.abs(np.nan_to_num(columns) % 1 - 0.5) < 0.01)
        )
        rows, columns = np.floor(rows[close]), np.floor(columns[close])
        centres = frame.points(*Reprojection(grid.crs, frame.crs)(*grids.centres(grid, rows, columns)), z)
        on = np.linalg.norm(centres - samples.points[close], axis=1) <= samples.tolerance
        return cls(rows[on].astype(int), columns[on].astype(int), close[on])

    def within(self, window: Window) -> tuple[Array, Array]:
        """Those of a window's cells, counted row by row, and their samples."""
        rows, columns = self.rows - window.row, self.columns - window.column
        here = (rows >= 0) & (rows < window.height) & (columns >= 0) & (columns < window.width)
        return rows[here] * window.width + columns[here], self.samples[here]


class Cells:
    """A window's covariates, read once for all layers and levels."""

    def __init__(self, grid: Grid, window: Window, samples: Samples) -> None:
        self.grid, self.window = grid, window
        self._samplers = [self._sampler(c, samples.frame) for c in samples.trend_options.sampled]
        self._centres, self._parts = self._read(0, 0), list[Array]()

    def _sampler(self, covariate: Covariate, frame: Frame) -> Callable[[Array, Array], Array]:
        """The function from rows and columns to a covariate's values."""
        grid, raster = self.grid, covariate.raster
        move = Reprojection(grid.crs, raster.grid.crs if raster else frame.crs)

        def locate(rows: Array, columns: Array) -> Array:
            x, y = move(*grids.coordinates(grid, rows, columns).T)
            return np.array(grids.pixels(raster.grid, x, y) if raster else (x, y)).T

        quick = locate if move.transformer is None else interpolated(locate, self.window, 1e-8)

        def values(rows: Array, columns: Array) -> Array:
            first, second = np.ascontiguousarray(quick(rows, columns).T)
            return covariate.at_pixels(first, second) if raster else covariate.at(first, second, None)

        return values

    def _read(self, down: float, across: float) -> Array:
        rows, columns = self.window.indices()
        values = [sampler(rows + down, columns + across) for sampler in self._samplers]
        return np.array(values).reshape(-1, self.window.size).T

    def design(self, samples: Samples, lattice: Lattice, with_points: bool) -> Design:
        """At the cells' centres, or averaged over the cells if the lattice is."""
        near, polynomial = lattice.near(self.window), bool(samples.trend.powers)
        # Where the map is not smooth, as at a projection's rim, some cells may have no place.
        points = near.locate(*self.window.indices()) if polynomial or with_points or not near.smooth else None
        design = Design.of(samples, points, self._centres)
        if points is not None and not near.smooth:
            design = replace(design, usable=design.usable & np.isfinite(points).all(axis=1))
        return self._averaged(samples, near, design) if lattice.averaged else design

    def part(self, samples: Samples, lattice: Lattice, down: float, across: float) -> Design:
        """At one point of each cell. `lattice` is of those points."""
        points = lattice.near(self.window).locate(*self.window.indices())
        design = Design.of(samples, points, self._read(down, across))
        return replace(design, usable=design.usable & np.isfinite(points).all(axis=1))

    def _averaged(self, samples: Samples, lattice: Lattice, centres: Design) -> Design:
        self._parts = self._parts or [self._read(*offset) for offset in lattice.offsets]
        (rows, columns), size = self.window.indices(), self.window.size
        total, trend, known = np.zeros(size), np.zeros(centres.trend.shape), np.zeros(size)
        placed = centres.usable.copy()
        for share, (down, across), covariates in zip(lattice.shares, lattice.offsets, self._parts):
            points = (
                lattice.locate(rows + down, columns + across)
                if samples.trend.powers or not lattice.smooth
                else None
            )
            if points is not None:
                placed &= np.isfinite(points).all(axis=1)
            part = Design.of(samples, points, covariates)
            total += share * part.usable
            trend += share * np.where(part.usable[:, None], part.trend, 0)
            known += share * np.where(part.usable, part.known, 0)
        usable, total = placed & (total > 0), np.maximum(total, 1e-300)
        return replace(centres, trend=trend / total[:, None], known=known / total, usable=usable)
