"""Maps as xarray Datasets."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.grid import Grid, coordinates, flips, is_rotated
from geokrige.gis.rasters.coordinates import Labelled, is_rotated_pole, satellite_height, unit_factor
from geokrige.gis.rasters.layout import Layout, gridded_variables
from geokrige.gis.rasters.units import length_name


def grid_coordinates(grid: Grid) -> dict[Hashable, object]:
    """Cell-centre coordinates and a CF grid mapping, as rioxarray and odc-geo expect them."""
    rows, columns = map(np.arange, grid.shape)
    crs = grid.crs
    attrs: dict[str, dict[str, str]] = {"x": {"axis": "X"}, "y": {"axis": "Y"}}
    mapping: dict[str, object] = {"GeoTransform": " ".join(map(repr, grid.transform.to_gdal()))}
    if crs is not None:
        mapping |= crs.to_cf() | {"spatial_ref": crs.to_wkt()}
        for axis, angle, toward in (("x", "longitude", "east"), ("y", "latitude", "north")):
            name, units = (
                (angle, f"degrees_{toward}")
                if crs.is_geographic
                else (f"projection_{axis}_coordinate", systems.unit(crs))
            )
            if is_rotated_pole(crs):
                name = f"grid_{angle}"
                units = "degrees"
            attrs[axis] |= {
                "standard_name": name,
                "long_name": name.replace("_", " ") if crs.is_geographic else axis,
                "units": units,
            }
    result: dict[Hashable, object] = {"spatial_ref": xr.Variable((), 0, mapping)}
    if is_rotated(grid):
        x, y = coordinates(grid, rows, columns).T.reshape(2, *grid.shape)
        return result | {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}
    y = coordinates(grid, rows, columns[:1])[:, 1]
    x = coordinates(grid, rows[:1], columns)[:, 0]
    return result | {"y": ("y", y, attrs["y"]), "x": ("x", x, attrs["x"])}


def on_grid(
    grid: Grid,
    variables: dict[str, tuple[object, dict[str, str]]],
    leading: dict[str, Array],
    attrs: dict[str, str],
) -> xr.Dataset:
    """A Dataset of arrays, each with its attributes, on the `leading` dimensions and then (y, x)."""
    import rioxarray  # noqa: F401, PLC0415  Slow to import. It gives the result its .rio accessor.

    dims = (*leading, "y", "x")
    data = {
        name: (dims, values, own | {"grid_mapping": "spatial_ref"})
        for name, (values, own) in variables.items()
    }
    return xr.Dataset(data, {**leading, **grid_coordinates(grid)}, attrs)


def oriented(dataset: xr.Dataset, grid: Grid, axes: tuple[Array, Array] | None) -> xr.Dataset:
    """A north-up result in the order of the grid that was asked for, with the very x and y of `axes`."""
    if any(flips(grid)):
        reverse = {dim: slice(None, None, -1) for dim, flip in zip("yx", flips(grid)) if flip}
        dataset = dataset.isel(reverse).assign_coords(grid_coordinates(grid))
    if axes is None or "x" not in dataset.coords:
        return dataset
    units = [_units_of(own, dataset[dim].values, grid) for dim, own in zip("xy", axes)]
    if None in units:
        return dataset
    for dim, own, unit in zip("xy", axes, units):
        dataset = dataset.assign_coords(
            {dim: (dim, own, dataset[dim].attrs | ({"units": unit} if unit else {}))}
        )
    if any(units):
        dataset = dataset.assign_coords(spatial_ref=_without_transform(dataset["spatial_ref"].variable))
    return dataset


def _units_of(own: Array, centres: Array, grid: Grid) -> str | None:
    """The unit in which `own` are these centres: "" for that of the CRS, and None if they are packed."""
    slack = 0.1 * max(grid.resolution) + 1e-6 * np.abs(centres).max()
    turn = systems.full_turn(grid.crs)
    apart = (own - centres + turn / 2) % turn - turn / 2 if turn else own - centres
    if np.abs(apart).max() <= slack:
        return ""
    if grid.crs is None or turn or not own.any():
        return None
    end = -1 if abs(own[-1]) > abs(own[0]) else 0
    factor = centres[end] / float(own[end])
    if factor <= 0 or np.abs(own * factor - centres).max() > slack:
        return None
    size = factor * grid.crs.axis_info[0].unit_conversion_factor
    return "rad" if np.isclose(size, satellite_height(grid.crs) or 0) else length_name(size)


def _without_transform(mapping: xr.Variable) -> xr.Variable:
    """rioxarray would mix a transform in the unit of the CRS with coordinates in another."""
    return xr.Variable((), mapping.values, {k: v for k, v in mapping.attrs.items() if k != "GeoTransform"})


def lined_up(result: xr.Dataset, target: Labelled, layout: Layout) -> xr.Dataset:
    """A result on (y, x) under a target's own names, coordinates and axis order."""
    own = {
        name: coordinate.variable
        for name, coordinate in target.coords.items()
        if set(coordinate.dims) <= {layout.y, layout.x}
    }
    arrays = list(gridded_variables(target, {layout.y, layout.x}).values())
    mapping = layout.mapping or "spatial_ref"
    described = result["spatial_ref"].variable
    standard = {layout.y: result.coords.get("y"), layout.x: result.coords.get("x")}
    result = result.drop_vars(["x", "y", "xc", "yc", "spatial_ref"], errors="ignore")
    result = result.rename_dims({old: new for old, new in (("y", layout.y), ("x", layout.x)) if old != new})
    for name, variable in own.items():
        if (usual := standard.get(name)) is not None:
            own[name] = variable.copy(deep=False)
            own[name].attrs = usual.attrs | variable.attrs
            if unit_factor(variable.attrs.get("units"), layout.grid.crs) != 1:
                described = _without_transform(described)
    # The same scalar value, or arithmetic with the target would drop the CRS as a conflict.
    described = xr.Variable((), own[mapping].values, described.attrs) if mapping in own else described
    result = result.assign_coords(
        {name: v for name, v in own.items() if name not in result.dims or v.ndim} | {mapping: described}
    )
    for variable in result.data_vars.values():
        variable.attrs["grid_mapping"] = mapping
    order = [dim for dim in (arrays[0].dims if arrays else (layout.y, layout.x)) if dim in result.dims]
    return result.transpose(..., *order)
