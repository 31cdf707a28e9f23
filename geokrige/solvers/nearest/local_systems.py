"""The compiled kriging of moving windows.

Neighbouring targets share most of their samples. A batch of them eliminates that shared *core* once,
from the matrix [C | F z | c of every target]; what is left is the same problem on a few *extra*
samples a target. Eliminated rows are whitened, so dot products of their columns give FᵀC⁻¹F,
cᵀC⁻¹c and the rest of the system in `system.py`. A prior is further rows that are white already.

Only `_fill_covariances` knows the kinds of readings apart. In co-kriging each variable has its own columns
of F, and the columns of one that a window lacks drop out like those of an absent class.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal
from geokrige.solvers.nearest.packing import PackedKernel, PackedSamples, PackedTargets
from geokrige.solvers.tables import covariances, some_of

SOLVED, TOO_FEW, NO_TREND, ILL_CONDITIONED = range(4)  # the outcomes of a target

BATCH = 16  # the most targets that share a core
_LEAST_PIVOT = 1e-10  # as a share of the sill
_U: Any = np.uint64  # unsigned indices cannot wrap, which lets the loops vectorise


class _Batch(NamedTuple):
    """Targets `start` onward, and the layout of their matrix: rows of the prior, the core and the extras."""

    start: int
    length: int
    priors: int
    pivots: int  # the rows of the prior and the core
    rows: int  # also the first column of [F z]
    target: int  # the column of the first target


@internal
def _take_batch(
    windows: Array, sizes: Array, start: int, minimum: int, slot: Array, work: Array
) -> tuple[int, int, int]:
    """Take targets for as long as the union of their windows stays small.

    Return the number of targets, of samples in the union, and of those in the core. `work[0]` becomes the
    union, core first, and `slot` each sample's place in it. `work[1]` is the union in order of arrival, and
    `work[2]` counts the windows that hold each of those.
    """
    stop = start
    in_union = 0
    capacity = work.shape[1]
    while stop < min(len(sizes), start + BATCH) and sizes[stop] >= minimum:
        newcomers = 0
        for i in range(_U(sizes[stop])):
            newcomers += slot[_U(windows[stop, i])] < 0
        if in_union + newcomers > capacity:
            break
        for i in range(_U(sizes[stop])):
            row = windows[stop, i]
            if slot[row] < 0:
                slot[row] = in_union
                work[1, in_union] = row
                work[2, in_union] = 0
                in_union += 1
            work[2, _U(slot[row])] += 1
        stop += 1
    in_core = 0
    first_extra = in_union
    for i in range(in_union):
        if work[2, i] == stop - start:
            place = in_core
            in_core += 1
        else:
            first_extra -= 1
            place = first_extra
        work[0, place] = work[1, i]
        slot[work[1, i]] = place
    return stop - start, in_union, in_core


@inlined
def _fill_covariances(
    kernel: PackedKernel, points: Array, kinds: Array, count: int, correlations: Array, out: Array
) -> None:
    """Write C less the level, between all the points and the first `count`, as far as the diagonal."""
    terms = len(kernel.tables.sills)
    several_kinds = kernel.sills.shape[2] > 1
    # One kind takes all its terms in a single pass. The two cases share the call, to compile it only once.
    for term in range(terms if several_kinds else 1):
        tables = some_of(kernel.tables, term, term + 1 if several_kinds else terms)
        written = correlations if several_kinds else out
        covariances(tables, 1.0 if several_kinds else 0.0, points, points[:count], np.bool_(True), written)
        if not several_kinds:
            break
        for i in range(len(points)):
            for j in range(_U(min(i + 1, count))):
                so_far = out[i, j] if term else -kernel.level
                out[i, j] = so_far + kernel.sills[term, kinds[i], _U(kinds[j])] * correlations[i, j]


@internal
def _assemble(
    matrix: Array,
    batch: _Batch,
    union: Array,
    between: Array,
    samples: PackedSamples,
    targets: PackedTargets,
    sizes: tuple[float, float, float, float],
) -> None:
    """Fill the upper triangle and the columns to its right, from C less the level in `between`.

    `sizes` is the level, the nugget to add for a target on a sample, the sill, and the jitter.
    """
    _, _, data, diagonal, prior = samples
    _, _, shares, _, on = targets
    level, nugget, sill, jitter = sizes
    priors = batch.priors
    count = batch.rows - priors
    parts = len(shares)
    for i in range(priors):
        # Any pivot will do for these rows, as long as they are scaled to match.
        for j in range(batch.target + batch.length):
            matrix[i, j] = sill if j == i else 0.0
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
            mean = level + (nugget if on[_U(batch.start + t)] == row else 0.0)
            for p in range(parts):
                mean += shares[p] * between[_U(count + t * parts + p), k]
            matrix[i, _U(batch.target + t)] = mean


@internal
def _orthonormalise(matrix: Array, batch: _Batch, f: Array) -> None:
    """Make the columns of F orthonormal by Gram-Schmidt, and carry the targets' f along.

    Within a small window, polynomial terms are all but collinear. A column that vanishes becomes
    zero, and a target's value in it is then zero only if the window determines that target.
    """
    rows = batch.rows
    first = batch.rows
    for a in range(f.shape[1]):
        square_before = 0.0
        for i in range(rows):
            square_before += matrix[i, first + a] ** 2
        for b in range(a):
            overlap = 0.0
            for i in range(rows):
                overlap += matrix[i, first + a] * matrix[i, first + b]
            for i in range(rows):
                matrix[i, first + a] -= overlap * matrix[i, first + b]
            for t in range(batch.length):
                f[t, a] -= overlap * f[t, b]
        square_after = 0.0
        for i in range(rows):
            square_after += matrix[i, first + a] ** 2
        independent = square_after > 1e-26 * square_before
        factor = 1 / math.sqrt(square_after) if independent else 0.0
        for i in range(rows):
            matrix[i, first + a] *= factor
        for t in range(batch.length):
            if independent:
                f[t, a] *= factor
            else:
                f[t, a] = 1.0 if abs(f[t, a]) > 1e-9 else 0.0


@inlined
def _eliminate_core(matrix: Array, pivots: int, rows: int, columns: int, floor: float) -> bool:
    """Take Cholesky steps on the first rows of an upper triangle, and on the columns to its right.

    Return whether every pivot is above `floor`. Rows are subtracted four at a time, to save stores.
    """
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
            scale = 1 / math.sqrt(matrix[k, k])
            for j in range(k, _U(columns)):
                matrix[k, j] *= scale
    return True


@internal
def _core_products(matrix: Array, batch: _Batch, terms: int, products: Array) -> None:
    """Write the dot products over the core of F's columns and each c, with [F z] and with themselves."""
    width = batch.target - batch.rows
    for a in range(terms + batch.length):
        column = batch.rows + a if a < terms else batch.target + a - terms
        for b in range(width + 1):
            other = batch.rows + b if b < width else column
            dot = 0.0
            for i in range(_U(batch.pivots)):
                dot += matrix[i, _U(column)] * matrix[i, _U(other)]
            products[a, b] = dot


@internal
def _list_extras(
    windows: Array, sizes: Array, batch: _Batch, slot: Array, extras: Array, lengths: Array
) -> int:
    """Write each target's rows of the matrix beyond the core, and their number. Return the most of those."""
    longest = 0
    for t in range(batch.length):
        length = 0
        for i in range(_U(sizes[batch.start + t])):
            # A row of the core is written too, and then overwritten, which spares a branch.
            extras[t, _U(length)] = slot[_U(windows[batch.start + t, i])] + batch.priors
            length += extras[t, _U(length)] >= batch.pivots
        lengths[t] = length
        longest = max(longest, length)
    return longest


@internal
def _line_up(
    matrix: Array, batch: _Batch, extras: Array, lengths: Array, longest: int, sill: float, lanes: Array
) -> None:
    """Copy each target's [C | F z | c]ᵀ over its extras into a lane, so that their elimination vectorises.

    `lanes` is (row, pivot, target). A target with fewer extras than the longest is padded with samples that
    bear on nothing.
    """
    width = batch.target - batch.rows
    for i in range(batch.pivots, batch.rows):
        for j in range(batch.pivots, i):
            matrix[_U(i), _U(j)] = matrix[_U(j), _U(i)]
    for t in range(_U(batch.length)):
        for i in range(_U(lengths[t])):
            row = _U(extras[t, i])
            for j in range(i + _U(1)):
                lanes[i, j, t] = matrix[row, _U(extras[t, j])]
            for b in range(_U(width)):
                lanes[_U(longest) + b, i, t] = matrix[row, _U(batch.rows) + b]
            lanes[_U(longest + width), i, t] = matrix[row, _U(batch.target) + t]
        for i in range(_U(lengths[t]), _U(longest)):
            for j in range(i + _U(1)):
                lanes[i, j, t] = sill if i == j else 0.0
            for b in range(_U(width + 1)):
                lanes[_U(longest) + b, i, t] = 0


@internal
def _eliminate_extras(lanes: Array, pivots: int, rows: int, count: int, least_pivots: Array) -> None:
    """Take Cholesky steps on `count` lanes side by side, and note the least pivot of each."""
    for t in range(count):
        least_pivots[t] = np.inf
    for j in range(_U(pivots)):
        for i in range(j, _U(rows)):
            for k in range(j):
                for t in range(_U(BATCH)):
                    lanes[i, j, t] -= lanes[i, k, t] * lanes[j, k, t]
            for t in range(_U(count)):
                if i == j:
                    least_pivots[t] = min(least_pivots[t], lanes[j, j, t])
                    lanes[j, j, t] = 1 / math.sqrt(lanes[j, j, t])
                else:
                    lanes[i, j, t] *= lanes[j, j, t]


@inlined
def _window_products(core_products: Array, lanes: Array, longest: int, t: int, gram: Array) -> None:
    """Write the dot products of [F; c] with [F z | c] over one target's window: the core and its extras."""
    terms = gram.shape[0] - 1
    width = gram.shape[1] - 1
    for a in range(terms + 1):
        column = longest + (a if a < terms else width)
        for b in range(width + 1):
            dot = core_products[a if a < terms else terms + t, b]
            for i in range(_U(longest)):
                dot += lanes[_U(column), i, _U(t)] * lanes[_U(longest + b), i, _U(t)]
            gram[a, b] = dot


@inlined
def _eliminate_trend(gram: Array, f: Array, t: int) -> float:
    """Eliminate F from a window's dot products, which leaves the predictions in the last row.

    Return what the trend adds to the variance, gᵀ(FᵀC⁻¹F)⁻¹g with g = FᵀC⁻¹c − f, or NaN if the window
    does not determine the target's trend.
    """
    terms = gram.shape[0] - 1
    width = gram.shape[1] - 1
    added = 0.0
    for a in range(terms):
        gram[terms, a] -= f[t, a]
        gram[a, width] = 1e-11 * gram[a, a] + 1e-22 * gram[0, 0]  # a pivot below this is rounding
    for a in range(terms):
        if not gram[a, a] > gram[a, width]:
            added += 0.0 if abs(gram[terms, a]) < 1e-6 else np.nan
            continue
        added += gram[terms, a] ** 2 / gram[a, a]
        for b in range(a + 1, terms + 1):
            ratio = gram[b, a] / gram[a, a]
            for j in range(a + 1, width):
                gram[b, j] -= ratio * gram[a, j]
    return added


@inlined
def _window_sizes(windows: Array) -> Array:
    """Return the number of samples in each target's window."""
    total, count = windows.shape
    sizes = np.zeros(total, np.int64)
    for t in range(total):
        for i in range(count):
            sizes[t] += windows[t, i] >= 0
    return sizes


@inlined
def _gather(
    samples: PackedSamples,
    targets: PackedTargets,
    union: Array,
    start: int,
    size: int,
    off_readings: int,
    points: Array,
    kinds: Array,
    f: Array,
) -> None:
    """Write the points and kinds of a batch's samples and then of its targets, and the targets' f."""
    used = len(union)
    parts = len(targets.shares)
    terms = f.shape[1]
    for i in range(used):
        kinds[i] = samples.kinds[union[i]]
        for axis in range(3):
            points[i, axis] = samples.points[union[i], axis]
    for t in range(size):
        for p in range(parts):
            kinds[used + t * parts + p] = 0 if targets.on[start + t] >= 0 else off_readings
            for axis in range(3):
                points[used + t * parts + p, axis] = targets.points[start + t, p, axis]
        for a in range(terms):
            f[t, a] = targets.trend[start + t, a]


@compiled
def krige_windows(
    kernel: PackedKernel,
    samples: PackedSamples,
    targets: PackedTargets,
    windows: Array,
    minimum: int,
    remedy: tuple[float, float],
) -> tuple[Array, Array, Array]:
    """Return the (t, m) predictions, the variances and the outcomes of some targets.

    A row of `windows` lists a target's samples, and ends in −1 if they are fewer. With fewer than `minimum`,
    which is at least 1, it has too few. `remedy` is one of `factor.remedies`.
    """
    multiple, jitter = remedy
    total, count = windows.shape
    terms = targets.trend.shape[1]
    width = samples.data.shape[1]
    parts = len(targets.shares)
    priors = len(samples.prior)
    off_readings = kernel.sills.shape[2]  # the kind of a target that shares no reading's nugget
    several_kinds = off_readings > 1
    nugget_on_sample = 0.0 if several_kinds else kernel.nugget  # that of several kinds is a term like others

    prediction = np.full((total, width - terms), np.nan)
    variance = np.full(total, np.nan)
    outcome = np.full(total, TOO_FEW)
    sizes = _window_sizes(windows)

    # The room that every batch works in.
    capacity = count + max(count * 3 // 4, 8)
    slot = np.full(len(samples.points), -1, np.int32)
    work = np.empty((3, capacity), np.int64)
    union = work[0]
    points = np.empty((capacity + BATCH * parts, 3))  # the union's, and then the targets'
    kinds = np.empty(len(points), np.int64)
    between = np.empty((len(points), capacity))
    correlations = np.empty((len(points) if several_kinds else 0, capacity))
    matrix = np.empty((capacity + priors, capacity + priors + width + BATCH))
    f = np.empty((BATCH, terms))
    extras = np.empty((BATCH, count + 1), np.int64)
    lengths = np.empty(BATCH, np.int64)
    lanes = np.zeros((width + 1, 0, BATCH))
    least_pivots = np.empty(BATCH)
    core_products = np.empty((terms + BATCH, width + 1))
    gram = np.empty((terms + 1, width + 1))

    start: Any = np.int64(0)  # a literal would have the steps compiled twice
    while start < total:
        size, used, core = _take_batch(windows, sizes, start, minimum, slot, work)
        if not size:
            start += 1
            continue
        batch = _Batch(start, size, priors, priors + core, priors + used, priors + used + width)

        _gather(samples, targets, union[:used], start, size, off_readings, points, kinds, f)
        _fill_covariances(kernel, points[: used + size * parts], kinds, used, correlations, between)

        # An unbounded model takes its sill and its level from the semivariances within the batch.
        sill = kernel.level + kernel.nugget
        if multiple:
            for i in range(used):
                sill = max(sill, kernel.nugget - between[i, 0], -between[used, i])
        sill = sill or samples.diagonal[union[0]] or 1.0
        level = kernel.level + multiple * sill
        floor = _LEAST_PIVOT * sill

        _assemble(matrix, batch, union, between, samples, targets, (level, nugget_on_sample, sill, jitter))
        if terms > 1 and not priors:
            _orthonormalise(matrix, batch, f)
        sound = _eliminate_core(matrix, batch.pivots, batch.rows, batch.target + size, floor)
        _core_products(matrix, batch, terms, core_products)

        longest = _list_extras(windows, sizes, batch, slot, extras, lengths)
        if longest > lanes.shape[1]:
            lanes = np.zeros((longest + width + 1, longest, BATCH))
        _line_up(matrix, batch, extras, lengths, longest, sill, lanes)
        _eliminate_extras(lanes, longest, longest + width + 1, size, least_pivots)

        for t in range(size):
            if not (sound and least_pivots[t] > floor):
                outcome[start + t] = ILL_CONDITIONED
                continue
            _window_products(core_products, lanes, longest, t, gram)
            unexplained = level + targets.own[start + t] - gram[terms, width] + _eliminate_trend(gram, f, t)
            if math.isnan(unexplained):
                outcome[start + t] = NO_TREND
                continue
            outcome[start + t] = SOLVED
            variance[start + t] = max(unexplained, 0.0)
            for j in range(terms, width):
                prediction[start + t, j - terms] = gram[terms, j]

        for i in range(used):
            slot[union[i]] = -1
        start += size
    return prediction, variance, outcome
