"""What a least-squares trend leaves of the values."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.interface import SampleArrays


def residuals(samples: SampleArrays) -> Array:
    """Return the values less their whole trend.

    Shrunk terms are fitted by ridge regression, as if all that the others leave were independent errors.
    """
    if not samples.trend.shape[1]:
        return samples.values
    remainder = free_residuals(samples)
    if not len(samples.prior):
        return remainder
    # Each row of the prior counts as one more sample, with values of zero.
    matrix = np.vstack([samples.trend, samples.prior * remainder[:, 0].std()])
    values = np.pad(remainder, ((0, len(samples.prior)), (0, 0)))
    return remainder - samples.trend @ np.linalg.lstsq(matrix, values)[0]


def free_columns(samples: SampleArrays) -> Array:
    """Return the columns of the trend that are not shrunk."""
    if not len(samples.prior):
        return samples.trend
    return samples.trend[:, ~samples.prior.any(axis=0)]


def free_residuals(samples: SampleArrays) -> Array:
    """Return the values less the terms that are not shrunk, of which the intercept must be one."""
    if not samples.trend.shape[1]:
        return samples.values
    columns = free_columns(samples)
    centred = samples.values - samples.values[0]  # which keeps the digits of values far from zero
    return centred - columns @ np.linalg.lstsq(columns, centred)[0]


def is_flat(samples: SampleArrays) -> bool:
    """Return whether the trend leaves nothing but rounding."""
    rounding = 1e-13 * np.abs(samples.values).max() + 1e-11 * np.ptp(samples.values)
    return bool(np.abs(free_residuals(samples)).max() <= rounding)
