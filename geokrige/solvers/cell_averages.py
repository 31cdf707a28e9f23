"""Covariances with cells' averages.

A cell is side × side Gauss-Legendre points, row by row, which suffice for a sample some cells away. A nearer
sample has its cusp in or beside the cell, and takes a finer rule. The variance of a well-sampled cell is a
small difference of these integrals and the cell's own, so all must be close to exact.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.tables import Tables, covariances, evaluate, is_vertical, scaled, some_of

_FINEST = 32  # the side of the finest rule

# A sample takes a finer rule within this squared distance of a cell's centre, in units of its longer side.
_NEAR = 16

# The rows of a table of cells. A place in a cell is centre + u·down + v·across + uv·twist, with u and v from
# −½ to ½, and each of those four takes three rows. The last row is the square of the longer side.
_CENTRE = 0
_DOWN = 3
_ACROSS = 6
_TWIST = 9
_SIZE = 12


def _all_rules() -> Array:
    """Return the (side, 2, node) table of the nodes and the weights of the rule of each side."""
    rules = np.zeros((_FINEST + 1, 2, _FINEST))
    for side in range(1, _FINEST + 1):
        rules[side, :, :side] = np.array(leggauss(side)) / 2
    return rules


_RULES = _all_rules()


def rule(side: int) -> tuple[Array, Array]:
    """Return so many Gauss-Legendre nodes from −½ to ½, and their weights, which sum to one."""
    return _RULES[side, 0, :side], _RULES[side, 1, :side]


def composite_rule(edges: Array, side: int) -> tuple[Array, Array]:
    """Return the nodes and weights of one Gauss-Legendre rule in each interval between some edges."""
    nodes, weights = rule(side)
    middles = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    return (middles[:, None] + widths[:, None] * nodes).ravel(), np.outer(widths, weights).ravel()


def with_rule(points: Array, side: int) -> tuple[Array, Array]:
    """Return the (cells, parts, 3) points and the shares of the same cells under another rule."""
    old_nodes, _ = rule(math.isqrt(points.shape[1]))
    nodes, weights = rule(side)
    degree = len(old_nodes) - 1
    along_axis = np.linalg.solve(legvander(2 * old_nodes, degree).T, legvander(2 * nodes, degree).T).T
    origins = points[:, :1]
    return origins + np.kron(along_axis, along_axis) @ (points - origins), np.outer(weights, weights).ravel()


@cache
def _lag_rule() -> tuple[Array, Array]:
    """Return lags between two points of a unit square, and their weights.

    The lag (a, b) has the density (1 − |a|)(1 − |b|). Half of all lags stand for their opposites too, and are
    cut into four triangles that meet at the cusp. In each, the shorter component is the longer times a slope.
    """
    edges = np.concatenate([[0], 2.0 ** np.arange(-14, -1), [0.375, 0.5, 0.75, 1]])
    lengths, length_weights = composite_rule(edges, 8)
    slopes, slope_weights = rule(24)
    long = np.tile(lengths, len(slopes))
    short = long * np.repeat(slopes + 0.5, len(lengths))
    weights = np.outer(slope_weights, length_weights).ravel() * 2 * long * (1 - long) * (1 - short)
    lags = np.hstack([(long, short), (short, long), (long, -short), (short, -long)]).T
    return lags, np.tile(weights, 4)


def own_covariance(kernel: Kernel, points: Array) -> float:
    """Return minus the mean γ within a cell: a parallelogram's, plus what its rule sees of any bend."""
    nodes, weights = rule(math.isqrt(len(points)))
    shares = np.outer(weights, weights).ravel()
    in_unit_square = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), 2).reshape(-1, 2)
    points = points - shares @ points
    sides = 12 * (in_unit_square.T * shares) @ points  # by least squares, since the mean of u² is 1/12

    def by_rule(cell: Array) -> float:
        return shares @ kernel.cross(cell, cell, 0.0) @ shares

    lags, lag_weights = _lag_rule()
    parallelogram = kernel.cross(np.zeros((1, 3)), lags @ sides, 0.0)[0] @ lag_weights
    return float(parallelogram + by_rule(points) - by_rule(in_unit_square @ sides))


@internal
def _describe_cells(metric: Array, places: Array, side: int, origin: Array, cells: Array) -> None:
    """Fill a table of cells in a structure's scaled distances, from the four outermost points of each."""
    stretch = -0.5 / _RULES[side, 0, 0]  # from those points to the corners
    for j in range(places.shape[1]):
        a = scaled(metric, places[0], j, origin)
        b = scaled(metric, places[side - 1], j, origin)
        c = scaled(metric, places[len(places) - side], j, origin)
        d = scaled(metric, places[len(places) - 1], j, origin)
        down = 0.0
        across = 0.0
        for k in range(3):
            cells[_CENTRE + k, j] = (a[k] + b[k] + c[k] + d[k]) / 4
            cells[_DOWN + k, j] = (c[k] + d[k] - a[k] - b[k]) * stretch / 2
            cells[_ACROSS + k, j] = (b[k] + d[k] - a[k] - c[k]) * stretch / 2
            cells[_TWIST + k, j] = (a[k] + d[k] - b[k] - c[k]) * stretch**2
            down += cells[_DOWN + k, j] ** 2
            across += cells[_ACROSS + k, j] ** 2
        cells[_SIZE, j] = max(down, across)


@inlined
def _finer_side(relative_square: float) -> int:
    """Return the side of the rule for a sample at a squared distance from a cell, in units of its size."""
    if relative_square < 0.6:
        return _FINEST
    if relative_square < 1.7:
        return 12
    return 4 if relative_square < _NEAR else 0


@compiled
def add_refinements(tables: Tables, points: Array, places: Array, out: Array) -> None:
    """Add what finer rules change to the (samples, cells) covariances. `places` is (parts, cells, 3)."""
    unsigned = np.uint64
    side = round(math.sqrt(len(places)))
    count = places.shape[1]
    cells = np.empty((_SIZE + 1, count))
    squares = np.empty(2 * _FINEST**2)
    shares = np.empty(2 * _FINEST**2)
    for structure in range(len(tables.sills)):
        metric = tables.metrics[structure]
        _describe_cells(metric, places, side, points, cells)
        for i in range(len(points)):
            # Most samples are near no cell, which a loop that vectorises finds out first.
            x, y, z = scaled(metric, points, i, points)
            near_cells = 0
            for j in range(unsigned(count)):
                dx = cells[_CENTRE, j] - x
                dy = cells[_CENTRE + 1, j] - y
                dz = cells[_CENTRE + 2, j] - z
                near_cells += dx * dx + dy * dy + dz * dz < _NEAR * cells[_SIZE, j]
            if not near_cells:
                continue
            for j in range(count):
                dx = cells[_CENTRE, j] - x
                dy = cells[_CENTRE + 1, j] - y
                dz = cells[_CENTRE + 2, j] - z
                finer = _finer_side((dx * dx + dy * dy + dz * dz) / cells[_SIZE, j])
                if finer <= side:
                    continue
                # The covariance is level − γ, so the coarse rule's γ is added and the finer one's subtracted.
                used = 0
                for n in (side, finer):
                    for m in range(n):
                        u = _RULES[n, 0, m]
                        weight = _RULES[n, 1, m] * (1 if n == side else -1)
                        x0 = dx + u * cells[_DOWN, j]
                        y0 = dy + u * cells[_DOWN + 1, j]
                        z0 = dz + u * cells[_DOWN + 2, j]
                        x1 = cells[_ACROSS, j] + u * cells[_TWIST, j]
                        y1 = cells[_ACROSS + 1, j] + u * cells[_TWIST + 1, j]
                        z1 = cells[_ACROSS + 2, j] + u * cells[_TWIST + 2, j]
                        for k in range(unsigned(n)):
                            v = _RULES[n, 0, k]
                            slot = unsigned(used) + k
                            squares[slot] = (x0 + v * x1) ** 2 + (y0 + v * y1) ** 2 + (z0 + v * z1) ** 2
                            shares[slot] = weight * _RULES[n, 1, k]
                        used += n
                evaluate(tables, structure, squares[:used])
                total = 0.0
                for k in range(unsigned(used)):
                    total += shares[k] * squares[k]
                out[i, j] += total


@internal
def _without_loadings(
    tables: Tables, level: float, sources: Array, rows: Array, places: Array, shares: Array
) -> Array:
    """Return the (rows, cells) means of level − γ between some samples and each cell."""
    points = np.empty((len(rows), 3))
    for i in range(len(rows)):
        for axis in range(3):
            points[i, axis] = sources[rows[i], axis]
    out = np.empty((len(rows), places.shape[1]))
    are_averages = len(shares) > 1
    at_part = np.empty(out.shape) if are_averages else out
    for part in range(len(shares)):
        covariances(tables, level, points, places[part], np.bool_(False), at_part)
        if are_averages:
            for i in range(len(rows)):
                for j in range(out.shape[1]):
                    out[i, j] = shares[part] * at_part[i, j] + (out[i, j] if part else 0.0)
    if are_averages and len(rows):
        add_refinements(tables, points, places, out)
    return out


@compiled
def averaged(
    tables: Tables, level: float, sources: Array, rows: Array, places: Array, shares: Array
) -> Array:
    """Return the (rows, cells) covariances of some samples. Cells of one part are points.

    After its three coordinates, a row of `sources` may have a loading for each structure, which multiplies
    that structure's covariance.
    """
    loaded = sources.shape[1] > 3
    structures = len(tables.sills)
    out = np.zeros((len(rows) if loaded else 0, places.shape[1]))
    at_one_height = loaded and places.size > 0
    if at_one_height:
        for j in range(places.shape[1]):
            at_one_height &= places[0, j, 2] == places[0, 0, 2]
    # Without loadings all structures go in a single pass. The two cases share the call, to compile it once.
    for structure in range(structures if loaded else 1):
        pass_tables = some_of(tables, structure, structure + 1 if loaded else structures)
        pass_level = tables.sills[structure] if loaded else level
        pass_places = places
        pass_shares = shares
        if at_one_height and is_vertical(tables.metrics[structure]):  # then one place stands for all
            pass_places = places.reshape(-1)[:3].reshape(1, 1, 3)
            pass_shares = np.ones(1)
        part = _without_loadings(pass_tables, pass_level, sources, rows, pass_places, pass_shares)
        if not loaded:
            return part
        for i in range(len(rows)):
            loading = sources[rows[i], 3 + structure]
            source = part[i]
            target = out[i]
            if len(source) < len(target):
                for j in range(len(target)):
                    target[j] += loading * source[0]
            else:
                for j in range(len(target)):
                    target[j] += loading * source[j]
    return out
