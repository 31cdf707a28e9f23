"""The wanted cells of one tile, as the solvers that work patch by patch take them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.global_.tree import dense_cost, tree_cost
from geokrige.solvers.interface import Estimate, Solver, TargetArrays, TileSolver, cell_targets, place
from geokrige.solvers.lattice import Lattice
from geokrige.window import Window


class TileCells(NamedTuple):
    """Some cells of a tile, both as a tile tree needs them and as plain targets."""

    lattice: Lattice  # whose window is the tile
    trend: Array  # of all the tile's cells
    wanted: Array  # a mask of those, row by row
    indices: Array  # of the wanted ones
    targets: TargetArrays  # the wanted ones

    def worth_a_tree(self, readings: int, cells: int, variance: bool) -> bool:
        """Return whether a tile tree kriges so many cells from so many readings faster than the formula."""
        dense = dense_cost(readings, cells * self.lattice.side, variance)
        return tree_cost(readings, cells, variance) < dense

    def fewest_for_a_tree(self, readings: int, variance: bool) -> int:
        """Return the least power of two of cells that is worth a tree over so many readings."""
        for power in range(8, 20):
            if self.worth_a_tree(readings, 2**power, variance):
                return 1 << power
        return 2**20


def by_tiles(solver: Solver, lattice: Lattice, krige: Callable[[TileCells, bool], Estimate]) -> TileSolver:
    """Return the tile solver that has `krige` estimate the wanted cells, and leaves the others blank."""

    def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
        near = lattice.near(window)
        indices = np.flatnonzero(wanted)
        rows = slice(None) if wanted.all() else indices  # a slice copies nothing
        targets = cell_targets(solver.kernel, near, window, trend).take(rows)
        result = solver.blank(window.size, variance)
        place(result, rows, krige(TileCells(near, trend, wanted, indices, targets), variance))
        return result

    return tile
