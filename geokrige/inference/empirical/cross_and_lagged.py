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

_PAIRS = 300_000
_BINS = 10


class CrossVariogram(NamedTuple):
    first: int
    second: int
    lags: Array
    semivariances: Array
    paired: (
        bool  # whether the two lack shared places, so that each sample was paired with the other's nearest
    )


def cross_variogram(
    variables: Sequence[SampleArrays], first: int, second: int, reach: float
) -> CrossVariogram:
    """From the variograms of the two variables' sum and difference."""
    sparse, dense = sorted((variables[first], variables[second]), key=len)
    distances, rows = cKDTree(dense.points, balanced_tree=False, compact_nodes=False).query(sparse.points)
    paired = bool((distances == 0).sum() < min(30, len(sparse) / 2))
    kept = np.flatnonzero(distances <= (np.quantile(distances, 0.9) if paired else 0))
    a = residuals(sparse)[kept, 0]
    b = residuals(dense)[rows[kept], 0]
    ratio = (a.std() or 1) / (b.std() or 1)
    plus, minus = (
        estimate_semivariances(sparse.points[kept], a + sign * ratio * b, "", Binning(12, reach))
        for sign in (1, -1)
    )
    return CrossVariogram(
        first, second, plus.lags, (plus.semivariances - minus.semivariances) / (4 * ratio), paired
    )


class LaggedVariogram(NamedTuple):
    """Rows of mean distance, mean time lag and semivariance, at about one time lag."""

    distances: Array
    days: Array
    semivariances: Array


def lagged_variograms(samples: SampleArrays) -> list[LaggedVariogram]:
    """At time lags of 0, 1, 2, 4 and more steps, from random pairs and from those at one station."""
    order = np.argsort(samples.points[:, 2], kind="stable")
    points = samples.points[order]
    values = residuals(samples)[order, 0]
    random = np.random.default_rng(0)
    times = points[:, 2].copy()
    station = distinct_places(points[:, :2])[1]
    n = len(order)
    step = float(np.median(np.diff(np.unique(times))))
    keys = np.sort(station * n + np.arange(n))
    edges = np.linspace(0, np.linalg.norm(np.ptp(points[:, :2], axis=0)) / 2, _BINS + 1)
    found = []
    for lag in (0, 1, 2, 4, 8, 16, 32):
        if lag > 1 and lag * step > np.ptp(times) / 2:
            break
        first = random.integers(n, size=_PAIRS)
        width = max(0.5, 0.06 * lag)
        low, high = (np.searchsorted(times, times[first] + (lag + sign * width) * step) for sign in (-1, 1))
        same = keys[np.searchsorted(keys, station[first] * n + low).clip(max=n - 1)] % n
        second = np.where(
            np.arange(_PAIRS) % 10, low + (random.random(_PAIRS) * (high - low)).astype(int), same
        )
        usable = (second >= low) & (second < high) & (second != first)
        first = first[usable]
        second = second[usable]
        offsets = points[second] - points[first]
        distances = np.hypot(offsets[:, 0], offsets[:, 1])
        bins = np.searchsorted(edges, distances)
        columns = (None, distances, np.abs(offsets[:, 2]), (values[second] - values[first]) ** 2 / 2)
        counts, *sums = (np.bincount(bins, column, _BINS + 2)[:-1] for column in columns)
        if counts.any():
            found.append(LaggedVariogram(*(total[counts > 0] / counts[counts > 0] for total in sums)))
    return found
