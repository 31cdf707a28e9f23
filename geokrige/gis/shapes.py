"""The kinds of geometry."""

from __future__ import annotations

import numpy as np
import shapely

from geokrige.aliases import Array
from geokrige.errors import InputError, listing

POINT = 0
POLYGON = 3
MULTIPOINT = 4
MULTIPOLYGON = 6


def shape_kinds(shapes: Array) -> Array:
    """Shapely's type numbers, with −1 for a missing or empty geometry."""
    return np.where(shapely.is_empty(shapes), -1, shapely.get_type_id(shapes))


def refuse_other_shapes(shapes: Array, allowed: tuple[int, ...], source: str, rule: str) -> None:
    other = ~np.isin(shape_kinds(shapes), (-1, *allowed))
    if other.any():
        kinds = listing(sorted({shape.geom_type for shape in shapes[other][:1000]}))
        remedy = _remedy(set(shapely.get_dimensions(shapes[other]).tolist()), allowed)
        raise InputError(f"{rule}, but {source} has {other.sum():,} of type {kinds}. {remedy}")


def _remedy(dimensions: set[int], allowed: tuple[int, ...]) -> str:
    if POINT not in allowed:
        return "Draw a polygon around the area, or close its outline."
    if 1 in dimensions:
        return (
            "A line, such as a contour, stands for every place along it, so no one point can replace it. "
            "Take its vertices: with lines = geopandas.read_file(path), pass "
            "lines.set_geometry(lines.extract_unique_points()), or use Extract vertices in QGIS."
        )
    return "Convert them, to centroids for example."
