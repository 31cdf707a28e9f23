"""One layer's zeros, censored under an automatic scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.samples import Samples
from geokrige.inference.censoring import Sites, expected_scores, first_sites, next_sites
from geokrige.inference.validation.held_out import HeldOut
from geokrige.solvers.kernel import Kernel
from geokrige.variogram.models import Variogram

_LEAST_SHARE = 0.05
_FEWEST = 3


def has_many_zeros(values: Array) -> bool:
    zeros = np.count_nonzero(values == 0)
    return bool(
        values.min() == 0 and zeros >= max(_LEAST_SHARE * len(values), _FEWEST) and len(values) - zeros >= 2
    )


def with_first_censoring(samples: Samples) -> Samples:
    if not has_many_zeros(samples.values):
        return samples
    zero = samples.values == 0
    return _with_sites(
        samples, first_sites(samples.observed[~zero], int(zero.sum()), samples.transform.boundary(0))
    )


def with_settled_zeros(samples: Samples, variogram: Variogram, steps: int = 3) -> Samples:
    for _ in range(steps if samples.censoring is not None else 0):
        held = HeldOut(Kernel.of(variogram), samples.arrays)
        samples = _with_sites(samples, next_sites(held, samples.values == 0, samples.transform.boundary(0)))
    return samples


def _with_sites(samples: Samples, sites: Sites) -> Samples:
    transformed = samples.transformed.copy()
    censoring = np.zeros(len(samples))
    zero = samples.values == 0
    transformed[zero], censoring[zero] = sites
    return replace(samples, transformed=transformed, censoring=censoring)


def hold_out(samples: Samples, kernel: Kernel, rows: Array | None = None) -> HeldOut:
    """Of all samples or of some, with the z-scores that the local variance learns from."""
    held = HeldOut(kernel, samples.arrays if rows is None else samples.arrays.take(rows))
    if samples.censoring is not None:
        zero = held.samples.error_variance > 0
        held.scores[zero] = expected_scores(held, zero, samples.transform.boundary(0))
    return held


def field_variances(samples: Samples, variances: Array) -> Array:
    """Held-out variances without the error of the readings that stand for zeros."""
    return (
        variances
        if samples.censoring is None
        else np.maximum(variances - samples.censoring, 1e-9 * variances)
    )
