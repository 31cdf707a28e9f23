"""How often the intervals of a cross-validation held."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from geokrige.aliases import Array
from geokrige.inference.transforms.families import Indicator
from geokrige.model.validation.cross_validation import CrossValidation
from geokrige.samples.samples import Samples

LEVELS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])


class Calibration(NamedTuple):
    """The shares of the samples that lie within their intervals."""

    by_level: Array  # within each of LEVELS' central intervals
    by_fifth: Array  # within the 90% interval, from the lowest fifth of the predictions to the highest
    samples: int


def calibration(layers: Sequence[tuple[Samples, CrossValidation]]) -> Calibration | None:
    """Return the coverage over some layers, each of which comes with its own cross-validation.

    There is none for an indicator, which has no intervals, nor for fewer samples than make five fifths.
    """
    if any(isinstance(samples.transform, Indicator) for samples, _ in layers):
        return None
    misses = np.concatenate([_misses(samples, result) for samples, result in layers])
    predictions = np.concatenate([result.points["prediction"].to_numpy() for _, result in layers])
    known = np.isfinite(misses)
    if known.sum() < 10:
        return None
    misses = misses[known][np.argsort(predictions[known], kind="stable")]
    by_level = (misses[:, None] <= ndtri(0.5 + LEVELS / 2)).mean(axis=0)
    by_fifth = [np.mean(fifth <= ndtri(0.95)) for fifth in np.array_split(misses, 5)]
    return Calibration(by_level, np.array(by_fifth), len(misses))


def _misses(samples: Samples, result: CrossValidation) -> Array:
    """Return the half-width, in standard deviations, of the narrowest interval that holds each sample."""
    scores = result.points["zscore"].to_numpy()
    # No interval ends below a floor, so a value on it is held however low the prediction.
    with np.errstate(all="ignore"):
        floor = samples.transform.back(samples.transformed - 1e3 * np.ptp(samples.transformed))
    return np.where(floor >= samples.values, np.maximum(-scores, 0), np.abs(scores))
