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
_HALF_WIDTH = 1.645  # standard deviations of a bin's cube root, which is nearly normal
_FEWEST_PAIRS = 20  # in a bin
_LARGE_FACTOR = 3  # between an observed and an expected semivariance


class VariogramBand(NamedTuple):
    """The semivariances that a model allows at each lag, beside the samples' own."""

    lags: Array
    lower: Array
    upper: Array
    expected: Array
    observed: Array  # of the samples that the band is for, which may be a subset

    @property
    def outside(self) -> Array:
        """Whether each lag's observed semivariance is outside the band."""
        return (self.observed < self.lower) | (self.observed > self.upper)

    @property
    def far_outside(self) -> Array:
        """Whether each lag is outside by a large factor, or a whole width from the band's middle.

        Neighbouring lags stray together, so it says little that several are just outside.
        """
        lower, upper, observed = np.cbrt([self.lower, self.upper, self.observed])
        is_remote = np.abs(observed - (lower + upper) / 2) > upper - lower
        is_small = self.observed < self.expected / _LARGE_FACTOR
        is_large = self.observed > _LARGE_FACTOR * self.expected
        return self.outside & (is_remote | is_small | is_large)


def variogram_band(kernel: Kernel, samples: SampleArrays, edges: Array, most: int) -> VariogramBand:
    """Return a model's band in the bins between `edges`, for up to `most` of the samples."""
    random = np.random.default_rng(0)
    if len(samples) > most:
        samples = samples.take(np.sort(random.choice(len(samples), most, replace=False)))
    with serial_blas():
        fields = np.hstack([samples.values, _draw_fields(kernel, samples, random)])
        detrended = residuals(replace(samples, values=fields))
    lags, semivariances = _binned(samples.points, detrended, edges)
    drawn = semivariances[:, 1:]
    roots = np.cbrt(drawn)
    middle = roots.mean(axis=1)
    half_width = _HALF_WIDTH * roots.std(axis=1)
    return VariogramBand(
        lags=lags,
        lower=np.maximum(middle - half_width, 0) ** 3,
        upper=(middle + half_width) ** 3,
        expected=drawn.mean(axis=1),
        observed=semivariances[:, 0],
    )


def _draw_fields(kernel: Kernel, samples: SampleArrays, random: np.random.Generator) -> Array:
    """Return columns of values drawn at the samples, from the model and from any prior on the trend."""
    fields = factorise(kernel, samples).lower @ random.normal(size=(len(samples), _DRAWS))
    if len(samples.prior):
        fields += (
            samples.trend @ prior_spread(samples.prior) @ random.normal(size=(len(samples.prior), _DRAWS))
        )
    return fields


def _binned(points: Array, fields: Array, edges: Array) -> tuple[Array, Array]:
    """Return the mean lag of each bin that has enough pairs, and each column's semivariance in it."""
    distances = pdist(points)
    bins = np.searchsorted(edges, distances)
    squares = np.zeros((len(edges) + 1, fields.shape[1]))
    _add_squared_differences(np.ascontiguousarray(fields), bins, squares)
    counts = np.bincount(bins, minlength=len(squares))
    lag_sums = np.bincount(bins, distances, len(squares))
    filled = 1 + np.flatnonzero(counts[1:-1] >= _FEWEST_PAIRS)  # the first and last are outside the edges
    return lag_sums[filled] / counts[filled], squares[filled] / (2 * counts[filled, None])


@compiled
def _add_squared_differences(values: Array, bins: Array, sums: Array) -> None:
    """Add them up by bin and column, over the pairs of rows in `pdist`'s order. The last bin is left out."""
    pair = 0
    for i in range(len(values)):
        for j in range(i + 1, len(values)):
            index = bins[pair]
            pair += 1
            if index < len(sums) - 1:
                for k in range(values.shape[1]):
                    sums[index, k] += (values[i, k] - values[j, k]) ** 2
