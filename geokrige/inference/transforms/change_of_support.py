"""The distribution of an average of back-transformed values. It has no closed form.

The average is Σ share · φ(Y) over points in an area, where the Y are jointly normal. The nugget averages out
only after φ, so each point counts with its mean over the nugget.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from geokrige.aliases import Array
from geokrige.inference.transforms.families import Transform, normal_weights
from geokrige.solvers import linalg
from geokrige.threads import slices

_NODES = np.linspace(-5, 5, 21)  # the values of U at which cells' averages are tabulated
_FALSE_POSITIONS = 2
_NEWTON_ITERATIONS = 6
_DRAWS = 2000


class CellAverages:
    """The distributions of many cells' averages at once, by the discrete Gaussian model.

    One standard normal U moves all of a cell's points together, as far as gives their average the right
    variance. What is left of each point's variance is taken to average out. The cell's value then rises
    with U.

    Parameters
    ----------
    transform : Transform
    shares : ndarray
        The weight of each of a cell's points.
    means, variances : ndarray
        Those of the Y, as (parts, cells).
    averaged : ndarray
        The variance of Σ share · Y in each cell.
    unevenness : ndarray
        The variance of the covariances between a cell's points, which φ's curvature turns into more spread.
    """

    def __init__(
        self,
        transform: Transform,
        shares: Array,
        means: Array,
        variances: Array,
        averaged: Array,
        unevenness: Array,
    ) -> None:
        self._transform = transform
        self._shares = shares
        self._means = means
        self.mean = shares @ transform.expectation(means, variances)

        point_variance = shares @ variances
        curvature = _curvature(transform, shares @ means, point_variance)
        variance_in_unison = (shares @ np.sqrt(variances)) ** 2  # the average's, if the points moved as one
        with np.errstate(divide="ignore", invalid="ignore"):
            wanted_variance = averaged + curvature**2 * unevenness / (2 * point_variance)
            common_share = np.nan_to_num(wanted_variance / variance_in_unison).clip(0, 1)
        self._loadings = np.sqrt(common_share * variances)
        self._remaining_variances = (1 - common_share) * variances

    def at(self, u: Array | float) -> Array:
        """Return each cell's average when U takes a value."""
        return self._shares @ self._transform.expectation(
            self._means + self._loadings * u, self._remaining_variances
        )

    @cached_property
    def _at_nodes(self) -> Array:
        """The averages as (nodes, cells)."""
        return np.array([self.at(u) for u in _NODES])

    def variance(self) -> Array:
        """Return the variance of each cell's average."""
        weights = normal_weights(_NODES)
        return weights @ (self._at_nodes - weights @ self._at_nodes) ** 2

    def quantile(self, level: float) -> Array:
        """Return the value that each cell's average stays below with a probability of `level`."""
        return self.at(ndtri(level))

    def exceedance(self, threshold: float) -> Array:
        """Return the probability that each cell's average exceeds a threshold."""
        nodes_below = (self._at_nodes <= threshold).sum(axis=0)
        last_below = (nodes_below - 1).clip(0, len(_NODES) - 2)
        probability = ndtr(-self._crossing(threshold, last_below))
        probability[nodes_below == 0] = 1
        probability[nodes_below == len(_NODES)] = 0
        probability[np.isnan(self.mean)] = np.nan
        return probability

    def _crossing(self, threshold: float, last_below: Array) -> Array:
        """Return the U at which each cell reaches a threshold, by false position between two nodes."""
        cells = np.arange(len(last_below))
        # Each end of a bracket is a row of U and a row of averages.
        lower = np.array([_NODES[last_below], self._at_nodes[last_below, cells]])
        upper = np.array([_NODES[last_below + 1], self._at_nodes[last_below + 1, cells]])
        for _ in range(_FALSE_POSITIONS):
            u = _secant(lower, upper, threshold)
            averages = self.at(u)
            lower = np.where(averages <= threshold, [u, averages], lower)
            upper = np.where(averages <= threshold, upper, [u, averages])
        return _secant(lower, upper, threshold)


def _secant(lower: Array, upper: Array, threshold: float) -> Array:
    """Return the U within each bracket at which the line between its two ends reaches a threshold."""
    lower_u, lower_value = lower
    width, rise = upper - lower
    share = np.divide(threshold - lower_value, rise, out=np.zeros(len(rise)), where=rise > 0)
    return lower_u + width * share.clip(0, 1)


def _curvature(transform: Transform, mean: Array, variance: Array) -> Array:
    """Return σ φ″ / φ′ within ±2, by differences of the back-transformed mean over one σ each way."""
    deviation = np.sqrt(variance)
    low = transform.expectation(mean - deviation, variance)
    middle = transform.expectation(mean, variance)
    high = transform.expectation(mean + deviation, variance)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(2 * (high - 2 * middle + low) / (high - low)).clip(-2, 2)


def area_realisations(
    transform: Transform, shares: Array, mean: Array, covariance: Array, nugget: Array
) -> Array:
    """Return equally likely values of one area's average, in rising order. They are the same on every call.

    The draws are spread evenly along the average of the Y, which decides most of the result.
    """
    lower = _jittered_factor(covariance)
    direction = shares @ lower  # in which independent draws move the average of the Y
    direction /= np.linalg.norm(direction)
    strata = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    random = np.random.default_rng(0)
    averages = []
    for run in slices(_DRAWS, 2**20 // len(mean)):
        white = random.normal(size=(run.stop - run.start, len(mean)))
        white += (strata[run] - white @ direction)[:, None] * direction
        y = mean + linalg.multiply_rows(lower, white)
        values = transform.expectation(y, nugget) if nugget.any() else transform.back(y)
        averages.append(values @ shares)
    return np.sort(np.concatenate(averages))


def _jittered_factor(covariance: Array) -> Array:
    """Return the lower Cholesky factor of a covariance, with as much added to its diagonal as that takes."""
    largest = float(covariance.diagonal().max())
    jitter = 1e-10
    while True:
        lower = np.tril(covariance) + (jitter * largest or 1e-300) * np.eye(len(covariance))
        if linalg.cholesky(lower):
            return lower
        jitter *= 100


def slope(transform: Transform, mean: Array, variance: Array) -> Array:
    """Return how fast the back-transformed mean rises with the kriged one, by central differences."""
    shift = 0.01 * np.sqrt(variance) + 1e-7 * np.abs(mean) + 1e-100
    rise = transform.expectation(mean + shift, variance) - transform.expectation(mean - shift, variance)
    return rise / (2 * shift)


def shifted_to(transform: Transform, shares: Array, means: Array, variances: Array, wanted: Array) -> Array:
    """Return the (parts, cells) means, moved together until each cell's back-transformed average is `wanted`.

    This is Newton's method, with no move longer than the standard deviation of the Y within the cell.
    """
    longest = np.sqrt(shares @ (variances + (means - shares @ means) ** 2))
    for _ in range(_NEWTON_ITERATIONS):
        shortfall = wanted - shares @ transform.expectation(means, variances)
        move = np.nan_to_num(shortfall / (shares @ slope(transform, means, variances)))
        means = means + move.clip(-longest, longest)
    return means
