"""Each structure as a sum of waves: γ(h) = Σ mass · E[1 − cos(k d·h)], over unit directions d."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import jv, loggamma

from geokrige.aliases import Array
from geokrige.variogram.components import Component

# Compact models are the self-overlap of a ball: (dimension, Bessel order, power of k in the density).
_BALLS = {
    "circular": (2, 1, 0),
    "spherical": (3, 1.5, 0),
    "pentaspherical": (5, 2.5, 0),
    "cubic": (3, 2.5, -2),
}


def spectrum(structure: Component, extent: float) -> tuple[Array, Array, int]:
    """Return rising wave numbers k in scaled distance, their masses for a unit sill, and d's dimension.

    `extent` is the scaled size of the region, which sets the longest waves of an unbounded model.
    """
    family = structure.family.name
    shape = structure.shape or 0.0
    if family == "hole":
        return np.ones(1), np.ones(1), 3
    if family == "stable" and shape < 2:
        return *_stable(shape), 3
    if not structure.family.bounded:
        return *_power(shape or 1.0, extent), 3
    k = np.geomspace(1e-3, 1e9, 40_000)  # evenly spaced in log k, so a mass is k times the density
    dimension = 3
    if family in _BALLS:
        dimension, order, power = _BALLS[family]
        mass = jv(order, k / 2) ** 2 * k**power
    elif family in ("gaussian", "stable"):
        mass = k**3 * np.exp(-(k**2) / 4)
    else:
        nu = shape or 0.5  # the exponential model is Matérn's with ν = ½
        mass = np.exp(3 * np.log(k) - (nu + 1.5) * np.log1p(k**2))
        mass[-1] /= 1 - (k[-2] / k[-1]) ** (2 * nu)  # the whole geometric tail
    return k, mass / mass.sum(), dimension


def _power(exponent: float, extent: float) -> tuple[Array, Array]:
    """Return the wave numbers and masses of γ = h^exponent, whose density is c · k^(−1−exponent).

    The two end points take the tails' share of γ.
    """
    edges = np.geomspace(1e-2 / extent, 1e7 / extent, 20_001)
    c = 2 * math.gamma(2 + exponent) * math.sin(math.pi * exponent / 2) / math.pi
    k = np.sqrt(edges[1:] * edges[:-1])
    mass = -c / exponent * np.diff(edges**-exponent)
    mass[0] += c * edges[0] ** -exponent / (2 - exponent)
    mass[-1] += c * edges[-1] ** -exponent / exponent
    return k, mass


def _stable(alpha: float) -> tuple[Array, Array]:
    """Return the stable model's wave numbers and masses.

    The density of log k is the Fourier inverse of the moments at imaginary s:

    E[kˢ] = 2ˢ Γ((3 + s) / 2) Γ(1 − s / α) / (Γ(3 / 2) Γ(1 − s / 2)).
    """
    count = 2**15
    step = 0.02  # of log k
    lowest = -100  # the first log k
    length = 8000  # of the result
    s = -2j * np.pi * np.fft.rfftfreq(count, step)
    moments = loggamma((3 + s) / 2) + loggamma(1 - s / alpha) - loggamma(1.5) - loggamma(1 - s / 2)
    mass = np.fft.irfft(np.exp(moments + s * (math.log(2) - lowest)))
    mass[mass < 1e-15] = 0  # the transform's rounding
    # The last point takes the tail, whose squares would overflow.
    mass = np.add.reduceat(mass, np.arange(length))
    return np.exp(lowest + step * np.arange(length)), mass / mass.sum()
