"""Places that look mistaken."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.notices import notice
from geokrige.samples.checks.rows import name_rows


def check_positions(xy: Array, rows: Array, turn: float | None) -> None:
    """Tell of samples at 0, 0, and of a few far from all the rest, as a slipped digit or sign puts them.

    `turn` is the full turn of longitude, if x is one.
    """
    at_origin = ~xy.any(axis=1)
    if at_origin.any() and not at_origin.all() and _origin_is_foreign(xy[~at_origin], turn):
        notice(
            f"Some samples are at exactly 0, 0, which often stands for an unknown place: "
            f"{name_rows(rows[at_origin])}. If it does, delete those rows or empty their coordinates."
        )
        xy = xy[~at_origin]
        rows = rows[~at_origin]
    if len(xy) < 10:
        return
    strays = _strays(xy, turn)
    if len(strays):
        notice(
            f"A few samples lie far from all the others: {name_rows(rows[strays])}. Check their coordinates "
            "for a wrong digit, sign or order."
        )


def _origin_is_foreign(others: Array, turn: float | None) -> bool:
    """Return whether 0, 0 is no place for a sample, among some others.

    A plot may start there, and a mesh may pass through it. A station in degrees is never just there.
    """
    if (others == 0).any():
        return False
    if turn:
        return True
    return bool(len(others) > 3 and np.abs(others).max(axis=1).min() > np.ptp(others, axis=0).max())


def _strays(xy: Array, turn: float | None) -> Array:
    """Return those of the farthest 2% of the points that are eight times as far out as the next."""
    middle = len(xy) // 2
    offsets = xy - xy[np.argpartition(xy[:, 0], middle)[middle]]
    if turn:
        offsets[:, 0] = (offsets[:, 0] + turn / 2) % turn - turn / 2
    distances = np.abs(offsets - np.median(offsets, axis=0)).max(axis=1)
    farthest = np.sort(distances)[-max(len(xy) // 50, 2) - 1 :]
    jumps = np.flatnonzero((farthest[1:] > 8 * farthest[:-1]) & (farthest[:-1] > 0))
    return np.flatnonzero(distances > farthest[jumps[0]]) if len(jumps) else jumps
