"""Polygons: carried to another CRS, and cut into points to average over."""

from __future__ import annotations

import math

import numpy as np
import shapely
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems

_FEWEST_POINTS, _MOST_POINTS = 400, 4000


def _valid(shapes: Array) -> Array:
    return shapely.make_valid(shapely.force_2d(shapes), method="structure", keep_collapsed=False)


def reproject(shapes: Array, source: CRS | None, target: CRS | None, name: str) -> Array:
    """Valid polygons in another CRS, with their edges bending as they should."""
    if systems.same(source, target):
        return _valid(shapes)
    west, south, east, north = shapely.bounds(shapes).T
    dense = shapely.segmentize(shapes, np.maximum(np.hypot(east - west, north - south), 1e-9) / 256)
    x, y = systems.Reprojection(source, target)(*shapely.get_coordinates(dense).T)
    if np.isnan(x).any():
        raise InputError(
            f"Part of {name} cannot be shown in {systems.label(target)}. Clip it to the area of the map."
        )
    if (turn := systems.full_turn(target)) and not systems.full_turn(source):
        x = systems.unwrap(x, turn)
    return _valid(shapely.set_coordinates(shapely.force_2d(dense), np.column_stack([x, y])))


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
