"""The preconditioner of one variable, whose groups are chosen and factored in compiled loops.

Every 4ᵏ-th sample in the k-d tree's order makes a level. A level is cut into the tree's nodes, and each
such group is conditioned on its nearest samples among the coarser levels and the groups before it. Samples
are known here by their positions in the tree's order.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, internal
from geokrige.solvers import linalg
from geokrige.solvers.iterative.conjugate import NotConvergedError
from geokrige.solvers.iterative.innovations import FactoredGroups, Innovations
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.linalg import Routine
from geokrige.solvers.neighbors import Tree, gather
from geokrige.solvers.tables import Tables, covariances
from geokrige.threads import each, slices

_COARSEST = 1200  # the most samples of the first level, which is one group
_GIVEN = 56  # the samples that a later group is given
_RANKS = 8  # so many of each sample's neighbours are told apart by their rank
_LEAST_PIVOT = 1e-13  # of the sill, below which a group's factor has no digits left
_OWN_LEVEL = 1000  # without a sill, a group's level over its largest semivariance
_GROUPS_AT_A_TIME = 256

# The options of LAPACK, as the codes of their letters.
_UPPER = ord("U")
_LEFT = ord("L")
_PLAIN = ord("N")


@internal
def _enclosing_ball(points: Array) -> tuple[float, float, float, float]:
    """Return the mean of some points, and the square of their largest distance from it."""
    x = 0.0
    y = 0.0
    z = 0.0
    for i in range(len(points)):
        x = x + points[i, 0]
        y = y + points[i, 1]
        z = z + points[i, 2]
    x = x / len(points)
    y = y / len(points)
    z = z / len(points)
    square = 1e-300
    for i in range(len(points)):
        square = max(square, (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2)
    return x, y, z, square


@internal
def _keep_earlier(places: Array, positions: Array, count: int, coarser: int, first: int) -> int:
    """Move to the front the samples of a coarser level or before `first`, and return their number."""
    earlier = 0
    for i in range(count):
        # Every sample is written, and the next one overwrites it unless it counts. That spares a branch.
        position = positions[i]
        places[0, earlier] = places[0, i]
        places[1, earlier] = places[1, i]
        places[2, earlier] = places[2, i]
        positions[earlier] = position
        earlier += position % coarser == 0 or position < first
    return earlier


@internal
def _order_of_need(points: Array, own: Array, places: Array, count: int, limit: float) -> Array:
    """Return the order in which the rows `own` of the points need the first `count` places.

    Each sample's nearest few come first, in turn, or a dense corner of the group would take them all. Ties
    go by distance. All places are within a ball whose radius has the square `limit`.
    """
    squares = np.full(count, np.inf)
    ranks = np.full(count, _RANKS)
    least = np.empty(_RANKS + 1)
    nearest = np.empty(_RANKS + 1, np.int64)
    for row in own:
        x = points[row, 0]
        y = points[row, 1]
        z = points[row, 2]
        for rank in range(_RANKS):
            least[rank] = np.inf
        for i in range(count):
            square = (places[0, i] - x) ** 2 + (places[1, i] - y) ** 2 + (places[2, i] - z) ** 2
            squares[i] = min(squares[i], square)
            rank = _RANKS
            while rank and square < least[rank - 1]:
                least[rank] = least[rank - 1]
                nearest[rank] = nearest[rank - 1]
                rank = rank - 1
            least[rank] = square
            nearest[rank] = i
        for rank in range(_RANKS):
            ranks[nearest[rank]] = min(ranks[nearest[rank]], rank)
    for i in range(count):
        squares[i] = ranks[i] + squares[i] / (4 * limit)
    return np.argsort(squares)


@compiled
def _choose_members(tree: Tree, spans: Array, coarser: int, members: Array, sizes: Array) -> None:
    """Fill in each group's members. A position that is a multiple of `coarser` is of a coarser level."""
    stack = np.empty(128, np.int64)
    room = 1024
    places = np.empty((3, room))
    positions = np.empty(room, np.int64)
    own = np.empty(members.shape[1], np.int64)
    for group in range(len(spans)):
        first = spans[group, 0]
        last = spans[group, 1]
        count = 0
        for i in range(first, last):
            own[count] = i
            count += tree.rows[i] % coarser != 0
        x, y, z, square = _enclosing_ball(tree.points[first:last])
        limit = 2 * square
        earlier = 0
        while earlier < 1.3 * _GIVEN:
            gathered = gather(tree, x, y, z, limit, places, positions, stack)
            if gathered < 0:  # they did not fit
                room *= 4
                places = np.empty((3, room))
                positions = np.empty(room, np.int64)
                continue
            earlier = _keep_earlier(places, positions, gathered, coarser, tree.rows[first])
            limit *= 1.6
        order = _order_of_need(tree.points, own[:count], places, earlier, limit)
        for k in range(_GIVEN):
            members[group, k] = positions[order[k]]
        for k in range(count):
            members[group, _GIVEN + k] = tree.rows[own[k]]
        sizes[group, 0] = _GIVEN
        sizes[group, 1] = _GIVEN + count


@internal
def _write_covariances(
    tables: Tables, level: float, samples: tuple[Array, Array], members: Array, places: Array, lower: Array
) -> float:
    """Write the lower triangle of a group's C, and return its level, which is chosen here if it is NaN."""
    points, diagonal = samples
    size = len(members)
    for i in range(size):
        for axis in range(3):
            places[i, axis] = points[members[i], axis]
    covariances(tables, 0.0, places[:size], places[:size], np.bool_(True), lower)
    if math.isnan(level):
        level = 0.0
        for i in range(size):
            level = max(level, _OWN_LEVEL * (diagonal[members[i]] - lower[i, 0]))
    for i in range(size):
        for j in range(i + 1):
            lower[i, j] += level
        lower[i, i] += diagonal[members[i]]
    return level


@compiled
def _fill_entries(
    tables: Tables,
    level: float,
    samples: tuple[Array, Array],
    routines: tuple[Routine, ...],
    groups: FactoredGroups,
) -> bool:
    """Fill in each group's last rows of L⁻¹, or return False at a singular group.

    `samples` are their points and their diagonal. A `level` of NaN is each group's own.
    """
    potrf, trsm = routines
    members, sizes, entries = groups
    room = members.shape[1]
    places = np.empty((room, 3))
    lower = np.empty((room, room))
    rows = np.empty((room, room))
    # Fortran takes everything by address, and sees each matrix transposed.
    n = np.zeros(1, np.int32)
    own = np.zeros(1, np.int32)
    info = np.zeros(1, np.int32)
    stride = np.full(1, room, np.int32).ctypes
    upper = np.full(1, _UPPER, np.uint8).ctypes
    left = np.full(1, _LEFT, np.uint8).ctypes
    plain = np.full(1, _PLAIN, np.uint8).ctypes
    one = np.ones(1).ctypes
    entry = 0
    for group in range(len(sizes)):
        given = sizes[group, 0]
        size = sizes[group, 1]
        group_level = _write_covariances(tables, level, samples, members[group, :size], places, lower)
        n[0] = size
        own[0] = size - given
        potrf(upper, n.ctypes, lower.ctypes, stride, info.ctypes)
        for i in range(size - given):
            if info[0] or lower[given + i, given + i] ** 2 < _LEAST_PIVOT * group_level:
                return False
            for j in range(size):
                rows[i, j] = j == given + i
        trsm(left, upper, plain, plain, n.ctypes, own.ctypes, one, lower.ctypes, stride, rows.ctypes, stride)
        for i in range(size - given):
            for j in range(given + i + 1):
                entries[entry + j] = rows[i, j]
            entry += given + i + 1
    return True


def _level_tree(tree: Tree, stride: int) -> Tree:
    """Return the tree of every stride-th sample. Its rows are positions in the whole tree."""
    nodes = max(len(tree.spans) // stride, 2)
    positions = np.arange(0, len(tree.rows), stride)
    spans = -(-tree.spans[:nodes] // stride)  # rounded up
    return Tree(tree.points[positions], positions, spans, tree.boxes[:nodes])


def tree_innovations(kernel: Kernel, tree: Tree, points: Array, diagonal: Array) -> Innovations:
    """Return U for samples in the tree's order, or raise `NotConvergedError` if a group is singular.

    `diagonal` is each sample's nugget and error variance.
    """
    sill = kernel.level + kernel.nugget if kernel.bounded else kernel.span(points)
    sill = sill or float(diagonal.max())
    tables = kernel.tables._replace(sills=kernel.tables.sills / sill)
    level = kernel.level / sill if kernel.bounded else math.nan
    samples = (points, diagonal / sill)
    routines = (linalg.routine("dpotrf", 5), linalg.routine("dtrsm", 11))

    def factorise_groups(members: Array, sizes: Array) -> FactoredGroups:
        triangles = sizes * (sizes + 1) // 2
        groups = FactoredGroups(members, sizes, np.empty(np.diff(triangles).sum(), np.float32))
        if not _fill_entries(tables, level, samples, routines, groups):
            raise NotConvergedError
        return groups

    def later_groups(level_tree: Tree, spans: Array, coarser: int) -> FactoredGroups:
        members = np.empty((len(spans), _GIVEN + np.diff(spans).max()), np.int32)
        sizes = np.empty((len(spans), 2), np.int64)
        _choose_members(level_tree, spans, coarser, members, sizes)
        return factorise_groups(members, sizes)

    tasks = []
    stride = 1
    while len(points) > _COARSEST * stride:
        level_tree = _level_tree(tree, stride)
        nodes = len(level_tree.spans)
        spans = level_tree.spans[nodes // 8 : nodes // 4]  # the nodes two above the leaves
        for run in slices(len(spans), _GROUPS_AT_A_TIME):
            tasks.append(partial(later_groups, level_tree, spans[run], 4 * stride))
        stride *= 4
    coarsest = np.arange(0, len(points), stride, dtype=np.int32)[None]
    tasks.insert(0, partial(factorise_groups, coarsest, np.array([[0, coarsest.size]])))
    return Innovations(each(lambda task: task(), tasks), sill)
