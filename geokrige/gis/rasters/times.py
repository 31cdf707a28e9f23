"""The dates of a raster's steps: from a coordinate, from CF units, or from a band's name."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.date_text import moment, read_dates, split_clock
from geokrige.gis.dates import date_names
from geokrige.notices import notice

_DATE_IN_NAME = re.compile(
    r"""
    # A day from 1800 to 2199, with the same separator twice, and perhaps a time.
    (?<!\d) (?P<year>(?:1[89]|2[01])\d\d) (?P<separator>[-_./]?) (?P<month>\d\d) (?P=separator) (?P<day>\d\d)
    (?: [T_ .]? (?P<hour>\d\d) (?: [:.]? (?P<minute>\d\d) (?: [:.]? (?P<second>\d\d) )? )? )? (?!\d)
    # Or a month alone, as in 2020-01.
    | (?<![\d-]) (?P<lone_year>(?:1[89]|2[01])\d\d) - (?P<lone_month>\d\d) (?![\d-])
    """,
    re.VERBOSE,
)
# MODIS writes A2020031 or doy2020031 for the last day of January.
_DAY_OF_YEAR = re.compile(r"(?<![A-Za-z\d])(?:A|doy)(?P<year>(?:19|20)\d\d)(?P<day>[0-3]\d\d)(?!\d)")
# What is no part of a quantity's name: a number or an X before it, and punctuation at its ends.
_NAME_PADDING = re.compile(r"^[X\d]*[\W_]+|^X$|[\W_]+$")
_CF_UNITS = re.compile(
    r"\s*(?P<unit>\w+?)s?\s+since\s+(?P<year>\d+)-(?P<month>\d+)(?:-(?P<day>\d+))?(?P<clock>.*)"
)

_DAY = 86400  # seconds
_SECONDS_IN: dict[str, float] = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "second": 1,
    "sec": 1,
    "minute": 60,
    "min": 60,
    "hour": 3600,
    "hr": 3600,
    "day": _DAY,
}
_COMMON_YEAR = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_LEAP_YEAR = (31, 29, *_COMMON_YEAR[2:])
# The lengths of the months in the calendars of climate models, whose years are all alike.
_MODEL_CALENDARS: dict[str, tuple[int, ...]] = {
    "noleap": _COMMON_YEAR,
    "365_day": _COMMON_YEAR,
    "all_leap": _LEAP_YEAR,
    "366_day": _LEAP_YEAR,
    "360_day": (30,) * 12,
}
_PERIODS = {"D": "day", "M": "month", "Y": "year"}  # by NumPy's unit


def date_in_name(name: str) -> tuple[np.datetime64, str] | None:
    """Return the date in a name such as rain_20200131, and the rest of that name. None means no date."""
    if ordinal := _DAY_OF_YEAR.search(name):
        day = np.datetime64(f"{ordinal['year']}-01-01") + int(ordinal["day"]) - 1
        name = f"{name[: ordinal.start()]}{day}{name[ordinal.end() :]}"
    match = _DATE_IN_NAME.search(name)
    if not match:
        return None
    if match["year"]:
        fields = match.group("year", "month", "day", "hour", "minute", "second")
    else:
        fields = match.group("lone_year", "lone_month")
    try:
        date = np.datetime64(moment(*[int(field or 0) for field in fields]), "s")
    except ValueError:
        return None
    rest = f"{name[: match.start()]} {name[match.end() :]}".replace("_ _", "_")
    return date, _NAME_PADDING.sub("", rest).strip()


def cf_dates(numbers: Array, units: str, calendar: str = "standard") -> Array | None:
    """Return the dates of numbers in units such as "days since 1970-01-01", or None for other units.

    They are rounded to seconds. A day that only a model's calendar has is NaT.
    """
    match = _CF_UNITS.fullmatch(units.lower())
    if not match or match["unit"] not in (*_SECONDS_IN, "month"):
        return None
    year = int(match["year"])
    month = int(match["month"])
    numbers = np.asarray(numbers, float)
    first_month = np.datetime64(f"{year:04}-{month:02}")
    if match["unit"] == "month":
        return (first_month + np.floor(numbers).astype("m8[M]")).astype("M8[s]")

    day = int(match["day"] or 1)
    # These seconds count from the start of the first month.
    seconds = np.round(numbers * _SECONDS_IN[match["unit"]] + _time_of_day(match["clock"]) + _DAY * (day - 1))
    calendar = calendar.lower()
    if calendar in _MODEL_CALENDARS:
        return _model_dates(seconds, year, month, _MODEL_CALENDARS[calendar])
    # Before October 1582 the standard calendar is Julian.
    if calendar in ("standard", "gregorian") and year < 1582:
        seconds = seconds + _DAY * _julian_lag(year, month)
    return first_month.astype("M8[s]") + seconds.astype("m8[s]")


def _time_of_day(clock: str) -> float:
    """Return the seconds after midnight UTC for what follows the date in CF units, such as " 6:0:0"."""
    padded = re.sub(r":(\d)(?!\d)", r":0\1", clock.rstrip())
    _, time, _ = split_clock("0" + padded)  # the digit stands for the date that a time must follow
    return time.total_seconds()


def _julian_lag(year: int, month: int) -> int:
    """Return the days to add to a date in the Julian calendar for the same day in the Gregorian one."""
    if month < 3:  # the leap day is yet to come
        year -= 1
    return year // 100 - year // 400 - 2


def _model_dates(seconds: Array, year: int, month: int, month_lengths: tuple[int, ...]) -> Array:
    """Return the dates that lie some seconds after the start of a month, in a calendar of equal years."""
    month_starts = _DAY * np.cumsum([0, *month_lengths])
    years, into_year = np.divmod(seconds + month_starts[month - 1], month_starts[-1])
    month_of_year = np.searchsorted(month_starts, into_year, "right") - 1
    months = np.datetime64(f"{year:04}-01") + (12 * years + month_of_year).astype("m8[M]")
    dates = months.astype("M8[s]") + (into_year - month_starts[month_of_year]).astype("m8[s]")
    # A day such as 30 February has run over into the next month.
    return np.where(dates.astype("M8[M]") == months, dates, np.datetime64("NaT"))


def dates_along(array: xr.DataArray, dims: Sequence[Hashable]) -> Array | None:
    """Return the date of each step through some dimensions, or None if no coordinate tells it."""
    candidates = {}
    for name, coordinate in array.coords.items():
        if set(coordinate.dims) <= set(dims):
            dates = _coordinate_dates(coordinate)
            if dates is not None:
                candidates[name] = xr.Variable(coordinate.dims, dates.view(np.int64))
    if not candidates:
        return None

    def rank(name: Hashable) -> tuple[int, bool, bool, bool]:
        # A forecast also has the time at which it was made.
        return -candidates[name].ndim, name != "valid_time", name not in dims, name != "time"

    best = candidates[min(candidates, key=rank)]
    return best.set_dims({dim: array.sizes[dim] for dim in dims}).values.ravel().astype("M8[s]")


def _coordinate_dates(coordinate: xr.DataArray) -> Array | None:
    """Return a coordinate's dates to the nearest second, or None if it holds none.

    They may be numbers in CF units, NumPy's dates, or objects such as those of cftime.
    """
    values = coordinate.values
    if values.dtype.kind in "iuf":
        units = str(coordinate.attrs.get("units"))
        return cf_dates(values, units, coordinate.attrs.get("calendar", "standard"))
    if values.dtype.kind == "M":
        return (values.astype("M8[ms]") + np.timedelta64(500, "ms")).astype("M8[s]")
    if not values.size or not all(hasattr(value, "isoformat") for value in values.ravel()):
        return None
    texts = [value.isoformat() for value in values.ravel()]
    return np.array(read_dates(texts, "ymd"), "M8[s]").reshape(values.shape)


def match_steps(wanted: Array, steps: Array, name: str) -> Array:
    """Return the position of each wanted date among the `steps` of a covariate, or −1 if it has none.

    A day also takes the one step within it, and so does a month or a year if no other has more.
    """
    dated = np.flatnonzero(~np.isnat(steps))
    order = dated[np.argsort(steps[dated])]
    steps = steps[order]
    _refuse_ambiguous_steps(wanted, steps, name)

    def positions(unit: str) -> Array:
        step_periods = steps.astype(f"M8[{unit}]")
        wanted_periods = wanted.astype(f"M8[{unit}]")
        nearest = np.searchsorted(step_periods, wanted_periods).clip(max=len(steps) - 1)
        return np.where(step_periods[nearest] == wanted_periods, order[nearest], -1)

    exact = positions("s")
    for unit, period in _PERIODS.items():
        if not _may_match_by(unit, wanted, steps, unmatched=exact < 0):
            continue
        by_period = positions(unit)
        if (by_period >= 0).sum() > (exact >= 0).sum():
            notice(
                f"The steps of covariate {name!r} are not at the readings' very times, so they were "
                f"matched by {period}."
            )
            return by_period
    return exact


def _refuse_ambiguous_steps(wanted: Array, steps: Array, name: str) -> None:
    """Raise an InputError if a wanted date could mean more than one of some sorted steps."""
    repeated = steps[1:][np.diff(steps) == np.timedelta64(0)]
    if len(repeated):
        raise InputError(
            f"Covariate {name!r} has several steps at {date_names(repeated)[0]}. Pick its bands with Band, "
            "or drop one."
        )
    if len(wanted) > 1 and _start_periods(wanted, "D") and not _one_per_period(steps, "D"):
        raise InputError(
            f"Covariate {name!r} has several steps a day, but the readings have dates alone. Give the "
            "readings their time of day, or make the steps daily, as with xarray's "
            ".resample(time='1D').sum() or .mean()."
        )


def _may_match_by(unit: str, wanted: Array, steps: Array, unmatched: Array) -> bool:
    """Return whether dates may be matched by day, month or year, given which have no step at their time."""
    if not _one_per_period(steps, unit):
        return False
    if unit == "D":
        daily = _start_periods(wanted, "D") or (_start_periods(steps, "D") and _one_per_period(wanted, "D"))
        return daily and bool(unmatched.any())
    return _start_periods(wanted, unit) and bool(unmatched.all())


def _start_periods(dates: Array, unit: str) -> bool:
    """Return whether every date is the very start of a day, a month or a year."""
    return bool((dates == dates.astype(f"M8[{unit}]")).all())


def _one_per_period(dates: Array, unit: str) -> bool:
    """Return whether no two different dates lie in the same day, month or year."""
    return len(np.unique(dates.astype(f"M8[{unit}]"))) == len(np.unique(dates))
