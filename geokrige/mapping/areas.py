"""Averages over polygons."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.selection import NO_COVARIATE, NO_PLACE
from geokrige.gis.polygons import discretise
from geokrige.inference.support import area_realisations
from geokrige.mapping.predictor import UNSEEN_CLASS, Design, Predictor
from geokrige.mapping.targets import Targets
from geokrige.notices import notice
from geokrige.solvers.interface import Events, TargetArrays, point_targets
from geokrige.threads import each
from geokrige.variogram.models import shortest_range


class _Average(NamedTuple):
    values: Array | float  # (layers, outputs)
    events: Events
    partial: bool  # whether a part of the polygon was left out


class _Points(NamedTuple):
    """Those that stand for one polygon."""

    targets: TargetArrays
    shares: Array
    known: Array  # the known part of the mean
    roots: list[Array | None]  # for each layer, the root of its local variance


def average_polygons(predictor: Predictor, targets: Targets, events: Events) -> Array:
    """The (layers, outputs, polygons) results."""
    averages = each(partial(_average, predictor, targets), targets.polygons)
    result = np.empty((len(predictor.positions), len(predictor.outputs.names), len(averages)))
    for index, average in enumerate(averages):
        result[:, :, index] = average.values
        events.update(average.events)
    if partly := sum(average.partial for average in averages):
        notice(
            f"{partly:,} polygons lie partly where a covariate has no usable value; each is the "
            "average over the rest of it."
        )
    return result


def _average(predictor: Predictor, targets: Targets, row: int) -> _Average:
    group, shape, z = predictor.group, targets.polygons[row], targets.xyz[row, 2]
    samples, frame = group.samples, group.samples.frame
    if not shape.area > 0 or np.isnan(z):
        return _Average(np.nan, Events([NO_PLACE]), False)
    spacing = shortest_range(group.variogram) / 10 / (111e3 if frame.chords else 1)
    xy, shares = discretise(shape, spacing, frame.chords)
    places = frame.points(xy[:, 0], xy[:, 1], z)
    design = Design.of(
        samples, places, samples.trend_options.at(xy[:, 0], xy[:, 1], frame.crs, targets.covariates[row])
    )
    usable, events = design.usable, Events()
    if not usable.any():
        return _Average(np.nan, Events([UNSEEN_CLASS if design.unseen.any() else NO_COVARIATE]), False)
    design.count_beyond(events)
    points = _Points(
        point_targets(predictor.solver.kernel, places[usable], design.trend[usable]),
        shares[usable] / shares[usable].sum(),
        np.broadcast_to(design.known, usable.shape)[usable],
        [np.sqrt(local.at(places[usable])) if local else None for local in group.local_variances],
    )
    linear = all(member.transform.linear for member in group.members)
    values = (_on_own_scale if linear else _back_transformed)(predictor, points, events)
    return _Average(np.array(values), Events(list(+events)), bool(shares[usable].sum() < 0.999))


def _on_own_scale(predictor: Predictor, points: _Points, events: Events) -> list[Array]:
    solver, group, (targets, shares, known, roots) = predictor.solver, predictor.group, points
    estimate, values = solver.average(targets, shares), []
    events.update(estimate.events)
    for member, mean, root in zip(group.members, estimate.prediction, roots):
        variance = estimate.variance
        assert variance is not None
        if root is not None:  # the errors count by their local size
            weighted = (
                variance
                if not np.ptp(root)
                else solver.average(targets, shares * root / (shares @ root)).variance
            )
            variance = weighted * (shares @ root) ** 2
        outputs = predictor.outputs.compute(
            member.transform, mean + shares @ known, np.maximum(variance, 0) * (not group.certain)
        )
        values.append(np.array(outputs)[:, 0])
    return values


def _back_transformed(predictor: Predictor, points: _Points, events: Events) -> list[Array]:
    """The average of back-transformed values is not the back-transform of an average."""
    solver, group, outputs, (targets, shares, known, roots) = (
        predictor.solver,
        predictor.group,
        predictor.outputs,
        points,
    )
    estimate, between, values = solver.estimate(targets, True), solver.covariance(targets), []
    assert estimate.variance is not None
    events.update(estimate.events)
    for member, mean, root in zip(group.members, estimate.prediction + known, roots):
        root = (np.ones(len(mean)) if root is None else root) * (not group.certain)
        transform, variance, covariance = (
            member.transform,
            estimate.variance * root**2,
            between * np.outer(root, root),
        )
        spread = np.maximum(shares @ transform.covariance(mean, variance, covariance) @ shares, 0)
        row = [
            shares @ transform.moments(mean, variance)[0],
            *[spread] * outputs.variance,
            *[spread**0.5] * outputs.std,
        ]
        if (outputs.quantiles or outputs.exceedance) and np.isfinite(spread):
            draws = area_realisations(transform, shares, mean, covariance, group.variogram.nugget * root**2)
            row += list(np.quantile(draws, outputs.quantiles, method="hazen"))
            row += [np.mean(draws > limit) for limit in outputs.exceedance]
        values.append(np.array(row + [np.nan] * (len(outputs.names) - len(row))))
    return values
