"""The search in space and time, where the nearest readings are those best correlated with the target.

No one distance ranks them. A station's lasting offset ties a target to that station's readings of any date,
and the part of time alone ties it to the same day's readings anywhere. So readings are ranked by their
semivariance γ with the target, which is a sum of terms that each rise with a distance of their own.

A group of targets with centre o lies within a distance r of it, in each term's metric. A reading at a
distance d from o then has a γ between γ(d − r) and γ(d + r) with every target. Readings that surely rank
behind a full window are dropped. The group is halved, and so on, until all its pairs are few enough to rank.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers.covariance_terms import Term
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.neighborhoods import Nearest
from geokrige.solvers.tables import Tables, evaluate, scaled
from geokrige.variogram.components import make_component

# Among equally correlated readings the closer is taken, and then the earlier row. These are the most that
# each of the two adds to γ, as shares of the sill.
_CLOSER_FIRST = 1e-5
_EARLIER_FIRST = 1e-8

_FEW_PAIRS = 2**15
_SLACK = 1e-9  # by which a bound is widened, against rounding


class CorrelationSearch:
    """Finds windows among some points whose third axis is time. The radius and the sectors are on the map."""

    def __init__(self, kernel: Kernel, points: Array, options: Nearest) -> None:
        self._points = np.array(points, order="C")
        self._options = options
        sill = kernel.level + kernel.nugget or 1.0
        extents = np.ptp(points, axis=0)
        extents[:2] = extents[:2].max()
        extents[extents == 0] = 1
        self._stretch = _slopes(kernel) + sill / extents  # which makes the three axes comparable

        metric = np.diag(self._stretch / np.linalg.norm(self._stretch * extents))
        closeness = Term(make_component("linear", slope=1), metric, np.array([[_CLOSER_FIRST * sill]]))
        self._ranking = Kernel([closeness, *map(_rising, kernel.terms)])
        self._handicaps = _EARLIER_FIRST * sill * np.arange(len(points)) / len(points)
        self._margin = (_EARLIER_FIRST + _SLACK) * sill

    def order(self, places: Array) -> Array:
        """Return an order of some places in which neighbours in the list have much the same windows."""
        return cKDTree(places * self._stretch, balanced_tree=False, compact_nodes=False).indices

    def sample_order(self) -> Array:
        """Return such an order of the search's own points."""
        return self.order(self._points)

    def windows(self, centres: Array, skips: Array) -> Array:
        """Return the (t, count) rows of each target's window, with −1 for none. Each may skip one row."""
        result = np.full((len(centres), self._options.count), -1)
        quota = self._options.count // self._options.sectors
        needed = quota + 1 if (skips >= 0).any() else quota
        pending = [(np.arange(len(centres)), np.arange(len(self._points)))]
        while pending:
            group, candidates = pending.pop()
            if not len(group):
                continue
            places = centres[group]
            candidates = self._narrow(places, candidates, needed)
            if len(group) == 1 or len(group) * len(candidates) <= _FEW_PAIRS:
                result[group] = self._rank(places, skips[group], candidates)
                continue
            in_first = self._first_half(places)
            pending.append((group[in_first], candidates))
            pending.append((group[~in_first], candidates))
        return result

    def _first_half(self, places: Array) -> Array:
        """Return which places lie below the middle of their longest side.

        Those of one date or one station stay together, since bounds are tight along an axis without spread.
        """
        low = places.min(axis=0)
        high = places.max(axis=0)
        axis = np.argmax((high - low) * self._stretch)
        in_first = places[:, axis] < (low[axis] + high[axis]) / 2
        if not in_first.any():  # they are all at one place
            in_first[: len(places) // 2] = True
        return in_first

    def _narrow(self, places: Array, candidates: Array, needed: int) -> Array:
        """Return the candidates that may be among the best `needed` of a sector, for any of some places."""
        options = self._options
        centre = (places.min(axis=0, keepdims=True) + places.max(axis=0, keepdims=True)) / 2
        points = self._points.take(candidates, axis=0)
        least, most = _semivariance_bounds(self._ranking.tables, points, places, centre)
        if options.radius is None and options.sectors == 1:
            return candidates[least <= _kth_smallest(most, needed) + self._margin]

        east, north = (points - centre)[:, :2].T
        distances = np.hypot(east, north)
        spread = np.hypot(*(places - centre)[:, :2].T).max() + _SLACK * distances
        radius = options.radius or np.inf
        first, span = _possible_sectors(east, north, spread, options.sectors)
        certain = (distances + spread <= radius) & (span == 1)
        limits = np.array(
            [_kth_smallest(most[certain & (first == sector)], needed) for sector in range(options.sectors)]
        )
        at_either_end = np.maximum(limits[first], limits[(first + span - 1) % options.sectors])
        limit = np.where(span <= 2, at_either_end, limits.max())
        return candidates[(distances - spread <= radius) & (least <= limit + self._margin)]

    def _rank(self, places: Array, skips: Array, candidates: Array) -> Array:
        """Return each place's best candidates, sector by sector, with −1 where a sector has too few."""
        options = self._options
        points = self._points.take(candidates, axis=0)
        semivariances = self._handicaps[candidates] - self._ranking.cross(places, points, 0.0)
        semivariances[skips[:, None] == candidates] = np.inf
        if options.radius is None and options.sectors == 1:
            return _best(semivariances, candidates, options.count)

        east = points[:, 0] - places[:, :1]
        north = points[:, 1] - places[:, 1:2]
        if options.radius is not None:
            semivariances[east**2 + north**2 > options.radius**2] = np.inf
        if options.sectors == 1:
            return _best(semivariances, candidates, options.count)

        sectors = _turns(np.arctan2(east, north), options.sectors) % options.sectors
        quota = options.count // options.sectors
        in_each = (np.where(sectors == sector, semivariances, np.inf) for sector in range(options.sectors))
        return np.hstack([_best(in_sector, candidates, quota) for in_sector in in_each])


def _slopes(kernel: Kernel) -> Array:
    """Return roughly how fast the continuous structures make γ rise along each axis."""
    slopes = np.zeros(3)
    for term in kernel.terms:
        if not term.structure.is_nugget:
            slopes += term.sills[0, 0] * np.linalg.norm(term.metric, axis=0)
    return slopes


def _rising(term: Term) -> Term:
    """Return a term of kind 0 whose γ never falls. A hole becomes the Gaussian of the same curvature."""
    sills = term.sills[:1, :1]
    if term.structure.family.name == "hole":
        return Term(make_component("gaussian", psill=1, scale=1), term.metric / math.sqrt(6), sills)
    return term._replace(sills=sills)


@compiled
def _semivariance_bounds(tables: Tables, points: Array, places: Array, centre: Array) -> Array:
    """Return the least γ, and then the most, that each point can have with any of some places."""
    count = len(points)
    bounds = np.zeros(2 * count)
    squares = np.empty(2 * count)
    for structure in range(len(tables.sills)):
        metric = tables.metrics[structure]
        spread = 0.0
        for i in range(len(places)):
            x, y, z = scaled(metric, places, i, centre)
            spread = max(spread, x * x + y * y + z * z)
        spread = math.sqrt(spread) * (1 + _SLACK)
        for i in range(count):
            x, y, z = scaled(metric, points, i, centre)
            distance = math.sqrt(x * x + y * y + z * z)
            squares[i] = max(distance - spread, 0.0) ** 2
            squares[count + i] = (distance + spread) ** 2
        evaluate(tables, structure, squares)
        for i in range(2 * count):
            bounds[i] += squares[i]
    return bounds.reshape(2, count)


def _turns(bearings: Array, sectors: int) -> Array:
    """Return the number of whole sectors from north to each bearing, which is negative to the west."""
    return np.floor(bearings / (2 * np.pi) * sectors).astype(int)


def _possible_sectors(east: Array, north: Array, spread: Array, sectors: int) -> tuple[Array, Array]:
    """Return the first sector that each offset may lie in if it moves by `spread`, and how many there are."""
    if sectors == 1:
        return np.zeros(len(east), int), np.ones(len(east), int)
    distances = np.hypot(east, north)
    outside = distances > spread
    swing = np.full(len(east), np.pi)
    swing[outside] = np.arcsin(spread[outside] / distances[outside])
    bearings = np.arctan2(east, north)
    first = _turns(bearings - swing, sectors)
    return first % sectors, _turns(bearings + swing, sectors) - first + 1


def _kth_smallest(values: Array, k: int) -> float:
    """Return the kth smallest value, counting from 1, or infinity if there are fewer."""
    return np.partition(values, k - 1)[k - 1] if len(values) >= k else np.inf


def _best(semivariances: Array, candidates: Array, quota: int) -> Array:
    """Return the `quota` candidates with the least finite values in each row, with −1 for any that lack."""
    result = np.full((len(semivariances), quota), -1)
    count = min(quota, len(candidates))
    if count:
        columns = np.argpartition(semivariances, count - 1, axis=1)[:, :count]
        eligible = np.isfinite(np.take_along_axis(semivariances, columns, axis=1))
        result[:, :count] = np.where(eligible, candidates[columns], -1)
    return result
