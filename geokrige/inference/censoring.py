"""Zeros as censored values: all that is known of the kriged field there is that it lies below a boundary.

Expectation propagation replaces each by a reading with an error, chosen so that its leave-one-out
distribution, cut off at the boundary, keeps its mean and variance. Kriging then goes on as ever. Dry places
thereby get a probability of their own, and do not make the field look smoother than it is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from geokrige.aliases import Array
from geokrige.inference.validation.held_out import HeldOut

_DAMPING = 0.7


class Sites(NamedTuple):
    """The readings that stand for the censored samples."""

    values: Array
    error_variance: Array


def _hazard(b: Array) -> Array:
    """φ(b) / Φ(b)."""
    return np.exp(-b * b / 2 - math.log(2 * math.pi) / 2 - log_ndtr(b))


def _matching(mean: Array, variance: Array, boundary: float) -> Sites:
    b = ((boundary - mean) / np.sqrt(variance)).clip(-8, 8)
    hazard = _hazard(b)
    lost = (hazard * (hazard + b)).clip(1e-3, 0.99)  # the share of the variance that the cut removes
    return Sites(mean - np.sqrt(variance) * hazard / lost, variance * (1 - lost) / lost)


def first_sites(above: Array, count: int, boundary: float) -> Sites:
    """For `count` censored samples, as if they and those `above` the boundary were independent and normal."""
    b = ndtri(count / (count + len(above)))
    deviation = (above.mean() - boundary) / (_hazard(-b) - b)
    return _matching(np.full(count, boundary - b * deviation), np.full(count, deviation**2), boundary)


def _cavities(held: HeldOut, rows: Array) -> tuple[Array, Array]:
    """The field's mean and variance at censored samples, from the others."""
    variance = held.variances[rows]
    return held.samples.values[rows, 0] - held.errors[rows], np.maximum(
        variance - held.samples.error_variance[rows], 1e-9 * variance
    )


def next_sites(held: HeldOut, rows: Array, boundary: float) -> Sites:
    """One damped step for all of them at once."""
    old = Sites(held.samples.values[rows, 0], held.samples.error_variance[rows])
    new = _matching(*_cavities(held, rows), boundary)
    known = np.isfinite(new.values)
    fresh = np.where(known, _DAMPING / new.error_variance, 0)
    stale = (1 - _DAMPING * known) / old.error_variance
    return Sites(
        (fresh * np.nan_to_num(new.values) + stale * old.values) / (fresh + stale), 1 / (fresh + stale)
    )


def expected_scores(held: HeldOut, rows: Array, boundary: float) -> Array:
    """The root mean square of the z-scores that censored samples may have."""
    mean, variance = _cavities(held, rows)
    b = ((boundary - mean) / np.sqrt(variance)).clip(-30, 30)
    return -np.sqrt(1 - b * _hazard(b))
