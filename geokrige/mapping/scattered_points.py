"""Krige many scattered points as if they were cells of a very fine grid, which the tile tree can serve."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.frame import Frame
from geokrige.solvers.interface import Estimate, Solver, TargetArrays, place
from geokrige.solvers.lattice import FineLattice, Lattice
from geokrige.window import Window

_FEWEST_ON_LATTICE = 2000
_SIDE_MULTIPLE = 2**10  # to which a lattice's sides are rounded up
_LONGEST_SIDE = 2**30  # in cells, after that rounding


def krige_points(solver: Solver, frame: Frame, xyz: Array, targets: TargetArrays, variance: bool) -> Estimate:
    """Krige point targets, whose coordinates are `xyz`. Many on one level share a lattice."""
    if len(targets) < _FEWEST_ON_LATTICE:
        return solver.predict(targets, variance)
    if not np.ptp(xyz[:, 2]):
        return solver.predict(targets, variance, _fine_lattice(frame, xyz))
    estimate = solver.blank(len(targets), variance)
    _, levels, counts = np.unique(xyz[:, 2], return_inverse=True, return_counts=True)
    for level in np.flatnonzero(counts >= _FEWEST_ON_LATTICE):
        rows = np.flatnonzero(levels == level)
        place(estimate, rows, solver.predict(targets.take(rows), variance, _fine_lattice(frame, xyz[rows])))
    rest = np.flatnonzero(counts[levels] < _FEWEST_ON_LATTICE)
    if len(rest):
        place(estimate, rest, solver.predict(targets.take(rest), variance))
    return estimate


def _fine_lattice(frame: Frame, xyz: Array) -> FineLattice:
    """Return a lattice over some points of one level, so fine that a cell is as good as a point."""
    x, y = np.ascontiguousarray(xyz[:, :2].T)
    z = float(xyz[0, 2])
    west = x.min()
    south = y.min()
    span = max(np.ptp(x), np.ptp(y))
    cell = span / (_LONGEST_SIDE - _SIDE_MULTIPLE) or 1e-12  # the points may all be at one place
    rows = (y - south) / cell
    columns = (x - west) / cell

    def locate(down: Array, across: Array) -> Array:
        eastings = west + cell * np.tile(across, len(down))
        northings = south + cell * np.repeat(down, len(across))
        return frame.points(eastings, northings, z)

    window = Window(0, 0, _side_holding(rows), _side_holding(columns))
    return FineLattice(Lattice(window, locate, affine=not frame.chords), rows, columns)


def _side_holding(indices: Array) -> int:
    """Return the length of a lattice's side that reaches beyond some rows or columns."""
    return (int(indices.max() + 1) // _SIDE_MULTIPLE + 1) * _SIDE_MULTIPLE
