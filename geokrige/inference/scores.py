"""Folds for cross-validation, and the scores of predictive distributions."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, ndtri

from geokrige.aliases import Array
from geokrige.checks import number, whole_number
from geokrige.errors import InputError
from geokrige.inference.transforms import Indicator, Transform

_DEFAULT_BLOCK_FOLDS = 10


def assign_folds(
    points: Array, folds: int | None, block_size: float | None, seed: int | None
) -> Array | None:
    """A fold for each sample, or None for leave-one-out."""
    if folds is None and block_size is None:
        if seed is not None:
            raise InputError(
                "seed has no effect on leave-one-out. Give folds or block_size, or leave it out."
            )
        return None
    units, kind = np.arange(len(points)), "samples"
    if block_size is not None:
        squares = np.floor((points - points.min(axis=0)) / number("block_size", block_size, above=0))
        units, kind = np.unique(squares, axis=0, return_inverse=True)[1].ravel(), "blocks"
    count = int(units.max()) + 1
    folds = max(min(count, _DEFAULT_BLOCK_FOLDS), 2) if folds is None else whole_number("folds", folds, 2)
    if folds > count:
        raise InputError(
            f"{folds} folds need at least {folds} {kind}, and there are {count}. Use fewer folds or a "
            "smaller block_size."
        )
    return (
        np.random.default_rng(0 if seed is None else whole_number("seed", seed, 0)).permutation(count) % folds
    )[units]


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
    weights, total = np.exp(-(steps**2) / 2), np.zeros(len(observed))
    for level, weight in zip(ndtr(steps), weights / weights.sum()):
        gap = observed - transform.quantile(mean, variance, level)
        total += 2 * weight * gap * (level - (gap < 0))
    return total


def covered(transform: Transform, observed: Array, mean: Array, variance: Array) -> Array:
    """Whether each observation is within its central 95% interval."""
    reach = ndtri(0.975) * np.sqrt(variance) + 1e-12 * np.abs(mean)
    return (transform.back(mean - reach) <= observed) & (observed <= transform.back(mean + reach))
