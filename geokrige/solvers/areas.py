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
from geokrige.solvers.cell_averages import rule
from geokrige.solvers.interface import (
    Area,
    Estimate,
    SampleArrays,
    Solver,
    TargetArrays,
    place,
    point_targets,
)
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.summation.sums import Sources
from geokrige.solvers.system import System
from geokrige.solvers.tables import Tables, covariances
from geokrige.threads import slices


@cache
def _aliasing_rule() -> tuple[Array, Array]:
    """Lags in steps, with weights that give a sum over the mesh less the integral, under a smooth window."""
    mesh = np.stack(np.meshgrid(*[np.arange(-9.0, 10)] * 2), 2).reshape(-1, 2)
    edges = np.concatenate([[0], 2.0 ** np.arange(-12, -1), np.arange(0.5, 9.1, 0.25)])
    nodes, weights = rule(4)
    radii = ((edges[1:] + edges[:-1])[:, None] / 2 + np.diff(edges)[:, None] * nodes).ravel()
    turns = np.pi * (np.arange(128) + 0.5) / 128
    lags = np.vstack(
        [mesh, (radii[:, None, None] * np.column_stack([np.cos(turns), np.sin(turns)])).reshape(-1, 2)]
    )
    rings = np.outer(np.diff(edges), weights).ravel() * radii * 2 * np.pi / len(turns)
    shares = np.concatenate([np.ones(len(mesh)), -np.repeat(rings, len(turns))])
    return lags, shares * np.exp(-(((lags**2).sum(axis=1) / 16) ** 2))


@lru_cache(maxsize=256)
def _aliasing_per_piece(kernel: Kernel, steps: tuple[float, ...]) -> float:
    lags, shares = _aliasing_rule()
    return float(kernel.cross(np.zeros((1, 3)), lags @ np.reshape(steps, (2, 3)), 0.0)[0] @ shares)


def _aliasing(kernel: Kernel, area: Area) -> float:
    """By how much the pieces' variance exceeds the area's."""
    steps = tuple(area.steps.astype(np.float32).ravel().tolist())
    return _aliasing_per_piece(kernel, steps) * float(area.shares @ area.shares)


@compiled
def _mean_semivariance(tables: Tables, points: Array, shares: Array) -> float:
    block = np.empty((16, len(points)))
    total = 0.0
    for first in range(0, len(points), 16):
        last = min(first + 16, len(points))
        covariances(tables, 0.0, points[first:last], points[:last], np.bool_(True), block)
        for i in range(first, last):
            row = 0.0
            for j in range(np.uint64(i)):
                row += block[i - first, j] * shares[j]
            total -= 2 * shares[i] * row
    return total


def area_variance(kernel: Kernel, area: Area, samples: SampleArrays, weights: Array, level: float) -> float:
    """Of the area's average less the weighted samples, without any trend.

    As one quadratic form, it keeps its digits however small it is, and errs by only the square of what the
    weights do.
    """
    points = np.vstack([area.points, samples.points])
    signed = np.concatenate([area.shares, -weights])
    if len(points) <= FEW_PIECES:
        form = level * signed.sum() ** 2 - _mean_semivariance(kernel.tables, points, signed)
    else:
        form = (
            Sources(kernel, points, 1, AREA_FINENESS).times(signed[None])[0] @ signed
            + (level - kernel.level) * signed.sum() ** 2
        )
    return float(form + weights**2 @ (kernel.nugget + samples.error_variance) - _aliasing(kernel, area))


def krige_areas(system: System, areas: list[Area], trend: Array) -> Estimate:
    """From one system. `trend` is the areas', in that system's terms."""
    kernel = system.kernel
    if not kernel.simple:
        return _krige_term_by_term(system, areas, trend)
    level = system.factor.level
    c = mean_covariances(kernel, areas, system.samples, level)
    linear = system.forms @ c.T
    own = np.zeros(len(areas))
    white = linalg.solve_rows(system.factor.lower, c)
    explained = np.einsum("tn,tn->t", white, white)
    for k, area in enumerate(areas):
        if len(area.points) <= FEW_PIECES:
            own[k] = -_mean_semivariance(kernel.tables, area.points, area.shares) - _aliasing(kernel, area)
        else:
            weights = linalg.solve_rows(system.factor.lower, white[k : k + 1], transposed=True)[0]
            own[k] = area_variance(kernel, area, system.samples, weights, level)
            explained[k] = level
    return system.finish(linear, explained, trend, own)


def _krige_term_by_term(system: System, areas: list[Area], trend: Array) -> Estimate:
    """Krige some areas under a kernel of several kinds, or one whose terms see only some axes."""
    kernel = system.kernel
    samples = system.samples
    nobody = samples.take(np.arange(0))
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
            own += [sills[0] * area_variance(correlation, area, nobody, np.empty(0), 1.0) for area in areas]
    linear = system.forms @ c.T
    white = linalg.solve_rows(system.factor.lower, c)
    return system.finish(linear, np.einsum("tn,tn->t", white, white), trend, own)


def average_locally(
    solver: Solver,
    areas: list[Area],
    local_weights: Callable[[TargetArrays], tuple[Array, ...]],
    spread: Array,
) -> Estimate:
    """The means of a solver's predictions, each of which has a neighbourhood of its own.

    `local_weights` gives the samples that some targets use, and then their weights. The error of what those
    leave of the trend has the root `spread`.
    """
    result = solver.blank(len(areas), True)
    kernel = solver.kernel
    samples = solver.samples
    for k, area in enumerate(areas):
        targets = point_targets(kernel, area.points, area.trends)
        total = np.zeros(len(samples))
        points = solver.estimate(targets, False)
        order = solver.visiting_order(targets)
        for run in slices(len(order), 2048):
            rows, weights = local_weights(targets.take(order[run]))[:2]
            total[rows] += area.shares[order[run]] @ weights
        rows = np.flatnonzero(total)
        variance = np.full(1, np.nan)
        gap = (area.trend - total[rows] @ samples.trend[rows]) @ spread
        if np.isfinite(total).all():
            variance[0] = max(
                area_variance(kernel, area, samples.take(rows), total[rows], kernel.level) + gap @ gap, 0
            )
        place(
            result,
            slice(k, k + 1),
            Estimate(points.prediction @ area.shares[:, None], variance, points.events.as_one_target()),
        )
    return result
