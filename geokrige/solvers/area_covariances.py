"""The mean covariance between an area's pieces and each sample.

Seen from a far sample, the covariance is smooth over the area. A few Chebyshev nodes in the area's bounding
box then stand for all its pieces, with weights that integrate polynomials as the pieces do.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, internal
from geokrige.solvers.interface import Area, SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.summation.sums import Sources, Sums
from geokrige.solvers.tables import Tables, covariances, scaled

FEW_PIECES = 4000  # up to this many are summed pair by pair
_FEW_PAIRS = 3e7  # and so are up to this many pairs of a piece and a sample
AREA_FINENESS = 1  # of the fast sums that serve beyond those

_NODES = 5  # along each axis of an area's box
_FAR = 3  # the nodes serve samples beyond so many radii of the box
_WIDEST = {"gaussian": 0.3, "hole": 0.3}  # a scaled radius over which the nodes can follow a family; or 1
_CHEBYSHEV = np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
_LAGRANGE = np.linalg.inv(np.vander(_CHEBYSHEV, increasing=True)).copy()  # each node's polynomial, by power

_SAMPLES_AT_A_TIME = 256
_PIECES_AT_A_TIME = 64


def mean_covariances(kernel: Kernel, areas: list[Area], given: SampleArrays, level: float) -> Array:
    """Return the (areas, samples) covariances, taking every sample for one of kind 0."""
    result = np.empty((len(areas), len(given)))
    samples = np.ascontiguousarray(given.points)
    limits = _limits(kernel, kernel.is_robust(given.error_variance))
    for area, row in zip(areas, result):
        if len(area.points) > FEW_PIECES and len(area.points) * len(samples) > _FEW_PAIRS:
            sums = Sums(Sources(kernel, area.points, 1, AREA_FINENESS), area.shares[None], level)
            row[:] = sums.at(samples)[0]
        else:
            _sum_over_pieces(kernel.tables, level, limits, area.points, area.shares, samples, row)
    return result


def _limits(kernel: Kernel, robust: bool) -> Array:
    """Return each structure's widest scaled radius for nodes, and the distance of its kink or NaN.

    A system that is not robust cannot bear the nodes' small errors, and so gets a radius of zero.
    """
    limits = []
    for structure in kernel.structures:
        widest = _WIDEST.get(structure.family.name, 1.0) if robust else 0.0
        kink = 1.0 if structure.family.compact else np.nan
        limits.append((widest, kink))
    return np.array(limits)


@internal
def _nodes_of(pieces: Array, shares: Array) -> tuple[Array, Array, Array]:
    """Return the nodes that stand for some pieces, their weights, and the box's centre and half sides."""
    box = np.empty((2, 3))
    counts = np.empty(3, np.int64)
    for axis in range(3):
        low = np.inf
        high = -np.inf
        for i in range(len(pieces)):
            low = min(low, pieces[i, axis])
            high = max(high, pieces[i, axis])
        box[0, axis] = (low + high) / 2
        box[1, axis] = (high - low) / 2
        counts[axis] = _NODES if high > low else 1

    nodes = np.empty((counts[0] * counts[1] * counts[2], 3))
    weights = np.zeros(len(nodes))
    basis = np.ones((3, _NODES))  # each node's Lagrange polynomial along each axis, at one piece
    for i in range(len(pieces)):
        for axis in range(3):
            if counts[axis] == 1:
                continue
            t = (pieces[i, axis] - box[0, axis]) / box[1, axis]
            for a in range(_NODES):
                basis[axis, a] = 0.0
                for power in range(_NODES - 1, -1, -1):
                    basis[axis, a] = basis[axis, a] * t + _LAGRANGE[power, a]
        k = 0
        for c in range(counts[2]):
            for b in range(counts[1]):
                for a in range(counts[0]):
                    weights[k] += shares[i] * basis[0, a] * basis[1, b] * basis[2, c]
                    if i == 0:
                        for axis, index in enumerate((a, b, c)):
                            nodes[k, axis] = box[0, axis] + box[1, axis] * _CHEBYSHEV[index]
                    k += 1
    return nodes, weights, box


@internal
def _near_samples(tables: Tables, limits: Array, box: Array, nodes_are_fewer: bool, samples: Array) -> Array:
    """Return which samples need the pieces themselves: those near the box, or whose kink crosses it."""
    near = np.zeros(len(samples), np.bool_)
    for structure in range(len(limits)):
        metric = tables.metrics[structure]
        widest = limits[structure, 0]
        kink = limits[structure, 1]
        squared_radius = 0.0
        for sign in (-1.0, 1.0):  # the two diagonals
            x = metric[0, 0] * box[1, 0] + metric[0, 1] * sign * box[1, 1]
            y = metric[1, 0] * box[1, 0] + metric[1, 1] * sign * box[1, 1]
            z = metric[2, 2] * box[1, 2]
            squared_radius = max(squared_radius, x * x + y * y + z * z)
        radius = math.sqrt(squared_radius) if nodes_are_fewer and squared_radius < widest**2 else np.inf
        for i in range(len(samples)):
            x, y, z = scaled(metric, samples, i, box)
            distance = math.sqrt(x * x + y * y + z * z)
            near[i] |= (distance < _FAR * radius) | (abs(distance - kink) < radius)
    return near


@compiled
def _sum_over_pieces(
    tables: Tables, level: float, limits: Array, pieces: Array, shares: Array, samples: Array, out: Array
) -> None:
    """Write each sample's Σ share × (level − γ) into `out`. The far ones go first, over the nodes."""
    nodes, node_weights, box = _nodes_of(pieces, shares)
    near = _near_samples(tables, limits, box, len(nodes) < len(pieces), samples)
    rows = np.empty(_SAMPLES_AT_A_TIME, np.int64)
    points = np.empty((_SAMPLES_AT_A_TIME, 3))
    sums = np.empty(_SAMPLES_AT_A_TIME)
    block = np.empty((_PIECES_AT_A_TIME, _SAMPLES_AT_A_TIME))
    for near_turn in (False, True):
        sources = pieces if near_turn else nodes
        weights = shares if near_turn else node_weights
        count = 0
        for i in range(len(samples)):
            # A sample of the other turn is written too, and then overwritten, which spares a branch.
            rows[count] = i
            for axis in range(3):
                points[count, axis] = samples[i, axis]
            count += near[i] == near_turn
            if count == _SAMPLES_AT_A_TIME or (count and i == len(samples) - 1):
                for j in range(count):
                    sums[j] = level
                for first in range(0, len(sources), _PIECES_AT_A_TIME):
                    run = sources[first : first + _PIECES_AT_A_TIME]
                    covariances(tables, 0.0, run, points[:count], np.bool_(False), block)
                    for k in range(len(run)):
                        for j in range(np.uint64(count)):
                            sums[j] += weights[first + k] * block[k, j]
                for j in range(count):
                    out[rows[j]] = sums[j]
                count = 0
