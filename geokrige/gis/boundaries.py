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
from geokrige.notices import notice

_LINES = (1, 2, 5)
_NEARLY_CLOSED = 0.05  # shapely's numbers for lines; the gap, as a share of the length


def hull_of(xy: Array, crs: CRS | None) -> geopandas.GeoSeries:
    """On the globe, it is found where great circles are straight."""
    if turn := systems.full_turn(crs):
        east, north = xy.T * 2 * np.pi / turn
        vectors = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        x, y, z = middle = (vectors.min(axis=0) + vectors.max(axis=0)) / 2
        if not (vectors @ middle > 0.05 * np.linalg.norm(middle)).all():
            raise InputError(
                "The samples span half the globe or more, so they have no hull. Pass polygons as mask."
            )
        plane = CRS(
            proj="gnom",
            lon_0=np.degrees(np.arctan2(y, x)),
            lat_0=np.degrees(np.arctan2(z, np.hypot(x, y))),
            datum="WGS84",
        )
        xy = np.column_stack(Reprojection(crs, plane)(*xy.T))
        crs = plane
    hull = shapely.convex_hull(shapely.linestrings(np.vstack([xy, xy[:1]])))
    if not hull.area > 1e-9 * hull.length**2:
        raise InputError(
            "The samples lie on one line, so their hull has no area. Pass polygons as mask, or bounds."
        )
    return geopandas.GeoSeries([hull], crs=crs)


def with_lines_filled(shapes: Array, name: str) -> Array:
    """Lines give way to the area that they enclose. One ring inside another is a hole."""
    lines = np.isin(shapely.get_type_id(shapes), _LINES) & ~shapely.is_empty(shapes)
    if not lines.any():
        return shapes
    rings = []
    for line in shapely.get_parts(
        shapely.line_merge(shapely.multilinestrings(shapely.get_parts(shapely.force_2d(shapes[lines]))))
    ):
        corners = shapely.get_coordinates(line)
        gap = math.dist(corners[0], corners[-1])
        if gap > _NEARLY_CLOSED * line.length or len(corners) < 3:
            area = shapely.union_all(
                shapely.get_parts(shapely.polygonize([shapely.union_all(shapes[lines])]))
            )
            if shapely.buffer(area, 1e-9 * line.length).intersection(line).length < 0.5 * line.length:
                raise InputError(
                    f"A line of {name} is not closed, so it encloses no area. Join its ends, or pass "
                    "polygons or mask='hull'."
                )
            return np.append(shapes[~lines], area)
        if gap:
            notice(f"A line of {name} ends {gap:.3g} from its start, and was closed.")
        rings.append(shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False))
    holes = [sum(other.contains_properly(ring) for other in rings) % 2 for ring in rings]
    area = shapely.Polygon()
    for k in np.argsort([-ring.area for ring in rings]):
        area = area.difference(rings[k]) if holes[k] else area.union(rings[k])
    return np.append(shapes[~lines], area)
