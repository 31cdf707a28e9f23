"""What the meshes leave of a covariance is zero beyond a cutoff, so it is summed pair by pair."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined
from geokrige.solvers.tables import Tables, evaluate

_RUN = 2048  # pairs at a time


class Bins(NamedTuple):
    """Sources in cubes as wide as the cutoff, sorted so that cubes that follow along x are one run."""

    cutoff: float
    core: Array  # the softened covariance's polynomial
    counts: Array  # of cubes along x, y and z
    keys: Array
    rows: Array
    places: Array  # (3, sources)


def make_bins(places: Array, rows: Array, cutoff: float, core: Array) -> Bins:
    """Of some rows of places, none of which is negative."""
    cubes = (places[rows] / cutoff).astype(np.int64)
    counts = cubes.max(axis=0) + 1
    keys = (cubes[:, 2] * counts[1] + cubes[:, 1]) * counts[0] + cubes[:, 0]
    order = np.argsort(keys, kind="stable")
    return Bins(cutoff, core, counts, keys[order], rows[order], places[rows[order]].T.copy())


@inlined
def _first(keys: Array, key: int, guess: int) -> int:
    """Where a key belongs. The search widens from a guess, since one target lies near the last."""
    low = guess
    high = guess
    reach = 4
    while low > 0 and keys[low - 1] >= key:
        high = low
        low = max(low - reach, 0)
        reach = 4 * reach
    while high < len(keys) and keys[high] < key:
        low = high
        high = min(high + reach, len(keys))
        reach = 4 * reach
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low


@compiled
def add_remainders(
    tables: Tables, level: float, bins: Bins, weights: Array, places: Array, out: Array
) -> None:
    """Add Σ weight × remainder to `out`, (layers, places). The weights are in the bins' order.

    Targets that follow each other in one cube share their sources, so their order sets the speed.
    """
    cutoff, core, counts, keys, _, sources = bins
    c0 = level - core[0]
    c1 = core[1]
    c2 = core[2]
    c3 = core[3]
    c4 = core[4]
    per_square = 1 / cutoff**2
    near = np.empty(_RUN, np.int64)
    at = np.empty((3, _RUN))
    own = np.empty(_RUN)
    squares = np.empty(_RUN)
    values = np.empty(_RUN)
    spans = np.zeros((9, 2), np.int64)
    unsigned = np.uint64
    first = 0
    per_cutoff = 1 / cutoff
    while first < len(places):
        u = np.floor(places[first, 0] * per_cutoff)
        v = np.floor(places[first, 1] * per_cutoff)
        w = np.floor(places[first, 2] * per_cutoff)
        start = first
        last = first + 1
        while last < len(places) and (
            np.floor(places[last, 0] * per_cutoff) == u
            and np.floor(places[last, 1] * per_cutoff) == v
            and np.floor(places[last, 2] * per_cutoff) == w
        ):
            last += 1
        first = last
        left = 0
        if not (-1 <= u <= counts[0] and -1 <= v <= counts[1] and -1 <= w <= counts[2]):
            continue
        for line in range(9):
            y = int(v) + line % 3 - 1
            z = int(w) + line // 3 - 1
            stop = begin = spans[line, 0]
            if 0 <= y < counts[1] and 0 <= z < counts[2]:
                base = (z * counts[1] + y) * counts[0]
                begin = _first(keys, base + max(int(u) - 1, 0), begin)
                stop = _first(keys, base + min(int(u) + 2, counts[0]), begin)
            spans[line, 0] = begin
            spans[line, 1] = stop
            left = left + stop - begin
        line = 0
        source = spans[0, 0]
        while left:
            count = min(left, _RUN)
            for j in range(count):
                while source == spans[line, 1]:
                    line, source = line + 1, spans[line + 1, 0]
                near[j] = source
                at[0, j] = sources[0, source]
                at[1, j] = sources[1, source]
                at[2, j] = sources[2, source]
                source += 1
            left = left - count
            batch = _RUN // count
            for head in range(start, last, batch):
                tail = min(head + batch, last)
                used = unsigned(0)
                for i in range(head, tail):
                    x0 = places[i, 0]
                    y0 = places[i, 1]
                    z0 = places[i, 2]
                    for k in range(unsigned(count)):
                        squares[used + k] = (at[0, k] - x0) ** 2 + (at[1, k] - y0) ** 2 + (at[2, k] - z0) ** 2
                    used += unsigned(count)
                for k in range(used):
                    values[k] = squares[k]
                evaluate(tables, 0, values[:used])
                for k in range(used):
                    t = squares[k] * per_square - 1
                    rest = c0 - values[k] - t * (c1 + t * (c2 + t * (c3 + t * c4)))
                    values[k] = rest if t < 0 else 0.0
                for layer in range(len(weights)):
                    for k in range(unsigned(count)):
                        own[k] = weights[layer, unsigned(near[k])]
                    for i in range(head, tail):
                        total = 0.0
                        used = unsigned((i - head) * count)
                        for k in range(unsigned(count)):
                            total += own[k] * values[used + k]
                        out[layer, i] += total
