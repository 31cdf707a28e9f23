"""Each sample predicted from the others, at a cost that grows with n only.

With Q the samples' block of the bordered inverse and α = Qz, sample i's error is α_i / Q_ii with variance
1 / Q_ii. The z-scores of two samples have correlation ρ = Q_ij / √(Q_ii Q_jj), and without sample i, sample
j's would have been (z_j − ρ z_i) / √(1 − ρ²). Many samples take their nearest neighbours in place of all.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.system import System
from geokrige.solvers.tables import Tables, covariances
from geokrige.solvers.vecchia import GroupedTrend
from geokrige.threads import each, serial_blas, slices

DENSE_UP_TO = 2000
_WINDOW = 24


@compiled
def _from_neighbors(
    tables: Tables, points: Array, diagonal: Array, values: Array, windows: Array
) -> tuple[Array, Array, Array]:
    """Ordinary kriging of each window's last sample from the rest: errors, variances and weights.

    It works on differences from the first, whose covariance is γ_a0 + γ_b0 − γ_ab for any variogram.
    """
    count, size = windows.shape
    errors = np.empty(count)
    variances = np.empty(count)
    weights = np.empty((count, size - 1))
    at = np.empty((size, 3))
    minus = np.empty((size, size))
    lower = np.empty((size, size))
    white = np.empty(size)
    last = size - 1
    for t in range(count):
        rows = windows[t]
        for a in range(size):
            for axis in range(3):
                at[a, axis] = points[rows[a], axis]
        covariances(tables, 0.0, at, at, np.bool_(True), minus)
        for a in range(1, size):
            for b in range(1, a + 1):
                total = minus[a, b] - minus[a, 0] - minus[b, 0] + diagonal[rows[0]]
                total = (total + diagonal[rows[a]]) * (1 + 1e-9) + 1e-300 if a == b else total
                least = 1e-10 * total
                for k in range(1, b):
                    total -= lower[a, k] * lower[b, k]
                lower[a, b] = math.sqrt(max(total, least)) if a == b else total / lower[b, b]
            total = values[rows[a]] - values[rows[0]]
            for k in range(1, a):
                total -= lower[a, k] * white[k]
            white[a] = total / lower[a, a]
        errors[t] = white[last] * lower[last, last]
        variances[t] = lower[last, last] ** 2
        weights[t, 0] = 1
        for a in range(last - 1, 0, -1):
            total = lower[last, a]
            for k in range(a + 1, last):
                total -= lower[k, a] * weights[t, k]
            weights[t, a] = total / lower[a, a]
            weights[t, 0] -= weights[t, a]
    return errors, variances, weights


class HeldOut:
    """`errors` and `variances` are NaN for a sample that the trend rests on, or that is not among the `most`.

    Those are compact runs from all over, and the samples with the most extreme residuals.
    """

    def __init__(
        self, kernel: Kernel, samples: SampleArrays, dense_up_to: int = DENSE_UP_TO, most: int | None = None
    ) -> None:
        self.kernel = kernel
        self.samples = samples
        n = len(samples)
        self.metric = np.ascontiguousarray(kernel.search_metric())
        self.places = (samples.points - samples.points[0]) @ self.metric.T
        self.index = cKDTree(self.places, 4)
        self.errors, self.variances = np.full((2, n), np.nan)
        self._bordered: Array | None = None
        with serial_blas():
            if n <= dense_up_to:
                self._solve_all()
            else:
                self._solve_windows(most or n)
        self.scores = self.errors / np.sqrt(self.variances)

    def _solve_all(self) -> None:
        system = System(self.kernel, self.samples)
        precision = system.factor.precision()
        trend = system.forms[1:]
        self._bordered = precision - trend.T @ trend
        diagonal = self._bordered.diagonal()
        self.variances = 1 / np.where(diagonal > 1e-9 * precision.diagonal(), diagonal, np.nan)
        self.errors = system.forms[0] * self.variances

    def _solve_windows(self, most: int) -> None:
        samples = self.samples
        self._residuals = samples.values[:, 0].copy()
        self._diagonal = samples.error_variance + self.kernel.nugget
        if samples.trend.shape[1] > 1:
            self._residuals -= (
                samples.trend @ GroupedTrend(self.kernel, samples).of(samples.values).mean[:, 0]
            )

        rows = self.index.indices
        if most < len(rows):
            extremes = np.argsort(self._residuals)[np.r_[:100, -100:0]]
            rows = np.union1d(rows[np.arange(len(rows)) // 256 % -(-len(rows) // most) == 0], extremes)

        def solve(run: slice) -> None:
            self.errors[rows[run]], self.variances[rows[run]], _ = self._krige(
                rows[run], self._neighbors(rows[run])
            )

        each(solve, slices(len(rows), 4096))

    def _neighbors(self, rows: Array) -> Array:
        return self.index.query(self.places[rows], np.arange(2, min(_WINDOW + 1, len(self.samples)) + 1))[1]

    def _krige(self, rows: Array, neighbors: Array) -> tuple[Array, Array, Array]:
        points = np.require(self.samples.points, requirements=["C", "W"])
        windows = np.column_stack([neighbors, rows])
        return _from_neighbors(
            self.kernel.tables, points, self._diagonal, self._residuals, windows.astype(np.int64)
        )

    def without(self, rows: Array) -> tuple[Array, Array]:
        """Some samples' neighbours, and the z-scores that those would have had without that sample."""
        neighbors = self._neighbors(rows)
        own = self.variances[rows, None]
        theirs = self.variances[neighbors]
        if self._bordered is None:
            correlation = -self._krige(rows, neighbors)[2] * np.sqrt(theirs / own)
        else:
            correlation = self._bordered[rows[:, None], neighbors] * np.sqrt(own * theirs)
        correlation = correlation.clip(-0.99, 0.99)
        scores = self.scores[neighbors] - correlation * self.scores[rows, None]
        return neighbors, scores / np.sqrt(1 - correlation**2)
