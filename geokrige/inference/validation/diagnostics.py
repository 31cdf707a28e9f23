"""What a fit's own leave-one-out errors say against its assumptions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.transforms.scales import skewness
from geokrige.inference.validation.held_out import HeldOut

_MOST_OUTLIERS = 5


class Diagnosis(NamedTuple):
    outliers: Array  # positions among the samples
    skewed: bool
    follows_level: bool  # the errors grow, or shrink, with the prediction
    follows_place: bool


def diagnose(held: HeldOut, tied: Array) -> Diagnosis:
    """Each test needs both a large effect and about four standard errors, so that normal fields pass.

    The `tied` samples, such as dry days, have small errors that would make any other look like an outlier.
    """
    outliers, scores = _outliers(held, tied)
    scores[tied] = held.scores[tied]
    rows = np.flatnonzero(np.isfinite(scores))
    rows = rows[:: max(len(rows) // 3000, 1)]
    if len(rows) < 20:
        return Diagnosis(outliers, False, False, False)
    sizes = np.abs(scores[rows])
    error = len(rows) ** -0.5
    around = np.abs(held.without(rows)[1][:, :8])
    known = np.isfinite(around)
    around = np.where(known, around, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    level = held.samples.values[rows, 0] - held.errors[rows]
    return Diagnosis(
        outliers,
        skewed=abs(skewness(scores[rows])) > max(1.0, 4.5 * math.sqrt(6) * error),
        follows_level=abs(_rank_correlation(sizes, level)) > max(0.25, 4 * error),
        follows_place=_rank_correlation(sizes, around) > max(0.3, 5 * error),
    )


def _rank_correlation(a: Array, b: Array) -> float:
    ranks = np.argsort(np.argsort([a, b], axis=1), axis=1)
    return float(np.asarray(np.corrcoef(ranks))[0, 1]) if np.ptp(a) and np.ptp(b) else 0.0


def _outliers(held: HeldOut, ignored: Array) -> tuple[Array, Array]:
    """The few samples whose errors stand far above all others, and the z-scores with those taken out."""
    scores = np.where(ignored, np.nan, held.scores)
    taken = []
    sizes = []
    found = 0
    cleaned = scores.copy()
    for _ in range(min(_MOST_OUTLIERS, int(np.isfinite(scores).sum()) // 10)):
        worst = int(np.nanargmax(np.abs(scores)))
        taken.append(worst)
        sizes.append(abs(scores[worst]))
        (neighbors,), (without,) = held.without(np.array([worst]))
        scores[neighbors] += np.nan_to_num(without - held.scores[neighbors])
        scores[worst] = np.nan
        if min(sizes) > max(6.5 * math.sqrt(np.nanmean(scores**2)), 1.7 * np.nanmax(np.abs(scores))):
            found = len(taken)
            cleaned = scores.copy()
    return np.array(taken[:found], int), cleaned
