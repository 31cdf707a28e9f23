"""Transforms of the values, and the predictive distribution on the way back.

Kriging gives Y ~ N(μ, σ²) on the transformed scale; the value is φ(Y), with φ never decreasing.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtr, ndtri

from geokrige.aliases import Array
from geokrige.threads import slices


def normal_density(x: Array) -> Array:
    """Return the density of the standard normal distribution."""
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def normal_weights(nodes: Array) -> Array:
    """Return the weights that take a mean over the standard normal distribution at evenly spaced nodes."""
    weights = np.exp(-(nodes**2) / 2)
    return weights / weights.sum()


class Transform:
    """The identity, which the others extend."""

    name: str | None = None
    offset = 0.0  # what `forward` leaves out of the documented formula, to keep its digits
    linear = True  # whether the prediction of an average is the average of the kriged values

    def forward(self, values: Array) -> Array:
        return values

    def back(self, y: Array) -> Array:
        """φ."""
        return y

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance of φ(Y)."""
        return mean, variance

    def boundary(self, threshold: float) -> float:
        """The y above which φ(y) exceeds a threshold."""
        return threshold

    def quantile(self, mean: Array, variance: Array, level: float) -> Array:
        return self.back(mean + ndtri(level) * np.sqrt(variance))

    def exceedance(self, mean: Array, variance: Array, threshold: float) -> Array:
        gap = mean - self.boundary(threshold)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(variance == 0, np.heaviside(gap, 0), ndtr(gap / np.sqrt(variance)))

    def covariance(self, mean: Array, variance: Array, covariance: Array) -> Array:
        """The covariance of the φ(Y_i), by their Hermite series: Σ_k h_ik h_jk ρ_ij^k."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(96)
        deviation = np.sqrt(variance)
        values = self.back(mean[:, None] + deviation[:, None] * nodes) * weights / weights.sum()
        scale = np.where(deviation > 0, deviation, np.inf)
        correlation = np.clip(covariance / scale / scale[:, None], -1, 1)
        result = np.zeros(covariance.shape)
        power = np.ones(covariance.shape)
        before = nodes * 0 + 1
        term = nodes
        for k in range(1, 25):
            power *= correlation
            series = values @ term
            if series @ series > 1e-14 * result.trace():
                result += np.outer(series, series) * power
            before, term = term, (nodes * term - k**0.5 * before) / (k + 1) ** 0.5
        return result


class Indicator(Transform):
    """1 where the value exceeds a threshold, else 0. The prediction is a probability."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self.name = f"indicator({threshold!r})"

    def forward(self, values: Array) -> Array:
        return np.heaviside(values - self.threshold, 0)

    def back(self, y: Array) -> Array:
        return np.clip(y, 0, 1)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return self.back(mean), variance


class Log(Transform):
    name = "log"
    linear = False

    def forward(self, values: Array) -> Array:
        return np.log(values)

    def back(self, y: Array) -> Array:
        return np.exp(y)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return np.exp(mean + variance / 2), np.expm1(variance) * np.exp(2 * mean + variance)

    def boundary(self, threshold: float) -> float:
        return math.log(threshold) if threshold > 0 else -math.inf


class Root(Transform):
    """y = √z. A negative y is a value of zero, so zeros keep a probability of their own."""

    name = "sqrt"
    linear = False

    def forward(self, values: Array) -> Array:
        return np.sqrt(values)

    def back(self, y: Array) -> Array:
        return np.maximum(y, 0) ** 2

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        deviation = np.sqrt(variance)
        ratio = np.clip(mean / np.maximum(deviation, 1e-150), -40, 40)
        above = ndtr(ratio)
        edge = deviation * normal_density(ratio)
        square = mean * mean
        first = (square + variance) * above + mean * edge
        second = (square**2 + 6 * square * variance + 3 * variance**2) * above + mean * (
            square + 5 * variance
        ) * edge
        spread = np.where(ratio > 8, 4 * square * variance + 2 * variance**2, second - first**2)
        return np.maximum(first, 0), np.maximum(spread, 0)

    def boundary(self, threshold: float) -> float:
        return math.sqrt(threshold) if threshold >= 0 else -math.inf


class BoxCox(Transform):
    """y = (z^λ − 1) / λ for λ > 0. Below y = −1/λ the value is zero.

    Next to that 1, very small values would lose their digits. So what is kriged is (z^λ − g^λ) / λ, with g a
    `typical` value, and the constant between the two is the `offset`.
    """

    linear = False

    def __init__(self, power: float, typical: float) -> None:
        self.power = power
        self.typical = typical
        self.name = f"boxcox({power!r})"
        self.unit = typical**power
        self.offset = math.expm1(power * math.log(typical)) / power

    def forward(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self.unit * np.expm1(self.power * np.log(values / self.typical)) / self.power

    def back(self, y: Array) -> Array:
        return self.typical * np.maximum(1 + self.power * y / self.unit, 0) ** (1 / self.power)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Gauss-Legendre quadrature from the kink at zero, or from far out in the tail, upward."""
        nodes, weights = np.polynomial.legendre.leggauss(40)
        shape = mean.shape
        first = np.empty(mean.size)
        second = np.empty(mean.size)
        mean = mean.ravel()
        deviation = np.sqrt(np.broadcast_to(variance, shape)).ravel()
        for run in slices(mean.size, 4096):
            mu = mean[run, None]
            sigma = deviation[run, None]
            kink = np.clip(-(self.unit / self.power + mu) / np.maximum(sigma, 1e-150), -7, 7)
            top = 7 + np.minimum(
                2 * sigma / np.maximum(self.unit + self.power * mu, 1e-9 * self.unit), (2 / self.power) ** 0.5
            )
            x = kink + (top - kink) * (nodes + 1) / 2
            mass = normal_density(x) * weights * (top - kink) / 2
            centre = self.back(mu)
            gaps = self.back(mu + sigma * x) - centre
            zero = np.where(kink > -7, ndtr(kink), 0) * (sigma > 0)
            shift = (gaps * mass).sum(axis=1) - (zero * centre)[:, 0]
            first[run] = centre[:, 0] + shift
            second[run] = (gaps**2 * mass).sum(axis=1) + (zero * centre**2)[:, 0] - shift**2
        return np.maximum(first, 0).reshape(shape), np.maximum(second, 0).reshape(shape)

    def boundary(self, threshold: float) -> float:
        return float(self.forward(np.array(threshold))) if threshold >= 0 else -math.inf


class NormalScore(Transform):
    """The samples' own distribution, mapped to a standard normal one.

    φ is piecewise linear between the samples' scores and level beyond them. Tied values, such as
    dry days, take a level stretch of φ as wide as their share, and its mean as their score.
    """

    name = "normal_score"
    linear = False
    _GRID = np.linspace(-9, 9, 4609)
    _DEVIATIONS = np.concatenate([[0], np.geomspace(0.004, 20, 160)])

    def __init__(self, values: Array) -> None:
        self.values, counts = np.unique(values, return_counts=True)
        self.counts = counts
        upper = np.cumsum(counts)
        n = len(values)
        low = ndtri((upper - counts + 0.5) / n)
        high = ndtri((upper - 0.5) / n)
        mean = (normal_density(ndtri((upper - counts) / n)) - normal_density(ndtri(upper / n))) * n / counts
        self.scores = np.clip(mean, low, high)
        self.tops = high
        self.knots = np.column_stack([low, high]).ravel(), np.repeat(self.values, 2)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    def forward(self, values: Array) -> Array:
        return np.interp(values, self.values, self.scores)

    def back(self, y: Array) -> Array:
        return np.interp(y, *self.knots)

    def boundary(self, threshold: float) -> float:
        if not self.values[0] <= threshold < self.values[-1]:
            return math.copysign(math.inf, threshold - self.values[0] if threshold != self.values[-1] else 1)
        upper = 2 * int(np.searchsorted(self.values, threshold, side="right"))
        return float(
            np.interp(threshold, self.knots[1][upper - 1 : upper + 1], self.knots[0][upper - 1 : upper + 1])
        )

    @cached_property
    def _table(self) -> Array:
        """The shift of the mean from φ(μ), and the standard deviation, by σ and μ: φ blurred by each σ."""
        from scipy.signal import fftconvolve  # noqa: PLC0415  Slow to import.

        step = self._GRID[1] - self._GRID[0]
        centre = self.back(np.zeros(1))
        curve = self.back(self._GRID) - centre
        table = np.zeros((2, len(self._DEVIATIONS), len(self._GRID)))
        table[0, 0] = curve
        for row, deviation in enumerate(self._DEVIATIONS[1:], 1):
            reach = math.ceil(7 * deviation / step)
            bell = normal_density(np.arange(-reach, reach + 1) * step / deviation)
            first, second = (
                fftconvolve(np.pad(curve**k, reach, "edge"), bell / bell.sum(), "valid") for k in (1, 2)
            )
            table[:, row] = first, np.sqrt(np.maximum(second - first**2, 0))
        table[0] += centre
        return table

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        mean, deviation = np.broadcast_arrays(mean, np.sqrt(variance))
        rows = np.interp(deviation, self._DEVIATIONS, np.arange(len(self._DEVIATIONS)))
        columns = (np.clip(mean, -9, 9) + 9) / (self._GRID[1] - self._GRID[0])
        known = np.isfinite(rows + columns)
        first, spread = np.full((2, *mean.shape), np.nan)
        for result, table in zip((first, spread), self._table):
            result[known] = map_coordinates(table, [rows[known], columns[known]], order=1, mode="nearest")
        return np.where(
            deviation == 0, self.back(mean), first.clip(self.values[0], self.values[-1])
        ), spread**2
