"""From readings with dates to one fitted layer over space and time."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from geokrige.errors import InputError, listing
from geokrige.fitting.doubts.residuals import doubt_outliers
from geokrige.fitting.layers import Layer
from geokrige.fitting.options import FitOptions
from geokrige.fitting.places import Places, locate_readings
from geokrige.fitting.readings import Readings, Variable
from geokrige.fitting.samples import Samples, same_place
from geokrige.fitting.selection import usable_samples
from geokrige.fitting.steps import missing_step
from geokrige.gis.dates import date_names
from geokrige.gis.frame import TimeAxis
from geokrige.gis.gdal import bounded_gdal
from geokrige.inference.reml.space_time import fit_space_time
from geokrige.inference.transforms.families import Indicator
from geokrige.notices import collect_notices, notice, notices_so_far
from geokrige.solvers.covariance_terms import model_terms
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.neighborhoods import choose_neighborhood
from geokrige.solvers.sites import distinct_places
from geokrige.variogram.joint import SpaceTime, at_one_time, parts_of
from geokrige.variogram.models import is_zero


def prepare_space_time(readings: Readings, options: FitOptions) -> Samples:
    """All layers' samples as one set, whose third coordinate is days."""
    times = readings.axes.times
    if times is None or len(readings.axes.dimensions) > 1 or np.isnat(times).any():
        raise InputError(
            "space_time needs one date for each reading. Name their column as time (--time), or pass a "
            "station array whose only other dimension is time."
        )
    with bounded_gdal():
        everywhere = locate_readings(readings, options)
        if everywhere.frame.chords:
            raise InputError(
                "space_time cannot be combined with chords through the Earth, which these samples need. "
                "Pass a projected crs."
            )
        axis = TimeAxis(times.min(), readings.time_columns, readings.date_format)
        stepless = {k: name for k in range(len(times)) if (name := missing_step(everywhere.trend, k))}
        layers = {k: everywhere.of_layer(k) for k in range(len(times)) if k not in stepless}
    for name in dict.fromkeys(stepless.values()):
        dates = date_names(times[[k for k, own in stepless.items() if own == name]])
        notice(
            f"Covariate {name!r} has no step for {listing(dates, 12)}. The readings of those dates are "
            "left out."
        )
    if not layers:
        raise InputError("No date has a step of every covariate. Pass rasters that share a date.")
    parts = [places for places, _ in layers.values()]
    xyz, rows, covariates, error_variance = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("xyz", "rows", "covariates", "error_variance")
    )
    xyz[:, 2] = np.repeat(axis.days(times[list(layers)]), [len(part.rows) for part in parts])
    order = np.argsort(rows, kind="stable")  # a table's own
    steps = {c.name: c.steps for c in options.trend.sampled}
    trend = everywhere.trend.changed(lambda c: replace(c, steps=steps[c.name]) if c.steps else c)
    placeless = sum(part.placeless for part in parts)
    places = Places(
        replace(everywhere.frame, time=axis),
        trend,
        xyz[order],
        rows[order],
        covariates[order],
        error_variance[order],
        placeless,
        readings,
    )
    values = np.concatenate([own for _, own in layers.values()])[order]
    samples = usable_samples(
        places, Variable(readings.quantity, values, readings.variables[0].units), options
    )
    _check(samples, cast(SpaceTime | None, options.joint))
    return samples


def _check(samples: Samples, template: SpaceTime | None) -> None:
    if samples.arrays.trend.shape[1] and samples.trend_options.prior is None:
        samples.trend.check(samples.arrays.trend)
    stations = len(distinct_places(samples.points[:, :2])[0])
    times = len(np.unique(samples.points[:, 2]))
    if template and (template.joint is None or (template.joint.complete and is_zero(template.joint))):
        freedom = stations * bool(template.space) + times * bool(template.time)
        if np.count_nonzero(samples.error_variance == 0) > freedom:
            raise InputError(
                "Without a joint part, every reading is exactly its station's value plus its time's, and "
                "these samples "
                "leave that no freedom. Add joint='nugget' to the SpaceTime, or pass error_variance."
            )
    if template and template.complete:
        if all(map(is_zero, parts_of(template).values())):
            raise InputError(f"The variogram {template} is zero everywhere. Give it a sill.")
        return
    if min(stations, times) < 3 or len(samples) < 30:
        raise InputError(
            "Fitting a space-time variogram needs at least 30 samples, at 3 places and 3 times; "
            f"{samples.name!r} has "
            f"{len(samples)}, at {stations} and {times}. Give the whole SpaceTime, or leave out space_time."
        )
    if samples.flat:
        raise InputError(
            f"{samples.name!r} is constant, or its trend fits it exactly, so there is no variogram to "
            "fit. Leave out space_time."
        )


def fit_space_time_layer(samples: Samples, options: FitOptions) -> Layer:
    given = cast(SpaceTime | None, options.joint)
    earlier = notices_so_far()
    with collect_notices() as notices:
        neighborhood = choose_neighborhood(options.neighborhood, len(samples), windows=True)
        tolerance = same_place(samples.points[:, :2])
        candidates = (
            [] if given and given.complete else fit_space_time(samples.arrays_to_fit, given, tolerance)
        )
        if candidates and not isinstance(samples.transform, Indicator):
            doubt_outliers(samples, Kernel(model_terms(candidates[0].variogram, tolerance)), options)
        if candidates and not candidates[0].converged:
            notice(
                "The fit of the space-time variogram did not converge. Check its cross-validation, or "
                "give some of its parameters."
            )
    model = candidates[0].variogram if candidates else cast(SpaceTime, given)
    return Layer(
        samples,
        at_one_time(model),
        neighborhood,
        tuple(candidates),
        tuple(dict.fromkeys([*earlier, *notices])),
        joint=model,
    )
