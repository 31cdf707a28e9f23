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
from geokrige.compiling import compiled, internal
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.tables import Tables, covariances, evaluate, is_vertical, scaled, some_of

_FINEST = 32
# The nodes from −½ to ½, and the weights, of the rule of each side.
_RULES = np.zeros((_FINEST + 1, 2, _FINEST))
for _side in range(1, _FINEST + 1):
    _RULES[_side, :, :_side] = np.array(leggauss(_side)) / 2


def rule(side: int) -> tuple[Array, Array]:
    """Return so many Gauss-Legendre nodes from −½ to ½, and their weights, which sum to one."""
    return _RULES[side, 0, :side], _RULES[side, 1, :side]


def composite_rule(edges: Array, side: int) -> tuple[Array, Array]:
    """Return the nodes and weights of one Gauss-Legendre rule in each interval between some edges."""
    nodes, weights = rule(side)
    middles = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    return (middles[:, None] + widths[:, None] * nodes).ravel(), np.outer(widths, weights).ravel()


@compiled
def add_refinements(tables: Tables, at: Array, places: Array, out: Array) -> None:
    """Add what finer rules change to the (samples, cells) covariances. `places` is (parts, cells, 3)."""
    side = round(math.sqrt(len(places)))
    count = places.shape[1]
    unsigned = np.uint64
    per_side = -0.5 / _RULES[side, 0, 0]
    # A cell is centre + u·down + v·across + uv·twist. The last row is its longer side, squared.
    cells = np.empty((13, count))
    squares = np.empty(2 * _FINEST**2)
    shares = np.empty(2 * _FINEST**2)
    for s in range(len(tables.sills)):
        metric = tables.metrics[s]
        for j in range(count):
            a = scaled(metric, places[0], j, at)
            b = scaled(metric, places[side - 1], j, at)
            c = scaled(metric, places[len(places) - side], j, at)
            d = scaled(metric, places[len(places) - 1], j, at)
            down = across = 0.0
            for k in range(3):
                cells[k, j] = (a[k] + b[k] + c[k] + d[k]) / 4
                cells[3 + k, j] = (c[k] + d[k] - a[k] - b[k]) * per_side / 2
                cells[6 + k, j] = (b[k] + d[k] - a[k] - c[k]) * per_side / 2
                cells[9 + k, j] = (a[k] + d[k] - b[k] - c[k]) * per_side**2
                down = down + cells[3 + k, j] ** 2
                across = across + cells[6 + k, j] ** 2
            cells[12, j] = max(down, across)
        for i in range(len(at)):
            x, y, z = scaled(metric, at, i, at)
            close = 0
            for j in range(unsigned(count)):
                close += (cells[0, j] - x) ** 2 + (cells[1, j] - y) ** 2 + (
                    cells[2, j] - z
                ) ** 2 < 16 * cells[12, j]
            for j in range(count if close else 0):
                p = cells[0, j] - x
                q = cells[1, j] - y
                r = cells[2, j] - z
                away = (p * p + q * q + r * r) / cells[12, j]
                finer = _FINEST if away < 0.6 else 12 if away < 1.7 else 4
                used = 0
                if not away < 16 or finer <= side:
                    continue
                for n in (side, finer):
                    for m in range(n):
                        u = _RULES[n, 0, m]
                        weight = _RULES[n, 1, m] * (1 if n == side else -1)
                        x0 = p + u * cells[3, j]
                        y0 = q + u * cells[4, j]
                        z0 = r + u * cells[5, j]
                        x1 = cells[6, j] + u * cells[9, j]
                        y1 = cells[7, j] + u * cells[10, j]
                        z1 = cells[8, j] + u * cells[11, j]
                        for k in range(unsigned(n)):
                            v = _RULES[n, 0, k]
                            slot = unsigned(used) + k
                            squares[slot] = (x0 + v * x1) ** 2 + (y0 + v * y1) ** 2 + (z0 + v * z1) ** 2
                            shares[slot] = weight * _RULES[n, 1, k]
                        used += n
                evaluate(tables, s, squares[:used])
                total = 0.0
                for k in range(unsigned(used)):
                    total += shares[k] * squares[k]
                out[i, j] += total


@cache
def _lags() -> tuple[Array, Array]:
    """A rule for the lags between two points of a unit square: four triangles that meet at the cusp."""
    edges = np.concatenate([[0], 2.0 ** np.arange(-14, -1), [0.375, 0.5, 0.75, 1]])
    nodes, weights = rule(8)
    r = ((edges[1:] + edges[:-1])[:, None] / 2 + np.diff(edges)[:, None] * nodes).ravel()
    long, slope = np.meshgrid(r, rule(24)[0] + 0.5)
    shares = (
        np.outer(rule(24)[1], np.outer(np.diff(edges), weights)) * 2 * long * (1 - long) * (1 - long * slope)
    )
    long, short = long.ravel(), (long * slope).ravel()
    lags = np.hstack([(long, short), (short, long), (long, -short), (short, -long)]).T
    return lags, np.tile(shares.ravel(), 4)


def own_covariance(kernel: Kernel, points: Array) -> float:
    """Minus the mean γ within a cell: exact for a parallelogram, plus what its rule sees of any bend."""
    side = math.isqrt(len(points))
    nodes, weights = rule(side)
    lags, lag_shares = _lags()
    steps = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), 2).reshape(-1, 2)
    shares = np.outer(weights, weights).ravel()
    points = points - shares @ points
    sides = 12 * (steps.T * shares) @ points
    bent, flat = (shares @ kernel.cross(cell, cell, 0.0) @ shares for cell in (points, steps @ sides))
    return float(kernel.cross(np.zeros((1, 3)), lags @ sides, 0.0)[0] @ lag_shares + bent - flat)


def with_rule(points: Array, side: int) -> tuple[Array, Array]:
    """The (cells, parts, 3) points and the shares of the same cells under another rule."""
    old, _ = rule(math.isqrt(points.shape[1]))
    nodes, weights = rule(side)
    carry = np.linalg.solve(legvander(2 * old, len(old) - 1).T, legvander(2 * nodes, len(old) - 1).T).T
    return points[:, :1] + np.kron(carry, carry) @ (points - points[:, :1]), np.outer(
        weights, weights
    ).ravel()


@internal
def _averaged(
    tables: Tables, level: float, points: Array, rows: Array, places: Array, shares: Array
) -> Array:
    at = np.empty((len(rows), 3))
    out = np.empty((len(rows), places.shape[1]))
    for i in range(len(rows)):
        at[i, 0] = points[rows[i], 0]
        at[i, 1] = points[rows[i], 1]
        at[i, 2] = points[rows[i], 2]
    part = out if len(shares) == 1 else np.empty(out.shape)
    for p in range(len(shares)):
        covariances(tables, level, at, places[p], np.bool_(False), part)
        for i in range(len(rows) if len(shares) > 1 else 0):
            for j in range(out.shape[1]):
                out[i, j] = shares[p] * part[i, j] + (out[i, j] if p else 0.0)
    if len(shares) > 1 and len(rows):
        add_refinements(tables, at, places, out)
    return out


@compiled
def averaged(tables: Tables, level: float, points: Array, rows: Array, places: Array, shares: Array) -> Array:
    """The (rows, cells) covariances of some samples. Cells of one part are points.

    After its three coordinates, a sample may have a loading for each structure, which multiplies its share.
    """
    loaded = points.shape[1] > 3
    count = len(tables.sills)
    out = np.zeros((len(rows) * loaded, places.shape[1]))
    level_places = loaded and places.size > 0
    for j in range(places.shape[1] * loaded):
        level_places &= places[0, j, 2] == places[0, 0, 2]
    for s in range(count if loaded else 1):
        some = some_of(tables, s, s + 1 if loaded else count)
        here = places
        weights = shares
        if level_places and is_vertical(tables.metrics[s]):  # then one place stands for all
            here = places.reshape(-1)[:3].reshape(1, 1, 3)
            weights = np.ones(1)
        part = _averaged(some, tables.sills[s] if loaded else level, points, rows, here, weights)
        if not loaded:
            return part
        for i in range(len(rows)):
            loading = points[rows[i], 3 + s]
            source = part[i]
            target = out[i]
            if len(source) < len(target):
                for j in range(len(target)):
                    target[j] += loading * source[0]
            else:
                for j in range(len(target)):
                    target[j] += loading * source[j]
    return out
