"""A rectangle of a grid's cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array


class Window(NamedTuple):
    """The first row and column of a rectangle of cells, and its size in cells."""

    row: int
    column: int
    height: int
    width: int

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.height * self.width

    def indices(self) -> tuple[Array, Array]:
        """Return the numbers of the window's rows and of its columns, as floats."""
        rows = self.row + np.arange(self.height, dtype=float)
        columns = self.column + np.arange(self.width, dtype=float)
        return rows, columns

    def within(self, outer: Window) -> tuple[slice, slice]:
        """Return this window as slices of an array that holds `outer`."""
        row = self.row - outer.row
        column = self.column - outer.column
        return slice(row, row + self.height), slice(column, column + self.width)

    def positions(self, rows: Array | int, columns: Array | int) -> Array:
        """Return the positions of some of the grid's cells among this window's, counted row by row."""
        return np.asarray((rows - self.row) * self.width + columns - self.column)

    def holds(self, rows: Array, columns: Array) -> Array:
        """Tell for each of some of the grid's cells whether it lies in this window."""
        rows = rows - self.row
        columns = columns - self.column
        return (rows >= 0) & (rows < self.height) & (columns >= 0) & (columns < self.width)

    def overlap(self, other: Window) -> Window:
        """Return the cells that both windows have. There may be none."""
        row = max(self.row, other.row)
        column = max(self.column, other.column)
        bottom = min(self.row + self.height, other.row + other.height)
        right = min(self.column + self.width, other.column + other.width)
        return Window(row, column, max(bottom - row, 0), max(right - column, 0))

    def cut(self, side: int) -> list[Window]:
        """Return the parts of this window in each square of a mesh that starts at its corner."""
        return [
            Window(self.row + row, self.column + column, side, side).overlap(self)
            for row in range(0, self.height, side)
            for column in range(0, self.width, side)
        ]

    def quarters(self) -> list[Window]:
        """Cut at the largest power of two below the longer side, so that a quadtree lines up with tiles."""
        longer_side = max(self.height, self.width, 2)
        exponent = (longer_side - 1).bit_length() - 1
        return self.cut(2**exponent)
