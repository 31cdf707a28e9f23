"""Notices of samples that can be used, but are probably not what their owner meant."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.notices import notice

_LIKELY_CODES = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.25,
    -9999,
    -99999,
    -999999,
    -32768,
    -32767,
    9999,
    99999,
    65535,
)


def doubt_codes(values: Array, name: str, remedy: str) -> None:
    """Warn of an extreme that is a customary no-data code and stands far from the other values."""
    for extreme in {values.min(), values.max()} if len(values) else ():
        if abs(extreme) > 1e30 or np.isclose(extreme, _LIKELY_CODES, rtol=1e-7).any():
            others = values[values != extreme]
            if len(others) and np.abs(others - extreme).min() > 0.5 * np.ptp(others) + 1:
                count = len(values) - len(others)
                notice(
                    f"{count:,} values of {name} are {extreme:g}, which looks like a no-data code. If it is "
                    f"one, {remedy}."
                )


def doubt_strays(xy: Array, rows: Array, turn: float | None) -> None:
    """Warn of a few samples far from all the rest: a slipped digit, a zero for "unknown", a row of totals."""
    if len(xy) < 10:
        return
    offsets = xy - xy[np.argsort(xy[:, 0])[len(xy) // 2]]
    if turn:
        offsets[:, 0] = (offsets[:, 0] + turn / 2) % turn - turn / 2
    distances = np.abs(offsets - np.median(offsets, axis=0)).max(axis=1)
    ranked = np.sort(distances)[-max(len(xy) // 50, 2) - 1 :]
    if len(jumps := np.flatnonzero((ranked[1:] > 20 * ranked[:-1]) & (ranked[:-1] > 0))):
        strays = listing(rows[distances > ranked[jumps[0]]] + 1, 5)
        notice(
            f"A few samples lie far from all the others: rows {strays}, counting from 1. Check their "
            "coordinates."
        )
