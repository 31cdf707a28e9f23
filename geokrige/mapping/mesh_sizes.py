"""How finely an area is cut to average over it, whether it is a polygon or a grid's cell."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array

FEWEST_PIECES = 300
PIECES_PER_SAMPLE = 32
_PIECES_ALONG_RANGE = 8
_MOST_PIECES_FOR_RANGE = 10_000  # only the samples in an area can ask for more
_MOST_PIECES = 2_000_000
_PIECES_ALONG_THIN_SHAPE = 3000  # at most, unless the whole shape needs more
_SPACINGS_PER_DOUBLING = 8
_FUNCTION_READS_IN_ALL = 4_000_000
_FUNCTION_READS_IN_AREA = 512**2


def pieces_needed(samples: Array | float, square_ranges: Array | float) -> Array:
    """Return the pieces for areas that hold so many samples, and so many squares of the shortest range."""
    for_range = np.clip(_PIECES_ALONG_RANGE**2 * square_ranges, FEWEST_PIECES, _MOST_PIECES_FOR_RANGE)
    return np.clip(PIECES_PER_SAMPLE * samples, for_range, _MOST_PIECES)


def mesh_spacings(areas: Array | float, perimeters: Array | float, pieces: Array) -> Array:
    """Return the side of the squares that cut each shape into about so many pieces.

    A thin shape has many pieces for its area, so its length sets a least spacing. Spacings are rounded to a
    few in each doubling, so that areas share the constants that depend on them.
    """
    for_area = np.sqrt(areas / pieces)
    for_length = perimeters / 2 / np.maximum(pieces, _PIECES_ALONG_THIN_SHAPE)
    doublings = np.log2(np.maximum(for_area, for_length))
    return 2 ** (np.floor(_SPACINGS_PER_DOUBLING * doublings + 0.5) / _SPACINGS_PER_DOUBLING)


def function_reads(areas: int) -> float:
    """Return at how many points in each of so many areas to read a function, which has no resolution."""
    return min(_FUNCTION_READS_IN_ALL / areas, _FUNCTION_READS_IN_AREA)
