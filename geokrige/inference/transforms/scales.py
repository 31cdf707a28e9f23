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
_SMOOTHING = 0.35  # the width of the kernel that smooths the values' distribution, in standard deviations


def own_scale(values: Array) -> Transform:
    """No transform, but for a floor at zero if no value is below it."""
    if values.min() < 0 or not np.ptp(values):
        return Transform()
    spread = float(values.std())
    return Tabulated(
        "none, with a floor at zero", np.array([0, spread]), 0.0, spread, 0.0, float(values.mean()), spread
    )


def candidate_scales(values: Array, censored: bool = False) -> list[Transform]:
    """The values' own scale, then roots and the log, then the smoothed normal score.

    Where zeros are `censored`, the scales that would set them far apart from all else are left out.
    """
    own = own_scale(values)
    values = (
        np.concatenate([np.sort(values)[:: -(-len(values) // 5000)], values.max(keepdims=True)])
        if len(values) > 5000
        else values
    )
    if len(np.unique(values)) < 3:
        return [own]
    if censored:
        return [own, _power_scale(values, 0.5), _power_scale(values, 0.0)]
    powers = [_power_scale(values, power) for power in _POWERS]
    base = min([own, *powers], key=lambda scale: abs(skewness(scale.forward(values))))
    return [own, *powers, _smoothed_normal_score(values, base)]


def skewness(values: Array) -> float:
    centred = values - values.mean()
    return float(np.mean((centred / (centred.std() or 1)) ** 3))


def _power_scale(values: Array, power: float) -> Tabulated:
    """(z + shift)^power, or the log. The shift is what negative values need, and what zeros do for the
    log."""
    least = values.min()
    if least < 0:
        shift = 0.1 * values.std() - least
    else:
        shift = 0.25 * np.median(values[values > 0]) if least == 0 and not power else 0.0
    y = (values + shift) ** power if power else np.log(values + shift)
    low = y.min() if least < 0 else 0.0 if power else y.min() - 3 * y.std() * (least > 0)
    places = np.linspace(low, y.max() + 0.5 * y.std(), _KNOTS)
    name = _POWERS[power] + f" of (value + {shift:.4g})" * bool(shift)
    knots = (places ** (1 / power) if power else np.exp(places)) - shift
    return _tabulated(name, values, y, places, knots)


def _smoothed_normal_score(values: Array, base: Transform) -> Tabulated:
    """The normal scores of a kernel estimate of the distribution, made on the most symmetric `base` scale."""
    x = base.forward(values)
    width = _SMOOTHING * x.std()
    mesh = np.linspace(x.min() - 3 * width, x.max() + 3 * width, _KNOTS)
    subset = np.quantile(x, (np.arange(500) + 0.5) / 500) if len(x) > 500 else x
    scores = ndtri(ndtr((mesh[:, None] - subset) / width).mean(axis=1).clip(1e-9, 1 - 1e-9))
    # A little of the base scale keeps the scores rising across a gap in the values.
    scores = 0.97 * scores + 0.03 * (mesh - x.mean()) / x.std()
    places = np.linspace(scores[0], scores[-1], _KNOTS)
    unfloored = base.floored(-math.inf) if isinstance(base, Tabulated) else base
    knots = unfloored.back(np.interp(places, scores, mesh))
    return _tabulated("smoothed normal score", values, np.interp(x, mesh, scores), places, knots)


def _tabulated(name: str, values: Array, y: Array, places: Array, knots: Array) -> Tabulated:
    floor = 0.0 if values.min() >= 0 else -math.inf
    step = (places[-1] - places[0]) / (len(places) - 1)
    return Tabulated(name, knots, float(places[0]), float(step), floor, float(y.mean()), float(y.std()))


def balanced_scale(values: Array) -> Transform:
    """The power scale on which the bulk of the values is most symmetric, whatever the extremes do."""
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])

    def lopsidedness(scale: Transform) -> float:
        below, above = np.diff(scale.forward(np.array([low, middle, high])))
        return abs(above - below) / (above + below) if high > low else 0.0

    # Negative values get a shift by their whole spread, which an extreme would set.
    return min(candidate_scales(values)[:4], key=lopsidedness) if values.min() >= 0 else Transform()
