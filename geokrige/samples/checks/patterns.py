"""Values that kriging would take for what they are not: bearings, or the heights of contour lines."""

from __future__ import annotations

import math
import re

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.notices import notice
from geokrige.samples.samples import Samples

_BEARING = re.compile(
    r"(^|[\W_]|wind|flow)(dir|direction|wd|wdir|aspect|azimuth|bearing|heading|strike)($|[\W_\d])"
)


def check_pattern(samples: Samples) -> None:
    """Tell of samples that look like bearings or contours. In time, neighbours on a map say neither."""
    values = samples.values
    if samples.frame.time or len(values) < 10 or not np.ptp(values):
        return
    if _is_named_bearing(samples):
        _notice_bearings(samples)
        return
    circle = _spans_a_circle(values)
    few_levels = _has_few_levels(values)
    if not circle and not few_levels:
        return
    tree = cKDTree(samples.points, balanced_tree=False, compact_nodes=False)
    probes = np.arange(0, len(values), math.ceil(len(values) / 500))
    near = tree.query(samples.points[probes], min(64, len(values)))[1]
    differences = values[near] - values[probes, None]
    if circle and _wraps_around(differences) and len(np.unique(values)) > 7:
        _notice_bearings(samples)
    elif few_levels and _on_contours(samples.points[near] - samples.points[probes, None], differences == 0):
        notice(
            f"The samples of {samples.name!r} look like the vertices of contour lines. Neighbours along a "
            "line are equal, so a fitted variogram makes the variance far too small, and the map may be "
            "terraced. Thin each line to about the distance between lines, and add spot heights."
        )


def _is_named_bearing(samples: Samples) -> bool:
    """Return whether samples are named like a direction, and go nearly round in degrees or radians."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", samples.name).lower()
    low = samples.values.min()
    high = samples.values.max()
    degrees = low >= -180 and high <= 360 and high - low > 310
    radians = low > -3.15 and high < 6.29 and high - low > 5.4
    return bool(_BEARING.search(words) and (degrees or radians))


def _spans_a_circle(values: Array) -> bool:
    """Return whether values fill most of 0 to 360, or of −180 to 180, and stay within it."""
    low = values.min()
    high = values.max()
    return bool((0 <= low < 60 and 300 < high <= 360) or (-180 <= low < -120 and 120 < high <= 180))


def _has_few_levels(values: Array) -> bool:
    """Return whether many samples share a few values, with ten or more to each."""
    if len(values) < 100:
        return False
    levels = len(np.unique(values[:: math.ceil(len(values) / 20_000)]))
    return 3 <= levels <= min(len(values), 20_000) / 10


def _wraps_around(differences: Array) -> bool:
    """Return whether the three nearest neighbours are far more alike as angles than as numbers."""
    gaps = np.abs(differences[:, 1:4])
    return bool(np.mean(np.minimum(gaps, 360 - gaps) ** 2) < 0.2 * np.mean(gaps**2))


def _notice_bearings(samples: Samples) -> None:
    """Tell that the values look like angles."""
    notice(
        f"{samples.name!r} looks like a compass direction or another angle. Kriging would average 350° and "
        "10° to 180°. Krige its sine and cosine as two columns, and take the angle of the two maps."
    )


def _on_contours(offsets: Array, equal: Array) -> bool:
    """Return whether equal neighbours make lines, with other values to their sides rather than along them.

    Both arrays have a row for each probe, with the probe itself first and then its neighbours by distance.
    """
    if equal[:, 1:3].mean() < 0.85:
        return False
    along = offsets[:, 1] / np.linalg.norm(offsets[:, 1], axis=1, keepdims=True)
    cosines = np.abs(np.einsum("tkc,tc->tk", offsets[:, 1:], along)) / np.linalg.norm(offsets[:, 1:], axis=2)
    in_line = np.median(cosines[:, 1:3].min(axis=1)) > 0.8
    first_unequal = np.argmin(equal[:, 1:], axis=1)
    to_unequal = cosines[np.arange(len(equal)), first_unequal][~equal.all(axis=1)]
    return bool(in_line and (len(to_unequal) < 10 or np.median(to_unequal) < 0.6))
