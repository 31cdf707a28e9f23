"""Convolution on a mesh: spread weights to its nodes, multiply spectra, and read the result anywhere.

Quintic B-splines do both the spreading and the reading. Dividing the spectrum by theirs, twice, makes that
the spline interpolation of the kernel in both of its arguments. Places are rows of (x, y, z), and a mesh is
indexed (z, y, x), with one layer of nodes in two dimensions.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined

RIM = 3  # the nodes that a spline reaches on each side


class Mesh(NamedTuple):
    """It can be read within the box from `low` to `high`. Its first node lies RIM steps before `low`."""

    low: Array
    high: Array
    step: float
    shape: tuple[int, int, int]  # of the transform


def spectrum(kernel: Callable[[Array], Array], step: float, shape: tuple[int, int, int]) -> Array:
    """Of a function of distance, on a mesh whose sides are even or 1. It is real, as the kernel is even."""
    z, y, x = np.ix_(*(np.arange(size // 2 + 1) for size in shape))
    axes = [axis for axis in range(3) if shape[axis] > 1]
    result = fft.dctn(kernel(step * np.sqrt(x * x + y * y + z * z)), 1, axes=axes)
    for index, size in zip((z, y, x), shape):
        turn = 2 * np.pi * index / size
        result /= ((66 + 52 * np.cos(turn) + 2 * np.cos(2 * turn)) / 120) ** 2
    return result[np.ix_(*(np.minimum(np.arange(size), size - np.arange(size)) for size in shape[:2]))]


def convolve(mesh: Mesh, factors: Array, places: Array, weights: Array) -> Array:
    """The (layers, z, y, x) spline coefficients of Σ weight × kernel, for each row of weights."""
    used = np.minimum(((mesh.high - mesh.low)[::-1] / mesh.step).astype(int) + 2 * RIM + 1, mesh.shape)
    result = np.empty((len(weights), *used))
    axes = [axis for axis in range(3) if mesh.shape[axis] > 1]
    for layer, row in zip(result, weights):
        nodes = np.zeros(mesh.shape)
        _spread(mesh.low, mesh.step, places, np.ascontiguousarray(row), nodes)
        waves = fft.rfftn(nodes, axes=axes)
        waves *= factors
        layer[:] = fft.irfftn(waves, axes=axes, overwrite_x=True)[: used[0], : used[1], : used[2]]
    return result


@inlined
def _splines(position: float) -> tuple[np.uint64, tuple[float, ...]]:
    """The first of the six nodes around a position, in steps from `low`, and their weights."""
    first = int(position)
    t = position - first
    s = 1 - t
    return np.uint64(first + RIM - 2), (
        s * s * s * s * s * (1 / 120),
        (1 + s * (5 + s * (10 + s * (10 + s * (5 - 5 * s))))) * (1 / 120),
        (66 + t * t * (-60 + t * t * (30 - 10 * t))) * (1 / 120),
        (66 + s * s * (-60 + s * s * (30 - 10 * s))) * (1 / 120),
        (1 + t * (5 + t * (10 + t * (10 + t * (5 - 5 * t))))) * (1 / 120),
        t * t * t * t * t * (1 / 120),
    )


@compiled
def _spread(low: Array, step: float, places: Array, weights: Array, nodes: Array) -> None:
    flat = len(nodes) == 1
    per_step = 1 / step
    unsigned = np.uint64
    for i in range(len(places)):
        x, across = _splines((places[i, 0] - low[0]) * per_step)
        y, down = _splines((places[i, 1] - low[1]) * per_step)
        z, deep = _splines((places[i, 2] - low[2]) * per_step)
        for c in range(1 if flat else 6):
            k, weight = (unsigned(0), weights[i]) if flat else (z + unsigned(c), weights[i] * deep[c])
            for b in range(6):
                for a in range(6):
                    nodes[k, y + unsigned(b), x + unsigned(a)] += weight * down[b] * across[a]


@inlined
def _plane(nodes: Array, k: int, y: int, x: int, down: tuple[float, ...], across: tuple[float, ...]) -> float:
    total = 0.0
    unsigned = np.uint64
    for b in range(6):
        row = 0.0
        for a in range(6):
            row += across[a] * nodes[k, y + unsigned(b), x + unsigned(a)]
        total += down[b] * row
    return total


@compiled
def add_values(low: Array, high: Array, step: float, nodes: Array, places: Array, out: Array) -> None:
    """Add each layer's spline to `out`, (layers, places), at the places within a mesh's box."""
    flat = nodes.shape[1] == 1
    per_step = 1 / step
    for layer in range(len(nodes)):
        own = nodes[layer]
        for i in range(len(places)):
            u = places[i, 0]
            v = places[i, 1]
            w = places[i, 2]
            if not (low[0] <= u <= high[0] and low[1] <= v <= high[1] and low[2] <= w <= high[2]):
                continue
            x, across = _splines((u - low[0]) * per_step)
            y, down = _splines((v - low[1]) * per_step)
            if flat:
                out[layer, i] += _plane(own, np.uint64(0), y, x, down, across)
                continue
            z, deep = _splines((w - low[2]) * per_step)
            for c in range(6):
                out[layer, i] += deep[c] * _plane(own, z + np.uint64(c), y, x, down, across)
