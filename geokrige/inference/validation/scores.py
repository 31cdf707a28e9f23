"""The scores of predictive distributions, which are normal on the transformed scale."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, ndtri

from geokrige.aliases import Array
from geokrige.inference.transforms.families import Indicator, Transform, normal_density, normal_weights

_NODES = np.linspace(-5, 5, 201)  # the quantiles that are integrated over, as standard normal values


def crps(transform: Transform, observed: Array, mean: Array, variance: Array) -> Array:
    """Return each prediction's continuous ranked probability score, or Brier's score for an indicator."""
    if isinstance(transform, Indicator):
        return (transform.back(mean) - observed) ** 2
    if transform.name is None:
        return _normal_crps(observed - mean, variance)
    return _crps_from_quantiles(transform, observed, mean, variance)


def _normal_crps(errors: Array, variance: Array) -> Array:
    """Return σ · (z · (2Φ(z) − 1) + 2φ(z) − 1 / √π), where z = error / σ."""
    deviation = np.maximum(np.sqrt(variance), 1e-150)
    z = np.clip(errors / deviation, -40, 40)
    return errors * (2 * ndtr(z) - 1) + deviation * (2 * normal_density(z) - 1 / math.sqrt(math.pi))


def _crps_from_quantiles(transform: Transform, observed: Array, mean: Array, variance: Array) -> Array:
    """Return twice the pinball loss, integrated over the levels of the quantiles."""
    total = np.zeros(len(observed))
    for level, weight in zip(ndtr(_NODES), normal_weights(_NODES)):
        excess = observed - transform.quantile(mean, variance, level)
        total += 2 * weight * excess * (level - (excess < 0))
    return total


def covered(transform: Transform, observed: Array, mean: Array, variance: Array) -> Array:
    """Return whether each observation is within its central 95% interval, but for rounding."""
    half_width = ndtri(0.975) * np.sqrt(variance) + 1e-12 * np.abs(mean)
    return (transform.back(mean - half_width) <= observed) & (observed <= transform.back(mean + half_width))
