"""What a fit's own leave-one-out errors say against its assumptions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.transforms.scales import skewness
from geokrige.inference.validation.held_out import HeldOut

_MOST_OUTLIERS = 5
_OUTLIER_OVER_RMS = 6.5  # an outlier's z-score is so many times the root mean square of the rest
_OUTLIER_OVER_NEXT = 1.7  # and so many times the largest of them
_FEWEST_TESTED = 20
_ENOUGH_TESTED = 3000
_SURROUNDING = 8  # the neighbours whose errors stand for a sample's surroundings


class Diagnosis(NamedTuple):
    """The ways in which some errors are not those of one normal field."""

    outliers: Array  # positions among the samples
    skewed: bool
    follows_level: bool  # the errors grow, or shrink, with the prediction
    follows_place: bool  # large errors lie beside large ones


def diagnose(held: HeldOut, tied: Array) -> Diagnosis:
    """Return what is amiss with some leave-one-out errors.

    Each test needs both a large effect and about four standard errors, so that normal fields pass. The `tied`
    samples, such as dry days, have small errors that would make any other look like an outlier.
    """
    outliers, scores = _find_outliers(held, tied)
    scores[tied] = held.scores[tied]
    rows = np.flatnonzero(np.isfinite(scores))
    rows = rows[:: max(len(rows) // _ENOUGH_TESTED, 1)]
    if len(rows) < _FEWEST_TESTED:
        return Diagnosis(outliers, skewed=False, follows_level=False, follows_place=False)

    sizes = np.abs(scores[rows])
    predictions = held.samples.values[rows, 0] - held.errors[rows]
    correlation_error = len(rows) ** -0.5
    skewness_error = math.sqrt(6) * correlation_error
    with_level = _rank_correlation(sizes, predictions)
    with_surroundings = _rank_correlation(sizes, _surrounding_sizes(held, rows))
    return Diagnosis(
        outliers,
        skewed=abs(skewness(scores[rows])) > max(1.0, 4.5 * skewness_error),
        follows_level=abs(with_level) > max(0.25, 4 * correlation_error),
        follows_place=with_surroundings > max(0.3, 5 * correlation_error),
    )


def _surrounding_sizes(held: HeldOut, rows: Array) -> Array:
    """Return the mean absolute z-score of each sample's nearest neighbours, had it not been taken."""
    _, scores = held.without(rows)
    sizes = np.abs(scores[:, :_SURROUNDING])
    known = np.isfinite(sizes)
    return np.where(known, sizes, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)


def _rank_correlation(a: Array, b: Array) -> float:
    """Return Spearman's correlation, or 0 if either series is constant."""
    if not np.ptp(a) or not np.ptp(b):
        return 0.0
    ranks = np.argsort(np.argsort([a, b], axis=1), axis=1)
    return float(np.asarray(np.corrcoef(ranks))[0, 1])


def _find_outliers(held: HeldOut, ignored: Array) -> tuple[Array, Array]:
    """Return the few samples whose errors stand far above all others, and the z-scores without those.

    The worst samples are taken out in turn, since one outlier may hide another. The outliers are the longest
    run of them whose least stands far above what then remains.
    """
    scores = np.where(ignored, np.nan, held.scores)
    outliers: list[int] = []
    cleaned_scores = scores.copy()
    suspects = []
    least_size = math.inf
    for _ in range(min(_MOST_OUTLIERS, int(np.isfinite(scores).sum()) // 10)):
        worst = int(np.nanargmax(np.abs(scores)))
        suspects.append(worst)
        least_size = min(least_size, abs(scores[worst]))
        (neighbors,), (neighbor_scores,) = held.without(np.array([worst]))
        scores[neighbors] += np.nan_to_num(neighbor_scores - held.scores[neighbors])
        scores[worst] = np.nan

        rms = math.sqrt(np.nanmean(scores**2))
        if least_size > max(_OUTLIER_OVER_RMS * rms, _OUTLIER_OVER_NEXT * np.nanmax(np.abs(scores))):
            outliers = suspects.copy()
            cleaned_scores = scores.copy()
    return np.array(outliers, int), cleaned_scores
