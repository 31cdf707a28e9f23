"""The CRS that a CF grid mapping describes."""

from __future__ import annotations

import re
from collections.abc import Hashable

from pyproj import CRS
from pyproj.exceptions import CRSError

from geokrige.aliases import CrsLike
from geokrige.errors import InputError
from geokrige.gis.rasters.attributes import Attributes, numbers_in

_Parameters = dict[str, list[float]]  # a mapping's numeric attributes

_WKT_ATTRIBUTES = ("crs_wkt", "spatial_ref")
_FALLBACK_ATTRIBUTES = ("esri_pe_string", "epsg_code", "proj4", "proj4_params", "proj4text", "proj4string")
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
    """Return the variable that a `grid_mapping` attribute names for the coordinate `x`.

    The attribute is one name, or has CF's extended form: ``crs: x y wgs84: lon lat``.
    """
    if not isinstance(attribute, str):
        return None
    parts = re.split(r"([^\s:]+)\s*:", attribute)
    names = parts[1::2]
    for name, coordinates in zip(names, parts[2::2]):
        if x in coordinates.split():
            return name
    return names[0] if names else attribute.strip()


def is_mapping(attrs: Attributes) -> bool:
    """Return whether a variable's attributes are those of a grid mapping."""
    return any(key in attrs for key in (*_WKT_ATTRIBUTES, "grid_mapping_name"))


def mapping_crs(name: Hashable, attrs: Attributes, unit: float) -> CrsLike | None:
    """Return a mapping's CRS, if it has one: from its WKT, its CF parameters, or else a code or PROJ string.

    `unit` is that of the coordinates, in metres. CF gives the false easting and northing in it.
    """
    if wkt := _first_text(attrs, _WKT_ATTRIBUTES):
        return wkt
    fallback = _first_text(attrs, _FALLBACK_ATTRIBUTES)
    if "grid_mapping_name" not in attrs:
        return fallback
    try:
        return CRS.from_cf(_for_pyproj(attrs, unit))
    except (CRSError, KeyError, TypeError, ValueError) as error:
        if fallback:
            return fallback
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot read the grid mapping {name!r}: {cause}. Set it with .rio.write_crs(...)."
        ) from None


def _first_text(attrs: Attributes, keys: tuple[str, ...]) -> str | None:
    """Return the first of some attributes that is there and not empty."""
    return next((str(attrs[key]) for key in keys if attrs.get(key)), None)


def _for_pyproj(attrs: Attributes, unit: float) -> dict[str, object]:
    """Return a mapping's attributes, put so that pyproj reads them as CF means them."""
    result: dict[str, object] = {}
    parameters: _Parameters = {}
    for key, value in attrs.items():
        if numbers := numbers_in(value):
            parameters[str(key)] = numbers
        else:
            result[str(key)] = value
    for name, synonym in _SYNONYMS:
        if synonym in parameters:
            parameters.setdefault(name, parameters[synonym])
    _mend_sphere(parameters)
    _mend_false_origin(parameters, unit)
    if attrs["grid_mapping_name"] == "lambert_conformal_conic":
        _mend_single_parallel(parameters)
    for name, numbers in parameters.items():
        result[name] = numbers[0] if len(numbers) == 1 else numbers
    return result


def _mend_sphere(parameters: _Parameters) -> None:
    """Make an ellipsoid without flattening a sphere, and turn a radius in kilometres into metres."""
    flattened = "semi_minor_axis" in parameters or any(parameters.get("inverse_flattening", []))
    if "semi_major_axis" in parameters and not flattened:
        parameters.setdefault("earth_radius", parameters.pop("semi_major_axis"))
        parameters.pop("inverse_flattening", None)
    if "earth_radius" in parameters and 6300 < parameters["earth_radius"][0] < 6400:
        parameters["earth_radius"] = [1000 * parameters["earth_radius"][0]]


def _mend_false_origin(parameters: _Parameters, unit: float) -> None:
    """Turn the false easting and northing into metres, unless their size shows that they are already."""
    keys = [key for key in ("false_easting", "false_northing") if key in parameters]
    if all(abs(parameters[key][0] * unit) < _LARGEST_FALSE_ORIGIN for key in keys):
        for key in keys:
            parameters[key] = [parameters[key][0] * unit]


def _mend_single_parallel(parameters: _Parameters) -> None:
    """Give a conic's only standard parallel twice. Given it once, pyproj puts the origin on it."""
    parallels = parameters.get("standard_parallel", [])
    if len(parallels) == 1:
        parameters["standard_parallel"] = [parallels[0], parallels[0]]
        parameters.setdefault("latitude_of_projection_origin", parallels)
