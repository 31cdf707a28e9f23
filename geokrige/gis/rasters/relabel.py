"""A raster's copy under the CRS and the no-data values that a GIS project has given it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, DatasetWriter

from geokrige.errors import InputError
from geokrige.gis.gdal import bounded_gdal, open_dataset


class NoData(TypedDict):
    """Whether a band's own no-data value counts, and further ranges of true values that are no data."""

    own: bool
    ranges: list[tuple[float, float]]


def relabel(source: str, out: str, crs: str, bands: Sequence[NoData]) -> None:
    """Copy a raster's true values to a GeoTIFF with the given CRS, and with NaN for no data.

    The cells keep their places, and the bands their names and dates. `source` is a name of GDAL's.
    """
    try:
        with bounded_gdal(), open_dataset(source) as original, _create_like(original, out, crs) as copy:
            copy.update_tags(**original.tags())
            copy.descriptions = original.descriptions
            copy.units = original.units
            if ColorInterp.alpha in original.colorinterp:
                copy.colorinterp = original.colorinterp
            for band, nodata in enumerate(bands, 1):
                _copy_band(original, copy, band, nodata)
    except RasterioError as error:
        raise InputError(f"Cannot copy {source}: {error}. Export it as a GeoTIFF, and use that.") from None


def _create_like(original: DatasetReader, path: str, crs: str) -> DatasetWriter:
    """Create a GeoTIFF with the cells and bands of another raster, in floats that hold all its values."""
    return rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=original.width,
        height=original.height,
        count=original.count,
        crs=crs or None,
        transform=original.transform,
        dtype=np.result_type(np.float32, *original.dtypes),
        nodata=np.nan,
        tiled=True,
        interleave="band",
    )


def _copy_band(original: DatasetReader, copy: DatasetWriter, band: int, nodata: NoData) -> None:
    """Copy a band's true values block by block, and the tags that hold its NetCDF name and date."""
    netcdf_tags = {key: value for key, value in original.tags(band).items() if key.startswith("NETCDF_")}
    copy.update_tags(band, **netcdf_tags)
    scale = original.scales[band - 1]
    offset = original.offsets[band - 1]
    dtype = copy.dtypes[band - 1]
    for _, window in copy.block_windows(band):
        stored = original.read(band, window=window, masked=nodata["own"]).astype(dtype)
        values = np.ma.filled(stored, np.nan) * scale + offset
        for low, high in nodata["ranges"]:
            outside = (values < low) | (values > high)  # an open end is NaN, which no value passes
            values[~outside] = np.nan
        copy.write(values, band, window=window)
