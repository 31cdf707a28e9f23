"""Recently read pieces of files. They stand in for GDAL's cache, which is emptied when a file is closed."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from itertools import product
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.gdal import GDAL_LOCK, keeps_files_open
from geokrige.gis.rasters.sources import Source
from geokrige.window import Window

_MOST_BYTES = 96 * 2**20
_SIDE = 256


class Cells(NamedTuple):
    stored: Array
    hidden: Array | None

    @property
    def nbytes(self) -> int:
        return self.stored.nbytes + (0 if self.hidden is None else self.hidden.nbytes)


class _Recent:
    """GDAL_LOCK guards it."""

    def __init__(self) -> None:
        self.pieces: OrderedDict[Hashable, Cells] = OrderedDict()
        self.nbytes = 0

    def add(self, key: Hashable, piece: Cells) -> None:
        self.pieces[key] = piece
        self.nbytes += piece.nbytes
        while self.nbytes > _MOST_BYTES:
            self.nbytes -= self.pieces.popitem(last=False)[1].nbytes


_recent = _Recent()


def _read(source: Source, band: int, rows: slice, columns: slice) -> Cells:
    with source.opened():
        return Cells(source.cells(band, rows, columns), source.hidden(band, rows, columns))


def _pieces_under(source: Source, window: Window) -> list[Window]:
    """Each is a whole number of the file's blocks."""
    width = source.block[1] * -(-_SIDE // source.block[1])
    height = source.block[0] * -(-max(_SIDE**2 // width, 32) // source.block[0])
    tops = range(window.row // height * height, window.row + window.height, height)
    lefts = range(window.column // width * width, window.column + window.width, width)
    whole = Window(0, 0, *source.grid.shape)
    return [Window(top, left, height, width).overlap(whole) for top, left in product(tops, lefts)]


def read_cells(source: Source, band: int, rows: slice, columns: slice) -> Cells:
    window = Window(rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start)
    whole = Window(0, 0, *source.grid.shape)
    parts = _pieces_under(source, window)
    size = sum(part.size for part in parts) * np.dtype(source.bands[band - 1].dtype).itemsize
    with GDAL_LOCK:
        if keeps_files_open() or not 0 < size <= 0.75 * _MOST_BYTES:
            return _read(source, band, rows, columns)
        pieces = {}
        for part in parts:
            if (key := (source.key, band, part)) in _recent.pieces:
                _recent.pieces.move_to_end(key)
                pieces[part] = _recent.pieces[key]
        if missing := [part for part in parts if part not in pieces]:
            with source.opened():
                for part in missing:
                    pieces[part] = _read(source, band, *part.within(whole))
                    _recent.add((source.key, band, part), pieces[part])
    first = pieces[parts[0]]
    shape = (window.height, window.width)
    cells = Cells(
        np.empty(shape, first.stored.dtype), None if first.hidden is None else np.empty(shape, bool)
    )
    for part, piece in pieces.items():
        shared = part.overlap(window)
        for target, values in zip(cells, piece):
            if target is not None and values is not None:
                target[shared.within(window)] = values[shared.within(part)]
    return cells
