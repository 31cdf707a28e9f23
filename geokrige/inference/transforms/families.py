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

_HERMITE_NODES = 96
_HERMITE_TERMS = 24
_LEGENDRE_NODES = 40
_TAIL = 7  # standard deviations, beyond which an integral takes the normal density for zero
_LEAST_DEVIATION = 1e-150  # stands for a σ of zero in a division


def normal_density(x: Array) -> Array:
    """Return the density of the standard normal distribution."""
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def normal_weights(nodes: Array) -> Array:
    """Return the weights that take a mean over the standard normal distribution at evenly spaced nodes."""
    weights = np.exp(-(nodes**2) / 2)
    return weights / weights.sum()


class Transform:
    """The identity, which the others extend. Arguments named `mean` and `variance` are μ and σ²."""

    name: str | None = None
    offset = 0.0  # what `forward` leaves out of the documented formula, to keep its digits
    linear = True  # whether the prediction of an average is the average of the kriged values

    def forward(self, values: Array) -> Array:
        """Return some values on the scale that is kriged."""
        return values

    def back(self, y: Array) -> Array:
        """Return φ(y), on the values' own scale."""
        return y

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of φ(Y)."""
        return mean, variance

    def boundary(self, threshold: float) -> float:
        """Return the y above which φ(y) exceeds a threshold."""
        return threshold

    def expectation(self, mean: Array, variance: Array) -> Array:
        """Return the mean of φ(Y) alone."""
        return self.moments(mean, variance)[0]

    def quantile(self, mean: Array, variance: Array, level: float) -> Array:
        """Return the value that φ(Y) stays below with a probability of `level`."""
        return self.back(mean + ndtri(level) * np.sqrt(variance))

    def exceedance(self, mean: Array, variance: Array, threshold: float) -> Array:
        """Return the probability that φ(Y) exceeds a threshold."""
        excess = mean - self.boundary(threshold)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(variance == 0, np.heaviside(excess, 0), ndtr(excess / np.sqrt(variance)))

    def covariance(self, mean: Array, variance: Array, covariance: Array) -> Array:
        """Return the covariance of the φ(Y_i), from that of the Y_i.

        It is Σ_k h_ik h_jk ρ_ij^k, where ρ is the correlation of the Y, and h_ik is the coefficient of the
        kth orthonormal Hermite polynomial in φ(μ_i + σ_i x).
        """
        nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
        deviation = np.sqrt(variance)
        weighted_values = self.back(mean[:, None] + deviation[:, None] * nodes) * weights / weights.sum()
        divisor = np.where(deviation > 0, deviation, np.inf)
        correlation = np.clip(covariance / divisor / divisor[:, None], -1, 1)

        total = np.zeros(covariance.shape)
        correlation_power = np.ones(covariance.shape)
        previous = np.ones(len(nodes))
        polynomial = nodes
        for k in range(1, _HERMITE_TERMS + 1):
            correlation_power *= correlation
            coefficients = weighted_values @ polynomial
            if coefficients @ coefficients > 1e-14 * total.trace():
                total += np.outer(coefficients, coefficients) * correlation_power
            following = (nodes * polynomial - k**0.5 * previous) / (k + 1) ** 0.5
            previous = polynomial
            polynomial = following
        return total


class TransformWithTable(Transform):
    """A transform that caches a large `_table` of its moments."""

    def __getstate__(self) -> dict[str, object]:
        """Return what to pickle, which leaves the table to be made again."""
        return {name: value for name, value in vars(self).items() if name != "_table"}


class Indicator(Transform):
    """y is 1 where the value exceeds a threshold, and else 0. The prediction is a probability."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self.name = f"indicator({threshold!r})"

    def forward(self, values: Array) -> Array:
        """Return 1 for the values above the threshold, and 0 for the others."""
        return np.heaviside(values - self.threshold, 0)

    def back(self, y: Array) -> Array:
        """Return y as a probability, within 0 and 1."""
        return np.clip(y, 0, 1)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the probability, and the kriging variance as it is."""
        return self.back(mean), variance


class Log(Transform):
    """y = log z, so the value is lognormal."""

    name = "log"
    linear = False

    def forward(self, values: Array) -> Array:
        """Return the natural logarithms."""
        return np.log(values)

    def back(self, y: Array) -> Array:
        """Return exp y."""
        return np.exp(y)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the lognormal distribution's mean and variance."""
        return np.exp(mean + variance / 2), np.expm1(variance) * np.exp(2 * mean + variance)

    def boundary(self, threshold: float) -> float:
        """Return the threshold's logarithm, or −∞ for one that every value exceeds."""
        return math.log(threshold) if threshold > 0 else -math.inf


class Root(Transform):
    """y = √z. A negative y is a value of zero, so zeros keep a probability of their own."""

    name = "sqrt"
    linear = False

    def forward(self, values: Array) -> Array:
        """Return the square roots."""
        return np.sqrt(values)

    def back(self, y: Array) -> Array:
        """Return y², or zero for a negative y."""
        return np.maximum(y, 0) ** 2

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of φ(Y), from the normal's second and fourth moments above zero."""
        deviation = np.sqrt(variance)
        ratio = np.clip(mean / np.maximum(deviation, _LEAST_DEVIATION), -40, 40)
        above = ndtr(ratio)
        edge = deviation * normal_density(ratio)
        square = mean * mean
        second = (square + variance) * above + mean * edge
        fourth = (square**2 + 6 * square * variance + 3 * variance**2) * above
        fourth = fourth + mean * (square + 5 * variance) * edge
        # Far above zero the difference of the moments loses its digits, and nothing is cut off.
        spread = np.where(ratio > 8, 4 * square * variance + 2 * variance**2, fourth - second**2)
        return np.maximum(second, 0), np.maximum(spread, 0)

    def boundary(self, threshold: float) -> float:
        """Return the threshold's root, or −∞ for one that every value exceeds."""
        return math.sqrt(threshold) if threshold >= 0 else -math.inf


class BoxCox(Transform):
    """y = (z^λ − 1) / λ for a `power` λ > 0. Below y = −1/λ the value is zero.

    Next to that 1, very small values would lose their digits. So what is kriged is (z^λ − g^λ) / λ, with g a
    `typical` value, and the constant between the two is the `offset`.
    """

    linear = False

    def __init__(self, power: float, typical: float) -> None:
        self.power = power
        self.typical = typical
        self.name = f"boxcox({power!r})"
        self.offset = math.expm1(power * math.log(typical)) / power
        self._unit = typical**power  # g^λ

    def forward(self, values: Array) -> Array:
        """Return (z^λ − g^λ) / λ."""
        with np.errstate(divide="ignore"):
            return self._unit * np.expm1(self.power * np.log(values / self.typical)) / self.power

    def back(self, y: Array) -> Array:
        """Return (g^λ + λy)^(1/λ), or zero where the base is negative."""
        return self.typical * np.maximum(1 + self.power * y / self._unit, 0) ** (1 / self.power)

    def boundary(self, threshold: float) -> float:
        """Return the transformed threshold, or −∞ for one that every value exceeds."""
        return float(self.forward(np.array(threshold))) if threshold >= 0 else -math.inf

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of φ(Y), by quadrature in blocks that stay in cache."""
        nodes, weights = np.polynomial.legendre.leggauss(_LEGENDRE_NODES)
        mu = mean.reshape(-1, 1)
        sigma = np.sqrt(np.broadcast_to(variance, mean.shape)).reshape(-1, 1)
        means = np.empty(mean.size)
        variances = np.empty(mean.size)
        for run in slices(mean.size, 4096):
            means[run], variances[run] = self._integrate(mu[run], sigma[run], nodes, weights)
        return np.maximum(means, 0).reshape(mean.shape), np.maximum(variances, 0).reshape(mean.shape)

    def _integrate(self, mu: Array, sigma: Array, nodes: Array, weights: Array) -> tuple[Array, Array]:
        """Return the moments of φ(μ + σx) over a standard normal x, for columns of μ and σ.

        Gauss-Legendre quadrature runs upward from the kink where φ reaches zero, or from far out in the tail.
        It sums departures from φ(μ), which keeps the digits of a small variance.
        """
        kink = -(self._unit / self.power + mu) / np.maximum(sigma, _LEAST_DEVIATION)
        low = np.clip(kink, -_TAIL, _TAIL)
        # The rise of φ² moves the integrand's peak upward, by no more than either of these.
        growth = 2 * sigma / np.maximum(self._unit + self.power * mu, 1e-9 * self._unit)
        high = _TAIL + np.minimum(growth, (2 / self.power) ** 0.5)
        x = low + (high - low) * (nodes + 1) / 2
        masses = normal_density(x) * weights * (high - low) / 2
        mass_at_zero = np.where((low > -_TAIL) & (sigma > 0), ndtr(low), 0)[:, 0]

        centre = self.back(mu)[:, 0]
        departures = self.back(mu + sigma * x) - centre[:, None]
        shift = (departures * masses).sum(axis=1) - mass_at_zero * centre
        mean_square = (departures**2 * masses).sum(axis=1) + mass_at_zero * centre**2
        return centre + shift, mean_square - shift**2


class NormalScore(TransformWithTable):
    """The samples' own distribution, mapped to a standard normal one.

    φ is piecewise linear between the samples' scores and level beyond them. Tied values, such as
    dry days, take a level stretch of φ as wide as their share, and its mean as their score.

    Attributes
    ----------
    values, counts : ndarray
        The samples' distinct values in rising order, and how often each occurs.
    """

    name = "normal_score"
    linear = False

    # The μ and σ at which the moments are tabulated.
    _MEANS = np.linspace(-9, 9, 4609)
    _MEAN_STEP = _MEANS[1] - _MEANS[0]
    _DEVIATIONS = np.concatenate([[0], np.geomspace(0.004, 20, 160)])

    def __init__(self, values: Array) -> None:
        self.values, self.counts = np.unique(values, return_counts=True)
        n = len(values)
        up_to = np.cumsum(self.counts)
        below = up_to - self.counts
        first_scores = ndtri((below + 0.5) / n)
        last_scores = ndtri((up_to - 0.5) / n)
        mean_scores = (normal_density(ndtri(below / n)) - normal_density(ndtri(up_to / n))) * n / self.counts
        self._scores = np.clip(mean_scores, first_scores, last_scores)
        # Each value has two knots, at the ends of its level stretch.
        self._knot_scores = np.column_stack([first_scores, last_scores]).ravel()
        self._knot_values = np.repeat(self.values, 2)

    def forward(self, values: Array) -> Array:
        """Return the values' normal scores."""
        return np.interp(values, self.values, self._scores)

    def back(self, y: Array) -> Array:
        """Return the values that have some normal scores."""
        return np.interp(y, self._knot_scores, self._knot_values)

    def boundary(self, threshold: float) -> float:
        """Return the highest score whose value is at most a threshold, or ±∞ beyond the samples."""
        if threshold < self.values[0]:
            return -math.inf
        if threshold >= self.values[-1]:
            return math.inf
        above = 2 * int(np.searchsorted(self.values, threshold, side="right"))
        piece = slice(above - 1, above + 1)
        return float(np.interp(threshold, self._knot_values[piece], self._knot_scores[piece]))

    @cached_property
    def _table(self) -> Array:
        """The mean and standard deviation of φ(Y), as (2, σ, μ). They come of blurring φ and φ² by each σ."""
        centre = self.back(np.zeros(1))
        curve = self.back(self._MEANS) - centre
        table = np.zeros((2, len(self._DEVIATIONS), len(self._MEANS)))
        table[0, 0] = curve
        for row, deviation in enumerate(self._DEVIATIONS[1:], 1):
            mean = self._blurred(curve, deviation)
            table[0, row] = mean
            table[1, row] = np.sqrt(np.maximum(self._blurred(curve**2, deviation) - mean**2, 0))
        table[0] += centre
        return table

    def _blurred(self, curve: Array, deviation: float) -> Array:
        """Return a curve over the tabulated μ, level beyond them, convolved with a normal density."""
        from scipy.signal import fftconvolve  # noqa: PLC0415  Slow to import.

        reach = math.ceil(_TAIL * deviation / self._MEAN_STEP)
        weights = normal_weights(np.arange(-reach, reach + 1) * self._MEAN_STEP / deviation)
        return fftconvolve(np.pad(curve, reach, "edge"), weights, "valid")

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of φ(Y), interpolated in the table."""
        mu, sigma = np.broadcast_arrays(mean, np.sqrt(variance))
        rows = np.interp(sigma, self._DEVIATIONS, np.arange(len(self._DEVIATIONS)))
        columns = (np.clip(mu, self._MEANS[0], self._MEANS[-1]) - self._MEANS[0]) / self._MEAN_STEP
        known = np.isfinite(rows + columns)
        means = np.full(mu.shape, np.nan)
        deviations = np.full(mu.shape, np.nan)
        for moment, table in zip((means, deviations), self._table):
            moment[known] = map_coordinates(table, [rows[known], columns[known]], order=1, mode="nearest")
        means = np.where(sigma == 0, self.back(mu), means.clip(self.values[0], self.values[-1]))
        return means, deviations**2
