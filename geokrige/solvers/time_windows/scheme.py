"""Space-time kriging of many readings, in windows of time.

A window should be about a ball in the joint part's distances. Where that makes it narrower than the network,
the stations are shared among overlapping boxes, each with a timeline of its own.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import Self, cast

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers.interface import Coefficients, SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.patches.boxes import BoxedPlaces
from geokrige.solvers.patches.scheme import Patch, Scheme, Share, thinned
from geokrige.solvers.sites import RowsByOwner, distinct_places, nearest
from geokrige.solvers.system import System
from geokrige.solvers.time_windows.timeline import Timeline, WindowPatch
from geokrige.solvers.vecchia import in_order_of_arrival

_SMALLEST_WINDOW = 1000  # readings
_LARGEST_WINDOW = 2500
_SMALLEST_BOX_WINDOW = 1200
_BALL = 2000  # the readings in the ball that a window should resemble
_FEWEST_STATIONS = 100
_MOST_STATIONS = 700  # of a timeline that is cut into windows
_TREND_STATIONS = 300  # that estimate the trend, at least, if they are in boxes
_WHOLE_NETWORK = 0  # the key of the one box, if the stations are not shared out


class WindowScheme(Scheme):
    """The patches of a space-time model. A patch's key is its box of stations and its block of dates."""

    cache_bytes = 4e8

    def __init__(self, kernel: Kernel, samples: SampleArrays) -> None:
        super().__init__(kernel, samples)
        first_rows, self._station_of_row = distinct_places(samples.points[:, :2])
        self._readings = RowsByOwner(self._station_of_row)
        self._metric = kernel.search_metric()
        self._places = self._place(samples.points[first_rows])
        self._index = cKDTree(self._places)
        self._timelines: Memo[Timeline] = Memo(math.inf)

        # Few readings make few windows, which can afford to be larger.
        size = _LARGEST_WINDOW * (30_000 / len(samples)) ** 0.5
        self._window_size = int(np.clip(size, _SMALLEST_WINDOW, _LARGEST_WINDOW))
        box_window_size = max(0.8 * self._window_size, _SMALLEST_BOX_WINDOW)
        per_station = len(samples) / len(first_rows)
        under_ball = np.clip(self._stations_under_ball(per_station), _FEWEST_STATIONS, _MOST_STATIONS)
        # Where each station has only a few readings, it takes more stations to fill a window.
        self._box_stations = int(max(under_ball, box_window_size / per_station))
        self._boxes = None
        if len(first_rows) > max(min(4 * self._box_stations, _MOST_STATIONS), self._box_stations):
            self._boxes = BoxedPlaces(self._places, self._box_stations // 2)
            self._window_size = int(box_window_size)

    def _place(self, points: Array) -> Array:
        """Return the points' places in the search metric, without their times."""
        return (points - self.samples.points[0]) @ self._metric.T * [1, 1, 0]

    def _stations_under_ball(self, per_station: float) -> float:
        """Return how many stations lie under a ball of readings, in the joint part's distances."""
        if len(self._places) < 10 or np.array_equal(self._metric, np.eye(3)):
            return math.inf
        probes = self._places[:: len(self._places) // 2000 + 1]
        eighth_neighbour = np.median(self._index.query(probes, [9])[0])
        station_area = math.pi * eighth_neighbour**2 / 8
        interval = np.ptp(self.samples.points[:, 2]) / per_station * self._metric[2, 2]
        # The ball is taken as a cylinder of radius r and height 2r.
        squared_radius = (_BALL * station_area * interval / (2 * math.pi)) ** (2 / 3)
        return float(math.pi * squared_radius / station_area)

    def _timeline(self, box: int) -> Timeline:
        """Return the timeline of the stations in a box and around it."""

        def build() -> Timeline:
            rows = np.arange(len(self.samples))
            if self._boxes:
                near = nearest(self._index, self._boxes.probes(box), self._box_stations)
                rows = self._readings[in_order_of_arrival(np.concatenate([self._boxes.inside(box), near]))]
            return Timeline(self.kernel, self.samples, rows, self._window_size)

        return self._timelines.get(box, build)

    def with_values(self, values: Array) -> Self:
        """Return the scheme of other values, which shares the windows' factors but sums its own timelines."""
        scheme = super().with_values(values)
        scheme._timelines = Memo(math.inf)  # noqa: SLF001  It is this object's copy.
        return scheme

    def estimate_trend(self) -> Coefficients:
        """Return the trend along the one timeline, or along that of stations from all over."""
        if self._boxes:
            rows = self._readings[self._trend_stations()]
            return Timeline(self.kernel, self.samples, rows, self._window_size).coefficients()
        timeline = self._timeline(_WHOLE_NETWORK)
        if timeline.blocks == 1:  # its one window holds all readings, and need not be factored twice
            return timeline.coefficients(self.patch((_WHOLE_NETWORK, 0)).factor)
        return timeline.coefficients()

    def _trend_stations(self) -> Array:
        """Return stations from all over, with those that have a term's extremes, which a rare class needs."""
        trend = self.samples.trend
        extremes = self._station_of_row[np.concatenate([trend.argmin(axis=0), trend.argmax(axis=0)])]
        stride = math.ceil(self._index.n / max(self._box_stations, _TREND_STATIONS))
        return np.union1d(self._index.indices[::stride], extremes)

    def cover(self, points: Array) -> Iterator[Share]:
        """Yield each window that serves some of the points. They are blended in space, but not in time."""
        if self._boxes:
            boxes = list(self._boxes.cover(self._place(points)))
        else:
            boxes = [(_WHOLE_NETWORK, np.arange(len(points)), np.ones(len(points)))]
        for box, rows, weights in boxes:
            blocks = self._timeline(box).block_of(points[rows, 2])
            for block in np.unique(blocks).tolist():
                in_block = blocks == block
                yield (box, block), rows[in_block], weights[in_block]

    def build(self, key: Hashable) -> Patch:
        """Factor the window about one block of a box's timeline."""
        box, block = cast(tuple[int, int], key)
        return self._timeline(box).window(block)

    def system(self, key: Hashable, patch: Patch, trend: Coefficients) -> System:
        """Return the system of a window's values, and of its stations' summaries."""
        box, _ = cast(tuple[int, int], key)
        return self._timeline(box).system(cast(WindowPatch, patch), trend)

    def rows_around(self, points: Array) -> Array:
        """Return, of the readings of the stations near some points, those that are nearest in time."""
        probes = thinned(points)
        stations = nearest(self._index, self._place(probes), max(self._box_stations, _MOST_STATIONS))
        rows = self._readings[stations]
        lags = cKDTree(probes[:, 2:]).query(self.samples.points[rows, 2:])[0]
        return rows[np.argsort(lags, kind="stable")[:_LARGEST_WINDOW]]

    def patch_of_all(self, points: Array) -> Hashable | None:
        """Return the key of the window that serves the points, if only one does."""
        keys = [key for key, _, _ in self.cover(points)]
        return keys[0] if len(keys) == 1 else None

    def patch_of_lattice(self, lattice: Lattice) -> Hashable | None:
        """Return the key of the window at a lattice's one time, unless the stations are in boxes."""
        if self._boxes:
            return None
        return self.patch_of_all(lattice.locate(np.zeros(1), np.zeros(1)))

    def visiting_order(self, points: Array) -> Array:
        """Return the order of the points' times."""
        return np.argsort(points[:, 2], kind="stable")

    def runs(self, points: Array) -> list[Array]:
        """Return several runs even of few points: the windows are the cost, so the cores share those."""
        runs = np.array_split(self.visiting_order(points), max(len(points) // 8192, 8))
        return [run for run in runs if len(run)]
