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

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.crs import Reprojection
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.coordinates import Labelled, coordinate_names, is_degrees, variables_of
from geokrige.gis.rasters.files import file_bands
from geokrige.gis.rasters.layout import Layout, layout_of, placed_coordinates
from geokrige.gis.rasters.opening import is_netcdf, open_netcdf
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.sampling import sample
from geokrige.memo import Memo
from geokrige.notices import collect_notices, notice


class Curvilinear:
    """The cells' centres. `x` and `y` are (rows, columns), along `dims`."""

    def __init__(self, data: Labelled, x: xr.DataArray, y: xr.DataArray, crs: CRS | None) -> None:
        self.data = data
        self.dims = x.dims
        self.crs = crs
        self.x = x.values.astype(float)
        self.y = y.transpose(*x.dims).values.astype(float)
        self._index: Memo[tuple[cKDTree, Array]] = Memo(1)

    @property
    def layout(self) -> Layout:
        """Of its rows and columns alone."""
        return Layout(Grid(self.x.shape, Affine.identity()), self.dims[0], self.dims[1])

    def _vectors(self, x: Array, y: Array) -> Array:
        if not (turn := systems.full_turn(self.crs)):
            return np.stack([x, y, 0 * x], axis=-1)
        x = x * 2 * np.pi / turn
        y = y * 2 * np.pi / turn
        return np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], axis=-1)

    def pixels(self, x: Array, y: Array, crs: CRS | None) -> tuple[Array, Array]:
        """The (column, row) of points, where whole numbers are cell edges: Newton's method from the
        nearest cell."""
        nodes = self._vectors(self.x, self.y)
        wanted = self._vectors(*Reprojection(crs, self.crs)(x, y))

        def index() -> tuple[cKDTree, Array]:
            placed = np.isfinite(nodes).all(axis=2)
            return cKDTree(nodes[placed]), np.argwhere(placed)

        tree, cells = self._index.get(None, index)
        at = cells[tree.query(np.nan_to_num(wanted))[1]].astype(float)
        last = np.array(self.x.shape) - 2
        with np.errstate(all="ignore"):
            for _ in range(4):
                row, column = np.nan_to_num(at).clip(0, last).astype(int).T
                u, v = (at - np.column_stack([row, column])).T[:, :, None]
                corner = nodes[row, column]
                down = nodes[row + 1, column] - corner
                across = nodes[row, column + 1] - corner
                twist = nodes[row + 1, column + 1] - corner - down - across
                miss = wanted - corner - u * down - v * across - u * v * twist
                a = down + v * twist
                b = across + u * twist
                aa, ab, bb, am, bm = (
                    (p * q).sum(axis=1) for p, q in ((a, a), (a, b), (b, b), (a, miss), (b, miss))
                )
                at += np.column_stack([bb * am - ab * bm, aa * bm - ab * am]) / (aa * bb - ab**2)[:, None]
            # On the far side of the globe, the miss is along the normal and no step mends it.
            at[~((miss**2).sum(axis=1) < aa + bb)] = -1
        rows, columns = np.nan_to_num(at + 0.5, nan=-1).T
        return np.ascontiguousarray(columns), np.ascontiguousarray(rows)


class WarpedRaster:
    """A band on such a grid."""

    def __init__(self, raster: Raster, grid: Curvilinear) -> None:
        self.raster = raster
        self.grid = grid
        self.crs = grid.crs

    def at(self, x: Array, y: Array, crs: CRS | None, bilinear: bool) -> Array:
        return sample(self.raster, *self.grid.pixels(x, y, crs), bilinear)


def _grids(data: Labelled) -> dict[Hashable, tuple[Hashable, ...]]:
    """The rows' and columns' dimensions of each longitude that has both."""
    return {
        name: v.dims[-2:]
        for name, v in variables_of(data).items()
        if v.ndim > 1 and is_degrees(name, v.attrs, True)
    }


def _one_grid(data: xr.Dataset, variable: object) -> xr.Dataset:
    """Of staggered grids, that of a variable, or else that of the cells' centres."""
    if len(set((grids := _grids(data)).values())) < 2:
        return data
    if variable in data.variables and data[variable].dims[-2:] in grids.values():
        own = data[variable].dims[-2:]
    else:
        name = min(grids, key=lambda name: bool(re.search("[uvf]$|psi", str(name).lower())))
        own = grids[name]
        notice(
            f"Of several grids, that of {name!r} is taken. For another, name a variable on it, as in "
            "--like FILE:VARIABLE."
        )
    return data.drop_dims({dim for dims in grids.values() for dim in dims} - set(own))


def _without_counters(data: Labelled) -> Labelled:
    """Without a projection, coordinates that only count cells give way to a longitude and a latitude."""
    mappings = {variable.attrs.get("grid_mapping_name") for variable in variables_of(data).values()}
    if mappings - {None, "latitude_longitude"}:
        return data
    counters = [
        dim
        for dims in set(_grids(data).values())
        for dim in dims
        if dim in data.coords
        and data[dim].dtype.kind in "iuf"
        and data[dim].values[0] in (0, 1)
        and (np.diff(data[dim]) == 1).all()
    ]
    return data.drop_vars(counters) if len(counters) > 1 else data


def curvilinear(given: object, variable: object = None) -> Curvilinear | None:
    """The grid of an xarray object or a NetCDF file, if it is no regular one; of several, a variable's."""
    if is_netcdf(given):
        with suppress(InputError), collect_notices(silent=True):
            if next(iter(file_bands(given).values())).grid.crs is not None:
                return None
        try:
            dataset = open_netcdf(given)
        except InputError:
            return None
        with dataset:
            return curvilinear(
                dataset.load() if dataset.nbytes < 2e8 and _grids(dataset) else dataset, variable
            )
    if not isinstance(given, Labelled):
        return None
    given = _without_counters(_one_grid(given, variable) if isinstance(given, xr.Dataset) else given)
    try:
        x, y = (given[name] for name in coordinate_names(given))
    except InputError:
        return None
    if x.ndim < 2 or set(x.dims) != set(y.dims) or min(x.shape[-2:]) < 2:
        return None
    if x.ndim == 2:
        with suppress(InputError), collect_notices(silent=True):
            layout_of(given)
            return None
    # A model may repeat its coordinates at every step.
    first = dict.fromkeys(x.dims[:-2], 0)
    if not all((own == own.isel(first, drop=True)).all() for own in (x, y) if first):
        raise InputError(
            f"The coordinates {x.name!r} and {y.name!r} change along {listing(first)}. Select one step."
        )
    data = given.assign_coords({own.name: own.variable.isel(first) for own in (x, y)})
    placed = placed_coordinates(data)
    return Curvilinear(data, placed.x, placed.y, placed.crs)
