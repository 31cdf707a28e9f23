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

from geokrige.arrays import Array
from geokrige.compiling import compiled
from geokrige.solvers import chebyshev
from geokrige.solvers.base import Estimate, Targets, cell_targets
from geokrige.solvers.kernel import Tables, scaled
from geokrige.solvers.lattice import Lattice, Window
from geokrige.solvers.system import System
from geokrige.threads import Memo, slices

_EXTRA_ORDER = 6  # of the linear forms, over the quadratic form
_SAFETY = 0.2  # the checked cells must be this far inside the tolerance
_KINDS = {"gaussian": 2, "hole": 3}  # 0 has a cusp at zero, and 1 has a kink at the range too
# Costs in multiply-adds of BLAS: one covariance, and the interpreter's share of one window.
_COVARIANCE, _OVERHEAD = 45, 3e6


@dataclass(frozen=True, eq=False)
class Node:
    window: Window
    order: int
    near: Array  # rows of the samples
    far: Array | None  # (forms, nodes down, nodes across): the far samples' share of the linear forms
    gram: Array | None  # G, without a polynomial part while `far` is None


def _size(node: Node) -> float:
    return 0 if node.gram is None else node.gram.nbytes + 1e4


@compiled
def _rough(tables: Tables, kinds: Array, points: Array, probes: Array) -> Array:
    """Which samples' covariances are not smooth over the window that 3 × 3 probes span."""
    rough, d, at = np.zeros(len(points), np.bool_), np.empty(9), np.empty((9, 3))
    ends = ((0, 2), (3, 5), (6, 8), (0, 6), (1, 7), (2, 8))
    lengths = np.empty(6)
    for s in range(len(kinds)):
        metric, origin = tables.metrics[s], probes[4:]
        for p in range(9):
            at[p, 0], at[p, 1], at[p, 2] = scaled(metric, probes, p, origin)
        longest = bend = 0.0
        for e in range(6):
            a, b = ends[e]
            length = sag = 0.0
            for c in range(3):
                length += (at[a, c] - at[b, c]) ** 2
                sag += ((at[a, c] + at[b, c]) / 2 - at[(a + b) // 2, c]) ** 2
            lengths[e] = math.sqrt(length)
            longest, bend = max(longest, lengths[e]), max(bend, math.sqrt(sag))
        for i in range(len(points)):
            x, y, z = scaled(metric, points, i, origin)
            centre, nearest, farthest = math.sqrt(x * x + y * y + z * z) + 1e-300, np.inf, 0.0
            for p in range(9):
                u, v, w = x - at[p, 0], y - at[p, 1], z - at[p, 2]
                d[p] = math.sqrt(u * u + v * v + w * w)
                nearest, farthest = min(nearest, (u * x + v * y + w * z) / centre), max(farthest, d[p])
            # Interpolation along a line converges fast if the cusp is outside this ellipse around it.
            close = False
            for e in range(6):
                close |= d[ends[e][0]] + d[ends[e][1]] <= 2 * lengths[e]
            if kinds[s] == 1:
                close = nearest - bend < 1 and (close or farthest + bend > 1)
            elif kinds[s] == 2:
                close = longest > 1.2 and nearest < 4.5
            elif kinds[s] == 3:
                close = longest > 3
            rough[i] |= close or not centre + longest < np.inf
    return rough


@lru_cache(maxsize=256)
def _restriction(order: int, outer: Window, inner: Window) -> tuple[Array, Array]:
    return (
        chebyshev.restriction(outer.height, order, inner.row, inner.height, order),
        chebyshev.restriction(outer.width, order, inner.column, inner.width, order),
    )


@lru_cache(maxsize=64)
def _products(cells: int, order: int) -> tuple[Array, Array]:
    """φ_iφ_j is a polynomial of twice the degree: its values at that many nodes, and their way to cells."""
    basis = chebyshev.restriction(cells, order, 0, cells, 2 * order - 1)
    pairs = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    return pairs, chebyshev.to_cells(cells, 2 * order - 1)


def dense_cost(n: int, cells: int, variance: bool) -> float:
    return cells * n * (_COVARIANCE + variance * n / 2)


def tree_cost(n: int, cells: int, variance: bool) -> float:
    """A rough cost for a whole window, to tell whether the dense formula is cheaper."""
    return (
        variance * n * n * (n / 2 + 600)
        + 3e4 * n
        + 3 * _OVERHEAD
        + cells * _COVARIANCE * min(n, 8)
        + (1500 * (1 + 2 * variance) * n**0.75 * cells**0.5 * 4)
    )


class TileTree:
    """One system over one lattice. The nodes above the tiles are kept for the tiles that follow."""

    def __init__(self, system: System, lattice: Lattice, tolerance: float, variance: bool) -> None:
        self.system, self.lattice, self.variance = system, lattice, variance
        kernel, samples = system.kernel, system.samples
        self.forms = system.forms if variance else system.forms[: system.layers]
        self.kinds = np.array([1 if s._compact else _KINDS.get(s._family, 0) for s in kernel.structures], int)
        self.order = min(max(math.ceil(-1.7 * math.log10(tolerance) - 0.6), 5), 22)
        sill = kernel.level + kernel.nugget if kernel.bounded else samples.values.var(axis=0, keepdims=True).T
        self.allowed = _SAFETY * tolerance * np.sqrt(sill), _SAFETY * tolerance * np.min(sill)
        self.nodes: Memo[Node] = Memo(1e8 + 20 * len(samples) ** 2, _size)
        self.dense_cells = 0

    def tile(self, window: Window, trend: Array, wanted: Array) -> Estimate:
        """Krige a window of the quadtree, within the tolerance of the dense formula."""
        work = _Tile(self, window, trend, wanted.reshape(window.height, window.width))
        work.settle(window, self._ancestor(window))
        quadratic = None if work.quadratic is None else work.quadratic.ravel()
        return self.system.finish(work.linear.reshape(len(self.forms), -1), quadratic, trend, work.own)

    def _ancestor(self, window: Window) -> Node:
        def root() -> Node:
            gram = self.system.factor.precision() if self.variance else None
            return Node(self.lattice.window, self.order, np.arange(len(self.system.samples)), None, gram)

        node = self.nodes.get("root", root)
        while node.window != window:
            inner = next(part for part in node.window.quarters() if part.overlap(window).size)
            if inner == window:
                return self.descend(node, inner, self.lattice)
            node = self.nodes.get(inner, partial(self.descend, node, inner, self.lattice))
        return self.descend(node, window, self.lattice)

    def rough(self, rows: Array, window: Window, lattice: Lattice) -> Array:
        edge = 0.5 * lattice.averaged
        down = window.row + np.array([-edge, (window.height - 1) / 2, window.height - 1 + edge])
        across = window.column + np.array([-edge, (window.width - 1) / 2, window.width - 1 + edge])
        points = self.system.samples.points[rows]
        return _rough(self.system.kernel.tables, self.kinds, points, lattice.locate(down, across))

    def covariances(self, rows: Array, window: Window, lattice: Lattice, order: int | None = None) -> Array:
        system = self.system
        points = system.samples.points[rows]
        return lattice.covariances(system.kernel, system.factor.level, points, *window.indices(order))

    def _far_forms(self, rows: Array, window: Window, lattice: Lattice, order: int) -> Array:
        order += _EXTRA_ORDER
        forms = self.forms[:, rows] @ self.covariances(rows, window, lattice, order)
        return forms.reshape(len(forms), min(window.height, order), min(window.width, order))

    def descend(self, parent: Node, window: Window, lattice: Lattice) -> Node:
        rough, order, outer = self.rough(parent.near, window, lattice), parent.order, parent.window
        if parent.far is None and rough.all():
            return Node(window, order, parent.near, None, parent.gram)
        keep, drop = np.flatnonzero(rough), np.flatnonzero(~rough)
        far = self._far_forms(parent.near[drop], window, lattice, order)
        shapes = (
            Window(0, 0, *outer[2:]),
            Window(window.row - outer.row, window.column - outer.column, *window[2:]),
        )
        if parent.far is not None:
            down, across = _restriction(order + _EXTRA_ORDER, *shapes)
            far += chebyshev.expand(down, parent.far, across)
        if parent.gram is None:
            return Node(window, order, parent.near[keep], far, None)
        # The parent's u is [child's near covariances; 0] + Dφ, with D the matrix `spread`.
        turned = self.covariances(parent.near[drop], window, lattice, order)
        spread = np.zeros((len(parent.gram), turned.shape[1]))
        spread[drop] = turned
        if parent.far is not None:
            spread[len(parent.near) :] = _spread(order, *shapes)
        k, product = len(keep), parent.gram @ spread
        gram = np.empty((k + turned.shape[1],) * 2)
        for run in slices(k, 256):
            gram[run, :k] = parent.gram[keep[run]].take(keep, axis=1)
        gram[:k, k:] = product[keep]
        gram[k:, :k] = gram[:k, k:].T
        gram[k:, k:] = spread.T @ product
        return Node(window, order, parent.near[keep], far, gram)

    def afresh(self, window: Window, lattice: Lattice, order: int) -> Node:
        """A node straight from the factor, which loses fewer digits than C⁻¹ does."""
        rough = self.rough(np.arange(len(self.system.samples)), window, lattice)
        keep, drop, gram = np.flatnonzero(rough), np.flatnonzero(~rough), None
        if self.variance:
            turned = self.covariances(drop, window, lattice, order)
            rows = np.zeros((len(keep) + turned.shape[1], len(rough)))
            rows[np.arange(len(keep)), keep] = 1
            rows[len(keep) :, drop] = turned.T
            white = self.system.factor.whiten(rows)
            gram = white @ white.T
        return Node(window, order, keep, self._far_forms(drop, window, lattice, order), gram)


@lru_cache(maxsize=128)
def _spread(order: int, outer: Window, inner: Window) -> Array:
    """The parent's basis functions at the child's nodes."""
    return np.kron(*_restriction(order, outer, inner)).T.copy()


class _Tile:
    """The forms of one tile, filled leaf by leaf and checked."""

    def __init__(self, tree: TileTree, window: Window, trend: Array, wanted: Array) -> None:
        self.tree, self.window, self.trend, self.wanted = tree, window, trend, wanted
        self.lattice = tree.lattice.near(window)
        self.own = self.lattice.own(tree.system.kernel, window)
        self.linear = np.zeros((len(tree.forms), *wanted.shape))
        self.quadratic = np.zeros(wanted.shape) if tree.variance else None

    def settle(self, window: Window, node: Node | None) -> None:
        """Fill a window. After a miss: more nodes, then smaller windows, and last the dense formula."""
        tree, wanted = self.tree, self.wanted[window.within(self.window)]
        if not wanted.any() or (node is not None and self._passes(self._fill(node))):
            return
        if window.size > 64 * 64 or (node is not None and window.size > 32 * 32):
            if self._passes(self._fill(tree.afresh(window, self.lattice, tree.order + 5))):
                return
            if window.size > 128 * 128:
                for part in window.quarters():
                    self.settle(part, None)
                return
        targets = cell_targets(tree.system.kernel, self.lattice, window, np.empty((window.size, 0)))
        linear, quadratic = tree.system.dense(targets.take(np.flatnonzero(wanted)), tree.variance)
        self.linear[:, *window.within(self.window)][:, wanted] = linear
        if self.quadratic is not None:
            self.quadratic[window.within(self.window)][wanted] = quadratic
        tree.dense_cells += int(wanted.sum())

    def _fill(self, node: Node) -> list[Window]:
        """Fill a node's cells, splitting while that is cheaper, and return the leaves."""
        window, k, p = node.window, len(node.near), node.order
        variance, parts = self.tree.variance, len(self.lattice.shares)
        saved = window.size * k * (0.6 * (_COVARIANCE * parts + variance * (3 * p + 30)) + 0.8 * variance * k)
        spent = 4 * (
            _OVERHEAD * parts**0.5 + k * 300 * _COVARIANCE * parts + variance * 2 * (k + p * p) ** 2 * p * p
        )
        if window.size <= 256 or (saved <= spent and window.size * k <= 2**21):
            self._leaf(node)
            return [window]
        inner = [part for part in window.quarters() if self.wanted[part.within(self.window)].any()]
        return [leaf for part in inner for leaf in self._fill(self.tree.descend(node, part, self.lattice))]

    def _leaf(self, node: Node) -> None:
        window, k, order = node.window, len(node.near), node.order
        shape, here = window[2:], window.within(self.window)
        near = self.tree.covariances(node.near, window, self.lattice)
        linear = (self.tree.forms[:, node.near] @ near).reshape(-1, *shape)
        if node.far is not None:
            down, across = (chebyshev.to_cells(cells, order + _EXTRA_ORDER) for cells in shape)
            linear += chebyshev.expand(down, node.far, across)
        self.linear[:, *here] = linear
        if node.gram is None or self.quadratic is None:
            return
        partner, smooth = node.gram[:k, :k] @ near, 0.0
        if node.far is not None:
            down, across = (chebyshev.to_cells(cells, order) for cells in shape)
            p, q = down.shape[1], across.shape[1]
            partner += chebyshev.expand(down, 2 * node.gram[:k, k:].reshape(k, p, q), across).reshape(
                near.shape
            )
            (row_pairs, down), (column_pairs, across) = (_products(cells, order) for cells in shape)
            by_axis = node.gram[k:, k:].reshape(p, q, p, q).transpose(0, 2, 1, 3).reshape(p * p, q * q)
            smooth = down @ (row_pairs @ by_axis @ column_pairs.T) @ across.T
        self.quadratic[here] = np.einsum("kt,kt->t", near, partner).reshape(shape) + smooth

    def _passes(self, leaves: list[Window]) -> bool:
        """Compare with the dense formula on the leaves' edges, where interpolation errs most.

        The prediction is checked in every leaf. The variance, which costs n² a cell, is checked where
        the prediction erred most and in cells spread over the rest.
        """
        system, cells = self.tree.system, []
        for turn, leaf in enumerate(leaves):
            bottom, right = leaf.height - 1, leaf.width - 1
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
        targets = self._targets(rows + self.window.row, columns + self.window.column)
        exact, _ = system.dense(targets, False)
        errors = np.abs(exact - self.linear[: system.layers, rows, columns])
        if not (errors <= self.tree.allowed[0] + 1e-12 * np.abs(exact)).all():
            return False
        if self.quadratic is None:
            return True
        some = np.union1d(np.argsort(errors.max(axis=0))[-8:], np.linspace(0, len(rows) - 1, 16).astype(int))
        rows, columns = rows[some], columns[some]
        flat = rows * self.window.width + columns
        trend, own = np.nan_to_num(self.trend[flat]), self.own[flat] + system.factor.level
        truth = system.finish(*system.dense(targets.take(some), True), trend, own).variance
        found = system.finish(
            self.linear[:, rows, columns], self.quadratic[rows, columns], trend, own
        ).variance
        assert truth is not None and found is not None
        return bool((np.abs(truth - found) <= self.tree.allowed[1]).all())

    def _targets(self, rows: Array, columns: Array) -> Targets:
        (down, row), (across, column) = (np.unique(axis, return_inverse=True) for axis in (rows, columns))
        parts = [points[row * len(across) + column] for points in self.lattice.parts(down, across)]
        count = len(rows)
        return Targets(
            np.stack(parts, axis=1),
            np.empty((count, 0)),
            self.lattice.shares,
            np.zeros(count),
            np.full(count, -1),
        )
