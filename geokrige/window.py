"""A rectangle of a grid's cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array


class Window(NamedTuple):
    row: int
    column: int
    height: int
    width: int

    @property
    def size(self) -> int:
        return self.height * self.width

    def indices(self) -> tuple[Array, Array]:
        """The rows and the columns of the cells."""
        return self.row + np.arange(self.height, dtype=float), self.column + np.arange(
            self.width, dtype=float
        )

    def within(self, outer: Window) -> tuple[slice, slice]:
        """This window as slices of an array that holds `outer`."""
        row = self.row - outer.row
        column = self.column - outer.column
        return slice(row, row + self.height), slice(column, column + self.width)

    def positions(self, rows: Array | int, columns: Array | int) -> Array:
        """The positions of some of the grid's cells among this window's, counted row by row."""
        return np.asarray((rows - self.row) * self.width + columns - self.column)

    def holds(self, rows: Array, columns: Array) -> Array:
        rows = rows - self.row
        columns = columns - self.column
        return (rows >= 0) & (rows < self.height) & (columns >= 0) & (columns < self.width)

    def overlap(self, other: Window) -> Window:
        row = max(self.row, other.row)
        column = max(self.column, other.column)
        bottom = min(self.row + self.height, other.row + other.height)
        right = min(self.column + self.width, other.column + other.width)
        return Window(row, column, max(bottom - row, 0), max(right - column, 0))

    def cut(self, side: int) -> list[Window]:
        """The parts of this window in each square of a mesh that starts at its corner."""
        return [
            Window(self.row + row, self.column + column, side, side).overlap(self)
            for row in range(0, self.height, side)
            for column in range(0, self.width, side)
        ]

    def quarters(self) -> list[Window]:
        """Cut at the largest power of two that fits, so that the quadtree lines up with the tiles."""
        return self.cut(1 << (max(self.height, self.width, 2) - 1).bit_length() - 1)
