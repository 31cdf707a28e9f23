"""The levels and the times at which a map is asked for, checked against its model."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from geokrige.aliases import Array, OneOrMore
from geokrige.errors import InputError, listing
from geokrige.gis.dates import as_date, as_dates, date_names
from geokrige.mapping.options import TimesLike
from geokrige.notices import notice
from geokrige.option_checks import each_number
from geokrige.samples.dated_covariates import steps_at
from geokrige.samples.samples import Samples


def map_levels(levels: OneOrMore | None, z: str | None) -> tuple[float, ...] | None:
    """Return the levels of a map, or None if its model has no `z`."""
    if z is None:
        if levels is not None:
            raise InputError("levels needs a three-dimensional model. Fit it with z, or leave levels out.")
        return None
    if levels is None or not np.size(levels):
        raise InputError(
            "The model is three-dimensional, so a map needs levels (--levels): the z of each plane."
        )
    return each_number("each of levels", levels)


def map_times(times: TimesLike | None, samples: Samples) -> Array | None:
    """Return the dates of a map, by default all the samples', or None if its model is not space-time."""
    if samples.frame.time is None or samples.times is None:
        if times is not None and samples.times is not None:
            raise InputError(
                "times needs a space-time model, and here each date has a model of its own. Leave times out "
                "to map them all, or take one as stack[date], or with --where."
            )
        if times is not None:
            raise InputError(
                "times needs a space-time model. Fit it with space_time=True, or leave times out."
            )
        return None
    if times is None:
        return np.unique(samples.times)
    dates = _distinct_dates(times)
    _check_covariate_steps(dates, samples)
    check_period(dates, samples.times)
    return dates


def _distinct_dates(times: TimesLike) -> Array:
    """Return one or more times as an array of dates, and refuse any that is missing or repeated."""
    given = pd.Series([times] if np.ndim(cast(Array, times)) == 0 else times)
    if given.dtype.kind == "M":
        dates = as_dates(given, "times")
    else:
        dates = np.array([as_date(time, "times") for time in given])
    if not len(dates) or np.isnat(dates).any() or len(np.unique(dates)) < len(dates):
        raise InputError("times must be one or more dates, each given once.")
    return dates


def _check_covariate_steps(dates: Array, samples: Samples) -> None:
    """Refuse dates for which a dated covariate has no raster."""
    for covariate in samples.regressors.sampled:
        if not covariate.steps:
            continue
        lacking = dates[steps_at(covariate, dates) < 0]
        if len(lacking):
            raise InputError(
                f"Covariate {covariate.name!r} has no step for {listing(date_names(lacking), 5)}. "
                "Leave those out of times."
            )


def check_period(times: Array, sample_times: Array) -> None:
    """Tell of times that are all far from the samples' own."""
    period = sample_times.max() - sample_times.min()
    middle = sample_times.min() + period / 2
    if len(times) and (np.abs(times - middle) > period + np.timedelta64(1, "D")).all():
        notice(
            "Every time that is asked for lies far outside the samples' period, so the result shows "
            "little but the lasting pattern. Check the dates."
        )
