"""The alpha or mask band of the file that an array was opened from, which rioxarray may skip."""

from __future__ import annotations

import os

import numpy as np
import xarray as xr

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.grid import Grid, coordinates, pixels
from geokrige.gis.rasters.file_bands import FileRaster, file_bands
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.sampling import sample


def source_bands(array: xr.DataArray, grid: Grid) -> dict[int, FileRaster]:
    """Return, by number, the bands of the file that rioxarray opened an array from.

    There are none if that file is gone, or if the array has been put in another CRS.
    """
    path = array.encoding.get("source")
    if "rasterio_dtype" not in array.encoding or not isinstance(path, str) or not os.path.isfile(path):
        return {}
    try:
        bands = file_bands(path).values()
    except InputError:
        return {}
    return {
        band.band: band for band in bands if band.grid.crs is None or systems.same(band.grid.crs, grid.crs)
    }


class MaskedRaster(Raster):
    """An array without the cells that its file's alpha or mask band hides.

    A cell that has been given another value since the file was opened is left alone.
    """

    def __init__(self, array: Raster, file: FileRaster) -> None:
        self.array = array
        self.grid = array.grid
        self.units = array.units
        self.hidden = _HiddenCells(file)

    def announce(self) -> None:
        """Give the array's notices."""
        self.array.announce()

    def read(self, rows: slice, columns: slice) -> Array:
        """Return a window of the array, with NaN where a cell still has the value that the file hides."""
        values = self.array.read(rows, columns)
        # The array may be a part of the file, or in another order, so cells are matched by their places.
        x, y = coordinates(self.grid, np.r_[rows], np.r_[columns]).T
        hidden = sample(self.hidden, *pixels(self.hidden.grid, x, y), bilinear=False).reshape(values.shape)
        return np.where(np.isclose(values, hidden, rtol=1e-6, atol=0), np.nan, values)


class _HiddenCells(Raster):
    """The values that lie under a band's mask."""

    def __init__(self, file: FileRaster) -> None:
        self.file = file
        self.grid = file.grid

    def announce(self) -> None:
        """Give no notice, since these values are never used as data."""

    def read(self, rows: slice, columns: slice) -> Array:
        """Return the true values of a window's hidden cells, and NaN for the cells that show."""
        stored, hidden = self.file.source.read(self.file.band, rows, columns)
        values = self.file.decoder()(stored)
        if hidden is None:
            return np.full(values.shape, np.nan)
        return np.where(hidden, values, np.nan)
