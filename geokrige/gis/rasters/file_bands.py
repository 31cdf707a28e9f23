"""Bands of raster files, read window by window."""

from __future__ import annotations

import os
import posixpath
import zlib
from collections import Counter
from collections.abc import Hashable
from pathlib import Path

import numpy as np
from rasterio.io import DatasetReader

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError
from geokrige.gis.gdal import GDAL_LOCK, bounded_gdal
from geokrige.gis.paths import existing, is_local
from geokrige.gis.rasters.attributes import Attributes
from geokrige.gis.rasters.band_dates import band_dates, step_dimensions
from geokrige.gis.rasters.coordinate_names import auxiliary_names
from geokrige.gis.rasters.decoding import Decoder, decoder_for, refuse_unless_real
from geokrige.gis.rasters.netcdf import place_variable
from geokrige.gis.rasters.netcdf_dimensions import DimensionReader
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.read_cache import read_cached
from geokrige.gis.rasters.sources import Source
from geokrige.gis.rasters.subdatasets import open_file, subdatasets
from geokrige.notices import notice

_MOST_CHECKSUMS = 16
_POINT_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".xyz")  # GDAL would take points on a mesh for a raster


class FileRaster(Raster):
    """One band of a file, numbered from 1. No file stays open between reads.

    `variable` names a subdataset, such as a NetCDF variable.
    """

    def __init__(self, source: Source, band: int) -> None:
        self.path = source.path
        self.variable = source.variable
        self.band = band
        self.grid = source.grid
        self.source = source
        self.units = source.bands[band - 1].units
        self.uneven = source.placement.layout.uneven if source.placement else None
        self._decoder: Decoder | None = None
        # These are of the first windows read, which are those of the samples, by (top, bottom, left, right).
        self._checksums: dict[tuple[int, int, int, int], int] = {}

    def decoder(self) -> Decoder:
        """Return the band's decoder. It is made on first use, because that may read cells."""
        if self._decoder is None:
            source = self.source
            stored = source.bands[self.band - 1]
            name = source.name if self.variable is None else f"{self.variable!r} in {source.name}"
            refuse_unless_real(stored.dtype, name)
            self._decoder = decoder_for(
                stored.attrs,
                stored.dtype,
                lambda: source.representative_cells(self.band),
                name,
                netcdf=source.driver == "netCDF",
            )
        return self._decoder

    def announce(self) -> None:
        """Refuse a band that holds no real numbers, and give any notices about its CRS and valid range."""
        self.announce_crs()
        if message := self.decoder().notice:
            notice(message)

    def announce_crs(self) -> None:
        """Give a notice if the file's CRS is only assumed."""
        if self.source.placement and self.source.placement.crs_assumed:
            notice(f"{self.source.name} has no CRS; its longitude and latitude are taken as WGS 84.")

    def read(self, rows: slice, columns: slice) -> Array:
        """Return a window's true values, with NaN for nodata and for cells that a mask hides."""
        if not self.source.is_current():
            self._follow_change()
        decode = self.decoder()
        stored, hidden = read_cached(self.source, self.band, rows, columns)
        values = decode(stored)
        if hidden is not None:
            values[hidden] = np.nan
        with GDAL_LOCK:
            if len(self._checksums) < _MOST_CHECKSUMS:
                window = (rows.start, rows.stop, columns.start, columns.stop)
                self._checksums.setdefault(window, _checksum(values))
        return values

    def _follow_change(self) -> None:
        """Go on with a file that was touched, copied or rewritten, if what has been read is still there."""
        with GDAL_LOCK, bounded_gdal():
            if self.source.is_current():  # another thread came first
                return
            bands = {(band.variable, band.band): band for band in file_bands(self.path).values()}
            reopened = bands.get((self.variable, self.band))
            if reopened is None or not self._agrees_with(reopened):
                raise InputError(
                    f"{self.path} has changed since it was first read. Restore it, or fit the model again."
                )
            self.source = reopened.source
            self._decoder = reopened.decoder()
            self.uneven = reopened.uneven

    def _agrees_with(self, other: FileRaster) -> bool:
        """Return whether another band has this grid, and the same values in the windows first read."""
        return other.grid == self.grid and all(
            _checksum(other.read(slice(top, bottom), slice(left, right))) == checksum
            for (top, bottom, left, right), checksum in self._checksums.items()
        )


def _checksum(values: Array) -> int:
    """Return the CRC-32 of an array's bytes."""
    return zlib.crc32(np.ascontiguousarray(values).data)


def is_raster(path: StrPath) -> bool:
    """Return whether GDAL opens a file as a raster. A table of points never counts as one."""
    if Path(path).suffix.lower() in _POINT_SUFFIXES:
        return False
    try:
        with GDAL_LOCK:
            open_file(_absolute(path)).close()
    except InputError:
        return False
    return True


def _absolute(path: StrPath) -> str:
    """Return a local file's absolute path, refusing one that does not exist. Any other name stays."""
    path = os.fspath(path)
    return str(existing(path).absolute()) if is_local(path) else path


def file_bands(path: StrPath) -> dict[str, FileRaster]:
    """Return every band of a file, by its description or else by the file's name. Coordinates come last."""
    path = _absolute(path)
    stem = Path(path).stem
    with GDAL_LOCK, bounded_gdal():
        sources, auxiliary = _placed_sources(path)

    def holds_coordinates(source: Source) -> bool:
        return len(sources) > 1 and _short_name(source.variable) in auxiliary

    bands: dict[str, FileRaster] = {}
    for source in sorted(sources, key=holds_coordinates):
        step_of = step_dimensions(source)
        dates = band_dates(source, stem)
        for number, name in enumerate(_band_names(source, stem), 1):
            raster = FileRaster(source, number)
            raster.auxiliary = holds_coordinates(source) or number in source.tagged_alpha
            raster.step_of = step_of
            if date := dates[number - 1]:
                raster.time = date.time
                raster.series = date.series
            if name in bands:  # as in two groups of one file
                group = posixpath.dirname(source.variable or "").strip("/")
                name = f"{group or number}_{name}"
            bands[name] = raster
    return bands


def _short_name(variable: str | None) -> str:
    """Return a variable's name without its group, or an empty one if the file has no subdatasets."""
    return posixpath.basename(variable or "")


def _band_names(source: Source, stem: str) -> list[str]:
    """Return a name for each band. One without a description of its own has its number added."""
    uses = Counter(band.description for band in source.bands)
    names = []
    for number, band in enumerate(source.bands, 1):
        name = band.description or band.tags.get("NETCDF_VARNAME") or source.variable or stem
        if len(source.bands) > 1 and (not band.description or uses[band.description] > 1):
            name = f"{name}_{number}"
        names.append(name)
    return names


def _placed_sources(path: str) -> tuple[list[Source], set[Hashable]]:
    """Return the variables of a file that have a place, and the names of those that hold coordinates."""
    with open_file(path) as dataset:
        driver = dataset.driver
        variables = [None] if dataset.count else list(subdatasets(dataset))
    dimensions = DimensionReader(path) if driver == "netCDF" else None
    sources = []
    metadata: dict[Hashable, Attributes] = {}
    errors: dict[str | None, InputError] = {}
    warp_advice = None
    for variable in variables:
        with open_file(path, variable, driver) as dataset:
            if not dataset.count:
                continue
            metadata[_short_name(variable)] = dict(dataset.tags(1).items())
            try:
                placement = place_variable(dataset, variable, dimensions) if dimensions else None
            except InputError as error:
                errors[variable] = error
                continue
            if placement or not dataset.transform.is_identity:
                sources.append(Source(path, variable, dataset, placement))
            elif warp_advice is None:
                warp_advice = _warp_advice(dataset)
    auxiliary = auxiliary_names(metadata)
    _refuse_unplaced(path, errors, auxiliary)
    if not sources:
        advice = warp_advice or "Give it a transform, with gdalwarp for example."
        raise InputError(f"{Path(path).name} has no georeferenced band. {advice}")
    return sources, auxiliary


def _refuse_unplaced(path: str, errors: dict[str | None, InputError], auxiliary: set[Hashable]) -> None:
    """Raise the error of the first variable that could not be placed, unless it only holds coordinates.

    A variable that was left out in silence would change the numbers of the bands after it.
    """
    for variable, error in errors.items():
        if _short_name(variable) not in auxiliary:
            raise InputError(
                f"Cannot place {variable or 'the variable'} in {Path(path).name}. {error} "
                "To do so, open the file with xarray, and pass the array in its place."
            )


def _warp_advice(dataset: DatasetReader) -> str | None:
    """Return how to warp a dataset that is placed by something other than a transform, if it is."""
    methods = (
        (dataset.gcps[0], "ground control points", "gdalwarp"),
        (dataset.tags(ns="RPC"), "a sensor model (RPCs)", "gdalwarp -rpc"),
        (dataset.tags(ns="GEOLOCATION"), "arrays of longitude and latitude", "gdalwarp -geoloc"),
    )
    for present, method, command in methods:
        if present:
            return f"It is placed only by {method}. Warp it onto a grid first, with {command}."
    return None
