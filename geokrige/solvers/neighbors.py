"""The compiled search for each target's nearest samples. Ties go to the earlier sample."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal

_LEAF = 16
_RUN = 16
_SQUARED_AXIS_RATIO = 1.00674  # of the Earth, the equator's over the poles'


class Tree(NamedTuple):
    """A balanced k-d tree in heap order: node i has children 2i and 2i + 1."""

    points: Array  # in the tree's order
    rows: Array  # their rows among the samples
    spans: Array  # (nodes, 2) into the points
    boxes: Array  # (nodes, 6): the lowest corner, then the highest


def halving_spans(count: int) -> Array:
    """The (nodes, 2) spans of a balanced tree in heap order, down to leaves of at most 16."""
    depth = max(math.ceil(math.log2(count / _LEAF)), 0)
    spans = np.zeros((2 << depth, 2), np.int64)
    edges = np.array([0, count])
    for level in range(depth + 1):
        spans[1 << level : 2 << level] = np.column_stack([edges[:-1], edges[1:]])
        edges = np.insert(edges, np.arange(1, len(edges)), (edges[:-1] + edges[1:]) // 2)
    return spans


def build_tree(index: cKDTree) -> Tree:
    """From SciPy's balanced tree with leaves of at most 8, whose ordering it takes over."""
    points = index.data[index.indices]
    spans = halving_spans(index.n)
    return Tree(points, index.indices.astype(np.int64), spans, bounding_boxes(spans, points, points))


def bounding_boxes(spans: Array, lows: Array, highs: Array) -> Array:
    """Each node's lowest corner and then its highest, over the corners of its members."""
    boxes = np.zeros((len(spans), 6))
    for level in range(len(spans).bit_length() - 1):
        nodes = slice(1 << level, 2 << level)
        boxes[nodes, :3] = np.minimum.reduceat(lows, spans[nodes, 0])
        boxes[nodes, 3:] = np.maximum.reduceat(highs, spans[nodes, 0])
    return boxes


@inlined
def _gap(boxes: Array, node: int, x: float, y: float, z: float) -> float:
    """The squared distance to a node's box."""
    u = max(boxes[node, 0] - x, x - boxes[node, 3], 0.0)
    v = max(boxes[node, 1] - y, y - boxes[node, 4], 0.0)
    w = max(boxes[node, 2] - z, z - boxes[node, 5], 0.0)
    return u * u + v * v + w * w


@internal
def _sector(east: float, north: float, sectors: int) -> int:
    return math.floor(math.atan2(east, north) / (2 * math.pi) * sectors) % sectors


@inlined
def _compass(x: float, y: float, z: float, globe: bool) -> tuple[float, float, float, float, float]:
    """East as (x, y) and north as (x, y, z): the plane's axes, or the ellipsoid's tangents at a place."""
    if not globe:
        return 1.0, 0.0, 0.0, 1.0, 0.0
    longitude = math.atan2(y, x)
    latitude = math.atan2(z * _SQUARED_AXIS_RATIO, math.hypot(x, y))
    sine = math.sin(longitude)
    cosine = math.cos(longitude)
    up = math.sin(latitude)
    return -sine, cosine, -up * cosine, -up * sine, math.cos(latitude)


@inlined
def _span(boxes: Array, node: int, axis: int, origin: float, factor: float) -> tuple[float, float]:
    """The least and the most that one axis of a box adds to an offset along some direction."""
    low = (boxes[node, axis] - origin) * factor
    high = (boxes[node, axis + 3] - origin) * factor
    return min(low, high), max(low, high)


@internal
def _search(
    tree: Tree,
    x: float,
    y: float,
    z: float,
    limit: float,
    skip: int,
    globe: bool,
    found: Array,
    squares: Array,
    stack: Array,
) -> None:
    """Fill (sectors, quota) arrays with each sector's nearest samples in order, and −1 where none is left."""
    points, rows, spans, boxes = tree
    sectors, quota = found.shape
    for sector in range(sectors):
        for k in range(quota):
            found[sector, k] = -1
            squares[sector, k] = limit
    ex, ey, nx, ny, nz = _compass(x, y, z, globe and sectors > 1)
    stack[0] = 1
    depth = 1
    while depth:
        depth -= 1
        node = stack[depth]
        gap = _gap(boxes, node, x, y, z)
        first = 0
        spread = sectors
        if sectors > 1 and gap > 0:
            # Seen from outside, a box spans under half a turn, between two of its corners.
            a = _span(boxes, node, 0, x, ex)
            b = _span(boxes, node, 1, y, ey)
            west = a[0] + b[0]
            east = a[1] + b[1]
            a = _span(boxes, node, 0, x, nx)
            b = _span(boxes, node, 1, y, ny)
            c = _span(boxes, node, 2, z, nz)
            south = a[0] + b[0] + c[0]
            north = a[1] + b[1] + c[1]
            if west > 0 or east < 0 or south > 0 or north < 0:
                lead_x = west if south > 0 or (west > 0 and north >= 0) else east
                lead_y = north if west > 0 or (north < 0 and east >= 0) else south
                last_x = east if south > 0 or (east < 0 and north >= 0) else west
                last_y = south if west > 0 or (south > 0 and east >= 0) else north
                first = _sector(lead_x, lead_y, sectors)
                spread = (_sector(last_x, last_y, sectors) - first) % sectors + 1
        useful = False
        for step in range(spread):
            useful |= gap <= squares[(first + step) % sectors, quota - 1]
        if useful and 2 * node < len(spans):
            nearer = _gap(boxes, 2 * node + 1, x, y, z) < _gap(boxes, 2 * node, x, y, z)
            stack[depth] = 2 * node + 1 - nearer
            stack[depth + 1] = 2 * node + nearer
            depth += 2
        elif useful:
            for i in range(spans[node, 0], spans[node, 1]):
                u = points[i, 0] - x
                v = points[i, 1] - y
                w = points[i, 2] - z
                row = rows[i]
                square = u * u + v * v + w * w
                k = quota
                sector = _sector(u * ex + v * ey, u * nx + v * ny + w * nz, sectors) if sectors > 1 else 0
                while k and row != skip:
                    other = squares[sector, k - 1]
                    rival = found[sector, k - 1]
                    if square > other or (square == other and 0 <= rival < row):
                        break
                    k -= 1
                    if k + 1 < quota:
                        squares[sector, k + 1] = other
                        found[sector, k + 1] = rival
                if k < quota:
                    squares[sector, k] = square
                    found[sector, k] = row


@internal
def gather(
    tree: Tree, x: float, y: float, z: float, limit: float, at: Array, found: Array, stack: Array
) -> int:
    """Copy every sample within a squared distance, and return their number, or −1 if they do not fit."""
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
        if count + spans[node, 1] - spans[node, 0] > len(found):
            return -1
        for i in range(spans[node, 0], spans[node, 1]):
            at[0, count] = points[i, 0]
            at[1, count] = points[i, 1]
            at[2, count] = points[i, 2]
            found[count] = rows[i]
            count += (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2 <= limit
    return count


@compiled
def select(
    tree: Tree, targets: Array, skips: Array, count: int, sectors: int, radius: float, globe: bool
) -> Array:
    """The (t, count) rows of each target's window, padded with −1. Each target may skip one sample.

    A run of nearby targets shares one gathering of candidates. Each target then finds the distance
    that holds exactly `count` of them by counting, which vectorises, where sorting does not.
    """
    result = np.full((len(targets) + 1, count), -1, np.int64)
    flat = result.reshape(-1)
    stack = np.empty(128, np.int64)
    limit = radius * radius
    found = np.empty((sectors, count // sectors), np.int64)
    squares = np.empty((sectors, count // sectors))
    room = 12 * count + 4 * _LEAF
    at = np.empty((3, room))
    candidates = np.empty(room, np.int64)
    distances = np.empty(room)
    for start in range(0, len(targets), _RUN):
        stop = min(start + _RUN, len(targets))
        gathered = -1
        threshold = limit
        if sectors == 1 and skips[start] < 0:
            x = y = z = spread = 0.0
            for t in range(start, stop):
                x = x + targets[t, 0]
                y = y + targets[t, 1]
                z = z + targets[t, 2]
            x = x / (stop - start)
            y = y / (stop - start)
            z = z / (stop - start)
            for t in range(start, stop):
                spread = max(
                    spread, (targets[t, 0] - x) ** 2 + (targets[t, 1] - y) ** 2 + (targets[t, 2] - z) ** 2
                )
            _search(tree, x, y, z, limit, -1, globe, found, squares, stack)
            threshold = squares[0, count - 1]
            reach = (math.sqrt(threshold) + 2 * math.sqrt(spread)) * (1 + 1e-9)
            gathered = gather(tree, x, y, z, reach * reach, at, candidates, stack)
        for t in range(start, stop):
            x = targets[t, 0]
            y = targets[t, 1]
            z = targets[t, 2]
            settled = False
            for i in range(gathered):
                distances[i] = (at[0, i] - x) ** 2 + (at[1, i] - y) ** 2 + (at[2, i] - z) ** 2
            low = 0.0
            high = np.inf
            for _ in range(24 if gathered >= 0 else 0):
                inside = 0
                for i in range(gathered):
                    inside += distances[i] <= threshold
                settled = inside == count or (inside < count and (threshold == limit or inside == gathered))
                if settled:
                    break
                low, high = (threshold, high) if inside < count else (low, threshold)
                guess = threshold * (count + 0.5) / (inside + 0.5)
                threshold = min(guess if low < guess < high else (low + high) / 2, limit)
            used = t * count
            if settled:
                for i in range(gathered):
                    flat[used] = candidates[i]
                    used += distances[i] <= threshold
            else:
                _search(tree, x, y, z, limit, skips[t], globe, found, squares, stack)
                for sector in range(sectors):
                    for k in range(count // sectors):
                        flat[used] = found[sector, k]
                        used += found[sector, k] >= 0
            flat[used] = -1
    return result[: len(targets)]
