"""A written GeoTIFF as an array that is read only where it is used."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from xarray.backends import BackendArray
from xarray.core import indexing

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.gdal import GDAL_LOCK, open_dataset
from geokrige.gis.paths import for_gdal

_REMEDY = "To keep a result while its files are moved or replaced, call .load() on it first."


def open_lazily(path: Path, shape: tuple[int, ...], dtype: str) -> indexing.MemoryCachedArray:
    """Return a file's bands as data for xarray, unfolded to a `shape` that ends with the rows and columns."""
    return indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_LazyBands(path, shape, dtype)))


def _fingerprint(dataset: DatasetReader) -> list[float]:
    """Return numbers that tell one map from another, and that stay when overviews or tags are added."""
    means = [float(dataset.tags(band).get("STATISTICS_MEAN", "nan")) for band in (1, dataset.count)]
    return [dataset.count, *dataset.shape, *dataset.transform[:6], *means]


class _LazyBands(BackendArray):
    """The file's bands, unfolded over leading dimensions. It holds no open file."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: str) -> None:
        self.path = path.absolute()
        self.shape = shape
        self.dtype = np.dtype(dtype)
        with GDAL_LOCK, open_dataset(for_gdal(self.path)) as dataset:
            self.fingerprint = _fingerprint(dataset)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        """Return any selection. xarray reduces it to integers and slices for `_read`."""
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        """Return the cells that an integer or a slice for each dimension selects."""
        *leading_shape, height, width = self.shape
        row_key, column_key = key[-2:]
        bands = np.arange(1, math.prod(leading_shape) + 1).reshape(leading_shape)[key[:-2]]
        rows = np.arange(height)[row_key]
        columns = np.arange(width)[column_key]
        shape = bands.shape + rows.shape + columns.shape
        if 0 in shape:
            return np.empty(shape, self.dtype)
        window = ((int(rows.min()), int(rows.max()) + 1), (int(columns.min()), int(columns.max()) + 1))
        with GDAL_LOCK, self._open() as dataset:
            cells = dataset.read(bands.ravel().tolist(), window=window)
        return cells[:, :: _stride(row_key), :: _stride(column_key)].reshape(shape)

    def _open(self) -> DatasetReader:
        """Open the file, or refuse it if it is gone or has been replaced by another map."""
        try:
            dataset = open_dataset(for_gdal(self.path))
        except RasterioError as error:
            raise InputError(f"Cannot read the map from {self.path}: {error}. {_REMEDY}") from None
        if not np.allclose(_fingerprint(dataset), self.fingerprint, rtol=1e-9, atol=0, equal_nan=True):
            dataset.close()
            raise InputError(f"{self.path} now holds another map than the one that was returned. {_REMEDY}")
        return dataset


def _stride(key: int | slice) -> int | None:
    """Return how far apart the cells are that a key selects, or None if they are neighbours."""
    return key.step if isinstance(key, slice) else None
