"""Overlapping boxes that cover all space, and the samples that each box is kriged from.

Everything here is in the search metric, in which the variogram is about isotropic.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import cKDTree

from geokrige.arrays import Array
from geokrige.solvers.groups import in_order_of_arrival

OVERLAP = 0.1  # a box reaches this share of its width beyond each side
_DEEPEST = 120


@dataclass(eq=False, slots=True)
class Box:
    centre: Array
    half: Array
    axis: int = 0
    children: tuple[Box, ...] = ()
    count: int = 0  # the samples within its reach

    @property
    def reach(self) -> Array:
        return self.half * (1 + 2 * OVERLAP)

    def weight(self, places: Array) -> Array:
        """A smooth bump over (dimensions, t) places: 1 in the middle, ½ on the sides, 0 at the reach."""
        depth = (self.reach[:, None] - np.abs(places - self.centre[:, None])) / (
            4 * OVERLAP * self.half[:, None]
        )
        np.clip(depth, 0, 1, out=depth)
        return (depth * depth * (3 - 2 * depth)).prod(axis=0)

    def reached(self, along: Array, axis: int) -> Array:
        return np.abs(along - self.centre[axis]) < self.half[axis] * (1 + 2 * OVERLAP)


class Space:
    """The samples in the search metric, and the choice of a box's samples."""

    def __init__(self, points: Array, metric: Array) -> None:
        dimensions = 3 if np.ptp(points[:, 2]) else 2
        self.origin, self.metric = points.mean(axis=0), metric[:dimensions]
        self.inverse, self.places = np.linalg.pinv(self.metric), self.place(points)
        self.tree = cKDTree(self.places.T, balanced_tree=False)
        self.low, self.high = self.places.min(axis=1), self.places.max(axis=1)
        self.extent = float((self.high - self.low).max()) or 1.0
        radii = np.linalg.norm(points, axis=1)
        # Samples on the globe leave all space above and below them empty, and that is no gap.
        self.on_globe = dimensions == 3 and np.ptp(radii) < 0.004 * radii[0] < self.extent
        self.middle = self.place(np.zeros((1, 3)))[:, 0]
        self.radius = float(np.linalg.norm(self.places[:, 0] - self.middle))

    def place(self, points: Array) -> Array:
        return self.metric @ (points - self.origin).T

    def share(self, box: Box) -> float:
        """How much of a map a box is likely to cover, judged by its size and by its samples."""
        spans = np.maximum(self.high - self.low, 0.1 * self.extent)
        low, high = (self.low + self.high - spans) / 2, (self.low + self.high + spans) / 2
        within = (np.minimum(box.centre + box.half, high) - np.maximum(box.centre - box.half, low)).clip(0)
        inside, whole = (
            np.sort(sides / spans)[-2 if self.on_globe else 0 :].prod() for sides in (within, 2 * box.half)
        )
        return min(max(inside, 0.02 * min(whole, 0.1), 0.3 * box.count / self.tree.n), 0.1)

    def corners(self, box: Box) -> Array:
        """Points toward a box's corners, in working coordinates."""
        places = box.centre + 0.75 * box.half * _signs(len(box.half))
        return self.origin + places @ self.inverse.T

    def ring(self, box: Box, count: int) -> Array:
        """The `count` samples nearest to a box, nearest first."""
        count, radius = min(count, self.tree.n), 1.2 * math.hypot(*box.reach)
        distances, rows = map(np.atleast_1d, self.tree.query(box.centre, min(count * 3 // 2, self.tree.n)))
        if distances[-1] < radius:
            rows = np.array(self.tree.query_ball_point(box.centre, radius, return_sorted=True))
        offsets = np.abs(self.places.take(rows, axis=1) - box.centre[:, None])
        key = (np.maximum(offsets - box.reach[:, None], 0) ** 2).sum(axis=0)
        return rows[np.argsort(key, kind="stable")[:count]]

    def gaps(self, box: Box, widest: float) -> Array:
        """Probes in the empty space that a box touches, on circles that widen for as long as it lasts."""
        directions, adjacent = _directions(len(box.half))
        radius, live, gaps = math.hypot(*box.half), np.arange(len(directions)), []
        limit = min(widest * radius, 4 * (self.extent + math.hypot(*box.centre)))
        while len(live) and radius < limit:
            probes = box.centre + directions[live] * radius
            if self.on_globe:
                probes -= self.middle
                probes = self.middle + probes * self.radius / np.linalg.norm(probes, axis=1, keepdims=True)
            empty = self.tree.query(probes, distance_upper_bound=0.4 * radius)[0] == np.inf
            gaps.append(probes[empty])
            live = np.flatnonzero(adjacent[live[empty]].any(axis=0))
            radius *= 1.3
        return np.concatenate([np.empty((0, len(box.half))), *gaps])

    def choose(self, box: Box, gaps: Array, count: int) -> Array:
        """`count` samples for a box, the most needed first: its ring, and the shores of its gaps in turn."""
        ring, inside = self.ring(box, count), box.count
        if not len(gaps) or len(ring) < count:
            return ring
        rows = self.tree.query(gaps, np.arange(min(count // 6, max(12 * count // len(gaps), 16))) + 1)[1]
        # Near shores are taken to a greater depth than far ones.
        away = np.maximum(np.linalg.norm(self.tree.data[rows] - box.centre, axis=2), math.hypot(*box.half))
        shores = rows.ravel()[np.argsort(((np.arange(rows.shape[1]) + 1) * away**1.5).ravel(), kind="stable")]
        shores = in_order_of_arrival(shores)
        shores = shores[~np.isin(shores, ring[:inside])]
        turns = np.concatenate([np.arange(len(ring)) - inside, np.arange(len(shores))])
        return in_order_of_arrival(np.concatenate([ring, shores])[np.argsort(turns, kind="stable")])[:count]


@cache
def _signs(dimensions: int) -> Array:
    return np.array(list(itertools.product((-1, 1), repeat=dimensions)))


@cache
def _directions(dimensions: int) -> tuple[Array, Array]:
    """Evenly spread unit vectors, and which of them are next to each other."""
    steps = np.arange(24 if dimensions == 2 else 48)
    if dimensions == 2:
        vectors = np.column_stack([np.cos(steps * np.pi / 12), np.sin(steps * np.pi / 12)])
    else:
        height, turn = (2 * steps + 1) / len(steps) - 1, steps * np.pi * (3 - 5**0.5)
        vectors = np.column_stack([np.sqrt(1 - height**2) * f(turn) for f in (np.cos, np.sin)] + [height])
    return vectors, vectors @ vectors.T > (0.8 if dimensions == 2 else 0.7)


class Partition:
    """A tree of boxes, halved until each reaches at most `capacity` samples."""

    def __init__(self, space: Space, capacity: int) -> None:
        self.space, self.capacity = space, capacity
        low, high = space.low, space.high
        # Sixteen extents wide, with the samples filling one box four halvings down.
        half = np.full(len(low), 8.16 * space.extent)
        self.root = Box((low + high) / 2 + half / 16, half)
        self._split(self.root, space.places, 0)

    def _split(self, box: Box, places: Array, depth: int) -> None:
        box.count = places.shape[1]
        if box.count <= self.capacity or depth == _DEEPEST:
            return
        box.axis = axis = depth % len(box.half)
        step = np.where(np.arange(len(box.half)) == axis, box.half / 2, 0)
        box.children = Box(box.centre - step, box.half - step), Box(box.centre + step, box.half - step)
        for child in box.children:
            self._split(child, places.compress(child.reached(places[axis], axis), axis=1), depth + 1)

    def cover(self, points: Array) -> Iterator[tuple[Box, Array, Array]]:
        """Each box that reaches some points, with their rows and its weights there, not yet normalised."""
        root = self.root
        places = self.space.place(points).clip(
            (root.centre - root.half)[:, None], (root.centre + root.half)[:, None]
        )
        stack = [(root, np.arange(len(points)))]
        while stack:
            box, rows = stack.pop()
            if not box.children:
                yield box, rows, box.weight(places.take(rows, axis=1))
                continue
            along = places[box.axis].take(rows)
            for child in box.children:
                inside = rows.compress(child.reached(along, box.axis))
                if len(inside):
                    stack.append((child, inside))
