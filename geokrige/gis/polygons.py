"""Polygons, carried to another CRS."""

from __future__ import annotations

import math

import numpy as np
import shapely
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.crs import Reprojection


def _valid(shapes: Array) -> Array:
    return shapely.make_valid(shapely.force_2d(shapes), method="structure", keep_collapsed=False)


def reproject(shapes: Array, source: CRS | None, target: CRS | None, name: str) -> Array:
    """Valid polygons in another CRS, with their edges bending as they should."""
    move = systems.Reprojection(source, target)
    turn = systems.full_turn(target)
    if move.transformer is None:
        return _valid(shapes)
    parts, owners = shapely.get_parts(_valid(shapes), return_index=True)
    parts, owners = parts[~shapely.is_empty(parts)], owners[~shapely.is_empty(parts)]
    west, south, east, north = shapely.bounds(shapes[owners]).T
    dense = shapely.segmentize(parts, np.maximum(np.hypot(east - west, north - south), 1e-9) / 256)
    x, y = move(*shapely.get_coordinates(dense).T)
    refusal = f"Part of {name} cannot be shown in {systems.label(target)}. Clip it to the area of the map."
    if not (np.hypot(x, y) < 1e12).all():  # PROJ puts the far pole at 10²³ instead of failing
        raise InputError(refusal)
    moved = shapely.set_coordinates(dense, np.column_stack([x, y]))
    if turn:
        west, _, east, _ = shapely.bounds(moved).T
        for index in np.flatnonzero(east - west > turn / 2):
            moved[index] = _unrolled(moved[index], turn)
    moved = _valid(moved)
    if not turn and _inside_out(parts, moved, move).any():
        raise InputError(refusal)
    pieces, of_part = shapely.get_parts(moved, return_index=True)
    result = np.full(len(shapes), shapely.MultiPolygon())
    if len(pieces):
        shapely.multipolygons(pieces, indices=owners[of_part], out=result)
    return _valid(result)


def _inside_out(parts: Array, moved: Array, move: Reprojection) -> Array:
    """A polygon around the point that a projection cannot show comes out around all the rest instead."""
    inner = shapely.points(*move(*shapely.get_coordinates(shapely.point_on_surface(parts)).T))
    return shapely.distance(moved, inner) > 0.01 * shapely.length(moved) / (2 * np.pi)


def _unrolled(polygon: shapely.Polygon, turn: float) -> shapely.Geometry:
    """A polygon whose longitudes jump at the date line, or go round a pole, with each ring in one piece."""

    def enclosed(ring: shapely.LinearRing) -> shapely.Geometry:
        xy = shapely.get_coordinates(ring)[:-1]
        start = int(np.abs(xy[:, 1]).argmax())  # from here, the way to the pole crosses no edge
        xy = xy[np.arange(start, start + len(xy) + 1) % len(xy)]
        xy[:, 0] = np.unwrap(xy[:, 0], period=turn)
        if abs(xy[-1, 0] - xy[0, 0]) > turn / 2:
            pole = math.copysign(turn / 4, xy[0, 1])
            xy = np.vstack([xy, (xy[-1, 0], pole), (xy[0, 0], pole)])
        xy[:, 0] -= turn * np.floor(xy[:, 0].min() / turn + 0.5)
        return _valid(shapely.Polygon(xy))

    whole = enclosed(polygon.exterior)
    for hole in polygon.interiors:
        for copy in turned_copies(np.array([enclosed(hole)]), turn):
            whole = whole.difference(copy)
    return whole


def turned_copies(shapes: Array, turn: float) -> Array:
    """Geographic shapes as they are, and one turn to the west and to the east."""
    return np.concatenate(
        [shapely.transform(shapes, lambda xy, k=k: xy + np.array([k * turn, 0])) for k in (-1, 0, 1)]
    )
