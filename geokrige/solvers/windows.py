"""The compiled kriging of moving windows.

Neighbouring targets share most of their samples. A batch of them eliminates that shared *core* once,
from the matrix [C | F z | c of every target]; what is left is the same problem on a few *extra*
samples a target. Eliminated rows are whitened, so dot products of their columns give FᵀC⁻¹F,
cᵀC⁻¹c and the rest of the system in `system.py`. A prior is further rows that are white already.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.compiling import compiled, inlined, internal
from geokrige.solvers.kernel import Tables, covariances

SOLVED, TOO_FEW, NO_TREND, ILL_CONDITIONED = range(4)
_BATCH = 16
_U: Any = np.uint64  # unsigned indices cannot wrap, which lets the loops vectorise


@inlined
def _eliminate(matrix: Array, pivots: int, rows: int, columns: int, floor: float) -> bool:
    """Cholesky steps on the first rows of an upper triangle and on the columns to its right."""
    for k in range(_U(rows)):
        stop, p = _U(min(np.int64(k), pivots)), _U(0)
        while p + _U(4) <= stop:
            q, r, s = p + _U(1), p + _U(2), p + _U(3)
            a, b, c, d = matrix[p, k], matrix[q, k], matrix[r, k], matrix[s, k]
            for j in range(k, _U(columns)):
                matrix[k, j] -= a * matrix[p, j] + b * matrix[q, j] + c * matrix[r, j] + d * matrix[s, j]
            p += _U(4)
        for q in range(p, stop):
            a = matrix[q, k]
            for j in range(k, _U(columns)):
                matrix[k, j] -= a * matrix[q, j]
        if k < _U(pivots):
            if not matrix[k, k] > floor:
                return False
            a = 1 / math.sqrt(matrix[k, k])
            for j in range(k, _U(columns)):
                matrix[k, j] *= a
    return True


@internal
def _eliminate_side_by_side(small: Array, pivots: int, rows: int, lanes: int, weakest: Array) -> None:
    """Cholesky steps on (row, pivot, lane) triangles and the rows below. Notes each lane's least pivot."""
    for t in range(lanes):
        weakest[t] = np.inf
    for j in range(_U(pivots)):
        for i in range(j, _U(rows)):
            for k in range(j):
                for t in range(_U(_BATCH)):
                    small[i, j, t] -= small[i, k, t] * small[j, k, t]
            for t in range(_U(lanes)):
                if i == j:
                    weakest[t] = min(weakest[t], small[j, j, t])
                    small[j, j, t] = 1 / math.sqrt(small[j, j, t])
                else:
                    small[i, j, t] *= small[j, j, t]


@internal
def _orthonormalise(matrix: Array, rows: int, first: int, terms: int, own: Array, batch: int) -> None:
    """Make the trend columns orthonormal over these rows, and carry the targets' values along.

    Within a small window, polynomial terms are all but collinear. A column that vanishes becomes
    zero, and a target's value in it is then zero only if the window determines that target.
    """
    for a in range(terms):
        before = after = 0.0
        for i in range(rows):
            before += matrix[i, first + a] ** 2
        for b in range(a):
            overlap = 0.0
            for i in range(rows):
                overlap += matrix[i, first + a] * matrix[i, first + b]
            for i in range(rows):
                matrix[i, first + a] -= overlap * matrix[i, first + b]
            for t in range(batch):
                own[t, a] -= overlap * own[t, b]
        for i in range(rows):
            after += matrix[i, first + a] ** 2
        kept = after > 1e-26 * before
        factor = 1 / math.sqrt(after) if kept else 0.0
        for i in range(rows):
            matrix[i, first + a] *= factor
        for t in range(batch):
            own[t, a] = own[t, a] * factor if kept else 1.0 * (abs(own[t, a]) > 1e-9)


@compiled
def krige_windows(
    tables: Tables,
    samples: tuple[Array, Array, Array, Array],
    targets: tuple[Array, Array, Array, Array, Array],
    neighbors: Array,
    settings: tuple[float, float, float, float, float],
) -> tuple[Array, Array, Array]:
    """Predictions (t, m), variances (t,) and the outcome of each target."""
    points, data, diagonal, prior = samples  # data is [F z]; diagonal is the nugget plus the noise
    places, trend, shares, own, on = targets
    bounded_level, nugget, multiple, jitter, minimum = settings
    total, count = neighbors.shape
    terms, width, parts, priors = trend.shape[1], data.shape[1], len(shares), len(prior)
    prediction, variance = np.full((total, width - terms), np.nan), np.full(total, np.nan)
    outcome, most = np.zeros(total, np.int64), count + max(count * 3 // 4, 8)
    slot, sizes = np.full(len(points), -1, np.int32), np.zeros(total, np.int64)
    union, seen, rank = (
        np.empty(most + count, np.int64),
        np.empty(most + count, np.int64),
        np.empty(most, np.int64),
    )
    extras, at, f = (
        np.empty((_BATCH, count + 1), np.int64),
        np.empty((most + _BATCH * parts, 3)),
        np.empty((_BATCH, terms)),
    )
    matrix = np.empty((most + priors, most + priors + width + _BATCH))
    small, between = np.zeros((width + 1, 0, _BATCH)), np.empty((most + _BATCH * parts, most))
    shared, gram = np.empty((terms + _BATCH, width + 1)), np.empty((terms + 1, width + 1))
    lengths, weakest = np.empty(_BATCH, np.uint64), np.empty(_BATCH)
    for t in range(total):
        for i in range(count):
            sizes[t] += neighbors[t, i] >= 0
    stop = 0
    while stop < total:
        # Take targets for as long as the union of their windows stays small.
        start, u = stop, 0
        if sizes[start] < minimum:
            outcome[start], stop = TOO_FEW, stop + 1
            continue
        while stop < min(total, start + _BATCH) and sizes[stop] >= minimum:
            fresh = 0
            for i in range(sizes[stop]):
                fresh += slot[neighbors[stop, i]] < 0
            if u + fresh > most:
                break
            for i in range(sizes[stop]):
                row = neighbors[stop, i]
                if slot[row] < 0:
                    slot[row], union[u], seen[u] = u, row, 0
                    u += 1
                seen[slot[row]] += 1
            stop += 1
        batch, core, last = stop - start, 0, u
        for i in range(u):
            if seen[i] == batch:
                rank[core], core = union[i], core + 1
            else:
                last -= 1
                rank[last] = union[i]
        for i in range(u):
            slot[rank[i]] = i
            for c in range(3):
                at[i, c] = points[rank[i], c]
        for t in range(batch):
            for p in range(parts):
                for c in range(3):
                    at[u + t * parts + p, c] = places[start + t, p, c]
            for a in range(terms):
                f[t, a] = trend[start + t, a]
        covariances(tables, 0.0, at[: u + batch * parts], at[:u], np.bool_(True), between)

        size = bounded_level + nugget
        for i in range(u if multiple else 0):
            size = max(size, nugget - between[i, 0], -between[u, i])
        size = size or diagonal[rank[0]] or 1.0
        level, floor = bounded_level + multiple * size, 1e-10 * size
        first, rows = u + priors, u + priors
        target = first + width  # the column of the first target; the prior's rows come first
        for i in range(rows):
            k = i - priors
            if k < 0:
                for j in range(target + batch):
                    matrix[i, j] = prior[i, j - first] if first <= j < first + terms else 1.0 * (j == i)
                matrix[i, i] = 1 + size  # any pivot will do, as long as the row is scaled to match
                for j in range(terms):
                    matrix[i, first + j] *= math.sqrt(1 + size)
                continue
            for j in range(_U(k), _U(u)):
                matrix[i, _U(priors) + j] = level + between[j, k]
            matrix[i, i] += diagonal[rank[k]] + jitter * size
            for j in range(width):
                matrix[i, first + j] = data[rank[k], j]
            for t in range(batch):
                mean = level + nugget * (on[start + t] == rank[k])
                for p in range(parts):
                    mean += shares[p] * between[u + t * parts + p, k]
                matrix[i, target + t] = mean
        if terms > 1 and not priors:
            _orthonormalise(matrix, rows, first, terms, f, batch)
        pivots = priors + core
        sound = _eliminate(matrix, pivots, rows, target + batch, floor)

        # The core's share of the dot products: F's columns and each c, against [F z] and themselves.
        for a in range(terms + batch):
            column = first + a if a < terms else target + a - terms
            for b in range(width + 1):
                other, dot = first + b if b < width else column, 0.0
                for i in range(_U(pivots)):
                    dot += matrix[i, _U(column)] * matrix[i, _U(other)]
                shared[a, b] = dot

        # Each target's extras, side by side along the last axis so that their elimination vectorises.
        # A target with fewer than the most is padded with samples that have no bearing on anything.
        e = 0
        for t in range(batch):
            own_extras = 0
            for i in range(_U(sizes[start + t])):
                extras[t, _U(own_extras)] = slot[_U(neighbors[start + t, i])] + priors
                own_extras += extras[t, _U(own_extras)] >= pivots
            lengths[t], e = own_extras, max(e, own_extras)
        if e > small.shape[1]:
            small = np.zeros((e + width + 1, e, _BATCH))
        for i in range(pivots, rows):
            for j in range(pivots, i):
                matrix[i, j] = matrix[j, i]
        for t in range(_U(batch)):
            for i in range(_U(e)):
                if i < lengths[t]:
                    row = _U(extras[t, i])
                    for j in range(i + _U(1)):
                        small[i, j, t] = matrix[row, _U(extras[t, j])]
                    for b in range(_U(width)):
                        small[_U(e) + b, i, t] = matrix[row, _U(first) + b]
                    small[_U(e + width), i, t] = matrix[row, _U(target) + t]
                else:
                    for j in range(i + _U(1)):
                        small[i, j, t] = size * (i == j)
                    for b in range(_U(width + 1)):
                        small[_U(e) + b, i, t] = 0
        _eliminate_side_by_side(small, e, e + width + 1, batch, weakest)

        for t in range(batch):
            good = sound and weakest[t] > floor
            if not good:
                outcome[start + t] = ILL_CONDITIONED
                continue
            for a in range(terms + 1):
                column = e + (a if a < terms else width)
                for b in range(width + 1):
                    dot = shared[a if a < terms else terms + t, b]
                    for i in range(_U(e)):
                        dot += small[_U(column), i, _U(t)] * small[_U(e + b), i, _U(t)]
                    gram[a, b] = dot
            # Row `terms` becomes [−g | cᵀC⁻¹z | cᵀC⁻¹c]; eliminating F then adds the trend's share.
            for a in range(terms):
                gram[terms, a] -= f[t, a]
                gram[a, width] = gram[a, a]
            result = level + own[start + t] - gram[terms, width]
            for a in range(terms):
                if not gram[a, a] > 1e-11 * gram[a, width]:
                    good &= abs(gram[terms, a]) < 1e-6
                    continue
                result += gram[terms, a] ** 2 / gram[a, a]
                for b in range(a + 1, terms + 1):
                    ratio = gram[b, a] / gram[a, a]
                    for j in range(a + 1, width):
                        gram[b, j] -= ratio * gram[a, j]
            if good:
                variance[start + t] = max(result, 0.0)
                for j in range(terms, width):
                    prediction[start + t, j - terms] = gram[terms, j]
            else:
                outcome[start + t] = NO_TREND
        for i in range(u):
            slot[rank[i]] = -1
    return prediction, variance, outcome
