"""Covariates that change from layer to layer: those with dates, and those that are flat in one."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.fitting.options import TrendOptions
from geokrige.fitting.readings import Axes
from geokrige.fitting.samples import Samples
from geokrige.gis.covariates import Covariate
from geokrige.gis.dates import date_names
from geokrige.gis.rasters.times import match_steps
from geokrige.notices import collect_notices, notice


def with_layer_steps(trend: TrendOptions, axes: Axes, continuous: bool) -> TrendOptions:
    """With each dated covariate's steps in the order of the layers. A missing one has no date.

    In `continuous` time, a day's one step serves all of its times.
    """

    def ordered(covariate: Covariate) -> Covariate:
        if not covariate.steps or axes.times is None:
            return covariate
        times = np.array([time for time, _ in covariate.steps])
        if len(times) == 1 and times.astype("M8[D]")[0] not in axes.times.astype("M8[D]"):
            notice(
                f"Covariate {covariate.name!r} has one step, of {date_names(times)[0]}, and that serves "
                "for every date."
            )
            return replace(covariate, steps=())
        found = match_steps(axes.times, times, covariate.name)
        found = np.where(found < 0, steps_at(covariate, axes.times), found) if continuous else found
        if (found < 0).all():
            first, last = date_names(np.array([np.nanmin(times), np.nanmax(times)]))
            raise InputError(
                f"Covariate {covariate.name!r} has no step for {listing(date_names(axes.times), 5)}. Its "
                f"steps run from {first} "
                f"to {last}. Pass a raster with those dates, or use one step for all with Band(path, "
                "time=...)."
            )
        gap = np.datetime64("NaT"), covariate.steps[0][1]
        return replace(covariate, steps=tuple(covariate.steps[k] if k >= 0 else gap for k in found))

    return trend.changed(ordered)


def missing_step(trend: TrendOptions, layer: int) -> str | None:
    """The name of a covariate that has no step for a layer."""
    return next((c.name for c in trend.sampled if c.steps and np.isnat(c.steps[layer][0])), None)


def with_flat_ones_idle(samples: Samples) -> Samples:
    """A covariate that is flat at the samples drops out of a constant layer, and a dated one out of any."""
    trend = samples.trend_options
    constant = not np.ptp(samples.values)
    flat = {
        covariate.name
        for covariate, values in zip(trend.covariates, samples.covariates.T)
        if (constant or covariate.time is not None) and np.ptp(values) <= 1e-12 * np.abs(values).max()
    }
    if not flat or trend.prior is not None or len(samples) < 2:
        return samples
    if not constant:
        notice(
            f"Covariate {listing(map(repr, sorted(flat)))} is flat at the samples of {samples.name!r}, "
            "and is left out there."
        )
    return replace(
        samples,
        trend_options=trend.changed(lambda c: replace(c, idle=True, smooth=False) if c.name in flat else c),
    )


def _no_step(x: Array, y: Array) -> float:
    return math.nan


def steps_at(covariate: Covariate, dates: Array) -> Array:
    """The position of each date's own step, or of the one for its day or month, or −1."""
    times = np.array([time for time, _ in covariate.steps])
    distinct, inverse = np.unique(dates, return_inverse=True)
    exact = {time: k for k, time in enumerate(times.tolist()) if time is not None}

    @cache
    def wider(day: np.datetime64, midnight: bool) -> int:
        with collect_notices(silent=True):
            return int(match_steps(np.array([day], "M8[s]") + int(not midnight), times, covariate.name)[0])

    days = distinct.astype("M8[D]")
    found = [
        exact[key] if key in exact else wider(day, bool(day == np.datetime64(key)))
        for key, day in zip(distinct.tolist(), days)
    ]
    return np.array(found, int)[inverse]


def trends_at(trend: TrendOptions, dates: Array) -> list[TrendOptions]:
    """A space-time trend at each of some dates. Where a step is missing, that covariate has no value."""
    steps = {c.name: steps_at(c, dates) for c in trend.sampled if c.steps}

    def at(index: int, covariate: Covariate) -> Covariate:
        if not covariate.steps:
            return covariate
        step = steps[covariate.name][index]
        return replace(covariate, source=covariate.steps[step][1] if step >= 0 else _no_step, steps=())

    return [trend.changed(partial(at, index)) for index in range(len(dates))]
