"""Values that kriging would take for what they are not."""

from __future__ import annotations

import re

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.fitting.samples import Samples
from geokrige.notices import notice

_BEARING = re.compile(
    r"(^|[\W_]|wind|flow)(dir|direction|wd|wdir|aspect|azimuth|bearing|heading|strike)($|[\W_\d])"
)


def doubt_pattern(samples: Samples) -> None:
    """Tell of values that kriging takes for what they are not: bearings, or the heights of contours."""
    values = samples.values
    if len(values) < 10 or not np.ptp(values):
        return
    low = values.min()
    high = values.max()
    circle = (0 <= low < 60 and 300 < high <= 360) or (-180 <= low < -120 and 120 < high <= 180)
    named = bool(_BEARING.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", samples.name).lower()))
    few_levels = (
        len(values) >= 100
        and 3 <= len(np.unique(values[:: -(-len(values) // 20_000)])) <= min(len(values), 20_000) / 10
    )
    degrees = low >= -180 and high <= 360
    radians = low > -3.15 and high < 6.29
    if named and ((degrees and high - low > 310) or (radians and high - low > 5.4)):
        _notice_bearings(samples)
    elif circle or few_levels:
        index = cKDTree(samples.points, balanced_tree=False, compact_nodes=False)
        own = np.arange(0, len(values), -(-len(values) // 500))
        near = index.query(samples.points[own], min(64, len(values)))[1]
        gaps = np.abs(values[near[:, 1:4]] - values[own, None])
        if (
            circle
            and np.mean(np.minimum(gaps, 360 - gaps) ** 2) < 0.2 * np.mean(gaps**2)
            and len(np.unique(values)) > 7
        ):
            _notice_bearings(samples)
        elif few_levels and _on_contours(
            samples.points[near] - samples.points[own, None], values[near] == values[own, None]
        ):
            notice(
                f"The samples of {samples.name!r} look like the vertices of contour lines. Neighbours along "
                "a line are equal, so a fitted variogram makes the variance far too small, and the map may "
                "be terraced. Thin each line to about the distance between lines, and add spot heights."
            )


def _notice_bearings(samples: Samples) -> None:
    notice(
        f"{samples.name!r} looks like a compass direction or another angle. Kriging would average 350° and "
        "10° to 180°. Krige its sine and cosine as two columns, and take the angle of the two maps."
    )


def _on_contours(offsets: Array, equal: Array) -> bool:
    """Whether equal neighbours make lines, with other values to their sides rather than along them."""
    if equal[:, 1:3].mean() < 0.85:
        return False
    along = offsets[:, 1] / np.linalg.norm(offsets[:, 1], axis=1, keepdims=True)
    cosines = np.abs(np.einsum("tkc,tc->tk", offsets[:, 1:], along)) / np.linalg.norm(offsets[:, 1:], axis=2)
    other = cosines[np.arange(len(equal)), np.argmin(equal[:, 1:], axis=1)][~equal.all(axis=1)]
    return bool(np.median(cosines[:, 1:3].min(axis=1)) > 0.8 and (len(other) < 10 or np.median(other) < 0.6))
