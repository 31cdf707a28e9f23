"""The tile tree for a grid's cells. A tile is filled leaf by leaf, and checked against the dense formula."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers import chebyshev
from geokrige.solvers.global_ import tree_steps
from geokrige.solvers.global_.tree import COVARIANCE, EXTRA_ORDER, OVERHEAD, Node, TileTree
from geokrige.solvers.interface import Estimate, TargetArrays
from geokrige.window import Window

_SMALL_LEAF = 256  # a node of so many cells is never split

# After a failed check, a window of more cells than these is tried with a finer node, and then in quarters.
_WORTH_A_FINER_NODE = 32 * 32
_WORTH_A_FINER_QUARTER = 64 * 64
_WORTH_QUARTERING = 128 * 128


def krige_tile(tree: TileTree, window: Window, trend: Array, wanted: Array) -> Estimate:
    """Krige a window of the quadtree, within the tolerance of the dense formula."""
    forms = _TileForms(tree, window, trend, wanted.reshape(window.height, window.width))
    forms.settle(window, tree.node_of(window))
    quadratic = None if forms.quadratic is None else forms.quadratic.ravel()
    return tree.system.finish(forms.linear.reshape(len(tree.forms), -1), quadratic, trend, forms.own)


class _TileForms:
    """The linear and quadratic forms of one tile's cells. Rows and columns count from the tile's corner."""

    def __init__(self, tree: TileTree, window: Window, trend: Array, wanted: Array) -> None:
        self.tree = tree
        self.window = window
        self.trend = trend
        self.wanted = wanted
        self.lattice = tree.lattice.near(window)
        self.own = self.lattice.own(tree.system.kernel, window)
        self.places = self.lattice.places(window).reshape(-1, window.height, window.width, 3)
        if not self.lattice.smooth:
            # Beyond a projection's rim cells have no place, and a NaN would spread to the cells beside it.
            self.places = np.where(np.isfinite(self.places), self.places, tree.system.samples.points[0])
        self.linear = np.zeros((len(tree.forms), *wanted.shape))
        self.quadratic = np.zeros(wanted.shape) if tree.variance else None

    def settle(self, window: Window, node: Node | None) -> None:
        """Fill a window, from its node if it has one.

        After a failed check come a finer node, then smaller windows, and last the dense formula.
        """
        if not self._is_wanted(window):
            return
        if node is not None and self._passes(self._fill(node)):
            return
        if window.size > (_WORTH_A_FINER_QUARTER if node is None else _WORTH_A_FINER_NODE):
            if self._passes(self._fill(self.tree.finer_node(window, self.lattice))):
                return
            if window.size > _WORTH_QUARTERING:
                for quarter in window.quarters():
                    self.settle(quarter, None)
                return
        self._fill_densely(window)

    def _is_wanted(self, window: Window) -> bool:
        """Return whether any cell of a window is wanted."""
        return bool(self.wanted[window.within(self.window)].any())

    def _fill_densely(self, window: Window) -> None:
        """Fill a window's wanted cells by the dense formula."""
        down, across = window.within(self.window)
        rows, columns = np.nonzero(self.wanted[down, across])
        rows += down.start
        columns += across.start
        linear, quadratic = self.tree.system.dense(self._targets(rows, columns), self.tree.variance)
        self.linear[:, rows, columns] = linear
        if self.quadratic is not None:
            self.quadratic[rows, columns] = quadratic
        self.tree.dense_cells += len(rows)

    def _fill(self, node: Node) -> list[Window]:
        """Fill a node's cells, splitting it while that is cheaper, and return the leaves."""
        if not self._is_worth_splitting(node):
            self._fill_leaf(node)
            return [node.window]
        leaves = []
        for quarter in filter(self._is_wanted, node.window.quarters()):
            leaves += self._fill(self.tree.descend(node, quarter, self.lattice))
        return leaves

    def _is_worth_splitting(self, node: Node) -> bool:
        """Return whether four children would cost less than they save on this node's near samples."""
        near = len(node.near)
        order = node.order
        parts = len(self.lattice.shares)
        saved_per_pair = 0.6 * COVARIANCE * parts
        cost_per_child = OVERHEAD * parts**0.5 + near * 300 * COVARIANCE * parts
        if self.tree.variance:
            saved_per_pair += 0.6 * (3 * order + 30) + 0.8 * near
            cost_per_child += 2 * (near + order**2) ** 2 * order**2
        cells = node.window.size
        return cells > _SMALL_LEAF and cells * near * saved_per_pair > 4 * cost_per_child

    def _fill_leaf(self, node: Node) -> None:
        """Fill a node's cells from its own near samples and polynomials."""
        row, column, height, width = node.window
        within_tile = (row - self.window.row, column - self.window.column, height, width)
        quadratic = np.empty((0, 0)) if self.quadratic is None else self.quadratic
        bases = _bases_at_cells(node.order, height, width)
        tree_steps.fill_leaf(
            self.tree.packed, node.arrays, self.places, within_tile, bases, (self.linear, quadratic)
        )

    def _passes(self, leaves: list[Window]) -> bool:
        """Return whether cells on the leaves' edges, where interpolation errs most, are within tolerance.

        The linear forms are checked in every leaf. The variance, which costs n² a cell, is checked where
        the prediction erred most and in cells spread over the rest.
        """
        tree = self.tree
        layers = tree.system.layers
        rows, columns = (_edge_cells(leaves) - [self.window.row, self.window.column]).T
        exact = tree.system.linear(self._targets(rows, columns), tree.forms)
        misses = self.linear[:, rows, columns] - exact
        errors = np.abs(misses[:layers])
        if not (errors <= tree.allowed_in_prediction + 1e-12 * np.abs(exact[:layers])).all():
            return False
        if self.quadratic is None:
            return True

        # The variance holds the squared gap, so where a trend extrapolates a small miss counts for much.
        trend = np.nan_to_num(self.trend[rows * self.window.width + columns])
        gaps = exact[layers:] - tree.system.coefficients.root.T @ trend.T
        if not (2 * np.abs(gaps * misses[layers:]).sum(axis=0) <= tree.allowed_in_variance).all():
            return False
        worst = np.argsort(errors.max(axis=0))[-8:]
        checked = np.union1d(worst, np.linspace(0, len(rows) - 1, 16).astype(int))
        return self._variance_passes(rows[checked], columns[checked], trend[checked])

    def _variance_passes(self, rows: Array, columns: Array, trend: Array) -> bool:
        """Return whether some cells' variances are within tolerance."""
        assert self.quadratic is not None
        system = self.tree.system
        # The added level keeps any variance from being cut off at zero.
        own = self.own[rows * self.window.width + columns] + system.level
        exact = system.finish(*system.dense(self._targets(rows, columns), True), trend, own)
        interpolated = system.finish(self.linear[:, rows, columns], self.quadratic[rows, columns], trend, own)
        assert exact.variance is not None and interpolated.variance is not None
        return bool((np.abs(exact.variance - interpolated.variance) <= self.tree.allowed_in_variance).all())

    def _targets(self, rows: Array, columns: Array) -> TargetArrays:
        """Return some cells of the tile, with only what their covariances need."""
        count = len(rows)
        points = np.ascontiguousarray(self.places[:, rows, columns].swapaxes(0, 1))
        return TargetArrays(
            points, np.empty((count, 0)), self.lattice.shares, np.zeros(count), np.full(count, -1)
        )


def _edge_cells(leaves: list[Window]) -> Array:
    """Return the rows and columns of some leaves' corners and middles of sides. Many leaves take turns."""
    cells = []
    for turn, leaf in enumerate(leaves):
        bottom = leaf.height - 1
        right = leaf.width - 1
        ring = [(0, 0), (bottom, right // 2), (0, right), (bottom // 2, 0)]
        ring += [(bottom, right), (0, right // 2), (bottom, 0), (bottom // 2, right)]
        if len(leaves) >= 128:
            ring = [ring[turn % 8]]
        elif len(leaves) >= 32:
            ring = ring[4:] if turn % 2 else ring[:4]
        cells += [(leaf.row + row, leaf.column + column) for row, column in ring]
    return np.array(cells)


@lru_cache(maxsize=128)
def _bases_at_cells(order: int, height: int, width: int) -> tuple[Array, ...]:
    """Return the matrices from nodes to cells, down and across, for the linear forms and the quadratic."""
    return (
        chebyshev.to_cells(height, order + EXTRA_ORDER),
        chebyshev.to_cells(width, order + EXTRA_ORDER).T.copy(),
        chebyshev.to_cells(height, order),
        chebyshev.to_cells(width, order).T.copy(),
    )
