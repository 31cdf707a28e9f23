"""Bands of raster files, read window by window."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from geokrige.aliases import Array, CrsLike, StrPath
from geokrige.errors import InputError
from geokrige.gis.crs import WGS84
from geokrige.gis.gdal import GDAL_LOCK, bounded_gdal
from geokrige.gis.grid import Grid
from geokrige.gis.paths import existing, is_local
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.values import true_values
from geokrige.memo import Memo
from geokrige.notices import notice


class FileRaster(Raster):
    """`variable` names a subdataset, such as a NetCDF variable."""

    def __init__(self, path: str, variable: str | None, band: int, grid: Grid) -> None:
        self.path, self.variable, self.band, self.grid = path, variable, band, grid
        self._handle: Memo[DatasetReader] = Memo(1)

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


def _open(path: str, variable: str | None = None) -> DatasetReader:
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


def is_raster(path: StrPath) -> bool:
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


def file_bands(path: StrPath) -> dict[str, FileRaster]:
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


def _crs(dataset: DatasetReader) -> CrsLike | None:
    if dataset.crs:
        return dataset.crs.to_wkt(version="WKT2_2019")
    tags = {key.lower(): value for key, value in dataset.tags().items()}
    named = any(key.startswith(("lon#", "longitude#")) for key in tags)
    if dataset.driver == "netCDF" and (named or "degrees_east" in tags.values()):
        notice(f"{Path(dataset.files[0]).name} has no CRS; its longitude and latitude are taken as WGS 84.")
        return WGS84
    return None
