"""The tile tree for scattered targets. They are sorted into a quadtree over a lattice that spans them."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers import chebyshev
from geokrige.solvers.cell_averages import averaged
from geokrige.solvers.global_.tree import COVARIANCE, OVERHEAD, Node, TileTree, dense_cost, tree_cost
from geokrige.solvers.interface import Estimate, TargetArrays
from geokrige.solvers.lattice import FineLattice
from geokrige.solvers.system import System
from geokrige.threads import each, slices
from geokrige.window import Window

_BRANCH = 16_384  # the most targets that one thread fills and checks at a time
_CHECKED = 48  # of those, against the dense formula


def worth_a_tree(n: int, count: int, variance: bool) -> bool:
    return dense_cost(n, count, variance) > max(2 * tree_cost(n, count, variance), 3e9)


def krige_scattered(
    system: System, fine_lattice: FineLattice, targets: TargetArrays, tolerance: float, variance: bool
) -> Estimate:
    """Within the tolerance of the dense formula."""
    work = _Scatter(TileTree(system, fine_lattice.lattice, tolerance, variance), fine_lattice, targets)
    branches = [(work.tree.root(), np.arange(len(targets)))]
    while branches:
        wide = [branch for branch in branches if work.splits(*branch) and len(branch[1]) > _BRANCH]
        each(
            lambda branch: work.settle(*branch),
            [b for b in branches if not any(b is other for other in wide)],
        )
        parts = [(node, *part) for node, rows in wide for part in work.quarters(node.window, rows)]
        branches = each(
            lambda part: (work.tree.descend(part[0], part[1], fine_lattice.lattice), part[2]), parts
        )
    return system.finish(work.linear, work.quadratic, targets.trend, targets.own)


class _Scatter:
    def __init__(self, tree: TileTree, fine_lattice: FineLattice, targets: TargetArrays) -> None:
        self.tree = tree
        self.fine_lattice = fine_lattice
        self.targets = targets
        self.linear = np.empty((len(tree.forms), len(targets)))
        self.quadratic = np.empty(len(targets)) if tree.variance else None

    def quarters(self, window: Window, rows: Array) -> list[tuple[Window, Array]]:
        down = self.fine_lattice.rows[rows] + 0.5
        across = self.fine_lattice.columns[rows] + 0.5
        parts = [
            (
                w,
                rows[
                    (down >= w.row)
                    & (down < w.row + w.height)
                    & (across >= w.column)
                    & (across < w.column + w.width)
                ],
            )
            for w in window.quarters()
        ]
        return [part for part in parts if len(part[1])]

    def splits(self, node: Node, rows: Array) -> bool:
        """Whether four children would cost less than this node's own near samples do."""
        k = len(node.near)
        nodes = node.order**2
        variance = self.tree.variance
        saved = len(rows) * k * (0.6 * COVARIANCE + variance * (0.8 * k + 1.2 * nodes))
        spent = 4 * (2 * OVERHEAD + k * 300 * COVARIANCE + variance * 2 * (k + nodes) ** 2 * nodes)
        return saved > spent and max(node.window[2:]) > 1024

    def settle(self, node: Node, rows: Array) -> None:
        """Fill some targets. After a miss: more nodes, and then the dense formula."""
        tree = self.tree
        if self._passes(self._fill(node, rows)):
            return
        if len(rows) > 1000 and self._passes(
            self._fill(tree.afresh(node.window, self.fine_lattice.lattice, tree.order + 5), rows)
        ):
            return
        self.linear[:, rows], quadratic = tree.system.dense(self.targets.take(rows), tree.variance)
        if self.quadratic is not None:
            self.quadratic[rows] = quadratic

    def _fill(self, node: Node, rows: Array) -> Array:
        """Returns the targets farthest out in each leaf, where interpolation errs most."""
        if not self.splits(node, rows):
            return np.array([self._leaf(node, rows[run]) for run in slices(len(rows), 2048)]).ravel()
        parts = self.quarters(node.window, rows)
        return np.concatenate(
            [self._fill(self.tree.descend(node, w, self.fine_lattice.lattice), own) for w, own in parts]
        )

    def _leaf(self, node: Node, rows: Array) -> Array:
        top, left, height, width = node.window
        places = self.fine_lattice.rows[rows] - top, self.fine_lattice.columns[rows] - left
        u = averaged(*self.tree.model[:3], node.near, self.targets.centres[rows][None], np.ones(1))
        linear = self.tree.forms[:, node.near] @ u
        if len(node.far):
            down, across = (
                chebyshev.bases(size, at, node.far.shape[1], node.order)
                for size, at in zip((height, width), places)
            )
            linear += np.einsum("at,fat->ft", down[0], node.far @ across[0])
            if self.quadratic is not None:
                u = np.vstack([u, (down[1][:, None] * across[1]).reshape(-1, len(rows))])
        self.linear[:, rows] = linear
        if self.quadratic is not None:
            self.quadratic[rows] = np.einsum("kt,kt->t", u, node.gram @ u)
        y = places[0] / height - 0.5
        x = places[1] / width - 0.5
        return rows[[(x + y).argmin(), (x - y).argmin(), (x + y).argmax(), (x - y).argmax()]]

    def _passes(self, rows: Array) -> bool:
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _CHECKED).astype(int))]
        system = self.tree.system
        targets = self.targets.take(rows)
        own = targets.own + system.factor.level  # so that no variance is cut off at zero
        truth = system.finish(*system.dense(targets, self.tree.variance), targets.trend, own)
        quadratic = None if self.quadratic is None else self.quadratic[rows]
        found = system.finish(self.linear[:, rows], quadratic, targets.trend, own)
        allowed = self.tree.allowed[0] + 1e-12 * np.abs(truth.prediction)
        if not (np.abs(found.prediction - truth.prediction) <= allowed).all():
            return False
        return truth.variance is None or bool(
            (np.abs(truth.variance - found.variance) <= self.tree.allowed[1]).all()
        )
