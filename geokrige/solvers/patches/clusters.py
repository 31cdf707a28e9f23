"""All samples as they look from some boxes: the near ones singly, and the far ones in clusters.

A variance needs the far shore of a gap, and many readings there to average out their nugget, but not the
detail. So a far node of the k-d tree counts as one reading, at a central sample's place, with the error and
the trend of the node's mean. The nodes that look largest from the boxes are opened first.

A box is six numbers here: its lowest corner, and then its highest.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal
from geokrige.solvers.neighbors import Tree

_FEW = 8  # a node of up to this many samples opens into single ones
_FALL = 1.5  # the power of its distance by which a node's size counts less
_CANDIDATES = 24  # for a node's central sample

Node = tuple[int, int, int]  # its number in the tree, and the span of its samples' positions


def running_totals(tree: Tree, diagonal: Array, trend: Array) -> Array:
    """Return the cumulative sums, in the tree's order, that give any node's weighted mean.

    With d a sample's nugget and error variance, its weight w is about 1 / d. The columns sum w, w²d and
    w × each term of the trend.
    """
    floor = 1e-3 * float(diagonal.mean()) or 1.0
    diagonal = diagonal[tree.rows]
    weights = floor / (diagonal + floor)
    totals = np.zeros((len(weights) + 1, 2 + trend.shape[1]))
    totals[1:, 0] = weights
    totals[1:, 1] = weights**2 * diagonal
    totals[1:, 2:] = trend[tree.rows] * weights[:, None]
    return np.cumsum(totals, axis=0, out=totals)


@inlined
def write_mean(totals: Array, first: int, last: int, out: Array, row: int) -> None:
    """Write the noise and then the trend of the weighted mean of a span of positions to a row of `out`."""
    weight = totals[last, 0] - totals[first, 0]
    out[row, 0] = (totals[last, 1] - totals[first, 1]) / weight**2
    for j in range(1, out.shape[1]):
        out[row, j] = (totals[last, j + 1] - totals[first, j + 1]) / weight


@inlined
def _write_box(tree: Tree, node: int, first: int, last: int, box: Array) -> None:
    """Write a node's bounds to `box`. The tree has none for the halves of its leaves."""
    for axis in range(3):
        if node < len(tree.boxes):
            box[axis] = tree.boxes[node, axis]
            box[3 + axis] = tree.boxes[node, 3 + axis]
            continue
        box[axis] = np.inf
        box[3 + axis] = -np.inf
        for i in range(first, last):
            box[axis] = min(box[axis], tree.points[i, axis])
            box[3 + axis] = max(box[3 + axis], tree.points[i, axis])


@internal
def _apparent_size(box: Array, views: Array, blur: float, open_touching: np.bool_) -> float:
    """Return how large a box looks from the nearest view. With `open_touching`, one that touches is ∞."""
    least = np.inf
    for v in range(len(views)):
        square = 0.0
        for axis in range(3):
            square += max(box[axis] - views[v, 3 + axis], views[v, axis] - box[3 + axis], 0.0) ** 2
        least = min(least, square)
    if open_touching and not least:
        return np.inf
    size = math.sqrt((box[3] - box[0]) ** 2 + (box[4] - box[1]) ** 2 + (box[5] - box[2]) ** 2)
    return size / (math.sqrt(least) + blur) ** _FALL


@internal
def _central_position(tree: Tree, node: int, first: int, last: int, box: Array) -> int:
    """Return the position of a sample near the middle of a node. `box` is overwritten."""
    _write_box(tree, node, first, last, box)
    x = (box[0] + box[3]) / 2
    y = (box[1] + box[4]) / 2
    z = (box[2] + box[5]) / 2
    best = first
    least = np.inf
    for i in range(first, last, (last - first) // _CANDIDATES + 1):
        square = (tree.points[i, 0] - x) ** 2 + (tree.points[i, 1] - y) ** 2 + (tree.points[i, 2] - z) ** 2
        if square < least:
            best = i
            least = square
    return best


@internal
def _open(
    tree: Tree,
    k: int,
    readings: tuple[list[Node], list[float], list[int]],
    sight: tuple[Array, float, np.bool_],
    box: Array,
) -> None:
    """Replace node `k` with its two halves, or with its samples if they are few. `box` is overwritten.

    `readings` are the nodes, their apparent sizes and the single samples' positions. `sight` is what
    `_apparent_size` takes after a box.
    """
    nodes, sizes, singles = readings
    views, blur, open_touching = sight
    node, first, last = nodes[k]
    nodes[k] = nodes[-1]
    sizes[k] = sizes[-1]
    nodes.pop()
    sizes.pop()
    if last - first <= _FEW:
        for position in range(first, last):
            singles.append(position)
        return
    middle = (first + last) // 2
    for child, low, high in ((2 * node, first, middle), (2 * node + 1, middle, last)):
        _write_box(tree, child, low, high, box)
        nodes.append((child, low, high))
        sizes.append(_apparent_size(box, views, blur, open_touching))


@compiled
def summarise(
    tree: Tree, totals: Array, views: Array, blur: float, most: int, more: int
) -> tuple[Array, Array]:
    """Return the readings' rows among the samples, and their noises followed by their trends.

    Every node that touches one of the boxes `views` is opened, and then others until there are `more`
    further readings, and at least one. Distances under `blur` count alike. If the views hold over `most`
    samples, those come in clusters too.
    """
    box = np.empty(6)
    root = (1, 0, len(tree.rows))
    nodes = [root]
    sizes = [np.inf]
    singles = [0][:0]  # an empty list whose type Numba knows

    k = 0
    while k < len(nodes) and len(singles) <= most:
        if sizes[k] < np.inf:
            k += 1
        else:
            _open(tree, k, (nodes, sizes, singles), (views, blur, np.bool_(True)), box)
    limit = len(nodes) + len(singles) + max(more, 1)
    if nodes and len(singles) > most:
        nodes = [root]
        sizes = [np.inf]
        singles = [0][:0]
        limit = most + more

    while nodes and len(nodes) + len(singles) < limit:
        largest = 0
        for i in range(len(nodes)):
            if sizes[i] > sizes[largest]:
                largest = i
        _open(tree, largest, (nodes, sizes, singles), (views, blur, np.bool_(False)), box)

    rows = np.empty(len(singles) + len(nodes), np.int64)
    means = np.empty((len(rows), totals.shape[1] - 1))
    for i, position in enumerate(singles):
        rows[i] = tree.rows[position]
        write_mean(totals, position, position + 1, means, i)
    for i, (node, first, last) in enumerate(nodes):
        rows[len(singles) + i] = tree.rows[_central_position(tree, node, first, last, box)]
        write_mean(totals, first, last, means, len(singles) + i)
    return rows, means
