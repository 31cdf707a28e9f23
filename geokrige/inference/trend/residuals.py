"""What a least-squares trend leaves of the values."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.interface import SampleArrays


def residuals(samples: SampleArrays) -> Array:
    """Shrunk terms are fitted as if all that the others leave were noise."""
    if not samples.trend.shape[1]:
        return samples.values
    left = free_residuals(samples)
    if not len(samples.prior):
        return left
    matrix = np.vstack([samples.trend, samples.prior * left[:, 0].std()])
    return left - samples.trend @ np.linalg.lstsq(matrix, np.pad(left, ((0, len(samples.prior)), (0, 0))))[0]


def free_columns(samples: SampleArrays) -> Array:
    """Those of the trend that are not shrunk."""
    return samples.trend[:, ~samples.prior.any(axis=0)] if len(samples.prior) else samples.trend


def free_residuals(samples: SampleArrays) -> Array:
    """The values less the terms that are not shrunk."""
    if not samples.trend.shape[1]:
        return samples.values
    columns = free_columns(samples)
    centred = samples.values - samples.values[0]
    return centred - columns @ np.linalg.lstsq(columns, centred)[0]


def is_flat(samples: SampleArrays) -> bool:
    """Whether the trend leaves nothing but rounding."""
    return bool(
        np.abs(free_residuals(samples)).max()
        <= 1e-13 * np.abs(samples.values).max() + 1e-11 * np.ptp(samples.values)
    )
