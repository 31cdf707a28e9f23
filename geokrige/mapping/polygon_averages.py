"""Averages over polygons.

Without a transform an average is kriged as it is. With one, the average of back-transformed values is not
the back-transform of an average, so every piece of the polygon is kriged.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.transforms.change_of_support import area_realisations, slope
from geokrige.mapping.polygon_meshes import PolygonMesh, PolygonMeshes
from geokrige.mapping.predictor import Predictor
from geokrige.mapping.scattered_points import krige_points
from geokrige.mapping.targets import Targets
from geokrige.notices import notice
from geokrige.solvers.events import Events
from geokrige.solvers.interface import Area, TargetArrays, point_targets
from geokrige.threads import each

# The pieces of all the polygons that one thread takes at a time.
_LINEAR_BATCH = 40_000
_TRANSFORMED_BATCH = 1000

_MOST_JOINT_POINTS = 2000  # whose joint covariance is worked out


class _BatchRecord(NamedTuple):
    """What a batch of polygons has to tell, beside its values."""

    events: Events
    partial: int  # the polygons of which a part is left out


def average_polygons(predictor: Predictor, targets: Targets, events: Events) -> Array:
    """Return the (layers, outputs, polygons) results, and add what happened to `events`."""
    meshes = PolygonMeshes(predictor.group, targets)
    shape = (len(predictor.positions), len(predictor.outputs.names), len(targets.polygons))
    results = np.full(shape, np.nan)
    predictor.solver.prepare()
    batches = _batches(meshes.piece_counts, _LINEAR_BATCH if predictor.linear else _TRANSFORMED_BATCH)
    partial = 0
    for record in each(lambda batch: _average_batch(predictor, meshes, batch, results), batches):
        events.add(record.events)
        partial += record.partial
    if partial:
        notice(
            f"{partial:,} polygons lie partly where a covariate has no usable value; each is the "
            "average over the rest of it."
        )
    return results


def _batches(piece_counts: Array, size: int) -> list[Array]:
    """Split the polygons' indices into batches of about `size` pieces."""
    batch_numbers = np.cumsum(piece_counts) // size
    return np.split(np.arange(len(piece_counts)), np.flatnonzero(np.diff(batch_numbers)) + 1)


def _average_batch(predictor: Predictor, meshes: PolygonMeshes, batch: Array, results: Array) -> _BatchRecord:
    """Average some of the polygons into `results`."""
    events = Events()
    usable: dict[int, PolygonMesh] = {}
    for index in batch.tolist():
        mesh = meshes.mesh(index)
        if isinstance(mesh, PolygonMesh):
            usable[index] = mesh
            events.add(mesh.events)
        else:
            events.add(mesh)
    if not predictor.linear:
        for index, mesh in usable.items():
            results[:, :, index] = _back_transformed_outputs(predictor, mesh, events)
    elif usable:
        results[:, :, list(usable)] = _linear_outputs(predictor, list(usable.values()), events)
    return _BatchRecord(events, sum(mesh.partial for mesh in usable.values()))


def _linear_outputs(predictor: Predictor, meshes: list[PolygonMesh], events: Events) -> list[list[Array]]:
    """Return each layer's outputs for some polygons, on a scale where an average is kriged as it is."""
    group = predictor.group
    areas = [mesh.area for mesh in meshes]
    estimate = predictor.solver.averages(areas)
    assert estimate.variance is not None
    events.add(estimate.events)
    means = estimate.prediction + [np.sum(mesh.area.shares * mesh.known) for mesh in meshes]
    results = []
    for member, mean, local in zip(group.members, means, group.local_variances):
        variance = estimate.variance
        if local and local.bumps:  # the errors count by their local size
            error_scales = [np.sqrt(local.at(area.points)) for area in areas]
            variance = _weighted_variances(predictor, areas, error_scales)
        elif local:
            variance = variance * local.overall
        if group.certain:
            variance = variance * 0
        results.append(predictor.outputs.compute(member.transform, mean, variance))
    return results


def _weighted_variances(predictor: Predictor, areas: list[Area], weights: list[Array]) -> Array:
    """Return the variance of Σ share · weight · error over the pieces of each area."""
    totals = np.array([area.shares @ weight for area, weight in zip(areas, weights)])
    weighted = []
    for area, weight, total in zip(areas, weights, totals):
        if 0 < total < np.inf:
            area = area._replace(shares=area.shares * weight / total)
        weighted.append(area)
    return predictor.solver.averages(weighted).variance * totals**2


class _JointPoints(NamedTuple):
    """The points of a polygon whose errors are taken jointly."""

    pieces: Array  # the piece that each is in
    shares: Array
    variance: Array  # of their kriging errors
    covariance: Array  # of those errors, without the nugget
    at_random: bool  # whether they are a random sample, and not every piece's centroid


def _joint_points(predictor: Predictor, area: Area, centroids: TargetArrays) -> _JointPoints:
    """Krige all centroids jointly or, if they are too many, random points that are the same on every call."""
    at_random = len(centroids) > _MOST_JOINT_POINTS
    if at_random:
        random = np.random.default_rng(0)
        pieces = np.searchsorted(np.cumsum(area.shares), random.random(_MOST_JOINT_POINTS))
        pieces = pieces.clip(max=len(centroids) - 1)
        points = area.points[pieces] + (random.random((len(pieces), 2)) - 0.5) @ area.steps
        shares = np.full(len(pieces), 1 / len(pieces))
        targets = replace(centroids.take(pieces), points=points[:, None])
    else:
        pieces = np.arange(len(centroids))
        shares = area.shares
        targets = centroids
    covariance = predictor.solver.covariance(targets)
    variance = predictor.solver.estimate(targets, True).variance
    assert variance is not None
    return _JointPoints(pieces, shares, variance, covariance, at_random)


def _back_transformed_outputs(predictor: Predictor, mesh: PolygonMesh, events: Events) -> list[Array]:
    """Return each layer's outputs for one polygon's average of back-transformed values."""
    solver = predictor.solver
    group = predictor.group
    area = mesh.area
    centroids = point_targets(solver.kernel, area.points, area.trends)
    estimate = krige_points(solver, group.samples.frame, mesh.xyz, centroids, True)
    assert estimate.variance is not None
    events.add(estimate.events.as_one_target())
    joint = _joint_points(predictor, area, centroids)
    results = []
    for layer, local in enumerate(group.local_variances):
        error_scale = np.sqrt(local.at(area.points)) if local else np.ones(len(centroids))
        if group.certain:
            error_scale = error_scale * 0
        mean = estimate.prediction[layer] + mesh.known
        variance = estimate.variance * error_scale**2
        results.append(_layer_outputs(predictor, layer, mesh, joint, mean, variance, error_scale))
    return results


def _layer_outputs(
    predictor: Predictor,
    layer: int,
    mesh: PolygonMesh,
    joint: _JointPoints,
    mean: Array,
    variance: Array,
    error_scale: Array,
) -> Array:
    """Return one layer's outputs, from each piece's mean, variance and factor on its error.

    With w the shares, s the slopes of the back-transformed means and C the errors' covariance, the average's
    variance is a series in C:

        Σᵢⱼ wᵢ wⱼ sᵢ sⱼ Cᵢⱼ + Σᵢⱼ wᵢ wⱼ Rᵢⱼ

    The first term is a kriging variance, and is found as one. R is what the back-transformed values'
    covariance has beyond it. That term, and the distribution's shape, come from the `joint` points.
    """
    transform = predictor.group.members[layer].transform
    outputs = predictor.outputs
    average, slopes = _average_and_slopes(predictor, layer, mesh, mean, variance)
    first_term = _weighted_variances(predictor, [mesh.area], [slopes * error_scale])[0]

    joint_scale = error_scale[joint.pieces]
    joint_mean = mean[joint.pieces]
    joint_variance = joint.variance * joint_scale**2
    covariance = joint.covariance * np.outer(joint_scale, joint_scale)
    joint_slopes = slope(transform, joint_mean, joint_variance)
    first_order = covariance * np.outer(joint_slopes, joint_slopes)
    remainder = transform.covariance(joint_mean, joint_variance, covariance) - first_order
    if joint.at_random:  # then only distinct pairs are a fair sample
        np.fill_diagonal(remainder, 0)
    average_variance = first_term + np.maximum(joint.shares @ remainder @ joint.shares, 0)

    values = outputs.from_moments(np.array(average), average_variance)
    if (outputs.quantiles or outputs.exceedance) and np.isfinite(average_variance):
        nugget = predictor.group.variogram.nugget * joint_scale**2
        draws = area_realisations(transform, joint.shares, joint_mean, covariance, nugget)
        draws = _with_moments(draws, average, average_variance)
        values.extend(np.quantile(draws, outputs.quantiles, method="hazen"))
        values.extend(np.greater.outer(draws, outputs.exceedance).mean(axis=0))
    results = np.full(len(outputs.names), np.nan)
    results[: len(values)] = values
    return results


def _average_and_slopes(
    predictor: Predictor, layer: int, mesh: PolygonMesh, mean: Array, variance: Array
) -> tuple[float, Array]:
    """Return the average's mean, and how fast each piece's value changes with that piece's error.

    Where covariates are finer than the mesh, each of their points has its own trend and its piece's residual.
    """
    transform = predictor.group.members[layer].transform
    area = mesh.area
    if mesh.covariate_points is None:
        return float(area.shares @ transform.moments(mean, variance)[0]), slope(transform, mean, variance)
    coefficients = predictor.solver.coefficients().mean[:, layer]
    residual = mean - area.trends @ coefficients - mesh.known
    count = len(mean)
    weight_sums = np.zeros(count)
    value_sums = np.zeros(count)
    slope_sums = np.zeros(count)
    for points in mesh.covariate_points():
        design = points.design
        pieces = points.pieces[design.usable]
        weights = points.weights[design.usable]
        means = residual[pieces] + (design.trend @ coefficients + design.known)[design.usable]
        variances = variance[pieces]
        weight_sums += np.bincount(pieces, weights, count)
        value_sums += np.bincount(pieces, weights * transform.moments(means, variances)[0], count)
        slope_sums += np.bincount(pieces, weights * slope(transform, means, variances), count)
    return value_sums.sum() / weight_sums.sum(), slope_sums / weight_sums


def _with_moments(draws: Array, mean: float, variance: float) -> Array:
    """Return the draws, moved to have this mean and no more than this variance."""
    deviation = variance**0.5
    if draws.std() > deviation:
        draws = draws.mean() + (draws - draws.mean()) * (deviation / draws.std())
    if draws.min() >= 0 and draws.mean() > 0 and mean >= 0:  # a shift could make some negative
        return draws * (mean / draws.mean())
    return draws + (mean - draws.mean())
