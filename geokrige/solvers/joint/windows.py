"""Space-time kriging of many readings, in windows of time.

A window should be about a ball in the joint part's distances. Where that makes it narrower than the network,
the stations are shared among overlapping boxes, each with a timeline of its own.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import cast

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers.global_.solver import tile_solver
from geokrige.solvers.interface import Estimate, SampleArrays, Solver, TargetArrays, TileSolver, place
from geokrige.solvers.joint.patchwork import Patchwork, Tiling
from geokrige.solvers.joint.timeline import Timeline
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import FineLattice, Lattice
from geokrige.solvers.sites import Members, distinct_places, nearest
from geokrige.solvers.system import System
from geokrige.solvers.vecchia import in_order_of_arrival
from geokrige.threads import each

_FEWEST_STATIONS = 100
_MOST_STATIONS = 700  # of a timeline that is cut into windows
_TREE_TOLERANCE = 1e-3  # a hundredth of what a window leaves out


class TimeWindows(Patchwork):
    def __init__(self, kernel: Kernel, samples: SampleArrays) -> None:
        super().__init__(kernel, samples, 4e8)
        first, station = distinct_places(samples.points[:, :2])
        self._readings = Members(station)
        self._metric = kernel.search_metric()
        self._places = self._place(samples.points[first])
        self._tree = cKDTree(self._places)
        each_has = len(samples) / len(first)
        # Few readings make few windows, which can afford to be larger.
        self._size = int(np.clip(2500 * (30_000 / len(samples)) ** 0.5, 1000, 2500))
        in_box = max(0.8 * self._size, 1200)  # readings, where a place has only a few
        self._stations = int(
            max(np.clip(self._wanted(each_has), _FEWEST_STATIONS, _MOST_STATIONS), in_box / each_has)
        )
        whole = len(first) <= max(min(4 * self._stations, _MOST_STATIONS), self._stations)
        self._tiling = None if whole else Tiling(self._places, self._stations // 2)
        self._size = self._size if whole else int(in_box)
        self._timelines: Memo[Timeline] = Memo(math.inf)
        self.shared = (self._timeline(0) if whole else self._thinned(station)).coefficients()

    def _place(self, points: Array) -> Array:
        return (points - self.samples.points[0]) @ self._metric.T * [1, 1, 0]

    def _wanted(self, each_has: float) -> float:
        """The stations under a ball of 2,000 readings."""
        if len(self._places) < 10 or np.array_equal(self._metric, np.eye(3)):
            return math.inf
        area = (
            math.pi
            * np.median(self._tree.query(self._places[:: len(self._places) // 2000 + 1], [9])[0]) ** 2
            / 8
        )
        step = np.ptp(self.samples.points[:, 2]) / each_has * self._metric[2, 2]
        return float(math.pi * (2000 * area * step / (2 * math.pi)) ** (2 / 3) / area)

    def _thinned(self, station: Array) -> Timeline:
        """Stations from all over, with those that a rare class needs."""
        trend = self.samples.trend
        order = self._tree.indices
        extremes = station[np.concatenate([trend.argmin(axis=0), trend.argmax(axis=0)])]
        chosen = np.union1d(order[:: -(-len(order) // max(self._stations, 300))], extremes)
        return Timeline(self.kernel, self.samples, self._readings[chosen], self._size)

    def _timeline(self, box: int) -> Timeline:
        def build() -> Timeline:
            rows = np.arange(len(self.samples))
            if self._tiling:
                near = nearest(self._tree, self._tiling.probes(box), self._stations)
                rows = self._readings[in_order_of_arrival(np.concatenate([self._tiling.inside(box), near]))]
            return Timeline(self.kernel, self.samples, rows, self._size)

        return self._timelines.get(box, build)

    def on(self, samples: SampleArrays) -> Solver:
        return TimeWindows(self.kernel, samples)

    def patches(self, points: Array) -> Iterator[tuple[Hashable, Array, Array]]:
        everywhere = [(0, np.arange(len(points)), np.ones(len(points)))]
        for box, rows, weights in self._tiling.cover(self._place(points)) if self._tiling else everywhere:
            blocks = self._timeline(box).blocks(points[rows, 2])
            for block in np.unique(blocks).tolist():
                yield (box, block), rows[blocks == block], weights[blocks == block]

    def build(self, patch: Hashable) -> System:
        box, block = cast(tuple[int, int], patch)
        return self._timeline(box).system(block, self.shared)

    def around(self, points: Array) -> System:
        if len(patches := [patch for patch, _, _ in self.patches(points)]) == 1:
            return self.system(patches[0])
        probes = points[np.random.default_rng(0).permutation(len(points))[:500]]
        rows = self._readings[nearest(self._tree, self._place(probes), max(self._stations, _MOST_STATIONS))]
        gaps = cKDTree(probes[:, 2:]).query(self.samples.points[rows, 2:])[0]
        return self.of_rows(rows[np.argsort(gaps, kind="stable")[:2500]])

    def visiting_order(self, targets: TargetArrays) -> Array:
        return np.argsort(targets.centres[:, 2], kind="stable")

    def predict(
        self, targets: TargetArrays, variance: bool, fine_lattice: FineLattice | None = None
    ) -> Estimate:
        """The windows are the cost, so the cores share those."""
        result = self.blank(len(targets), variance)
        order = self.visiting_order(targets)
        runs = [rows for rows in np.array_split(order, max(len(order) // 8192, 8)) if len(rows)]
        for rows, part in zip(runs, each(lambda rows: self.estimate(targets.take(rows), variance), runs)):
            place(result, rows, part)
        return result

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        if self._tiling:
            return super().on_lattice(lattice)
        ((patch, _, _),) = self.patches(lattice.locate(np.zeros(1), np.zeros(1)))
        return tile_solver(self.system(patch), lattice, _TREE_TOLERANCE)
