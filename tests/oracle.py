"""The textbook formulas and the bordered system, sharing no numerical code with the product."""

import numpy as np
from scipy.special import gamma, kv


def _matern(t, nu):
    t = np.maximum(t, 1e-12)
    return 2 ** (1 - nu) / gamma(nu) * t**nu * kv(nu, t)


def _compact(formula):
    return lambda t, s: np.where(t < 1, formula(np.minimum(t, 1)), 0)


CORRELATIONS = {
    "Spherical": _compact(lambda t: 1 - 1.5 * t + 0.5 * t**3),
    "Circular": _compact(lambda t: 2 / np.pi * (np.arccos(t) - t * np.sqrt(1 - t**2))),
    "Pentaspherical": _compact(lambda t: 1 - 1.875 * t + 1.25 * t**3 - 0.375 * t**5),
    "Cubic": _compact(lambda t: 1 - 7 * t**2 + 8.75 * t**3 - 3.5 * t**5 + 0.75 * t**7),
    "Exponential": lambda t, s: np.exp(-t),
    "Gaussian": lambda t, s: np.exp(-(t**2)),
    "Stable": lambda t, s: np.exp(-(t**s.alpha)),
    "Matern": lambda t, s: _matern(t, s.nu),
    "Hole": lambda t, s: np.sin(t + 1e-300) / (t + 1e-300),
}

# One of each family, for samples in a square of side 1000.
MODELS = [
    "spherical(psill=1, range=350)",
    "circular(psill=1, range=300)",
    "pentaspherical(psill=1, range=450)",
    "cubic(psill=1, range=120)",
    "exponential(psill=1, scale=150)",
    "gaussian(psill=1, scale=25)",
    "stable(psill=1, scale=120, alpha=1.4)",
    "matern(psill=1, scale=60, nu=1.3)",
    "hole(psill=1, scale=8)",
    "power(slope=0.002, exponent=1.3)",
    "linear(0.004)",
    "spherical(psill=0.4, range=150, angle=100, ratio=0.6) + exponential(psill=1, scale=300, angle=30, "
    "ratio=0.2)",
]


def semivariances(variogram, a, b):
    lag = a[:, None] - b[None]
    total = np.zeros(lag.shape[:2])
    for s in variogram.structures:
        kind = type(s).__name__
        if kind == "Nugget":
            total += s.psill * lag.any(axis=2)
            continue
        turn = np.radians(s.angle)
        along = lag[..., 0] * np.sin(turn) + lag[..., 1] * np.cos(turn)
        across = (lag[..., 0] * np.cos(turn) - lag[..., 1] * np.sin(turn)) / s.ratio
        h = np.sqrt(along**2 + across**2 + (lag[..., 2:].sum(axis=2) / s.vertical) ** 2)
        if kind in ("Power", "Linear"):
            total += s.slope * h ** getattr(s, "exponent", 1)
        else:
            total += s.psill * (1 - CORRELATIONS[kind](h / s.scale, s))
    return total


def covariances(variogram, a, b):
    return variogram.sill - semivariances(variogram, a, b)


def polynomial(xy, trend):
    x, y = xy.T[:2] / 1000
    return np.column_stack(
        [x**0, x, y, x * x, x * y, y * y][: {"constant": 1, "linear": 3, "quadratic": 6}[trend]]
    )


def bordered(variogram, xy, z, targets, trend="constant", noise=0.0, form="semivariogram"):
    """Prediction, variance, weights and λ, with the trend's coordinates in thousands."""
    big, small = polynomial(xy, trend), polynomial(targets, trend).T
    n, terms = big.shape
    sign, kernel = (-1, semivariances) if form == "semivariogram" else (1, covariances)
    left = kernel(variogram, xy, xy) + sign * noise * np.eye(n)
    right = np.vstack([kernel(variogram, xy, targets), small])
    solution = np.linalg.solve(np.block([[left, big], [big.T, np.zeros((terms, terms))]]), right)
    used = (solution * right).sum(axis=0)
    return (
        z @ solution[:n],
        used if sign < 0 else variogram.sill - used,
        solution[:n].T,
        sign * solution[n:].T,
    )


def draw(variogram, xy, random):
    """A Gaussian field by Cholesky factor. An unbounded one is tied to zero at a corner."""
    if variogram.bounded:
        matrix = covariances(variogram, xy, xy)
    else:
        tie = semivariances(variogram, xy, xy.min(axis=0, keepdims=True) - 1)
        matrix = tie + tie.T - semivariances(variogram, xy, xy)
    return np.linalg.cholesky(matrix + 1e-10 * np.eye(len(xy))) @ random.normal(size=len(xy))
