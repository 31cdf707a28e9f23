"""A grid's cells as kriging sees them: their places in the working frame, and the samples on them."""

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

_SMALL_CELL = 0.05  # as a share of the variogram's range
_MOST_QUADRATURE_SIDE = 16
_NEAR_CENTRE = 0.01  # in cells; only samples as near as this are measured against a centre


def locator(grid: Grid, frame: Frame, z: float) -> Locator:
    """Return the function from a grid's rows and columns to the working points of every pair of them."""
    to_frame = Reprojection(grid.crs, frame.crs)

    def locate(rows: Array, columns: Array) -> Array:
        if to_frame.transformer is None and not frame.chords and frame.compass is None:
            points = grids.coordinates(grid, rows, columns, 3)
            points[:, 2] = z
            return points
        return frame.points(*to_frame(*grids.coordinates(grid, rows, columns).T), z)

    return locate


def lattice_of(grid: Grid, frame: Frame, z: float, side: int) -> Lattice:
    """Return a grid as the solvers take it, with so many quadrature points along each cell's side."""
    affine = Reprojection(grid.crs, frame.crs).transformer is None and not frame.chords
    return Lattice(Window(0, 0, *grid.shape), locator(grid, frame, z), affine, side)


def cell_centres(grid: Grid, frame: Frame, rows: Array, columns: Array, z: float) -> Array:
    """Return the working point of each row with its column. Fractions move it from the cell's centre."""
    return frame.points(*Reprojection(grid.crs, frame.crs)(*grids.centres(grid, rows, columns)), z)


def sample_pixels(grid: Grid, frame: Frame, coordinates: Array) -> tuple[Array, Array]:
    """Return the columns and the rows, from the grid's corner, of some coordinates in the working CRS."""
    return grids.pixels(grid, *Reprojection(frame.crs, grid.crs)(*coordinates[:, :2].T))


def cell_width(grid: Grid, frame: Frame) -> float:
    """Return the longer side of the middle cell, in working units."""
    height, width = grid.shape
    rows = np.array([height / 2 - 1, height / 2])
    columns = np.array([width / 2 - 1, width / 2])
    first, right, below, _ = locator(grid, frame, 0.0)(rows, columns)
    return float(np.nan_to_num(np.linalg.norm([right - first, below - first], axis=1)).max())


def ground_sizes(grid: Grid, rows: Array, columns: Array) -> Array | float:
    """Return the area of a small part of a cell at some places, up to a factor.

    That is the cosine of the latitude on a grid of degrees, and 1 on any other.
    """
    turn = systems.full_turn(grid.crs)
    if not turn:
        return 1.0
    _, latitudes = grids.centres(grid, *np.broadcast_arrays(rows, columns))
    return np.cos(2 * np.pi / turn * latitudes).clip(1e-12)


def quadrature_side(ranges: float, plain: bool) -> int:
    """Return the quadrature points along the side of a cell that is so many of the variogram's ranges wide.

    They serve samples some cells away. A `plain` cell is a parallelogram, in a robust system.
    """
    if plain and ranges < _SMALL_CELL:
        return 2
    fewest = 4 if plain else 6
    return min(fewest + int(6 * ranges), _MOST_QUADRATURE_SIDE)


class CellsOnSamples(NamedTuple):
    """The cells whose centres are on samples, and those samples."""

    rows: Array
    columns: Array
    samples: Array

    @classmethod
    def find(cls, grid: Grid, group: LayerGroup, z: float) -> CellsOnSamples:
        """Return those of a whole grid, on the plane at `z`."""
        frame = group.samples.frame
        places = group.places
        on_plane = np.flatnonzero(np.abs(places.coordinates[:, 2] - z) <= group.tolerance)
        columns, rows = sample_pixels(grid, frame, places.coordinates[on_plane])
        near = _near_centre(rows) & _near_centre(columns)
        rows = np.floor(rows[near])
        columns = np.floor(columns[near])
        candidates = on_plane[near]
        centres = cell_centres(grid, frame, rows, columns, z)
        on = np.linalg.norm(centres - places.points[candidates], axis=1) <= group.tolerance
        return cls(rows[on].astype(int), columns[on].astype(int), places.rows[candidates[on]])

    def within(self, window: Window) -> tuple[Array, Array]:
        """Return those of a window's cells, counted row by row, and their samples."""
        inside = window.holds(self.rows, self.columns)
        return window.positions(self.rows[inside], self.columns[inside]), self.samples[inside]


def _near_centre(pixels: Array) -> Array:
    """Return which rows or columns, counted from the grid's corner, are near the middle of a cell."""
    return np.abs(np.nan_to_num(pixels) % 1 - 0.5) < _NEAR_CENTRE
