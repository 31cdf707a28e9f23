"""Kriging of an area's average.

Its variance is a small difference of large terms, so the same pieces stand for the area in every one. What
is left is that a mesh of points varies more than the area does, by an amount that the mesh alone decides.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers import linalg
from geokrige.solvers.area_covariances import AREA_FINENESS, FEW_PIECES, mean_covariances
from geokrige.solvers.cell_averages import composite_rule
from geokrige.solvers.interface import (
    Area,
    Estimate,
    SampleArrays,
    Solver,
    TargetArrays,
    place,
    point_targets,
    times_covariance,
)
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.summation.sums import Sources
from geokrige.solvers.system import System
from geokrige.solvers.tables import Tables, covariances
from geokrige.threads import slices


@cache
def _aliasing_rule() -> tuple[Array, Array]:
    """Return lags in steps of a mesh, with weights that give a sum over the mesh less the integral.

    The integral is in polar coordinates over half a turn, with rings that shrink toward the cusp at zero.
    Sum and integral differ only near that cusp, so both are tapered by exp(−(|lag| / 4)⁴).
    """
    steps = np.arange(-9.0, 10)
    mesh = np.stack(np.meshgrid(steps, steps), 2).reshape(-1, 2)

    edges = np.concatenate([[0], 2.0 ** np.arange(-12, -1), np.arange(0.5, 9.1, 0.25)])
    radii, widths = composite_rule(edges, 4)
    angles = np.pi * (np.arange(128) + 0.5) / 128
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    polar = (radii[:, None, None] * directions).reshape(-1, 2)
    polar_weights = np.repeat(widths * radii * 2 * np.pi / len(angles), len(angles))

    lags = np.vstack([mesh, polar])
    weights = np.concatenate([np.ones(len(mesh)), -polar_weights])
    taper = np.exp(-(((lags**2).sum(axis=1) / 16) ** 2))
    return lags, weights * taper


@lru_cache(maxsize=256)
def _aliasing_per_piece(kernel: Kernel, steps: tuple[float, ...]) -> float:
    """Return the sum of −γ over the lags of a mesh with these two steps, less its integral."""
    lags, weights = _aliasing_rule()
    return float(kernel.cross(np.zeros((1, 3)), lags @ np.reshape(steps, (2, 3)), 0.0)[0] @ weights)


def _aliasing(kernel: Kernel, area: Area) -> float:
    """Return by how much the variance of the pieces' average exceeds that of the area's."""
    steps = tuple(area.steps.astype(np.float32).ravel().tolist())  # rounded, so that like meshes share a key
    return _aliasing_per_piece(kernel, steps) * float(area.shares @ area.shares)


@compiled
def _mean_semivariance(tables: Tables, points: Array, shares: Array) -> float:
    """Return Σᵢ Σⱼ sᵢ sⱼ γ(i, j) over some points with the shares s, pair by pair."""
    block = np.empty((16, len(points)))
    total = 0.0
    for first in range(0, len(points), len(block)):
        last = min(first + len(block), len(points))
        covariances(tables, 0.0, points[first:last], points[:last], np.bool_(True), block)
        for i in range(first, last):
            in_row = 0.0
            for j in range(np.uint64(i)):
                in_row += block[i - first, j] * shares[j]
            total -= 2 * shares[i] * in_row
    return total


def _sum_variance(kernel: Kernel, points: Array, weights: Array, level: float) -> float:
    """Return the variance of a weighted sum of the field at some points, without any nugget."""
    if len(points) <= FEW_PIECES:
        return level * weights.sum() ** 2 - _mean_semivariance(kernel.tables, points, weights)
    products = Sources(kernel, points, 1, AREA_FINENESS).times(weights[None])[0]
    return float(products @ weights + (level - kernel.level) * weights.sum() ** 2)


def area_variance(kernel: Kernel, area: Area, samples: SampleArrays, weights: Array, level: float) -> float:
    """Return the variance of an area's average less the weighted samples, without any trend.

    It errs by only the square of what the weights do. Under a simple kernel it is one quadratic form, which
    keeps its digits however small it is.
    """
    if not kernel.simple:
        c, own = _covariances_term_by_term(kernel, [area], samples)
        between_samples = times_covariance(kernel, samples, weights[None])[0] @ weights
        return float(kernel.level + own[0] - 2 * c[0] @ weights + between_samples)
    points = np.vstack([area.points, samples.points])
    continuous = _sum_variance(kernel, points, np.concatenate([area.shares, -weights]), level)
    noise = weights**2 @ (kernel.nugget + samples.error_variance)
    return float(continuous + noise - _aliasing(kernel, area))


def _covariances_term_by_term(
    kernel: Kernel, areas: list[Area], samples: SampleArrays
) -> tuple[Array, Array]:
    """Return the (areas, samples) covariances, and each area's variance less the level.

    This serves a kernel of several kinds, or one whose terms see only some axes.
    """
    c = np.zeros((len(areas), len(samples)))
    own = np.full(len(areas), -kernel.level)
    for index, term in enumerate(kernel.terms[:-1]):
        correlation = kernel.correlation(index)
        sills = term.sills[0]
        if not term.sees_space:  # it is the same all over an area
            anywhere = np.array([area.points[0] for area in areas])
            c += correlation.cross(anywhere, samples.points) * sills[samples.kinds]
            own += sills[0]
        elif sills[0] and not term.structure.is_nugget:
            c += mean_covariances(correlation, areas, samples, 1.0) * sills[samples.kinds]
            for k, area in enumerate(areas):
                within = _sum_variance(correlation, area.points, area.shares, 1.0)
                own[k] += sills[0] * (within - _aliasing(correlation, area))
    return c, own


def krige_areas(system: System, areas: list[Area], trend: Array) -> Estimate:
    """Krige some areas from one system. `trend` is the areas', in that system's terms."""
    kernel = system.kernel
    level = system.factor.level
    if kernel.simple:
        c = mean_covariances(kernel, areas, system.samples, level)
        own = np.zeros(len(areas))
    else:
        c, own = _covariances_term_by_term(kernel, areas, system.samples)
    linear = system.forms @ c.T
    white = linalg.solve_rows(system.factor.lower, c)
    quadratic = np.einsum("tn,tn->t", white, white)
    if not kernel.simple:
        return system.finish(linear, quadratic, trend, own)
    for k, area in enumerate(areas):
        if len(area.points) <= FEW_PIECES:
            own[k] = -_mean_semivariance(kernel.tables, area.points, area.shares) - _aliasing(kernel, area)
        else:
            # Fast sums are too rough for a difference, so `own` takes all of the simple kriging variance.
            weights = linalg.solve_rows(system.factor.lower, white[k : k + 1], transposed=True)[0]
            own[k] = area_variance(kernel, area, system.samples, weights, level)
            quadratic[k] = level
    return system.finish(linear, quadratic, trend, own)


# It takes some targets, and gives the rows of the samples that they use and then their weights on those.
LocalWeights = Callable[[TargetArrays], tuple[Array, ...]]


def average_locally(
    solver: Solver, areas: list[Area], local_weights: LocalWeights, spread: Array
) -> Estimate:
    """Krige some areas as the means of a solver's predictions, each of which has its own neighbourhood.

    What the weights leave of the trend has an error, and `spread` is the root of its covariance.
    """
    result = solver.blank(len(areas), True)
    kernel = solver.kernel
    samples = solver.samples
    for k, area in enumerate(areas):
        pieces = point_targets(kernel, area.points, area.trends)
        at_pieces = solver.estimate(pieces, False)
        weights = _mean_weights(solver, pieces, area.shares, local_weights)
        variance = np.full(1, np.nan)
        if np.isfinite(weights).all():
            rows = np.flatnonzero(weights)
            used = samples.take(rows)
            shortfall = samples.in_all_terms(area.trend[None])[0] - weights[rows] @ used.trend
            of_trend = np.sum((shortfall @ spread) ** 2)
            variance[0] = max(area_variance(kernel, area, used, weights[rows], kernel.level) + of_trend, 0)
        prediction = at_pieces.prediction @ area.shares[:, None]
        place(result, slice(k, k + 1), Estimate(prediction, variance, at_pieces.events.as_one_target()))
    return result


def _mean_weights(solver: Solver, pieces: TargetArrays, shares: Array, local_weights: LocalWeights) -> Array:
    """Return each sample's weight in the average of an area's pieces."""
    result = np.zeros(len(solver.samples))
    order = solver.visiting_order(pieces)
    for run in slices(len(order), 2048):
        rows, weights = local_weights(pieces.take(order[run]))[:2]
        result[rows] += shares[order[run]] @ weights
    return result
