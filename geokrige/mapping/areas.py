"""Averages over polygons."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
import shapely

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.fitting.selection import NO_COVARIATE, NO_PLACE
from geokrige.gis.polygons import discretise
from geokrige.mapping.predictor import Design, Predictor
from geokrige.mapping.targets import Targets
from geokrige.notices import notice
from geokrige.solvers.interface import Events, point_targets
from geokrige.threads import each
from geokrige.variogram.models import shortest_range


class _Average(NamedTuple):
    values: Array | float  # (layers, outputs)
    events: Events
    partial: bool  # whether a part of the polygon was left out


def average_polygons(predictor: Predictor, targets: Targets, events: Events) -> Array:
    """The (layers, outputs, polygons) results."""
    outputs = predictor.outputs
    if predictor.group.samples.transform.name and (outputs.quantiles or outputs.exceedance):
        raise InputError(
            "quantiles and exceedance of a polygon's average cannot be combined with a transform: "
            "that distribution has no closed form. Average realisations from simulate instead."
        )
    averages = each(
        lambda row: _average(predictor, targets.polygons[row], targets.xyz[row, 2]), targets.polygons
    )
    result = np.empty((len(predictor.positions), len(outputs.names), len(averages)))
    for index, average in enumerate(averages):
        result[:, :, index] = average.values
        events.update(average.events)
    if partly := sum(average.partial for average in averages):
        notice(
            f"{partly:,} polygons lie partly where a covariate has no usable value; each is the "
            "average over the rest of it."
        )
    return result


def _average(predictor: Predictor, shape: shapely.Geometry, z: float) -> _Average:
    group, solver, outputs = predictor.group, predictor.solver, predictor.outputs
    samples, frame = group.samples, group.samples.frame
    if not shape.area > 0 or np.isnan(z):
        return _Average(np.nan, Counter({NO_PLACE: 1}), False)
    spacing = shortest_range(group.variogram) / 10 / (111e3 if frame.chords else 1)
    xy, shares = discretise(shape, spacing, frame.chords)
    points = frame.points(xy[:, 0], xy[:, 1], z)
    design = Design.of(samples, points, samples.trend_options.at(xy[:, 0], xy[:, 1], frame.crs))
    usable = design.usable
    if not usable.any():
        return _Average(np.nan, Counter({NO_COVARIATE: 1}), False)
    partly, known = bool(shares[usable].sum() < 0.999), np.broadcast_to(design.known, usable.shape)[usable]
    targets = point_targets(solver.kernel, points[usable], design.trend[usable])
    shares, factor = shares[usable] / shares[usable].sum(), float(not group.certain)
    if samples.transform.linear:
        estimate = solver.average(targets, shares)
        assert estimate.variance is not None
        variance = np.maximum(estimate.variance, 0) * factor
        values = [
            outputs.compute(samples.transform, mean + shares @ known, variance)
            for mean in estimate.prediction
        ]
        return _Average(np.array(values)[:, :, 0], estimate.events, partly)
    # The average of back-transformed values is not the back-transform of an average.
    estimate, covariance, values = solver.estimate(targets, True), solver.covariance(targets) * factor, []
    assert estimate.variance is not None
    for member, mean in zip(group.members, estimate.prediction + known):
        transform, variance = member.transform, estimate.variance * factor
        spread = np.maximum(shares @ transform.covariance(mean, variance, covariance) @ shares, 0)
        prediction = shares @ transform.moments(mean, variance)[0]
        values.append([prediction, *[spread] * outputs.variance, *[spread**0.5] * outputs.std])
    return _Average(np.array(values), Counter(dict.fromkeys(estimate.events, 1)), partly)
