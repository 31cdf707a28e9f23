"""A grid's cells as kriging sees them: their places in the working frame, and the samples in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.model.layer_groups import LayerGroup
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


def ground_sizes(grid: Grid, rows: Array, columns: Array) -> Array | float:
    """The area of a small piece of a cell at some places, up to a factor. It varies on a grid of degrees."""
    if not (turn := systems.full_turn(grid.crs)):
        return 1.0
    return np.cos(2 * np.pi / turn * grids.centres(grid, *np.broadcast_arrays(rows, columns))[1]).clip(1e-12)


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
        frame = group.samples.frame
        spots = group.places
        tolerance = group.tolerance
        level = np.flatnonzero(np.abs(spots.coordinates[:, 2] - z) <= tolerance)
        columns, rows = grids.pixels(
            grid, *Reprojection(frame.crs, grid.crs)(*spots.coordinates[level, :2].T)
        )
        close = (np.abs(np.nan_to_num(rows) % 1 - 0.5) < 0.01) & (
            np.abs(np.nan_to_num(columns) % 1 - 0.5) < 0.01
        )
        rows = np.floor(rows[close])
        columns = np.floor(columns[close])
        near = level[close]
        centres = frame.points(*Reprojection(grid.crs, frame.crs)(*grids.centres(grid, rows, columns)), z)
        on = np.linalg.norm(centres - spots.points[near], axis=1) <= tolerance
        return cls(rows[on].astype(int), columns[on].astype(int), spots.rows[near[on]])

    def within(self, window: Window) -> tuple[Array, Array]:
        """Those of a window's cells, counted row by row, and their samples."""
        here = window.holds(self.rows, self.columns)
        return window.positions(self.rows[here], self.columns[here]), self.samples[here]
