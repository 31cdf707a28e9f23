"""A sparse U with UᵀU ≈ C⁻¹: a grouped Vecchia approximation over all readings.

Each group of readings is conditioned on some earlier ones near it. A row of U turns one reading and those
before it into an innovation of unit variance. `tree_groups.py` makes the groups of one variable, and
`site_groups.py` those of several.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.threads import each

_SERIAL = 50_000  # up to so many numbers are multiplied on one thread


class FactoredGroups(NamedTuple):
    """Some groups' rows of U. Each row stops at its own reading, and single precision suffices."""

    members: Array  # (groups, room): the readings, and first those that are given
    sizes: Array  # (groups, 2): how many are given, and how many there are in all
    entries: Array


@compiled
def _multiply(groups: FactoredGroups, rows: Array, transposed: bool, out: Array) -> None:
    """Add Ur, or Uᵀr, to `out` for each row r. An innovation has its own reading's place."""
    members, sizes, entries = groups
    unsigned = np.uint64  # such an index needs no test for wrapping around
    start = unsigned(0)
    local = np.empty(members.shape[1])
    for group in range(len(sizes)):
        given = sizes[group, 0]
        size = sizes[group, 1]
        entry = start
        for layer in range(len(rows)):
            entry = start
            for j in range(size):
                local[j] = 0.0 if transposed else rows[layer, unsigned(members[group, j])]
            for i in range(given, size):
                length = unsigned(i + 1)
                reading = unsigned(members[group, i])
                if transposed:
                    innovation = rows[layer, reading]
                    for k in range(length):
                        local[k] += innovation * entries[entry + k]
                else:
                    innovation = 0.0
                    for k in range(length):
                        innovation += local[k] * entries[entry + k]
                    out[layer, reading] = innovation
                entry += length
            if transposed:
                for j in range(size):
                    out[layer, unsigned(members[group, j])] += local[j]
        start = entry


class Innovations:
    """U, from groups that were factored in units of `sill`, where single precision has the range."""

    def __init__(self, parts: list[FactoredGroups], sill: float) -> None:
        self._parts = parts
        self._scale = sill**-0.5

    def times(self, rows: Array, transposed: bool = False) -> Array:
        """Return Ur, or Uᵀr, for each row r."""
        rows = np.multiply(rows, self._scale, order="C")

        # There are always two halves, so that the rounding does not depend on the number of threads.
        def half(first: int) -> Array:
            out = np.zeros(rows.shape)
            for groups in self._parts[first::2]:
                _multiply(groups, rows, transposed, out)
            return out

        even, odd = each(half, (0, 1)) if rows.size > _SERIAL else map(half, (0, 1))
        even += odd
        return even
