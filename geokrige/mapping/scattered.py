"""Scattered targets on a chart, which lets the tile tree krige many of them."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.frame import Frame
from geokrige.solvers.interface import Estimate, Solver, TargetArrays, place
from geokrige.solvers.lattice import FineLattice, Lattice
from geokrige.window import Window

_FEWEST_CHARTED = 2000


def krige_places(solver: Solver, frame: Frame, xyz: Array, targets: TargetArrays, variance: bool) -> Estimate:
    """Krige point targets, whose coordinates are `xyz`. Those on one level share a chart."""
    if len(targets) < _FEWEST_CHARTED:
        return solver.predict(targets, variance)
    if not np.ptp(xyz[:, 2]):
        return solver.predict(targets, variance, _chart(frame, xyz))
    result = solver.blank(len(targets), variance)
    _, level, counts = np.unique(xyz[:, 2], False, True, True)
    for index in np.flatnonzero(counts >= _FEWEST_CHARTED):
        rows = np.flatnonzero(level == index)
        place(result, rows, solver.predict(targets.take(rows), variance, _chart(frame, xyz[rows])))
    if len(rows := np.flatnonzero(counts[level] < _FEWEST_CHARTED)):
        place(result, rows, solver.predict(targets.take(rows), variance))
    return result


def _chart(frame: Frame, xyz: Array) -> FineLattice:
    """A lattice over some places, so fine that a cell is as good as a point."""
    x, y = np.ascontiguousarray(xyz[:, :2].T)
    z = float(xyz[0, 2])
    west = x.min()
    south = y.min()
    cell = max(np.ptp(x), np.ptp(y)) / (2**30 - 2**10) or 1e-12
    rows = (y - south) / cell
    columns = (x - west) / cell
    height, width = (int(axis.max() + 1) // 1024 * 1024 + 1024 for axis in (rows, columns))

    def locate(down: Array, across: Array) -> Array:
        return frame.points(
            west + cell * np.tile(across, len(down)), south + cell * np.repeat(down, len(across)), z
        )

    return FineLattice(Lattice(Window(0, 0, height, width), locate, not frame.chords), rows, columns)
