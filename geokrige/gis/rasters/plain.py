"""A band as GDAL alone gives it. Model files of version 1 recognise their covariates by this reading."""

from __future__ import annotations

import numpy as np
from rasterio.io import DatasetReader

from geokrige.aliases import Array
from geokrige.gis.gdal import GDAL_LOCK, open_dataset
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.files import FileRaster
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.subdatasets import open_file


class PlainRaster(Raster):
    def __init__(self, band: FileRaster) -> None:
        self._band = band
        with GDAL_LOCK, self._open() as dataset:
            crs = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else band.grid.crs
            self.grid = Grid(dataset.shape, dataset.transform, crs)

    def announce(self) -> None:
        self._band.announce()

    def _open(self) -> DatasetReader:
        path = self._band.path
        variable = self._band.variable
        with open_file(path) as dataset:
            if variable is not None:
                return open_dataset(next(n for n in dataset.subdatasets if n.rsplit(":", 1)[1] == variable))
        return open_file(path)

    def read(self, rows: slice, columns: slice) -> Array:
        number = self._band.band
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        with GDAL_LOCK, self._open() as dataset:
            values = dataset.read(number, window=window, out_dtype="float64")
            hidden = dataset.read_masks(number, window=window) == 0
            values[hidden | (values == dataset.nodatavals[number - 1]) | ~(np.abs(values) < 1e30)] = np.nan
            return values * dataset.scales[number - 1] + dataset.offsets[number - 1]
