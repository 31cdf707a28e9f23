"""The second moments of the fields in `mesh_fields.py`, over all turns and shifts of their mesh."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.interpolate import BSpline, CubicSpline
from scipy.special import j0

from geokrige.aliases import Array
from geokrige.inference.simulation.mesh_fields import SPLINE_VARIANCE, ease

# The lags, in mesh spacings, over which spline noise is tabulated. Below them each table is a power of the
# lag. A B-spline is four spacings wide, so nothing is shared beyond the diagonal of such a cube.
_SEMIVARIANCE_LAGS = (2e-3, 4 * math.sqrt(3))
_DETAIL_LAGS = (1e-2, 1e2)


def spline_semivariances(lags: Array) -> Array:
    """Return the semivariances of spline noise with unit variance, at lags in mesh spacings."""
    tabulated = lags.clip(*_SEMIVARIANCE_LAGS)
    return np.exp(_semivariance_table()(np.log(tabulated))) * np.minimum(lags / tabulated, 1) ** 2


def detail(kh: Array) -> Array:
    """Return (1 − exp(−(kh)²))³, taken as the share of the variance at wave number k that is finer than h.

    It falls as (kh)⁶, where γ falls as (kh)².
    """
    return -(np.expm1(-(kh**2)) ** 3)


def spline_detail(lags: Array) -> Array:
    """Return the mean of `detail` over the spectrum of spline noise, at lags in mesh spacings."""
    tabulated = lags.clip(*_DETAIL_LAGS)
    return np.exp(_detail_table()(np.log(tabulated))) * np.minimum(lags / tabulated, 1) ** 6


def band_semivariances(lags: Array, k: Array, spacing: float, dimension: int) -> Array:
    """Return the semivariances of a wave band with unit variance, for each lag and each single wave number k.

    Blending multiplies the waves' covariance by the overlap of a node's weight with itself.
    """
    resolved = np.maximum(lags, 1e-3 / k[-1])  # below which 1 − correlation would round off
    phases = np.outer(resolved, k)
    correlations = j0(phases) if dimension == 2 else np.sinc(phases / np.pi)
    overlap = _mean_over_directions(resolved / spacing, _weight_overlap())
    return (1 - correlations * overlap[:, None]) * (lags / resolved)[:, None] ** 2


def _mean_over_directions(lags: Array, correlation: BSpline | CubicSpline) -> Array:
    """Return the mean over unit directions d of Π correlation(lag · dᵢ), where NaN stands for zero.

    By symmetry it is enough to cover the upper half of a 45° wedge of the sphere.
    """
    nodes, weights = np.polynomial.legendre.leggauss(12)
    heights = (nodes[:, None] + 1) / 2
    azimuths = (np.arange(6) + 0.5) * np.pi / 24
    radii = np.sqrt(1 - heights**2)
    directions = np.array(np.broadcast_arrays(radii * np.cos(azimuths), radii * np.sin(azimuths), heights))
    by_axis = np.nan_to_num(correlation(np.multiply.outer(lags, directions)))  # (lags, 3, heights, azimuths)
    return by_axis.prod(axis=1).mean(axis=2) @ weights / 2


@cache
def _semivariance_table() -> CubicSpline:
    """Return the logarithm of spline noise's semivariance, as a function of that of the lag."""
    lags = np.geomspace(*_SEMIVARIANCE_LAGS, 200)
    # A cubic B-spline's overlap with itself is the B-spline of degree seven.
    overlap = BSpline.basis_element(np.arange(-4, 5), extrapolate=False)
    return CubicSpline(np.log(lags), np.log(1 - _mean_over_directions(lags, overlap) / SPLINE_VARIANCE**3))


@cache
def _detail_table() -> CubicSpline:
    """Return the logarithm of spline noise's detail, as a function of that of the lag.

    `detail` is 1 − 3g + 3g² − g³ with g = exp(−(kh)²). Each of those Gaussians factors by axis, as the
    spectrum does, so its mean is the cube of its mean along one axis.
    """
    lags = np.geomspace(*_DETAIL_LAGS, 60)
    k = np.sinh(np.linspace(-6, 6, 1201) * 1.5) / 20
    mass = np.sinc(k / (2 * np.pi)) ** 8 * np.gradient(k)
    gaussians = np.exp(-np.multiply.outer(np.outer(lags**2, [1, 2, 3]), k**2))
    means = (gaussians @ mass / mass.sum()) ** 3
    return CubicSpline(np.log(lags), np.log(1 - means @ [3, -3, 1]))


@cache
def _weight_overlap() -> CubicSpline:
    """Return the overlap of a wave band's blending weight with itself along one axis, by lag in spacings."""
    steps = 200  # to a spacing
    weights = np.cos(np.pi / 2 * ease(abs(np.arange(-steps, steps + 1) / steps)))
    overlap = np.correlate(weights, weights, "full") / (weights @ weights)
    return CubicSpline(np.arange(-2 * steps, 2 * steps + 1) / steps, overlap, extrapolate=False)
