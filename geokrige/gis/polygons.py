"""Polygons: carried to another CRS, and cut into points to average over."""

from __future__ import annotations

import math

import numpy as np
import shapely
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.crs import Reprojection

_FEWEST_POINTS, _MOST_POINTS = 400, 4000


def _valid(shapes: Array) -> Array:
    return shapely.make_valid(shapely.force_2d(shapes), method="structure", keep_collapsed=False)


def reproject(shapes: Array, source: CRS | None, target: CRS | None, name: str) -> Array:
    """Valid polygons in another CRS, with their edges bending as they should."""
    move, turn = systems.Reprojection(source, target), systems.full_turn(target)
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


def discretise(shape: shapely.Geometry, spacing: float, geographic: bool) -> tuple[Array, Array]:
    """Points and shares that stand for a polygon: the centroids and areas of its pieces in a mesh.

    The mesh is no coarser than `spacing`, within a limit on the number of points.
    """
    step = min(max(spacing, math.sqrt(shape.area / _MOST_POINTS)), math.sqrt(shape.area / _FEWEST_POINTS))
    step = max(step, shape.length / _MOST_POINTS)  # a thin shape has many pieces for its area
    west, south, east, north = shape.bounds
    size = step * 2 ** max(math.ceil(math.log2(max(east - west, north - south) / step / 32)), 0)
    left, bottom = (
        axis.ravel() for axis in np.meshgrid(np.arange(west, east, size), np.arange(south, north, size))
    )
    shape = shapely.from_wkb(shapely.to_wkb(shape))  # preparing changes a geometry, so it is a copy
    shapely.prepare(shape)
    while True:
        boxes = shapely.box(left, bottom, left + size, bottom + size)
        touched = shapely.intersects(shape, boxes)
        left, bottom, boxes = left[touched], bottom[touched], boxes[touched]
        if size < 1.5 * step:
            break
        size /= 2
        left, bottom = (
            np.concatenate([left, left + size] * 2),
            np.concatenate([bottom] * 2 + [bottom + size] * 2),
        )
    edge = ~shapely.covers(shape, boxes)
    boxes[edge] = shapely.intersection(boxes[edge], shape)
    areas = shapely.area(boxes)
    real = areas > 1e-9 * areas.max()
    centres = shapely.get_coordinates(shapely.centroid(boxes[real]))
    areas = areas[real] * (np.cos(np.radians(centres[:, 1])) if geographic else 1)
    return centres, areas / areas.sum()
