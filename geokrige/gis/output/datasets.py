"""Maps as xarray Datasets."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.grid import Grid, coordinates, flips, is_rotated
from geokrige.gis.rasters.layout import Labelled, Layout, gridded_variables


def grid_coordinates(grid: Grid) -> dict[Hashable, object]:
    """Cell-centre coordinates and a CF grid mapping, as rioxarray and odc-geo expect them."""
    (rows, columns), crs = map(np.arange, grid.shape), grid.crs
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
            attrs[axis] |= {
                "standard_name": name,
                "long_name": angle if crs.is_geographic else axis,
                "units": units,
            }
    result: dict[Hashable, object] = {"spatial_ref": xr.Variable((), 0, mapping)}
    if is_rotated(grid):
        x, y = coordinates(grid, rows, columns).T.reshape(2, *grid.shape)
        return result | {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}
    y, x = coordinates(grid, rows, columns[:1])[:, 1], coordinates(grid, rows[:1], columns)[:, 0]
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
    if axes is not None:
        dataset = dataset.assign_coords(x=("x", axes[0], dataset.x.attrs), y=("y", axes[1], dataset.y.attrs))
    return dataset


def lined_up(result: xr.Dataset, target: Labelled, layout: Layout) -> xr.Dataset:
    """A result on (y, x) under a target's own names, coordinates and axis order."""
    own = {
        name: coordinate.variable
        for name, coordinate in target.coords.items()
        if set(coordinate.dims) <= {layout.y, layout.x}
    }
    arrays = list(gridded_variables(target, {layout.y, layout.x}).values())
    mapping = (
        next((a.encoding.get("grid_mapping", a.attrs.get("grid_mapping")) for a in arrays), None)
        or "spatial_ref"
    )
    described, standard = (
        result["spatial_ref"].variable,
        {layout.y: result.coords.get("y"), layout.x: result.coords.get("x")},
    )
    result = result.drop_vars(["x", "y", "xc", "yc", "spatial_ref"], errors="ignore")
    result = result.rename_dims({old: new for old, new in (("y", layout.y), ("x", layout.x)) if old != new})
    for name, variable in own.items():
        if (usual := standard.get(name)) is not None:
            own[name] = variable.copy(deep=False)
            own[name].attrs = usual.attrs | variable.attrs
    # The same scalar value, or arithmetic with the target would drop the CRS as a conflict.
    described = xr.Variable((), own[mapping].values, described.attrs) if mapping in own else described
    result = result.assign_coords(
        {name: v for name, v in own.items() if name not in result.dims or v.ndim} | {mapping: described}
    )
    for variable in result.data_vars.values():
        variable.attrs["grid_mapping"] = mapping
    order = [dim for dim in (arrays[0].dims if arrays else (layout.y, layout.x)) if dim in result.dims]
    return result.transpose(..., *order)
