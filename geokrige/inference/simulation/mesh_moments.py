"""The second moments of the fields in `noise.py`, over all turns and shifts of their mesh."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.interpolate import BSpline, CubicSpline
from scipy.special import j0

from geokrige.aliases import Array
from geokrige.inference.simulation.mesh_fields import SPLINE_VARIANCE, ease


def _over_directions(lags: Array, correlation: BSpline | CubicSpline) -> Array:
    """The mean over directions d of Π correlation(lag · dᵢ), where NaN stands for none."""
    up, shares = np.polynomial.legendre.leggauss(12)
    up = (up[:, None] + 1) / 2
    around = (np.arange(6) + 0.5) * np.pi / 24
    level = np.sqrt(1 - up**2)
    axes = np.array(np.broadcast_arrays(level * np.cos(around), level * np.sin(around), up))
    return np.nan_to_num(correlation(np.multiply.outer(lags, axes))).prod(axis=1).mean(axis=2) @ shares / 2


def spline_semivariances(lags: Array) -> Array:
    """Of spline noise with unit variance, at lags in mesh spacings."""
    held = lags.clip(2e-3, 4 * 3**0.5)
    return np.exp(_spline_table()(np.log(held))) * np.minimum(lags / held, 1) ** 2


@cache
def _spline_table() -> CubicSpline:
    lags = np.geomspace(2e-3, 4 * 3**0.5, 200)
    overlap = BSpline.basis_element(np.arange(-4, 5), extrapolate=False)
    return CubicSpline(np.log(lags), np.log(1 - _over_directions(lags, overlap) / SPLINE_VARIANCE**3))


def detail(kh: Array) -> Array:
    """The share of a wave's variance that is finer than h. It falls as (kh)⁶, where γ falls as (kh)²."""
    return -(np.expm1(-(kh**2)) ** 3)


def spline_detail(lags: Array) -> Array:
    """The mean of `detail` over the spectrum of spline noise, at lags in mesh spacings."""
    held = lags.clip(1e-2, 1e2)
    return np.exp(_detail_table()(np.log(held))) * np.minimum(lags / held, 1) ** 6


@cache
def _detail_table() -> CubicSpline:
    """`detail` is a sum of Gaussians, each of which factors by axis as the spectrum does."""
    lags = np.geomspace(1e-2, 1e2, 60)
    k = np.sinh(np.linspace(-6, 6, 1201) * 1.5) / 20
    mass = np.sinc(k / (2 * np.pi)) ** 8 * np.gradient(k)
    kept = (np.exp(-np.multiply.outer(np.outer(lags**2, [1, 2, 3]), k**2)) @ mass / mass.sum()) ** 3
    return CubicSpline(np.log(lags), np.log(1 - kept @ [3, -3, 1]))


def band_semivariances(lags: Array, k: Array, spacing: float, dimension: int) -> Array:
    """Of a wave band with unit variance, for each lag and each single wave number k.

    Blending multiplies the covariance by the overlap of a node's weight with itself.
    """
    held = np.maximum(lags, 1e-3 / k[-1])  # below which 1 − correlation would round off
    waves = j0(np.outer(held, k)) if dimension == 2 else np.sinc(np.outer(held, k) / np.pi)
    blend = _over_directions(held / spacing, _weight_overlap())
    return (1 - waves * blend[:, None]) * (lags / held)[:, None] ** 2


@cache
def _weight_overlap() -> CubicSpline:
    weights = np.cos(np.pi / 2 * ease(abs(np.arange(-200, 201) / 200)))
    overlap = np.correlate(weights, weights, "full") / (weights @ weights)
    return CubicSpline(np.arange(-400, 401) / 200, overlap, extrapolate=False)
