"""One function a family: 1 − correlation at the scaled distance h = distance / scale."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import kv

from geokrige.aliases import Array


def spherical(h: Array) -> Array:
    h = np.minimum(h, 1.0)
    return h * (1.5 - 0.5 * h**2)


def circular(h: Array) -> Array:
    h = np.minimum(h, 1.0)
    return 2 / np.pi * (h * np.sqrt(1 - h * h) + np.arcsin(h))


def pentaspherical(h: Array) -> Array:
    h = np.minimum(h, 1.0)
    return h * (15 / 8 - 5 / 4 * h**2 + 3 / 8 * h**4)


def cubic(h: Array) -> Array:
    h = np.minimum(h, 1.0)
    return h**2 * (7 - 35 / 4 * h + 7 / 2 * h**3 - 3 / 4 * h**5)


def exponential(h: Array) -> Array:
    return -np.expm1(-h)


def gaussian(h: Array) -> Array:
    return -np.expm1(-(h**2))


def stable(h: Array, alpha: float) -> Array:
    return -np.expm1(-(h**alpha))


def matern(h: Array, nu: float) -> Array:
    if nu in (0.5, 1.5, 2.5):
        h = np.minimum(h, 700.0)
        return -np.expm1(-h) - np.exp(-h) * ((nu > 1) * h + (nu > 2) * h**2 / 3)
    h = np.asarray(h, dtype=float)
    result = np.where(h > 0, 1.0, h)
    inside = (h > 0) & (h < 60 + 2 * nu)
    with np.errstate(all="ignore"):
        correlation = 2 ** (1 - nu) / math.gamma(nu) * h[inside] ** nu * kv(nu, h[inside])
    # K overflows only where the correlation is 1 to machine precision.
    result[inside] = np.where(np.isfinite(correlation) & (correlation > 0), np.maximum(1 - correlation, 0), 0)
    return result


def hole(h: Array) -> Array:
    h = np.maximum(h, 1e-100)
    return 1 - np.sin(h) / h


def power(h: Array, exponent: float) -> Array:
    return h**exponent


def linear(h: Array) -> Array:
    return h


@lru_cache(maxsize=256)
def matern_range(nu: float) -> float:
    """The scaled distance at which the Matérn correlation falls to e⁻³."""
    return float(brentq(lambda h: matern(np.array([h]), nu)[0] - 1 + math.exp(-3), 1e-9, 100, xtol=1e-14))
