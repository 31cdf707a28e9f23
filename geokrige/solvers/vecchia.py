"""A grouped Vecchia approximation: the samples as small groups, each given its neighbours.

The samples are shuffled and cut into levels, each four times as dense as the one before. A level is
cut into compact groups, and each group is conditioned on its nearest earlier samples. The groups'
innovations are then nearly independent, and cover short and long lags alike. Leaving groups out
costs information but adds no bias, which is what bounds the cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.solvers import linalg
from geokrige.solvers.factor import factorise
from geokrige.solvers.interface import Coefficients, SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.system import least_squares
from geokrige.threads import each

ONE_GROUP = 2000  # up to this many samples, the trend by groups is exact


class Group(NamedTuple):
    rows: Array  # the samples that it is given, then its own
    given: int


def make_groups(
    points: Array, trend: Array, *, first: int, coarse: int, own: int, given: int, per_level: int
) -> list[Group]:
    """Groups for samples with this trend matrix. Up to `first` samples make one exact group.

    Otherwise the first level is one group of `coarse`, and the others have up to `per_level` groups.
    """
    n = len(points)
    if n <= first:
        return [Group(np.arange(n), 0)]
    random = np.random.default_rng(0)
    order = np.lexsort(points.T)[random.permutation(n)]
    # Lonely samples go early, so that the coarse levels cover the region evenly and reach its rim.
    pool = order[:10_000]
    spacing = cKDTree(points[pool]).query(points[pool], [6])[0][:, 0]
    order[: len(pool)] = pool[np.argsort(-(spacing**2) / random.exponential(size=len(pool)), kind="stable")]
    # A rare class must not be among the samples left out, so each term's extremes come first.
    extremes = np.unique(np.concatenate([trend[order].argmax(axis=0), trend[order].argmin(axis=0)]))
    order = np.concatenate([order[extremes], np.delete(order, extremes)])
    start = min(max(coarse, 2 * len(extremes)), n)
    groups = [Group(order[:start].copy(), 0)]
    while start < n:
        stop = n if 5 * start > n else 4 * start
        order[start:stop] = order[start:stop][cKDTree(points[order[start:stop]], own // 4).indices]
        spans = _halves(start, stop, own)
        tree = cKDTree(points[order[:stop]], balanced_tree=False, compact_nodes=False)
        for index in np.unique(
            np.linspace(0, len(spans) - 1, min(len(spans), per_level)).round().astype(int)
        ):
            low, high = spans[index]
            ranked = tree.query(tree.data[low:high], min(40, stop))[1]
            earlier = ranked < low
            rank = np.cumsum(earlier, axis=1)[earlier]
            chosen = in_order_of_arrival(ranked[earlier][np.argsort(rank, kind="stable")])[:given]
            groups.append(Group(np.concatenate([order[chosen], order[low:high]]), len(chosen)))
        start = stop
    return groups


def _halves(low: int, high: int, most: int) -> list[tuple[int, int]]:
    """The spans that a balanced k-d tree's nodes take in its ordering."""
    middle = (low + high) // 2
    return [(low, high)] if high - low <= most else _halves(low, middle, most) + _halves(middle, high, most)


def in_order_of_arrival(rows: Array) -> Array:
    """The distinct entries, each at its first place."""
    return rows[np.sort(np.unique(rows, return_index=True)[1])]


class GroupedTrend:
    """Generalised least squares over all samples, by groups."""

    def __init__(self, kernel: Kernel, samples: SampleArrays) -> None:
        terms = samples.trend.shape[1]
        self.estimator = np.zeros((terms, len(samples)))  # β = estimator · z
        self.root = np.zeros((0, 0))
        if not terms:
            return
        points = (samples.points - samples.points[0]) @ kernel.search_metric().T
        groups = make_groups(
            points,
            samples.trend,
            first=ONE_GROUP,
            coarse=1200,
            own=96,
            given=192,
            per_level=len(samples),
        )

        def whiten(group: Group) -> tuple[Array, Array]:
            """The group's innovations of F, and the combination of its samples that they weigh."""
            lower = factorise(kernel, samples.take(group.rows)).lower
            white = linalg.solve_rows(lower, samples.trend[group.rows].T.copy())
            white[:, : group.given] = 0
            return white.T.copy(), linalg.solve_rows(lower, white, transposed=True)

        parts = each(whiten, groups)
        white = np.vstack([part[0] for part in parts])
        self.root = least_squares(white, white[:, :0], samples.prior).root
        for group, (_, combination) in zip(groups, parts):
            self.estimator[:, group.rows] += self.root @ (self.root.T @ combination)

    def of(self, values: Array) -> Coefficients:
        return Coefficients(self.estimator @ values, self.root)
