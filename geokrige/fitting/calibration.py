"""How often the intervals of a cross-validation held."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from geokrige.aliases import Array
from geokrige.fitting.samples import Samples
from geokrige.fitting.validation import CrossValidation
from geokrige.inference.transforms.families import Indicator

LEVELS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])


class Calibration(NamedTuple):
    by_level: Array  # the share of samples within each of LEVELS' central intervals
    by_fifth: Array  # within the 90% interval, from the lowest fifth of the predictions to the highest
    samples: int


def calibration(samples: Samples, result: CrossValidation) -> Calibration | None:
    """None for an indicator, which has no intervals, and for fewer samples than make five fifths."""
    scores, predictions = (result.points[name].to_numpy() for name in ("zscore", "prediction"))
    known = np.isfinite(scores)
    if isinstance(samples.transform, Indicator) or known.sum() < 10:
        return None
    # No interval ends below a floor, so a value on it is held however low the prediction.
    with np.errstate(all="ignore"):
        floored = (
            samples.transform.back(samples.transformed - 1e3 * np.ptp(samples.transformed)) >= samples.values
        )
    sizes = np.where(floored, np.maximum(-scores, 0), np.abs(scores))[known][
        np.argsort(predictions[known], kind="stable")
    ]
    by_fifth = [np.mean(fifth <= ndtri(0.95)) for fifth in np.array_split(sizes, 5)]
    return Calibration(
        (sizes[:, None] <= ndtri(0.5 + LEVELS / 2)).mean(axis=0), np.array(by_fifth), len(sizes)
    )
