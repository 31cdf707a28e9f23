"""A band as GDAL alone gives it. Model files of version 1 recognise their covariates by this reading."""

from __future__ import annotations

import numpy as np
from rasterio.io import DatasetReader

from geokrige.aliases import Array
from geokrige.gis.gdal import GDAL_LOCK, open_dataset
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.file_bands import FileRaster
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.subdatasets import open_file


class PlainRaster(Raster):
    """A band of a file on GDAL's own grid, with GDAL's own mask and scaling."""

    def __init__(self, band: FileRaster) -> None:
        self._band = band
        with GDAL_LOCK, self._open() as dataset:
            crs = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else band.grid.crs
            self.grid = Grid(dataset.shape, dataset.transform, crs)

    def announce(self) -> None:
        """Give the notices that the band has when it is read in the usual way."""
        self._band.announce()

    def read(self, rows: slice, columns: slice) -> Array:
        """Return a window's scaled values, with NaN where they are masked, nodata or beyond 1e30."""
        number = self._band.band
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        with GDAL_LOCK, self._open() as dataset:
            values = dataset.read(number, window=window, out_dtype="float64")
            missing = dataset.read_masks(number, window=window) == 0
            missing |= values == dataset.nodatavals[number - 1]
            missing |= ~(np.abs(values) < 1e30)
            values[missing] = np.nan
            return values * dataset.scales[number - 1] + dataset.offsets[number - 1]

    def _open(self) -> DatasetReader:
        """Open the band's file or subdataset with GDAL's default options."""
        variable = self._band.variable
        if variable is None:
            return open_file(self._band.path)
        with open_file(self._band.path) as dataset:
            return open_dataset(
                next(name for name in dataset.subdatasets if name.rsplit(":", 1)[1] == variable)
            )
