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

_LARGEST_WINDOW = 2**21  # cells that are read at once
_SNAP = 1e-7  # a point this close to a cell's edge, in cells, is on it


def sample(raster: Raster, columns: Array, rows: Array, bilinear: bool) -> Array:
    """Return a band's values at pixel coordinates, where whole numbers are cell edges.

    A value is NaN if the point is outside the grid, or if the cell that contains it is nodata.
    """
    height, width = raster.grid.shape
    if raster.uneven is not None:
        rows = _among_uneven(rows, raster.uneven[0])
        columns = _among_uneven(columns, raster.uneven[1])
    nudge = np.where(flips(raster.grid), -_SNAP, _SNAP)  # west and north edges belong to the cell
    inside = (rows >= -nudge[0]) & (rows < height - nudge[0])
    inside &= (columns >= -nudge[1]) & (columns < width - nudge[1])
    if inside.all() and len(rows):
        return _sample_inside(raster, columns, rows, nudge, bilinear)
    values = np.full(len(rows), np.nan)
    if inside.any():
        values[inside] = _sample_inside(raster, columns[inside], rows[inside], nudge, bilinear)
    return values


def _among_uneven(positions: Array, centres: Array) -> Array:
    """Return pixel coordinates among uneven centres for those on an even grid, or -1 outside their cells."""
    count = len(centres)
    if count == 1:
        return positions
    first_edge = 1.5 * centres[0] - 0.5 * centres[1]
    last_edge = 1.5 * centres[-1] - 0.5 * centres[-2]
    on_even_grid = np.r_[first_edge, centres, last_edge]
    among_centres = np.r_[0, np.arange(count) + 0.5, count]
    return np.interp(positions, on_even_grid, among_centres, left=-1, right=-1)


def _sample_inside(raster: Raster, columns: Array, rows: Array, nudge: Array, bilinear: bool) -> Array:
    """Return the values at points on the grid, halving their window until it is small enough to read."""
    top = math.floor(rows.min()) - 1
    bottom = math.floor(rows.max()) + 2
    left = math.floor(columns.min()) - 1
    right = math.floor(columns.max()) + 2
    height = bottom - top
    width = right - left
    if height * width <= _LARGEST_WINDOW:
        window = _padded_window(raster, top, bottom, left, right)
        return _interpolate(window, columns - left, rows - top, nudge, bilinear)
    first_half = rows < (top + bottom) / 2 if height > width else columns < (left + right) / 2
    values = np.empty(len(rows))
    with bounded_gdal():  # a file is opened once for all windows
        for half in (first_half, ~first_half):
            values[half] = _sample_inside(raster, columns[half], rows[half], nudge, bilinear)
    return values


def _padded_window(raster: Raster, top: int, bottom: int, left: int, right: int) -> Array:
    """Return a window that may reach past the raster: NaN there, or its far side if it circles the globe."""
    grid = raster.grid
    height, width = grid.shape
    circles_globe = math.isclose(abs(grid.transform.a) * width, full_turn(grid.crs) or 0, rel_tol=1e-6)
    shifts = [-width, 0, width] if circles_globe else [0]
    window = np.full((bottom - top, right - left), np.nan)
    rows = slice(max(top, 0), min(bottom, height))
    for shift in shifts:
        start = max(left - shift, 0)
        stop = min(right - shift, width)
        if start < stop:
            cells = raster.read(rows, slice(start, stop))
            window[rows.start - top : rows.stop - top, start + shift - left : stop + shift - left] = cells
    return window


@compiled
def _interpolate(window: Array, columns: Array, rows: Array, nudge: Array, bilinear: bool) -> Array:
    """Return the values at pixel coordinates in a window that has a margin of one cell around them all.

    With z₀ the value of the cell that contains a point, the bilinear value is

        z = z₀ + Σ wᵢ (zᵢ − z₀) / Σ wᵢ,

    where the sums are over those of the four nearest centres that have data, and wᵢ are their bilinear
    weights. Taking differences leaves a flat surface exactly flat.
    """
    values = np.empty(len(rows))
    for k in range(len(rows)):
        value = window[int(rows[k] + nudge[0]), int(columns[k] + nudge[1])]
        if bilinear and not math.isnan(value):
            top = int(rows[k] - 0.5)
            left = int(columns[k] - 0.5)
            down = rows[k] - 0.5 - top
            across = columns[k] - 0.5 - left
            total_weight = 0.0
            total_difference = 0.0
            for i in range(2):
                for j in range(2):
                    neighbour = window[top + i, left + j]
                    if not math.isnan(neighbour):
                        weight = (down if i else 1 - down) * (across if j else 1 - across)
                        total_weight += weight
                        total_difference += weight * (neighbour - value)
            value += total_difference / total_weight
        values[k] = value
    return values
