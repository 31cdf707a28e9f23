"""Overlapping boxes that cover all space: a binary tree that depends on the samples alone.

Places are (3, count) arrays in the search metric. A box is halved along each of the first
`dimensions` axes in turn, until it reaches few enough samples.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal

OVERLAP = 0.08  # a box reaches this share of its width beyond each side
REACH = 1 + 2 * OVERLAP  # from its centre, in half widths
_DEEPEST = 120
_PROBES_PER_SIDE = 4


class Boxes(NamedTuple):
    """The tree's boxes, with the root first."""

    centres: Array  # (boxes, 3)
    halves: Array  # half of each side; 0 along an axis that is not used
    counts: Array  # the samples within reach
    children: Array  # the first of two, or 0 for a leaf
    dimensions: int


class Cover(NamedTuple):
    """Leaf `leaves[k]` reaches the places `rows[starts[k]:starts[k + 1]]`, with those `weights`."""

    leaves: Array
    starts: Array
    rows: Array
    weights: Array  # each place's sum to one


@internal
def _within_reach(places: Array, rows: Array, axis: int, centre: float, half: float) -> Array:
    """Return those of some rows that a box reaches along one axis."""
    reached = np.empty(len(rows) + 1, np.int64)
    count = 0
    for row in rows:
        # Every row is written, and the next one overwrites it unless it counts. That spares a branch.
        reached[count] = row
        count += abs(places[axis, row] - centre) < half * REACH
    return reached[:count]


@compiled
def _grow(places: Array, boxes: Boxes, capacity: int) -> bool:
    """Fill in the boxes below the root, and return whether the arrays had room for them."""
    centres, halves, counts, children, dimensions = boxes
    stack = [(0, 0, np.arange(places.shape[1]))]
    child = 1
    while stack:
        box, depth, rows = stack.pop()
        counts[box] = len(rows)
        axis = depth % dimensions
        if len(rows) <= capacity or depth == _DEEPEST:
            continue
        if child + 2 > len(counts):
            return False
        children[box] = child
        for side in (-1, 1):
            for k in range(3):
                centres[child, k] = centres[box, k]
                halves[child, k] = halves[box, k]
            halves[child, axis] /= 2
            centres[child, axis] += side * halves[child, axis]
            reached = _within_reach(places, rows, axis, centres[child, axis], halves[child, axis])
            stack.append((child, depth + 1, reached))
            child += 1
    return True


def divide(places: Array, dimensions: int, capacity: int) -> Boxes:
    """Return the boxes whose leaves each reach up to `capacity` of the places."""
    low = places.min(axis=1)
    high = places.max(axis=1)
    room = 1024 + 16 * places.shape[1] // capacity
    while True:
        boxes = Boxes(
            centres=np.zeros((room, 3)),
            halves=np.zeros((room, 3)),
            counts=np.zeros(room, np.int64),
            children=np.zeros(room, np.int64),
            dimensions=dimensions,
        )
        # Sixteen extents wide, with the samples filling one box four halvings down.
        boxes.halves[0, :dimensions] = 8.04 * ((high - low).max() or 1.0)
        boxes.centres[0] = (low + high) / 2 + boxes.halves[0] / 16
        if _grow(places, boxes, capacity):
            return boxes
        room *= 4


@inlined
def _bump(offset: float) -> float:
    """Return a box's weight at so many half widths from its centre: 1, ½ on its side, and 0 at its reach."""
    inward = min((REACH - offset) * (0.25 / OVERLAP), 1.0)
    return inward * inward * (3 - 2 * inward)


@compiled
def _descend(boxes: Boxes, places: Array) -> tuple[Array, Array, Array, Array]:
    """Return the arrays of the `Cover` of some places within the root."""
    centres, halves, _, children, dimensions = boxes
    stack = [(0, 0, np.arange(places.shape[1]))]
    reached_leaves = stack[:0]  # an empty list whose type Numba knows
    total = 0
    while stack:
        box, depth, rows = stack.pop()
        if not children[box]:
            reached_leaves.append((box, total, rows))
            total += len(rows)
            continue
        axis = depth % dimensions
        for child in range(children[box], children[box] + 2):
            reached = _within_reach(places, rows, axis, centres[child, axis], halves[child, axis])
            if len(reached):
                stack.append((child, depth + 1, reached))
    leaves = np.empty(len(reached_leaves), np.int64)
    starts = np.full(len(reached_leaves) + 1, total)
    members = np.empty(total, np.int64)
    weights = np.empty(total)
    sums = np.zeros(places.shape[1])
    for k, (box, start, rows) in enumerate(reached_leaves):
        leaves[k] = box
        starts[k] = start
        for i, row in enumerate(rows):
            weight = 1.0
            for axis in range(dimensions):
                weight *= _bump(abs(places[axis, row] - centres[box, axis]) / halves[box, axis])
            members[start + i] = row
            weights[start + i] = weight
            sums[row] += weight
    for i in range(total):
        weights[i] /= sums[members[i]]
    return leaves, starts, members, weights


def cover_places(boxes: Boxes, places: Array) -> Cover:
    """Return the leaves that reach some places. One beyond the root counts as the nearest place within."""
    centre = boxes.centres[0, :, None]
    half = boxes.halves[0, :, None]
    return Cover(*_descend(boxes, places.clip(centre - half, centre + half)))


def box_shares(cover: Cover, chosen: Array | None = None) -> Iterator[tuple[int, Array, Array]]:
    """Yield each leaf of a cover, or each that a mask has chosen, with its rows and their weights."""
    indices = range(len(cover.leaves)) if chosen is None else np.flatnonzero(chosen).tolist()
    for k in indices:
        span = slice(cover.starts[k], cover.starts[k + 1])
        yield int(cover.leaves[k]), cover.rows[span], cover.weights[span]


class BoxedPlaces:
    """Sites or stations in boxes, each of which reaches up to `capacity`. Here places are (count, 3)."""

    def __init__(self, places: Array, capacity: int) -> None:
        self._low = places.min(axis=0)
        self._high = places.max(axis=0)
        dimensions = 3 if self._high[2] > self._low[2] else 2
        self._boxes = divide(np.ascontiguousarray(places.T), dimensions, capacity)
        self._inside = {box: rows for box, rows, _ in self.cover(places)}

    def cover(self, places: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield each box that reaches some of any places, with their rows and its weights there."""
        return box_shares(cover_places(self._boxes, np.ascontiguousarray(places.T)))

    def inside(self, box: int) -> Array:
        """Return the rows of the boxed places that a box reaches."""
        return self._inside.get(box, np.arange(0))

    def probes(self, box: int) -> Array:
        """Return places all over a box, drawn in to within half an extent of the boxed places."""
        boxes = self._boxes
        counts = [_PROBES_PER_SIDE if axis < boxes.dimensions else 1 for axis in range(3)]
        mesh = np.meshgrid(*[np.linspace(-1, 1, count) for count in counts])
        offsets = np.stack(mesh, -1).reshape(-1, 3) * boxes.halves[box] * REACH
        margin = 0.5 * (self._high - self._low).max()
        return (boxes.centres[box] + offsets).clip(self._low - margin, self._high + margin)
