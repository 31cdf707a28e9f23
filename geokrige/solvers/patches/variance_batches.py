"""The variance in a tile's patches, in one compiled call.

A small patch takes a tenth of a millisecond, far less than `System` would spend in Python. This is the
same computation for point targets. A patch that is nearly singular is handed back. In the symbols of
`system.py`, each patch gives::

    variance − nugget = level − ‖L⁻¹c‖² + ‖Sᵀf − (C⁻¹FS)ᵀc‖²
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, internal
from geokrige.solvers.elimination import Blas, corner, eliminate, keep_alive, product
from geokrige.solvers.neighbors import Tree
from geokrige.solvers.patches.boxes import REACH, Boxes, Cover
from geokrige.solvers.patches.clusters import summarise, write_mean
from geokrige.solvers.patches.search_space import ring
from geokrige.solvers.tables import Tables, covariances

_RUN = 64  # targets at a time
_STRIP = 16  # rows of L⁻¹ to a product
_MOST_INSIDE = 500  # the single samples that a margin may add
_BLUR = 0.1  # of a box's half width
_LEAST_PIVOT = 1e-9  # of the level
_OWN_LEVEL = 1e5  # without a sill, a patch's level over its largest semivariance


class BoxSearch(NamedTuple):
    """What finds the readings of a box."""

    tree: Tree
    boxes: Boxes
    directions: Array  # of the probes for gaps
    totals: Array  # see `clusters.running_totals`
    positions: Array  # the numbers from 0 to n


@compiled
def box_readings(
    search: BoxSearch, box: int, ring_size: int, gap_size: int, margin: float
) -> tuple[Array, Array]:
    """Return a box's samples and its ring, or a summary of all if it touches a gap or `ring_size` is 0.

    They come as `summarise` gives them. `margin` widens the box.
    """
    tree, boxes, directions, totals, all_positions = search
    inside = boxes.counts[box]
    if ring_size:
        # With positions for its rows, the tree gives the ring's places in the totals.
        by_position = Tree(tree.points, all_positions, tree.spans, tree.boxes)
        positions, exposed = ring(by_position, boxes, box, inside + ring_size, directions)
        if not exposed:
            rows = np.empty(len(positions), np.int64)
            means = np.empty((len(positions), totals.shape[1] - 1))
            for k, position in enumerate(positions):
                rows[k] = tree.rows[position]
                write_mean(totals, position, position + 1, means, k)
            return rows, means
    view = np.empty((1, 6))
    for axis in range(3):
        reach = boxes.halves[box, axis] * REACH + margin + 1e-300
        view[0, axis] = boxes.centres[box, axis] - reach
        view[0, 3 + axis] = boxes.centres[box, axis] + reach
    return summarise(tree, totals, view, _BLUR * boxes.halves[box, 0], _MOST_INSIDE + inside, gap_size)


@internal
def _forms(tables: Tables, level: float, sources: Array, means: Array, blas: Blas) -> tuple[Array, float]:
    """Return [L⁻ᵀ, C⁻¹FS], which is empty if C is nearly singular, and the level.

    A level of NaN is chosen here. Elimination turns the rows [C, FS, I] into [Lᵀ, L⁻¹FS, L⁻¹].
    """
    n = len(sources)
    terms = means.shape[1] - 1
    stride = 2 * n + terms
    rows = np.zeros((n, stride))
    covariances(tables, 0.0, sources, sources, np.bool_(False), rows)
    if math.isnan(level):
        level = 0.0
        for i in range(n):
            level = max(level, _OWN_LEVEL * (means[i, 0] - rows[0, i]))
    for i in range(n):
        for j in range(n):
            rows[i, j] += level
        rows[i, i] = rows[i, i] + means[i, 0]
        rows[i, n + terms + i] = 1.0
        for j in range(terms):
            rows[i, n + j] = means[i, 1 + j]
    sound = eliminate(blas, rows.reshape(-1), n, terms, stride, np.bool_(True))
    forms = np.zeros((n, n + terms))
    for i in range(n):
        sound &= rows[i, i] ** 2 >= _LEAST_PIVOT * level
        for k in range(i + 1):
            forms[k, i] = rows[i, n + terms + k]
    for k in range(n):
        for j in range(terms):
            for i in range(k, n):
                forms[k, n + j] += forms[k, i] * rows[i, n + j]
    if not sound:
        return forms[:0], level
    return forms, level


@internal
def _apply_forms(blas: Blas, forms: Array, c: Array, count: int, out: Array) -> None:
    """Write formsᵀc for the first `count` columns of c, in strips that skip the zeros of L⁻¹."""
    n, width = forms.shape
    for first in range(0, width, _STRIP):
        last = min(first + _STRIP, width)
        product(
            blas,
            (last - first, count, min(last, n)),
            1.0,
            corner(forms.reshape(-1), first, width),
            corner(c.reshape(-1), 0, _RUN),
            0.0,
            corner(out.reshape(-1), first * _RUN, _RUN),
        )


@compiled
def add_variances(
    tables: Tables,
    search: BoxSearch,
    cover: Cover,
    arrays: tuple[Array, Array, Array],
    settings: tuple[float, int, int, int],
    blas: Blas,
    out: Array,
) -> Array:
    """Add each patch's weighted variance, less the nugget, to `out`, and return a mask of those undone.

    `arrays` are the samples' points, the targets' points and the targets' fᵀS. `settings` are the level or
    NaN, the two sizes that `box_readings` takes, and the most targets of a patch that is not handed back.
    """
    points, places, trend = arrays
    shared_level, ring_size, gap_size, most_targets = settings
    undone = np.ones(len(cover.leaves), np.bool_)
    terms = trend.shape[1]
    run_places = np.empty((_RUN, 3))
    variances = np.empty(_RUN)
    for k, box in enumerate(cover.leaves):
        if cover.starts[k + 1] - cover.starts[k] > most_targets:
            continue
        members, means = box_readings(search, box, ring_size, gap_size, 0.0)
        n = len(members)
        sources = np.empty((n, 3))
        for i in range(n):
            for axis in range(3):
                sources[i, axis] = points[members[i], axis]
        forms, level = _forms(tables, shared_level, sources, means, blas)
        if not len(forms):
            continue
        undone[k] = False
        c = np.empty((n, _RUN))
        white = np.empty((n + terms, _RUN))  # L⁻¹c, and then (C⁻¹FS)ᵀc
        for start in range(cover.starts[k], cover.starts[k + 1], _RUN):
            count = min(_RUN, cover.starts[k + 1] - start)
            rows = cover.rows[start : start + count]
            for t in range(count):
                run_places[t, 0] = places[rows[t], 0]
                run_places[t, 1] = places[rows[t], 1]
                run_places[t, 2] = places[rows[t], 2]
                variances[t] = level
            covariances(tables, level, sources, run_places[:count], np.bool_(False), c)
            _apply_forms(blas, forms, c, count, white)
            for i in range(n):
                for t in range(np.uint64(count)):  # an unsigned index needs no test for wrapping around
                    variances[t] -= white[i, t] ** 2
            for t in range(count):
                for j in range(terms):
                    variances[t] += (trend[rows[t], j] - white[n + j, t]) ** 2
                out[rows[t]] += cover.weights[start + t] * variances[t]
        keep_alive(forms, c)
    return undone
