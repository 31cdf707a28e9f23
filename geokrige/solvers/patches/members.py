"""The choice of a box's samples: its ring of neighbours, and the shores of any gaps that it touches.

Everything here is in the search metric, in which the variogram is about isotropic.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers.neighbors import Tree, build_tree, gather
from geokrige.solvers.patches.boxes import REACH, Boxes
from geokrige.solvers.vecchia import in_order_of_arrival

_GAP = 0.4  # a probe is in a gap if no sample is within this share of its distance from the box's centre


@compiled
def ring(tree: Tree, boxes: Boxes, box: int, count: int, directions: Array) -> tuple[Array, bool]:
    """The `count` samples nearest to a box, nearest first, and whether it may touch a gap."""
    centre = boxes.centres[box]
    half = boxes.halves[box]
    stack = np.empty(128, np.int64)
    corner = math.sqrt(half[0] ** 2 + half[1] ** 2 + half[2] ** 2)
    radius = (1 + _GAP) * corner
    room = 8 * count
    while True:
        at = np.empty((3, room))
        rows = np.empty(room, np.int64)
        found = gather(tree, centre[0], centre[1], centre[2], radius * radius, at, rows, stack)
        if found >= min(count * 5 // 4, len(tree.rows)):
            break
        radius, room = (radius, 4 * room) if found < 0 else (1.15 * radius, room)
    beyond = np.zeros(found)
    exposed = False
    for axis in range(3):
        for i in range(found):
            at[axis, i] -= centre[axis]
            beyond[i] += max(abs(at[axis, i]) - half[axis] * REACH, 0.0) ** 2
    for k in range(len(directions)):
        x = corner * directions[k, 0]
        y = corner * directions[k, 1]
        z = corner * directions[k, 2]
        near = 0
        for i in range(found):
            near += (at[0, i] - x) ** 2 + (at[1, i] - y) ** 2 + (at[2, i] - z) ** 2 < (_GAP * corner) ** 2
        exposed |= not near
    order = np.argsort(beyond)
    chosen = np.empty(min(count, found), np.int64)
    for i in range(len(chosen)):
        chosen[i] = rows[order[i]]
    return chosen, exposed


class Space:
    """The samples in the search metric."""

    def __init__(self, points: Array, metric: Array) -> None:
        self.dimensions = dimensions = 3 if np.ptp(points[:, 2]) else 2
        used = np.arange(3) < dimensions
        self.origin = points.mean(axis=0)
        self.metric = metric * used[:, None]
        self.inverse = np.linalg.pinv(self.metric)
        self.places = self.place(points)
        self.low = self.places.min(axis=1)
        self.high = self.places.max(axis=1)
        self.extent = float((self.high - self.low).max()) or 1.0
        # SciPy cuts a node in halves only where no coordinates are tied, as they are on a grid.
        nudges = np.random.default_rng(0).random((len(points), 3)) * (1e-12 * self.extent * used)
        self.index = cKDTree(self.places.T + nudges, 8)
        self.tree = build_tree(self.index)
        # Samples on the globe leave all space above and below them empty, and that is no gap.
        radii = np.linalg.norm(points, axis=1)
        self.on_globe = dimensions == 3 and np.ptp(radii) < 0.004 * radii[0] < self.extent
        self.middle = self.place(np.zeros((1, 3)))[:, 0]
        self.radius = float(np.linalg.norm(self.places[:, 0] - self.middle))
        steps = np.arange(24 if dimensions == 2 else 48)
        height = 0 * steps if dimensions == 2 else (2 * steps + 1) / len(steps) - 1
        turn = steps * np.pi * (1 / 12 if dimensions == 2 else 3 - 5**0.5)
        self.directions = np.column_stack(
            [np.sqrt(1 - height**2) * f(turn) for f in (np.cos, np.sin)] + [height]
        )
        self.adjacent = self.directions @ self.directions.T > (0.8 if dimensions == 2 else 0.7)
        self.signs = np.array(list(itertools.product(*((-1, 1) if axis else (0,) for axis in used))))

    def place(self, points: Array) -> Array:
        return self.metric @ np.subtract(points.T, self.origin[:, None], order="C")

    def share(self, boxes: Boxes, box: int) -> float:
        """How much of a map a box is likely to cover, judged by its size and by its samples."""
        centre = boxes.centres[box]
        half = boxes.halves[box]
        spans = np.maximum(self.high - self.low, 0.1 * self.extent)
        middle = (self.low + self.high) / 2
        within = (
            np.minimum(centre + half, middle + spans / 2) - np.maximum(centre - half, middle - spans / 2)
        ).clip(0)
        axes = 2 if self.on_globe else self.dimensions
        inside, whole = (np.sort(sides / spans)[-axes:].prod() for sides in (within, 2 * half))
        return min(max(inside, 0.02 * min(whole, 0.1), 0.3 * boxes.counts[box] / self.index.n), 0.1)

    def corners(self, boxes: Boxes, box: int) -> Array:
        """Points toward a box's corners, in working coordinates."""
        return self.origin + (boxes.centres[box] + 0.75 * boxes.halves[box] * self.signs) @ self.inverse.T

    def _gaps(self, centre: Array, radius: float, widest: float) -> Array:
        """Probes in the empty space around a place, on circles that widen for as long as it lasts."""
        live = np.arange(len(self.directions))
        gaps = [np.empty((0, 3))]
        limit = min(widest * radius, 4 * (self.extent + math.hypot(*centre)))
        while len(live) and radius < limit:
            probes = centre + self.directions[live] * radius
            if self.on_globe:
                probes -= self.middle
                probes = self.middle + probes * self.radius / np.linalg.norm(probes, axis=1, keepdims=True)
            empty = self.index.query(probes, distance_upper_bound=_GAP * radius)[0] == np.inf
            gaps.append(probes[empty])
            live = np.flatnonzero(self.adjacent[live[empty]].any(axis=0))
            radius *= 1.3
        return np.concatenate(gaps)

    def choose(self, boxes: Boxes, box: int, count: int) -> tuple[Array, bool]:
        """`count` samples for a box, the most needed first, and whether it touches a gap."""
        centre = boxes.centres[box]
        corner = math.hypot(*boxes.halves[box])
        inside = boxes.counts[box]
        nearest, exposed = ring(self.tree, boxes, box, count, self.directions)
        gaps = self._gaps(centre, corner, count / 24) if exposed and count < self.index.n else nearest[:0]
        if not len(gaps):
            return nearest, False
        rows = self.index.query(gaps, np.arange(min(count // 6, max(12 * count // len(gaps), 16))) + 1)[1]
        # Near shores are taken to a greater depth than far ones, in turn with the ring.
        away = np.maximum(np.linalg.norm(self.index.data[rows] - centre, axis=2), corner)
        need = np.argsort(((np.arange(rows.shape[1]) + 1) * away**1.5).ravel(), kind="stable")
        shores = in_order_of_arrival(np.concatenate([nearest[:inside], rows.ravel()[need]]))[inside:]
        turns = np.concatenate([np.arange(len(nearest)) - inside, np.arange(len(shores))])
        return in_order_of_arrival(np.concatenate([nearest, shores])[np.argsort(turns, kind="stable")])[
            :count
        ], True
