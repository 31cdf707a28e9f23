"""Overlapping boxes that cover all space: a binary tree that depends on the samples alone.

Places are (3, count) arrays in the search metric. A box is halved along each of the first
`dimensions` axes in turn, until it reaches few enough samples.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, internal

OVERLAP = 0.08  # a box reaches this share of its width beyond each side
REACH = 1 + 2 * OVERLAP
_DEEPEST = 120


class Boxes(NamedTuple):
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
def _within(places: Array, rows: Array, axis: int, centre: float, half: float) -> Array:
    kept = np.empty(len(rows) + 1, np.int64)
    count = 0
    for row in rows:
        kept[count] = row
        count += abs(places[axis, row] - centre) < half * REACH
    return kept[:count]


@compiled
def _grow(places: Array, boxes: Boxes, capacity: int) -> int:
    """Fill the arrays below the root. Returns the number of boxes, or −1 if they do not fit."""
    centres, halves, counts, children, dimensions = boxes
    stack = [(0, 0, np.arange(places.shape[1]))]
    used = 1
    while stack:
        box, depth, rows = stack.pop()
        counts[box] = len(rows)
        axis = depth % dimensions
        if len(rows) <= capacity or depth == _DEEPEST:
            continue
        if used + 2 > len(counts):
            return -1
        children[box] = used
        for side in (-1, 1):
            for c in range(3):
                centres[used, c] = centres[box, c]
                halves[used, c] = halves[box, c]
            halves[used, axis] /= 2
            centres[used, axis] += side * halves[used, axis]
            stack.append(
                (used, depth + 1, _within(places, rows, axis, centres[used, axis], halves[used, axis]))
            )
            used += 1
    return used


def divide(places: Array, dimensions: int, capacity: int) -> Boxes:
    low = places.min(axis=1)
    high = places.max(axis=1)
    room = 1024 + 16 * places.shape[1] // capacity
    while True:
        boxes = Boxes(
            np.zeros((room, 3)),
            np.zeros((room, 3)),
            np.zeros(room, np.int64),
            np.zeros(room, np.int64),
            dimensions,
        )
        # Sixteen extents wide, with the samples filling one box four halvings down.
        boxes.halves[0, :dimensions] = 8.04 * ((high - low).max() or 1.0)
        boxes.centres[0] = (low + high) / 2 + boxes.halves[0] / 16
        if _grow(places, boxes, capacity) >= 0:
            return boxes
        room *= 4


@compiled
def _descend(boxes: Boxes, places: Array) -> tuple[Array, Array, Array, Array]:
    centres, halves, _, children, dimensions = boxes
    stack = [(0, 0, np.arange(places.shape[1]))]
    found = stack[:0]
    total = 0
    while stack:
        box, depth, rows = stack.pop()
        if not children[box]:
            found.append((box, total, rows))
            total += len(rows)
            continue
        for child in range(children[box], children[box] + 2):
            axis = depth % dimensions
            inside = _within(places, rows, axis, centres[child, axis], halves[child, axis])
            if len(inside):
                stack.append((child, depth + 1, inside))
    leaves = np.empty(len(found), np.int64)
    starts = np.full(len(found) + 1, total)
    members = np.empty(total, np.int64)
    weights = np.empty(total)
    sums = np.zeros(places.shape[1])
    for k, (box, start, rows) in enumerate(found):
        leaves[k] = box
        starts[k] = start
        for i, row in enumerate(rows):
            # A smooth bump: 1 in the box's middle, ½ on its sides, and 0 at its reach.
            weight = 1.0
            for axis in range(dimensions):
                inward = min(
                    (REACH - abs(places[axis, row] - centres[box, axis]) / halves[box, axis])
                    * (0.25 / OVERLAP),
                    1.0,
                )
                weight *= inward * inward * (3 - 2 * inward)
            members[start + i] = row
            weights[start + i] = weight
            sums[row] += weight
    for i in range(total):
        weights[i] /= sums[members[i]]
    return leaves, starts, members, weights


def cover(boxes: Boxes, places: Array) -> Cover:
    """A place beyond the root takes the weights of the nearest place within it."""
    centre = boxes.centres[0, :, None]
    half = boxes.halves[0, :, None]
    return Cover(*_descend(boxes, places.clip(centre - half, centre + half)))


def entries(found: Cover, chosen: Array | None = None) -> Iterator[tuple[int, Array, Array]]:
    """Each box of a cover, or each chosen one, with its rows and their weights."""
    for k in range(len(found.leaves)) if chosen is None else np.flatnonzero(chosen).tolist():
        span = slice(found.starts[k], found.starts[k + 1])
        yield int(found.leaves[k]), found.rows[span], found.weights[span]


def effort(samples: int) -> float:
    """Few samples make few patches, which can afford to be larger."""
    return float(np.clip(100_000 / samples, 1, 16))
