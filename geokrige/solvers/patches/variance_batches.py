"""The variance in a tile's patches, in one compiled call.

A small patch takes a tenth of a millisecond, far less than `System` would spend in Python. This is the
same computation for point targets. A patch that is nearly singular is handed back.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, internal
from geokrige.solvers.elimination import Blas, corner, eliminate, keep_alive, product
from geokrige.solvers.neighbors import Tree
from geokrige.solvers.patches.boxes import REACH, Boxes, Cover
from geokrige.solvers.patches.members import ring
from geokrige.solvers.patches.summaries import summarise
from geokrige.solvers.tables import Tables, covariances

# With the directions of the probes for gaps, the running totals, and the numbers from 0 to n.
Search = tuple[Tree, Boxes, Array, Array, Array]

_RUN = 64
_STRIP = 16  # targets at a time, and rows of L⁻¹ to a product
_MOST_INSIDE = 500  # the single samples that a margin may add
_BLUR = 0.1  # of a box's half width
_LEAST_PIVOT = 1e-9  # of the level


@compiled
def readings(search: Search, box: int, ring_size: int, gap_size: int, margin: float) -> tuple[Array, Array]:
    """A box's samples and its ring, or a summary of all if it touches a gap or `ring_size` is 0.

    They come as `summarise` gives them. `margin` widens the box.
    """
    tree, boxes, directions, totals, order = search
    if ring_size:
        # With positions for its rows, the tree gives the ring's places in the totals.
        positions, exposed = ring(
            Tree(tree.points, order, tree.spans, tree.boxes),
            boxes,
            box,
            boxes.counts[box] + ring_size,
            directions,
        )
        if not exposed:
            rows = np.empty(len(positions), np.int64)
            data = np.empty((len(positions), totals.shape[1] - 1))
            for k, at in enumerate(positions):
                rows[k] = tree.rows[at]
                weight = totals[at + 1, 0] - totals[at, 0]
                for j in range(data.shape[1]):
                    data[k, j] = (totals[at + 1, j + 1] - totals[at, j + 1]) / (weight if j else weight**2)
            return rows, data
    view = np.empty((1, 6))
    for axis in range(3):
        reach = boxes.halves[box, axis] * REACH + margin + 1e-300
        view[0, axis] = boxes.centres[box, axis] - reach
        view[0, 3 + axis] = boxes.centres[box, axis] + reach
    return summarise(
        tree, totals, view, _BLUR * boxes.halves[box, 0], _MOST_INSIDE + boxes.counts[box], gap_size
    )


@internal
def _weighing(tables: Tables, level: float, at: Array, data: Array, blas: Blas) -> tuple[Array, float]:
    """[L⁻ᵀ, C⁻¹FS], which is empty if C is nearly singular, and the level. A level of NaN is chosen here."""
    n = len(at)
    terms = data.shape[1] - 1
    stride = 2 * n + terms
    rows = np.zeros((n, stride))
    covariances(tables, 0.0, at, at, np.bool_(False), rows)
    if math.isnan(level):
        level = 0.0
        for i in range(n):
            level = max(level, 1e5 * (data[i, 0] - rows[0, i]))
    for i in range(n):
        for j in range(n):
            rows[i, j] += level
        rows[i, i] = rows[i, i] + data[i, 0]
        rows[i, n + terms + i] = 1.0
        for j in range(terms):
            rows[i, n + j] = data[i, 1 + j]
    sound = eliminate(blas, rows.reshape(-1), n, terms, stride, np.bool_(True))
    result = np.zeros((n, n + terms))
    for i in range(n):
        sound &= rows[i, i] ** 2 >= _LEAST_PIVOT * level
        for k in range(i + 1):
            result[k, i] = rows[i, n + terms + k]
    for k in range(n):
        for j in range(terms):
            for i in range(k, n):
                result[k, n + j] += result[k, i] * rows[i, n + j]
    return result if sound else result[:0], level


@compiled
def add_variances(
    tables: Tables,
    search: Search,
    cover: Cover,
    arrays: tuple[Array, Array, Array],
    settings: tuple[float, int, int, int],
    blas: Blas,
    out: Array,
) -> Array:
    """Add each patch's weighted variance, less the nugget, to `out`, and return those left undone."""
    points, places, trend = arrays  # of the samples; of the targets, and their fᵀS
    sill, ring_size, gap_size, most = settings
    left = np.ones(len(cover.leaves), np.bool_)
    terms = trend.shape[1]
    here = np.empty((_RUN, 3))
    sums = np.empty(_RUN)
    for k, box in enumerate(cover.leaves):
        if cover.starts[k + 1] - cover.starts[k] > most:
            continue
        rows, data = readings(search, box, ring_size, gap_size, 0.0)
        n = len(rows)
        at = np.empty((len(rows), 3))
        for i in range(n):
            for axis in range(3):
                at[i, axis] = points[rows[i], axis]
        weighing, level = _weighing(tables, sill, at, data, blas)
        if not len(weighing):
            continue
        left[k] = False
        c = np.empty((n, _RUN))
        white = np.empty((n + terms, _RUN))
        for start in range(cover.starts[k], cover.starts[k + 1], _RUN):
            count = min(_RUN, cover.starts[k + 1] - start)
            targets = cover.rows[start : start + count]
            for t in range(count):
                here[t, 0] = places[targets[t], 0]
                here[t, 1] = places[targets[t], 1]
                here[t, 2] = places[targets[t], 2]
                sums[t] = level
            covariances(tables, level, at, here[:count], np.bool_(False), c)
            for first in range(0, n + terms, _STRIP):
                last = min(first + _STRIP, n + terms)
                product(
                    blas,
                    (last - first, count, min(last, n)),
                    1.0,
                    corner(weighing.reshape(-1), first, n + terms),
                    corner(c.reshape(-1), 0, _RUN),
                    0.0,
                    corner(white.reshape(-1), first * _RUN, _RUN),
                )
            for i in range(n):
                for t in range(np.uint64(count)):
                    sums[t] -= white[i, t] ** 2
            for t in range(count):
                for j in range(terms):
                    sums[t] += (trend[targets[t], j] - white[n + j, t]) ** 2
                out[targets[t]] += cover.weights[start + t] * sums[t]
        keep_alive(weighing, c)
    return left
