"""The fitted trend: its coefficients, and each covariate's effect on the transformed scale."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.model.fitted import FittedModel
from geokrige.threads import serial_blas

_MOST_EFFECTS = 12


class Coefficient(NamedTuple):
    """One term of the trend, in its own units."""

    term: str
    estimate: float
    std_error: float


class Effect(NamedTuple):
    """What one covariate adds to the trend, against its average over the samples."""

    name: str
    values: Array  # of the covariate: rising, or its classes
    labels: list[str] | None  # of its classes
    effect: Array
    error: Array
    sampled: Array  # the covariate at some of the samples


def coefficients(model: FittedModel) -> list[Coefficient]:
    """Return the trend's terms for a model of one layer. A known mean has none."""
    group = model.groups[0]
    samples = group.samples
    if samples.trend_options.mean is not None:
        return []
    mean, root = _posterior(model)
    natural = samples.trend.to_natural()
    estimates = natural @ mean
    errors = np.linalg.norm(natural @ root, axis=1)
    if samples.trend_options.prior is None:
        estimates[0] += samples.transform.offset
    if not group.variogram.bounded:  # without a sill, the data say nothing of the overall level
        errors[0] = np.nan
    return list(map(Coefficient, samples.trend.names, estimates.tolist(), errors.tolist()))


def _posterior(model: FittedModel) -> tuple[Array, Array]:
    """Return β on the trend's scaled terms, and the root of its covariance."""
    group = model.groups[0]
    with serial_blas():
        mean, root = group.solver.coefficients()
    return mean[:, 0] + group.samples.prior.mean, np.zeros_like(root) if group.certain else root


def covariate_effects(model: FittedModel) -> list[Effect]:
    """Return the largest effects for a model of one layer, the largest first."""
    samples = model.first.samples
    regressors = samples.regressors
    if not regressors.covariates:
        return []
    mean, root = _posterior(model)
    subset = samples.covariates[:: math.ceil(len(samples) / 1000)]
    sized = []
    for index, (covariate, classes) in enumerate(zip(regressors.covariates, samples.trend.classes)):
        if covariate.name in regressors.flat:
            continue
        column = samples.covariates[:, index]
        values = np.linspace(column.min(), column.max(), 200) if classes is None else classes
        # Only this covariate changes: over the values to draw, and then as it does over the samples.
        table = np.tile(subset[0], (len(values) + len(subset), 1))
        table[:, index] = np.concatenate([values, subset[:, index]])
        design = samples.design(np.tile(samples.points[0], (len(table), 1)), table)[0]
        drawn, sampled = np.split(design - design[len(values) :].mean(axis=0), [len(values)])
        labels = None if classes is None else regressors.class_names(covariate, classes)
        error = np.linalg.norm(drawn @ root, axis=1)
        effect = Effect(covariate.name, values, labels, drawn @ mean, error, subset[:, index])
        sized.append(((sampled @ mean).std(), effect))
    sized.sort(key=lambda pair: -pair[0])
    return [effect for _, effect in sized[:_MOST_EFFECTS]]
