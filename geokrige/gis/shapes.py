"""The kinds of geometry."""

from __future__ import annotations

import numpy as np
import shapely

from geokrige.aliases import Array
from geokrige.errors import InputError, listing

POINT, POLYGON, MULTIPOINT, MULTIPOLYGON = 0, 3, 4, 6


def shape_kinds(shapes: Array) -> Array:
    """Shapely's type numbers, with −1 for a missing or empty geometry."""
    return np.where(shapely.is_empty(shapes), -1, shapely.get_type_id(shapes))


def refuse_other_shapes(shapes: Array, allowed: tuple[int, ...], source: str, rule: str) -> None:
    other = ~np.isin(shape_kinds(shapes), (-1, *allowed))
    if other.any():
        kinds = listing(sorted({shape.geom_type for shape in shapes[other][:1000]}))
        raise InputError(
            f"{rule}, but {source} has {other.sum():,} of type {kinds}. Convert them, to centroids for "
            "example."
        )
