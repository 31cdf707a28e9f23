"""Surveyors' X is the northing in many national grids, but a GIS exports the easting under that name."""

from __future__ import annotations

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.columns import fold
from geokrige.gis.points.geometry.degree_columns import Coordinate
from geokrige.notices import notice

# Degrees outside a CRS's area of use, below which points count as in it, and above which as not.
_NEAR = 0.5
_FAR = 2


def x_is_northing(x: Coordinate, y: Coordinate, crs: CRS, source: str) -> bool:
    """Return whether the points lie in the CRS's area only if x is the northing.

    A notice says so if they do, and also if the area cannot settle it.
    """
    if not _calls_northing_x(crs) or "x" not in fold(x.name) or "east" in fold(x.name):
        return False
    as_read = _degrees_outside(x.values, y.values, crs)
    swapped = _degrees_outside(y.values, x.values, crs)
    if as_read < _NEAR and swapped > _FAR:
        return False
    if swapped < _NEAR and as_read > _FAR:
        notice(
            f"In {systems.label(crs)}, X is the northing, and {source} lies in its area only if read that "
            f"way. So it was read with x={y.name!r}, y={x.name!r} (--x, --y)."
        )
        return True
    notice(
        f"In {systems.label(crs)}, X is the northing, but column {x.name!r} of {source} was read as the "
        f"easting. If it is the northing, pass x={y.name!r}, y={x.name!r} to read_points (--x, --y); if not, "
        f"x={x.name!r}, y={y.name!r}. In a DataFrame, name the columns easting and northing."
    )
    return False


def _calls_northing_x(crs: CRS) -> bool:
    """Return whether a projected CRS has a first axis that is named X and points north."""
    if not crs.is_projected:
        return False
    first, second = crs.axis_info[:2]
    return first.abbrev.upper() == "X" and first.direction == "north" and second.direction == "east"


def _degrees_outside(east: Array, north: Array, crs: CRS) -> float:
    """Return how far the middle of some points is from the area that a CRS is meant for, or NaN."""
    area = crs.area_of_use
    known = np.isfinite(east) & np.isfinite(north)
    if area is None or not known.any():
        return np.nan
    middle_east = np.median(east[known], keepdims=True)
    middle_north = np.median(north[known], keepdims=True)
    (longitude,), (latitude,) = systems.Reprojection(crs, systems.WGS84)(middle_east, middle_north)
    if np.isnan(longitude):
        return np.inf
    # The area may cross the antimeridian, so longitudes are measured from its central meridian.
    half_width = ((area.east - area.west) % 360 or 360) / 2
    from_centre = abs((longitude - area.west - half_width + 180) % 360 - 180)
    return float(max(from_centre - half_width, area.south - latitude, latitude - area.north, 0))
