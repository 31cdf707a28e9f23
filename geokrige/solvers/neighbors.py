"""The compiled search for each target's nearest samples. Ties go to the earlier sample.

Where a loop keeps only some of its items, it writes every one and advances past those that it keeps. That
spares a branch, and needs room for one item more.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal

_LEAF = 16  # the most samples in a leaf
_RUN = 16  # the targets that share their candidates
_MOST_GUESSES = 24  # at the distance that holds a target's window
_SQUARED_AXIS_RATIO = 1.00674  # of the Earth, the equator's over the poles'

Compass = tuple[float, float, float, float, float]  # east as (x, y), and north as (x, y, z)


class Tree(NamedTuple):
    """A balanced k-d tree in heap order: node i has children 2i and 2i + 1."""

    points: Array  # in the tree's order
    rows: Array  # their rows among the samples
    spans: Array  # (nodes, 2) into the points
    boxes: Array  # (nodes, 6): the lowest corner, then the highest


def halving_spans(count: int) -> Array:
    """Return the (nodes, 2) spans of a balanced tree in heap order, down to leaves of at most 16."""
    depth = max(math.ceil(math.log2(count / _LEAF)), 0)
    spans = np.zeros((2 << depth, 2), np.int64)
    edges = np.array([0, count])
    for level in range(depth + 1):
        spans[1 << level : 2 << level] = np.column_stack([edges[:-1], edges[1:]])
        edges = np.insert(edges, np.arange(1, len(edges)), (edges[:-1] + edges[1:]) // 2)
    return spans


def build_tree(index: cKDTree) -> Tree:
    """Return a tree with the ordering of SciPy's balanced one, which must have leaves of at most 8."""
    points = index.data[index.indices]
    spans = halving_spans(index.n)
    return Tree(points, index.indices.astype(np.int64), spans, bounding_boxes(spans, points, points))


def bounding_boxes(spans: Array, lows: Array, highs: Array) -> Array:
    """Return each node's lowest corner and then its highest, over the corners of its members."""
    boxes = np.zeros((len(spans), 6))
    for level in range(len(spans).bit_length() - 1):
        nodes = slice(1 << level, 2 << level)
        boxes[nodes, :3] = np.minimum.reduceat(lows, spans[nodes, 0])
        boxes[nodes, 3:] = np.maximum.reduceat(highs, spans[nodes, 0])
    return boxes


@inlined
def _gap(boxes: Array, node: int, x: float, y: float, z: float) -> float:
    """Return the squared distance from a place to a node's box."""
    u = max(boxes[node, 0] - x, x - boxes[node, 3], 0.0)
    v = max(boxes[node, 1] - y, y - boxes[node, 4], 0.0)
    w = max(boxes[node, 2] - z, z - boxes[node, 5], 0.0)
    return u * u + v * v + w * w


@internal
def _sector(east: float, north: float, sectors: int) -> int:
    """Return the sector that an offset lies in, counted clockwise from north."""
    return math.floor(math.atan2(east, north) / (2 * math.pi) * sectors) % sectors


@inlined
def _compass(x: float, y: float, z: float, globe: bool) -> Compass:
    """Return east and north at a place: the plane's axes, or the ellipsoid's tangents."""
    if not globe:
        return 1.0, 0.0, 0.0, 1.0, 0.0
    longitude = math.atan2(y, x)
    latitude = math.atan2(z * _SQUARED_AXIS_RATIO, math.hypot(x, y))
    sine = math.sin(longitude)
    cosine = math.cos(longitude)
    up = math.sin(latitude)
    return -sine, cosine, -up * cosine, -up * sine, math.cos(latitude)


@inlined
def _extent(boxes: Array, node: int, axis: int, origin: float, factor: float) -> tuple[float, float]:
    """Return the least and the most that one axis of a box adds to an offset along some direction."""
    low = (boxes[node, axis] - origin) * factor
    high = (boxes[node, axis + 3] - origin) * factor
    return min(low, high), max(low, high)


@internal
def _sectors_of_box(
    boxes: Array, node: int, x: float, y: float, z: float, compass: Compass, sectors: int
) -> tuple[int, int]:
    """Return the first sector that a node's box reaches into, as seen from a place, and how many it does."""
    east_x, east_y, north_x, north_y, north_z = compass
    along_x = _extent(boxes, node, 0, x, east_x)
    along_y = _extent(boxes, node, 1, y, east_y)
    west = along_x[0] + along_y[0]
    east = along_x[1] + along_y[1]
    along_x = _extent(boxes, node, 0, x, north_x)
    along_y = _extent(boxes, node, 1, y, north_y)
    along_z = _extent(boxes, node, 2, z, north_z)
    south = along_x[0] + along_y[0] + along_z[0]
    north = along_x[1] + along_y[1] + along_z[1]
    if not (west > 0 or east < 0 or south > 0 or north < 0):
        return 0, sectors
    # Seen from outside, a box spans under half a turn, between two of its corners.
    first_x = west if south > 0 or (west > 0 and north >= 0) else east
    first_y = north if west > 0 or (north < 0 and east >= 0) else south
    last_x = east if south > 0 or (east < 0 and north >= 0) else west
    last_y = south if west > 0 or (south > 0 and east >= 0) else north
    first = _sector(first_x, first_y, sectors)
    return first, (_sector(last_x, last_y, sectors) - first) % sectors + 1


@internal
def _search(
    tree: Tree,
    x: float,
    y: float,
    z: float,
    limit: float,
    skip: int,
    globe: bool,
    nearest: Array,
    squares: Array,
    stack: Array,
) -> None:
    """Fill (sectors, quota) arrays with each sector's nearest samples in order, and their squared distances.

    Where no sample is left within the squared distance `limit`, they hold −1 and that limit.
    """
    points, rows, spans, boxes = tree
    sectors, quota = nearest.shape
    for sector in range(sectors):
        for k in range(quota):
            nearest[sector, k] = -1
            squares[sector, k] = limit
    compass = _compass(x, y, z, globe and sectors > 1)
    east_x, east_y, north_x, north_y, north_z = compass
    stack[0] = 1
    depth = 1
    while depth:
        depth -= 1
        node = stack[depth]
        gap = _gap(boxes, node, x, y, z)
        first = 0
        reached = sectors
        if sectors > 1 and gap > 0:
            first, reached = _sectors_of_box(boxes, node, x, y, z, compass, sectors)
        useful = False
        for step in range(reached):
            useful |= gap <= squares[(first + step) % sectors, quota - 1]
        if not useful:
            continue
        if 2 * node < len(spans):  # the nearer child goes on top, and so is searched first
            second_is_nearer = _gap(boxes, 2 * node + 1, x, y, z) < _gap(boxes, 2 * node, x, y, z)
            stack[depth] = 2 * node + 1 - second_is_nearer
            stack[depth + 1] = 2 * node + second_is_nearer
            depth += 2
            continue
        for i in range(spans[node, 0], spans[node, 1]):
            u = points[i, 0] - x
            v = points[i, 1] - y
            w = points[i, 2] - z
            sector = 0
            if sectors > 1:
                sector = _sector(u * east_x + v * east_y, u * north_x + v * north_y + w * north_z, sectors)
            # Insert the sample into its sector's sorted list. As a function of its own this is slower.
            row = rows[i]
            square = u * u + v * v + w * w
            k = quota
            while k and row != skip:
                rival_square = squares[sector, k - 1]
                rival = nearest[sector, k - 1]
                if square > rival_square or (square == rival_square and 0 <= rival < row):
                    break
                k -= 1
                if k + 1 < quota:
                    squares[sector, k + 1] = rival_square
                    nearest[sector, k + 1] = rival
            if k < quota:
                squares[sector, k] = square
                nearest[sector, k] = row


@internal
def gather(
    tree: Tree, x: float, y: float, z: float, limit: float, out_points: Array, out_rows: Array, stack: Array
) -> int:
    """Copy every sample within a squared distance, and return their number, or −1 if they do not fit.

    `out_points` is (3, room).
    """
    points, rows, spans, boxes = tree
    stack[0] = 1
    depth = 1
    count = 0
    while depth:
        depth -= 1
        node = stack[depth]
        if _gap(boxes, node, x, y, z) > limit:
            continue
        if 2 * node < len(spans):
            stack[depth] = 2 * node
            stack[depth + 1] = 2 * node + 1
            depth += 2
            continue
        if count + spans[node, 1] - spans[node, 0] > len(out_rows):
            return -1
        for i in range(spans[node, 0], spans[node, 1]):
            out_points[0, count] = points[i, 0]
            out_points[1, count] = points[i, 1]
            out_points[2, count] = points[i, 2]
            out_rows[count] = rows[i]
            count += (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2 <= limit
    return count


@inlined
def _enclosing_ball(targets: Array, start: int, stop: int) -> tuple[float, float, float, float]:
    """Return the mean x, y and z of a run of targets, and the distance from there to the farthest."""
    x = 0.0
    y = 0.0
    z = 0.0
    for t in range(start, stop):
        x += targets[t, 0]
        y += targets[t, 1]
        z += targets[t, 2]
    x /= stop - start
    y /= stop - start
    z /= stop - start
    square = 0.0
    for t in range(start, stop):
        square = max(square, (targets[t, 0] - x) ** 2 + (targets[t, 1] - y) ** 2 + (targets[t, 2] - z) ** 2)
    return x, y, z, math.sqrt(square)


@internal
def _find_threshold(
    squares: Array, candidates: int, count: int, threshold: float, limit: float
) -> tuple[bool, float]:
    """Seek the squared distance that holds `count` candidates, or all that there are within `limit`.

    Return whether it was found, which ties can prevent, and the last guess. `threshold` is the first.
    """
    low = 0.0
    high = np.inf
    for _ in range(_MOST_GUESSES):
        inside = 0
        for i in range(candidates):
            inside += squares[i] <= threshold
        if inside == count or (inside < count and (threshold == limit or inside == candidates)):
            return True, threshold
        if inside < count:
            low = threshold
        else:
            high = threshold
        guess = threshold * (count + 0.5) / (inside + 0.5)  # on a map, the number grows as the square does
        threshold = min(guess if low < guess < high else (low + high) / 2, limit)
    return False, threshold


@compiled
def select(
    tree: Tree, targets: Array, skips: Array, count: int, sectors: int, radius: float, globe: bool
) -> Array:
    """Return the (t, count) rows of each target's window, padded with −1. Each target may skip one sample.

    A run of nearby targets shares one gathering of candidates. Each target then finds the distance
    that holds exactly `count` of them by counting, which vectorises, where sorting does not. With sectors,
    a sample to skip or a tie, a target searches the tree by itself.
    """
    result = np.full((len(targets) + 1, count), -1, np.int64)
    flat = result.reshape(-1)
    stack = np.empty(128, np.int64)
    limit = radius * radius
    no_skip: Any = np.int64(-1)  # a literal would have the search compiled twice
    nearest = np.empty((sectors, count // sectors), np.int64)
    nearest_squares = np.empty((sectors, count // sectors))
    room = 12 * count + 4 * _LEAF
    points = np.empty((3, room))
    rows = np.empty(room, np.int64)
    squares = np.empty(room)
    for start in range(0, len(targets), _RUN):
        stop = min(start + _RUN, len(targets))
        candidates = -1
        threshold = limit
        if sectors == 1 and skips[start] < 0:
            x, y, z, spread = _enclosing_ball(targets, start, stop)
            _search(tree, x, y, z, limit, no_skip, globe, nearest, nearest_squares, stack)
            threshold = nearest_squares[0, count - 1]
            reach = (math.sqrt(threshold) + 2 * spread) * (1 + 1e-9)  # by the triangle inequality
            candidates = gather(tree, x, y, z, reach * reach, points, rows, stack)
        for t in range(start, stop):
            x = targets[t, 0]
            y = targets[t, 1]
            z = targets[t, 2]
            settled = False
            if candidates >= 0:
                for i in range(candidates):
                    squares[i] = (points[0, i] - x) ** 2 + (points[1, i] - y) ** 2 + (points[2, i] - z) ** 2
                settled, threshold = _find_threshold(squares, candidates, count, threshold, limit)
            used = t * count
            if settled:
                for i in range(candidates):
                    flat[used] = rows[i]
                    used += squares[i] <= threshold
            else:
                _search(tree, x, y, z, limit, skips[t], globe, nearest, nearest_squares, stack)
                for sector in range(sectors):
                    for k in range(count // sectors):
                        flat[used] = nearest[sector, k]
                        used += nearest[sector, k] >= 0
            flat[used] = -1
    return result[: len(targets)]
