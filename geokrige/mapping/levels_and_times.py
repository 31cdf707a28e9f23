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

_HOURS_OF_A_ROUND = 4  # Readings that all fall within so many hours of the day are daily ones.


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
    dates = asked_dates(times, samples.times)
    _check_covariate_steps(dates, samples)
    check_period(dates, samples.times)
    return dates


def asked_dates(times: TimesLike, known: Array) -> Array:
    """Return one or more times as an array of dates, and refuse any that is missing or repeated.

    A slice picks among the `known` dates.
    """
    if isinstance(times, slice):
        return _dates_within(times, np.unique(known[~np.isnat(known)]))
    given = pd.Series([times] if np.ndim(cast(Array, times)) == 0 else times)
    if given.dtype.kind == "M":
        dates = as_dates(given, "times")
    else:
        dates = np.array([as_date(time, "times") for time in given])
    if not len(dates) or np.isnat(dates).any() or len(np.unique(dates)) < len(dates):
        raise InputError("times must be one or more dates, each given once.")
    return dates


def _dates_within(period: slice, known: Array) -> Array:
    """Return the sorted dates that lie in a slice, read as pandas does: "2020-03" ends with that month."""
    ends = [end for end in (period.start, period.stop) if end is not None]
    for end in ends:
        as_date(end, "times")
    try:
        dates = known[pd.DatetimeIndex(known).slice_indexer(period.start, period.stop, period.step)]
    except (TypeError, ValueError, KeyError):
        raise InputError(
            f"times={period} is not a clear period. Write it as slice('2020-01-31', '2020-02-06')."
        ) from None
    if not len(dates):
        first, last = date_names(known[[0, -1]])
        raise InputError(
            f"times={period} holds none of the samples' dates, which run from {first} to {last}."
        )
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
    """Tell of times that are far from the samples' own, or that lack the hour which all of those have."""
    period = sample_times.max() - sample_times.min()
    middle = sample_times.min() + period / 2
    far = np.unique(times[np.abs(times - middle) > period + np.timedelta64(1, "D")])
    if len(far):
        notice(
            f"Some times lie far outside the samples' period, so their results show little but the lasting "
            f"pattern: {listing(date_names(far), 5)}. Check the dates."
        )
    hours = _hours(sample_times)
    if len(times) and not _hours(times).any() and hours.all() and np.ptp(hours) <= _HOURS_OF_A_ROUND:
        (example,) = date_names(sample_times[:1])
        notice(
            "A date without an hour means its midnight, at which no sample was read. For the time of that "
            f"day's readings give the hour too, as in {example}."
        )


def _hours(times: Array) -> Array:
    """Return the hours since midnight."""
    return np.divide(times - times.astype("M8[D]"), np.timedelta64(1, "h"))
