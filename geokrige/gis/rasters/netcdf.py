"""Where a NetCDF variable lies, from its own coordinates.

GDAL takes the last dimension for x and the one before for y, whatever they are, and trusts their spacing
from three values. So the coordinates are read here, and placed as those of an xarray object are.
"""

from __future__ import annotations

import posixpath
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import rasterio
import xarray as xr
from affine import Affine
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.crs import full_turn
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.coordinate_names import coordinate_names
from geokrige.gis.rasters.georeferencing import Coordinates, coordinates_of
from geokrige.gis.rasters.grid_mappings import is_mapping, mapping_name
from geokrige.gis.rasters.layout import Layout, layout_from
from geokrige.gis.rasters.netcdf_dimensions import DimensionReader, attributes_by_variable
from geokrige.gis.rasters.subdatasets import open_as_hdf5, open_file
from geokrige.gis.rasters.times import cf_dates

_GAUSSIAN_TOLERANCE = 0.02  # the latitudes of a Gaussian grid are within this part of a cell of even ones
_CORNER_TOLERANCE = 0.01  # two transforms agree if their corners are within this part of a cell


@dataclass(frozen=True)
class AxisOrder:
    """How a variable's dimensions lie in GDAL's dataset: along its bands, then its rows and columns."""

    sizes: tuple[int, ...]
    y: int  # the position of y among the dimensions
    x: int
    south_first: bool

    @property
    def step_sizes(self) -> tuple[int, ...]:
        """The sizes of the dimensions other than x and y."""
        return tuple(size for axis, size in enumerate(self.sizes) if axis not in (self.y, self.x))

    def read(self, dataset: DatasetReader, band: int, rows: slice, columns: slice) -> Array:
        """Return a north-up window of one step, from a dataset that `open_as_stored` has opened.

        `band` counts the steps from 1. It is GDAL's band only if x and y are the last two dimensions.
        """
        if self.south_first:
            height = self.sizes[self.y]
            rows = slice(height - rows.stop, height - rows.start)
        slices = self._slices(band, rows, columns)
        gdal_bands = np.arange(1, dataset.count + 1).reshape(self.sizes[:-2])[*slices[:-2]]
        cells = dataset.read(gdal_bands.ravel().tolist(), window=Window.from_slices(*slices[-2:]))
        cells = cells.reshape(*gdal_bands.shape, *cells.shape[1:])
        cells = np.moveaxis(cells, (self.y, self.x), (-2, -1))
        cells = cells.reshape(cells.shape[-2:])
        return cells[::-1] if self.south_first else cells

    def _slices(self, band: int, rows: slice, columns: slice) -> list[slice]:
        """Return a slice of each dimension, which together select a window of one step."""
        step_axes = [axis for axis in range(len(self.sizes)) if axis not in (self.y, self.x)]
        slices = {self.y: rows, self.x: columns}
        for axis, index in zip(step_axes, np.unravel_index(band - 1, self.step_sizes)):
            slices[axis] = slice(int(index), int(index) + 1)
        return [slices[axis] for axis in range(len(self.sizes))]


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a variable lies in space and in time, and how to read it."""

    layout: Layout
    order: AxisOrder
    crs_assumed: bool
    step_dims: list[str]  # the dimensions other than x and y that are longer than one
    times: Array | None  # of each band, if no other dimension varies


def open_as_stored(path: str, variable: str | None) -> DatasetReader:
    """Open a variable with its rows in the file's order.

    Left alone, GDAL turns the rows over unless it knows that they start in the north.
    """
    with rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"):
        dataset = open_file(path, variable, "netCDF")
    tags = dataset.tags(1)
    if dataset.dtypes[0] == "uint8" and tags.get("_Unsigned", "").lower() == "true":
        # In NetCDF-4, GDAL's driver fails on a signed byte that stands for 128 or more.
        with suppress(RasterioError):
            hdf5 = open_as_hdf5(path, variable or tags["NETCDF_VARNAME"])
            if hdf5.dtypes[0] == "int8" and hdf5.count == dataset.count and hdf5.shape == dataset.shape:
                dataset.close()
                return hdf5
            hdf5.close()
    return dataset


def place_variable(dataset: DatasetReader, variable: str | None, reader: DimensionReader) -> Placement | None:
    """Return where a variable lies, or None if it has no x and y among its dimensions."""
    dims = reader.read(dataset, variable or _only_variable(dataset))
    axes = xr.Dataset(coords=dims.coordinates)
    try:
        x, y = coordinate_names(axes)
    except InputError:
        return None
    south_first = bool(np.diff(coordinates_of(axes).y.values[[0, -1]]) > 0)
    if south_first:
        axes = axes.isel({y: slice(None, None, -1)})
    centres = _georeferenced(axes, x, dataset)
    layout = _with_gdal_transform(layout_from(axes, centres, allow_uneven=True), dataset)
    order = AxisOrder(dims.sizes, dims.names.index(str(y)), dims.names.index(str(x)), south_first)
    step_dims = [dim for dim, size in zip(dims.names, dims.sizes) if dim not in (x, y) and size > 1]
    others = {dim: coordinate for dim, coordinate in dims.coordinates.items() if dim not in (x, y)}
    return Placement(layout, order, centres.assumed, step_dims, _band_times(others, step_dims))


def _only_variable(dataset: DatasetReader) -> str:
    """Return the full name of the variable in a file that has no subdatasets."""
    short_name = dataset.tags(1).get("NETCDF_VARNAME", "")
    for name in attributes_by_variable(dataset):
        if posixpath.basename(name) == short_name:
            return name
    return short_name


def _georeferenced(axes: xr.Dataset, x: Hashable, dataset: DatasetReader) -> Coordinates:
    """Return a variable's coordinates in the CRS of its grid mapping, or else in the one that GDAL finds."""
    if dataset.crs:
        axes = axes.assign_attrs(crs=dataset.crs.to_wkt(version="WKT2_2019"))
    attributes = {posixpath.basename(name): attrs for name, attrs in attributes_by_variable(dataset).items()}
    name = mapping_name(dataset.tags(1).get("grid_mapping"), x) or ""
    mapping = attributes.get(posixpath.basename(name), {})
    try:
        return coordinates_of(axes.assign_coords(crs=((), 0, mapping)))
    except InputError:
        if not (dataset.crs and is_mapping(mapping)):
            raise
        return coordinates_of(axes)  # GDAL knows some projections that pyproj does not


def _band_times(coordinates: dict[str, xr.Variable], step_dims: list[str]) -> Array | None:
    """Return the bands' dates, if one of some coordinates is a time and no other dimension varies."""
    for dim, coordinate in coordinates.items():
        if step_dims in ([], [dim]):
            units = str(coordinate.attrs.get("units"))
            calendar = str(coordinate.attrs.get("calendar", "standard"))
            times = cf_dates(coordinate.values, units, calendar)
            if times is not None:
                return times
    return None


def _with_gdal_transform(layout: Layout, dataset: DatasetReader) -> Layout:
    """Return the layout with GDAL's transform if the two agree. That may come with more digits."""
    grid = layout.grid
    gdal_transform = dataset.transform
    if grid.shape != dataset.shape or gdal_transform.is_identity or gdal_transform.is_degenerate:
        return layout
    for centres in layout.uneven or ():
        if np.abs(centres - np.arange(len(centres)) - 0.5).max() > _GAUSSIAN_TOLERANCE:
            return layout
    transform = grid.transform
    if turn := full_turn(grid.crs):
        turns_apart = round((gdal_transform.c - transform.c) / turn)
        transform = Affine.translation(turn * turns_apart, 0) @ transform
    corners = [(0, 0), (grid.shape[1], 0), (0, grid.shape[0])]
    gdal_corners = [~transform @ (gdal_transform @ corner) for corner in corners]
    if not np.allclose(gdal_corners, corners, rtol=0, atol=_CORNER_TOLERANCE):
        return layout
    return replace(layout, grid=Grid(grid.shape, gdal_transform, grid.crs), uneven=None)
