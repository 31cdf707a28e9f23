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

# It takes rows and columns, which are whole numbers at cell centres, and gives the coordinates of every pair
# of them, row by row.
Locator = Callable[[Array, Array], Array]

_LOCATOR_ORDER = 12
_SHAPE_ORDER = 8  # the nodes along each axis at which a cell's own mean γ is found


def interpolated(locate: Locator, window: Window, accuracy: float = 1e-7) -> Locator:
    """Return a polynomial that is right to `accuracy` cells over a window, or else the costly map itself."""
    order = _LOCATOR_ORDER
    outer = Window(window.row - 1, window.column - 1, window.height + 2, window.width + 2)
    if min(outer.height, outer.width) <= 2 * order:
        return locate
    at_nodes = locate(*chebyshev.window_nodes(outer, order))
    if not np.isfinite(at_nodes).all():
        return locate
    origin = at_nodes[0]
    offsets = (at_nodes - origin).T.reshape(-1, order, order)

    def polynomial(rows: Array, columns: Array) -> Array:
        down = chebyshev.basis(outer.height, order, rows - outer.row)
        across = chebyshev.basis(outer.width, order, columns - outer.column)
        by_row = (down @ offsets).transpose(1, 2, 0)
        return (across @ by_row + origin).reshape(-1, len(origin))

    rows = np.linspace(0, window.height - 1, 9) + window.row
    columns = np.linspace(0, window.width - 1, 9) + window.column
    error = np.abs(polynomial(rows, columns) - locate(rows, columns)).max()
    cell_size = np.ptp(at_nodes, axis=0).max() / max(outer.height, outer.width)
    return polynomial if error <= accuracy * cell_size else locate


class Lattice:
    """Cell centres, or with `side` above 1 cell averages by side × side Gauss-Legendre points.

    Attributes
    ----------
    affine : bool
        Whether the map is affine, so that all cells have one shape.
    smooth : bool
        Whether the map is known to be a polynomial, which is cheap and gives every cell a place.
    offsets, shares
        The (down, across) offset of each of a cell's points from its centre, and the points' weights.
    """

    def __init__(self, window: Window, locate: Locator, affine: bool, side: int = 1) -> None:
        self.window = window
        self.locate = locate
        self.affine = affine
        self.side = side
        self.averaged = side > 1
        self.smooth = affine
        nodes, weights = rule(side)
        self.offsets = [(down, across) for down in nodes for across in nodes]
        self.shares = np.outer(weights, weights).ravel()

    def near(self, window: Window) -> Lattice:
        """Return the same lattice, valid within a window only, and cheaper there."""
        near = copy.copy(self)
        near.window = window
        if not self.smooth:
            near.locate = interpolated(self.locate, window)
            near.smooth = near.locate is not self.locate
        return near

    def shifted(self, down: float, across: float) -> Lattice:
        """Return the lattice of the points at one offset from the cells' centres."""

        def locate(rows: Array, columns: Array) -> Array:
            return self.locate(rows + down, columns + across)

        return Lattice(self.window, locate, self.affine)

    def places(self, window: Window, order: int | None = None) -> Array:
        """Return the (parts, count, 3) quadrature points of a window's cells, or of its Chebyshev nodes."""
        rows, columns = window.indices() if order is None else chebyshev.window_nodes(window, order)
        if not self.averaged:
            return self.locate(rows, columns)[None]
        return np.array([self.locate(rows + down, columns + across) for down, across in self.offsets])

    def own(self, kernel: Kernel, window: Window) -> Array:
        """Return C(0) less the level, for every cell of a window.

        A cell's shape, and so its mean γ, varies smoothly, so it is interpolated from a few.
        """
        if not self.averaged:
            return np.full(window.size, kernel.nugget)
        order = 1 if self.affine else _SHAPE_ORDER
        cells = self.places(window, order).swapaxes(0, 1)
        if not np.isfinite(cells).all():  # at a projection's rim, each cell is taken by itself
            order = max(window.height, window.width)
            cells = np.nan_to_num(self.places(window).swapaxes(0, 1))
        means = np.array([own_covariance(kernel, cell) for cell in cells])
        down = chebyshev.to_cells(window.height, order)
        across = chebyshev.to_cells(window.width, order)
        return (down @ means.reshape(down.shape[1], -1) @ across.T).ravel()


class FineLattice(NamedTuple):
    """A lattice of tiny cells that spans some scattered targets, so that the tile tree can serve them."""

    lattice: Lattice
    rows: Array  # of each target, which need not be whole numbers
    columns: Array
