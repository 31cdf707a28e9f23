"""The empirical variogram: semivariances of pairs of samples, by lag and direction.

Over the N pairs of a bin, whose values differ by d, the two estimators are::

    Matheron:             γ = mean(d²) / 2
    Cressie and Hawkins:  γ = mean(√|d|)⁴ / (0.457 + 0.494 / N) / 2
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.empirical.weighted_fit import fit_to_semivariances
from geokrige.threads import slices
from geokrige.variogram.models import Variogram, as_variogram

ALL_PAIRS_UP_TO = 4_000  # samples

# With more samples, the short lags come from clusters among ever more of them.
_CLUSTERS = 12
_CLUSTER_SIZE = 600
_DENSER = 8  # the samples that each round of clusters draws on, over those of the round before

_PAIRS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Binning:
    """How pairs of samples are gathered into an empirical variogram."""

    bins: int | tuple[float, ...] = 15  # a count, or the edges
    max_lag: float | None = None
    robust: bool = False  # Cressie and Hawkins's estimator, in place of Matheron's
    directions: tuple[float, ...] | None = None
    angle_tolerance: float | None = None

    def edges(self, points: Array) -> Array:
        """Return the bins' edges, which by default reach a third of the diagonal of the points' box."""
        if isinstance(self.bins, tuple):
            return np.array(self.bins)
        return np.linspace(0, self.max_lag or np.linalg.norm(np.ptp(points, axis=0)) / 3, self.bins + 1)


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """Semivariances by lag and direction. `geokrige.EmpiricalVariogram` describes them, and adds `plot`."""

    lags: Array
    semivariances: Array
    counts: Array
    directions: Array
    unit: str

    def to_dataframe(self) -> pd.DataFrame:
        """Return a pandas DataFrame with a row for each direction and lag."""
        return pd.DataFrame(
            {
                "direction": self.directions,
                "lag": self.lags,
                "semivariance": self.semivariances,
                "count": self.counts,
            }
        )

    def __repr__(self) -> str:
        return self.to_dataframe().dropna(axis=1, how="all").to_string(index=False)

    def fit(self, variogram: Variogram | str = "nugget + spherical") -> Variogram:
        """Fit the parameters left out by least squares, with gstat's default weights, pairs / lag²."""
        return fit_to_semivariances(
            as_variogram(variogram), self.lags, self.semivariances, self.counts, self.directions, self.unit
        )


class _Subset(NamedTuple):
    """Samples whose pairs stand for all pairs within a span of distances."""

    rows: Array
    beyond: float
    up_to: float


class _Pairs(NamedTuple):
    """A batch of pairs of samples."""

    lags: Array
    differences: Array  # of the values, without their sign
    bearings: Array | None  # in degrees from north, if they were asked for


def estimate_semivariances(points: Array, values: Array, unit: str, binning: Binning) -> EmpiricalVariogram:
    """Return the empirical variogram of some values. Bins without pairs are left out."""
    if len(points) < 2:
        raise InputError(f"An empirical variogram needs at least 2 samples, and there is {len(points)}.")
    edges = binning.edges(points)
    angles = np.array(binning.directions or (np.nan,))
    sums = np.zeros((3, len(angles), len(edges) + 1))
    for subset in _subsets(points, edges):
        for pairs in _pairs(points, values, subset, edges[-1], binning.directions is not None):
            _add_pairs(pairs, binning, angles, edges, sums)

    sums = sums[:, :, 1:-1]  # the first and last bins are outside the edges
    is_filled = sums[0] > 0
    counts, lag_sums, power_sums = sums[:, is_filled]
    means = power_sums / counts
    semivariances = means**4 / (0.457 + 0.494 / counts) / 2 if binning.robust else means / 2
    directions = angles[np.nonzero(is_filled)[0]]
    return EmpiricalVariogram(lag_sums / counts, semivariances, counts.astype(int), directions, unit)


def _subsets(points: Array, edges: Array) -> list[_Subset]:
    """Return subsets that between them serve every lag.

    A large layer gives its long lags by a random subset. Short lags come from compact clusters, in which such
    pairs are plentiful.
    """
    count = len(points)
    if count <= ALL_PAIRS_UP_TO:
        return [_Subset(np.arange(count), 0.0, np.inf)]
    # Sorting first makes the shuffle independent of the order of the rows.
    order = np.lexsort(points.T)[np.random.default_rng(0).permutation(count)]
    subsets = []
    up_to = np.inf
    drawn = ALL_PAIRS_UP_TO
    clusters = [order[:drawn]]
    while drawn < count:
        drawn = min(drawn * _DENSER, count)
        tree = cKDTree(points[order[:drawn]], balanced_tree=False, compact_nodes=False)
        distances, nearest = tree.query(tree.data[:_CLUSTERS], _CLUSTER_SIZE)
        # A cluster stands in only for lags well inside its own radius.
        radius = np.median(distances[:, -1])
        handover = edges[np.searchsorted(edges, 0.3 * radius, side="right") - 1]
        if handover <= edges[0]:
            break
        subsets += [_Subset(rows, handover, up_to) for rows in clusters]
        clusters = list(order[nearest])
        up_to = handover
    return subsets + [_Subset(rows, 0.0, up_to) for rows in clusters]


def _pairs(
    points: Array, values: Array, subset: _Subset, max_lag: float, with_bearings: bool
) -> Iterator[_Pairs]:
    """Yield the pairs of a subset that are within its span of distances and `max_lag`, in batches."""
    coordinates = points[subset.rows].T
    values = values[subset.rows]
    up_to = min(subset.up_to, max_lag)
    for run in slices(len(values), _PAIRS_AT_ONCE // len(values)):
        offsets = coordinates[:, run, None] - coordinates[:, None, : run.stop]
        distances = np.sqrt(np.einsum("cij,cij->ij", offsets, offsets))
        is_earlier = np.tri(len(distances), run.stop, run.start - 1, bool)
        wanted = is_earlier & (distances > subset.beyond) & (distances <= up_to)
        differences = np.abs(values[run, None] - values[: run.stop])[wanted]
        bearings = np.degrees(np.arctan2(offsets[0][wanted], offsets[1][wanted])) if with_bearings else None
        yield _Pairs(distances[wanted], differences, bearings)


def _add_pairs(pairs: _Pairs, binning: Binning, angles: Array, edges: Array, sums: Array) -> None:
    """Add to `sums`, by direction and bin, the pairs' count, their lags, and the estimator's power of d."""
    counts, lag_sums, power_sums = sums
    bins = np.searchsorted(edges, pairs.lags)
    powers = np.sqrt(pairs.differences) if binning.robust else pairs.differences**2
    tolerance = binning.angle_tolerance or min(90 / len(angles), 45)
    length = len(edges) + 1
    for index, angle in enumerate(angles):
        aligned: Array | slice = slice(None)
        if pairs.bearings is not None:
            aligned = np.abs((pairs.bearings - angle + 90) % 180 - 90) <= tolerance
        counts[index] += np.bincount(bins[aligned], minlength=length)
        lag_sums[index] += np.bincount(bins[aligned], pairs.lags[aligned], length)
        power_sums[index] += np.bincount(bins[aligned], powers[aligned], length)
