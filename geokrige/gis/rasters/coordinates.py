"""Which variables of an xarray object are its x and y, and in which CRS and units."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.columns import coordinate_pairs, is_latitude, is_longitude
from geokrige.gis.rasters import units
from geokrige.gis.rasters.mappings import is_mapping, mapping_crs, mapping_name
from geokrige.gis.rasters.values import Attributes, decoder_for

Labelled = xr.DataArray | xr.Dataset

_BY_NAME = (("xc", "yc"), ("rlon", "rlat"))
_BY_ATTRIBUTE = (
    ("axis", "x", "y"),
    ("standard_name", "projection_x_coordinate", "projection_y_coordinate"),
    ("standard_name", "projection_x_angular_coordinate", "projection_y_angular_coordinate"),
    ("standard_name", "longitude", "latitude"),
    ("standard_name", "grid_longitude", "grid_latitude"),
    ("_CoordinateAxisType", "geox", "geoy"),
    ("_CoordinateAxisType", "lon", "lat"),
)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """An object's x and y, decoded, and in the unit of `crs`."""

    x: xr.DataArray
    y: xr.DataArray
    crs: CRS | None
    assumed: bool  # whether the CRS is WGS 84 only because these are longitude and latitude
    mapping: Hashable | None  # the grid mapping's variable


def variables_of(data: Labelled) -> dict[Hashable, xr.Variable]:
    return dict(data.variables if isinstance(data, xr.Dataset) else data.coords.variables)


def _named_in(described: Mapping[Hashable, Attributes], *keys: str) -> set[Hashable]:
    return {name for attrs in described.values() for key in keys for name in str(attrs.get(key, "")).split()}


def _described(data: Labelled) -> dict[Hashable, Attributes]:
    return {name: {**v.encoding, **v.attrs} for name, v in variables_of(data).items()}


def is_degrees(name: Hashable, attrs: Attributes, east: bool) -> bool:
    return (
        (is_longitude if east else is_latitude)(name)
        or attrs.get("standard_name") == ("longitude" if east else "latitude")
        or units.compass(attrs.get("units")) in (("e", "w") if east else ("n", "s"))
    )


def auxiliary_names(described: Mapping[Hashable, Attributes]) -> set[Hashable]:
    """The variables that say where others lie: coordinates, and the bounds of cells."""
    east, north = (
        {k for k, attrs in described.items() if is_degrees(k, attrs, way)} for way in (True, False)
    )
    return _named_in(described, "coordinates", "bounds", "climatology") | (
        east | north if east and north else set()
    )


def auxiliary_variables(data: xr.Dataset) -> set[Hashable]:
    described = _described(data)
    # A latitude alone, beside the dimensions' own, was added to be a covariate.
    return auxiliary_names({name: attrs for name, attrs in described.items() if name not in data.dims})


def coordinate_names(data: Labelled) -> tuple[Hashable, Hashable]:
    """The variables that hold x and y. Those that are dimensions come first."""
    bounds = _named_in(_described(data), "bounds")
    found = [(name, v) for name, v in variables_of(data).items() if v.ndim and name not in bounds]
    variables = dict(sorted(found, key=lambda item: item[0] not in data.dims))

    def having(key: str, value: str) -> list[Hashable]:
        return [name for name, variable in variables.items() if str(variable.attrs.get(key)).lower() == value]

    def degrees(east: bool) -> list[Hashable]:
        return [name for name, variable in variables.items() if is_degrees(name, variable.attrs, east)]

    sides = coordinate_pairs(variables)
    sides += [([x], [y]) for x, y in _BY_NAME if {x, y} <= variables.keys()]
    sides += [(having(key, x), having(key, y)) for key, x, y in _BY_ATTRIBUTE]
    pairs = [(x[0], y[0]) for x, y in (*sides, (degrees(True), degrees(False))) if x and y]
    if not pairs and {"x", "y"} <= set(data.dims):  # bare dimensions count cells
        return "x", "y"
    if not pairs:
        raise InputError(
            f"Cannot tell which coordinates are x and y among: {listing(variables) or 'none'}. "
            "Give the object coordinates named x and y, or lon and lat."
        )
    return min(pairs, key=lambda pair: pair[0] not in data.dims)


def holds_points(data: Labelled) -> bool:
    x, y = (data[name] for name in coordinate_names(data))
    return x.ndim == 1 and x.dims == y.dims


def coordinates_of(data: Labelled) -> Coordinates:
    x, y = (_decoded(data[name]) for name in coordinate_names(data))
    mapping, crs = _declared_crs(data, x)
    rotated = x.attrs.get("standard_name") == "grid_longitude" or x.name == "rlon"
    degrees = is_degrees(x.name, x.attrs, True) and not rotated and not units.metres(x.attrs.get("units"))
    assumed = crs is None and degrees
    if assumed:
        crs = systems.WGS84
    elif crs is not None and degrees:
        crs = _crs_of_degrees(crs, x, y, on_dimensions=x.name in data.dims)
    return Coordinates(_converted(x, crs), _converted(y, crs), crs, assumed, mapping)


def _decoded(coordinate: xr.DataArray) -> xr.DataArray:
    """Stations may have a fill value for a place, and a coordinate may be packed."""
    values = coordinate.values
    if values.dtype.kind in "iuf":
        # A valid range is dropped: it often stays 0 to 360 on longitudes that were moved to -180 to 180.
        attrs = {key: value for key, value in coordinate.attrs.items() if not str(key).startswith("valid_")}
        if coordinate.name in coordinate.dims:  # it has no gaps, whatever it declares
            attrs = {key: attrs[key] for key in ("scale_factor", "add_offset", "_Unsigned") if key in attrs}
        decoded = decoder_for(attrs, str(values.dtype), lambda: values, str(coordinate.name))(values)
        values = values if np.array_equal(decoded, values) else decoded
    return xr.DataArray(values, dims=coordinate.dims, name=coordinate.name, attrs=coordinate.attrs)


def _declared_crs(data: Labelled, x: xr.DataArray) -> tuple[Hashable | None, CRS | None]:
    arrays = list(data.data_vars.values()) if isinstance(data, xr.Dataset) else [data]
    variables = variables_of(data)
    named = [
        mapping_name(item.encoding.get("grid_mapping", item.attrs.get("grid_mapping")), x.name)
        for item in arrays
    ]
    # Arithmetic drops the attribute that names a mapping, and keeps the mapping.
    unnamed = [
        name for name, variable in variables.items() if not variable.ndim and is_mapping(variable.attrs)
    ]
    names = [
        name for name in (*named, "spatial_ref", "crs", *unnamed * (len(unnamed) == 1)) if name in variables
    ]
    for name in names:
        if found := mapping_crs(name, variables[name].attrs, units.metres(x.attrs.get("units")) or 1):
            return name, systems.as_crs(found)
    given = next((item.attrs["crs"] for item in (data, *arrays) if "crs" in item.attrs), None)
    return next(iter(names), None), systems.as_crs(given)


def _crs_of_degrees(crs: CRS, x: xr.DataArray, y: xr.DataArray, on_dimensions: bool) -> CRS:
    """True longitudes and latitudes are often kept beside the mapping of the grid that they came from."""
    if crs.is_projected:
        numeric = x.dtype.kind in "iuf" and y.dtype.kind in "iuf"
        beyond = on_dimensions and numeric and ((np.abs(x) > 720).any() or (np.abs(y) > 90).any())
        return crs if beyond else crs.geodetic_crs or crs
    # rioxarray marks the x of a rotated pole as longitude.
    if is_rotated_pole(crs) and not on_dimensions and x.name != "x":
        return crs.source_crs or crs
    return crs


def is_rotated_pole(crs: CRS) -> bool:
    return crs.is_geographic and crs.is_derived and not crs.is_bound


def unit_factor(unit: object, crs: CRS | None) -> float:
    """What takes a coordinate to the unit of its CRS."""
    if crs is None:
        return 1.0
    own = crs.axis_info[0].unit_conversion_factor
    length = units.metres(unit)
    angle = units.radians(unit)
    if crs.is_geographic:
        # Writers call any geographic coordinate degrees, also in a CRS of grads.
        size = angle if angle and not math.isclose(angle, math.pi / 180) else own
        size *= -1 if units.compass(unit) in ("w", "s") else 1
    elif angle and (height := satellite_height(crs)):
        size = angle * height
    else:
        # A plain foot is the CRS's own, of which there are several.
        size = own if not length or (length == units.FOOT and abs(own / length - 1) < 1e-4) else length
    return 1.0 if math.isclose(size, own, rel_tol=1e-7) else size / own


def satellite_height(crs: CRS) -> float | None:
    """A geostationary grid's coordinates are scanning angles, which this height makes metres."""
    parameters = crs.coordinate_operation.params if crs.coordinate_operation else []
    return next(
        (
            float(p.value) * p.unit_conversion_factor
            for p in parameters
            if p.name.lower() == "satellite height"
        ),
        None,
    )


def _converted(coordinate: xr.DataArray, crs: CRS | None) -> xr.DataArray:
    factor = unit_factor(coordinate.attrs.get("units"), crs)
    if factor == 1 or coordinate.dtype.kind not in "iuf":
        return coordinate
    values: Array = coordinate.values
    # What single precision has rounded away must still be allowed for when the spacing is checked.
    rounding = float(np.spacing(np.abs(values).max(initial=0))) * abs(factor)
    return coordinate.copy(data=values.astype(float) * factor).assign_attrs(rounding=rounding)
