"""Maps as xarray Datasets."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.grid import Grid, coordinates, flips, is_rotated
from geokrige.gis.rasters.coordinate_names import Labelled
from geokrige.gis.rasters.georeferencing import is_rotated_pole, satellite_height, unit_factor
from geokrige.gis.rasters.layout import Layout, gridded_variables
from geokrige.gis.rasters.units import length_name

_ANGLE_NAMES = {"x": "longitude", "y": "latitude"}
_ANGLE_UNITS = {"x": "degrees_east", "y": "degrees_north"}


def on_grid(
    grid: Grid,
    variables: dict[str, tuple[object, dict[str, str]]],
    leading: dict[str, Array],
    attrs: dict[str, str],
) -> xr.Dataset:
    """Return a Dataset of arrays, each with its attributes, on the `leading` dimensions and then (y, x)."""
    import rioxarray  # noqa: F401, PLC0415  Slow to import. It gives the result its .rio accessor.

    dims = (*leading, "y", "x")
    data = {
        name: (dims, values, variable_attrs | {"grid_mapping": "spatial_ref"})
        for name, (values, variable_attrs) in variables.items()
    }
    return xr.Dataset(data, {**leading, **_grid_coordinates(grid)}, attrs)


def _grid_coordinates(grid: Grid) -> dict[Hashable, object]:
    """Return the cells' centres and a CF grid mapping, as rioxarray and odc-geo expect them."""
    mapping: dict[str, object] = {"GeoTransform": " ".join(map(repr, grid.transform.to_gdal()))}
    if grid.crs is not None:
        mapping |= _cf_attributes(grid.crs)
        mapping["spatial_ref"] = grid.crs.to_wkt()
    result: dict[Hashable, object] = {"spatial_ref": xr.Variable((), 0, mapping)}
    rows = np.arange(grid.shape[0])
    columns = np.arange(grid.shape[1])
    if is_rotated(grid):
        x, y = coordinates(grid, rows, columns).T.reshape(2, *grid.shape)
        result["xc"] = (("y", "x"), x)
        result["yc"] = (("y", "x"), y)
    else:
        result["y"] = ("y", coordinates(grid, rows, columns[:1])[:, 1], _axis_attributes("y", grid.crs))
        result["x"] = ("x", coordinates(grid, rows[:1], columns)[:, 0], _axis_attributes("x", grid.crs))
    return result


def _cf_attributes(crs: CRS) -> dict[str, object]:
    """Return CF's attributes for a CRS, or its WKT alone if pyproj cannot tell its parameters."""
    try:
        return crs.to_cf()
    except KeyError:  # a PROJ string may leave out a parameter that is zero, such as o_lon_p
        return {"crs_wkt": crs.to_wkt()}


def _axis_attributes(axis: str, crs: CRS | None) -> dict[str, str]:
    """Return CF's attributes for the coordinate "x" or "y" in a CRS."""
    attrs = {"axis": axis.upper()}
    if crs is None:
        return attrs
    if is_rotated_pole(crs):
        standard_name = f"grid_{_ANGLE_NAMES[axis]}"
        units = "degrees"
    elif crs.is_geographic:
        standard_name = _ANGLE_NAMES[axis]
        units = _ANGLE_UNITS[axis]
    else:
        standard_name = f"projection_{axis}_coordinate"
        units = systems.unit(crs)
    long_name = standard_name.replace("_", " ") if crs.is_geographic else axis
    return attrs | {"standard_name": standard_name, "long_name": long_name, "units": units}


def oriented(dataset: xr.Dataset, grid: Grid, axes: tuple[Array, Array] | None) -> xr.Dataset:
    """Return a north-up result in the order of the grid that was asked for, with the x and y of `axes`."""
    reversed_dims = {dim: slice(None, None, -1) for dim, flipped in zip("yx", flips(grid)) if flipped}
    if reversed_dims:
        dataset = dataset.isel(reversed_dims).assign_coords(_grid_coordinates(grid))
    if axes is None or "x" not in dataset.coords:
        return dataset
    return _with_axes(dataset, grid, axes)


def _with_axes(dataset: xr.Dataset, grid: Grid, axes: tuple[Array, Array]) -> xr.Dataset:
    """Return a result with a template's very x and y, unless those are not its centres in any unit."""
    result = dataset
    converted = False
    for dim, values in zip("xy", axes):
        centres = dataset[dim].values
        attrs = dict(dataset[dim].attrs)
        if not _are_same_centres(values, centres, grid):
            unit = _other_unit(values, centres, grid)
            if unit is None:
                return dataset
            attrs["units"] = unit
            converted = True
        result = result.assign_coords({dim: (dim, values, attrs)})
    if converted:
        result = result.assign_coords(spatial_ref=_without_transform(result["spatial_ref"].variable))
    return result


def _tolerance(centres: Array, grid: Grid) -> float:
    """Return how far a template's coordinate may be from a centre: a tenth of a cell, and some rounding."""
    return 0.1 * max(grid.resolution) + 1e-6 * np.abs(centres).max()


def _are_same_centres(values: Array, centres: Array, grid: Grid) -> bool:
    """Return whether a template's coordinates are these centres, but for rounding and full turns."""
    differences = values - centres
    if turn := systems.full_turn(grid.crs):
        differences = (differences + turn / 2) % turn - turn / 2
    return np.abs(differences).max() <= _tolerance(centres, grid)


def _other_unit(values: Array, centres: Array, grid: Grid) -> str | None:
    """Return the unit in which a template's coordinates are these centres, or None, as for packed ones."""
    if grid.crs is None or systems.full_turn(grid.crs) or not values.any():
        return None
    larger_end = -1 if abs(values[-1]) > abs(values[0]) else 0
    factor = centres[larger_end] / float(values[larger_end])
    if factor <= 0 or np.abs(values * factor - centres).max() > _tolerance(centres, grid):
        return None
    metres = factor * grid.crs.axis_info[0].unit_conversion_factor
    if np.isclose(metres, satellite_height(grid.crs) or 0):
        return "rad"
    return length_name(metres)


def _without_transform(mapping: xr.Variable) -> xr.Variable:
    """Return a grid mapping without its transform, which rioxarray would mix with x and y in another unit."""
    attrs = {key: value for key, value in mapping.attrs.items() if key != "GeoTransform"}
    return xr.Variable((), mapping.values, attrs)


def aligned_with(result: xr.Dataset, target: Labelled, layout: Layout) -> xr.Dataset:
    """Return a result on (y, x) under a target's own names, coordinates and axis order."""
    coords = _target_coordinates(result, target, layout)
    mapping_name = layout.mapping or "spatial_ref"
    mapping = result["spatial_ref"].variable
    if "x" in result.coords and _has_other_unit(target, layout):
        mapping = _without_transform(mapping)
    if mapping_name in coords:
        # The same scalar value, or arithmetic with the target would drop the CRS as a conflict.
        mapping = xr.Variable((), coords[mapping_name].values, mapping.attrs)

    result = result.drop_vars(["x", "y", "xc", "yc", "spatial_ref"], errors="ignore")
    result = result.rename_dims({old: new for old, new in (("y", layout.y), ("x", layout.x)) if old != new})
    # A scalar, such as the target's one date, cannot share the name of a dimension of the result.
    coords = {name: variable for name, variable in coords.items() if variable.ndim or name not in result.dims}
    result = result.assign_coords(coords | {mapping_name: mapping})
    for variable in result.data_vars.values():
        variable.attrs["grid_mapping"] = mapping_name
    order = [dim for dim in _dimension_order(target, layout) if dim in result.dims]
    return result.transpose(..., *order)


def _target_coordinates(result: xr.Dataset, target: Labelled, layout: Layout) -> dict[Hashable, xr.Variable]:
    """Return a target's scalar and spatial coordinates. Its x and y gain the attributes that they lack."""
    coords = {
        name: coordinate.variable
        for name, coordinate in target.coords.items()
        if set(coordinate.dims) <= {layout.y, layout.x}
    }
    for axis, dim in (("y", layout.y), ("x", layout.x)):
        if axis in result.coords and dim in coords:
            coordinate = coords[dim].copy(deep=False)
            coordinate.attrs = result[axis].attrs | coordinate.attrs
            coords[dim] = coordinate
    return coords


def _has_other_unit(target: Labelled, layout: Layout) -> bool:
    """Return whether a target's x or y is in another unit than that of its CRS."""
    units = [target[dim].attrs.get("units") for dim in (layout.y, layout.x) if dim in target.coords]
    return any(unit_factor(unit, layout.grid.crs) != 1 for unit in units)


def _dimension_order(target: Labelled, layout: Layout) -> tuple[Hashable, ...]:
    """Return the dimensions of a target's first array on its grid, or y and x if it has none."""
    arrays = list(gridded_variables(target, {layout.y, layout.x}).values())
    return arrays[0].dims if arrays else (layout.y, layout.x)
