"""Polygons cut by a square mesh, into pieces with exact areas and centroids.

An edge that runs down through a cell covers what lies to its right, in that cell and along the whole row,
and one that runs up takes that away again. So the cost is that of the outline and the pieces alone.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
import shapely

from geokrige.aliases import Array
from geokrige.compiling import compiled

_LEAST_AREA = 1e-10  # as a share of a cell: less is rounding

# What a stretch of an edge adds: to the area and the two first moments of its own cell, and to the area and
# the moment in y of each cell to its right. The moments are about the cell's south-western corner.
_AREA = 0
_MOMENT_X = 1
_MOMENT_Y = 2
_AREA_BEYOND = 3
_MOMENT_Y_BEYOND = 4


class Pieces(NamedTuple):
    """The parts of one shape in each cell of a mesh, row by row from the south-west."""

    xy: Array  # the centroids
    areas: Array  # as shares of a whole cell
    cells: Array  # (pieces, 2): the column and the row
    step: float  # the side of a cell

    def take(self, rows: Array) -> Pieces:
        """Return some of the pieces."""
        return Pieces(self.xy[rows], self.areas[rows], self.cells[rows], self.step)

    def parents(self, factor: int) -> Array:
        """Return for each piece the number of the one that holds it in a mesh `factor` times as coarse."""
        columns, rows = (self.cells // factor).T
        keys = rows * (columns.max() + 1) + columns
        if keys.max() > 8 * len(keys):  # so sparse that sorting is cheaper than counting
            return np.unique(keys, return_inverse=True)[1]
        return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


class Outline(NamedTuple):
    """The edges of one shape, as arrays that compiled loops can read."""

    corners: Array  # of all rings, with the inside on their left
    joined: Array  # whether an edge runs from each corner to the next


def outlines(shapes: Array) -> list[Outline]:
    """Return the outline of each polygon or multipolygon."""
    parts, owners = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    rings, of_part = shapely.get_rings(parts, return_index=True)
    corners, of_ring = shapely.get_coordinates(rings, return_index=True)
    joined = np.diff(of_ring, append=-1) == 0
    cuts = np.searchsorted(owners[of_part[of_ring]], np.arange(len(shapes) + 1))
    return [Outline(corners[first:last], joined[first:last]) for first, last in itertools.pairwise(cuts)]


@compiled
def _stretches(corners: Array, joined: Array, width: int) -> tuple[Array, Array]:
    """Cut the edges at the mesh, and return each stretch's cell, as row · width + column, and its terms.

    A stretch runs from (u₀, v₀) to (u₁, v₁) within a unit cell. What lies to its right there has the area
    ∫ (1 − u) dv, and the moments ∫ (1 − u²)/2 dv and ∫ (1 − u) v dv, each taken from v₁ to v₀.
    """
    capacity = 0
    for edge in range(len(corners) - 1):
        if joined[edge]:
            dx = corners[edge + 1, 0] - corners[edge, 0]
            dy = corners[edge + 1, 1] - corners[edge, 1]
            capacity += int(abs(dx) + abs(dy)) + 5
    keys = np.empty(capacity, np.int64)
    terms = np.empty((capacity, 5))
    count = 0
    for edge in range(len(corners) - 1):
        x = corners[edge, 0]
        y = corners[edge, 1]
        dx = corners[edge + 1, 0] - x
        dy = corners[edge + 1, 1] - y
        column = math.floor(x)
        row = math.floor(y)
        start = 0.0  # this and the next three are shares of the edge
        while joined[edge] and dy and start < 1:
            next_column = (column + (dx > 0) - x) / dx if dx else np.inf
            next_row = (row + (dy > 0) - y) / dy
            end = min(next_column, next_row, 1.0)
            if end > start:
                u0 = x + start * dx - column
                u1 = x + end * dx - column
                v0 = y + start * dy - row
                v1 = y + end * dy - row
                fall = v0 - v1
                middle = (v0 + v1) / 2
                keys[count] = row * width + column
                terms[count, _AREA] = fall * (1 - (u0 + u1) / 2)
                terms[count, _MOMENT_X] = fall * (0.5 - (u0 * u0 + u0 * u1 + u1 * u1) / 6)
                terms[count, _MOMENT_Y] = fall * (
                    middle - (2 * u0 * v0 + u0 * v1 + u1 * v0 + 2 * u1 * v1) / 6
                )
                terms[count, _AREA_BEYOND] = fall
                terms[count, _MOMENT_Y_BEYOND] = fall * middle
                count += 1
                start = end
            if next_column <= next_row:
                column += 1 if dx > 0 else -1
            else:
                row += 1 if dy > 0 else -1
    return keys[:count], terms[:count]


@compiled
def _sweep(keys: Array, terms: Array, order: Array, width: int, capacity: int) -> tuple[Array, Array, Array]:
    """Sum the stretches' terms along each row, and return the pieces' centroids, areas and cells."""
    centroids = np.empty((capacity, 2))
    areas = np.empty(capacity)
    cells = np.empty((capacity, 2), np.int64)
    count = 0
    position = 0
    # What the stretches so far in this row give to each cell beyond them.
    area_beyond = 0.0
    moment_y_beyond = 0.0
    while position < len(order):
        key = keys[order[position]]
        area = area_beyond
        moment_x = area_beyond / 2
        moment_y = moment_y_beyond
        while position < len(order) and keys[order[position]] == key:
            term = terms[order[position]]
            area += term[_AREA]
            moment_x += term[_MOMENT_X]
            moment_y += term[_MOMENT_Y]
            area_beyond += term[_AREA_BEYOND]
            moment_y_beyond += term[_MOMENT_Y_BEYOND]
            position += 1
        row = key // width
        next_key = keys[order[position]] if position < len(order) else -1
        if next_key // width != row:
            area_beyond = 0.0
            moment_y_beyond = 0.0
        # This cell, and then those up to the next stretch, if they lie inside.
        stop = next_key if area_beyond > _LEAST_AREA else key + 1
        for column in range(key % width, stop - row * width):
            if area > _LEAST_AREA and count < capacity:
                centroids[count, 0] = column + min(max(moment_x / area, 0.0), 1.0)
                centroids[count, 1] = row + min(max(moment_y / area, 0.0), 1.0)
                areas[count] = area
                cells[count, 0] = column
                cells[count, 1] = row
                count += 1
            area = area_beyond
            moment_x = area_beyond / 2
            moment_y = moment_y_beyond
    return centroids[:count], areas[:count], cells[:count]


def cut_outline(outline: Outline, step: float, area: float, length: float) -> Pieces:
    """Return a shape's pieces in a mesh that starts at its south-western corner.

    `area` and `length` are the shape's, and bound the number of pieces.
    """
    origin = outline.corners.min(axis=0)
    corners = (outline.corners - origin) / step
    width = int(corners[:, 0].max()) + 3
    keys, terms = _stretches(corners, outline.joined, width)
    capacity = int(area / step**2 + 2 * length / step) + 4 * len(corners)
    centroids, areas, cells = _sweep(keys, terms, np.argsort(keys, kind="stable"), width, capacity)
    if not len(areas):  # a sliver that is lost in rounding
        return Pieces(outline.corners[:1], np.ones(1), np.zeros((1, 2), np.int64), step)
    return Pieces(origin + step * centroids, areas, cells, step)
