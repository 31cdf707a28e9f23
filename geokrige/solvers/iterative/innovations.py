"""A sparse U with UᵀU ≈ C⁻¹: the grouped Vecchia approximation over all samples.

Every 4ᵏ-th sample in the k-d tree's order makes a level. A level is cut into the tree's nodes, and each
such group is conditioned on its nearest samples among the coarser levels and the groups before it. A row
of U turns one sample and those before it into an innovation of unit variance.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers import linalg
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.linalg import Routine
from geokrige.solvers.neighbors import Tree, gather
from geokrige.solvers.tables import Tables, covariances
from geokrige.threads import each, slices

_COARSEST = 1200
_GIVEN = 56  # samples in the first group at most, and those that a later one is given
_RANKS = 8
_LEAST_PIVOT = 1e-13  # of the sill, below which a group's factor has no digits left


class Groups(NamedTuple):
    """Some groups' rows of U. Each row stops at its own sample, and single precision suffices."""

    members: Array  # (groups, room): positions in the tree's order, those that are given first
    sizes: Array  # (groups, 2): how many are given, and how many there are in all
    entries: Array


@compiled
def _choose(tree: Tree, spans: Array, coarser: int, members: Array, sizes: Array) -> None:
    """Fill in each group's members. A position that is a multiple of `coarser` is of a coarser level."""
    stack = np.empty(128, np.int64)
    room = 1024
    points = tree.points
    at = np.empty((3, room))
    rows = np.empty(room, np.int64)
    own = np.empty(members.shape[1], np.int64)
    least = np.empty(_RANKS + 1)
    nearest = np.empty(_RANKS + 1, np.int64)
    for g in range(len(spans)):
        first = spans[g, 0]
        last = spans[g, 1]
        count = 0
        x = 0.0
        y = 0.0
        z = 0.0
        corner = 1e-300
        for i in range(first, last):
            x = x + points[i, 0]
            y = y + points[i, 1]
            z = z + points[i, 2]
            own[count] = i
            count += tree.rows[i] % coarser != 0
        x = x / (last - first)
        y = y / (last - first)
        z = z / (last - first)
        for i in range(first, last):
            corner = max(corner, (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2)
        limit = 2 * corner
        earlier = 0
        while earlier < 1.3 * _GIVEN:
            found = gather(tree, x, y, z, limit, at, rows, stack)
            earlier = 0
            if found < 0:
                room *= 4
                at = np.empty((3, room))
                rows = np.empty(room, np.int64)
                continue
            for i in range(found):
                at[0, earlier], at[1, earlier], at[2, earlier], rows[earlier] = (
                    at[0, i],
                    at[1, i],
                    at[2, i],
                    rows[i],
                )
                earlier += rows[earlier] % coarser == 0 or rows[earlier] < tree.rows[first]
            limit *= 1.6
        # Each sample's nearest few come first, in turn, or a dense corner of the group would take them all.
        squares = np.full(earlier, np.inf)
        ranks = np.full(earlier, _RANKS)
        for k in range(count):
            x = points[own[k], 0]
            y = points[own[k], 1]
            z = points[own[k], 2]
            for i in range(_RANKS):
                least[i] = np.inf
            for i in range(earlier):
                square = (at[0, i] - x) ** 2 + (at[1, i] - y) ** 2 + (at[2, i] - z) ** 2
                j = _RANKS
                squares[i] = min(squares[i], square)
                while j and square < least[j - 1]:
                    least[j] = least[j - 1]
                    nearest[j] = nearest[j - 1]
                    j = j - 1
                least[j] = square
                nearest[j] = i
            for j in range(_RANKS):
                ranks[nearest[j]] = min(ranks[nearest[j]], j)
        for i in range(earlier):
            squares[i] = ranks[i] + squares[i] / (4 * limit)
        order = np.argsort(squares)
        for k in range(_GIVEN + count):
            members[g, k] = rows[order[k]] if k < _GIVEN else tree.rows[own[k - _GIVEN]]
        sizes[g, 0] = _GIVEN
        sizes[g, 1] = _GIVEN + count


@compiled
def _factor(
    tables: Tables, level: float, samples: tuple[Array, Array], routines: tuple[Routine, ...], groups: Groups
) -> bool:
    """Fill in the entries, or return False at a singular group. A `level` of NaN is each group's own."""
    points, diagonal = samples
    potrf, trsm = routines
    members, sizes, entries = groups
    used = 0
    room = members.shape[1]
    at = np.empty((room, 3))
    lower = np.empty((room, room))
    rows = np.empty((room, room))
    # Fortran takes everything by address, and sees each matrix transposed.
    numbers = np.full(4, room, np.int32)
    letters = np.empty(3, np.uint8)
    one = np.ones(1)
    letters[0] = 85
    letters[1] = 76
    letters[2] = 78
    n = numbers.ctypes
    own = numbers[1:].ctypes
    stride = numbers[2:].ctypes
    info = numbers[3:].ctypes
    upper = letters.ctypes
    left = letters[1:].ctypes
    plain = letters[2:].ctypes
    for g in range(len(sizes)):
        given = sizes[g, 0]
        size = sizes[g, 1]
        top = level
        for i in range(size):
            for axis in range(3):
                at[i, axis] = points[members[g, i], axis]
        covariances(tables, 0.0, at[:size], at[:size], np.bool_(True), lower)
        if math.isnan(level):
            top = 0.0
            for i in range(size):
                top = max(top, 1000 * (diagonal[members[g, i]] - lower[i, 0]))
        for i in range(size):
            for j in range(i + 1):
                lower[i, j] += top
            lower[i, i] += diagonal[members[g, i]]
        numbers[0] = size
        numbers[1] = size - given
        potrf(upper, n, lower.ctypes, stride, info)
        for i in range(size - given):
            if numbers[3] or lower[given + i, given + i] ** 2 < _LEAST_PIVOT * top:
                return False
            for j in range(size):
                rows[i, j] = j == given + i
        trsm(left, upper, plain, plain, n, own, one.ctypes, lower.ctypes, stride, rows.ctypes, stride)
        for i in range(size - given):
            for j in range(given + i + 1):
                entries[used + j] = rows[i, j]
            used += given + i + 1
    return True


@compiled
def _multiply(groups: Groups, rows: Array, transposed: bool, out: Array) -> None:
    """Add Ur, or Uᵀr, to `out` for each row r. An innovation has its own sample's place."""
    members, sizes, entries = groups
    start = np.uint64(0)
    unsigned = np.uint64
    local = np.empty(members.shape[1])
    for g in range(len(sizes)):
        given = sizes[g, 0]
        size = sizes[g, 1]
        used = start
        for layer in range(len(rows)):
            used = start
            for j in range(size):
                local[j] = 0.0 if transposed else rows[layer, unsigned(members[g, j])]
            for i in range(given, size):
                length = unsigned(i + 1)
                place = unsigned(members[g, i])
                total = rows[layer, place] if transposed else 0.0
                if transposed:
                    for k in range(length):
                        local[k] += total * entries[used + k]
                else:
                    for k in range(length):
                        total += local[k] * entries[used + k]
                    out[layer, place] = total
                used += length
            for j in range(size if transposed else 0):
                out[layer, unsigned(members[g, j])] += local[j]
        start = used


def _level_tree(tree: Tree, stride: int) -> Tree:
    """Of every stride-th sample. Its rows are positions in the whole tree."""
    nodes = max(len(tree.spans) // stride, 2)
    positions = np.arange(0, len(tree.rows), stride)
    return Tree(tree.points[positions], positions, -(-tree.spans[:nodes] // stride), tree.boxes[:nodes])


class Innovations:
    """U, for rows of n numbers in the tree's order. It is of no use if `singular`."""

    def __init__(self, kernel: Kernel, tree: Tree, points: Array, diagonal: Array) -> None:
        # In units of the sill, where single precision has the range.
        size = (kernel.level + kernel.nugget if kernel.bounded else kernel.span(points)) or float(
            diagonal.max()
        )
        self._tables = kernel.tables._replace(sills=kernel.tables.sills / size)
        self._scale = size**-0.5
        self._level = kernel.level / size if kernel.bounded else math.nan
        self._samples = (points, diagonal / size)
        tasks = []
        stride = 1
        while len(points) > _COARSEST * stride:
            level = _level_tree(tree, stride)
            spans = level.spans[len(level.spans) // 8 : len(level.spans) // 4]
            tasks += [partial(self._later, level, spans[run], 4 * stride) for run in slices(len(spans), 256)]
            stride *= 4
        first = np.arange(0, len(points), stride, dtype=np.int32)[None]
        parts = each(lambda task: task(), [partial(self._groups, first, np.array([[0, first.size]])), *tasks])
        self._parts = [part for part in parts if part]
        self.singular = len(self._parts) < len(parts)

    def _later(self, tree: Tree, spans: Array, coarser: int) -> Groups | None:
        members = np.empty((len(spans), _GIVEN + np.diff(spans).max()), np.int32)
        sizes = np.empty((len(spans), 2), np.int64)
        _choose(tree, spans, coarser, members, sizes)
        return self._groups(members, sizes)

    def _groups(self, members: Array, sizes: Array) -> Groups | None:
        groups = Groups(members, sizes, np.empty(np.diff(sizes * (sizes + 1) // 2).sum(), np.float32))
        routines = linalg.routine("dpotrf", 5), linalg.routine("dtrsm", 11)
        return groups if _factor(self._tables, self._level, self._samples, routines, groups) else None

    def times(self, rows: Array, transposed: bool = False) -> Array:
        """Ur, or Uᵀr, for each row r."""
        rows = np.multiply(rows, self._scale, order="C")

        def half(first: int) -> Array:
            out = np.zeros(rows.shape)
            for groups in self._parts[first::2]:
                _multiply(groups, rows, transposed, out)
            return out

        even, odd = each(half, (0, 1)) if rows.size > 50_000 else map(half, (0, 1))
        even += odd
        return even
