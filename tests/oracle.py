"""The textbook formulas and the bordered system, sharing no numerical code with the product."""

import numpy as np
import shapely
from scipy.interpolate import CubicSpline
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial.distance import cdist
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


def _edge_integrals(structure, polygon, xy):
    """The mean γ between a polygon and each point, and within it, as integrals along its outline.

    With G(r) = ∫ γ t dt and H(r) = ∫ G / t dt, these are ∮ G dθ and −∮∮ H n·n′.
    """
    turn = np.radians(structure.angle)
    axes = np.array([[np.sin(turn), np.cos(turn)], np.array([np.cos(turn), -np.sin(turn)]) / structure.ratio])
    shape = shapely.orient_polygons(shapely.transform(polygon, lambda p: p @ axes.T))
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape))]
    starts, edges = np.vstack([r[:-1] for r in rings]), np.vstack([np.diff(r, axis=0) for r in rings])
    logs = np.linspace(-12, 14, 60_000)
    lags = np.exp(logs)[:, None] * axes[0]
    g = CubicSpline(logs, semivariances(structure, lags, np.zeros((1, 2)))[:, 0] * np.exp(2 * logs))
    g, h = g.antiderivative(), g.antiderivative(2)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    across = np.zeros(len(xy))
    for start, edge in zip(starts, edges):
        length, offset = np.hypot(*edge), start - xy @ axes.T
        along, away = offset @ edge / length, (offset[:, 0] * edge[1] - offset[:, 1] * edge[0]) / length
        low, high = np.arcsinh(np.array([along, along + length]) / np.abs(away))
        stretch = np.cosh(low[:, None] + np.outer(high - low, nodes + 1) / 2)
        turns = g(np.log(np.abs(away)[:, None] * stretch).clip(-12)) / stretch
        across += np.sign(away) * (high - low) / 2 * (turns @ weights)
    parts = np.ceil(np.hypot(*edges.T) / shape.length * 300).astype(int)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    shares = [(np.arange(k)[:, None] + (nodes + 1) / 2).ravel() / k for k in parts]
    points = np.vstack([start + np.outer(t, edge) for start, edge, t in zip(starts, edges, shares)])
    steps = np.vstack([np.outer(np.tile(weights, k), edge) / 2 / k for edge, k in zip(edges, parts)])
    within = -(h(np.log(cdist(points, points) + 1e-300).clip(-12)) * (steps @ steps.T)).sum()
    return across / shape.area, within / shape.area**2


def area_kriging(variogram, xy, z, polygons):
    """Ordinary kriging's predictions and variances of polygons' averages."""
    n, found = len(xy), []
    factor = lu_factor(np.block([[semivariances(variogram, xy, xy), np.ones((n, 1))], [np.ones(n), 0]]))
    for polygon in polygons:
        parts = [
            _edge_integrals(s, polygon, xy) for s in variogram.structures if type(s).__name__ != "Nugget"
        ]
        across, within = (sum(terms) + variogram.nugget for terms in zip(*parts))
        solution = lu_solve(factor, np.append(across, 1))
        found.append((z @ solution[:n], solution @ np.append(across, 1) - within))
    return np.transpose(found)
