"""A factor on the kriging variance that changes smoothly with place.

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

_RUN = 32


class Bumps(NamedTuple):
    """Of one size of cluster, in the order of their tree."""

    centres: Array
    radii: Array
    totals: Array
    counts: Array


class _Index(NamedTuple):
    """A k-d tree in heap order, whose boxes hold the whole of each bump."""

    spans: Array
    boxes: Array


@compiled
def _add_bumps(bumps: Bumps, index: _Index, places: Array, out: Array) -> None:
    """Add Σ K · total and Σ K · count. `places` is (3, count), and runs of them should be close together."""
    centres, radii, totals, counts = bumps
    spans, boxes = index
    stack = np.empty(128, np.int64)
    low = np.empty(3)
    high = np.empty(3)
    for start in range(0, places.shape[1], _RUN):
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
            if not apart and 2 * node < len(spans):
                stack[depth] = 2 * node
                stack[depth + 1] = 2 * node + 1
                depth += 2
                continue
            for k in range(spans[node, 0], spans[node, 0] if apart else spans[node, 1]):
                gap = 0.0
                rate = 1 / radii[k] ** 2
                for axis in range(3):
                    gap += max(low[axis] - centres[k, axis], centres[k, axis] - high[axis], 0.0) ** 2
                if gap * rate < 1:
                    x = centres[k, 0]
                    y = centres[k, 1]
                    z = centres[k, 2]
                    total = totals[k]
                    count = counts[k]
                    for t in range(first, last):
                        u = 1 - rate * (
                            (places[0, t] - x) ** 2 + (places[1, t] - y) ** 2 + (places[2, t] - z) ** 2
                        )
                        u = u * u * u if u > 0 else 0.0
                        out[0, t] += u * total
                        out[1, t] += u * count


@compiled
def _place(metric: Array, origin: Array, points: Array) -> Array:
    """The (3, count) places. A point that has none goes to the origin."""
    places = np.empty((3, len(points)))
    for t in range(len(points)):
        x = points[t, 0] - origin[0]
        y = points[t, 1] - origin[1]
        z = points[t, 2] - origin[2]
        for axis in range(3):
            value = metric[axis, 0] * x + metric[axis, 1] * y + metric[axis, 2] * z
            places[axis, t] = 0.0 if math.isnan(value) else value
    return places


def _build_index(bumps: Bumps) -> _Index:
    spans = halving_spans(len(bumps.radii))
    reach = bumps.radii[:, None]
    return _Index(spans, bounding_boxes(spans, bumps.centres - reach, bumps.centres + reach))


def bump_sums(bumps: Bumps, places: Array) -> Array:
    """(Σ K · total, Σ K · count) at (count, 3) places."""
    out = np.zeros((2, len(places)))
    _add_bumps(bumps, _build_index(bumps), np.ascontiguousarray(places.T), out)
    return out


@dataclass(frozen=True, eq=False)
class LocalVariance:
    """With no bumps it is the same everywhere. Places are (points − origin) · metricᵀ."""

    overall: float
    pull: float = 1.0  # toward the overall factor, in samples
    weights: tuple[float, ...] = ()  # of each size of cluster. The bumps' totals and counts include them
    bumps: tuple[Bumps, ...] = ()
    origin: Array = field(default_factory=lambda: np.zeros(3))
    metric: Array = field(default_factory=lambda: np.eye(3))

    @cached_property
    def _indices(self) -> list[_Index]:
        return [_build_index(bumps) for bumps in self.bumps]

    def at(self, points: Array, in_rows: bool = False) -> Array:
        """`in_rows` says that the points come as a grid's cells do, so that they need no sorting."""
        result = np.full(len(points), self.overall)
        if not self.bumps or not len(points):
            return result
        order = (
            None
            if in_rows
            else cKDTree(np.nan_to_num(points), balanced_tree=False, compact_nodes=False).indices
        )
        for run in slices(len(points), 8192):
            rows = run if order is None else order[run]
            places = _place(self.metric, self.origin, np.ascontiguousarray(points[rows]))
            sums = np.full((2, places.shape[1]), self.pull)
            for bumps, index in zip(self.bumps, self._indices):
                _add_bumps(bumps, index, places, sums)
            result[rows] *= (sums[0] / sums[1]) ** 2
        return result
