"""A grid's cells as kriging sees them: their places in the working frame, and the samples in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.groups import LayerGroup
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.solvers.lattice import Lattice, Locator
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


def quadrature_side(ranges: float, plain: bool) -> int:
    """Quadrature points along the side of a cell that is so many of the variogram's ranges wide.

    They serve samples some cells away. A `plain` cell is a parallelogram, in a sturdy system.
    """
    return 2 if plain and ranges < 0.05 else min((4 if plain else 6) + int(6 * ranges), 16)


class Hits(NamedTuple):
    """The cells whose centres are on samples, and those samples."""

    rows: Array
    columns: Array
    samples: Array

    @classmethod
    def find(cls, grid: Grid, group: LayerGroup, z: float) -> Hits:
        frame, spots, tolerance = group.samples.frame, group.spots, group.samples.tolerance
        level = np.flatnonzero(np.abs(spots.xyz[:, 2] - z) <= tolerance)
        columns, rows = grids.pixels(grid, *Reprojection(frame.crs, grid.crs)(*spots.xyz[level, :2].T))
        close = (np.abs(np.nan_to_num(rows) % 1 - 0.5) < 0.01) & (
            np.abs(np.nan_to_num(columns) % 1 - 0.5) < 0.01
        )
        rows, columns, near = np.floor(rows[close]), np.floor(columns[close]), level[close]
        centres = frame.points(*Reprojection(grid.crs, frame.crs)(*grids.centres(grid, rows, columns)), z)
        on = np.linalg.norm(centres - spots.points[near], axis=1) <= tolerance
        return cls(rows[on].astype(int), columns[on].astype(int), spots.rows[near[on]])

    def within(self, window: Window) -> tuple[Array, Array]:
        """Those of a window's cells, counted row by row, and their samples."""
        here = window.holds(self.rows, self.columns)
        return window.positions(self.rows[here], self.columns[here]), self.samples[here]


def crowded_cells(grid: Grid, group: LayerGroup, most: float) -> Array:
    """The row, column and number of samples of each cell that holds more than `most`."""
    columns, rows = grids.pixels(
        grid, *Reprojection(group.samples.frame.crs, grid.crs)(*group.footprint.xyz[:, :2].T)
    )
    inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
    keys, counts = np.unique(
        rows[inside].astype(int) * grid.shape[1] + columns[inside].astype(int), return_counts=True
    )
    return np.column_stack([*np.divmod(keys, grid.shape[1]), counts])[counts > most]
