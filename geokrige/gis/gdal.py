"""What every use of GDAL must observe."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import rasterio

# A GDAL dataset serves one thread at a time, and the HDF5 library under NetCDF serves one in all.
GDAL_LOCK = threading.RLock()
_CACHE_BYTES = 96 * 2**20


@contextmanager
def bounded_gdal() -> Iterator[None]:
    """Hold GDAL's block cache, by default a twentieth of the machine's memory, to a modest size."""
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        yield
