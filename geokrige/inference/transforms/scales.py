"""The scales that `transform="auto"` tries. Each follows a change of the values' unit."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, ndtri

from geokrige.aliases import Array
from geokrige.inference.transforms.families import Transform
from geokrige.inference.transforms.tabulated import Tabulated

_KNOTS = 2049
_POWERS = {0.5: "square root", 0.25: "fourth root", 0.0: "log"}
_MOST_VALUES = 5000  # that a scale is laid out by
_MOST_SMOOTHED = 500  # values in the estimate of their distribution
_SMOOTHING = 0.35  # the width of the kernel that smooths the values' distribution, in standard deviations
_LEAST_SHARE_OF_ZEROS = 0.05
_FEWEST_ZEROS = 3


def has_many_zeros(values: Array) -> bool:
    """Return whether zero is the lowest value, and is common enough to have a probability of its own."""
    zeros = np.count_nonzero(values == 0)
    many = zeros >= max(_LEAST_SHARE_OF_ZEROS * len(values), _FEWEST_ZEROS)
    return bool(values.min() == 0 and many and len(values) - zeros >= 2)


def own_scale(values: Array) -> Transform:
    """Return the identity, with a floor at zero if no value is below that."""
    if values.min() < 0 or not np.ptp(values):
        return Transform()
    spread = float(values.std())
    return Tabulated(
        "none, with a floor at zero",
        knots=np.array([0, spread]),
        start=0.0,
        step=spread,
        floor=0.0,
        centre=float(values.mean()),
        spread=spread,
    )


def candidate_scales(values: Array, censored: bool = False) -> list[Transform]:
    """Return the values' own scale, then roots and the log, then the smoothed normal score.

    Where zeros are `censored`, the scales that would set them far apart from all else are left out.
    """
    identity = own_scale(values)
    values = _thinned(values)
    if len(np.unique(values)) < 3:
        return [identity]
    if censored:
        return [identity, _power_scale(values, 0.5), _power_scale(values, 0.0)]
    scales = [identity, *(_power_scale(values, power) for power in _POWERS)]
    most_symmetric = min(scales, key=lambda scale: abs(skewness(scale.forward(values))))
    return [*scales, _smoothed_normal_score(values, most_symmetric)]


def balanced_scale(values: Array) -> Transform:
    """Return the power scale on which the bulk of the values is most symmetric, whatever the extremes do."""
    if values.min() < 0:  # they would get a shift by their whole spread, which an extreme would set
        return Transform()
    deciles = np.quantile(values, [0.1, 0.5, 0.9])

    def quantile_skewness(scale: Transform) -> float:
        below, above = np.diff(scale.forward(deciles))
        return abs(above - below) / (above + below) if np.ptp(deciles) else 0.0

    return min(candidate_scales(values)[: 1 + len(_POWERS)], key=quantile_skewness)


def skewness(values: Array) -> float:
    """Return the third standardised moment, which is 0 for equal values."""
    centred = values - values.mean()
    return float(np.mean((centred / (centred.std() or 1)) ** 3))


def _thinned(values: Array) -> Array:
    """Return the values, or of very many only some evenly spaced in rank, with the least and the greatest."""
    if len(values) <= _MOST_VALUES:
        return values
    stride = math.ceil(len(values) / _MOST_VALUES)
    return np.append(np.sort(values)[::stride], values.max())


def _power_scale(values: Array, power: float) -> Tabulated:
    """Return y = (z + shift)^power, or log(z + shift) for a power of 0."""
    least = values.min()
    shift = _shift(values, power)
    y = (values + shift) ** power if power else np.log(values + shift)

    # The knots reach down to a value of zero where they can, and a log's far toward it.
    if power and least >= 0:
        lowest = 0.0
    elif least > 0:
        lowest = y.min() - 3 * y.std()
    else:
        lowest = y.min()
    knot_y = np.linspace(lowest, y.max() + 0.5 * y.std(), _KNOTS)
    knots = (knot_y ** (1 / power) if power else np.exp(knot_y)) - shift

    name = _POWERS[power]
    if shift:
        name += f" of (value + {shift:.4g})"
    return _tabulated(name, values, y, knot_y, knots)


def _shift(values: Array, power: float) -> float:
    """Return what to add to the values before a power: negative ones need it, and zeros do for the log."""
    least = values.min()
    if least < 0:
        return float(0.1 * values.std() - least)
    if least == 0 and not power:
        return float(0.25 * np.median(values[values > 0]))
    return 0.0


def _smoothed_normal_score(values: Array, base: Transform) -> Tabulated:
    """Return the normal scores under a kernel estimate of the distribution, made on a `base` scale."""
    x = base.forward(values)
    width = _SMOOTHING * x.std()
    centres = x
    if len(x) > _MOST_SMOOTHED:
        centres = np.quantile(x, (np.arange(_MOST_SMOOTHED) + 0.5) / _MOST_SMOOTHED)
    mesh = np.linspace(x.min() - 3 * width, x.max() + 3 * width, _KNOTS)
    probabilities = ndtr((mesh[:, None] - centres) / width).mean(axis=1)
    scores = ndtri(probabilities.clip(1e-9, 1 - 1e-9))
    # A little of the base scale keeps the scores rising across a gap in the values.
    scores = 0.97 * scores + 0.03 * (mesh - x.mean()) / x.std()

    knot_y = np.linspace(scores[0], scores[-1], _KNOTS)
    unfloored = base.floored(-math.inf) if isinstance(base, Tabulated) else base
    knots = unfloored.back(np.interp(knot_y, scores, mesh))
    return _tabulated("smoothed normal score", values, np.interp(x, mesh, scores), knot_y, knots)


def _tabulated(name: str, values: Array, y: Array, knot_y: Array, knots: Array) -> Tabulated:
    """Return the transform with φ(knot_y) = knots, for some values and their transforms y."""
    floor = 0.0 if values.min() >= 0 else -math.inf
    step = (knot_y[-1] - knot_y[0]) / (len(knot_y) - 1)
    return Tabulated(name, knots, float(knot_y[0]), float(step), floor, float(y.mean()), float(y.std()))
