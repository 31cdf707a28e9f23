"""The neighbours from which a sample is predicted when it is held out."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.inference.proximity import proximity_metric
from geokrige.solvers.kernel import Kernel

_LEAF_SIZE = 4
_NEIGHBORS = 24

# What a reading's window holds in space and time. The nearest of the rest fill it up.
_SPACE_TIME_NEIGHBORS = 64
_NEAREST = 16
_SAME_TIME = 12
_SAME_STATION = 8
_CORNER_TIMES = 6
_CORNER_STATIONS = 6

_STRETCH = 1e4  # of the time axis, or its inverse, so that a search exhausts one time or one station first


class NeighborSearch:
    """The samples' nearest neighbours at one time.

    Attributes
    ----------
    metric : ndarray
    places : ndarray
        The samples' offsets from the first, in that metric.
    index : cKDTree
        Of the places. Its order runs through compact clusters.
    """

    def __init__(self, kernel: Kernel, points: Array) -> None:
        self.metric = proximity_metric(kernel, points)
        self.places = (points - points[0]) @ self.metric.T
        self.index = self._build_index()

    def _build_index(self) -> cKDTree:
        """Return the balanced tree of the places."""
        return cKDTree(self.places, _LEAF_SIZE)

    def neighbors(self, rows: Array) -> Array:
        """Return a row of distinct other samples for each of some samples, the nearest first."""
        return _nearest_others(self.index, rows, _NEIGHBORS)


class SpaceTimeSearch(NeighborSearch):
    """The neighbours of readings in space and time.

    A station's own history tells what lasts at its place, and the other readings of a time tell what that
    time has everywhere. Their sum counts the common level twice, which is cancelled by the corners: the same
    other stations at the same other times. A window holds all three, whatever the model's speed.
    """

    def __init__(self, kernel: Kernel, points: Array) -> None:
        super().__init__(kernel, points)
        self._by_time = cKDTree(self.places * [1, 1, _STRETCH])
        self._by_station = cKDTree(self.places * [1, 1, 1 / _STRETCH])

    def _build_index(self) -> cKDTree:
        """Return the balanced tree of the places, moved by a trifle.

        A tree is cut in halves only where no coordinates are tied, and those of a network are all tied.
        """
        shifts = np.random.default_rng(0).uniform(-1, 1, self.places.shape)
        return cKDTree(self.places + 1e-10 * np.ptp(self.places, axis=0) * shifts, _LEAF_SIZE)

    def neighbors(self, rows: Array) -> Array:
        """Return a row of distinct other readings for each of some readings, the nearest first."""
        nearest = _nearest_others(self.index, rows, _SPACE_TIME_NEIGHBORS)
        same_time = _nearest_others(self._by_time, rows, _SAME_TIME)
        history = _nearest_others(self._by_station, rows, _SAME_STATION)
        corners = [
            _nearest_others(self._by_time, then, _CORNER_STATIONS) for then in history.T[:_CORNER_TIMES]
        ]
        candidates = np.column_stack([rows, nearest[:, :_NEAREST], same_time, history, *corners, nearest])
        return _first_distinct(candidates, 1 + nearest.shape[1])[:, 1:]


def neighbor_search(kernel: Kernel, points: Array) -> NeighborSearch:
    """Return the search that suits a kernel."""
    if kernel.timed:
        return SpaceTimeSearch(kernel, points)
    return NeighborSearch(kernel, points)


def _nearest_others(tree: cKDTree, rows: Array, count: int) -> Array:
    """Return up to `count` nearest rows of a tree to each of some of its rows, without that row itself."""
    ranks = np.arange(2, min(count + 1, tree.n) + 1)
    return tree.query(tree.data[rows], ranks)[1]


def _first_distinct(candidates: Array, count: int) -> Array:
    """Return the first `count` distinct entries of each row, in their order. Every row has that many."""
    order = np.argsort(candidates, axis=1, kind="stable")
    ascending = np.take_along_axis(candidates, order, axis=1)
    is_first = np.empty(candidates.shape, bool)
    np.put_along_axis(is_first, order, np.diff(ascending, axis=1, prepend=-1) > 0, axis=1)
    chosen = is_first & (is_first.cumsum(axis=1) <= count)
    return candidates[chosen].reshape(len(candidates), count)
