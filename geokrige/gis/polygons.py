"""Polygons: as masks of a grid, and as areas to average over."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS
from rasterio.features import rasterize

from geokrige.arrays import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.grid import Grid, coordinates, extent
from geokrige.gis.points import as_features, refuse_other_shapes
from geokrige.gis.rasters import GDAL_LOCK
from geokrige.gis.vectors import existing, read_vector
from geokrige.solvers.lattice import Window

POLYGON, MULTIPOLYGON = 3, 6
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


class Mask:
    """The cells whose centres lie inside any of some polygons, in the grid's CRS."""

    def __init__(self, given: Any, crs: CRS | None, remedy: str) -> None:
        if isinstance(given, str | os.PathLike):
            name, given = f"the mask {existing(given).name}", read_vector(existing(given), "Polygon")
        else:
            name = "the mask"
        try:
            features = as_features(given, "Polygon", crs, name)
        except InputError:
            features = None
        if features is None or features.shapes is None:
            raise InputError("A mask is a polygon layer's path, a GeoDataFrame or a shapely polygon.")
        systems.require_both(
            features.crs,
            name,
            "Declare it with GeoDataFrame.set_crs, or add a .prj.",
            crs,
            "the samples",
            remedy,
        )
        refuse_other_shapes(features.shapes, (POLYGON, MULTIPOLYGON), name, "A mask must be polygons")
        shapes = features.shapes[shapely.length(features.shapes) > 0]
        systems.check_coordinates(shapely.get_coordinates(shapes), features.crs, name)
        parts = shapely.get_parts(reproject(shapes, features.crs, crs, name)) if len(shapes) else shapes
        parts = parts[~shapely.is_empty(parts)]
        if not len(parts):
            raise InputError(f"There is no polygon with an area in {name}.")
        # Edges are filled in, since a long one has no vertex to show that its longitudes are taken.
        turn = systems.full_turn(crs)
        outline = shapely.segmentize(parts, turn / 16) if turn else parts
        x, y = shapely.get_coordinates(outline).T
        self.bounds = extent(x, y, crs)
        if turn:
            parts = np.concatenate(
                [shapely.transform(parts, lambda xy, k=k: xy + np.array([k * turn, 0])) for k in (-1, 0, 1)]
            )
        self.tree = shapely.STRtree(parts)

    def covers(self, grid: Grid, window: Window) -> Array:
        """The window's cells, row by row."""
        rows, columns = (
            np.array([start - 2.0, start + size + 1]) for start, size in zip(window[:2], window[2:])
        )
        corners = coordinates(grid, rows, columns)
        box = *corners.min(axis=0), *corners.max(axis=0)
        with GDAL_LOCK:
            parts = shapely.clip_by_rect(self.tree.geometries[self.tree.query(shapely.box(*box))], *box)
            parts = parts[~shapely.is_empty(parts)]
            if not len(parts):
                return np.zeros(window.size, bool)
            transform = grid.transform @ Affine.translation(window.column, window.row)
            # One cell more, since rasterio takes a transform at the origin for a missing one.
            padded = rasterize(
                parts,
                (window.height + 2, window.width + 2),
                transform=transform @ Affine.translation(-2, -2),
                dtype="uint8",
            )
            return padded[2:, 2:].astype(bool).ravel()


def discretise(shape: Any, spacing: float, geographic: bool) -> tuple[Array, Array]:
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
