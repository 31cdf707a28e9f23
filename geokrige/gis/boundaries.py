"""Areas from what is not a polygon: the samples' hull, and boundary lines."""

from __future__ import annotations

import math

import geopandas
import numpy as np
import shapely
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.crs import Reprojection
from geokrige.gis.geometry_types import LINEARRING, LINESTRING, MULTILINESTRING, shape_kinds
from geokrige.notices import notice

_WIDEST_GAP = 0.05  # between the ends of a line that counts as closed, as a share of its length


def hull_of(xy: Array, crs: CRS | None) -> geopandas.GeoSeries:
    """Return the samples' convex hull. On the globe, it is in a projection with straight great circles."""
    if turn := systems.full_turn(crs):
        gnomonic = _gnomonic_around(xy, turn)
        xy = np.column_stack(Reprojection(crs, gnomonic)(*xy.T))
        crs = gnomonic
    # A line through the samples is one object, where points would be one each. It needs two vertices.
    hull = shapely.convex_hull(shapely.linestrings(np.vstack([xy, xy[:1]])))
    if not hull.area > 1e-9 * hull.length**2:
        raise InputError(
            "The samples lie on one line, so their hull has no area. Pass polygons as mask, or bounds."
        )
    return geopandas.GeoSeries([hull], crs=crs)


def _gnomonic_around(lonlat: Array, turn: float) -> CRS:
    """Return the gnomonic projection about the middle of some places. It shows less than a hemisphere."""
    longitudes, latitudes = lonlat.T * 2 * np.pi / turn
    directions = np.column_stack(
        [np.cos(latitudes) * np.cos(longitudes), np.cos(latitudes) * np.sin(longitudes), np.sin(latitudes)]
    )
    middle = (directions.min(axis=0) + directions.max(axis=0)) / 2
    if not (directions @ middle > 0.05 * np.linalg.norm(middle)).all():  # within 87° of the middle
        raise InputError(
            "The samples span half the globe or more, so they have no hull. Pass polygons as mask."
        )
    x, y, z = middle
    return CRS(
        proj="gnom",
        lon_0=np.degrees(np.arctan2(y, x)),
        lat_0=np.degrees(np.arctan2(z, np.hypot(x, y))),
        datum="WGS84",
    )


def with_lines_filled(shapes: Array, name: str) -> Array:
    """Return the shapes with the area that their lines enclose in place of those lines."""
    is_line = np.isin(shape_kinds(shapes), (LINESTRING, LINEARRING, MULTILINESTRING))
    if not is_line.any():
        return shapes
    return np.append(shapes[~is_line], _enclosed_area(shapes[is_line], name))


def _enclosed_area(lines: Array, name: str) -> shapely.Geometry:
    """Join lines end to end, close the small gaps that remain, and return the area inside."""
    merged = shapely.line_merge(shapely.multilinestrings(shapely.get_parts(shapely.force_2d(lines))))
    rings = []
    for line in shapely.get_parts(merged):
        corners = shapely.get_coordinates(line)
        gap = math.dist(corners[0], corners[-1])
        if gap > _WIDEST_GAP * line.length or len(corners) < 3:
            return _area_of_network(lines, line, name)
        if gap:
            notice(f"A line of {name} ends {gap:.3g} from its start, and was closed.")
        rings.append(shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False))
    return _area_of_rings(rings)


def _area_of_network(lines: Array, open_line: shapely.LineString, name: str) -> shapely.Geometry:
    """Return all the faces between lines that cross or branch. They must hold half of the open line."""
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    area = shapely.union_all(faces)
    inside = shapely.buffer(area, 1e-9 * open_line.length).intersection(open_line)
    if inside.length < 0.5 * open_line.length:
        raise InputError(
            f"A line of {name} is not closed, so it encloses no area. Join its ends, or pass "
            "polygons or mask='hull'."
        )
    return area


def _area_of_rings(rings: list[shapely.Geometry]) -> shapely.Geometry:
    """Return the area of some filled rings, where one inside an odd number of others is a hole."""
    area = shapely.Polygon()
    for ring in sorted(rings, key=lambda ring: -ring.area):
        is_hole = sum(other.contains_properly(ring) for other in rings) % 2
        area = area.difference(ring) if is_hole else area.union(ring)
    return area
