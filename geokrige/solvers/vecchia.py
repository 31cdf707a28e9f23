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
_MOST_RANKED = 10_000  # the samples that are ranked by their spacing
_NEIGHBORS = 40  # of each member, among which a group's earlier samples are sought


class Group(NamedTuple):
    """Some samples, and the earlier ones that they are conditioned on."""

    rows: Array  # the samples that it is given, then its own
    given: int  # the number of the first


def make_groups(
    points: Array, trend: Array, *, first: int, coarse: int, own: int, given: int, per_level: int
) -> list[Group]:
    """Return groups for samples with this trend matrix. Up to `first` samples make one exact group.

    Otherwise the first level is one group of `coarse` samples. Each later level has up to `per_level` groups,
    of at most `own` samples that are conditioned on at most `given` others.
    """
    n = len(points)
    if n <= first:
        return [Group(np.arange(n), 0)]
    order = _isolated_first(points)
    # A rare class must not be among the samples left out, so each term's extremes come first.
    extremes = np.unique(np.concatenate([trend[order].argmax(axis=0), trend[order].argmin(axis=0)]))
    order = np.concatenate([order[extremes], np.delete(order, extremes)])

    start = min(max(coarse, 2 * len(extremes)), n)
    groups = [Group(order[:start].copy(), 0)]
    while start < n:
        stop = n if 5 * start > n else 4 * start
        level = order[start:stop]
        order[start:stop] = level[cKDTree(points[level], own // 4).indices]
        spans = _halves(start, stop, own)
        chosen = np.unique(np.linspace(0, len(spans) - 1, min(len(spans), per_level)).round().astype(int))
        tree = cKDTree(points[order[:stop]], balanced_tree=False, compact_nodes=False)
        for index in chosen:
            low, high = spans[index]
            earlier = _nearest_earlier(tree, low, high)[:given]
            groups.append(Group(np.concatenate([order[earlier], order[low:high]]), len(earlier)))
        start = stop
    return groups


def _isolated_first(points: Array) -> Array:
    """Return a random order of some points, which does not depend on the order that they came in.

    Isolated points tend to go early, so that the coarse levels cover the region evenly and reach its rim.
    """
    random = np.random.default_rng(0)
    order = np.lexsort(points.T)[random.permutation(len(points))]
    ranked = order[:_MOST_RANKED]
    spacing = cKDTree(points[ranked]).query(points[ranked], [6])[0][:, 0]
    priority = spacing**2 / random.exponential(size=len(ranked))  # a draw in proportion to the area of each
    order[: len(ranked)] = ranked[np.argsort(-priority, kind="stable")]
    return order


def _nearest_earlier(tree: cKDTree, low: int, high: int) -> Array:
    """Return the rows before a span that lie near it: each member's nearest, then its second, and so on."""
    neighbors = tree.query(tree.data[low:high], min(_NEIGHBORS, tree.n))[1]
    earlier = neighbors < low
    ranks = np.cumsum(earlier, axis=1)[earlier]
    return in_order_of_arrival(neighbors[earlier][np.argsort(ranks, kind="stable")])


def _halves(low: int, high: int, most: int) -> list[tuple[int, int]]:
    """Return the spans of at most `most` rows that a balanced k-d tree's nodes take in its ordering."""
    if high - low <= most:
        return [(low, high)]
    middle = (low + high) // 2
    return _halves(low, middle, most) + _halves(middle, high, most)


def in_order_of_arrival(rows: Array) -> Array:
    """Return the distinct entries, each at its first place."""
    return rows[np.sort(np.unique(rows, return_index=True)[1])]


class GroupedTrend:
    """Generalised least squares over all samples, with the groups' approximation of C⁻¹.

    Attributes
    ----------
    estimator : ndarray
        SSᵀFᵀC⁻¹, which takes the values z to β.
    root : ndarray
        S, with SSᵀ the covariance of β.
    """

    def __init__(self, kernel: Kernel, samples: SampleArrays) -> None:
        terms = samples.trend.shape[1]
        self.estimator = np.zeros((terms, len(samples)))
        self.root = np.zeros((0, 0))
        if not terms:
            return
        points = (samples.points - samples.points[0]) @ kernel.search_metric().T
        groups = make_groups(
            points, samples.trend, first=ONE_GROUP, coarse=1200, own=96, given=192, per_level=len(samples)
        )

        def whiten(group: Group) -> tuple[Array, Array]:
            """Return a group's innovations of F, and its share of FᵀC⁻¹."""
            lower = factorise(kernel, samples.take(group.rows)).lower
            white = linalg.solve_rows(lower, samples.trend[group.rows].T.copy())
            white[:, : group.given] = 0
            innovations = white.T.copy()
            return innovations, linalg.solve_rows(lower, white, transposed=True)

        innovations, shares = zip(*each(whiten, groups))
        white = np.vstack(innovations)
        self.root = least_squares(white, white[:, :0], samples.prior).root
        for group, share in zip(groups, shares):
            self.estimator[:, group.rows] += self.root @ (self.root.T @ share)

    def of(self, values: Array) -> Coefficients:
        """Return the coefficients of some layers of values."""
        return Coefficients(self.estimator @ values, self.root)
