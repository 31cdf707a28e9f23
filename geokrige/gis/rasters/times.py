"""The dates of a raster's steps: from a coordinate, from CF units, or from a band's name."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.dates import date_names, moment, read_dates, split_clock
from geokrige.notices import notice

_IN_NAME = re.compile(
    r"(?<!\d)((?:1[89]|2[01])\d\d)([-_./]?)(\d\d)\2(\d\d)"
    r"(?:[T_ .]?(\d\d)(?:[:.]?(\d\d)(?:[:.]?(\d\d))?)?)?(?!\d)"
    r"|(?<![\d-])((?:1[89]|2[01])\d\d)-(\d\d)(?![\d-])"
)


def date_in_name(name: str) -> tuple[np.datetime64, str] | None:
    """The date in a name such as rain_20200131, and what is left of that name."""
    if ordinal := re.search(
        r"(?<![A-Za-z\d])(?:A|doy)((?:19|20)\d\d)([0-3]\d\d)(?!\d)", name
    ):  # as MODIS has it
        day = np.datetime64(f"{ordinal[1]}-01-01") + int(ordinal[2]) - 1
        name = f"{name[: ordinal.start()]}{day}{name[ordinal.end() :]}"
    if not (found := _IN_NAME.search(name)):
        return None
    parts = found.group(1, 3, 4, 5, 6, 7) if found[1] else (*found.group(8, 9), "1")
    try:
        date = np.datetime64(moment(*(int(part or 0) for part in parts)), "s")
    except ValueError:
        return None
    return date, re.sub(
        r"^[X\d]*[\W_]+|^X$|[\W_]+$", "", f"{name[: found.start()]} {name[found.end() :]}".replace("_ _", "_")
    ).strip()


def calendar_dates(values: Array) -> Array | None:
    """Those of an xarray coordinate, or None. A day that only a model's calendar has is NaT."""
    if values.dtype.kind == "M":
        return (values.astype("M8[ms]") + np.timedelta64(500, "ms")).astype("M8[s]")
    if not values.size or not all(hasattr(value, "isoformat") for value in values.ravel()):
        return None
    return np.array(read_dates([value.isoformat() for value in values.ravel()], "ymd"), "M8[s]").reshape(
        values.shape
    )


def cf_dates(numbers: Array, units: str, calendar: str = "standard") -> Array | None:
    """From numbers in units such as "days since 1970-01-01". None if those are not a time's."""
    found = re.fullmatch(r"\s*(\w+?)s?\s+since\s+(\d+)-(\d+)(?:-(\d+))?(.*)", units.lower())
    seconds: dict[str, float] = {
        "second": 1,
        "sec": 1,
        "minute": 60,
        "min": 60,
        "hour": 3600,
        "hr": 3600,
        "day": 86400,
    }
    seconds |= {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
    if not found or found[1] not in (*seconds, "month"):
        return None
    year, month, day = (int(part or 1) for part in found.group(2, 3, 4))
    numbers = np.asarray(numbers, float)
    first = np.datetime64(f"{year:04}-{month:02}")
    if found[1] == "month":
        return (first + np.floor(numbers).astype("m8[M]")).astype("M8[s]")
    clock = split_clock("0" + re.sub(r":(\d)(?!\d)", r":0\1", found[5].rstrip()))[1].total_seconds()
    elapsed = np.round(numbers * seconds[found[1]] + clock + 86400 * (day - 1))
    february = {"noleap": 28, "365_day": 28, "all_leap": 29, "366_day": 29, "360_day": 30}.get(
        calendar.lower()
    )
    if february is None:
        # Before October 1582 the standard calendar is Julian.
        julian = year - (month < 3)
        ahead = (
            julian // 100 - julian // 400 - 2
            if calendar.lower() in ("standard", "gregorian") and year < 1582
            else 0
        )
        return first.astype("M8[s]") + (elapsed + 86400 * ahead).astype("m8[s]")
    starts = np.cumsum(
        [0, *([30] * 12 if february == 30 else [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])]
    )
    years, rest = np.divmod(elapsed + 86400 * starts[month - 1], 86400 * starts[-1])
    months = np.searchsorted(86400 * starts, rest, "right") - 1
    own = np.datetime64(f"{year:04}-01") + (12 * years + months).astype("m8[M]")
    dates = own.astype("M8[s]") + (rest - 86400 * starts[months]).astype("m8[s]")
    return np.where(dates.astype("M8[M]") == own, dates, np.datetime64("NaT"))


def dates_along(array: xr.DataArray, dims: Sequence[Hashable]) -> Array | None:
    """The date of each step through some dimensions, from the one coordinate that tells it."""
    found = {}
    for name, coordinate in array.coords.items():
        if set(coordinate.dims) <= set(dims) and coordinate.dtype.kind != "m":
            values = coordinate.values
            units = str(coordinate.attrs.get("units"))
            calendar = coordinate.attrs.get("calendar", "standard")
            dates = (
                cf_dates(values, units, calendar) if values.dtype.kind in "iuf" else calendar_dates(values)
            )
            if dates is not None:
                found[name] = xr.Variable(coordinate.dims, dates.view(np.int64))
    if not found:
        return None
    # A forecast also has the time at which it was made.
    name = min(
        found, key=lambda name: (-found[name].ndim, name != "valid_time", name not in dims, name != "time")
    )
    return found[name].set_dims({dim: array.sizes[dim] for dim in dims}).values.ravel().astype("M8[s]")


def match_steps(wanted: Array, steps: Array, name: str) -> Array:
    """For each wanted date, the position of its step, or −1.

    A day also takes the one step within it, and so does a month or a year if no other has more.
    """
    known = np.flatnonzero(~np.isnat(steps))
    order = known[np.argsort(steps[known])]
    steps = steps[order]
    if len(twice := steps[1:][np.diff(steps) == np.timedelta64(0)]):
        raise InputError(
            f"Covariate {name!r} has several steps at {date_names(twice)[0]}. Pick its bands with Band, "
            "or drop one."
        )

    def whole(dates: Array, unit: str) -> bool:
        return bool((dates == dates.astype(f"M8[{unit}]")).all())

    def apart(dates: Array, unit: str) -> bool:
        return len(np.unique(dates.astype(f"M8[{unit}]"))) == len(np.unique(dates))

    def positions(unit: str) -> Array:
        own = steps.astype(f"M8[{unit}]")
        keys = wanted.astype(f"M8[{unit}]")
        found = np.searchsorted(own, keys).clip(max=len(own) - 1)
        return np.where(own[found] == keys, order[found], -1)

    if len(wanted) > 1 and whole(wanted, "D") and not apart(steps, "D"):
        raise InputError(
            f"Covariate {name!r} has several steps a day, but the readings have dates alone. Give the "
            "readings their "
            "time of day, or make the steps daily, as with xarray's .resample(time='1D').sum() or .mean()."
        )
    found = positions("s")
    for unit, word in (("D", "day"), ("M", "month"), ("Y", "year")):
        periods = whole(wanted, unit) or (unit == "D" and whole(steps, "D") and apart(wanted, "D"))
        lacking = (found < 0).any() if unit == "D" else (found < 0).all()
        if not (lacking and periods and apart(steps, unit)):
            continue
        if ((wider := positions(unit)) >= 0).sum() > (found >= 0).sum():
            notice(
                f"The steps of covariate {name!r} are not at the readings' very times, so they were "
                f"matched by {word}."
            )
            return wider
    return found
