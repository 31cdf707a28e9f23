"""A grid as the solvers see it: a smooth map from (row, column) to working space."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers import chebyshev
from geokrige.solvers.cell_averages import own_covariance, rule
from geokrige.solvers.kernel import Kernel
from geokrige.window import Window

# Rows and columns, whole numbers at cell centres, to the coordinates of every pair of them, row by row.
Locator = Callable[[Array, Array], Array]


def interpolated(locate: Locator, window: Window, accuracy: float = 1e-7) -> Locator:
    """A polynomial stand-in for a costly map over a window, if one is right to `accuracy` cells."""
    order = 12
    outer = Window(window.row - 1, window.column - 1, window.height + 2, window.width + 2)
    if min(outer.height, outer.width) <= 2 * order:
        return locate
    exact = locate(*chebyshev.window_nodes(outer, order))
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
        self.window = window
        self.locate = locate
        self.affine = affine
        self.side = side
        self.averaged = side > 1
        self.smooth = affine
        places, weights = rule(side)
        self.offsets = [(row, column) for row in places for column in places]
        self.shares = np.outer(weights, weights).ravel()

    def near(self, window: Window) -> Lattice:
        """The same lattice, valid within a window only, and cheaper there."""
        near = copy.copy(self)
        near.window = window
        near.locate = self.locate if self.smooth else interpolated(self.locate, window)
        near.smooth = self.smooth or near.locate is not self.locate
        return near

    def shifted(self, down: float, across: float) -> Lattice:
        """The points at one offset from the cells' centres."""
        return Lattice(
            self.window, lambda rows, columns: self.locate(rows + down, columns + across), self.affine
        )

    def places(self, window: Window, order: int | None = None) -> Array:
        """The (parts, count, 3) quadrature points of a window's cells, or of its Chebyshev nodes."""
        rows, columns = window.indices() if order is None else chebyshev.window_nodes(window, order)
        if not self.averaged:
            return self.locate(rows, columns)[None]
        return np.array([self.locate(rows + down, columns + across) for down, across in self.offsets])

    def own(self, kernel: Kernel, window: Window) -> Array:
        """C(0) less the level, for every cell. A cell's shape, and so its mean γ, varies smoothly."""
        if not self.averaged:
            return np.full(window.size, kernel.nugget)
        order = 1 if self.affine else 8
        cells = self.places(window, order).swapaxes(0, 1)
        if not np.isfinite(cells).all():  # at a projection's rim, each cell is taken by itself
            order = max(window.height, window.width)
            cells = np.nan_to_num(self.places(window).swapaxes(0, 1))
        means = np.array([own_covariance(kernel, cell) for cell in cells])
        down = chebyshev.to_cells(window.height, order)
        across = chebyshev.to_cells(window.width, order)
        return (down @ means.reshape(down.shape[1], -1) @ across.T).ravel()


class FineLattice(NamedTuple):
    """Scattered targets as fractional rows and columns of a lattice that spans them."""

    lattice: Lattice
    rows: Array
    columns: Array
