"""Zeros as censored values: all that is known of the kriged field there is that it lies below a boundary.

Expectation propagation replaces each by a pseudo-reading with an error, chosen so that its leave-one-out
distribution, cut off at the boundary, keeps its mean and variance. Kriging then goes on as ever. Dry places
thereby get a probability of their own, and do not make the field look smoother than it is.

For N(μ, σ²) cut off above at μ + bσ, and with λ = φ(b) / Φ(b), the mean is μ − λσ and the variance is
σ² (1 − λ(λ + b)).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from geokrige.aliases import Array
from geokrige.inference.validation.held_out import HeldOut

_DAMPING = 0.7  # the share of a full step that is taken, since all pseudo-readings move at once


class PseudoReadings(NamedTuple):
    """The readings that stand for the censored samples."""

    values: Array
    error_variance: Array


def first_pseudo_readings(above: Array, count: int, boundary: float) -> PseudoReadings:
    """Return a first guess for `count` censored samples.

    It takes them and the values `above` the boundary for independent draws from one normal distribution.
    """
    b = ndtri(count / (count + len(above)))
    deviation = (above.mean() - boundary) / (_inverse_mills_ratio(-b) - b)
    mean = boundary - b * deviation
    return _match_moments(np.full(count, mean), np.full(count, deviation**2), boundary)


def next_pseudo_readings(held: HeldOut, rows: Array, boundary: float) -> PseudoReadings:
    """Return the pseudo-readings in some rows after one damped step, which mixes old and new by precision.

    One that has no leave-one-out prediction stays as it is.
    """
    old = PseudoReadings(held.samples.values[rows, 0], held.samples.error_variance[rows])
    new = _match_moments(*_field_from_others(held, rows), boundary)
    known = np.isfinite(new.values)
    new_precision = np.where(known, _DAMPING / new.error_variance, 0)
    old_precision = np.where(known, 1 - _DAMPING, 1) / old.error_variance
    precision = new_precision + old_precision
    values = (new_precision * np.nan_to_num(new.values) + old_precision * old.values) / precision
    return PseudoReadings(values, 1 / precision)


def expected_scores(held: HeldOut, rows: Array, boundary: float) -> Array:
    """Return z-scores for censored samples: −√(1 − bλ), whose square is the mean over all they may have."""
    mean, variance = _field_from_others(held, rows)
    b = ((boundary - mean) / np.sqrt(variance)).clip(-30, 30)
    return -np.sqrt(1 - b * _inverse_mills_ratio(b))


def _inverse_mills_ratio(b: Array) -> Array:
    """Return λ = φ(b) / Φ(b), through logarithms since both vanish in the lower tail."""
    return np.exp(-b * b / 2 - math.log(2 * math.pi) / 2 - log_ndtr(b))


def _match_moments(mean: Array, variance: Array, boundary: float) -> PseudoReadings:
    """Return the readings that would change the mean and variance of N(μ, σ²) as the cut does."""
    b = ((boundary - mean) / np.sqrt(variance)).clip(-8, 8)
    ratio = _inverse_mills_ratio(b)
    removed = (ratio * (ratio + b)).clip(1e-3, 0.99)  # the share of the variance that the cut removes
    return PseudoReadings(mean - np.sqrt(variance) * ratio / removed, variance * (1 - removed) / removed)


def _field_from_others(held: HeldOut, rows: Array) -> tuple[Array, Array]:
    """Return μ and σ² of the field at some censored samples, without their own pseudo-readings' errors."""
    mean = held.samples.values[rows, 0] - held.errors[rows]
    variance = held.variances[rows]
    return mean, np.maximum(variance - held.samples.error_variance[rows], 1e-9 * variance)
