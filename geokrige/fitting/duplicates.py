"""Samples that share a place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.fitting.samples import Samples
from geokrige.notices import notice


def merge_duplicates(samples: Samples, allowed: bool, hint: Callable[[Array, Array], str]) -> Samples:
    """Average them on the transformed scale, by their precision where they have errors.

    `hint` says what tells apart pairs of the input's rows.
    """
    points = samples.points
    rows = samples.rows
    error_variance = samples.error_variance
    keys = np.rint((points - points[0]) / samples.tolerance)
    order = np.lexsort(keys.T)
    starts = np.concatenate([[True], np.diff(keys[order], axis=0).any(axis=1)])
    if starts.all():
        return samples
    repeated = np.sort(samples.named_rows[order[~starts | ~np.append(starts[1:], True)]])
    later = np.flatnonzero(~starts)
    advice = hint(rows[order[later - 1]], rows[order[later]])
    if not allowed:
        raise InputError(
            f"{len(repeated):,} samples are duplicates, sharing a place with another: rows "
            f"{listing(repeated + 1, 8)}, counting from 1. Remove them, or pass duplicates='mean'.{advice}"
        )
    first = order[starts]
    place = np.empty(len(order), int)
    place[order] = np.searchsorted(np.sort(first), first)[np.cumsum(starts) - 1]
    first = np.sort(first)
    notice(
        f"{len(repeated):,} samples share a place with another; these duplicates were averaged, leaving "
        f"{len(first):,} samples.{advice}"
    )
    least = np.full(len(first), np.inf)
    np.minimum.at(least, place, error_variance)
    weights = np.divide(
        least[place], error_variance, out=np.ones(len(error_variance)), where=error_variance > 0
    )
    total = np.bincount(place, weights)
    covariates = samples.covariates[first]
    for index, covariate in enumerate(samples.trend_options.sampled):
        if not covariate.categorical:
            covariates[:, index] = np.bincount(place, weights * samples.covariates[:, index]) / total
    values, transformed = (
        np.bincount(place, weights * a) / total for a in (samples.values, samples.transformed)
    )
    if not samples.transform.linear:
        differ = np.bincount(place, samples.values != samples.values[first][place]) > 0
        values = np.where(differ, samples.transform.back(transformed), samples.values[first])
    return replace(
        samples,
        xyz=samples.xyz[first],
        values=values,
        transformed=transformed,
        error_variance=least / total,
        covariates=covariates,
        rows=rows[first],
        file_rows=samples.named_rows[first],
        counts=samples.counts | {"merged": len(samples) - len(first)},
    )
