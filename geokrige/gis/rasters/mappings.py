"""The CRS that a CF grid mapping describes."""

from __future__ import annotations

import re
from collections.abc import Hashable

from pyproj import CRS
from pyproj.exceptions import CRSError

from geokrige.aliases import CrsLike
from geokrige.errors import InputError
from geokrige.gis.rasters.values import Attributes, numbers

_WKT = ("crs_wkt", "spatial_ref")
_OTHER_TEXTS = ("esri_pe_string", "epsg_code", "proj4", "proj4_params", "proj4text", "proj4string")
# pyproj knows one of each pair of names for a projection, and takes a missing one for zero.
_SYNONYMS = (
    ("longitude_of_projection_origin", "longitude_of_central_meridian"),
    ("longitude_of_central_meridian", "longitude_of_projection_origin"),
    ("straight_vertical_longitude_from_pole", "longitude_of_projection_origin"),
    ("scale_factor_at_central_meridian", "scale_factor_at_projection_origin"),
    ("earth_radius", "spherical_earth_radius_meters"),
)
_LARGEST_FALSE_ORIGIN = 7e7  # metres; the last Gauss-Krüger zone has 6.45e7


def mapping_name(attribute: object, x: Hashable) -> str | None:
    """The variable that a `grid_mapping` attribute names for a coordinate: ``crs``, or ``crs: x y ...``."""
    if not isinstance(attribute, str):
        return None
    parts = re.split(r"([^\s:]+)\s*:", attribute)
    listed = dict(zip(parts[1::2], map(str.split, parts[2::2])))
    return next((name for name in listed if x in listed[name]), next(iter(listed), attribute.strip()))


def is_mapping(attrs: Attributes) -> bool:
    return any(key in attrs for key in (*_WKT, "grid_mapping_name"))


def mapping_crs(name: Hashable, attrs: Attributes, unit: float) -> CrsLike | None:
    """`unit` is that of the coordinates, in metres, in which CF gives the false easting and northing."""
    if wkt := next((attrs[key] for key in _WKT if attrs.get(key)), None):
        return str(wkt)
    text = next((str(attrs[key]) for key in _OTHER_TEXTS if attrs.get(key)), None)
    if "grid_mapping_name" not in attrs:
        return text
    try:
        return CRS.from_cf(_parameters(attrs, unit))
    except (CRSError, KeyError, TypeError, ValueError) as error:
        if text:
            return text
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot read the grid mapping {name!r}: {cause}. Set it with .rio.write_crs(...)."
        ) from None


def _parameters(attrs: Attributes, unit: float) -> dict[str, object]:
    """The attributes, put so that pyproj reads them as CF means them."""
    lists = {str(key): found for key, value in attrs.items() if (found := numbers(value))}
    for name, synonym in _SYNONYMS:
        if synonym in lists:
            lists.setdefault(name, lists[synonym])
    if "semi_major_axis" in lists and not (
        "semi_minor_axis" in lists or any(lists.get("inverse_flattening", []))
    ):
        lists.setdefault("earth_radius", lists.pop("semi_major_axis"))
        lists.pop("inverse_flattening", None)
    if "earth_radius" in lists and 6300 < lists["earth_radius"][0] < 6400:
        lists["earth_radius"] = [1000 * lists["earth_radius"][0]]
    origin = {key: lists[key][0] * unit for key in ("false_easting", "false_northing") if key in lists}
    if all(abs(value) < _LARGEST_FALSE_ORIGIN for value in origin.values()):
        lists |= {key: [value] for key, value in origin.items()}
    parallels = lists.get("standard_parallel", [])
    if attrs["grid_mapping_name"] == "lambert_conformal_conic" and len(parallels) == 1:
        # With one parallel, pyproj puts the origin on it.
        lists["standard_parallel"] = parallels * 2
        lists.setdefault("latitude_of_projection_origin", parallels)
    texts = {str(key): value for key, value in attrs.items() if not numbers(value)}
    return texts | {key: found if found[1:] else found[0] for key, found in lists.items()}
