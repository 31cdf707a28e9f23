"""The distribution of an average of back-transformed values. It has no closed form.

The average is Σ share · φ(Y) over points in an area, where the Y are jointly normal. The nugget averages out
only after φ, so each point counts with its mean over the nugget.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from geokrige.aliases import Array
from geokrige.inference.transforms.families import Transform
from geokrige.solvers import linalg
from geokrige.threads import slices

_STEPS = np.linspace(-5, 5, 21)
_DRAWS = 2000


class CellAverages:
    """Of many cells at once, by the discrete Gaussian model.

    One standard normal U moves all of a cell's points together, as far as gives their average the right
    variance. What is left of each point's variance is taken to average out. The cell's value then rises
    with U.

    `means` and `variances` are (parts, cells). `averaged` is the variance of Σ share · Y, and `unevenness` is
    the variance of the covariances between a cell's points, which φ's curvature turns into more spread.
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
        self.transform = transform
        self.shares = shares
        self.means = means
        self.mean = shares @ transform.moments(means, variances)[0]
        centre = shares @ means
        total = shares @ variances
        together = (
            shares @ np.sqrt(variances)
        ) ** 2  # the average's variance, were the points to move as one
        low, middle, high = (transform.moments(centre + k * np.sqrt(total), total)[0] for k in (-1, 0, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            bend = np.nan_to_num(2 * (high - 2 * middle + low) / (high - low)).clip(-2, 2)  # σ φ″ / φ′
            common = np.nan_to_num((averaged + bend**2 * unevenness / (2 * total)) / together).clip(0, 1)
        self.loadings = np.sqrt(common * variances)
        self.rest = (1 - common) * variances

    def at(self, u: Array | float) -> Array:
        return self.shares @ self.transform.moments(self.means + self.loadings * u, self.rest)[0]

    @cached_property
    def _curve(self) -> Array:
        return np.array([self.at(u) for u in _STEPS])

    def variance(self) -> Array:
        weights = np.exp(-(_STEPS**2) / 2) / np.exp(-(_STEPS**2) / 2).sum()
        return weights @ (self._curve - weights @ self._curve) ** 2

    def quantile(self, level: float) -> Array:
        return self.at(ndtri(level))

    def exceedance(self, threshold: float) -> Array:
        """By false position, from the two steps that the threshold lies between."""
        below = (self._curve <= threshold).sum(axis=0)
        index = (below - 1).clip(0, len(_STEPS) - 2)
        cells = np.arange(len(below))
        a, b = (_STEPS[index], _STEPS[index + 1])
        low, high = (self._curve[index + k, cells] for k in (0, 1))
        for last in (False, False, True):
            u = a + (b - a) * np.divide(
                threshold - low, high - low, out=np.zeros(len(a)), where=high > low
            ).clip(0, 1)
            if not last:
                value = self.at(u)
                under = value <= threshold
                a, low, b, high = np.where(under, [u, value, b, high], [a, low, u, value])
        chance = np.where(below == 0, 1.0, np.where(below == len(_STEPS), 0.0, ndtr(-u)))
        return np.where(np.isnan(self.mean), np.nan, chance)


def area_realisations(
    transform: Transform, shares: Array, mean: Array, covariance: Array, nugget: Array
) -> Array:
    """Equally likely values of one area's average, in rising order. They are the same on every call.

    The draws are spread evenly along the average of the Y, which decides most of the result.
    """
    size = float(covariance.diagonal().max())
    jitter = 1e-10
    while not linalg.cholesky(lower := np.tril(covariance) + (jitter * size or 1e-300) * np.eye(len(mean))):
        jitter *= 100
    direction = shares @ lower
    direction /= np.linalg.norm(direction)
    random = np.random.default_rng(0)
    even = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    values = []
    for run in slices(_DRAWS, 2**20 // len(mean)):
        white = random.normal(size=(run.stop - run.start, len(mean)))
        white += (even[run] - white @ direction)[:, None] * direction
        y = mean + linalg.multiply_rows(lower, white)
        values.append((transform.moments(y, nugget)[0] if nugget.any() else transform.back(y)) @ shares)
    return np.sort(np.concatenate(values))


def slope(transform: Transform, mean: Array, variance: Array) -> Array:
    """How fast the back-transformed mean rises with the kriged one."""
    step = 0.01 * np.sqrt(variance) + 1e-7 * np.abs(mean) + 1e-100
    return (transform.moments(mean + step, variance)[0] - transform.moments(mean - step, variance)[0]) / (
        2 * step
    )


def shifted_to(transform: Transform, shares: Array, means: Array, variances: Array, wanted: Array) -> Array:
    """The (parts, cells) means, moved together until each cell's back-transformed average is as wanted."""
    limit = np.sqrt(shares @ (variances + (means - shares @ means) ** 2))
    for _ in range(6):
        miss = wanted - shares @ transform.moments(means, variances)[0]
        means = means + np.nan_to_num(miss / (shares @ slope(transform, means, variances))).clip(
            -limit, limit
        )
    return means
