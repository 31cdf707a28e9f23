"""All samples as they look from some boxes: the near ones singly, and the far ones in clusters.

A variance needs the far shore of a gap, and many readings there to average out their nugget, but not the
detail. So a far node of the k-d tree counts as one reading, at a central sample's place, with the error and
the trend of the node's mean. The nodes that look largest from the boxes are opened first.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal
from geokrige.solvers.neighbors import Tree

_FEW = 8  # a node of up to this many samples opens into single ones
_FALL = 1.5  # the power of its distance by which a node's size counts less


def running_totals(tree: Tree, diagonal: Array, trend: Array) -> Array:
    """Sums in the tree's order of each sample's weight w, of w² × its error variance, and of w × its
    trend."""
    diagonal, floor = diagonal[tree.rows], 1e-3 * float(diagonal.mean()) or 1.0
    weights = floor / (diagonal + floor)
    totals = np.zeros((len(weights) + 1, 2 + trend.shape[1]))
    totals[1:, 0] = weights
    totals[1:, 1] = weights**2 * diagonal
    totals[1:, 2:] = trend[tree.rows] * weights[:, None]
    return np.cumsum(totals, axis=0, out=totals)


@inlined
def _extent(tree: Tree, node: int, first: int, last: int, out: Array) -> None:
    """A node's box. The tree has none for the halves of its leaves."""
    for axis in range(3):
        if node < len(tree.boxes):
            out[axis] = tree.boxes[node, axis]
            out[3 + axis] = tree.boxes[node, 3 + axis]
            continue
        out[axis] = np.inf
        out[3 + axis] = -np.inf
        for i in range(first, last):
            out[axis], out[3 + axis] = (
                min(out[axis], tree.points[i, axis]),
                max(out[3 + axis], tree.points[i, axis]),
            )


@internal
def _urgency(box: Array, views: Array, blur: float, forced: bool) -> float:
    least = np.inf
    for v in range(len(views)):
        square = 0.0
        for axis in range(3):
            square += max(box[axis] - views[v, 3 + axis], views[v, axis] - box[3 + axis], 0.0) ** 2
        least = min(least, square)
    size = math.sqrt((box[3] - box[0]) ** 2 + (box[4] - box[1]) ** 2 + (box[5] - box[2]) ** 2)
    return size / (math.sqrt(least) + blur) ** _FALL if least or not forced else np.inf


@internal
def _central(tree: Tree, node: int, first: int, last: int, box: Array) -> int:
    """The position of a sample near the middle of a node's box."""
    _extent(tree, node, first, last, box)
    x = (box[0] + box[3]) / 2
    y = (box[1] + box[4]) / 2
    z = (box[2] + box[5]) / 2
    best = first
    least = np.inf
    for i in range(first, last, (last - first) // 24 + 1):
        square = (tree.points[i, 0] - x) ** 2 + (tree.points[i, 1] - y) ** 2 + (tree.points[i, 2] - z) ** 2
        if square < least:
            best = i
            least = square
    return best


@compiled
def summarise(
    tree: Tree, totals: Array, views: Array, blur: float, most: int, more: int
) -> tuple[Array, Array]:
    """The readings' rows among the samples, and their error variances followed by their trends.

    `views` are boxes, each its lowest corner and then its highest. Every node that touches one is opened,
    and then others until there are `more` further readings. Distances under `blur` count alike. If the
    views hold over `most` samples, those come in clusters too.
    """
    box = np.empty(6)
    urgencies = [np.inf]
    singles = [0][:0]
    nodes = [(1, 0, len(tree.rows))]
    limit = -1
    forced = True
    k = 0  # a node comes with its span
    while nodes and (limit < 0 or len(nodes) + len(singles) < limit):
        while k < len(nodes) and urgencies[k] < np.inf:
            k += 1
        if limit < 0 and len(singles) > most:
            nodes = [(1, 0, len(tree.rows))]
            urgencies = [np.inf]
            singles = [0][:0]
            limit = most + more
            forced = False
            k = 0
        if k >= len(nodes):
            limit = len(nodes) + len(singles) + more if limit < 0 else limit
            k = 0
            for i in range(len(nodes)):
                k = i if urgencies[i] > urgencies[k] else k
        node, first, last = nodes[k]
        nodes[k] = nodes[-1]
        urgencies[k] = urgencies[-1]
        nodes.pop()
        urgencies.pop()
        for i in range(first, last if last - first <= _FEW else first):
            singles.append(i)
        for side in range(0 if last - first <= _FEW else 2):
            low, high = ((first + last) // 2, last) if side else (first, (first + last) // 2)
            _extent(tree, 2 * node + side, low, high, box)
            nodes.append((2 * node + side, low, high))
            urgencies.append(_urgency(box, views, blur, forced))
        k = k if limit < 0 else len(nodes)
    count = len(singles) + len(nodes)
    rows = np.empty(count, np.int64)
    data = np.empty((count, totals.shape[1] - 1))
    for k in range(count):
        node, first, last = (0, singles[k], singles[k] + 1) if k < len(singles) else nodes[k - len(singles)]
        rows[k] = tree.rows[_central(tree, node, first, last, box) if node else first]
        weight = totals[last, 0] - totals[first, 0]
        for j in range(data.shape[1]):
            data[k, j] = (totals[last, j + 1] - totals[first, j + 1]) / (weight if j else weight**2)
    return rows, data
