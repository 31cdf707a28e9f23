"""The CRS of an xarray object, and its x and y in the unit of that CRS."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.rasters import units
from geokrige.gis.rasters.coordinate_names import Labelled, coordinate_names, holds_longitude, variables_of
from geokrige.gis.rasters.decoding import decoder_for
from geokrige.gis.rasters.grid_mappings import is_mapping, mapping_crs, mapping_name


@dataclass(frozen=True, eq=False)
class Coordinates:
    """An object's x and y, decoded, and in the unit of `crs`."""

    x: xr.DataArray
    y: xr.DataArray
    crs: CRS | None
    assumed: bool  # whether the CRS is WGS 84 only because these are longitude and latitude
    mapping: Hashable | None  # the grid mapping's variable


def coordinates_of(data: Labelled) -> Coordinates:
    """Return an object's x and y with their CRS. Longitudes and latitudes that have none take WGS 84."""
    x_name, y_name = coordinate_names(data)
    x = _decoded(data[x_name])
    y = _decoded(data[y_name])
    mapping, crs = _declared_crs(data, x)
    assumed = False
    if _is_true_longitude(x):
        if crs is None:
            crs = systems.WGS84
            assumed = True
        else:
            crs = _crs_of_degrees(crs, x, y, on_dimensions=x.name in data.dims)
    return Coordinates(_in_crs_unit(x, crs), _in_crs_unit(y, crs), crs, assumed, mapping)


def _is_true_longitude(x: xr.DataArray) -> bool:
    """Return whether x is a longitude that is neither about a rotated pole nor in a unit of length."""
    rotated = x.attrs.get("standard_name") == "grid_longitude" or x.name == "rlon"
    return holds_longitude(x.name, x.attrs) and not rotated and not units.metres(x.attrs.get("units"))


def _decoded(coordinate: xr.DataArray) -> xr.DataArray:
    """Return a coordinate's true values: it may be packed, and a station's place may be a fill value."""
    values = coordinate.values
    if values.dtype.kind in "iuf":
        # A valid range is dropped: it often stays 0 to 360 on longitudes that were moved to -180 to 180.
        attrs = {key: value for key, value in coordinate.attrs.items() if not str(key).startswith("valid_")}
        if coordinate.name in coordinate.dims:  # it has no gaps, whatever it declares
            attrs = {key: attrs[key] for key in ("scale_factor", "add_offset", "_Unsigned") if key in attrs}
        decode = decoder_for(attrs, str(values.dtype), lambda: coordinate.values, str(coordinate.name))
        true_values = decode(values)
        # Unchanged values keep their type, which tells how far they have been rounded.
        if not np.array_equal(true_values, values):
            values = true_values
    return xr.DataArray(values, dims=coordinate.dims, name=coordinate.name, attrs=coordinate.attrs)


def _declared_crs(data: Labelled, x: xr.DataArray) -> tuple[Hashable | None, CRS | None]:
    """Return the name of the grid mapping, and the CRS that it or else a ``crs`` attribute gives."""
    arrays = list(data.data_vars.values()) if isinstance(data, xr.Dataset) else [data]
    variables = variables_of(data)
    mappings = _mapping_names(arrays, variables, x.name)
    for name in mappings:
        if crs := mapping_crs(name, variables[name].attrs, units.metres(x.attrs.get("units")) or 1):
            return name, systems.as_crs(crs)
    attribute = next((owner.attrs["crs"] for owner in (data, *arrays) if "crs" in owner.attrs), None)
    return next(iter(mappings), None), systems.as_crs(attribute)


def _mapping_names(
    arrays: list[xr.DataArray], variables: dict[Hashable, xr.Variable], x: Hashable
) -> list[Hashable]:
    """Return the variables that may be the grid mapping of some arrays, with the likeliest first."""
    names: list[Hashable] = []
    for array in arrays:
        attribute = array.encoding.get("grid_mapping", array.attrs.get("grid_mapping"))
        names.append(mapping_name(attribute, x))
    names += ["spatial_ref", "crs"]
    # Arithmetic drops the attribute that names a mapping, and keeps the mapping.
    scalars = [
        name for name, variable in variables.items() if not variable.ndim and is_mapping(variable.attrs)
    ]
    if len(scalars) == 1:
        names += scalars
    return [name for name in names if name in variables]


def _crs_of_degrees(crs: CRS, x: xr.DataArray, y: xr.DataArray, on_dimensions: bool) -> CRS:
    """Return the CRS of longitudes and latitudes that come with a grid mapping.

    They are often kept beside the mapping of the grid that they came from, and are then in its base CRS.
    """
    if crs.is_projected:
        if on_dimensions and _too_large_for_degrees(x, y):
            return crs
        return crs.geodetic_crs or crs
    # rioxarray marks the x of a rotated pole as longitude.
    if is_rotated_pole(crs) and not on_dimensions and x.name != "x":
        return crs.source_crs or crs
    return crs


def _too_large_for_degrees(x: xr.DataArray, y: xr.DataArray) -> bool:
    """Return whether x passes two full turns, or y passes a pole."""
    if x.dtype.kind not in "iuf" or y.dtype.kind not in "iuf":
        return False
    return bool((np.abs(x) > 720).any() or (np.abs(y) > 90).any())


def is_rotated_pole(crs: CRS) -> bool:
    """Return whether a CRS has longitudes and latitudes about another pole than the Earth's."""
    return crs.is_geographic and crs.is_derived and not crs.is_bound


def satellite_height(crs: CRS) -> float | None:
    """Return the height that turns a geostationary grid's scanning angles into metres, or None."""
    if not crs.coordinate_operation:
        return None
    for parameter in crs.coordinate_operation.params:
        if parameter.name.lower() == "satellite height":
            return float(parameter.value) * parameter.unit_conversion_factor
    return None


def unit_factor(unit: object, crs: CRS | None) -> float:
    """Return the factor that takes a coordinate in some unit to the unit of its CRS."""
    if crs is None:
        return 1.0
    crs_unit = crs.axis_info[0].unit_conversion_factor
    size = _angle_size(unit, crs_unit) if crs.is_geographic else _length_size(unit, crs, crs_unit)
    return 1.0 if math.isclose(size, crs_unit, rel_tol=1e-7) else size / crs_unit


def _angle_size(unit: object, crs_unit: float) -> float:
    """Return a geographic coordinate's unit in radians. It is negative if it counts west or south."""
    size = units.radians(unit)
    # Writers call any geographic coordinate degrees, also in a CRS of grads.
    if not size or math.isclose(size, math.pi / 180):
        size = crs_unit
    return -size if units.compass(unit) in ("w", "s") else size


def _length_size(unit: object, crs: CRS, crs_unit: float) -> float:
    """Return a projected coordinate's unit in metres. An unknown unit is taken for that of the CRS."""
    if angle := units.radians(unit):
        height = satellite_height(crs)
        if height:
            return angle * height
    size = units.metres(unit)
    # A plain foot is the CRS's own, of which there are several.
    if not size or (size == units.FOOT and abs(crs_unit / size - 1) < 1e-4):
        return crs_unit
    return size


def _in_crs_unit(coordinate: xr.DataArray, crs: CRS | None) -> xr.DataArray:
    """Return a coordinate in the unit of its CRS. If that converts it, it gains a ``rounding`` attribute."""
    factor = unit_factor(coordinate.attrs.get("units"), crs)
    if factor == 1 or coordinate.dtype.kind not in "iuf":
        return coordinate
    values: Array = coordinate.values
    # What single precision has rounded away must still be allowed for when the spacing is checked.
    rounding = float(np.spacing(np.abs(values).max(initial=0))) * abs(factor)
    return coordinate.copy(data=values.astype(float) * factor).assign_attrs(rounding=rounding)
