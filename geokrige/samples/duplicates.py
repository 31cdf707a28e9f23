"""Samples that share a place."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.columns import fold
from geokrige.gis.dates import looks_like_dates
from geokrige.gis.points.features import Features
from geokrige.notices import notice
from geokrige.samples.samples import Samples
from geokrige.solvers.sites import distinct_places

_MOST_COMPARED = 2000  # pairs of rows, in looking for the column that tells them apart
_KIND_OF_READING = re.compile("depth|horizon|tiefe|prof|level|layer|analyte|param")


def merge_duplicates(samples: Samples, allowed: bool, features: Features, is_secondary: bool) -> Samples:
    """Average the samples at each place, or refuse them if that is not `allowed`."""
    first, place = distinct_places(np.rint((samples.points - samples.points[0]) / samples.tolerance))
    if len(first) == len(samples):
        return samples
    repeated = np.sort(samples.named_rows[np.bincount(place)[place] > 1])
    advice = _advice(features, samples, place, is_secondary)
    if not allowed:
        raise InputError(
            f"{len(repeated):,} samples are duplicates, sharing a place with another: rows "
            f"{listing(repeated + 1, 8)}, counting from 1. Remove them, or pass duplicates='mean'.{advice}"
        )
    subject = f"samples of the secondary {samples.name!r}" if is_secondary else "samples"
    notice(
        f"{len(repeated):,} {subject} share a place with another; these duplicates were averaged, leaving "
        f"{len(first):,} samples.{advice}"
    )
    return _averaged(samples, first, place)


def _averaged(samples: Samples, first: Array, place: Array) -> Samples:
    """Average on the transformed scale, by precision where there are errors. An exact sample prevails."""
    errors = samples.error_variance
    least = np.full(len(first), np.inf)
    np.minimum.at(least, place, errors)
    weights = np.divide(least[place], errors, out=np.ones(len(errors)), where=errors > 0)
    totals = np.bincount(place, weights)

    def average(column: Array) -> Array:
        return np.bincount(place, weights * column) / totals

    merged = samples.take(first)
    covariates = merged.covariates
    for index, covariate in enumerate(samples.regressors.sampled):
        if not covariate.categorical:
            covariates[:, index] = average(samples.covariates[:, index])
    transformed = average(samples.transformed)
    if samples.transform.linear:
        values = average(samples.values)
    else:
        differ = np.bincount(place, samples.values != merged.values[place]) > 0
        values = np.where(differ, samples.transform.back(transformed), merged.values)
    return replace(
        merged,
        values=values,
        transformed=transformed,
        error_variance=least / totals,
        covariates=covariates,
        counts=samples.counts._replace(merged=len(samples) - len(first)),
    )


def differing_columns(features: Features, rows: Array, place: Array) -> tuple[list[str], Array]:
    """Return the columns in which rows at one place mostly differ, and some of those rows."""
    order = np.argsort(place, kind="stable")
    later = np.flatnonzero(np.diff(place[order]) == 0)[:_MOST_COMPARED] + 1
    before = rows[order[later - 1]]
    after = rows[order[later]]
    names = []
    for name, column in features.table.items():
        if column.dtype.name == "geometry" or not len(later):
            continue
        differ = column.iloc[before].astype(str).to_numpy() != column.iloc[after].astype(str).to_numpy()
        if differ.mean() > 0.5:
            names.append(name)
    return names, after


def _advice(features: Features, samples: Samples, place: Array, is_secondary: bool) -> str:
    """Return a sentence or two on what tells the duplicates apart, with a space before it, or nothing."""
    names, rows = differing_columns(features, samples.rows, place)
    remedy = "keep one date with where (--where)"
    if is_secondary:
        remedy = "pass a Secondary of one date; --where does not reach a secondary's own file"
    for name in names:
        if samples.times is None and looks_like_dates(features.table[name].iloc[rows], name):
            return (
                f" They differ in {name!r}. For a layer for each date pass time={name!r} (--time), or "
                f"{remedy}."
            )
    for name in names:
        if _KIND_OF_READING.search(fold(name)):
            return (
                f" They differ in {name!r}. Keep one kind with "
                f"read_points(where={{{name!r}: ...}}) (--where)."
            )
    return ""
