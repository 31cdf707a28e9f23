"""The tile tree: a system's forms over a grid, at a cost per cell that does not grow with n.

Over a window, the covariance from a *far* sample is smooth, so it is interpolated on Chebyshev
nodes with basis φ. Then c ≈ Mu with u = [c_near; φ], and cᵀC⁻¹c ≈ uᵀGu with G = MᵀC⁻¹M. A child
window gets its G from its parent's: polynomials restrict exactly, and samples that turn far join
the polynomial part. The linear forms are cheap and harder to get right, so they take more nodes.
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
from geokrige.solvers.global_ import branches
from geokrige.solvers.interface import Estimate, TargetArrays
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.system import System
from geokrige.window import Window

_EXTRA_ORDER = 5  # of the linear forms, over the quadratic form
_SAFETY = 0.2  # the checked cells must be this far inside the tolerance
_KINDS = {"gaussian": branches.GAUSSIAN, "hole": branches.HOLE, "nugget": branches.COMPACT}
# Costs in multiply-adds of BLAS: one covariance, and the interpreter's share of one window.
COVARIANCE = 45
OVERHEAD = 5e6


@dataclass(frozen=True, eq=False)
class Node:
    window: Window
    order: int
    near: Array  # rows of the samples
    far: Array  # (forms, nodes down, nodes across): the far samples' share of the linear forms; empty if none
    gram: Array  # G, without a polynomial part while no sample is far; empty if no variance is wanted

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.near, self.far, self.gram


def _size(node: Node) -> float:
    return node.gram.nbytes + node.far.nbytes + 1e4


@lru_cache(maxsize=128)
def _restriction(order: int, outer: tuple[int, int], inner: Window) -> tuple[Array, Array, Array]:
    """To a child's nodes: the linear forms' two axes, and the quadratic form's whole basis."""
    (down, across), (far_down, far_across) = (
        [
            chebyshev.restriction(cells, p, start, size, p)
            for cells, start, size in zip(outer, inner[:2], inner[2:])
        ]
        for p in (order, order + _EXTRA_ORDER)
    )
    return far_down, far_across.T.copy(), np.kron(down, across).T.copy()


@lru_cache(maxsize=128)
def _to_cells(order: int, height: int, width: int) -> tuple[Array, ...]:
    pairs = (
        (chebyshev.to_cells(height, p), chebyshev.to_cells(width, p).T.copy())
        for p in (order + _EXTRA_ORDER, order)
    )
    return tuple(matrix for pair in pairs for matrix in pair)


def dense_cost(n: int, cells: int, variance: bool) -> float:
    return cells * n * (COVARIANCE + variance * n / 2)


def tree_cost(n: int, cells: int, variance: bool) -> float:
    """A rough cost for a whole window, to tell whether the dense formula is cheaper."""
    return (
        variance * n * n * (n / 2 + 600)
        + 3e4 * n
        + 3 * OVERHEAD
        + cells * COVARIANCE * min(n, 8)
        + (1500 * (1 + 2 * variance) * n**0.75 * cells**0.5 * 4)
    )


def _order(system: System, tolerance: float, variance: bool) -> int:
    """Nodes along each axis. An error in the covariances reaches the variance through L⁻¹, so samples that
    nearly determine each other ask for more."""
    kernel = system.kernel
    extra = 0.0
    if variance:
        pivots = system.factor.lower.diagonal()[: system.factor.lead]
        size = kernel.level + kernel.nugget if kernel.bounded else np.quantile(pivots, 0.95) ** 2
        extra = float(np.clip(0.5 * np.log10(size / pivots.min() ** 2 / 30 + 1e-300), 0, 3))
        # Smooth families fall away faster than a cusp's tail does.
        extra += 0.7 * any((s.shape or 0) > 1.5 for s in kernel.structures)
    return min(max(math.ceil(1.7 * (extra - math.log10(tolerance)) - 0.6), 5), 22)


class TileTree:
    """One system over one lattice. The nodes above the tiles are kept for the tiles that follow."""

    def __init__(self, system: System, lattice: Lattice, tolerance: float, variance: bool) -> None:
        self.system = system
        self.lattice = lattice
        self.variance = variance
        kernel = system.kernel
        samples = system.samples
        self.forms = system.forms if variance else system.forms[: system.layers]
        self.kinds = np.array(
            [
                branches.COMPACT if s.family.compact else _KINDS.get(s.family.name, branches.CUSP)
                for s in kernel.structures
            ]
        )
        self.model = (
            kernel.tables,
            system.factor.level,
            np.ascontiguousarray(system.sources),
            self.forms,
            lattice.shares,
        )
        self.order = _order(system, tolerance, variance)
        sill = kernel.level + kernel.nugget if kernel.bounded else samples.values.var(axis=0, keepdims=True).T
        self.allowed = _SAFETY * tolerance * np.sqrt(sill), _SAFETY * tolerance * np.min(sill)
        self.nodes: Memo[Node] = Memo(5e7 + 20 * len(samples) ** 2, _size)
        self.dense_cells = 0

    def tile(self, window: Window, trend: Array, wanted: Array) -> Estimate:
        """Krige a window of the quadtree, within the tolerance of the dense formula."""
        work = _Tile(self, window, trend, wanted.reshape(window.height, window.width))
        work.settle(window, self._ancestor(window))
        quadratic = None if work.quadratic is None else work.quadratic.ravel()
        return self.system.finish(work.linear.reshape(len(self.forms), -1), quadratic, trend, work.own)

    def root(self) -> Node:
        gram = self.system.factor.precision() if self.variance else np.empty((0, 0))
        return Node(
            self.lattice.window, self.order, np.arange(len(self.system.samples)), np.empty((0, 0, 0)), gram
        )

    def _ancestor(self, window: Window) -> Node:
        node = self.nodes.get("root", self.root)
        while node.window != window:
            inner = next(part for part in node.window.quarters() if part.overlap(window).size)
            if inner == window:
                return self.descend(node, inner, self.lattice)
            node = self._child(node, inner)
        return self.descend(node, window, self.lattice)

    def _child(self, node: Node, inner: Window) -> Node:
        """While another thread is at a costly node, build its siblings, which the next tiles will need."""
        for part in node.window.quarters() if len(node.near) > 500 else ():
            if self.nodes.busy(inner) and part != inner and not self.nodes.busy(part):
                self.nodes.get(part, partial(self.descend, node, part, self.lattice))
        return self.nodes.get(inner, partial(self.descend, node, inner, self.lattice))

    def _split(self, rows: Array, window: Window, lattice: Lattice) -> tuple[Array, Array]:
        """The positions of the rows that stay near in a window, and of those that are far."""
        edge = 0.5 * lattice.averaged
        rough = np.zeros(len(rows), bool)
        probes = (
            start + np.array([-edge, (size - 1) / 2, size - 1 + edge])
            for start, size in zip(window[:2], window[2:])
        )
        branches.rough(self.model[0], self.kinds, self.model[2], rows, lattice.locate(*probes), rough)
        return rough.nonzero()[0], (~rough).nonzero()[0]

    def descend(self, parent: Node, window: Window, lattice: Lattice) -> Node:
        keep, drop = self._split(parent.near, window, lattice)
        order = parent.order
        outer = parent.window
        if not len(parent.far) and not len(drop):
            return Node(window, order, *parent.arrays)
        places = (
            lattice.places(window, order + _EXTRA_ORDER),
            lattice.places(window, order if self.variance else 1),
        )
        if not lattice.smooth and not np.isfinite(places[0]).all():  # a gap that the probes stepped over
            keep = np.arange(len(parent.near))
            drop = drop[:0]
        inner = Window(window.row - outer.row, window.column - outer.column, *window[2:])
        restriction = _restriction(order, outer[2:], inner)
        far, gram = branches.descend(
            self.model, parent.arrays, (keep, drop), places, restriction, gemm_handle()
        )
        return Node(window, order, parent.near[keep], far.reshape(len(far), len(restriction[0]), -1), gram)

    def afresh(self, window: Window, lattice: Lattice, order: int) -> Node:
        """A node straight from the factor, which loses fewer digits than C⁻¹ does."""
        n = len(self.system.samples)
        gram = np.empty((0, 0))
        keep, drop = self._split(np.arange(n), window, lattice)

        def covariances(order: int) -> Array:
            return averaged(*self.model[:3], drop, lattice.places(window, order), lattice.shares)

        if self.variance:
            turned = covariances(order)
            rows = np.zeros((len(keep) + turned.shape[1], n))
            rows[np.arange(len(keep)), keep] = 1
            rows[len(keep) :, drop] = turned.T
            white = self.system.factor.whiten(rows)
            gram = white @ white.T
        far = self.forms[:, drop] @ covariances(order + _EXTRA_ORDER)
        return Node(
            window, order, keep, far.reshape(len(far), min(window.height, order + _EXTRA_ORDER), -1), gram
        )


class _Tile:
    """The forms of one tile, filled leaf by leaf and checked."""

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
        """Fill a window. After a miss: more nodes, then smaller windows, and last the dense formula."""
        tree = self.tree
        wanted = self.wanted[window.within(self.window)]
        if not wanted.any() or (node is not None and self._passes(self._fill(node))):
            return
        if window.size > 64 * 64 or (node is not None and window.size > 32 * 32):
            if self._passes(self._fill(tree.afresh(window, self.lattice, tree.order + 5))):
                return
            if window.size > 128 * 128:
                for part in window.quarters():
                    self.settle(part, None)
                return
        rows, columns = np.nonzero(wanted)
        targets = self._targets(
            rows + window.row - self.window.row, columns + window.column - self.window.column
        )
        linear, quadratic = tree.system.dense(targets, tree.variance)
        self.linear[:, *window.within(self.window)][:, wanted] = linear
        if self.quadratic is not None:
            self.quadratic[window.within(self.window)][wanted] = quadratic
        tree.dense_cells += int(wanted.sum())

    def _fill(self, node: Node) -> list[Window]:
        """Fill a node's cells, splitting while that is cheaper, and return the leaves."""
        window = node.window
        k = len(node.near)
        p = node.order
        variance = self.tree.variance
        parts = len(self.lattice.shares)
        saved = window.size * k * (0.6 * (COVARIANCE * parts + variance * (3 * p + 30)) + 0.8 * variance * k)
        spent = 4 * (
            OVERHEAD * parts**0.5 + k * 300 * COVARIANCE * parts + variance * 2 * (k + p * p) ** 2 * p * p
        )
        if window.size <= 256 or saved <= spent:
            self._leaf(node)
            return [window]
        inner = [part for part in window.quarters() if self.wanted[part.within(self.window)].any()]
        return [leaf for part in inner for leaf in self._fill(self.tree.descend(node, part, self.lattice))]

    def _leaf(self, node: Node) -> None:
        row, column, height, width = node.window
        inner = row - self.window.row, column - self.window.column, height, width
        out = self.linear, np.empty((0, 0)) if self.quadratic is None else self.quadratic
        branches.fill(
            self.tree.model, node.arrays, self.places, inner, _to_cells(node.order, height, width), out
        )

    def _passes(self, leaves: list[Window]) -> bool:
        """Compare with the dense formula on the leaves' edges, where interpolation errs most.

        The linear forms are checked in every leaf. The variance, which costs n² a cell, is checked where
        the prediction erred most and in cells spread over the rest.
        """
        system = self.tree.system
        cells = []
        for turn, leaf in enumerate(leaves):
            bottom = leaf.height - 1
            right = leaf.width - 1
            ring = [(0, 0), (bottom, right // 2), (0, right), (bottom // 2, 0)]
            ring += [(bottom, right), (0, right // 2), (bottom, 0), (bottom // 2, right)]
            chosen = (
                ring
                if len(leaves) < 32
                else ring[turn % 2 * 4 :][:4]
                if len(leaves) < 128
                else [ring[turn % 8]]
            )
            cells += [(leaf.row + row, leaf.column + column) for row, column in chosen]
        rows, columns = (np.array(cells) - self.window[:2]).T
        targets = self._targets(rows, columns)
        exact = system.linear(targets, self.tree.forms)
        misses = self.linear[:, rows, columns] - exact
        layers = system.layers
        errors = np.abs(misses[:layers])
        if not (errors <= self.tree.allowed[0] + 1e-12 * np.abs(exact[:layers])).all():
            return False
        if self.quadratic is None:
            return True
        # The variance holds the squared gap, so where a trend extrapolates a small miss counts for much.
        trend = np.nan_to_num(self.trend[rows * self.window.width + columns])
        gaps = exact[layers:] - system.coefficients.root.T @ trend.T
        if not (2 * np.abs(gaps * misses[layers:]).sum(axis=0) <= self.tree.allowed[1]).all():
            return False
        some = np.union1d(np.argsort(errors.max(axis=0))[-8:], np.linspace(0, len(rows) - 1, 16).astype(int))
        rows = rows[some]
        columns = columns[some]
        flat = rows * self.window.width + columns
        trend = np.nan_to_num(self.trend[flat])
        own = self.own[flat] + system.factor.level
        truth = system.finish(*system.dense(targets.take(some), True), trend, own).variance
        found = system.finish(
            self.linear[:, rows, columns], self.quadratic[rows, columns], trend, own
        ).variance
        assert truth is not None and found is not None
        return bool((np.abs(truth - found) <= self.tree.allowed[1]).all())

    def _targets(self, rows: Array, columns: Array) -> TargetArrays:
        """Some cells of the tile, as far as their covariances go."""
        count = len(rows)
        points = np.ascontiguousarray(self.places[:, rows, columns].swapaxes(0, 1))
        return TargetArrays(
            points, np.empty((count, 0)), self.lattice.shares, np.zeros(count), np.full(count, -1)
        )
