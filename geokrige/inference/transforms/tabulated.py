"""A transform of any shape, given by a table. `transform="auto"` chooses among these.

φ is linear between evenly spaced knots and goes on straight beyond them, so no tail can make a mean explode.
The mean and variance of φ(Y) are interpolated in a second table, over all μ and σ.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined
from geokrige.inference.transforms.families import Transform

_MEANS = 769
_DEVIATIONS = 129  # the size of the table of moments
_NODES = np.linspace(-6.5, 6.5, 81)


@inlined
def _phi(knots: Array, start: float, step: float, floor: float, y: float) -> float:
    t = (y - start) / step
    i = int(min(t, len(knots) - 2.0)) if t > 0 else 0
    value = knots[i] + (t - i) * (knots[i + 1] - knots[i])
    return floor if value < floor else value


@compiled
def _back(knots: Array, start: float, step: float, floor: float, y: Array) -> Array:
    out = np.empty(len(y))
    for k in range(len(y)):
        out[k] = _phi(knots, start, step, floor, y[k])
    return out


@compiled
def _integrate(
    knots: Array,
    start: float,
    step: float,
    floor: float,
    means: Array,
    deviations: Array,
    nodes: Array,
    weights: Array,
) -> Array:
    """(E φ(Y) − φ(μ)) / σ and the standard deviation of φ(Y) over σ, which both vary slowly."""
    table = np.empty((len(deviations), len(means), 2))
    for i, sigma in enumerate(deviations):
        for j, mu in enumerate(means):
            centre = _phi(knots, start, step, floor, mu)
            first = 0.0
            second = 0.0
            for k in range(len(nodes)):
                gap = (_phi(knots, start, step, floor, mu + sigma * nodes[k]) - centre) / sigma
                first = first + weights[k] * gap
                second = second + weights[k] * gap * gap
            table[i, j, 0] = first
            table[i, j, 1] = math.sqrt(max(second - first * first, 0.0))
    return table


@compiled
def _moments(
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
    out = np.empty((2, len(mean)))
    rows = len(table) - 1
    columns = table.shape[1] - 1
    for k in range(len(mean)):
        sigma = math.sqrt(variance[k])
        offset = mean[k] - centre
        u = rows * sigma / (sigma + 0.5 * spread)
        v = 0.5 * columns * (1 + offset / (2 * spread + abs(offset)))
        i = min(int(u), rows - 1) if u > 0 else 0
        j = min(int(v), columns - 1) if v > 0 else 0
        a = u - i
        b = v - j
        shift = (1 - a) * ((1 - b) * table[i, j, 0] + b * table[i, j + 1, 0])
        shift += a * ((1 - b) * table[i + 1, j, 0] + b * table[i + 1, j + 1, 0])
        width = (1 - a) * ((1 - b) * table[i, j, 1] + b * table[i, j + 1, 1])
        width += a * ((1 - b) * table[i + 1, j, 1] + b * table[i + 1, j + 1, 1])
        first = _phi(knots, start, step, floor, mean[k]) + sigma * shift
        out[0, k] = floor if first < floor else first
        out[1, k] = (sigma * width) ** 2
    return out


class Tabulated(Transform):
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

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    def floored(self, floor: float = 0.0) -> Tabulated:
        if floor == self.floor:
            return self
        return Tabulated(str(self.name), self.knots, self.start, self.step, floor, self.centre, self.spread)

    @property
    def _curve(self) -> tuple[Array, float, float, float]:
        return self.knots, self.start, self.step, self.floor

    def forward(self, values: Array) -> Array:
        knots = self.knots
        index = (np.searchsorted(knots, values, "right") - 1).clip(0, len(knots) - 2)
        return self.start + self.step * (index + (values - knots[index]) / (knots[index + 1] - knots[index]))

    def back(self, y: Array) -> Array:
        return _back(*self._curve, _flat(y)).reshape(np.shape(y))

    def boundary(self, threshold: float) -> float:
        return float(self.forward(np.array(threshold))) if threshold >= self.floor else -math.inf

    @cached_property
    def _table(self) -> Array:
        across = np.linspace(-1, 1, _MEANS).clip(-0.9999, 0.9999)
        down = np.linspace(0, 1, _DEVIATIONS).clip(1e-3, 0.9999)
        means = self.centre + 2 * self.spread * across / (1 - np.abs(across))
        weights = np.exp(-(_NODES**2) / 2)
        return _integrate(
            *self._curve, means, 0.5 * self.spread * down / (1 - down), _NODES, weights / weights.sum()
        )

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        mean, variance = np.broadcast_arrays(mean, variance)
        first, second = _moments(
            *self._curve, self._table, self.centre, self.spread, _flat(mean), _flat(variance)
        )
        return first.reshape(mean.shape), second.reshape(mean.shape)


def _flat(values: Array) -> Array:
    """In the one layout that the loops are compiled for."""
    return np.require(np.ravel(values), float, ["C", "W"])
