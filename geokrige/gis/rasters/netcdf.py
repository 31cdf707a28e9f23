"""Where a NetCDF variable lies, from its own coordinates.

GDAL takes the last dimension for x and the one before for y, whatever they are, and trusts their spacing
from three steps. So the coordinates are read here, and placed as those of an xarray object are.
"""

from __future__ import annotations

import math
import os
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
from scipy.io import netcdf_file

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.crs import full_turn
from geokrige.gis.gdal import open_dataset
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.coordinates import coordinate_names, coordinates_of
from geokrige.gis.rasters.layout import Layout, arrange
from geokrige.gis.rasters.mappings import is_mapping, mapping_name
from geokrige.gis.rasters.subdatasets import open_file, quotable
from geokrige.gis.rasters.times import cf_dates
from geokrige.gis.rasters.values import numbers

# GDAL tells of a coordinate only through its attributes, so one that has none is looked for by name.
_USUAL_NAMES = (
    "x",
    "y",
    "X",
    "Y",
    "lon",
    "lat",
    "longitude",
    "latitude",
    "rlon",
    "rlat",
    "easting",
    "northing",
)
_GAUSSIAN = 0.02  # the latitudes of a Gaussian grid are within this part of a cell of even ones


@dataclass(frozen=True)
class Storage:
    """How a variable's dimensions lie in GDAL's dataset: along its bands, then its rows and columns."""

    sizes: tuple[int, ...]
    y: int
    x: int
    south_first: bool

    @property
    def steps(self) -> tuple[int, ...]:
        return tuple(size for axis, size in enumerate(self.sizes) if axis not in (self.y, self.x))

    def read(self, dataset: DatasetReader, band: int, rows: slice, columns: slice) -> Array:
        """A north-up window of one step, from a dataset that `open_as_stored` has opened."""
        if self.south_first:
            rows = slice(self.sizes[self.y] - rows.stop, self.sizes[self.y] - rows.start)
        step = iter(np.unravel_index(band - 1, self.steps))
        spatial = {self.y: rows, self.x: columns}
        parts = [spatial.get(axis) or slice(k := int(next(step)), k + 1) for axis in range(len(self.sizes))]
        bands = np.arange(1, dataset.count + 1).reshape(self.sizes[:-2])[*parts[:-2]]
        cells = dataset.read(bands.ravel().tolist(), window=Window.from_slices(*parts[-2:]))
        cells = np.moveaxis(cells.reshape(*bands.shape, *cells.shape[1:]), (self.y, self.x), (-2, -1))
        return cells.reshape(cells.shape[-2:])[:: -1 if self.south_first else 1]


@dataclass(frozen=True, eq=False)
class Placement:
    layout: Layout
    storage: Storage
    assumed: bool  # whether the CRS is
    steps: list[str]  # the other dimensions that have more than one
    times: Array | None  # of each band, if no other dimension varies


def open_as_stored(path: str, variable: str | None) -> DatasetReader:
    """Left alone, GDAL turns the rows over unless it knows that they start in the north."""
    with rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"):
        dataset = open_file(path, variable, "netCDF")
    tags = dataset.tags(1)
    if dataset.dtypes[0] == "uint8" and tags.get("_Unsigned", "").lower() == "true":
        # In NetCDF-4, GDAL's driver fails on a signed byte that stands for 128 or more.
        with suppress(RasterioError):
            plain = _open_as_hdf5(path, variable or tags["NETCDF_VARNAME"])
            if plain.dtypes[0] == "int8" and (plain.count, plain.shape) == (dataset.count, dataset.shape):
                dataset, plain = plain, dataset
            plain.close()
    return dataset


def _open_as_hdf5(path: str, variable: str) -> DatasetReader:
    with quotable(path) as name:
        return open_dataset(f'HDF5:"{name}"://{variable.lstrip("/").replace(" ", "_")}')


def _attributes(dataset: DatasetReader) -> dict[str, dict[Hashable, object]]:
    """Those of the variable, of its dimensions and of its grid mapping, by their full names."""
    found: dict[str, dict[Hashable, object]] = {}
    for key, value in dataset.tags().items():
        owner, _, name = key.partition("#")
        if name and not owner.endswith("NC_GLOBAL"):
            found.setdefault(owner, {})[name] = value
    return found


class NetcdfFile:
    """It reads each coordinate once for all variables."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._axes: dict[str, xr.Variable | None] = {}
        self._identifiers: dict[str, list[float]] = {}
        self._classic = _classic_dimensions(path)

    def place(self, dataset: DatasetReader, variable: str | None) -> Placement | None:
        """None if the variable has no x and y among its dimensions."""
        described = _attributes(dataset)
        own = dataset.tags(1)
        short = own.get("NETCDF_VARNAME", "")
        name = variable or next((k for k in described if posixpath.basename(k) == short), short)
        dims, axes = self._dimensions(dataset, name, described)
        axes = {posixpath.basename(key): axis for key, axis in axes.items()}
        dims = [posixpath.basename(dim) for dim in dims]
        sizes = _sizes(dataset, dims)
        coords = {
            dim: xr.Variable(dim, axes[dim].values, axes[dim].attrs)
            for dim, size in zip(dims, sizes)
            if dim in axes and axes[dim].size == size
        }
        skeleton = xr.Dataset(coords=coords)
        try:
            x, y = coordinate_names(skeleton)
        except InputError:
            return None
        south_first = bool(np.diff(coordinates_of(skeleton).y.values[[0, -1]]) > 0)
        skeleton = skeleton.isel({y: slice(None, None, -1 if south_first else 1)})
        if dataset.crs:
            skeleton.attrs["crs"] = dataset.crs.to_wkt(version="WKT2_2019")
        mappings = {posixpath.basename(k): attrs for k, attrs in described.items()}
        mapping = posixpath.basename(mapping_name(own.get("grid_mapping"), x) or "")
        mapped = skeleton.assign_coords(crs=((), 0, mappings.get(mapping, {})))
        try:
            found = coordinates_of(mapped)
        except InputError:
            if not (dataset.crs and is_mapping(mapped.crs.attrs)):
                raise
            found = coordinates_of(skeleton)  # GDAL knows some projections that pyproj does not
        layout = _as_gdal_has_it(arrange(skeleton, found, allow_uneven=True), dataset)
        storage = Storage(sizes, dims.index(str(y)), dims.index(str(x)), south_first)
        steps = [dim for dim, size in zip(dims, sizes) if dim not in (x, y) and size > 1]
        times = None
        for dim, axis in coords.items():
            if times is None and steps in ([], [dim]) and dim not in (x, y):
                times = cf_dates(
                    axis.values, str(axis.attrs.get("units")), str(axis.attrs.get("calendar", "standard"))
                )
        return Placement(layout, storage, found.assumed, steps, times)

    def _dimensions(
        self, dataset: DatasetReader, name: str, described: dict[str, dict[Hashable, object]]
    ) -> tuple[list[str], dict[str, xr.Variable]]:
        """The names of the dimensions in GDAL's order, and the coordinates that there are for them."""
        group = posixpath.dirname(name)
        declared = self._classic.get(name)
        extra = [dim for dim in dataset.tags().get("NETCDF_DIM_EXTRA", "").strip("{}").split(",") if dim]

        def axes_among(names: list[str]) -> dict[str, xr.Variable]:
            return {k: axis for k in names if k != name and (axis := self._axis(k)) is not None}

        def last_two(names: list[str]) -> list[str]:
            return [dim for dim in names if posixpath.basename(dim) not in extra]

        axes = axes_among(declared or [k for k in described if not is_mapping(described[k])])
        if declared:
            return extra + last_two(declared), axes
        axes |= axes_among(
            [posixpath.join(group, dim) for dim in extra if dim not in map(posixpath.basename, axes)]
        )
        if len(last_two(list(axes))) < 2:
            axes |= axes_among([posixpath.join(group, usual) for usual in _USUAL_NAMES])
        if identifiers := self._dimension_identifiers(name):
            known = {own[0]: k for k in axes if len(own := self._dimension_identifiers(k)) == 1}
            if known:
                return extra + last_two([known.get(k, f"dimension {k}") for k in identifiers])[-2:], axes
        rows, columns = ([k for k in last_two(list(axes)) if axes[k].size == size] for size in dataset.shape)
        pairs = [[row, column] for row in rows for column in columns if row != column]
        if not pairs:
            return [*extra, next(iter(rows), "rows"), "columns"], axes
        return extra + min(pairs, key=lambda pair: _unlikeliness(pair, axes, dataset)), axes

    def _axis(self, name: str) -> xr.Variable | None:
        if name not in self._axes:
            self._axes[name] = None
            try:
                # GDAL would take 360 off any x that is all above 180, metres included.
                with (
                    rasterio.Env(GDAL_NETCDF_CENTERLONG_180="NO"),
                    open_file(self.path, name, "netCDF") as line,
                ):
                    if (line.count, line.height) == (1, 1):
                        packing = {"scale_factor": line.scales[0], "add_offset": line.offsets[0]}
                        self._axes[name] = xr.Variable(name, line.read(1)[0], line.tags(1) | packing)
            except (InputError, RasterioError):
                pass
        return self._axes[name]

    def _dimension_identifiers(self, name: str) -> list[float]:
        """NetCDF-4 keeps them in attributes, which only the HDF5 driver shows. Old files may have none."""
        if name not in self._identifiers:
            try:
                with _open_as_hdf5(self.path, name) as array:
                    tags = array.tags(1)
                    # GDAL deals a list out among the bands if it has as many entries as there are bands.
                    if 1 < array.count < 10 and len(numbers(tags.get("_Netcdf4Coordinates"))) == 1:
                        dealt = (array.tags(band)["_Netcdf4Coordinates"] for band in array.indexes)
                        tags["_Netcdf4Coordinates"] = " ".join(dealt)
            except RasterioError:
                tags = {}
            own = tags.get("_Netcdf4Dimid") if tags.get("CLASS") == "DIMENSION_SCALE" else None
            self._identifiers[name] = numbers(tags.get("_Netcdf4Coordinates", own))
        return self._identifiers[name]


def _classic_dimensions(path: str) -> dict[str, list[str]]:
    """Each variable's dimensions, if the file is in one of the two classic formats."""
    if not os.path.isfile(path):
        return {}
    try:
        with open(path, "rb") as stream:
            if stream.read(4) not in (b"CDF\x01", b"CDF\x02"):
                return {}
        with netcdf_file(path, mmap=True) as file:
            return {
                _utf8(name): [_utf8(dim) for dim in file.variables[name].dimensions]
                for name in file.variables
            }
    except (OSError, ValueError, TypeError, LookupError, AttributeError):
        return {}


def _utf8(name: str) -> str:
    """SciPy reads names as Latin-1."""
    return name.encode("latin1").decode(errors="replace")


def _sizes(dataset: DatasetReader, dims: list[str]) -> tuple[int, ...]:
    """Dimensions without coordinates have no size on record, and the first of them takes what is left."""
    tags = dataset.tags()
    sizes = [int(next(iter(numbers(tags.get(f"NETCDF_DIM_{dim}_DEF"))), 0)) for dim in dims[:-2]]
    if 0 in sizes:
        sizes[sizes.index(0)] = dataset.count // math.prod(filter(None, sizes))
    return (*(size or 1 for size in sizes), *dataset.shape)


def _unlikeliness(pair: list[str], axes: dict[str, xr.Variable], dataset: DatasetReader) -> tuple[bool, bool]:
    """Of a square variable's (rows, columns): GDAL's transform follows the columns, and CF puts x last."""
    first = dataset.transform.c + dataset.transform.a / 2
    apart = [abs(float(axes[name].values[0]) - first) for name in pair]
    x: Hashable = pair[1]
    try:
        x = coordinate_names(xr.Dataset(coords={name: axes[name] for name in pair}))[0]
    except InputError:
        return True, True
    return apart[0] <= 0.01 * abs(dataset.transform.a) < apart[1], x != pair[1]


def _as_gdal_has_it(layout: Layout, dataset: DatasetReader) -> Layout:
    """GDAL's own transform where the two agree: it may come from an attribute with more digits."""
    grid = layout.grid
    theirs = dataset.transform
    rough = any(np.abs(own - np.arange(len(own)) - 0.5).max() > _GAUSSIAN for own in layout.uneven or ())
    if rough or grid.shape != dataset.shape or theirs.is_identity or theirs.is_degenerate:
        return layout
    turn = full_turn(grid.crs)
    own = grid.transform
    if turn:
        own = Affine.translation(turn * round((theirs.c - own.c) / turn), 0) @ own
    corners = [(0, 0), (grid.shape[1], 0), (0, grid.shape[0])]
    agree = np.allclose([~own @ (theirs @ corner) for corner in corners], corners, rtol=0, atol=0.01)
    return replace(layout, grid=Grid(grid.shape, theirs, grid.crs), uneven=None) if agree else layout
