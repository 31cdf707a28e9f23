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
_WIDENING = 1.3  # from one circle of probes to the next
_FLATTENING = 0.004  # a little over the Earth's: by this share, the radii of points on the globe differ


@compiled
def ring(tree: Tree, boxes: Boxes, box: int, count: int, directions: Array) -> tuple[Array, bool]:
    """Return the `count` samples nearest to a box, nearest first, and whether it may touch a gap."""
    centre = boxes.centres[box]
    half = boxes.halves[box]
    stack = np.empty(128, np.int64)
    corner = math.sqrt(half[0] ** 2 + half[1] ** 2 + half[2] ** 2)
    radius = (1 + _GAP) * corner
    room = 8 * count
    while True:
        places = np.empty((3, room))
        rows = np.empty(room, np.int64)
        gathered = gather(tree, centre[0], centre[1], centre[2], radius * radius, places, rows, stack)
        if gathered >= min(count * 5 // 4, len(tree.rows)):
            break
        if gathered < 0:  # they did not fit
            room *= 4
        else:
            radius *= 1.15
    beyond = np.zeros(gathered)  # the squared distances from the box's reach
    for axis in range(3):
        for i in range(gathered):
            places[axis, i] -= centre[axis]
            beyond[i] += max(abs(places[axis, i]) - half[axis] * REACH, 0.0) ** 2
    exposed = False
    for k in range(len(directions)):
        x = corner * directions[k, 0]
        y = corner * directions[k, 1]
        z = corner * directions[k, 2]
        near = 0
        for i in range(gathered):
            square = (places[0, i] - x) ** 2 + (places[1, i] - y) ** 2 + (places[2, i] - z) ** 2
            near += square < (_GAP * corner) ** 2
        exposed |= not near
    order = np.argsort(beyond)
    chosen = np.empty(min(count, gathered), np.int64)
    for i in range(len(chosen)):
        chosen[i] = rows[order[i]]
    return chosen, exposed


def _even_directions(dimensions: int) -> Array:
    """Return unit vectors that are spread evenly: around a circle, or on a Fibonacci spiral over a sphere."""
    if dimensions == 2:
        heights = np.zeros(24)
        turns = np.arange(24) * np.pi * (1 / 12)
    else:
        heights = (2 * np.arange(48) + 1) / 48 - 1
        turns = np.arange(48) * np.pi * (3 - 5**0.5)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])


class SearchSpace:
    """Some points in the search metric, with the trees that find them.

    Attributes
    ----------
    places : ndarray
        The points, as (3, count).
    index, tree
        One k-d tree of the places: as SciPy has it, and as compiled loops take it.
    directions : ndarray
        Those in which a box is probed for gaps.
    """

    def __init__(self, points: Array, metric: Array) -> None:
        self.dimensions = 3 if np.ptp(points[:, 2]) else 2
        used_axes = np.arange(3) < self.dimensions
        self.metric = metric * used_axes[:, None]
        self._inverse_metric = np.linalg.pinv(self.metric)
        self._origin = points.mean(axis=0)
        self.places = self.place(points)
        self._low = self.places.min(axis=1)
        self._high = self.places.max(axis=1)
        self._extent = float((self._high - self._low).max()) or 1.0

        # SciPy cuts a node in halves only where no coordinates are tied, as they are on a grid.
        nudges = np.random.default_rng(0).random((len(points), 3)) * (1e-12 * self._extent * used_axes)
        self.index = cKDTree(self.places.T + nudges, 8)
        self.tree = build_tree(self.index)

        # Samples on the globe leave all space above and below them empty, and that is no gap.
        radii = np.linalg.norm(points, axis=1)
        self._on_globe = self.dimensions == 3 and np.ptp(radii) < _FLATTENING * radii[0] < self._extent
        self._globe_centre = self.place(np.zeros((1, 3)))[:, 0]
        self._globe_radius = float(np.linalg.norm(self.places[:, 0] - self._globe_centre))

        self.directions = _even_directions(self.dimensions)
        least_cosine = 0.8 if self.dimensions == 2 else 0.7
        self._adjacent = self.directions @ self.directions.T > least_cosine
        signs = [(-1, 1) if used else (0,) for used in used_axes]
        self._corner_signs = np.array(list(itertools.product(*signs)))

    def place(self, points: Array) -> Array:
        """Return rows of working coordinates as (3, count) places."""
        return self.metric @ np.subtract(points.T, self._origin[:, None], order="C")

    def share_of_map(self, boxes: Boxes, box: int) -> float:
        """Return how much of a map a box is likely to cover, judged by its size and by its samples."""
        centre = boxes.centres[box]
        half = boxes.halves[box]
        map_sides = np.maximum(self._high - self._low, 0.1 * self._extent)
        map_centre = (self._low + self._high) / 2
        low = np.maximum(centre - half, map_centre - map_sides / 2)
        high = np.minimum(centre + half, map_centre + map_sides / 2)
        axes = 2 if self._on_globe else self.dimensions

        def share(sides: Array) -> float:
            return float(np.sort(sides / map_sides)[-axes:].prod())

        by_overlap = share((high - low).clip(0))
        by_size = 0.02 * min(share(2 * half), 0.1)
        by_samples = 0.3 * boxes.counts[box] / self.index.n
        return min(max(by_overlap, by_size, by_samples), 0.1)

    def corners(self, boxes: Boxes, box: int) -> Array:
        """Return points toward a box's corners, in working coordinates."""
        places = boxes.centres[box] + 0.75 * boxes.halves[box] * self._corner_signs
        return self._origin + places @ self._inverse_metric.T

    def choose(self, boxes: Boxes, box: int, count: int) -> tuple[Array, bool]:
        """Return `count` samples for a box, the most needed first, and whether it touches a gap."""
        nearest, exposed = ring(self.tree, boxes, box, count, self.directions)
        if not exposed or count >= self.index.n:
            return nearest, False
        centre = boxes.centres[box]
        corner = math.hypot(*boxes.halves[box])
        probes = self._probes_in_gaps(centre, corner, count / 24)
        if not len(probes):
            return nearest, False
        inside = boxes.counts[box]
        shores = self._shores(probes, centre, corner, count)
        shores = in_order_of_arrival(np.concatenate([nearest[:inside], shores]))[inside:]
        # The box's own samples come first, and then the ring and the shores take turns.
        turns = np.concatenate([np.arange(len(nearest)) - inside, np.arange(len(shores))])
        rows = np.concatenate([nearest, shores])[np.argsort(turns, kind="stable")]
        return in_order_of_arrival(rows)[:count], True

    def _probes_in_gaps(self, centre: Array, radius: float, most_radii: float) -> Array:
        """Return probes in the empty space around a place, on circles that widen for as long as it lasts."""
        open_directions = np.arange(len(self.directions))
        in_gaps = [np.empty((0, 3))]
        limit = min(most_radii * radius, 4 * (self._extent + math.hypot(*centre)))
        while len(open_directions) and radius < limit:
            probes = centre + self.directions[open_directions] * radius
            if self._on_globe:
                outward = probes - self._globe_centre
                lengths = np.linalg.norm(outward, axis=1, keepdims=True)
                probes = self._globe_centre + outward * self._globe_radius / lengths
            empty = self.index.query(probes, distance_upper_bound=_GAP * radius)[0] == np.inf
            in_gaps.append(probes[empty])
            open_directions = np.flatnonzero(self._adjacent[open_directions[empty]].any(axis=0))
            radius *= _WIDENING
        return np.concatenate(in_gaps)

    def _shores(self, probes: Array, centre: Array, corner: float, count: int) -> Array:
        """Return the samples nearest to some probes, with repeats, in the order that a box needs them.

        Near shores are taken to a greater depth than far ones.
        """
        ranks = np.arange(min(count // 6, max(12 * count // len(probes), 16))) + 1
        rows = self.index.query(probes, ranks)[1]
        distances = np.maximum(np.linalg.norm(self.index.data[rows] - centre, axis=2), corner)
        return rows.ravel()[np.argsort((ranks * distances**1.5).ravel(), kind="stable")]
