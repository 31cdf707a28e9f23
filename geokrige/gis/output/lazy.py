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

_KEEP = "To keep a result while its files are moved or replaced, call .load() on it first."


def _summary(dataset: DatasetReader) -> list[float]:
    """What tells one map from another, and stays when overviews or tags are added."""
    means = [float(dataset.tags(band).get("STATISTICS_MEAN", "nan")) for band in (1, dataset.count)]
    return [dataset.count, *dataset.shape, *dataset.transform[:6], *means]


class _Bands(BackendArray):
    """The file's bands, unfolded over leading dimensions. It holds no open file."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: str) -> None:
        self.path = path.absolute()
        self.shape = shape
        self.dtype = np.dtype(dtype)
        with GDAL_LOCK, open_dataset(for_gdal(self.path)) as dataset:
            self.summary = _summary(dataset)

    def _open(self) -> DatasetReader:
        try:
            dataset = open_dataset(for_gdal(self.path))
        except RasterioError as error:
            raise InputError(f"Cannot read the map from {self.path}: {error}. {_KEEP}") from None
        found = _summary(dataset)
        if len(found) != len(self.summary) or not np.allclose(found, self.summary, 1e-9, 0, equal_nan=True):
            dataset.close()
            raise InputError(f"{self.path} now holds another map than the one that was returned. {_KEEP}")
        return dataset

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        bands = np.arange(1, math.prod(self.shape[:-2]) + 1).reshape(self.shape[:-2])[key[:-2]]
        rows, columns = (np.arange(size)[part] for size, part in zip(self.shape[-2:], key[-2:]))
        result = np.empty((bands.size, rows.size, columns.size), self.dtype)
        if result.size:
            with GDAL_LOCK, self._open() as dataset:
                window = (int(rows.min()), int(rows.max()) + 1), (int(columns.min()), int(columns.max()) + 1)
                steps = (slice(None, None, getattr(part, "step", None)) for part in key[-2:])
                result = dataset.read(bands.ravel().tolist(), window=window)[:, *steps]
        return result.reshape(bands.shape + rows.shape + columns.shape)


def open_lazily(path: Path, shape: tuple[int, ...], dtype: str) -> indexing.MemoryCachedArray:
    return indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Bands(path, shape, dtype)))
