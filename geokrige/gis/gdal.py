"""What every use of GDAL must observe."""

from __future__ import annotations

import os
import threading
import warnings
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import cast

import rasterio
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader

# A GDAL dataset serves one thread at a time, and the HDF5 library under NetCDF serves one in all.
GDAL_LOCK = threading.RLock()
_CACHE_BYTES = 96 * 2**20
_MOST_OPEN_FILES = 32
_IGNORE_NOT_GEOREFERENCED = ("ignore", None, NotGeoreferencedWarning, None, 0)  # a warning filter


class _Use:
    """What is held while any thread is inside `bounded_gdal`, and given back when the last one leaves."""

    def __init__(self) -> None:
        self.blocks: Counter[int] = Counter()  # the number of open blocks, by thread
        self.datasets: OrderedDict[Hashable, DatasetReader] = OrderedDict()
        self.callers_cache: int | None = None  # the size to restore

    def enter(self) -> None:
        """Count a block of this thread. The first of all shrinks GDAL's cache."""
        if not self.blocks:
            size = get_gdal_config("GDAL_CACHEMAX")
            if size > _CACHE_BYTES:
                self.callers_cache = size
                set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
        self.blocks[threading.get_ident()] += 1

    def leave(self, blocks: Counter[int]) -> None:
        """Count some blocks as ended. The last of all closes the files and restores GDAL's cache."""
        self.blocks -= blocks
        if not self.blocks:
            self.close_datasets()
            # Any other size is one that the caller has set since.
            if self.callers_cache is not None and get_gdal_config("GDAL_CACHEMAX") == _CACHE_BYTES:
                set_gdal_config("GDAL_CACHEMAX", self.callers_cache)
            self.callers_cache = None

    def close_datasets(self, keep: int = 0) -> None:
        """Close the open files, but for the `keep` that were used last."""
        while len(self.datasets) > keep:
            _, oldest = self.datasets.popitem(last=False)
            oldest.close()


_use = _Use()


@contextmanager
def bounded_gdal() -> Iterator[None]:
    """Hold GDAL's block cache, by default a twentieth of the machine's memory, to a modest size.

    The files that `shared_dataset` opens stay open to the end of the outermost block, and no longer.
    """
    this_block = Counter([threading.get_ident()])
    with GDAL_LOCK:
        _use.enter()
    try:
        with rasterio.Env():
            yield
    finally:
        with GDAL_LOCK:
            _use.leave(this_block)


def keeps_files_open() -> bool:
    """Tell whether some thread is inside `bounded_gdal`."""
    return bool(_use.blocks)


@contextmanager
def shared_dataset(key: Hashable, opener: Callable[[], DatasetReader]) -> Iterator[DatasetReader]:
    """Yield the one open dataset for a key, for this thread alone until the block ends."""
    with GDAL_LOCK, bounded_gdal():
        if key not in _use.datasets:
            _use.close_datasets(keep=_MOST_OPEN_FILES - 1)
            _use.datasets[key] = opener()
        _use.datasets.move_to_end(key)
        yield _use.datasets[key]


def open_dataset(name: str, **options: str) -> DatasetReader:
    """Open a raster for reading, without rasterio's warning about a missing transform."""
    # catch_warnings would put back the whole list of filters, and so undo other threads' changes.
    filters = cast(list[object], warnings.filters)
    with GDAL_LOCK:
        filters.insert(0, _IGNORE_NOT_GEOREFERENCED)
        try:
            return rasterio.open(name, **options)
        finally:
            with suppress(ValueError):
                filters.remove(_IGNORE_NOT_GEOREFERENCED)


def _before_fork() -> None:
    """Close the files, whose positions a child would share, and keep other threads out of GDAL."""
    GDAL_LOCK.acquire()
    _use.close_datasets()


def _in_child() -> None:
    """End the blocks of the threads that did not come along in a fork, and release the lock."""
    other_threads = _use.blocks.copy()
    del other_threads[threading.get_ident()]
    _use.leave(other_threads)
    GDAL_LOCK.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=GDAL_LOCK.release, after_in_child=_in_child)
