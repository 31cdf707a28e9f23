"""Each covariate's effect on the transformed scale, for drawing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.model import FittedModel
from geokrige.threads import serial_blas

_MOST = 12


class Effect(NamedTuple):
    name: str
    values: Array  # of the covariate: rising, or its classes
    labels: list[str] | None  # of its classes
    effect: Array  # against its average over the samples
    error: Array
    sampled: Array  # the covariate at some of the samples


def covariate_effects(model: FittedModel) -> list[Effect]:
    """The largest first."""
    group = model.groups[0]
    samples = model.first.samples
    if not samples.trend_options.covariates:
        return []
    with serial_blas():
        mean, root = group.solver.coefficients()
    some = samples.covariates[:: -(-len(samples) // 1000)]
    found = []
    for index, (covariate, classes) in enumerate(
        zip(samples.trend_options.covariates, samples.trend.classes)
    ):
        if covariate.idle:
            continue
        own = samples.covariates[:, index]
        values = np.linspace(own.min(), own.max(), 200) if classes is None else classes
        table = np.tile(some[0], (len(values) + len(some), 1))
        table[:, index] = np.concatenate([values, some[:, index]])
        matrix = samples.design(np.tile(samples.points[0], (len(table), 1)), table)[0]
        matrix = matrix - matrix[len(values) :].mean(axis=0)
        effect = matrix @ (mean[:, 0] + samples.prior[0])
        error = np.linalg.norm(matrix @ root, axis=1) * (not group.certain)
        labels = (
            None
            if classes is None
            else [covariate.labels[int(k)] if covariate.labels else f"{k:.15g}" for k in classes]
        )
        shown = Effect(
            covariate.name, values, labels, effect[: len(values)], error[: len(values)], some[:, index]
        )
        found.append((effect[len(values) :].std(), shown))
    return [effect for _, effect in sorted(found, key=lambda pair: -pair[0])[:_MOST]]
