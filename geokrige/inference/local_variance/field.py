"""A factor on the kriging variance that changes smoothly with place, and with time if the samples have one.

Bumps K(u) = (1 − u²)³ sit on single samples and on clusters of them, each as wide as its surroundings ask.
With a the size of the samples' z-scores, scaled to a mean of one::

    factor = overall · ((Σ K · total + pull) / (Σ K · count + pull))²

where a bump's `total` sums a over its samples. Far from every sample, the factor is `overall`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers.neighbors import bounding_boxes, halving_spans
from geokrige.threads import slices

_RUN = 32  # places that share one search of the tree


class Bumps(NamedTuple):
    """The bumps of one size of cluster, in the order of their tree."""

    centres: Array
    radii: Array
    totals: Array
    counts: Array

    def heights(self, chosen: Array, places: Array) -> Array:
        """Return K of each chosen bump at the matching place."""
        squares = ((self.centres[chosen] - places) ** 2).sum(axis=-1)
        return np.maximum(1 - squares / self.radii[chosen] ** 2, 0) ** 3


class _BumpTree(NamedTuple):
    """A k-d tree in heap order, whose boxes hold the whole of each bump."""

    spans: Array  # each node's first bump, and the one after its last
    boxes: Array  # each node's lowest x, y and z, and then its highest


@compiled
def _add_bumps(bumps: Bumps, tree: _BumpTree, places: Array, out: Array) -> None:
    """Add Σ K · total and Σ K · count to the two rows of `out`.

    `places` is (3, count). Each run of them takes the bumps that reach its bounding box, so the places of a
    run should be close together.
    """
    centres, radii, totals, counts = bumps
    spans, boxes = tree
    stack = np.empty(128, np.int64)
    low = np.empty(3)
    high = np.empty(3)
    for start in range(0, places.shape[1], _RUN):
        # Unsigned indices cannot wrap, which lets the loops vectorise.
        first = np.uint64(start)
        last = np.uint64(min(start + _RUN, places.shape[1]))
        for axis in range(3):
            low[axis] = np.inf
            high[axis] = -np.inf
            for t in range(first, last):
                low[axis] = min(low[axis], places[axis, t])
                high[axis] = max(high[axis], places[axis, t])

        stack[0] = 1
        depth = 1
        while depth:
            depth -= 1
            node = stack[depth]
            apart = False
            for axis in range(3):
                apart |= boxes[node, axis] > high[axis] or boxes[node, axis + 3] < low[axis]
            if apart:
                continue
            if 2 * node < len(spans):  # it has children
                stack[depth] = 2 * node
                stack[depth + 1] = 2 * node + 1
                depth += 2
                continue

            for k in range(spans[node, 0], spans[node, 1]):
                gap_square = 0.0
                inverse_square = 1 / radii[k] ** 2
                for axis in range(3):
                    gap_square += max(low[axis] - centres[k, axis], centres[k, axis] - high[axis], 0.0) ** 2
                if gap_square * inverse_square < 1:
                    x = centres[k, 0]
                    y = centres[k, 1]
                    z = centres[k, 2]
                    total = totals[k]
                    count = counts[k]
                    for t in range(first, last):
                        square = (places[0, t] - x) ** 2 + (places[1, t] - y) ** 2 + (places[2, t] - z) ** 2
                        base = 1 - inverse_square * square
                        height = base * base * base if base > 0 else 0.0
                        out[0, t] += height * total
                        out[1, t] += height * count


@compiled
def _places(metric: Array, origin: Array, points: Array) -> Array:
    """Return some points' places, as (3, count). A point with a missing coordinate goes to the origin."""
    places = np.empty((3, len(points)))
    for t in range(len(points)):
        x = points[t, 0] - origin[0]
        y = points[t, 1] - origin[1]
        z = points[t, 2] - origin[2]
        for axis in range(3):
            value = metric[axis, 0] * x + metric[axis, 1] * y + metric[axis, 2] * z
            places[axis, t] = 0.0 if math.isnan(value) else value
    return places


def _build_tree(bumps: Bumps) -> _BumpTree:
    """Return the tree that halves some bumps in their order."""
    spans = halving_spans(len(bumps.radii))
    radii = bumps.radii[:, None]
    return _BumpTree(spans, bounding_boxes(spans, bumps.centres - radii, bumps.centres + radii))


def bump_sums(bumps: Bumps, places: Array) -> Array:
    """Return Σ K · total and Σ K · count, as two rows, at some (count, 3) places."""
    sums = np.zeros((2, len(places)))
    _add_bumps(bumps, _build_tree(bumps), np.ascontiguousarray(places.T), sums)
    return sums


@dataclass(frozen=True, eq=False)
class LocalVariance:
    """The factor as a field. With no bumps it is the same everywhere.

    The bumps' centres and radii are in places, which are (points − origin) · metricᵀ.
    """

    overall: float
    pull: float = 1.0  # toward the overall factor, in samples
    weights: tuple[float, ...] = ()  # of each size of cluster. The bumps' totals and counts include them
    bumps: tuple[Bumps, ...] = ()
    origin: Array = field(default_factory=lambda: np.zeros(3))
    metric: Array = field(default_factory=lambda: np.eye(3))

    @cached_property
    def _trees(self) -> list[_BumpTree]:
        """The tree of each size of cluster."""
        return [_build_tree(bumps) for bumps in self.bumps]

    def at(self, points: Array, in_rows: bool = False) -> Array:
        """Return the factor at some points.

        `in_rows` says that the points come as a grid's cells do, so that they need no sorting.
        """
        factors = np.full(len(points), self.overall)
        if not self.bumps or not len(points):
            return factors
        order = None if in_rows else self._compact_order(points)
        for run in slices(len(points), 8192):
            rows = run if order is None else order[run]
            places = _places(self.metric, self.origin, np.ascontiguousarray(points[rows]))
            sums = np.full((2, places.shape[1]), self.pull)
            for bumps, tree in zip(self.bumps, self._trees):
                _add_bumps(bumps, tree, places, sums)
            factors[rows] *= (sums[0] / sums[1]) ** 2
        return factors

    def _compact_order(self, points: Array) -> Array:
        """Return an order of some points in which every short run is close together."""
        places = _places(self.metric, self.origin, np.array(points, order="C"))
        return cKDTree(np.nan_to_num(places.T), balanced_tree=False, compact_nodes=False).indices
