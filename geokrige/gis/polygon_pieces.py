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

_LEAST = 1e-10  # of a cell: less is rounding


class Pieces(NamedTuple):
    """Row by row from the south-west."""

    xy: Array
    areas: Array  # as shares of a whole cell
    cells: Array  # (pieces, 2): the column and the row
    step: float

    def take(self, rows: Array) -> Pieces:
        return Pieces(self.xy[rows], self.areas[rows], self.cells[rows], self.step)

    def parents(self, factor: int) -> Array:
        """For each piece, the number of the one that holds it in a mesh `factor` times as coarse."""
        columns, rows = (self.cells // factor).T
        keys = rows * (columns.max() + 1) + columns
        if keys.max() > 8 * len(keys):
            return np.unique(keys, return_inverse=True)[1]
        return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


class Outline(NamedTuple):
    corners: Array  # of all rings, with the inside on their left
    joined: Array  # whether an edge runs from each corner to the next


def outlines(shapes: Array) -> list[Outline]:
    parts, owners = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    rings, of_part = shapely.get_rings(parts, return_index=True)
    corners, of_ring = shapely.get_coordinates(rings, return_index=True)
    joined = np.diff(of_ring, append=-1) == 0
    cuts = np.searchsorted(owners[of_part[of_ring]], np.arange(len(shapes) + 1))
    return [Outline(corners[first:last], joined[first:last]) for first, last in itertools.pairwise(cuts)]


@compiled
def _crossings(corners: Array, joined: Array, width: int) -> tuple[Array, Array]:
    """For each stretch of an edge in one cell: the cell, and what it adds to the area and the two moments
    there, and to the area and the upward moment of each cell to its right."""
    room = 0
    for e in range(len(corners) - 1):
        room += joined[e] * (
            int(abs(corners[e + 1, 0] - corners[e, 0]) + abs(corners[e + 1, 1] - corners[e, 1])) + 5
        )
    keys = np.empty(room, np.int64)
    adds = np.empty((room, 5))
    count = 0
    for e in range(len(corners) - 1):
        x = corners[e, 0]
        y = corners[e, 1]
        dx = corners[e + 1, 0] - x
        dy = corners[e + 1, 1] - y
        t = 0.0
        column = math.floor(x)
        row = math.floor(y)
        while joined[e] and dy and t < 1:
            sideways = (column + (dx > 0) - x) / dx if dx else np.inf
            upward = (row + (dy > 0) - y) / dy
            end = min(sideways, upward, 1.0)
            if end > t:
                u0 = x + t * dx - column
                u1 = x + end * dx - column
                v0 = y + t * dy - row
                v1 = y + end * dy - row
                fall = v0 - v1
                middle = (v0 + v1) / 2
                keys[count] = row * width + column
                adds[count, 0] = fall * (1 - (u0 + u1) / 2)
                adds[count, 3] = fall
                adds[count, 4] = fall * middle
                adds[count, 1] = fall * (0.5 - (u0 * u0 + u0 * u1 + u1 * u1) / 6)
                adds[count, 2] = fall * (middle - (2 * u0 * v0 + u0 * v1 + u1 * v0 + 2 * u1 * v1) / 6)
                count = count + 1
                t = end
            if sideways <= upward:
                column += 1 if dx > 0 else -1
            else:
                row += 1 if dy > 0 else -1
    return keys[:count], adds[:count]


@compiled
def _sweep(keys: Array, adds: Array, order: Array, width: int, room: int) -> tuple[Array, Array, Array]:
    places = np.empty((room, 2))
    areas = np.empty(room)
    cells = np.empty((room, 2), np.int64)
    count = 0
    k = 0
    cover = 0.0
    lift = 0.0
    while k < len(order):
        key = keys[order[k]]
        area = cover
        across = cover / 2
        up = lift
        while k < len(order) and keys[order[k]] == key:
            add = adds[order[k]]
            area = area + add[0]
            across = across + add[1]
            up = up + add[2]
            cover = cover + add[3]
            lift = lift + add[4]
            k = k + 1
        row = key // width
        stop = keys[order[k]] if k < len(order) else -1
        if stop // width != row:
            cover = lift = 0.0
        for column in range(key % width, (stop if cover > _LEAST else key + 1) - row * width):
            if area > _LEAST and count < room:
                places[count, 0] = column + min(max(across / area, 0.0), 1.0)
                places[count, 1] = row + min(max(up / area, 0.0), 1.0)
                areas[count] = area
                cells[count, 0] = column
                cells[count, 1] = row
                count += 1
            area = cover
            across = cover / 2
            up = lift
    return places[:count], areas[:count], cells[:count]


def cut_outline(outline: Outline, step: float, area: float, length: float) -> Pieces:
    """`area` and `length` are the shape's. The mesh starts at its south-western corner."""
    origin = outline.corners.min(axis=0)
    corners = (outline.corners - origin) / step
    width = int(corners[:, 0].max()) + 3
    keys, adds = _crossings(corners, outline.joined, width)
    room = int(area / step**2 + 2 * length / step) + 4 * len(corners)
    places, areas, cells = _sweep(keys, adds, np.argsort(keys, kind="stable"), width, room)
    if not len(areas):  # a sliver that is lost in rounding
        return Pieces(outline.corners[:1], np.ones(1), np.zeros((1, 2), np.int64), step)
    return Pieces(origin + step * places, areas, cells, step)
