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

_EDGES_PER_DIAGONAL = 256  # an edge is cut until it is no longer than this part of its shape's diagonal


def _valid(shapes: Array) -> Array:
    """Return polygons without heights, and mended where their rings cross or collapse."""
    return shapely.make_valid(shapely.force_2d(shapes), method="structure", keep_collapsed=False)


def reproject(shapes: Array, source: CRS | None, target: CRS | None, name: str) -> Array:
    """Return valid polygons in another CRS, with their edges bending as they should."""
    move = Reprojection(source, target)
    if move.transformer is None:
        return _valid(shapes)
    parts, owners = shapely.get_parts(_valid(shapes), return_index=True)
    has_area = ~shapely.is_empty(parts)
    parts = parts[has_area]
    owners = owners[has_area]
    west, south, east, north = shapely.bounds(shapes[owners]).T
    diagonals = np.maximum(np.hypot(east - west, north - south), 1e-9)
    dense = shapely.segmentize(parts, diagonals / _EDGES_PER_DIAGONAL)
    x, y = move(*shapely.get_coordinates(dense).T)
    refusal = f"Part of {name} cannot be shown in {systems.label(target)}. Clip it to the area of the map."
    if not (np.hypot(x, y) < 1e12).all():  # PROJ puts the far pole at 10²³ instead of failing
        raise InputError(refusal)
    moved = shapely.set_coordinates(dense, np.column_stack([x, y]))
    turn = systems.full_turn(target)
    if turn:
        west, _, east, _ = shapely.bounds(moved).T
        for index in np.flatnonzero(east - west > turn / 2):
            moved[index] = _unrolled(moved[index], turn)
    moved = _valid(moved)
    if not turn and _inside_out(parts, moved, move).any():
        raise InputError(refusal)
    return _regrouped(moved, owners, len(shapes))


def _regrouped(parts: Array, owners: Array, count: int) -> Array:
    """Return `count` multipolygons, each of the parts that it owns. Mending may have split a part."""
    polygons, of_part = shapely.get_parts(parts, return_index=True)
    shapes = np.full(count, shapely.MultiPolygon())
    if len(polygons):
        shapely.multipolygons(polygons, indices=owners[of_part], out=shapes)
    return _valid(shapes)


def _inside_out(parts: Array, moved: Array, move: Reprojection) -> Array:
    """Tell for each polygon whether a point inside it has landed clearly outside.

    A polygon around the point that a projection cannot show comes out around all the rest instead.
    """
    x, y = shapely.get_coordinates(shapely.point_on_surface(parts)).T
    radii = shapely.length(moved) / (2 * np.pi)
    return shapely.distance(moved, shapely.points(*move(x, y))) > 0.01 * radii


def _unrolled(polygon: shapely.Polygon, turn: float) -> shapely.Geometry:
    """Return in one piece a polygon whose longitudes jump at the date line, or go round a pole."""
    area = _filled(_unwrapped_ring(polygon.exterior, turn), turn)
    for ring in polygon.interiors:
        corners = _unwrapped_ring(ring, turn)
        if _circles_a_pole(corners, turn):
            # Copies side by side would meet only to rounding, and leave a sliver that reaches the pole.
            holes = [_filled(_repeated(corners), turn)]
        else:
            holes = list(turned_copies(np.array([_filled(corners, turn)]), turn))
        for hole in holes:
            area = area.difference(hole)
    return area


def _unwrapped_ring(ring: shapely.LinearRing, turn: float) -> Array:
    """Return a ring's corners without jumps in longitude, the westernmost within half a turn of zero."""
    corners = shapely.get_coordinates(ring)[:-1]
    start = int(np.abs(corners[:, 1]).argmax())  # from here, the way to the pole crosses no edge
    corners = corners[np.arange(start, start + len(corners) + 1) % len(corners)]
    corners[:, 0] = np.unwrap(corners[:, 0], period=turn)
    corners[:, 0] -= turn * np.floor(corners[:, 0].min() / turn + 0.5)
    return corners


def _circles_a_pole(corners: Array, turn: float) -> bool:
    """Tell whether an unwrapped ring ends at another longitude than it started at."""
    return bool(abs(corners[-1, 0] - corners[0, 0]) > turn / 2)


def _repeated(corners: Array) -> Array:
    """Continue an unwrapped ring around a pole by two more laps at each end."""
    lap = corners[-1] - corners[0]
    laps = [corners[:-1] + count * lap for count in range(-2, 3)]
    return np.vstack([*laps, corners[-1] + 2 * lap])


def _filled(corners: Array, turn: float) -> shapely.Geometry:
    """Return the area inside an unwrapped ring. If that circles a pole, it is the area up to the pole."""
    if _circles_a_pole(corners, turn):
        pole = math.copysign(turn / 4, corners[0, 1])
        corners = np.vstack([corners, (corners[-1, 0], pole), (corners[0, 0], pole)])
    return _valid(shapely.Polygon(corners))


def turned_copies(shapes: Array, turn: float) -> Array:
    """Return geographic shapes one turn to the west, as they are, and one turn to the east."""

    def shifted(east: float) -> Array:
        return shapely.transform(shapes, lambda xy: xy + np.array([east, 0]))

    return np.concatenate([shifted(-turn), shifted(0), shifted(turn)])
