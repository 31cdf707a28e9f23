"""The tile tree for scattered targets. They are sorted into a quadtree over a fine lattice."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers import chebyshev
from geokrige.solvers.global_.tree import COVARIANCE, OVERHEAD, Node, TileTree, dense_cost, tree_cost
from geokrige.solvers.interface import Estimate, TargetArrays
from geokrige.solvers.lattice import FineLattice
from geokrige.solvers.system import DualForm
from geokrige.threads import each, slices
from geokrige.window import Window

_MOST_IN_BRANCH = 16_384  # the most targets that one thread fills and checks at a time
_CHECKED = 48  # of those, against the dense formula
_WORTH_A_FINER_NODE = 1000  # targets, after a failed check
_SMALLEST_SIDE = 1024  # a window of the fine lattice that is no larger is not split


def worth_a_tree(n: int, count: int, variance: bool) -> bool:
    """Return whether so many targets of n samples are costly, and clearly cheaper by a tree."""
    return dense_cost(n, count, variance) > max(2 * tree_cost(n, count, variance), 3e9)


def krige_scattered(
    system: DualForm, fine_lattice: FineLattice, targets: TargetArrays, tolerance: float, variance: bool
) -> Estimate:
    """Krige many points on all cores, within the tolerance of the dense formula.

    The tree is built level by level, until its branches are small enough to hand to a thread each.
    """
    tree = TileTree(system, fine_lattice.lattice, tolerance, variance)
    forms = _PointForms(tree, fine_lattice, targets)
    branches = [_Branch(tree.root(), np.arange(len(targets)))]
    while branches:
        small = []
        quarters = []
        for branch in branches:
            if len(branch.rows) > _MOST_IN_BRANCH and forms.is_worth_splitting(branch):
                quarters += forms.quarters(branch)
            else:
                small.append(branch)
        each(forms.settle, small)
        branches = each(forms.descend, quarters)
    return system.finish(forms.linear, forms.quadratic, targets.trend, targets.own)


class _Branch(NamedTuple):
    """A node, and the rows of the targets in its window."""

    node: Node
    rows: Array


class _Quarter(NamedTuple):
    """A branch whose node is yet to be built."""

    parent: Node
    window: Window
    rows: Array


class _PointForms:
    """The linear and quadratic forms of some scattered targets."""

    def __init__(self, tree: TileTree, fine_lattice: FineLattice, targets: TargetArrays) -> None:
        self.tree = tree
        self.fine_lattice = fine_lattice
        self.targets = targets
        self.linear = np.empty((len(tree.forms), len(targets)))
        self.quadratic = np.empty(len(targets)) if tree.variance else None

    def quarters(self, branch: _Branch) -> list[_Quarter]:
        """Return the quarters of a branch that hold any targets."""
        down = self.fine_lattice.rows[branch.rows] + 0.5
        across = self.fine_lattice.columns[branch.rows] + 0.5
        quarters = []
        for window in branch.node.window.quarters():
            inside = (down >= window.row) & (down < window.row + window.height)
            inside &= (across >= window.column) & (across < window.column + window.width)
            if inside.any():
                quarters.append(_Quarter(branch.node, window, branch.rows[inside]))
        return quarters

    def descend(self, quarter: _Quarter) -> _Branch:
        """Build the node of a quarter."""
        return _Branch(self.tree.descend(quarter.parent, quarter.window, self.tree.lattice), quarter.rows)

    def is_worth_splitting(self, branch: _Branch) -> bool:
        """Return whether four children would cost less than they save on this node's near samples."""
        node, rows = branch
        near = len(node.near)
        nodes = node.order**2
        saved_per_pair = 0.6 * COVARIANCE
        cost_per_child = 2 * OVERHEAD + near * 300 * COVARIANCE
        if self.tree.variance:
            saved_per_pair += 0.8 * near + 1.2 * nodes
            cost_per_child += 2 * (near + nodes) ** 2 * nodes
        side = max(node.window.height, node.window.width)
        return side > _SMALLEST_SIDE and len(rows) * near * saved_per_pair > 4 * cost_per_child

    def settle(self, branch: _Branch) -> None:
        """Fill a branch's targets. After a failed check come a finer node, and then the dense formula."""
        tree = self.tree
        node, rows = branch
        if self._passes(self._fill(branch)):
            return
        if len(rows) > _WORTH_A_FINER_NODE:
            finer = _Branch(tree.finer_node(node.window, tree.lattice), rows)
            if self._passes(self._fill(finer)):
                return
        linear, quadratic = tree.system.dense(self.targets.take(rows), tree.variance)
        self.linear[:, rows] = linear
        if self.quadratic is not None:
            self.quadratic[rows] = quadratic

    def _fill(self, branch: _Branch) -> Array:
        """Fill a branch's targets, and return those farthest out in each leaf, which err most."""
        if self.is_worth_splitting(branch):
            return np.concatenate([self._fill(self.descend(quarter)) for quarter in self.quarters(branch)])
        node, rows = branch
        return np.concatenate([self._fill_leaf(node, rows[run]) for run in slices(len(rows), 2048)])

    def _fill_leaf(self, node: Node, rows: Array) -> Array:
        """Fill some targets from a node, and return the four of them that are nearest to its corners."""
        top, left, height, width = node.window
        down = self.fine_lattice.rows[rows] - top
        across = self.fine_lattice.columns[rows] - left
        u = self.tree.covariances(node.near, self.targets.centres[rows][None], np.ones(1))
        linear = self.tree.forms[:, node.near] @ u
        if len(node.far):
            far_down, basis_down = chebyshev.bases(height, down, node.far.shape[1], node.order)
            far_across, basis_across = chebyshev.bases(width, across, node.far.shape[1], node.order)
            linear += np.einsum("at,fat->ft", far_down, node.far @ far_across)
            if self.quadratic is not None:
                u = np.vstack([u, (basis_down[:, None] * basis_across).reshape(-1, len(rows))])
        self.linear[:, rows] = linear
        if self.quadratic is not None:
            self.quadratic[rows] = np.einsum("kt,kt->t", u, node.gram @ u)
        y = down / height - 0.5
        x = across / width - 0.5
        return rows[[(x + y).argmin(), (x - y).argmin(), (x + y).argmax(), (x - y).argmax()]]

    def _passes(self, rows: Array) -> bool:
        """Return whether a few of some targets are within the tolerance of the dense formula."""
        tree = self.tree
        system = tree.system
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _CHECKED).astype(int))]
        targets = self.targets.take(rows)
        own = targets.own + system.level  # so that no variance is cut off at zero
        exact = system.finish(*system.dense(targets, tree.variance), targets.trend, own)
        quadratic = None if self.quadratic is None else self.quadratic[rows]
        interpolated = system.finish(self.linear[:, rows], quadratic, targets.trend, own)
        allowed = tree.allowed_in_prediction + 1e-12 * np.abs(exact.prediction)
        if not (np.abs(interpolated.prediction - exact.prediction) <= allowed).all():
            return False
        if exact.variance is None:
            return True
        return bool((np.abs(exact.variance - interpolated.variance) <= tree.allowed_in_variance).all())
