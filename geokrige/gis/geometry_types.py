"""The kinds of geometry."""

from __future__ import annotations

import numpy as np
import shapely

from geokrige.aliases import Array
from geokrige.errors import InputError, listing

# Shapely's numbers for the types, after one for a missing or empty geometry.
NO_SHAPE = -1
POINT = 0
LINESTRING = 1
LINEARRING = 2
POLYGON = 3
MULTIPOINT = 4
MULTILINESTRING = 5
MULTIPOLYGON = 6


def shape_kinds(shapes: Array) -> Array:
    """Return each geometry's type number, or NO_SHAPE if it is missing or empty."""
    return np.where(shapely.is_empty(shapes), NO_SHAPE, shapely.get_type_id(shapes))


def refuse_other_shapes(shapes: Array, allowed: tuple[int, ...], source: str, rule: str) -> None:
    """Refuse geometries whose type is not allowed. The message starts with `rule`, and names `source`."""
    other = ~np.isin(shape_kinds(shapes), (NO_SHAPE, *allowed))
    if other.any():
        kinds = listing(sorted({shape.geom_type for shape in shapes[other][:1000]}))
        remedy = _remedy(set(shapely.get_dimensions(shapes[other]).tolist()), allowed)
        raise InputError(f"{rule}, but {source} has {other.sum():,} of type {kinds}. {remedy}")


def _remedy(dimensions: set[int], allowed: tuple[int, ...]) -> str:
    """Return the advice for refused geometries of some dimensions, where 1 is that of lines."""
    if POINT not in allowed:
        return "Draw a polygon around the area, or close its outline."
    if 1 in dimensions:
        return (
            "A line, such as a contour, stands for every place along it, so no one point can replace it. "
            "Take its vertices: with lines = geopandas.read_file(path), pass "
            "lines.set_geometry(lines.extract_unique_points()), or use Extract vertices in QGIS."
        )
    return "Convert them, to centroids for example."
