"""The band that an empirical variogram should fall in, if a model is right.

Fields are drawn from the model at the samples, and go through the same trend removal and binning. The band
holds 90% of their semivariances at each lag. A model that was fitted to the samples misses less often.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.inference.trend.residuals import residuals
from geokrige.solvers.factor import factorise
from geokrige.solvers.interface import SampleArrays, prior_spread
from geokrige.solvers.kernel import Kernel
from geokrige.threads import serial_blas

_DRAWS = 300
_WIDTH = 1.645  # standard deviations of a bin's cube root, which is nearly normal
_FEWEST_PAIRS = 20


class VariogramBand(NamedTuple):
    lags: Array
    lower: Array
    upper: Array
    expected: Array
    observed: Array  # of the samples that the band is for, which may be a subset

    @property
    def outside(self) -> Array:
        return (self.observed < self.lower) | (self.observed > self.upper)

    @property
    def far_outside(self) -> Array:
        """By a large factor, or by as much again as the band is wide. Neighbouring lags stray together."""
        lower, upper, observed = np.cbrt([self.lower, self.upper, self.observed])
        remote = np.abs(observed - (lower + upper) / 2) > upper - lower
        return self.outside & (
            remote | (self.observed < self.expected / 3) | (self.observed > 3 * self.expected)
        )


@compiled
def _add_squared_differences(values: Array, bins: Array, sums: Array) -> None:
    """By bin and column, over the pairs of rows in `pdist`'s order. The last bin is left out."""
    pair = 0
    for i in range(len(values)):
        for j in range(i + 1, len(values)):
            index = bins[pair]
            pair = pair + 1
            if index < len(sums) - 1:
                for k in range(values.shape[1]):
                    sums[index, k] += (values[i, k] - values[j, k]) ** 2


def variogram_band(kernel: Kernel, samples: SampleArrays, edges: Array, most: int) -> VariogramBand:
    """For up to `most` of the samples."""
    random = np.random.default_rng(0)
    if len(samples) > most:
        samples = samples.take(np.sort(random.choice(len(samples), most, replace=False)))
    n = len(samples)
    with serial_blas():
        draws = factorise(kernel, samples).lower @ random.normal(size=(n, _DRAWS))
        if len(samples.prior):
            draws += (
                samples.trend @ prior_spread(samples.prior) @ random.normal(size=(len(samples.prior), _DRAWS))
            )
        left = residuals(replace(samples, values=np.hstack([samples.values, draws])))
    distances = pdist(samples.points)
    sums = np.zeros((len(edges) + 1, left.shape[1]))
    bins = np.searchsorted(edges, distances)
    _add_squared_differences(np.ascontiguousarray(left), bins, sums)
    counts, lags = (np.bincount(bins, weights, len(sums)) for weights in (None, distances))
    kept = 1 + np.flatnonzero(counts[1:-1] >= _FEWEST_PAIRS)
    halves = sums[kept] / (2 * counts[kept, None])
    roots = np.cbrt(halves[:, 1:])
    lower, upper = np.maximum(roots.mean(axis=1) + _WIDTH * np.outer([-1, 1], roots.std(axis=1)), 0) ** 3
    return VariogramBand(lags[kept] / counts[kept], lower, upper, halves[:, 1:].mean(axis=1), halves[:, 0])
