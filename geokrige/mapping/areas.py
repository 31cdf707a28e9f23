"""Averages over polygons."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.transforms.change_of_support import area_realisations, slope
from geokrige.mapping.area_meshes import AreaMesh, Meshes
from geokrige.mapping.predictor import Predictor
from geokrige.mapping.scattered import krige_places
from geokrige.mapping.targets import Targets
from geokrige.notices import notice
from geokrige.solvers.events import Events
from geokrige.solvers.interface import Area, TargetArrays, point_targets
from geokrige.threads import each

_BATCH = 40_000  # pieces of the polygons that are kriged together
_MOST_DRAWN = 2000  # points whose joint covariance is worked out


def average_polygons(predictor: Predictor, targets: Targets, events: Events) -> Array:
    """The (layers, outputs, polygons) results."""
    meshes = Meshes(predictor.group, targets)
    group = predictor.group
    result = np.full((len(predictor.positions), len(predictor.outputs.names), len(meshes.rows)), np.nan)
    linear = all(member.transform.linear for member in group.members)

    def average(batch: Array) -> tuple[Events, int]:
        found = {index: meshes.mesh(index) for index in batch.tolist()}
        happened = Events()
        usable = {index: mesh for index, mesh in found.items() if isinstance(mesh, AreaMesh)}
        for mesh in found.values():
            happened.add(mesh.events if isinstance(mesh, AreaMesh) else mesh)
        if linear and usable:
            result[:, :, list(usable)] = _on_own_scale(predictor, list(usable.values()), happened)
        for index, mesh in () if linear else usable.items():
            result[:, :, index] = _back_transformed(predictor, mesh, happened)
        return happened, sum(mesh.partial for mesh in usable.values())

    predictor.solver.prepare()
    turns = np.cumsum(meshes.counts) // (_BATCH if linear else 1000)
    batches = each(average, np.split(np.arange(len(turns)), np.flatnonzero(np.diff(turns)) + 1))
    for happened, _ in batches:
        events.add(happened)
    if partly := sum(count for _, count in batches):
        notice(
            f"{partly:,} polygons lie partly where a covariate has no usable value; each is the "
            "average over the rest of it."
        )
    return result


def _weighted_variances(predictor: Predictor, areas: list[Area], sizes: list[Array]) -> Array:
    """Of the sum of share × size × error over each area."""
    totals = np.array([area.shares @ size for area, size in zip(areas, sizes)])
    weighted = [
        area._replace(shares=area.shares * size / total) if 0 < total < np.inf else area
        for area, size, total in zip(areas, sizes, totals)
    ]
    return predictor.solver.averages(weighted).variance * totals**2


def _on_own_scale(predictor: Predictor, meshes: list[AreaMesh], events: Events) -> list[list[Array]]:
    group = predictor.group
    areas = [mesh.area for mesh in meshes]
    values = []
    estimate = predictor.solver.averages(areas)
    known = [np.sum(mesh.area.shares * mesh.known) for mesh in meshes]
    events.add(estimate.events)
    for member, mean, local in zip(group.members, estimate.prediction + known, group.local_variances):
        assert estimate.variance is not None
        variance = estimate.variance * (local.overall if local else 1)
        if local and local.bumps:  # the errors count by their local size
            variance = _weighted_variances(
                predictor, areas, [np.sqrt(local.at(area.points)) for area in areas]
            )
        values.append(predictor.outputs.compute(member.transform, mean, variance * (not group.certain)))
    return values


def _back_transformed(predictor: Predictor, mesh: AreaMesh, events: Events) -> list[Array]:
    """The average of back-transformed values is not the back-transform of an average.

    Its variance is a series in the errors' correlations. The first term is a kriging variance, and is found
    as one. The others, and the distribution's shape, come from the joint covariance of some of the points.
    """
    solver = predictor.solver
    group = predictor.group
    outputs = predictor.outputs
    area = mesh.area
    values = []
    targets = point_targets(solver.kernel, area.points, area.trends)
    estimate = krige_places(solver, group.samples.frame, mesh.xyz, targets, True)
    events.add(estimate.events.as_one_target())
    rows, shares, drawn = _drawn(area, targets)
    between = solver.covariance(drawn)
    own = solver.estimate(drawn, True).variance
    assert estimate.variance is not None and own is not None
    for layer, (member, local) in enumerate(zip(group.members, group.local_variances)):
        root = (np.sqrt(local.at(area.points)) if local else np.ones(len(targets))) * (not group.certain)
        transform = member.transform
        mean = estimate.prediction[layer] + mesh.known
        variance = estimate.variance * root**2
        average, slopes = _mean_and_slopes(predictor, layer, mesh, mean, variance)
        mean = mean[rows]
        variance = own * root[rows] ** 2
        covariance = between * np.outer(root[rows], root[rows])
        first = slope(transform, mean, variance)
        rest = transform.covariance(mean, variance, covariance) - covariance * np.outer(first, first)
        if len(rows) < len(targets):  # among random points, only distinct pairs are a fair sample
            np.fill_diagonal(rest, 0)
        spread = _weighted_variances(predictor, [area], [slopes * root])[0] + np.maximum(
            shares @ rest @ shares, 0
        )
        row = [average, *[spread] * outputs.variance, *[spread**0.5] * outputs.std]
        if (outputs.quantiles or outputs.exceedance) and np.isfinite(spread):
            draws = area_realisations(
                transform, shares, mean, covariance, group.variogram.nugget * root[rows] ** 2
            )
            draws = _matched(draws, average, spread)
            row += list(np.quantile(draws, outputs.quantiles, method="hazen"))
            row += [np.mean(draws > limit) for limit in outputs.exceedance]
        values.append(np.array(row + [np.nan] * (len(outputs.names) - len(row))))
    return values


def _drawn(area: Area, targets: TargetArrays) -> tuple[Array, Array, TargetArrays]:
    """All pieces with their shares, or if they are too many, random points in some. The same on every
    call."""
    if len(targets) <= _MOST_DRAWN:
        return np.arange(len(targets)), area.shares, targets
    random = np.random.default_rng(0)
    rows = np.searchsorted(np.cumsum(area.shares), random.random(_MOST_DRAWN)).clip(max=len(targets) - 1)
    moved = area.points[rows] + (random.random((len(rows), 2)) - 0.5) @ area.steps
    return rows, np.full(len(rows), 1 / len(rows)), replace(targets.take(rows), points=moved[:, None])


def _mean_and_slopes(
    predictor: Predictor, layer: int, mesh: AreaMesh, mean: Array, variance: Array
) -> tuple[float, Array]:
    """The average's mean, and how each piece's part of it changes with that piece's error."""
    transform = predictor.group.members[layer].transform
    area = mesh.area
    if mesh.fine is None:
        return float(area.shares @ transform.moments(mean, variance)[0]), slope(transform, mean, variance)
    beta = predictor.solver.coefficients().mean[:, layer]
    residual = mean - area.trends @ beta - mesh.known
    sums = np.zeros((3, len(mean)))
    for parents, shares, design in mesh.fine():
        own = parents[design.usable]
        shares = shares[design.usable]
        fine = residual[own] + (design.trend @ beta + design.known)[design.usable]
        for total, values in zip(
            sums, (1, transform.moments(fine, variance[own])[0], slope(transform, fine, variance[own]))
        ):
            total += np.bincount(own, shares * values, len(mean))
    return sums[1].sum() / sums[0].sum(), sums[2] / sums[0]


def _matched(draws: Array, mean: float, variance: float) -> Array:
    """Draws with this mean, and no more than this variance. None that is at or above zero falls below."""
    if draws.std() > variance**0.5:
        draws = draws.mean() + (draws - draws.mean()) * (variance**0.5 / draws.std())
    return (
        draws * (mean / draws.mean())
        if draws.min() >= 0 < draws.mean() and mean >= 0
        else draws + (mean - draws.mean())
    )
