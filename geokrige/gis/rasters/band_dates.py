"""What the bands of a file run along, and the date of each."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.dates import as_dates
from geokrige.gis.rasters.sources import Source
from geokrige.gis.rasters.times import cf_dates, date_in_name
from geokrige.notices import collect_notices

_DIMENSION_TAG = "NETCDF_DIM_"  # with a dimension's name after it, this tag gives a band's coordinate


class BandDate(NamedTuple):
    """A band's date, and the name of the quantity that it is a step of."""

    time: np.datetime64
    series: str


def step_dimensions(source: Source) -> str | None:
    """Return what the bands run along, such as "time and level", if they are steps of one quantity."""
    grib_quantities = {band.tags["GRIB_ELEMENT"] for band in source.bands if "GRIB_ELEMENT" in band.tags}
    if grib_quantities:
        dims = _grib_dimensions(source, len(grib_quantities))
    elif source.placement:
        dims = source.placement.step_dims
    else:
        dims = [dim for dim in _tagged_dimensions(source) if _varies(source, _DIMENSION_TAG + dim)]
    if not dims and _described_by_dates(source):
        return "time"
    return " and ".join(dim for dim in dims if dim not in ("band", "variable")) or None


def _grib_dimensions(source: Source, quantity_count: int) -> list[str]:
    """Return the dimension along which a GRIB file repeats a quantity, or none if it has each only once."""
    if quantity_count >= len(source.bands):
        return []
    return ["time"] if _varies(source, "GRIB_VALID_TIME") else ["level"]


def _tagged_dimensions(source: Source) -> list[str]:
    """Return the NetCDF dimensions that the bands' tags name. They survive a conversion to GeoTIFF."""
    return [
        tag.removeprefix(_DIMENSION_TAG) for tag in source.bands[0].tags if tag.startswith(_DIMENSION_TAG)
    ]


def _varies(source: Source, tag: str) -> bool:
    """Return whether a tag differs between the bands."""
    return len({band.tags.get(tag) for band in source.bands}) > 1


def _described_by_dates(source: Source) -> bool:
    """Return whether there are several bands, and the description of each starts with an ISO date."""
    descriptions = [band.description or "" for band in source.bands]
    return len(descriptions) > 1 and all(re.match(r"\d{4}-\d\d-\d\d", text) for text in descriptions)


def band_dates(source: Source, stem: str) -> list[BandDate | None]:
    """Return each band's date, or None: from a time axis, from GRIB's tags, or from its description.

    The `stem` of the file's name stands in for a missing name of the quantity.
    """
    times = _time_axis(source)
    if times is not None:
        series = source.bands[0].tags.get("NETCDF_VARNAME") or source.variable or stem
        return [BandDate(time, series) for time in times]
    if all({"GRIB_VALID_TIME", "GRIB_ELEMENT"} <= band.tags.keys() for band in source.bands):
        return [_grib_date(band.tags) for band in source.bands]
    if len(source.bands) == 1:
        return [_date_from_name(source.bands[0].description or stem, stem)]
    return _dates_from_descriptions([band.description or "" for band in source.bands], stem)


def _time_axis(source: Source) -> Array | None:
    """Return the bands' dates from a NetCDF time coordinate, or from the tags that GDAL made of one."""
    if source.placement and source.placement.times is not None:
        return source.placement.times
    for dim in _tagged_dimensions(source):
        units = source.tags.get(f"{dim}#units", "")
        if "since" not in units or step_dimensions(source) not in (None, dim):
            continue
        elapsed = np.array([float(band.tags[_DIMENSION_TAG + dim]) for band in source.bands])
        times = cf_dates(elapsed, units, source.tags.get(f"{dim}#calendar", "standard"))
        if times is not None:
            return times
    return None


def _grib_date(tags: dict[str, str]) -> BandDate:
    """Return the date for which a GRIB band holds. Its tag starts with the seconds since 1970."""
    seconds = int(tags["GRIB_VALID_TIME"].split()[0])
    return BandDate(np.datetime64(seconds, "s"), tags["GRIB_ELEMENT"])


def _date_from_name(name: str, stem: str) -> BandDate | None:
    """Return the date in a name such as rain_20200131. The rest of the name, or `stem`, is its series."""
    dated = date_in_name(name)
    if dated is None:
        return None
    time, series = dated
    return BandDate(time, series or stem)


def _dates_from_descriptions(descriptions: list[str], stem: str) -> list[BandDate | None]:
    """Return the date in each description. If none has one, they may be bare dates such as 31/01/2020."""
    dates = [_date_from_name(text, stem) for text in descriptions]
    three_words_each = all(len(re.findall(r"\w+", text)) == 3 for text in descriptions)
    if three_words_each and not any(dates):
        with suppress(InputError), collect_notices(silent=True):
            return [BandDate(time, stem) for time in as_dates(pd.Series(descriptions), "the bands")]
    return dates
