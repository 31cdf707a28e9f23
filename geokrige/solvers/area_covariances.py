"""The mean covariance between an area's pieces and each sample."""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers.interface import Area, SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.summation.sums import Sources, Sums
from geokrige.solvers.tables import Tables, covariances, scaled

FEW_PIECES = 4000  # up to this many are summed pair by pair
AREA_FINENESS = 1
_NODES = 5
_FAR = 3  # along each axis of an area's box, which stand for it beyond so many of its radii
_WIDEST = {"gaussian": 0.3, "hole": 0.3}  # a scaled radius over which the nodes can follow a family; or 1
_CHEBYSHEV = np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
_LAGRANGE = np.linalg.inv(np.vander(_CHEBYSHEV, increasing=True)).copy()


@compiled
def _stand_ins(points: Array, shares: Array) -> tuple[Array, Array, Array]:
    """Nodes and weights that integrate smooth functions as the pieces do, and their box's centre and half."""
    box = np.empty((2, 3))
    counts = np.empty(3, np.int64)
    basis = np.ones((3, _NODES))
    for axis in range(3):
        low = np.inf
        high = -np.inf
        for i in range(len(points)):
            low = min(low, points[i, axis])
            high = max(high, points[i, axis])
        box[0, axis] = (low + high) / 2
        box[1, axis] = (high - low) / 2
        counts[axis] = _NODES if high > low else 1
    nodes = np.empty((counts[0] * counts[1] * counts[2], 3))
    weights = np.zeros(len(nodes))
    for i in range(len(points)):
        for axis in range(3):
            t = (points[i, axis] - box[0, axis]) / box[1, axis]
            for a in range(_NODES if counts[axis] > 1 else 0):
                basis[axis, a] = 0.0
                for power in range(_NODES - 1, -1, -1):
                    basis[axis, a] = basis[axis, a] * t + _LAGRANGE[power, a]
        k = 0
        for c in range(counts[2]):
            for b in range(counts[1]):
                for a in range(counts[0]):
                    weights[k] += shares[i] * basis[0, a] * basis[1, b] * basis[2, c]
                    if not i:
                        for axis, index in enumerate((a, b, c)):
                            nodes[k, axis] = box[0, axis] + box[1, axis] * _CHEBYSHEV[index]
                    k += 1
    return nodes, weights, box


@compiled
def _mean_covariances(
    tables: Tables, level: float, limits: Array, points: Array, shares: Array, samples: Array, out: Array
) -> None:
    """`limits` holds each structure's widest radius for stand-ins, and the distance of its kink or NaN."""
    nodes, weights, box = _stand_ins(points, shares)
    near = np.zeros(len(samples), np.bool_)
    for s in range(len(limits)):
        metric = tables.metrics[s]
        square = 0.0
        for sign in (-1.0, 1.0):
            u = box[1, 0]
            v = sign * box[1, 1]
            w = box[1, 2]
            u, v = metric[0, 0] * u + metric[0, 1] * v, metric[1, 0] * u + metric[1, 1] * v
            square = max(square, u * u + v * v + (metric[2, 2] * w) ** 2)
        radius = math.sqrt(square) if square < limits[s, 0] ** 2 and len(nodes) < len(points) else np.inf
        for i in range(len(samples)):
            u, v, w = scaled(metric, samples, i, box)
            distance = math.sqrt(u * u + v * v + w * w)
            near[i] |= (distance < _FAR * radius) | (abs(distance - limits[s, 1]) < radius)
    rows = np.empty(256, np.int64)
    at = np.empty((256, 3))
    block = np.empty((64, 256))
    sums = np.empty(256)
    for wanted in (False, True):
        sources, own = (points, shares) if wanted else (nodes, weights)
        count = 0
        for i in range(len(samples)):
            rows[count] = i
            at[count, 0] = samples[i, 0]
            at[count, 1] = samples[i, 1]
            at[count, 2] = samples[i, 2]
            count += near[i] == wanted
            if count == 256 or (count and i == len(samples) - 1):
                for j in range(count):
                    sums[j] = level
                for first in range(0, len(sources), 64):
                    covariances(tables, 0.0, sources[first : first + 64], at[:count], np.bool_(False), block)
                    for k in range(min(64, len(sources) - first)):
                        for j in range(np.uint64(count)):
                            sums[j] += own[first + k] * block[k, j]
                for j in range(count):
                    out[rows[j]] = sums[j]
                count = 0


def mean_covariances(kernel: Kernel, areas: list[Area], given: SampleArrays, level: float) -> Array:
    """The (areas, samples) covariances."""
    result = np.empty((len(areas), len(given)))
    samples = np.ascontiguousarray(given.points)
    robust = kernel.is_robust(given.error_variance)
    limits = np.array(
        [
            (_WIDEST.get(s.family.name, 1.0) * robust, 1 if s.family.compact else np.nan)
            for s in kernel.structures
        ]
    )
    for area, row in zip(areas, result):
        if len(area.points) > FEW_PIECES and len(area.points) * len(samples) > 3e7:
            row[:] = Sums(Sources(kernel, area.points, 1, AREA_FINENESS), area.shares[None], level).at(
                samples
            )[0]
        else:
            _mean_covariances(kernel.tables, level, limits, area.points, area.shares, samples, row)
    return result
