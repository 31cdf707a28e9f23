"""A raster's copy under the CRS and the no-data values that a GIS project has given it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.errors import RasterioError

from geokrige.errors import InputError
from geokrige.gis.gdal import bounded_gdal, open_dataset


class NoData(TypedDict):
    """Whether a band's own no-data value counts, and further ranges of true values."""

    own: bool
    ranges: list[tuple[float, float]]


def relabel(source: str, out: str, crs: str, bands: Sequence[NoData]) -> None:
    """The cells keep their places, and the bands their names and dates. `source` is a name of GDAL's."""
    try:
        with bounded_gdal(), open_dataset(source) as given:
            kind = np.result_type(np.float32, *given.dtypes)
            layout = (given.width, given.height, given.count, crs or None, given.transform, kind, np.nan)
            with rasterio.open(out, "w", "GTiff", *layout, tiled=True, interleave="band") as copy:
                copy.update_tags(**given.tags())
                copy.descriptions = given.descriptions
                copy.units = given.units
                if ColorInterp.alpha in given.colorinterp:
                    copy.colorinterp = given.colorinterp
                for band, nodata in enumerate(bands, 1):
                    places = {k: v for k, v in given.tags(band).items() if k.startswith("NETCDF_")}
                    copy.update_tags(band, **places)
                    for _, window in copy.block_windows(band):
                        stored = given.read(band, window=window, masked=nodata["own"]).astype(kind)
                        values = (
                            np.ma.filled(stored, np.nan) * given.scales[band - 1] + given.offsets[band - 1]
                        )
                        for low, high in nodata["ranges"]:  # an open end is NaN
                            values[~((values < low) | (values > high))] = np.nan
                        copy.write(values, band, window=window)
    except RasterioError as error:
        raise InputError(f"Cannot copy {source}: {error}. Export it as a GeoTIFF, and use that.") from None
