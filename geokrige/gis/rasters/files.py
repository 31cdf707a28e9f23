"""Bands of raster files, read window by window."""

from __future__ import annotations

import os
import posixpath
import re
import zlib
from collections import Counter
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from rasterio.io import DatasetReader

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError
from geokrige.gis.dates import as_dates
from geokrige.gis.gdal import GDAL_LOCK, bounded_gdal
from geokrige.gis.paths import existing, is_local
from geokrige.gis.rasters.coordinates import auxiliary_names
from geokrige.gis.rasters.netcdf import NetcdfFile
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.read_cache import read_cells
from geokrige.gis.rasters.sources import Source
from geokrige.gis.rasters.subdatasets import open_file, subdatasets
from geokrige.gis.rasters.times import cf_dates, date_in_name
from geokrige.gis.rasters.values import Attributes, Decoder, decoder_for, refuse_unless_real
from geokrige.notices import collect_notices, notice

_WITNESSES = 16
_POINT_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".xyz")  # GDAL would take points on a mesh for a raster


class FileRaster(Raster):
    """`variable` names a subdataset, such as a NetCDF variable. No file stays open between reads."""

    def __init__(self, source: Source, band: int) -> None:
        self.path = source.path
        self.variable = source.variable
        self.band = band
        self.grid = source.grid
        self.source = source
        self.units = source.bands[band - 1].units
        self.uneven = source.placement.layout.uneven if source.placement else None
        self._decoder: Decoder | None = None
        # Checksums of the first windows read, which are those of the samples.
        self._witnesses: dict[tuple[int, int, int, int], int] = {}

    def decoder(self) -> Decoder:
        if self._decoder is None:
            source, stored = self.source, self.source.bands[self.band - 1]
            name = source.name if self.variable is None else f"{self.variable!r} in {source.name}"
            refuse_unless_real(stored.dtype, name)
            self._decoder = decoder_for(
                stored.attrs,
                stored.dtype,
                lambda: source.glimpse(self.band),
                name,
                netcdf=source.driver == "netCDF",
            )
        return self._decoder

    def announce(self) -> None:
        self.announce_crs()
        if doubt := self.decoder().doubt:
            notice(doubt)

    def announce_crs(self) -> None:
        if self.source.placement and self.source.placement.assumed:
            notice(f"{self.source.name} has no CRS; its longitude and latitude are taken as WGS 84.")

    def read(self, rows: slice, columns: slice) -> Array:
        if not self.source.is_current():
            self._follow_change()
        decode = self.decoder()
        stored, hidden = read_cells(self.source, self.band, rows, columns)
        values = decode(stored)
        if hidden is not None:
            values[hidden] = np.nan
        with GDAL_LOCK:
            if len(self._witnesses) < _WITNESSES:
                self._witnesses.setdefault(
                    (rows.start, rows.stop, columns.start, columns.stop), _checksum(values)
                )
        return values

    def _follow_change(self) -> None:
        """Go on with a file that was touched, copied or rewritten, if what has been read is still there."""
        with GDAL_LOCK, bounded_gdal():
            if self.source.is_current():
                return
            bands = file_bands(self.path).values()
            now = next((b for b in bands if (b.variable, b.band) == (self.variable, self.band)), None)
            if (
                now is None
                or now.grid != self.grid
                or any(
                    _checksum(now.read(slice(top, bottom), slice(left, right))) != checksum
                    for (top, bottom, left, right), checksum in self._witnesses.items()
                )
            ):
                raise InputError(
                    f"{self.path} has changed since it was first read. Restore it, or fit the model again."
                )
            self.source = now.source
            self._decoder = now.decoder()
            self.uneven = now.uneven


def _checksum(values: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


def is_raster(path: StrPath) -> bool:
    if Path(path).suffix.lower() in _POINT_SUFFIXES:
        return False
    try:
        with GDAL_LOCK:
            open_file(_located(path)).close()
    except InputError:
        return False
    return True


def _located(path: StrPath) -> str:
    path = os.fspath(path)
    return str(existing(path).absolute()) if is_local(path) else path


def file_bands(path: StrPath) -> dict[str, FileRaster]:
    """Every band of a file, by its description or else by the file's name. Coordinates come last."""
    path = _located(path)
    with GDAL_LOCK, bounded_gdal():
        sources, auxiliary = _sources(path)

    def locates(source: Source) -> bool:
        return len(sources) > 1 and posixpath.basename(source.variable or "") in auxiliary

    bands: dict[str, FileRaster] = {}
    for source in sorted(sources, key=locates):
        descriptions = Counter(band.description for band in source.bands)
        step_of = _step_of(source)
        dated = _dates_of(source, Path(path).stem)
        for number, band in enumerate(source.bands, 1):
            name = band.description or band.tags.get("NETCDF_VARNAME") or source.variable or Path(path).stem
            if len(source.bands) > 1 and (not band.description or descriptions[band.description] > 1):
                name = f"{name}_{number}"
            if name in bands:  # as in two groups of one file
                name = f"{posixpath.dirname(source.variable or '').strip('/') or number}_{name}"
            raster = bands[name] = FileRaster(source, number)
            raster.auxiliary = locates(source) or number in source.tagged_alpha
            raster.step_of = step_of
            raster.time, raster.series = dated[number - 1] or (None, None)
    return bands


def _sources(path: str) -> tuple[list[Source], set[Hashable]]:
    """The variables that have a place, and the names of those that hold coordinates."""
    with open_file(path) as dataset:
        driver = dataset.driver
        variables = [None] if dataset.count else list(subdatasets(dataset))
    netcdf = NetcdfFile(path) if driver == "netCDF" else None
    sources = []
    causes = []
    faults = {}
    described: dict[Hashable, Attributes] = {}
    for variable in variables:
        with open_file(path, variable, driver) as dataset:
            if not dataset.count:
                continue
            described[posixpath.basename(variable or "")] = dict(dataset.tags(1).items())
            try:
                placement = netcdf.place(dataset, variable) if netcdf else None
            except InputError as error:
                faults[variable] = f"Cannot place {variable or 'the variable'} in {Path(path).name}. {error}"
                continue
            if placement or not dataset.transform.is_identity:
                sources.append(Source(path, variable, dataset, placement))
            else:
                causes += _other_georeferencing(dataset)
    # A variable that is left out in silence would change the numbers of the bands after it.
    auxiliary = auxiliary_names(described)
    for variable, fault in faults.items():
        if posixpath.basename(variable or "") not in auxiliary:
            raise InputError(f"{fault} To do so, open the file with xarray, and pass the array in its place.")
    if not sources:
        cause = causes[0] if causes else "Give it a transform, with gdalwarp for example."
        raise InputError(f"{Path(path).name} has no georeferenced band. {cause}")
    return sources, auxiliary


def _other_georeferencing(dataset: DatasetReader) -> list[str]:
    ways = {
        "ground control points": (dataset.gcps[0], "gdalwarp"),
        "a sensor model (RPCs)": (dataset.tags(ns="RPC"), "gdalwarp -rpc"),
        "arrays of longitude and latitude": (dataset.tags(ns="GEOLOCATION"), "gdalwarp -geoloc"),
    }
    return [
        f"It is placed only by {way}. Warp it onto a grid first, with {command}."
        for way, (present, command) in ways.items()
        if present
    ]


def _step_of(source: Source) -> str | None:
    """What a variable's bands run along, if they are steps of one quantity."""
    bands = source.bands

    def varies(tag: str) -> bool:
        return len({band.tags.get(tag) for band in bands}) > 1

    if source.placement:
        dims = source.placement.steps
    else:
        dims = [
            tag.removeprefix("NETCDF_DIM_")
            for tag in bands[0].tags
            if tag.startswith("NETCDF_DIM_") and varies(tag)
        ]
    if quantities := {band.tags["GRIB_ELEMENT"] for band in bands if "GRIB_ELEMENT" in band.tags}:
        dims = ["time" if varies("GRIB_VALID_TIME") else "level"] * (len(quantities) < len(bands))
    if bands[1:] and all(re.match(r"\d{4}-\d\d-\d\d", band.description or "") for band in bands):
        dims = dims or ["time"]
    return " and ".join(dim for dim in dims if dim not in ("band", "variable")) or None


def _dates_of(source: Source, stem: str) -> list[tuple[np.datetime64, str] | None]:
    """Each band's date and quantity: from a time axis, from GRIB's tags, or from its description."""
    bands = source.bands
    times = source.placement.times if source.placement else None
    for tag in bands[0].tags if times is None else ():
        dim = tag.removeprefix("NETCDF_DIM_")
        units, calendar = (source.tags.get(f"{dim}#{key}", "standard") for key in ("units", "calendar"))
        if dim != tag and _step_of(source) in (None, dim) and times is None and "since" in units:
            times = cf_dates(np.array([float(band.tags[tag]) for band in bands]), units, calendar)
    if times is not None:
        name = bands[0].tags.get("NETCDF_VARNAME") or source.variable or stem
        return [(time, name) for time in times]
    if all({"GRIB_VALID_TIME", "GRIB_ELEMENT"} <= band.tags.keys() for band in bands):
        return [
            (np.datetime64(int(b.tags["GRIB_VALID_TIME"].split()[0]), "s"), b.tags["GRIB_ELEMENT"])
            for b in bands
        ]
    names = [band.description or (stem if len(bands) == 1 else "") for band in bands]
    found = list(map(date_in_name, names))
    if len(bands) > 1 and not any(found) and all(len(re.findall(r"\w+", name)) == 3 for name in names):
        with suppress(InputError), collect_notices(silent=True):
            return [(time, stem) for time in as_dates(pd.Series(names), "the bands")]
    return [own and (own[0], own[1] or stem) for own in found]
