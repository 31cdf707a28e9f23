"""A written GeoTIFF as an array that is read only where it is used."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import rasterio
from xarray.backends import BackendArray
from xarray.core import indexing

from geokrige.aliases import Array


class _Bands(BackendArray):
    """The file's bands, unfolded over leading dimensions. It holds no open file."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: str) -> None:
        self.path, self.shape, self.dtype = path.absolute(), shape, np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        bands = np.arange(1, math.prod(self.shape[:-2]) + 1).reshape(self.shape[:-2])[key[:-2]]
        rows, columns = (np.arange(size)[part] for size, part in zip(self.shape[-2:], key[-2:]))
        result = np.empty((bands.size, rows.size, columns.size), self.dtype)
        if result.size:
            with rasterio.open(self.path) as dataset:
                window = (int(rows.min()), int(rows.max()) + 1), (int(columns.min()), int(columns.max()) + 1)
                steps = (slice(None, None, getattr(part, "step", None)) for part in key[-2:])
                result = dataset.read(bands.ravel().tolist(), window=window)[:, *steps]
        return result.reshape(bands.shape + rows.shape + columns.shape)


def open_lazily(path: Path, shape: tuple[int, ...], dtype: str) -> indexing.MemoryCachedArray:
    return indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Bands(path, shape, dtype)))
