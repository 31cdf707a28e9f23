"""The one sampler of rasters, for samples and cells alike."""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.gis.crs import full_turn
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.grid import flips
from geokrige.gis.rasters.raster import Raster

_LARGEST_WINDOW = 2**21
_SNAP = 1e-7  # a point this close to a cell's edge, in cells, is on it


@compiled
def _interpolate(window: Array, columns: Array, rows: Array, nudge: Array, bilinear: bool) -> Array:
    """The window has a margin, so every point has four cell centres around it."""
    out = np.empty(len(rows))
    for k in range(len(rows)):
        own = window[int(rows[k] + nudge[0]), int(columns[k] + nudge[1])]
        if bilinear and not math.isnan(own):
            top = int(rows[k] - 0.5)
            left = int(columns[k] - 0.5)
            down = rows[k] - 0.5 - top
            across = columns[k] - 0.5 - left
            total = 0.0
            shift = 0.0
            for i in range(2):
                for j in range(2):
                    value = window[top + i, left + j]
                    if not math.isnan(value):
                        weight = (down if i else 1 - down) * (across if j else 1 - across)
                        total = total + weight
                        shift = shift + weight * (value - own)
            own += shift / total
        out[k] = own
    return out


def _padded(raster: Raster, top: int, bottom: int, left: int, right: int) -> Array:
    """A window that may reach past the raster: NaN there, or its other side if it circles the globe."""
    grid = raster.grid
    window = np.full((bottom - top, right - left), np.nan)
    height, width = grid.shape
    circles = math.isclose(abs(grid.transform.a) * width, full_turn(grid.crs) or 0, rel_tol=1e-6)
    rows = slice(max(top, 0), min(bottom, height))
    for shift in (-width, 0, width) if circles else (0,):
        start = max(left - shift, 0)
        stop = min(right - shift, width)
        if start < stop:
            part = raster.read(rows, slice(start, stop))
            window[rows.start - top : rows.stop - top, start + shift - left : stop + shift - left] = part
    return window


def _among_uneven(places: Array, centres: Array) -> Array:
    """From pixel coordinates on an even grid to those among uneven centres, or -1 outside their cells."""
    count = len(centres)
    if count == 1:
        return places
    knots = np.r_[1.5 * centres[0] - 0.5 * centres[1], centres, 1.5 * centres[-1] - 0.5 * centres[-2]]
    return np.interp(places, knots, np.r_[0, np.arange(count) + 0.5, count], left=-1, right=-1)


def sample(raster: Raster, columns: Array, rows: Array, bilinear: bool) -> Array:
    """Values at pixel coordinates; NaN where the containing cell is nodata or outside."""
    height, width = raster.grid.shape
    if raster.uneven is not None:
        rows = _among_uneven(rows, raster.uneven[0])
        columns = _among_uneven(columns, raster.uneven[1])
    nudge = np.where(flips(raster.grid), -_SNAP, _SNAP)  # west and north edges belong to the cell
    inside = (
        (rows >= -nudge[0])
        & (rows < height - nudge[0])
        & (columns >= -nudge[1])
        & (columns < width - nudge[1])
    )

    def read(columns: Array, rows: Array) -> Array:
        top = math.floor(rows.min()) - 1
        bottom = math.floor(rows.max()) + 2
        left = math.floor(columns.min()) - 1
        right = math.floor(columns.max()) + 2
        if (bottom - top) * (right - left) <= _LARGEST_WINDOW:
            return _interpolate(
                _padded(raster, top, bottom, left, right), columns - left, rows - top, nudge, bilinear
            )
        first = rows < (top + bottom) / 2 if bottom - top > right - left else columns < (left + right) / 2
        values = np.empty(len(rows))
        with bounded_gdal():  # a file is opened once for all windows
            for half in (first, ~first):
                values[half] = read(columns[half], rows[half])
        return values

    if inside.all() and len(rows):
        return read(columns, rows)
    result = np.full(len(rows), np.nan)
    if inside.any():
        result[inside] = read(columns[inside], rows[inside])
    return result
