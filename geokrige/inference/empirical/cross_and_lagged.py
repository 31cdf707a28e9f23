"""Empirical variograms between variables, and over distance and time lag."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.inference.empirical.semivariances import Binning, estimate_semivariances
from geokrige.inference.trend.residuals import residuals
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.sites import distinct_places

_CROSS_BINS = 12
_ENOUGH_SHARED = 30  # places, for a cross-variogram to need no others

_TIME_LAGS = (0, 1, 2, 4, 8, 16, 32)  # in time steps
_LAGGED_BINS = 10
_PAIRS = 300_000  # drawn for each time lag
_SAME_STATION_EVERY = 10  # one pair in so many is sought at a single station


class CrossVariogram(NamedTuple):
    """The cross-semivariances of two variables, which `first` and `second` give by their indices."""

    first: int
    second: int
    lags: Array
    semivariances: Array
    paired: bool  # whether they share too few places, so that each sample was paired with the other's nearest


def cross_variogram(
    variables: Sequence[SampleArrays], first: int, second: int, reach: float
) -> CrossVariogram:
    """Return the cross-variogram of two variables' residuals, a and b, at lags up to `reach`.

    With k the ratio of their standard deviations, it is (γ[a + kb] − γ[a − kb]) / 4k.
    """
    sparse, dense = sorted((variables[first], variables[second]), key=len)
    distances, nearest = cKDTree(dense.points, balanced_tree=False, compact_nodes=False).query(sparse.points)
    paired = bool((distances == 0).sum() < min(_ENOUGH_SHARED, len(sparse) / 2))
    farthest = np.quantile(distances, 0.9) if paired else 0
    rows = np.flatnonzero(distances <= farthest)
    a = residuals(sparse)[rows, 0]
    b = residuals(dense)[nearest[rows], 0]
    ratio = (a.std() or 1) / (b.std() or 1)
    binning = Binning(_CROSS_BINS, reach)
    of_sum = estimate_semivariances(sparse.points[rows], a + ratio * b, "", binning)
    of_difference = estimate_semivariances(sparse.points[rows], a - ratio * b, "", binning)
    semivariances = (of_sum.semivariances - of_difference.semivariances) / (4 * ratio)
    return CrossVariogram(first, second, of_sum.lags, semivariances, paired)


class LaggedVariogram(NamedTuple):
    """Rows of mean distance, mean time lag and semivariance, at about one time lag."""

    distances: Array
    days: Array
    semivariances: Array


def lagged_variograms(samples: SampleArrays) -> list[LaggedVariogram]:
    """Return the residuals' variograms at time lags of 0, 1, 2, 4 and more steps, up to half the period."""
    order = np.argsort(samples.points[:, 2], kind="stable")
    points = samples.points[order]
    values = residuals(samples)[order, 0]
    sampler = _PairSampler(points)
    edges = np.linspace(0, np.linalg.norm(np.ptp(points[:, :2], axis=0)) / 2, _LAGGED_BINS + 1)
    variograms = []
    for lag in _TIME_LAGS:
        if lag > 1 and lag * sampler.time_step > np.ptp(points[:, 2]) / 2:
            break
        first, second = sampler.draw(lag)
        variogram = _binned(points[second] - points[first], values[second] - values[first], edges)
        if len(variogram.distances):
            variograms.append(variogram)
    return variograms


class _PairSampler:
    """Random pairs among readings that are in order of time."""

    def __init__(self, points: Array) -> None:
        self._random = np.random.default_rng(0)
        self._times = points[:, 2].copy()
        self.time_step = float(np.median(np.diff(np.unique(self._times))))
        _, self._station = distinct_places(points[:, :2])
        # These sort the rows by station and then by time, so that one search finds a station's next reading.
        self._keys = np.sort(self._station * len(points) + np.arange(len(points)))

    def draw(self, lag: int) -> tuple[Array, Array]:
        """Return the first and the second rows of pairs that are about `lag` time steps apart.

        Some are sought at one station, since chance would give too few of those.
        """
        times = self._times
        count = len(times)
        first = self._random.integers(count, size=_PAIRS)
        tolerance = max(0.5, 0.06 * lag)
        start = np.searchsorted(times, times[first] + (lag - tolerance) * self.time_step)
        stop = np.searchsorted(times, times[first] + (lag + tolerance) * self.time_step)
        anywhere = start + (self._random.random(_PAIRS) * (stop - start)).astype(int)
        positions = np.searchsorted(self._keys, self._station[first] * count + start)
        at_same_station = self._keys[positions.clip(max=count - 1)] % count
        second = np.where(np.arange(_PAIRS) % _SAME_STATION_EVERY == 0, at_same_station, anywhere)
        usable = (second >= start) & (second < stop) & (second != first)
        return first[usable], second[usable]


def _binned(offsets: Array, differences: Array, edges: Array) -> LaggedVariogram:
    """Return the means over some pairs, by distance. Pairs at one place have a bin of their own."""
    distances = np.hypot(offsets[:, 0], offsets[:, 1])
    bins = np.searchsorted(edges, distances)
    counts = np.bincount(bins, minlength=len(edges))[: len(edges)]
    filled = np.flatnonzero(counts)

    def means(values: Array) -> Array:
        return np.bincount(bins, values, len(edges))[filled] / counts[filled]

    return LaggedVariogram(means(distances), means(np.abs(offsets[:, 2])), means(differences**2 / 2))
