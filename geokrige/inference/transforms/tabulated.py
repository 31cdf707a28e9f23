"""A transform of any shape, given by a table. `transform="auto"` chooses among these.

φ is linear between evenly spaced knots and goes on straight beyond them, so no tail can make a mean explode.
The mean and variance of φ(Y) are interpolated in a second table, over all μ and σ. With c and s the centre
and spread of the transformed samples, its rows are evenly spaced in σ / (σ + s / 2), from 0 to 1, and its
columns in (μ − c) / (2s + |μ − c|), from −1 to 1.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined
from geokrige.inference.transforms.families import TransformWithTable, normal_weights

# The size of the table of moments.
_ROWS = 129
_COLUMNS = 769

_NODES = np.linspace(-6.5, 6.5, 81)  # in standard deviations


@inlined
def _phi(knots: Array, start: float, step: float, floor: float, y: float) -> float:
    """Return φ at one y. A NaN stays NaN."""
    position = (y - start) / step
    piece = int(min(position, len(knots) - 2.0)) if position > 0 else 0
    value = knots[piece] + (position - piece) * (knots[piece + 1] - knots[piece])
    return floor if value < floor else value


@compiled
def _back(knots: Array, start: float, step: float, floor: float, y: Array) -> Array:
    """Return φ at each y."""
    values = np.empty(len(y))
    for k in range(len(y)):
        values[k] = _phi(knots, start, step, floor, y[k])
    return values


@compiled
def _tabulate_moments(
    knots: Array,
    start: float,
    step: float,
    floor: float,
    means: Array,
    deviations: Array,
    nodes: Array,
    weights: Array,
) -> Array:
    """Return (E φ(Y) − φ(μ)) / σ and the standard deviation of φ(Y) over σ, as (σ, μ, 2).

    Both vary slowly, so they interpolate well.
    """
    table = np.empty((len(deviations), len(means), 2))
    for i, sigma in enumerate(deviations):
        for j, mu in enumerate(means):
            centre = _phi(knots, start, step, floor, mu)
            shift = 0.0
            mean_square = 0.0
            for k in range(len(nodes)):
                departure = (_phi(knots, start, step, floor, mu + sigma * nodes[k]) - centre) / sigma
                shift += weights[k] * departure
                mean_square += weights[k] * departure * departure
            table[i, j, 0] = shift
            table[i, j, 1] = math.sqrt(max(mean_square - shift * shift, 0.0))
    return table


@compiled
def _look_up_moments(
    knots: Array,
    start: float,
    step: float,
    floor: float,
    table: Array,
    centre: float,
    spread: float,
    mean: Array,
    variance: Array,
) -> Array:
    """Return the mean and variance of each φ(Y) as two rows, by bilinear interpolation in the table."""
    moments = np.empty((2, len(mean)))
    last_row = len(table) - 1
    last_column = table.shape[1] - 1
    for k in range(len(mean)):
        sigma = math.sqrt(variance[k])
        offset = mean[k] - centre
        row = last_row * sigma / (sigma + 0.5 * spread)
        column = 0.5 * last_column * (1 + offset / (2 * spread + abs(offset)))
        i = min(int(row), last_row - 1) if row > 0 else 0
        j = min(int(column), last_column - 1) if column > 0 else 0
        down = row - i
        across = column - j
        shift = (1 - down) * ((1 - across) * table[i, j, 0] + across * table[i, j + 1, 0])
        shift += down * ((1 - across) * table[i + 1, j, 0] + across * table[i + 1, j + 1, 0])
        width = (1 - down) * ((1 - across) * table[i, j, 1] + across * table[i, j + 1, 1])
        width += down * ((1 - across) * table[i + 1, j, 1] + across * table[i + 1, j + 1, 1])
        expected = _phi(knots, start, step, floor, mean[k]) + sigma * shift
        moments[0, k] = floor if expected < floor else expected
        moments[1, k] = (sigma * width) ** 2
    return moments


class Tabulated(TransformWithTable):
    """φ(start + k · step) = knots[k], which rise, but φ is never below `floor`.

    `centre` and `spread` are those of the transformed samples, and say where the moments must be finest.
    """

    linear = False

    def __init__(
        self, name: str, knots: Array, start: float, step: float, floor: float, centre: float, spread: float
    ) -> None:
        self.name = name
        self.knots = knots
        self.start = start
        self.step = step
        self.floor = floor
        self.centre = centre
        self.spread = spread

    def floored(self, floor: float = 0.0) -> Tabulated:
        """Return the same transform with another floor."""
        if floor == self.floor:
            return self
        return Tabulated(str(self.name), self.knots, self.start, self.step, floor, self.centre, self.spread)

    @property
    def _curve(self) -> tuple[Array, float, float, float]:
        """The first four arguments of the compiled loops, which define φ."""
        return self.knots, self.start, self.step, self.floor

    def forward(self, values: Array) -> Array:
        """Return the y at which φ, without its floor, has some values."""
        knots = self.knots
        pieces = (np.searchsorted(knots, values, "right") - 1).clip(0, len(knots) - 2)
        shares = (values - knots[pieces]) / (knots[pieces + 1] - knots[pieces])
        return self.start + self.step * (pieces + shares)

    def back(self, y: Array) -> Array:
        """Return φ(y), interpolated between the knots."""
        return _back(*self._curve, _as_vector(y)).reshape(np.shape(y))

    def boundary(self, threshold: float) -> float:
        """Return the transformed threshold, or −∞ for one below the floor."""
        return float(self.forward(np.array(threshold))) if threshold >= self.floor else -math.inf

    @cached_property
    def _table(self) -> Array:
        """The table of moments. Its edges stop just short of a σ of zero, and of an infinite σ or μ."""
        across = np.linspace(-1, 1, _COLUMNS).clip(-0.9999, 0.9999)
        down = np.linspace(0, 1, _ROWS).clip(1e-3, 0.9999)
        means = self.centre + 2 * self.spread * across / (1 - np.abs(across))
        deviations = 0.5 * self.spread * down / (1 - down)
        return _tabulate_moments(*self._curve, means, deviations, _NODES, normal_weights(_NODES))

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of φ(Y), interpolated in the table."""
        mean, variance = np.broadcast_arrays(mean, variance)
        means, variances = _look_up_moments(
            *self._curve, self._table, self.centre, self.spread, _as_vector(mean), _as_vector(variance)
        )
        return means.reshape(mean.shape), variances.reshape(mean.shape)


def _as_vector(values: Array) -> Array:
    """Return some numbers in the one layout that the loops are compiled for."""
    return np.require(np.ravel(values), float, ["C", "W"])
