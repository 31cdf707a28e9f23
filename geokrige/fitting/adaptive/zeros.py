"""One layer's zeros, censored under an automatic scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.covariance import Covariance
from geokrige.inference.censoring import first_pseudo_readings, next_pseudo_readings
from geokrige.inference.transforms.scales import has_many_zeros
from geokrige.inference.validation.held_out import HeldOut
from geokrige.samples.samples import Samples


def with_first_censoring(samples: Samples) -> Samples:
    """Return samples whose zeros, if they are many, are a first guess of readings with an error."""
    if not has_many_zeros(samples.values):
        return samples
    zeros = samples.values == 0
    stand_ins = first_pseudo_readings(
        samples.observed[~zeros], int(zeros.sum()), samples.transform.boundary(0)
    )
    return _with_stand_ins(samples, *stand_ins)


def with_settled_zeros(samples: Samples, covariance: Covariance, steps: int = 3) -> Samples:
    """Return samples after some steps of expectation propagation, if any of them are censored."""
    if samples.censoring is None:
        return samples
    kernel = samples.kernel(covariance)
    for _ in range(steps):
        held = HeldOut(kernel, samples.arrays)
        samples = _with_stand_ins(
            samples, *next_pseudo_readings(held, samples.values == 0, samples.transform.boundary(0))
        )
    return samples


def _with_stand_ins(samples: Samples, values: Array, variances: Array) -> Samples:
    """Return samples with the readings that stand for their zeros."""
    zeros = samples.values == 0
    transformed = samples.transformed.copy()
    transformed[zeros] = values
    censoring = np.zeros(len(samples))
    censoring[zeros] = variances
    return replace(samples, transformed=transformed, censoring=censoring)
