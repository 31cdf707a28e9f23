"""Recently read chunks of files. They stand in for GDAL's cache, which is emptied when a file is closed."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Hashable
from itertools import product

import numpy as np

from geokrige.gis.gdal import GDAL_LOCK, keeps_files_open
from geokrige.gis.rasters.sources import Source, StoredCells
from geokrige.window import Window

_MOST_BYTES = 96 * 2**20
_MOST_BYTES_OF_ONE_READ = 0.75 * _MOST_BYTES
_CHUNK_SIDE = 256  # in cells, as far as the file's blocks allow
_FEWEST_CHUNK_ROWS = 32


class _ChunkCache:
    """The chunks that were used last, up to a total size. GDAL_LOCK guards it."""

    def __init__(self) -> None:
        self._chunks: OrderedDict[Hashable, StoredCells] = OrderedDict()
        self._nbytes = 0

    def get(self, key: Hashable) -> StoredCells | None:
        """Return a chunk if it is held, and count it as just used."""
        if key not in self._chunks:
            return None
        self._chunks.move_to_end(key)
        return self._chunks[key]

    def add(self, key: Hashable, chunk: StoredCells) -> None:
        """Hold a new chunk, and drop the longest unused ones until the rest fit."""
        self._chunks[key] = chunk
        self._nbytes += chunk.nbytes
        while self._nbytes > _MOST_BYTES:
            _, oldest = self._chunks.popitem(last=False)
            self._nbytes -= oldest.nbytes


_cache = _ChunkCache()


def read_cached(source: Source, band: int, rows: slice, columns: slice) -> StoredCells:
    """Return a window of a band, through the cache unless it is too large or GDAL's own cache serves."""
    window = Window(rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start)
    chunk_windows = _chunks_under(source, window)
    nbytes = sum(chunk.size for chunk in chunk_windows) * np.dtype(source.bands[band - 1].dtype).itemsize
    with GDAL_LOCK:
        if keeps_files_open() or not 0 < nbytes <= _MOST_BYTES_OF_ONE_READ:
            return source.read(band, rows, columns)
        chunks = _fetch(source, band, chunk_windows)
    return _assemble(chunks, window)


def _chunks_under(source: Source, window: Window) -> list[Window]:
    """Return the chunks that a window touches. Each is a whole number of the file's blocks."""
    block_height, block_width = source.block_shape
    width = block_width * math.ceil(_CHUNK_SIDE / block_width)
    least_height = max(_CHUNK_SIDE**2 // width, _FEWEST_CHUNK_ROWS)
    height = block_height * math.ceil(least_height / block_height)
    tops = range(window.row // height * height, window.row + window.height, height)
    lefts = range(window.column // width * width, window.column + window.width, width)
    whole = Window(0, 0, *source.grid.shape)
    return [Window(top, left, height, width).overlap(whole) for top, left in product(tops, lefts)]


def _fetch(source: Source, band: int, windows: list[Window]) -> dict[Window, StoredCells]:
    """Return the cells of some chunks. The file is opened only if the cache lacks any, and then once."""
    chunks = {}
    for window in windows:
        chunk = _cache.get((source.key, band, window))
        if chunk is not None:
            chunks[window] = chunk
    missing = [window for window in windows if window not in chunks]
    if missing:
        whole = Window(0, 0, *source.grid.shape)
        with source.opened():
            for window in missing:
                chunks[window] = source.read(band, *window.within(whole))
                _cache.add((source.key, band, window), chunks[window])
    return chunks


def _assemble(chunks: dict[Window, StoredCells], window: Window) -> StoredCells:
    """Return a window's cells, copied out of the chunks that cover it."""
    first = next(iter(chunks.values()))
    shape = (window.height, window.width)
    stored = np.empty(shape, first.stored.dtype)
    hidden = None if first.hidden is None else np.empty(shape, bool)
    for chunk_window, chunk in chunks.items():
        shared = chunk_window.overlap(window)
        stored[shared.within(window)] = chunk.stored[shared.within(chunk_window)]
        if hidden is not None and chunk.hidden is not None:
            hidden[shared.within(window)] = chunk.hidden[shared.within(chunk_window)]
    return StoredCells(stored, hidden)
