"""Grids that are placed by two-dimensional coordinates, as those of weather and ocean models are."""

from __future__ import annotations

import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS
from scipy.spatial import cKDTree

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.crs import Reprojection
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.coordinate_names import Labelled, coordinate_names, holds_longitude, variables_of
from geokrige.gis.rasters.file_bands import file_bands
from geokrige.gis.rasters.layout import Layout, layout_of, placed_coordinates
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.sampling import sample
from geokrige.gis.rasters.xarray_files import is_netcdf, open_netcdf
from geokrige.memo import Memo
from geokrige.notices import collect_notices, notice

_NEWTON_ITERATIONS = 4
_MOST_LOADED_BYTES = 2e8  # a larger file is read only where it is used
_STAGGERED_NAME = re.compile("[uvf]$|psi")  # as in lon_u or lon_psi, which lie on the cells' sides or corners


class Curvilinear:
    """A grid that is known by its cells' centres. `x` and `y` are (rows, columns), along `dims`."""

    def __init__(self, data: Labelled, x: xr.DataArray, y: xr.DataArray, crs: CRS | None) -> None:
        self.data = data
        self.dims = x.dims
        self.crs = crs
        self.x = x.values.astype(float)
        self.y = y.transpose(*x.dims).values.astype(float)
        self._search_tree: Memo[tuple[cKDTree, Array]] = Memo(1)

    @property
    def layout(self) -> Layout:
        """The layout of the rows and columns alone, on a grid that has no place."""
        return Layout(Grid(self.x.shape, Affine.identity()), self.dims[0], self.dims[1])

    def pixels(self, x: Array, y: Array, crs: CRS | None) -> tuple[Array, Array]:
        """Return the (column, row) of points, where whole numbers are cell edges.

        Newton's method starts from the nearest centre. A point that it cannot reach comes out off the grid.
        """
        centres = self._vectors(self.x, self.y)
        points = self._vectors(*Reprojection(crs, self.crs)(x, y))
        tree, cells = self._search_tree.get(None, lambda: _tree_of_centres(centres))
        _, nearest = tree.query(np.nan_to_num(points))
        positions = cells[nearest].astype(float)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_ITERATIONS):
                correction, within_reach = _newton_correction(centres, points, positions)
                positions += correction
        # On the far side of the globe, the residual is along the normal and no correction mends it.
        positions[~within_reach] = -1
        rows, columns = np.nan_to_num(positions + 0.5, nan=-1).T
        return np.ascontiguousarray(columns), np.ascontiguousarray(rows)

    def _vectors(self, x: Array, y: Array) -> Array:
        """Return places in three dimensions: on the unit sphere if they are angles, and else in a plane."""
        turn = systems.full_turn(self.crs)
        if not turn:
            return np.stack([x, y, 0 * x], axis=-1)
        longitude = x * 2 * np.pi / turn
        latitude = y * 2 * np.pi / turn
        radius = np.cos(latitude)
        return np.stack([radius * np.cos(longitude), radius * np.sin(longitude), np.sin(latitude)], axis=-1)


def _tree_of_centres(centres: Array) -> tuple[cKDTree, Array]:
    """Return a k-d tree of the centres that have a place, and the (row, column) of each."""
    placed = np.isfinite(centres).all(axis=2)
    return cKDTree(centres[placed]), np.argwhere(placed)


def _newton_correction(centres: Array, points: Array, positions: Array) -> tuple[Array, Array]:
    """Return what to add to each point's fractional (row, column), and whether it is within about a cell.

    Between four centres the grid is the bilinear surface

        P(u, v) = corner + u·down + v·across + u·v·twist.

    With its tangents a = ∂P/∂u and b = ∂P/∂v, and the residual r = point − P(u, v), the correction solves

        (a·a) Δu + (a·b) Δv = a·r
        (a·b) Δu + (b·b) Δv = b·r.
    """
    last_corner = np.array(centres.shape[:2]) - 2
    row, column = np.nan_to_num(positions).clip(0, last_corner).astype(int).T
    u = (positions[:, 0] - row)[:, None]
    v = (positions[:, 1] - column)[:, None]
    corner = centres[row, column]
    down = centres[row + 1, column] - corner
    across = centres[row, column + 1] - corner
    twist = centres[row + 1, column + 1] - corner - down - across

    r = points - corner - u * down - v * across - u * v * twist
    a = down + v * twist
    b = across + u * twist
    aa = (a * a).sum(axis=1)
    ab = (a * b).sum(axis=1)
    bb = (b * b).sum(axis=1)
    ar = (a * r).sum(axis=1)
    br = (b * r).sum(axis=1)
    determinant = aa * bb - ab**2
    correction = np.column_stack([bb * ar - ab * br, aa * br - ab * ar]) / determinant[:, None]
    return correction, (r**2).sum(axis=1) < aa + bb


class WarpedRaster:
    """A band on a curvilinear grid."""

    def __init__(self, raster: Raster, grid: Curvilinear) -> None:
        self.raster = raster
        self.grid = grid
        self.crs = grid.crs

    def at(self, x: Array, y: Array, crs: CRS | None, bilinear: bool) -> Array:
        """Return the band's values at points in any CRS, with NaN for those off the grid."""
        return sample(self.raster, *self.grid.pixels(x, y, crs), bilinear)


def curvilinear(given: object, variable: object = None) -> Curvilinear | None:
    """Return the curvilinear grid of an xarray object or a NetCDF file, and None for anything else.

    Of several staggered grids, that of `variable` is taken.
    """
    if is_netcdf(given):
        return _of_file(given, variable)
    if isinstance(given, xr.Dataset):
        return _of_object(_with_one_grid(given, variable))
    if isinstance(given, xr.DataArray):
        return _of_object(given)
    return None


def _of_file(path: StrPath, variable: object) -> Curvilinear | None:
    """Return the curvilinear grid of a NetCDF file, unless it reads as an ordinary raster with a CRS."""
    with suppress(InputError), collect_notices(silent=True):
        first_band = next(iter(file_bands(path).values()))
        if first_band.grid.crs is not None:
            return None
    try:
        dataset = open_netcdf(path)
    except InputError:
        return None
    with dataset:
        if dataset.nbytes < _MOST_LOADED_BYTES and _longitude_dims(dataset):
            dataset.load()
        return curvilinear(dataset, variable)


def _of_object(data: Labelled) -> Curvilinear | None:
    """Return the grid of an xarray object, if its coordinates are two-dimensional and not regular."""
    data = _without_counters(data)
    try:
        x_name, y_name = coordinate_names(data)
    except InputError:
        return None
    x = data[x_name]
    y = data[y_name]
    if x.ndim < 2 or set(x.dims) != set(y.dims) or min(x.shape[-2:]) < 2:
        return None
    if x.ndim == 2 and _is_regular(data):
        return None
    data = _with_fixed_coordinates(data, x, y)
    placed = placed_coordinates(data)
    return Curvilinear(data, placed.x, placed.y, placed.crs)


def _is_regular(data: Labelled) -> bool:
    """Return whether an affine transform gives an object's coordinates."""
    try:
        with collect_notices(silent=True):
            layout_of(data)
    except InputError:
        return False
    return True


def _with_fixed_coordinates(data: Labelled, x: xr.DataArray, y: xr.DataArray) -> Labelled:
    """Return the object with x and y as two-dimensional coordinates. A model may repeat them at each step."""
    first_step = dict.fromkeys(x.dims[:-2], 0)
    for coordinate in (x, y):
        if first_step and not (coordinate == coordinate.isel(first_step, drop=True)).all():
            raise InputError(
                f"The coordinates {x.name!r} and {y.name!r} change along {listing(first_step)}. "
                "Select one step."
            )
    return data.assign_coords({x.name: x.variable.isel(first_step), y.name: y.variable.isel(first_step)})


def _longitude_dims(data: Labelled) -> dict[Hashable, tuple[Hashable, ...]]:
    """Return the dimensions of the rows and the columns, for each longitude that has both."""
    return {
        name: variable.dims[-2:]
        for name, variable in variables_of(data).items()
        if variable.ndim > 1 and holds_longitude(name, variable.attrs)
    }


def _with_one_grid(data: xr.Dataset, variable: object) -> xr.Dataset:
    """Return a Dataset with one of its staggered grids: that of a variable, or else that of the centres."""
    grids = _longitude_dims(data)
    if len(set(grids.values())) < 2:
        return data
    if variable in data.variables and data[variable].dims[-2:] in grids.values():
        chosen_dims = data[variable].dims[-2:]
    else:
        longitude = min(grids, key=lambda name: bool(_STAGGERED_NAME.search(str(name).lower())))
        chosen_dims = grids[longitude]
        notice(
            f"Of several grids, that of {longitude!r} is taken. For another, name a variable on it, as in "
            "--like FILE:VARIABLE."
        )
    all_dims = {dim for dims in grids.values() for dim in dims}
    return data.drop_dims(all_dims - set(chosen_dims))


def _without_counters(data: Labelled) -> Labelled:
    """Return the object without coordinates that only count cells, so that longitude and latitude place it.

    They stay if the object has a projection.
    """
    projections = {variable.attrs.get("grid_mapping_name") for variable in variables_of(data).values()}
    if projections - {None, "latitude_longitude"}:
        return data
    grid_dims = [dim for dims in set(_longitude_dims(data).values()) for dim in dims]
    counters = [dim for dim in grid_dims if dim in data.coords and _counts_cells(data[dim].values)]
    return data.drop_vars(counters) if len(counters) > 1 else data


def _counts_cells(values: Array) -> bool:
    """Return whether a coordinate rises by ones from 0 or from 1."""
    return values.dtype.kind in "iuf" and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
