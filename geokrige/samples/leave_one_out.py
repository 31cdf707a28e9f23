"""A layer's samples, each predicted from the others, where some may stand for censored zeros."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.censoring import expected_scores
from geokrige.inference.validation.held_out import HeldOut
from geokrige.samples.samples import Samples
from geokrige.solvers.kernel import Kernel


def hold_out(samples: Samples, kernel: Kernel, rows: Array | None = None) -> HeldOut:
    """Leave out each of the samples, or of some, for the z-scores that the local variance learns from."""
    held = HeldOut(kernel, samples.arrays if rows is None else samples.arrays.take(rows))
    if samples.censoring is not None:
        zeros = held.samples.error_variance > 0
        held.scores[zeros] = expected_scores(held, zeros, samples.transform.boundary(0))
    return held


def field_variances(samples: Samples, variances: Array) -> Array:
    """Return held-out variances without the error of the readings that stand for zeros."""
    if samples.censoring is None:
        return variances
    return np.maximum(variances - samples.censoring, 1e-9 * variances)
