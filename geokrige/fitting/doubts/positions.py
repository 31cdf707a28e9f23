"""Places and distances that look mistaken."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.fitting.doubts.rows import name_rows
from geokrige.fitting.samples import Samples
from geokrige.notices import notice
from geokrige.variogram.models import Variogram, longest_range


def doubt_places(xy: Array, rows: Array, turn: float | None) -> None:
    """Tell of samples at 0, 0, and of a few far from all the rest, as a slipped digit or sign puts them."""
    zero = ~xy.any(axis=1)
    if zero.any() and not zero.all() and _origin_is_foreign(xy[~zero], turn):
        notice(
            f"Some samples are at exactly 0, 0, which often stands for an unknown place: "
            f"{name_rows(rows[zero])}. If it does, delete those rows or empty their coordinates."
        )
        xy = xy[~zero]
        rows = rows[~zero]
    if len(xy) < 10:
        return
    offsets = xy - xy[np.argpartition(xy[:, 0], len(xy) // 2)[len(xy) // 2]]
    if turn:
        offsets[:, 0] = (offsets[:, 0] + turn / 2) % turn - turn / 2
    distances = np.abs(offsets - np.median(offsets, axis=0)).max(axis=1)
    ranked = np.sort(distances)[-max(len(xy) // 50, 2) - 1 :]
    if len(jumps := np.flatnonzero((ranked[1:] > 8 * ranked[:-1]) & (ranked[:-1] > 0))):
        notice(
            f"A few samples lie far from all the others: {name_rows(rows[distances > ranked[jumps[0]]])}. "
            "Check their coordinates for a wrong digit, sign or order."
        )


def _origin_is_foreign(others: Array, turn: float | None) -> bool:
    """A plot may start at 0, 0, and a mesh may pass through it. A station in degrees is never just there."""
    if (others == 0).any():
        return False
    return bool(turn) or (len(others) > 3 and np.abs(others).max(axis=1).min() > np.ptp(others, axis=0).max())


def doubt_ranges(samples: Samples, variogram: Variogram) -> None:
    """Tell of a given range so short that it is probably in another unit."""
    if (
        len(samples) < 10
        or not 0 < (reach := longest_range(variogram)) < 0.01 * np.ptp(samples.points, axis=0).max()
    ):
        return
    index = cKDTree(samples.points, balanced_tree=False, compact_nodes=False)
    spacing = float(np.quantile(index.query(samples.points[:: -(-len(samples) // 500)], [2])[0], 0.25))
    if reach < 0.1 * spacing:
        notice(
            f"The variogram's range, {reach:.4g} {samples.frame.unit}, is far below the samples' spacing of "
            f"about {spacing:.3g}, so the map is flat between them. Give the range in {samples.frame.unit}, "
            "not in degrees or kilometres, or leave it out to have it fitted.",
            topic="short range",
        )
