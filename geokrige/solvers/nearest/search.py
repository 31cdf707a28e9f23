"""Which readings make each target's window.

As in gstat, every variable is searched by itself, and gives up to `count` readings.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.nearest.correlated import CorrelationSearch
from geokrige.solvers.nearest.packing import plain
from geokrige.solvers.neighborhoods import Nearest
from geokrige.solvers.neighbors import build_tree, select

_DEPENDENT = 1e-11  # a column of F that keeps less of its length than this is a mix of those before it


class DistanceSearch:
    """Finds windows among some points by plain distance."""

    def __init__(self, points: Array, options: Nearest, globe: bool) -> None:
        self._tree = build_tree(cKDTree(points, 8))
        self._options = options
        self._globe = globe

    def order(self, places: Array) -> Array:
        """Return an order of some places in which neighbours in the list have much the same windows."""
        return cKDTree(places, balanced_tree=False, compact_nodes=False).indices

    def sample_order(self) -> Array:
        """Return such an order of the search's own points."""
        return self._tree.rows

    def windows(self, centres: Array, skips: Array) -> Array:
        """Return the (t, count) rows of each target's window, with −1 at the end. Each may skip one row."""
        options = self._options
        radius = options.radius or np.inf
        return select(self._tree, centres, skips, options.count, options.sectors, radius, self._globe)


class _Secondary(NamedTuple):
    """One of the other variables in co-kriging."""

    rows: Array  # among the samples
    search: DistanceSearch | CorrelationSearch
    trend: Array  # its own rows and columns of F
    prior: Array  # and of the prior

    def windows(self, centres: Array) -> Array:
        """Return its rows in each target's window, or none where they do not determine its trend."""
        windows = self.search.windows(centres, np.full(len(centres), -1))
        present = windows >= 0
        if self.trend.shape[1] > 1:  # any one reading determines an intercept
            trends = self.trend[windows] * present[:, :, None]
            priors = np.broadcast_to(self.prior, (len(centres), *self.prior.shape))
            present &= _has_full_rank(np.concatenate([trends, priors], axis=1))[:, None]
        return np.where(present, self.rows[windows], -1)


class WindowSearch:
    """Finds windows among the readings of every variable.

    Attributes
    ----------
    primary : DistanceSearch or CorrelationSearch
        The search among the readings of kind 0.
    width : int
        The most readings in a window.
    minimum : int
        The fewest of the primary's that a target can be kriged from.
    """

    def __init__(self, kernel: Kernel, samples: SampleArrays, options: Nearest) -> None:
        def search_among(points: Array) -> DistanceSearch | CorrelationSearch:
            if kernel.timed:
                return CorrelationSearch(kernel, points, options)
            return DistanceSearch(points, options, samples.globe)

        self.primary = search_among(samples.points[: samples.primaries])
        self._secondaries = []
        for kind in np.unique(samples.kinds[samples.primaries :]):
            rows = np.flatnonzero(samples.kinds == kind)
            trend = samples.trend[rows]
            columns = trend.any(axis=0)
            search = search_among(samples.points[rows])
            self._secondaries.append(_Secondary(rows, search, trend[:, columns], samples.prior[:, columns]))
        self.width = options.count * (1 + len(self._secondaries))
        self.minimum = max(options.minimum, 1)

    def windows(self, centres: Array, skips: Array | None = None) -> Array:
        """Return the (t, width) rows of each target's window, with −1 at the end of those that are smaller.

        Each target may skip one of the primary's readings.
        """
        centres = plain(centres)
        skips = np.full(len(centres), -1) if skips is None else plain(skips)
        primary = self.primary.windows(centres, skips)
        if isinstance(self.primary, DistanceSearch) and not self._secondaries:
            return primary
        windows = np.hstack([primary, *(secondary.windows(centres) for secondary in self._secondaries)])
        windows[(primary >= 0).sum(axis=1) < self.minimum] = -1  # the secondaries cannot make up for it
        return _without_gaps(windows)


def _without_gaps(windows: Array) -> Array:
    """Return the windows with every −1 moved to the end of its row."""
    present = windows >= 0
    result = np.full(windows.shape, -1, np.int64)
    result[np.arange(windows.shape[1]) < present.sum(axis=1, keepdims=True)] = windows[present]
    return result


def _has_full_rank(matrices: Array) -> Array:
    """Return whether the columns of each of a stack of matrices are independent, by Gram-Schmidt."""
    independent = np.ones(len(matrices), bool)
    basis: list[Array] = []
    for column in np.moveaxis(matrices, 2, 0):
        remainder = column.copy()
        for unit in basis:
            remainder -= np.einsum("tn,tn->t", remainder, unit)[:, None] * unit
        length = np.sqrt(np.einsum("tn,tn->t", remainder, remainder))
        independent &= length > _DEPENDENT * np.sqrt(np.einsum("tn,tn->t", column, column))
        basis.append(remainder / np.where(independent, length, np.inf)[:, None])
    return independent
