"""The band that an empirical variogram should fall in, if a model is right.

Fields are drawn from the model at the samples, and go through the same trend removal and binning. The band
holds 90% of their semivariances at each lag. A model that was fitted to the samples misses less often.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist

from geokrige.aliases import Array
from geokrige.inference.residuals import residuals
from geokrige.solvers.interface import SampleArrays, prior_spread
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.system import factorise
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


def variogram_band(kernel: Kernel, samples: SampleArrays, edges: Array, most: int) -> VariogramBand:
    """For up to `most` of the samples."""
    random = np.random.default_rng(0)
    if len(samples) > most:
        samples = samples.take(np.sort(random.choice(len(samples), most, replace=False)))
    n, first, second = len(samples), *np.triu_indices(len(samples), 1)
    with serial_blas():
        draws = factorise(kernel, samples.points, samples.noise).lower @ random.normal(size=(n, _DRAWS))
        if len(samples.prior):
            draws += (
                samples.trend @ prior_spread(samples.prior) @ random.normal(size=(len(samples.prior), _DRAWS))
            )
        left = residuals(replace(samples, values=np.hstack([samples.values, draws])))
        distances = pdist(samples.points)
        bins, rows = np.searchsorted(edges, distances), []
        for index in range(1, len(edges)):
            if len(pairs := np.flatnonzero(bins == index)) >= _FEWEST_PAIRS:
                links = sparse.csr_array((np.ones(len(pairs)), (first[pairs], second[pairs])), shape=(n, n))
                degrees = links.sum(axis=0) + links.sum(axis=1)
                halves = (degrees @ left**2 / 2 - (left * (links @ left)).sum(axis=0)) / len(pairs)
                roots = np.cbrt(halves[1:])
                lower, upper = np.maximum(roots.mean() + _WIDTH * roots.std() * np.array([-1, 1]), 0) ** 3
                rows.append((distances[pairs].mean(), lower, upper, halves[1:].mean(), halves[0]))
    return VariogramBand(*np.reshape(rows, (-1, 5)).T)
