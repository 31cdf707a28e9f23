"""The tile tree: a system's forms over a grid, at a cost per cell that does not grow with n.

Over a window, the covariance from a *far* sample is smooth, so it is interpolated on Chebyshev
nodes with basis φ. Then c ≈ Mu with u = [c_near; φ], and cᵀC⁻¹c ≈ uᵀGu with G = MᵀC⁻¹M. A child
window gets its G from its parent's: polynomials restrict exactly, and samples that turn far join
the polynomial part. The linear forms are cheap and harder to get right, so they take more nodes.

This module builds the nodes. `gridded.py` and `scattered.py` find targets' forms from them, and check those.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers import chebyshev
from geokrige.solvers.cell_averages import averaged
from geokrige.solvers.elimination import gemm_handle
from geokrige.solvers.factor import Factor
from geokrige.solvers.global_ import tree_steps
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.system import DualForm
from geokrige.variogram.components import Component
from geokrige.window import Window

EXTRA_ORDER = 5  # of the linear forms, over the quadratic form
_RETRY_ORDER = 5  # added where a check has failed
_LEAST_ORDER = 5
_MOST_ORDER = 22
_SAFETY = 0.2  # the checked cells must be this far inside the tolerance
_COSTLY_NODE = 500  # near samples

# Costs in multiply-adds of BLAS: one covariance, and the interpreter's share of one window.
COVARIANCE = 45
OVERHEAD = 5e6


def dense_cost(n: int, cells: int, variance: bool) -> float:
    """Return the multiply-adds of the dense formula, for so many samples and cells."""
    whitening = n / 2 if variance else 0
    return cells * n * (COVARIANCE + whitening)


def tree_cost(n: int, cells: int, variance: bool) -> float:
    """Return roughly the multiply-adds of a tree over a whole window, to set against `dense_cost`."""
    inversion = n * n * (n / 2 + 600) if variance else 0
    leaves = cells * COVARIANCE * min(n, 8)
    descents = (18_000 if variance else 6000) * n**0.75 * cells**0.5
    return inversion + 3e4 * n + 3 * OVERHEAD + leaves + descents


@dataclass(frozen=True, eq=False)
class Node:
    """A system's forms over one window."""

    window: Window
    order: int  # the Chebyshev nodes along each axis, for the quadratic form
    near: Array  # rows of the samples
    far: Array  # (forms, nodes down, nodes across): the far samples' share of the linear forms; empty if none
    gram: Array  # G, without a polynomial part while no sample is far; empty if no variance is wanted

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """The node as the compiled steps take it."""
        return self.near, self.far, self.gram


class TileTree:
    """One system over one lattice. The nodes above the tiles are kept for the tiles that follow.

    Attributes
    ----------
    allowed_in_prediction, allowed_in_variance
        The most by which a checked target may differ from the dense formula.
    dense_cells : int
        How many cells failed every check, and were left to the dense formula.
    """

    def __init__(self, system: DualForm, lattice: Lattice, tolerance: float, variance: bool) -> None:
        kernel = system.kernel
        samples = system.samples
        self.system = system
        self.lattice = lattice
        self.variance = variance
        self._factor = system.factor if variance else None
        self.forms = system.forms if variance else system.forms[: system.layers]
        self.packed = tree_steps.PackedSystem(
            kernel.tables,
            system.level,
            np.ascontiguousarray(system.sources),
            self.forms,
            lattice.shares,
        )
        self.order = _choose_order(kernel, tolerance, self._factor)
        sill = kernel.level + kernel.nugget if kernel.bounded else samples.values.var(axis=0, keepdims=True).T
        self.allowed_in_prediction = _SAFETY * tolerance * np.sqrt(sill)
        self.allowed_in_variance = _SAFETY * tolerance * np.min(sill)
        self.dense_cells = 0
        self._roughness = np.array([_roughness(structure) for structure in kernel.structures])
        self._nodes: Memo[Node] = Memo(5e7 + 20 * len(samples) ** 2, _bytes_of)

    def root(self) -> Node:
        """Return the node of the whole lattice, to which every sample is near, so that G is C⁻¹."""
        gram = self._factor.precision() if self._factor else np.empty((0, 0))
        everyone = np.arange(len(self.system.samples))
        return Node(self.lattice.window, self.order, everyone, np.empty((0, 0, 0)), gram)

    def node_of(self, window: Window) -> Node:
        """Return the node of a window of the quadtree. Its ancestors are kept, and it is not."""
        node = self._nodes.get("root", self.root)
        while node.window != window:
            quarter = next(part for part in node.window.quarters() if part.overlap(window).size)
            if quarter == window:
                break
            node = self._kept_child(node, quarter)
        return self.descend(node, window, self.lattice)

    def _kept_child(self, node: Node, quarter: Window) -> Node:
        """Return a child of a node, which only one thread builds.

        While another thread is at a costly one, this builds its siblings, which the next tiles will need.
        """
        if len(node.near) > _COSTLY_NODE:
            for sibling in node.window.quarters():
                if self._nodes.busy(quarter) and sibling != quarter and not self._nodes.busy(sibling):
                    self._nodes.get(sibling, partial(self.descend, node, sibling, self.lattice))
        return self._nodes.get(quarter, partial(self.descend, node, quarter, self.lattice))

    def _near_and_far(self, rows: Array, window: Window, lattice: Lattice) -> tuple[Array, Array]:
        """Return the positions among some rows of the samples that are near a window, and of the others."""
        margin = 0.5 if lattice.averaged else 0.0  # an average reaches to its cell's edge

        def ends_and_middle(start: int, size: int) -> Array:
            return start + np.array([-margin, (size - 1) / 2, size - 1 + margin])

        probes = lattice.locate(
            ends_and_middle(window.row, window.height), ends_and_middle(window.column, window.width)
        )
        near = np.zeros(len(rows), bool)
        tree_steps.mark_near(self.packed.tables, self._roughness, self.packed.sources, rows, probes, near)
        return near.nonzero()[0], (~near).nonzero()[0]

    def descend(self, parent: Node, window: Window, lattice: Lattice) -> Node:
        """Return the node of a window within a parent's."""
        staying, turning = self._near_and_far(parent.near, window, lattice)
        order = parent.order
        if not len(parent.far) and not len(turning):
            return Node(window, order, *parent.arrays)
        linear_nodes = lattice.places(window, order + EXTRA_ORDER)
        quadratic_nodes = lattice.places(window, order if self.variance else 1)
        if not lattice.smooth and not np.isfinite(linear_nodes).all():  # a gap that the probes stepped over
            staying = np.arange(len(parent.near))
            turning = turning[:0]
        outer = parent.window
        inner = Window(window.row - outer.row, window.column - outer.column, window.height, window.width)
        restriction = _restriction(order, outer.height, outer.width, inner)
        far, gram = tree_steps.descend(
            self.packed,
            parent.arrays,
            (staying, turning),
            (linear_nodes, quadratic_nodes),
            restriction,
            gemm_handle(),
        )
        nodes_down = len(restriction[0])
        return Node(window, order, parent.near[staying], far.reshape(len(far), nodes_down, -1), gram)

    def finer_node(self, window: Window, lattice: Lattice) -> Node:
        """Return a node of a higher order, straight from the factor, which loses fewer digits than C⁻¹."""
        order = self.order + _RETRY_ORDER
        n = len(self.system.samples)
        near, far = self._near_and_far(np.arange(n), window, lattice)
        gram = np.empty((0, 0))
        if self._factor:
            at_nodes = self.covariances(far, lattice.places(window, order), lattice.shares)
            columns = np.zeros((len(near) + at_nodes.shape[1], n))  # of M
            columns[np.arange(len(near)), near] = 1
            columns[len(near) :, far] = at_nodes.T
            white = self._factor.whiten(columns)
            gram = white @ white.T
        linear_nodes = lattice.places(window, order + EXTRA_ORDER)
        linear = self.forms[:, far] @ self.covariances(far, linear_nodes, lattice.shares)
        nodes_down = min(window.height, order + EXTRA_ORDER)
        return Node(window, order, near, linear.reshape(len(linear), nodes_down, -1), gram)

    def covariances(self, rows: Array, places: Array, shares: Array) -> Array:
        """Return the (rows, cells) covariances of some samples with (parts, cells, 3) places."""
        return averaged(self.packed.tables, self.packed.level, self.packed.sources, rows, places, shares)


def _bytes_of(node: Node) -> float:
    """Return about how much memory a node holds."""
    return node.gram.nbytes + node.far.nbytes + 1e4


def _roughness(structure: Component) -> int:
    """Return the code for where a structure is not smooth."""
    if structure.family.compact or structure.is_nugget:
        return tree_steps.COMPACT
    by_name = {"gaussian": tree_steps.GAUSSIAN, "hole": tree_steps.HOLE}
    return by_name.get(structure.family.name, tree_steps.CUSP)


def _choose_order(kernel: Kernel, tolerance: float, factor: Factor | None) -> int:
    """Return the number of Chebyshev nodes along each axis, which grows with the digits that are needed.

    An error in the covariances reaches the variance through L⁻¹, so samples that nearly determine each other
    ask for more digits than the tolerance does. There is a `factor` only if the variance is wanted.
    """
    extra_digits = 0.0
    if factor:
        pivots = factor.lower.diagonal()[: factor.lead]
        sill = kernel.level + kernel.nugget if kernel.bounded else np.quantile(pivots, 0.95) ** 2
        extra_digits = float(np.clip(0.5 * np.log10(sill / pivots.min() ** 2 / 30 + 1e-300), 0, 3))
        # Smooth families fall away faster than a cusp's tail does.
        if any((structure.shape or 0) > 1.5 for structure in kernel.structures):
            extra_digits += 0.7
    order = math.ceil(1.7 * (extra_digits - math.log10(tolerance)) - 0.6)
    return min(max(order, _LEAST_ORDER), _MOST_ORDER)


@lru_cache(maxsize=128)
def _restriction(order: int, height: int, width: int, inner: Window) -> tuple[Array, Array, Array]:
    """Return the matrices from a window's nodes to those of a part of it.

    They are for the linear forms down and across, and for the quadratic form's whole basis.
    """

    def down_and_across(nodes: int) -> tuple[Array, Array]:
        down = chebyshev.restriction(height, nodes, inner.row, inner.height, nodes)
        across = chebyshev.restriction(width, nodes, inner.column, inner.width, nodes)
        return down, across

    far_down, far_across = down_and_across(order + EXTRA_ORDER)
    return far_down, far_across.T.copy(), np.kron(*down_and_across(order)).T.copy()
