"""The compiled kriging of moving windows.

Neighbouring targets share most of their samples. A batch of them eliminates that shared *core* once,
from the matrix [C | F z | c of every target]; what is left is the same problem on a few *extra*
samples a target. Eliminated rows are whitened, so dot products of their columns give FᵀC⁻¹F,
cᵀC⁻¹c and the rest of the system in `system.py`. A prior is further rows that are white already.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal
from geokrige.solvers.tables import Tables, covariances

SOLVED, TOO_FEW, NO_TREND, ILL_CONDITIONED = range(4)
_BATCH = 16
_U: Any = np.uint64  # unsigned indices cannot wrap, which lets the loops vectorise


@inlined
def _eliminate(matrix: Array, pivots: int, rows: int, columns: int, floor: float) -> bool:
    """Cholesky steps on the first rows of an upper triangle and on the columns to its right."""
    for k in range(_U(rows)):
        stop = _U(min(np.int64(k), pivots))
        p = _U(0)
        while p + _U(4) <= stop:
            q = p + _U(1)
            r = p + _U(2)
            s = p + _U(3)
            a = matrix[p, k]
            b = matrix[q, k]
            c = matrix[r, k]
            d = matrix[s, k]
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


class _Batch(NamedTuple):
    """Targets `start` onward, and the layout of their matrix: rows of the prior, the core and the extras."""

    start: int
    length: int
    priors: int
    pivots: int  # the rows of the prior and the core
    rows: int  # also the first column of [F z]
    target: int  # the column of the first target


@internal
def _take(
    neighbors: Array, sizes: Array, start: int, minimum: float, slot: Array, work: Array
) -> tuple[int, int, int]:
    """Take targets for as long as the union of their windows stays small. Returns their number, the
    union's and the core's. `work[0]` becomes the union, core first, and `slot` each sample's place in it."""
    stop = start
    union = 0
    most = work.shape[1]
    while stop < min(len(sizes), start + _BATCH) and sizes[stop] >= minimum:
        fresh = 0
        for i in range(_U(sizes[stop])):
            fresh += slot[_U(neighbors[stop, i])] < 0
        if union + fresh > most:
            break
        for i in range(_U(sizes[stop])):
            row = neighbors[stop, i]
            if slot[row] < 0:
                slot[row] = union
                work[1, union] = row
                work[2, union] = 0
                union += 1
            work[2, _U(slot[row])] += 1
        stop += 1
    core = 0
    last = union
    for i in range(union):
        if work[2, i] == stop - start:
            place = core
            core = core + 1
        else:
            place = last = last - 1
        work[0, place] = work[1, i]
        slot[work[1, i]] = place
    return stop - start, union, core


@internal
def _assemble(
    matrix: Array,
    batch: _Batch,
    union: Array,
    between: Array,
    samples: tuple[Array, ...],
    targets: tuple[Array, ...],
    sizes: tuple[float, float, float, float],
) -> None:
    """Fill the upper triangle and the columns to its right, from the −γ in `between`."""
    _, data, diagonal, prior = samples
    _, _, shares, _, on = targets
    level, nugget, sill, jitter = sizes
    priors, count, parts = batch.priors, batch.rows - batch.priors, len(shares)
    for i in range(priors):
        # Any pivot will do for these rows, as long as they are scaled to match.
        for j in range(batch.target + batch.length):
            matrix[i, j] = sill * (j == i)
        for j in range(prior.shape[1]):
            matrix[i, batch.rows + j] = prior[i, j] * math.sqrt(sill)
    for k in range(_U(count)):
        i = _U(priors) + k
        row = union[k]
        for j in range(k, _U(count)):
            matrix[i, _U(priors) + j] = level + between[j, k]
        matrix[i, i] += diagonal[row] + jitter * sill
        for j in range(data.shape[1]):
            matrix[i, _U(batch.rows + j)] = data[row, j]
        for t in range(batch.length):
            mean = level + nugget * (on[_U(batch.start + t)] == row)
            for p in range(parts):
                mean += shares[p] * between[_U(count + t * parts + p), k]
            matrix[i, _U(batch.target + t)] = mean


@internal
def _line_up(
    matrix: Array, batch: _Batch, extras: Array, lengths: Array, most: int, sill: float, small: Array
) -> None:
    """Copy each target's [C | F z | c]ᵀ over its extras into a lane of `small`, so that their elimination
    vectorises. A target with fewer than the most is padded with samples that bear on nothing."""
    width = batch.target - batch.rows
    for i in range(batch.pivots, batch.rows):
        for j in range(batch.pivots, i):
            matrix[_U(i), _U(j)] = matrix[_U(j), _U(i)]
    for t in range(_U(batch.length)):
        for i in range(_U(lengths[t])):
            row = _U(extras[t, i])
            for j in range(i + _U(1)):
                small[i, j, t] = matrix[row, _U(extras[t, j])]
            for b in range(_U(width)):
                small[_U(most) + b, i, t] = matrix[row, _U(batch.rows) + b]
            small[_U(most + width), i, t] = matrix[row, _U(batch.target) + t]
        for i in range(_U(lengths[t]), _U(most)):
            for j in range(i + _U(1)):
                small[i, j, t] = sill * (i == j)
            for b in range(_U(width + 1)):
                small[_U(most) + b, i, t] = 0


@inlined
def _trend_share(gram: Array, f: Array, t: int) -> float:
    """Eliminate F from the dot products of [F; c] with [F z | itself], which leaves the predictions in the
    last row. Returns gᵀ(FᵀC⁻¹F)⁻¹g, or NaN if the window does not determine the target's trend."""
    terms = gram.shape[0] - 1
    width = gram.shape[1] - 1
    share = 0.0
    for a in range(terms):
        gram[terms, a] -= f[t, a]
        gram[a, width] = 1e-11 * gram[a, a] + 1e-22 * gram[0, 0]  # a pivot below this is rounding
    for a in range(terms):
        if not gram[a, a] > gram[a, width]:
            share += 0.0 if abs(gram[terms, a]) < 1e-6 else np.nan
            continue
        share += gram[terms, a] ** 2 / gram[a, a]
        for b in range(a + 1, terms + 1):
            ratio = gram[b, a] / gram[a, a]
            for j in range(a + 1, width):
                gram[b, j] -= ratio * gram[a, j]
    return share


@compiled
def krige_windows(
    tables: Tables,
    samples: tuple[Array, ...],
    targets: tuple[Array, ...],
    neighbors: Array,
    settings: tuple[float, float, float, float, float],
) -> tuple[Array, Array, Array]:
    """Predictions (t, m), variances (t,) and the outcome of each target."""
    points, data, diagonal, prior = samples  # data is [F z]; diagonal is the nugget plus the noise
    places, trend, shares, own, _ = targets
    bounded_level, nugget, multiple, jitter, minimum = settings
    total, count = neighbors.shape
    terms = trend.shape[1]
    width = data.shape[1]
    parts = len(shares)
    priors = len(prior)
    prediction = np.full((total, width - terms), np.nan)
    variance = np.full(total, np.nan)
    outcome = np.full(total, TOO_FEW)
    sizes = np.zeros(total, np.int64)
    most = count + max(count * 3 // 4, 8)
    slot = np.full(len(points), -1, np.int32)
    work = np.empty((3, most), np.int64)
    extras = np.empty((_BATCH, count + 1), np.int64)
    lengths = np.empty(_BATCH, np.int64)
    at = np.empty((most + _BATCH * parts, 3))
    between = np.empty((most + _BATCH * parts, most))
    matrix = np.empty((most + priors, most + priors + width + _BATCH))
    f = np.empty((_BATCH, terms))
    small = np.zeros((width + 1, 0, _BATCH))
    weakest = np.empty(_BATCH)
    shared = np.empty((terms + _BATCH, width + 1))
    gram = np.empty((terms + 1, width + 1))
    for t in range(total):
        for i in range(count):
            sizes[t] += neighbors[t, i] >= 0
    start: Any = np.int64(0)  # a literal would have the helpers compiled twice
    union = work[0]
    while start < total:
        size, used, core = _take(neighbors, sizes, start, minimum, slot, work)
        if not size:
            start += 1
            continue
        batch = _Batch(start, size, priors, priors + core, priors + used, priors + used + width)
        for i in range(used):
            for c in range(3):
                at[i, c] = points[union[i], c]
        for t in range(size):
            for p in range(parts):
                for c in range(3):
                    at[used + t * parts + p, c] = places[start + t, p, c]
            for a in range(terms):
                f[t, a] = trend[start + t, a]
        covariances(tables, 0.0, at[: used + size * parts], at[:used], np.bool_(True), between)
        sill = bounded_level + nugget
        for i in range(used if multiple else 0):
            sill = max(sill, nugget - between[i, 0], -between[used, i])
        sill = sill or diagonal[union[0]] or 1.0
        level = bounded_level + multiple * sill
        floor = 1e-10 * sill
        _assemble(matrix, batch, union, between, samples, targets, (level, nugget, sill, jitter))
        if terms > 1 and not priors:
            _orthonormalise(matrix, batch.rows, batch.rows, terms, f, size)
        sound = _eliminate(matrix, batch.pivots, batch.rows, batch.target + size, floor)

        # The core's share of the dot products: F's columns and each c, against [F z] and themselves.
        for a in range(terms + size):
            column = batch.rows + a if a < terms else batch.target + a - terms
            for b in range(width + 1):
                other = batch.rows + b if b < width else column
                dot = 0.0
                for i in range(_U(batch.pivots)):
                    dot += matrix[i, _U(column)] * matrix[i, _U(other)]
                shared[a, b] = dot

        longest = 0
        for t in range(size):
            length = 0
            for i in range(_U(sizes[start + t])):
                extras[t, _U(length)] = slot[_U(neighbors[start + t, i])] + priors
                length += extras[t, _U(length)] >= batch.pivots
            lengths[t] = length
            longest = max(longest, length)
        if longest > small.shape[1]:
            small = np.zeros((longest + width + 1, longest, _BATCH))
        _line_up(matrix, batch, extras, lengths, longest, sill, small)
        _eliminate_side_by_side(small, longest, longest + width + 1, size, weakest)

        for t in range(size):
            if not (sound and weakest[t] > floor):
                outcome[start + t] = ILL_CONDITIONED
                continue
            for a in range(terms + 1):
                column = longest + (a if a < terms else width)
                for b in range(width + 1):
                    dot = shared[a if a < terms else terms + t, b]
                    for i in range(_U(longest)):
                        dot += small[_U(column), i, _U(t)] * small[_U(longest + b), i, _U(t)]
                    gram[a, b] = dot
            left = level + own[start + t] - gram[terms, width] + _trend_share(gram, f, t)
            outcome[start + t] = NO_TREND if math.isnan(left) else SOLVED
            if not math.isnan(left):
                variance[start + t] = max(left, 0.0)
                for j in range(terms, width):
                    prediction[start + t, j - terms] = gram[terms, j]
        for i in range(used):
            slot[union[i]] = -1
        start += size
    return prediction, variance, outcome
