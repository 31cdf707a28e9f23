"""Learn the local variance from the samples' leave-one-out z-scores.

A sample's own error also swells its neighbours' z-scores. Both are taken out before the field is judged at
that sample, or the narrowest bumps would always win and cross-validation would flatter them.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.inference.local_variance.field import Bumps, LocalVariance, bump_sums
from geokrige.inference.validation.held_out import HeldOut
from geokrige.threads import each, slices

_CLUSTER_SIZES = (1, 4, 16)  # the samples to a bump, at each level
_OVERLAP = 10  # a bump reaches this many others
_WEIGHTS = ((1.0, 1 / 8, 1 / 64), (0.0, 1.0, 1 / 8), (0.0, 0.0, 1.0))  # of the levels, as they are tried
_PULLS = (0.5, 2.0, 8.0)
_EVIDENCE = 4.0  # the fall in deviance that a changing variance must bring
_MOST_JUDGED = 20_000
_MOST_SQUARE = 25  # no z-score counts for more than 5 times their root mean square


class _Level(NamedTuple):
    """The bumps of one size of cluster."""

    bumps: Bumps
    owners: Array  # each sample's bump


class LocalFit:
    """The bumps of one set of z-scores, ready to be weighted.

    Attributes
    ----------
    known : ndarray
        Whether each sample has a z-score.
    unit : float
        The mean absolute z-score.
    sizes : ndarray
        The absolute z-scores in that unit, with 0 for those that are not known.
    """

    def __init__(self, held: HeldOut) -> None:
        self.held = held
        self.known = np.isfinite(held.scores)
        sizes = np.abs(np.nan_to_num(held.scores))
        self.unit = float(sizes.sum() / max(self.known.sum(), 1)) or 1.0
        self.sizes = sizes / self.unit
        self._levels = each(self._make_level, _CLUSTER_SIZES)

    def choose(self) -> tuple[LocalVariance, Array, Array]:
        """Return the likeliest field, the samples that judged it, and their factors from the others alone.

        The field may be constant. The likelihood is Laplace's, so that a few wild samples do not decide. With
        f the factors, and its scale fitted, the deviance is n · (mean log f + 2 log mean(|z| / √f)).
        """
        order = self.held.search.index.indices
        rows = order[self.known[order]][:: math.ceil(len(order) / _MOST_JUDGED)]
        sizes = np.abs(self.held.scores[rows])
        if not sizes.any():
            return LocalVariance(1.0), rows, np.ones(len(rows))

        sums = self._sums_without(rows)
        constant = ((), 1.0)
        settings = [constant, *itertools.product(_WEIGHTS, _PULLS)]
        factors = np.array([_relative_factors(sums, weights, pull) for weights, pull in settings])
        scales = (sizes / factors**0.5).mean(axis=1)
        deviances = len(rows) * (np.log(factors).mean(axis=1) + 2 * np.log(scales))
        deviances[1:] += _EVIDENCE
        best = int(np.argmin(deviances))

        squares = sizes**2 / factors[best]
        overall = float(np.minimum(squares, _MOST_SQUARE * squares.mean()).mean())
        return self.field(*settings[best], overall), rows, overall * factors[best]

    def field(self, weights: tuple[float, ...], pull: float, overall: float) -> LocalVariance:
        """Return the field of these bumps under a weight for each level."""
        bumps = tuple(
            level.bumps._replace(totals=weight * level.bumps.totals, counts=weight * level.bumps.counts)
            for level, weight in zip(self._levels, weights)
            if weight
        )
        origin = self.held.samples.points[0]
        return LocalVariance(overall, pull, weights, bumps, origin, self.held.search.metric)

    def factors_without(self, field: LocalVariance) -> Array:
        """Return each sample's factor under the settings of a field, from the other samples alone."""
        factors = np.full(len(self.sizes), field.overall)
        if not field.weights:
            return factors
        order = self.held.search.index.indices

        def fill(run: slice) -> None:
            rows = order[run]
            factors[rows] *= _relative_factors(self._sums_without(rows), field.weights, field.pull)

        each(fill, slices(len(order), 32_768))
        return factors

    def _make_level(self, cluster_size: int) -> _Level:
        """Return a bump on each cluster of about so many samples."""
        index = self.held.search.index
        owners = _clusters(index, cluster_size)
        members = np.bincount(owners)
        centres = np.column_stack([np.bincount(owners, axis) / members for axis in index.data.T])
        radii = _radii(index, centres, cluster_size)
        totals = np.bincount(owners, self.sizes)
        counts = np.bincount(owners, self.known)
        return _Level(Bumps(centres, radii, totals, counts), owners)

    def _sums_without(self, rows: Array) -> Array:
        """Return each level's Σ K · total and Σ K · count at some samples, had each not been taken.

        They come as (levels, 2, rows).
        """
        places = self.held.search.places[rows]
        neighbors, neighbor_scores = self.held.without(rows)
        # Each row has the sample itself, whose size goes, and then its neighbours, whose sizes change.
        affected = np.column_stack([rows, neighbors])
        neighbor_changes = np.nan_to_num(np.abs(neighbor_scores) / self.unit - self.sizes[neighbors])
        changes = np.column_stack([-self.sizes[rows], neighbor_changes])

        sums = np.array([bump_sums(level.bumps, places) for level in self._levels])
        for level, (totals, counts) in zip(self._levels, sums):
            heights = level.bumps.heights(level.owners[affected], places[:, None])
            totals += (heights * changes).sum(axis=1)
            counts -= heights[:, 0] * self.known[rows]
        return np.maximum(sums, 0)


def _clusters(index: cKDTree, size: int) -> Array:
    """Return each sample's cluster. The clusters are the balanced tree's nodes of about that size."""
    edges = np.arange(index.n + 1) if size == 1 else np.array([0, index.n])
    while index.n / (len(edges) - 1) > math.sqrt(2) * size:
        middles = (edges[:-1] + edges[1:]) // 2
        edges = np.insert(edges, np.arange(1, len(edges)), middles)
    owners = np.empty(index.n, np.int64)
    owners[index.indices] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    return owners


def _radii(index: cKDTree, centres: Array, cluster_size: int) -> Array:
    """Return the radius at which each bump reaches `_OVERLAP` others, or would if there were so many."""
    if len(centres) > _OVERLAP:
        tree = index if cluster_size == 1 else cKDTree(centres)
        return tree.query(centres, [_OVERLAP + 1])[0][:, 0]
    wanted = _OVERLAP * cluster_size
    reached = min(wanted, index.n - 1)
    return index.query(centres, [reached + 1])[0][:, 0] * math.sqrt(wanted / reached)


def _relative_factors(sums: Array, weights: tuple[float, ...], pull: float) -> Array:
    """Return the factors, over the overall one, that follow from the levels' (levels, 2, rows) sums."""
    totals, counts = pull + np.tensordot(weights, sums[: len(weights)], 1)
    return (totals / counts) ** 2
