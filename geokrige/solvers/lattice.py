"""A grid as the solvers see it: a smooth map from (row, column) to working space."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geokrige.arrays import Array
from geokrige.solvers import chebyshev
from geokrige.solvers.kernel import Kernel

# Rows and columns, whole numbers at cell centres, to the coordinates of every pair of them, row by row.
Locator = Callable[[Array, Array], Array]


class Window(NamedTuple):
    row: int
    column: int
    height: int
    width: int

    @property
    def size(self) -> int:
        return self.height * self.width

    def indices(self, order: int | None = None) -> tuple[Array, Array]:
        """The rows and columns of the cells, or of the Chebyshev nodes of an order."""
        return (
            self.row + chebyshev.nodes(self.height, order or self.height),
            self.column + chebyshev.nodes(self.width, order or self.width),
        )

    def within(self, outer: Window) -> tuple[slice, slice]:
        """This window as slices of an array that holds `outer`."""
        row, column = self.row - outer.row, self.column - outer.column
        return slice(row, row + self.height), slice(column, column + self.width)

    def overlap(self, other: Window) -> Window:
        row, column = max(self.row, other.row), max(self.column, other.column)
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


def interpolated(locate: Locator, window: Window, accuracy: float = 1e-7) -> Locator:
    """A polynomial stand-in for a costly map over a window, if one is right to `accuracy` cells."""
    order, outer = 12, Window(window.row - 1, window.column - 1, window.height + 2, window.width + 2)
    if min(outer.height, outer.width) <= 2 * order:
        return locate
    exact = locate(*outer.indices(order))
    if not np.isfinite(exact).all():
        return locate
    origin = exact[0]
    values = (exact - origin).T.reshape(-1, order, order)

    def stand_in(rows: Array, columns: Array) -> Array:
        down = chebyshev.basis(outer.height, order, rows - outer.row)
        across = chebyshev.basis(outer.width, order, columns - outer.column)
        flat = (down @ values).transpose(1, 2, 0)
        return (across @ flat + origin).reshape(-1, len(origin))

    probes = (
        np.linspace(0, window.height - 1, 9) + window.row,
        np.linspace(0, window.width - 1, 9) + window.column,
    )
    truth = locate(*probes)
    cell = np.ptp(exact, axis=0).max() / max(outer.height, outer.width)
    return stand_in if np.abs(stand_in(*probes) - truth).max() <= accuracy * cell else locate


class Lattice:
    """Cell centres, or with `side` above 1 cell averages by side × side Gauss-Legendre points."""

    def __init__(self, window: Window, locate: Locator, affine: bool, side: int = 1) -> None:
        self.window, self.locate, self.affine, self.side = window, locate, affine, side
        self.averaged, self.smooth = side > 1, affine
        places, weights = _quadrature(side)
        self.offsets = [(row, column) for row in places for column in places]
        self.shares = np.outer(weights, weights).ravel()

    def near(self, window: Window) -> Lattice:
        """The same lattice, valid within a window only, and cheaper there."""
        near = copy.copy(self)
        near.window, near.locate = window, self.locate if self.smooth else interpolated(self.locate, window)
        near.smooth = self.smooth or near.locate is not self.locate
        return near

    def places(self, window: Window, order: int | None = None) -> Array:
        """The (parts, count, 3) quadrature points of a window's cells, or of its Chebyshev nodes."""
        rows, columns = window.indices(order)
        if not self.averaged:
            return self.locate(rows, columns)[None]
        return np.array([self.locate(rows + down, columns + across) for down, across in self.offsets])

    def own(self, kernel: Kernel, window: Window) -> Array:
        """C(0) less the level, for every cell. A cell's shape, and so its mean γ, varies smoothly."""
        if not self.averaged:
            return np.full(window.size, kernel.nugget)
        order = 1 if self.affine else 10
        cells = self.places(window, order).swapaxes(0, 1)
        means = np.array([self.shares @ kernel.cross(cell, cell, 0.0) @ self.shares for cell in cells])
        down, across = chebyshev.to_cells(window.height, order), chebyshev.to_cells(window.width, order)
        return (down @ means.reshape(down.shape[1], -1) @ across.T).ravel()


def _quadrature(side: int) -> tuple[Array, Array]:
    if side == 1:
        return np.zeros(1), np.ones(1)
    places, weights = np.polynomial.legendre.leggauss(side)
    return places / 2, weights / 2
