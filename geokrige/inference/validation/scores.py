"""The scores of predictive distributions."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, ndtri

from geokrige.aliases import Array
from geokrige.inference.transforms.families import Indicator, Transform


def crps(transform: Transform, observed: Array, mean: Array, variance: Array) -> Array:
    """The continuous ranked probability score of each prediction. For an indicator it is Brier's score."""
    if isinstance(transform, Indicator):
        return (transform.back(mean) - observed) ** 2
    if transform.name is None:
        deviation = np.maximum(np.sqrt(variance), 1e-150)
        z = np.clip((observed - mean) / deviation, -40, 40)
        bell = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return (observed - mean) * (2 * ndtr(z) - 1) + deviation * (2 * bell - 1 / math.sqrt(math.pi))
    # Twice the pinball loss, integrated over the quantiles.
    steps = np.linspace(-5, 5, 201)
    weights = np.exp(-(steps**2) / 2)
    total = np.zeros(len(observed))
    for level, weight in zip(ndtr(steps), weights / weights.sum()):
        gap = observed - transform.quantile(mean, variance, level)
        total += 2 * weight * gap * (level - (gap < 0))
    return total


def covered(transform: Transform, observed: Array, mean: Array, variance: Array) -> Array:
    """Whether each observation is within its central 95% interval."""
    reach = ndtri(0.975) * np.sqrt(variance) + 1e-12 * np.abs(mean)
    return (transform.back(mean - reach) <= observed) & (observed <= transform.back(mean + reach))
