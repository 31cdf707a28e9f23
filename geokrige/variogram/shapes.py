"""The formula of each family: γ(h) = 1 − correlation, at the scaled distance h = distance / scale.

`solvers/kernel.py` compiles `spherical`, `circular` and `hole` into its loops, so these keep to what Numba
can do with a single number.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import kv

from geokrige.aliases import Array


def spherical(h: Array) -> Array:
    """Return 3h/2 − h³/2, which reaches 1 at h = 1 and stays there."""
    h = np.minimum(h, 1.0)
    return h * (1.5 - 0.5 * h**2)


def circular(h: Array) -> Array:
    """Return 2/π · (h √(1 − h²) + arcsin h), which reaches 1 at h = 1 and stays there."""
    h = np.minimum(h, 1.0)
    return 2 / np.pi * (h * np.sqrt(1 - h * h) + np.arcsin(h))


def pentaspherical(h: Array) -> Array:
    """Return 15h/8 − 5h³/4 + 3h⁵/8, which reaches 1 at h = 1 and stays there."""
    h = np.minimum(h, 1.0)
    return h * (15 / 8 - 5 / 4 * h**2 + 3 / 8 * h**4)


def cubic(h: Array) -> Array:
    """Return 7h² − 35h³/4 + 7h⁵/2 − 3h⁷/4, which reaches 1 at h = 1 and stays there."""
    h = np.minimum(h, 1.0)
    return h**2 * (7 - 35 / 4 * h + 7 / 2 * h**3 - 3 / 4 * h**5)


def exponential(h: Array) -> Array:
    """Return 1 − exp(−h)."""
    return -np.expm1(-h)


def gaussian(h: Array) -> Array:
    """Return 1 − exp(−h²)."""
    return -np.expm1(-(h**2))


def stable(h: Array, alpha: float) -> Array:
    """Return 1 − exp(−h^α)."""
    return -np.expm1(-(h**alpha))


def matern(h: Array, nu: float) -> Array:
    """Return 1 − 2^(1 − ν) / Γ(ν) · h^ν K_ν(h), with K the modified Bessel function of the second kind."""
    if nu in (0.5, 1.5, 2.5):
        return _half_integer_matern(h, nu)
    h = np.asarray(h, dtype=float)
    semivariance = np.where(h > 0, 1.0, h)  # which keeps zeros and NaN
    correlated = (h > 0) & (h < 60 + 2 * nu)  # further out, the correlation is lost in rounding
    with np.errstate(all="ignore"):
        correlation = 2 ** (1 - nu) / math.gamma(nu) * h[correlated] ** nu * kv(nu, h[correlated])
    # K overflows only where the correlation is 1 to machine precision.
    is_valid = np.isfinite(correlation) & (correlation > 0)
    semivariance[correlated] = np.where(is_valid, np.maximum(1 - correlation, 0), 0)
    return semivariance


def _half_integer_matern(h: Array, nu: float) -> Array:
    """Return 1 − exp(−h) p(h), where p is 1, 1 + h or 1 + h + h²/3 for a ν of ½, 1½ or 2½."""
    h = np.minimum(h, 700.0)  # beyond which exp(−h) underflows
    if nu == 0.5:
        return -np.expm1(-h)
    if nu == 1.5:
        return -np.expm1(-h) - np.exp(-h) * h
    return -np.expm1(-h) - np.exp(-h) * (h + h**2 / 3)


def hole(h: Array) -> Array:
    """Return 1 − sin(h) / h, a wave that dies away about 1."""
    h = np.maximum(h, 1e-100)  # so as not to divide by zero
    return 1 - np.sin(h) / h


def power(h: Array, exponent: float) -> Array:
    """Return h to the power of the exponent, which has no sill."""
    return h**exponent


def linear(h: Array) -> Array:
    """Return h itself, which has no sill."""
    return h


@lru_cache(maxsize=256)
def matern_range(nu: float) -> float:
    """Return the scaled distance at which the Matérn correlation falls to e⁻³."""

    def excess(h: float) -> float:
        return matern(np.array([h]), nu)[0] - 1 + math.exp(-3)

    return float(brentq(excess, 1e-9, 100, xtol=1e-14))
