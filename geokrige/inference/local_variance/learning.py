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

_CLUSTERS = (1, 4, 16)  # samples to a bump
_OVERLAP = 10  # a bump reaches this many others
_WEIGHTS = ((1.0, 1 / 8, 1 / 64), (0.0, 1.0, 1 / 8), (0.0, 0.0, 1.0))
_PULLS = (0.5, 2.0, 8.0)
_EVIDENCE = 4.0  # the fall in deviance that a changing variance must bring
_MOST_JUDGED = 20_000


class _Level(NamedTuple):
    bumps: Bumps
    owners: Array  # each sample's bump


class LocalFit:
    """The bumps of one set of z-scores, ready to be weighted."""

    def __init__(self, held: HeldOut) -> None:
        self.held = held
        self.scores = held.scores
        self.known = np.isfinite(self.scores)
        sizes = np.abs(np.nan_to_num(self.scores))
        self.unit = float(sizes.sum() / max(self.known.sum(), 1)) or 1.0
        self.sizes = sizes / self.unit
        self.levels = each(self._level, _CLUSTERS)

    def _level(self, cluster: int) -> _Level:
        index = self.held.index
        n = len(self.sizes)
        edges = np.arange(n + 1) if cluster == 1 else np.array([0, n])
        while n / (len(edges) - 1) > math.sqrt(2) * cluster:  # the balanced tree's nodes of about that size
            edges = np.insert(edges, np.arange(1, len(edges)), (edges[:-1] + edges[1:]) // 2)
        owners = np.empty(n, np.int64)
        owners[index.indices] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        centres = np.column_stack([np.bincount(owners, axis) / np.diff(edges) for axis in index.data.T])
        if len(centres) > _OVERLAP:
            radii = (index if cluster == 1 else cKDTree(centres)).query(centres, [_OVERLAP + 1])[0][:, 0]
        else:
            rank = min(_OVERLAP * cluster, n - 1)
            radii = index.query(centres, [rank + 1])[0][:, 0] * math.sqrt(_OVERLAP * cluster / rank)
        return _Level(
            Bumps(centres, radii, np.bincount(owners, self.sizes), np.bincount(owners, self.known)), owners
        )

    def sums_without(self, rows: Array) -> Array:
        """The (levels, 2, rows) sums at some samples, had each not been taken."""
        places = self.held.places[rows]
        neighbors, scores = self.held.without(rows)
        others = np.column_stack([rows, neighbors])
        changes = np.column_stack(
            [-self.sizes[rows], np.nan_to_num(np.abs(scores) / self.unit - self.sizes[neighbors])]
        )
        sums = np.array([bump_sums(level.bumps, places) for level in self.levels])
        for (bumps, owners), (totals, counts) in zip(self.levels, sums):
            offsets = bumps.centres[owners[others]] - places[:, None]
            heights = np.maximum(1 - (offsets**2).sum(axis=2) / bumps.radii[owners[others]] ** 2, 0) ** 3
            totals += (heights * changes).sum(axis=1)
            counts -= heights[:, 0] * self.known[rows]
        return np.maximum(sums, 0)

    def factors_without(self, field: LocalVariance) -> Array:
        """Each sample's factor, from the others alone."""
        result = np.full(len(self.sizes), field.overall)
        order = self.held.index.indices

        def fill(run: slice) -> None:
            result[order[run]] *= _shape(self.sums_without(order[run]), field.weights, field.pull)

        each(fill, slices(len(order) * bool(field.weights), 32_768))
        return result

    def field(self, weights: tuple[float, ...], pull: float, overall: float) -> LocalVariance:
        bumps = tuple(
            level.bumps._replace(totals=weight * level.bumps.totals, counts=weight * level.bumps.counts)
            for level, weight in zip(self.levels, weights)
            if weight
        )
        return LocalVariance(overall, pull, weights, bumps, self.held.samples.points[0], self.held.metric)

    def choose(self) -> tuple[LocalVariance, Array, Array]:
        """The likeliest field, which may be constant; and some samples, with their factors from the others.

        The likelihood is Laplace's, so that a few wild samples do not decide.
        """
        order = self.held.index.indices
        rows = order[self.known[order]][:: -(-len(order) // _MOST_JUDGED)]
        sizes = np.abs(self.scores[rows])
        if not sizes.any():
            return LocalVariance(1.0), rows, np.ones(len(rows))
        sums = self.sums_without(rows)
        settings = [((), 1.0), *itertools.product(_WEIGHTS, _PULLS)]
        shapes = np.array([_shape(sums, *setting) for setting in settings])
        deviances = len(rows) * (np.log(shapes).mean(axis=1) + 2 * np.log((sizes / shapes**0.5).mean(axis=1)))
        best = int(np.argmin(deviances + _EVIDENCE * (np.arange(len(settings)) > 0)))
        squares = sizes**2 / shapes[best]
        overall = float(np.minimum(squares, 25 * squares.mean()).mean())  # no z-score counts for over 5
        return self.field(*settings[best], overall), rows, overall * shapes[best]


def _shape(sums: Array, weights: tuple[float, ...], pull: float) -> Array:
    totals, counts = pull + np.tensordot(weights, sums[: len(weights)], 1)
    return (totals / counts) ** 2
