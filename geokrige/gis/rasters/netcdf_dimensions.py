"""The names, sizes and coordinates of a NetCDF variable's dimensions.

GDAL shows a variable as bands, rows and columns. It names the dimensions that it folds into bands, which it
calls extra, but not the last two. Those are found in a classic file's header, or from NetCDF-4's identifiers,
or else from the sizes of the coordinates.
"""

from __future__ import annotations

import math
import os
import posixpath
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import rasterio
import xarray as xr
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from scipy.io import netcdf_file

from geokrige.errors import InputError
from geokrige.gis.rasters.attributes import numbers_in
from geokrige.gis.rasters.coordinate_names import coordinate_names
from geokrige.gis.rasters.grid_mappings import is_mapping
from geokrige.gis.rasters.subdatasets import open_as_hdf5, open_file
from geokrige.gis.rasters.xarray_files import is_classic_netcdf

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
_IDENTIFIERS_TAG = "_Netcdf4Coordinates"


class Dimensions(NamedTuple):
    """A variable's dimensions in GDAL's order: those of the bands, then the rows and the columns."""

    names: list[str]
    sizes: tuple[int, ...]
    coordinates: dict[str, xr.Variable]  # for those dimensions that have any


def attributes_by_variable(dataset: DatasetReader) -> dict[str, dict[Hashable, object]]:
    """Return the attributes of a variable, of its dimensions and of its grid mapping, by their full names."""
    attributes: dict[str, dict[Hashable, object]] = {}
    for tag, value in dataset.tags().items():
        owner, _, key = tag.partition("#")
        if key and not owner.endswith("NC_GLOBAL"):
            attributes.setdefault(owner, {})[key] = value
    return attributes


class DimensionReader:
    """A reader of the dimensions in one file. It reads each coordinate once for all variables."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._coordinates: dict[str, xr.Variable | None] = {}
        self._identifiers: dict[str, list[float]] = {}
        self._classic_dims = _classic_dimensions(path)

    def read(self, dataset: DatasetReader, variable: str) -> Dimensions:
        """Return the dimensions of a variable, given its full name and its open dataset."""
        extra = [dim for dim in dataset.tags().get("NETCDF_DIM_EXTRA", "").strip("{}").split(",") if dim]
        if declared := self._classic_dims.get(variable):
            candidates = self._coordinates_among(declared, variable)
            last_two = _not_among(declared, extra)
        else:
            candidates = self._candidate_coordinates(dataset, variable, extra)
            identified = self._last_two_by_identifier(variable, candidates, extra)
            last_two = _last_two_by_size(dataset, candidates, extra) if identified is None else identified

        names = [posixpath.basename(dim) for dim in (*extra, *last_two)]
        sizes = _sizes(dataset, names)
        by_short_name = {posixpath.basename(name): coordinate for name, coordinate in candidates.items()}
        coordinates = {}
        for name, size in zip(names, sizes):
            coordinate = by_short_name.get(name)
            if coordinate is not None and coordinate.size == size:
                coordinates[name] = xr.Variable(name, coordinate.values, coordinate.attrs)
        return Dimensions(names, sizes, coordinates)

    def _candidate_coordinates(
        self, dataset: DatasetReader, variable: str, extra: list[str]
    ) -> dict[str, xr.Variable]:
        """Return the one-dimensional variables that may be the coordinates of a variable, by full name."""
        group = posixpath.dirname(variable)
        described = [name for name, attrs in attributes_by_variable(dataset).items() if not is_mapping(attrs)]
        candidates = self._coordinates_among(described, variable)
        short_names = {posixpath.basename(name) for name in candidates}
        undescribed = [posixpath.join(group, dim) for dim in extra if dim not in short_names]
        candidates |= self._coordinates_among(undescribed, variable)
        if len(_not_among(candidates, extra)) < 2:
            usual = [posixpath.join(group, name) for name in _USUAL_NAMES]
            candidates |= self._coordinates_among(usual, variable)
        return candidates

    def _coordinates_among(self, names: list[str], variable: str) -> dict[str, xr.Variable]:
        """Return those of some variables that exist and are one-dimensional, apart from `variable` itself."""
        coordinates = {}
        for name in names:
            if name == variable:
                continue
            if name not in self._coordinates:
                self._coordinates[name] = _read_coordinate(self.path, name)
            coordinate = self._coordinates[name]
            if coordinate is not None:
                coordinates[name] = coordinate
        return coordinates

    def _last_two_by_identifier(
        self, variable: str, candidates: dict[str, xr.Variable], extra: list[str]
    ) -> list[str] | None:
        """Return the dimensions of the rows and the columns, if NetCDF-4's identifiers tell them."""
        identifiers = self._dimension_identifiers(variable)
        if not identifiers:
            return None
        names = {}
        for name in candidates:
            coordinate_identifiers = self._dimension_identifiers(name)
            if len(coordinate_identifiers) == 1:
                names[coordinate_identifiers[0]] = name
        if not names:
            return None
        dims = [names.get(identifier, f"dimension {identifier}") for identifier in identifiers]
        return _not_among(dims, extra)[-2:]

    def _dimension_identifiers(self, variable: str) -> list[float]:
        """Return NetCDF-4's numbers for the dimensions of a variable. Old files may have none."""
        if variable not in self._identifiers:
            self._identifiers[variable] = _read_identifiers(self.path, variable)
        return self._identifiers[variable]


def _not_among(names: Iterable[str], extra: list[str]) -> list[str]:
    """Return the names that are not those of extra dimensions, whatever their group."""
    return [name for name in names if posixpath.basename(name) not in extra]


def _read_coordinate(path: str, name: str) -> xr.Variable | None:
    """Return a variable's stored numbers and its attributes, if it exists and is one-dimensional."""
    try:
        # GDAL would take 360 off any x that is all above 180, metres included.
        with rasterio.Env(GDAL_NETCDF_CENTERLONG_180="NO"), open_file(path, name, "netCDF") as dataset:
            if dataset.count != 1 or dataset.height != 1:
                return None
            packing = {"scale_factor": dataset.scales[0], "add_offset": dataset.offsets[0]}
            return xr.Variable(name, dataset.read(1)[0], dataset.tags(1) | packing)
    except (InputError, RasterioError):
        return None


def _read_identifiers(path: str, variable: str) -> list[float]:
    """Return the identifiers of a variable's dimensions, from attributes that only the HDF5 driver shows."""
    try:
        with open_as_hdf5(path, variable) as dataset:
            tags = dataset.tags(1)
            # GDAL deals a list out among the bands if it has as many entries as there are bands.
            if 1 < dataset.count < 10 and len(numbers_in(tags.get(_IDENTIFIERS_TAG))) == 1:
                return numbers_in(" ".join(dataset.tags(band)[_IDENTIFIERS_TAG] for band in dataset.indexes))
    except RasterioError:
        return []
    if _IDENTIFIERS_TAG in tags:
        return numbers_in(tags[_IDENTIFIERS_TAG])
    if tags.get("CLASS") == "DIMENSION_SCALE":
        return numbers_in(tags.get("_Netcdf4Dimid"))
    return []


def _classic_dimensions(path: str) -> dict[str, list[str]]:
    """Return each variable's dimensions, if the file is in one of the two classic formats."""
    try:
        if not (os.path.isfile(path) and is_classic_netcdf(path)):
            return {}
        with netcdf_file(path, mmap=True) as file:
            return {
                _as_utf8(name): [_as_utf8(dim) for dim in file.variables[name].dimensions]
                for name in file.variables
            }
    except (OSError, ValueError, TypeError, LookupError, AttributeError):
        return {}


def _as_utf8(name: str) -> str:
    """Return a name that SciPy has read as Latin-1 in the encoding that NetCDF uses."""
    return name.encode("latin1").decode(errors="replace")


def _last_two_by_size(
    dataset: DatasetReader, candidates: dict[str, xr.Variable], extra: list[str]
) -> list[str]:
    """Return the coordinates that are as long as the rows and the columns, or placeholders for them."""
    names = _not_among(candidates, extra)
    rows = [name for name in names if candidates[name].size == dataset.height]
    columns = [name for name in names if candidates[name].size == dataset.width]
    pairs = [[row, column] for row in rows for column in columns if row != column]
    if not pairs:
        return [rows[0] if rows else "rows", "columns"]
    return min(pairs, key=lambda pair: _evidence_against(pair[0], pair[1], candidates, dataset))


def _evidence_against(
    row: str, column: str, candidates: dict[str, xr.Variable], dataset: DatasetReader
) -> tuple[bool, bool]:
    """Return two signs that a square variable's rows and columns are the other way round.

    The stronger is that GDAL's transform, which follows the columns, starts at the other coordinate. The
    weaker is that x is not last, where CF puts it.
    """
    first_centre = dataset.transform.c + dataset.transform.a / 2
    row_distance = abs(float(candidates[row].values[0]) - first_centre)
    column_distance = abs(float(candidates[column].values[0]) - first_centre)
    try:
        x, _ = coordinate_names(xr.Dataset(coords={row: candidates[row], column: candidates[column]}))
    except InputError:
        return True, True
    return row_distance <= 0.01 * abs(dataset.transform.a) < column_distance, x != column


def _sizes(dataset: DatasetReader, dims: list[str]) -> tuple[int, ...]:
    """Return the size of each dimension.

    Extra dimensions without coordinates have no size on record, and the first of them takes what is left.
    """
    tags = dataset.tags()
    sizes = []
    for dim in dims[:-2]:
        definition = numbers_in(tags.get(f"NETCDF_DIM_{dim}_DEF"))  # the size, and a code for the type
        sizes.append(int(definition[0]) if definition else 0)
    if 0 in sizes:
        sizes[sizes.index(0)] = dataset.count // math.prod(size for size in sizes if size)
    return (*(size or 1 for size in sizes), *dataset.shape)
