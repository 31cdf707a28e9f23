"""Convolution on a mesh: spread weights to its nodes, multiply spectra, and read the result anywhere.

Quintic B-splines do both the spreading and the reading. Dividing the spectrum by theirs, twice, makes that
the spline interpolation of the kernel in both of its arguments. Places are rows of (x, y, z), and a mesh is
indexed (z, y, x), with one plane of nodes in two dimensions.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined

RIM = 3  # the nodes that a spline reaches on each side
_WIDTH = 2 * RIM


class Mesh(NamedTuple):
    """Evenly spaced nodes that serve the box from `low` to `high`. The first lies RIM steps before `low`."""

    low: Array
    high: Array
    step: float
    shape: tuple[int, int, int]  # of the transform

    def holds(self, places: Array) -> Array:
        """Return whether each place is within the box."""
        return np.asarray(((places >= self.low) & (places <= self.high)).all(axis=1))


def spectrum(covariance: Callable[[Array], Array], step: float, shape: tuple[int, int, int]) -> Array:
    """Return the spectrum of a function of distance over the splines' own, laid out as `rfftn` has it.

    The mesh's sides are even or 1. The function is even, so its spectrum is real, and a cosine transform of
    one octant gives it.
    """
    z, y, x = np.ix_(*(np.arange(size // 2 + 1) for size in shape))
    axes = [axis for axis in range(3) if shape[axis] > 1]
    octant = fft.dctn(covariance(step * np.sqrt(x * x + y * y + z * z)), 1, axes=axes)
    for frequency, size in zip((z, y, x), shape):
        angle = 2 * np.pi * frequency / size
        # At whole steps, a spline is (1, 26, 66, 26, 1) / 120.
        octant /= ((66 + 52 * np.cos(angle) + 2 * np.cos(2 * angle)) / 120) ** 2
    mirrored = [np.minimum(np.arange(size), size - np.arange(size)) for size in shape[:2]]
    return octant[np.ix_(*mirrored)]


def convolve(mesh: Mesh, factors: Array, places: Array, weights: Array) -> Array:
    """Return the (layers, z, y, x) spline coefficients of Σ weight × kernel, given the kernel's spectrum."""
    steps = ((mesh.high - mesh.low)[::-1] / mesh.step).astype(int)
    depth, height, width = np.minimum(steps + 2 * RIM + 1, mesh.shape)  # the nodes that can be read
    result = np.empty((len(weights), depth, height, width))
    axes = [axis for axis in range(3) if mesh.shape[axis] > 1]
    for layer, layer_weights in zip(result, weights):
        nodes = np.zeros(mesh.shape)
        _spread(mesh.low, mesh.step, places, np.ascontiguousarray(layer_weights), nodes)
        waves = fft.rfftn(nodes, axes=axes)
        waves *= factors
        layer[:] = fft.irfftn(waves, axes=axes, overwrite_x=True)[:depth, :height, :width]
    return result


@inlined
def _splines(position: float) -> tuple[np.uint64, tuple[float, ...]]:
    """Return the first of the six nodes around a position, given in steps from `low`, and their weights."""
    whole = int(position)
    t = position - whole
    s = 1 - t
    weights = (
        s * s * s * s * s * (1 / 120),
        (1 + s * (5 + s * (10 + s * (10 + s * (5 - 5 * s))))) * (1 / 120),
        (66 + t * t * (-60 + t * t * (30 - 10 * t))) * (1 / 120),
        (66 + s * s * (-60 + s * s * (30 - 10 * s))) * (1 / 120),
        (1 + t * (5 + t * (10 + t * (10 + t * (5 - 5 * t))))) * (1 / 120),
        t * t * t * t * t * (1 / 120),
    )
    return np.uint64(whole + RIM - 2), weights


@compiled
def _spread(low: Array, step: float, places: Array, weights: Array, nodes: Array) -> None:
    """Add each place's weight to the nodes around it."""
    unsigned = np.uint64
    flat = len(nodes) == 1
    per_step = 1 / step
    for i in range(len(places)):
        x, across = _splines((places[i, 0] - low[0]) * per_step)
        y, down = _splines((places[i, 1] - low[1]) * per_step)
        z, deep = _splines((places[i, 2] - low[2]) * per_step)
        for c in range(1 if flat else _WIDTH):
            plane = unsigned(0) if flat else z + unsigned(c)
            weight = weights[i] if flat else weights[i] * deep[c]
            for b in range(_WIDTH):
                for a in range(_WIDTH):
                    nodes[plane, y + unsigned(b), x + unsigned(a)] += weight * down[b] * across[a]


@inlined
def _in_plane(
    nodes: Array, plane: int, y: int, x: int, down: tuple[float, ...], across: tuple[float, ...]
) -> float:
    """Return the weighted sum of the 6 × 6 nodes of one plane that begin at (y, x)."""
    unsigned = np.uint64
    total = 0.0
    for b in range(_WIDTH):
        in_row = 0.0
        for a in range(_WIDTH):
            in_row += across[a] * nodes[plane, y + unsigned(b), x + unsigned(a)]
        total += down[b] * in_row
    return total


@compiled
def add_values(low: Array, high: Array, step: float, splines: Array, places: Array, out: Array) -> None:
    """Add each layer's spline to `out`, (layers, places), at the places within a mesh's box."""
    flat = splines.shape[1] == 1
    per_step = 1 / step
    for layer in range(len(splines)):
        nodes = splines[layer]
        for i in range(len(places)):
            u = places[i, 0]
            v = places[i, 1]
            w = places[i, 2]
            if not (low[0] <= u <= high[0] and low[1] <= v <= high[1] and low[2] <= w <= high[2]):
                continue
            x, across = _splines((u - low[0]) * per_step)
            y, down = _splines((v - low[1]) * per_step)
            if flat:
                out[layer, i] += _in_plane(nodes, np.uint64(0), y, x, down, across)
                continue
            z, deep = _splines((w - low[2]) * per_step)
            for c in range(_WIDTH):
                out[layer, i] += deep[c] * _in_plane(nodes, z + np.uint64(c), y, x, down, across)
