"""Single bands, from files or arrays, read window by window."""

from __future__ import annotations

import os
import re
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from geokrige.arrays import Array
from geokrige.errors import InputError, notice
from geokrige.gis.crs import WGS84
from geokrige.gis.grid import Grid
from geokrige.gis.vectors import existing
from geokrige.threads import Memo

# A GDAL dataset serves one thread at a time, and the HDF5 library under NetCDF serves one in all.
GDAL_LOCK = threading.RLock()
_CACHE_BYTES = 96 * 2**20
_FILL = 1e30  # no measurement is this large: it is a fill value, declared or not


@contextmanager
def bounded_gdal() -> Iterator[None]:
    """Hold GDAL's block cache, by default a twentieth of the machine's memory, to a modest size."""
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        yield


class Raster(ABC):
    grid: Grid
    units: str | None = None

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> Array:
        """A window's true values as floats, with NaN for nodata."""


class FileRaster(Raster):
    """`variable` names a subdataset, such as a NetCDF variable."""

    def __init__(self, path: str, variable: str | None, band: int, grid: Grid) -> None:
        self.path, self.variable, self.band, self.grid = path, variable, band, grid
        self._handle: Memo[Any] = Memo(1)

    def read(self, rows: slice, columns: slice) -> Array:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        with GDAL_LOCK, bounded_gdal():
            dataset = self._handle.get(None, lambda: _open(self.path, self.variable))
            try:
                values = dataset.read(self.band, window=window, out_dtype="float64")
                invalid = dataset.read_masks(self.band, window=window) == 0
            except RasterioError as error:
                raise InputError(
                    f"Cannot read {self.path}: {error.__cause__ or error}. It may be cut short."
                ) from None
            # Where a file has a mask band, GDAL's mask leaves the nodata value out.
            nodata, scale, offset = (
                axis[self.band - 1] for axis in (dataset.nodatavals, dataset.scales, dataset.offsets)
            )
        return true_values(values, invalid | (values == nodata), scale, offset)


class ArrayRaster(Raster):
    """A NumPy or Dask array, or anything else that slices. `attrs` may hold CF packing not yet undone."""

    def __init__(self, data: Any, grid: Grid, attrs: dict[str, Any]) -> None:
        self.data, self.grid, self.attrs, self.units = data, grid, dict(attrs), attrs.get("units")

    def read(self, rows: slice, columns: slice) -> Array:
        window = self.data[rows, columns]
        if getattr(window, "chunks", None):
            window = window.compute(scheduler="synchronous")
        return unpack(np.asarray(window), self.attrs)


def unpack(raw: Array, attrs: dict[str, Any]) -> Array:
    """True values from an array whose CF fill value, scale and offset have not been applied."""
    fills = [
        fill
        for key in ("_FillValue", "missing_value", "nodata")
        if attrs.get(key) is not None
        for fill in np.ravel(attrs[key])
    ]
    with np.errstate(over="ignore"):
        invalid = np.isin(raw, np.array(fills, dtype=raw.dtype if raw.dtype.kind == "f" else float))
    return true_values(
        raw.astype(float), invalid, float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    )


def true_values(values: Array, invalid: Array, scale: float, offset: float) -> Array:
    values[invalid | ~(np.abs(values) < _FILL)] = np.nan
    return values if (scale, offset) == (1, 0) else values * scale + offset


def _open(path: str, variable: str | None = None) -> Any:
    try:
        with GDAL_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(path)
            if variable is not None:
                with dataset:
                    return rasterio.open(
                        next(n for n in dataset.subdatasets if n.rsplit(":", 1)[1] == variable)
                    )
            return dataset
    except (RasterioError, StopIteration) as error:
        raise InputError(f"Cannot open {path} as a raster: {error}") from None


def is_local(path: str) -> bool:
    """Whether a name is a plain path, rather than a URL or a GDAL connection string."""
    return os.path.exists(path) or not re.match(r"/vsi|\w\w+:", path)


def is_raster(path: Any) -> bool:
    if Path(path).suffix.lower() in (
        ".csv",
        ".txt",
        ".tsv",
        ".dat",
        ".xyz",
    ):  # GDAL would take points on a mesh for one
        return False
    try:
        _open(os.fspath(path)).close()
    except InputError:
        return False
    return True


def file_bands(path: Any) -> dict[str, FileRaster]:
    """Every band of a file, by its description or else by the file's name."""
    path = os.fspath(path)
    path = str(existing(path).absolute()) if is_local(path) else path
    with _open(path) as dataset:
        variables = [None] if dataset.count else [name.rsplit(":", 1)[1] for name in dataset.subdatasets]
    bands: dict[str, FileRaster] = {}
    for variable in variables:
        with _open(path, variable) as dataset:
            if dataset.transform.is_identity:
                continue
            grid, stem = Grid(dataset.shape, dataset.transform, _crs(dataset)), variable or Path(path).stem
            for band, (description, units) in enumerate(zip(dataset.descriptions, dataset.units), 1):
                if dataset.colorinterp[band - 1].name != "alpha":
                    name = description or dataset.tags(band).get("NETCDF_VARNAME") or stem
                    repeated = dataset.count > 1 and (
                        not description or dataset.descriptions.count(description) > 1
                    )
                    raster = bands[f"{name}_{band}" if repeated else name] = FileRaster(
                        path, variable, band, grid
                    )
                    raster.units = units or None
    if not bands:
        raise InputError(
            f"{Path(path).name} has no georeferenced band. Give it a transform, with gdalwarp for example."
        )
    return bands


def _crs(dataset: Any) -> Any:
    if dataset.crs:
        return dataset.crs.to_wkt(version="WKT2_2019")
    tags = {key.lower(): value for key, value in dataset.tags().items()}
    named = any(key.startswith(("lon#", "longitude#")) for key in tags)
    if dataset.driver == "netCDF" and (named or "degrees_east" in tags.values()):
        notice(f"{Path(dataset.files[0]).name} has no CRS; its longitude and latitude are taken as WGS 84.")
        return WGS84
    return None
