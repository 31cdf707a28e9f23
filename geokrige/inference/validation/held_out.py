"""Each sample predicted from the others, at a cost that grows with n only.

With Q the samples' block of the bordered inverse and α = Qz, sample i's error is α_i / Q_ii with variance
1 / Q_ii. The z-scores of two samples have correlation ρ = Q_ij / √(Q_ii Q_jj), and without sample i, sample
j's would have been (z_j − ρ z_i) / √(1 − ρ²). Many samples take a window of neighbours in place of all.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.inference.validation.neighbor_search import neighbor_search
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.system import System
from geokrige.solvers.tables import Tables, covariances
from geokrige.solvers.vecchia import GroupedTrend
from geokrige.threads import each, serial_blas, slices

DENSE_UP_TO = 2000
_CLUSTER = 256  # samples that are held out side by side, where not all are
_EXTREMES = 100  # the lowest so many residuals, and the highest, are always held out
_MOST_CORRELATION = 0.99  # keeps 1 − ρ² away from zero


@compiled
def _krige_windows(
    tables: Tables, points: Array, diagonal: Array, values: Array, windows: Array
) -> tuple[Array, Array, Array]:
    """Krige each window's last sample from the rest, and return the errors, variances and weights.

    This is ordinary kriging, on the differences from the window's first sample. Their covariance is
    γ_a0 + γ_b0 − γ_ab = LLᵀ for any variogram. The last row of L holds the held-out sample's regression on
    the others, and its diagonal entry is the error's standard deviation.
    """
    count, size = windows.shape
    last = size - 1
    errors = np.empty(count)
    variances = np.empty(count)
    weights = np.empty((count, size - 1))
    window_points = np.empty((size, 3))
    minus_gamma = np.empty((size, size))
    lower = np.empty((size, size))
    white = np.empty(size)  # L⁻¹ times the differences
    for t in range(count):
        rows = windows[t]
        for a in range(size):
            for axis in range(3):
                window_points[a, axis] = points[rows[a], axis]
        covariances(tables, 0.0, window_points, window_points, np.bool_(True), minus_gamma)

        for a in range(1, size):
            for b in range(1, a + 1):
                total = minus_gamma[a, b] - minus_gamma[a, 0] - minus_gamma[b, 0] + diagonal[rows[0]]
                if a == b:  # the jitter keeps the factor of a very smooth model finite
                    total = (total + diagonal[rows[a]]) * (1 + 1e-9) + 1e-300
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

        # The weights follow by back-substitution, and the first makes them sum to one.
        weights[t, 0] = 1
        for a in range(last - 1, 0, -1):
            total = lower[last, a]
            for k in range(a + 1, last):
                total -= lower[k, a] * weights[t, k]
            weights[t, a] = total / lower[a, a]
            weights[t, 0] -= weights[t, a]
    return errors, variances, weights


class HeldOut:
    """The leave-one-out errors of one variable, at one time or in space and time.

    Parameters
    ----------
    kernel, samples
    dense_up_to : int
        Up to so many samples, each is predicted from all others. Beyond, it is predicted from its neighbours.
    most : int, optional
        About how many samples to predict from their neighbours. They are compact clusters from all over, and
        the samples with the most extreme residuals.

    Attributes
    ----------
    errors, variances, scores : ndarray
        Each sample's value less its prediction, that error's variance, and its z-score. They are NaN for a
        sample that the trend rests on, or that is not among the `most`.
    search : NeighborSearch
    """

    def __init__(
        self, kernel: Kernel, samples: SampleArrays, dense_up_to: int = DENSE_UP_TO, most: int | None = None
    ) -> None:
        self.kernel = kernel
        self.samples = samples
        self.search = neighbor_search(kernel, samples.points)
        self.errors = np.full(len(samples), np.nan)
        self.variances = np.full(len(samples), np.nan)
        self._bordered: Array | None = None  # Q, if all samples were solved together
        with serial_blas():
            if len(samples) <= dense_up_to:
                self._predict_from_all()
            else:
                self._residuals = _without_trend(kernel, samples)
                self._diagonal = samples.error_variance + kernel.nugget
                self._predict_from_neighbors(self._rows_to_predict(most or len(samples)))
        self.scores = self.errors / np.sqrt(self.variances)

    def without(self, rows: Array) -> tuple[Array, Array]:
        """Return some samples' neighbours, and the z-scores that those would have had without that sample."""
        neighbors = self.search.neighbors(rows)
        variances = self.variances[rows, None]
        neighbor_variances = self.variances[neighbors]
        if self._bordered is None:
            _, _, weights = self._krige(rows, neighbors)  # which are −Q_ij / Q_ii
            correlation = -weights * np.sqrt(neighbor_variances / variances)
        else:
            correlation = self._bordered[rows[:, None], neighbors] * np.sqrt(variances * neighbor_variances)
        correlation = correlation.clip(-_MOST_CORRELATION, _MOST_CORRELATION)
        scores = self.scores[neighbors] - correlation * self.scores[rows, None]
        return neighbors, scores / np.sqrt(1 - correlation**2)

    def _predict_from_all(self) -> None:
        """Fill in every error and variance from the bordered inverse."""
        system = System(self.kernel, self.samples)
        precision = system.factor.precision()
        alpha = system.forms[0]
        trend_forms = system.forms[1:]
        self._bordered = precision - trend_forms.T @ trend_forms
        diagonal = self._bordered.diagonal()
        # Q_ii vanishes for a sample without which the trend cannot be estimated.
        self.variances = 1 / np.where(diagonal > 1e-9 * precision.diagonal(), diagonal, np.nan)
        self.errors = alpha * self.variances

    def _rows_to_predict(self, most: int) -> Array:
        """Return all samples, or else about `most` in clusters and those with extreme residuals."""
        rows = self.search.index.indices
        if len(rows) <= most:
            return rows
        clusters = np.arange(len(rows)) // _CLUSTER
        stride = math.ceil(len(rows) / most)
        ranked = np.argsort(self._residuals)
        extremes = np.concatenate([ranked[:_EXTREMES], ranked[-_EXTREMES:]])
        return np.union1d(rows[clusters % stride == 0], extremes)

    def _predict_from_neighbors(self, rows: Array) -> None:
        """Fill in the errors and variances of some samples, each from its own window."""

        def predict(run: slice) -> None:
            errors, variances, _ = self._krige(rows[run], self.search.neighbors(rows[run]))
            self.errors[rows[run]] = errors
            self.variances[rows[run]] = variances

        each(predict, slices(len(rows), 4096))

    def _krige(self, rows: Array, neighbors: Array) -> tuple[Array, Array, Array]:
        """Return the errors, variances and weights of some samples' residuals from their neighbours'."""
        points = np.require(self.samples.points, requirements=["C", "W"])
        windows = np.column_stack([neighbors, rows]).astype(np.int64)
        return _krige_windows(self.kernel.tables, points, self._diagonal, self._residuals, windows)


def _without_trend(kernel: Kernel, samples: SampleArrays) -> Array:
    """Return the values less their trend. A constant one may stay, since each window estimates its own."""
    values = samples.values[:, 0].copy()
    if samples.trend.shape[1] > 1:
        coefficients = GroupedTrend(kernel, samples).of(samples.values)
        values -= samples.trend @ coefficients.mean[:, 0]
    return values
