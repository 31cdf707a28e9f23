"""What the meshes leave of a covariance is zero beyond a cutoff, so it is summed pair by pair."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal
from geokrige.solvers.tables import Tables, evaluate

_RUN = 2048  # pairs at a time
_LINES = 9  # the 3 × 3 × 3 cubes around a target are so many lines along x


class Bins(NamedTuple):
    """Sources in cubes as wide as the cutoff, sorted so that cubes that follow along x are one run."""

    cutoff: float
    softening: Array  # the polynomial that the meshes carry within the cutoff
    counts: Array  # of cubes along x, y and z
    keys: Array  # each source's cube, in rising order
    rows: Array  # each source's row among the plan's places
    places: Array  # (3, sources)


def make_bins(places: Array, rows: Array, cutoff: float, softening: Array) -> Bins:
    """Sort some rows of places, none of which is negative, into cubes."""
    cubes = (places[rows] / cutoff).astype(np.int64)
    counts = cubes.max(axis=0) + 1
    keys = (cubes[:, 2] * counts[1] + cubes[:, 1]) * counts[0] + cubes[:, 0]
    order = np.argsort(keys, kind="stable")
    return Bins(cutoff, softening, counts, keys[order], rows[order], places[rows[order]].T.copy())


@inlined
def _position_of(keys: Array, key: int, guess: int) -> int:
    """Return where a key belongs. The search widens from a guess, since one target lies near the last."""
    low = guess
    high = guess
    reach = 4
    while low > 0 and keys[low - 1] >= key:
        high = low
        low = max(low - reach, 0)
        reach *= 4
    while high < len(keys) and keys[high] < key:
        low = high
        high = min(high + reach, len(keys))
        reach *= 4
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@internal
def _find_spans(keys: Array, counts: Array, x: int, y: int, z: int, spans: Array) -> int:
    """Write the span of sources in each line of cubes around one cube, and return the number in all.

    The spans that are there already, of the cube before, are the guesses.
    """
    total = 0
    for line in range(_LINES):
        line_y = y + line % 3 - 1
        line_z = z + line // 3 - 1
        start = spans[line, 0]
        stop = start
        if 0 <= line_y < counts[1] and 0 <= line_z < counts[2]:
            first_key = (line_z * counts[1] + line_y) * counts[0]
            start = _position_of(keys, first_key + max(x - 1, 0), start)
            stop = _position_of(keys, first_key + min(x + 2, counts[0]), start)
        spans[line, 0] = start
        spans[line, 1] = stop
        total += stop - start
    return total


@inlined
def _end_of_cube(places: Array, start: int, per_cutoff: float, u: float, v: float, w: float) -> int:
    """Return the first target after `start` that is not in the cube (u, v, w)."""
    stop = start + 1
    while stop < len(places) and (
        np.floor(places[stop, 0] * per_cutoff) == u
        and np.floor(places[stop, 1] * per_cutoff) == v
        and np.floor(places[stop, 2] * per_cutoff) == w
    ):
        stop += 1
    return stop


@compiled
def add_remainders(
    tables: Tables, level: float, bins: Bins, weights: Array, places: Array, out: Array
) -> None:
    """Add Σ weight × remainder to `out`, (layers, places). The weights are in the bins' order.

    With t = (r / cutoff)² − 1, the remainder is level − γ(r) − Σ cₖtᵏ where t < 0. Targets that follow each
    other in one cube share their sources, so their order sets the speed.
    """
    unsigned = np.uint64
    cutoff, softening, counts, keys, _, sources = bins
    constant = level - softening[0]
    c1 = softening[1]
    c2 = softening[2]
    c3 = softening[3]
    c4 = softening[4]
    per_cutoff = 1 / cutoff
    per_square = 1 / cutoff**2
    near = np.empty(_RUN, np.int64)
    near_places = np.empty((3, _RUN))
    near_weights = np.empty(_RUN)
    squares = np.empty(_RUN)
    values = np.empty(_RUN)
    spans = np.zeros((_LINES, 2), np.int64)
    stop = 0
    while stop < len(places):
        # Take the targets from `start` to `stop`, which share the cube (u, v, w).
        start = stop
        u = np.floor(places[start, 0] * per_cutoff)
        v = np.floor(places[start, 1] * per_cutoff)
        w = np.floor(places[start, 2] * per_cutoff)
        stop = _end_of_cube(places, start, per_cutoff, u, v, w)
        if not (-1 <= u <= counts[0] and -1 <= v <= counts[1] and -1 <= w <= counts[2]):
            continue

        remaining = _find_spans(keys, counts, int(u), int(v), int(w), spans)
        line = 0
        source = spans[0, 0]
        while remaining:
            # Gather the next of the sources around that cube.
            count = min(remaining, _RUN)
            remaining -= count
            for j in range(count):
                while source == spans[line, 1]:
                    line += 1
                    source = spans[line, 0]
                near[j] = source
                near_places[0, j] = sources[0, source]
                near_places[1, j] = sources[1, source]
                near_places[2, j] = sources[2, source]
                source += 1

            # Pair them with as many targets at a time as fill the buffers.
            batch = _RUN // count
            for first in range(start, stop, batch):
                last = min(first + batch, stop)
                used = unsigned(0)
                for i in range(first, last):
                    x = places[i, 0]
                    y = places[i, 1]
                    z = places[i, 2]
                    for k in range(unsigned(count)):
                        dx = near_places[0, k] - x
                        dy = near_places[1, k] - y
                        dz = near_places[2, k] - z
                        squares[used + k] = dx * dx + dy * dy + dz * dz
                    used += unsigned(count)
                for k in range(used):
                    values[k] = squares[k]
                evaluate(tables, 0, values[:used])
                for k in range(used):
                    t = squares[k] * per_square - 1
                    remainder = constant - values[k] - t * (c1 + t * (c2 + t * (c3 + t * c4)))
                    values[k] = remainder if t < 0 else 0.0
                for layer in range(len(weights)):
                    for k in range(unsigned(count)):
                        near_weights[k] = weights[layer, unsigned(near[k])]
                    for i in range(first, last):
                        total = 0.0
                        offset = unsigned((i - first) * count)
                        for k in range(unsigned(count)):
                            total += near_weights[k] * values[offset + k]
                        out[layer, i] += total
