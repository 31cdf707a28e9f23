"""Random fields that are hashed from the nodes of a mesh, so that any point can be evaluated alone.

Spline noise gives each node a random value, and smooths the values with cubic B-splines. A wave band gives
each node its own waves, and blends them by weights whose squares sum to one. The mesh is turned and shifted
at random, so over realisations either is stationary and isotropic, with the variogram in `mesh_moments.py`.

A mesh is a (3, 5) array. For each of its axes it has the three factors that take a point to mesh spacings,
a shift, and the label of its first node. Points are the columns of a (3, n) array. The innermost loops go
over runs of points, which lets them vectorise.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined

Fraction = TypeVar("Fraction", float, Array)

_RUN = 128
SPLINE_VARIANCE = 151 / 315  # ∫B², for the cubic B-spline B


def ease(t: Fraction) -> Fraction:
    """Return a rise from 0 to 1 whose first two derivatives vanish at both ends, so blends have no crease."""
    return t * t * t * (10 + t * (6 * t - 15))


_ease = inlined(ease)


@inlined
def _scramble(word: int) -> np.uint32:
    """Return 32 bits that look random, by multiplying and folding the word's low 32 bits."""
    bits = np.uint32(np.uint32(word) * np.uint32(0x9E3779B1))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(16))) * np.uint32(0x85EBCA6B))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(13))) * np.uint32(0xC2B2AE35))
    return np.uint32(bits ^ (bits >> np.uint32(16)))


@inlined
def _locate(mesh: Array, axis: int, x: float, y: float, z: float) -> tuple[np.int64, float]:
    """Return the label of the node below a point along one axis, and the share of the way to the next."""
    place = mesh[axis, 0] * x + mesh[axis, 1] * y + mesh[axis, 2] * z + mesh[axis, 3]
    node = np.floor(place)
    # Adding 1.5 · 2⁵² leaves a whole number in the low bits, where a conversion would overflow.
    return np.float64(node + mesh[axis, 4] + 1.5 * 2.0**52).view(np.int64), place - node


@inlined
def _product(a: int, b: int) -> float:
    """Return a product that wraps to within ±2³¹.

    For random odd factors it is uniform, and products that share one factor are independent.
    """
    return np.float64(np.int32(a * b))


@inlined
def _sine(u: float) -> float:
    """Return sin u for u within ±π/2, where a short series suffices and vectorises."""
    s = u * u
    series = 1 / 362880 + s * (-1 / 39916800 + s * (1 / 6227020800))
    return u * (1 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * series))))


@inlined
def _turned(
    w: float, a: float, b: float, c: float, x: float, y: float, z: float
) -> tuple[float, float, float]:
    """Return (x, y, z) turned by the quaternion (w, a, b, c), which may have any length."""
    twice = 2 / (w * w + a * a + b * b + c * c)
    p = twice * (b * z - c * y)
    q = twice * (c * x - a * z)
    r = twice * (a * y - b * x)
    return x + w * p + b * r - c * q, y + w * q + c * p - a * r, z + w * r + a * q - b * p


def draw_meshes(spacings: Array, random: np.random.Generator) -> Array:
    """Return a mesh of each spacing, turned, shifted and labelled at random."""
    turns = _draw_rotations(len(spacings), random)
    meshes = random.random((len(spacings), 3, 5))
    meshes[:, :, :3] = turns / spacings[:, None, None]
    meshes[:, :, 4] = np.floor(meshes[:, :, 4] * 2**32)
    return meshes


def _draw_rotations(count: int, random: np.random.Generator) -> Array:
    """Return uniformly random rotations, (2w² − 1) I + 2vvᵀ + 2w [v]×, of unit quaternions (w, v)."""
    quaternions = random.normal(size=(count, 4))
    quaternions /= np.sqrt((quaternions * quaternions).sum(axis=1))[:, None]
    w = quaternions[:, 0, None, None]
    v = quaternions[:, 1:]
    cross_product = v[:, [[0, 2, 1], [2, 0, 0], [1, 0, 0]]] * [[0, -1, 1], [1, 0, -1], [-1, 1, 0]]
    return (2 * w * w - 1) * np.eye(3) + 2 * (v[:, :, None] * v[:, None] + w * cross_product)


@compiled
def add_spline_noise(points: Array, meshes: Array, variances: Array, out: Array) -> None:
    """Add spline noise on each of some meshes, with its variance, to `out`.

    A point takes four nodes along each axis. A node's value is the product of a hash for each axis, so 12
    hashes serve all 64.
    """
    # Both hold 12 runs end to end: the four nodes along the mesh's first axis, then its second and third.
    weights = np.empty(12 * _RUN)
    hashes = np.empty(12 * _RUN, np.uint32)
    for start in range(0, len(out), _RUN):
        x = points[0, start:]
        y = points[1, start:]
        z = points[2, start:]
        total = out[start:]
        count = min(_RUN, len(total))
        for m in range(len(meshes)):
            mesh = meshes[m]
            # A node's value is uniform within ±2³¹, so its variance is 2⁶² / 3.
            size = np.sqrt(3 * variances[m] / SPLINE_VARIANCE**3) / 2**31
            for axis in range(3):
                w = weights[4 * _RUN * axis :]
                h = hashes[4 * _RUN * axis :]
                for i in range(count):
                    label, t = _locate(mesh, axis, x[i], y[i], z[i])
                    s = 1 - t
                    w[i] = s * s * s * (1 / 6)
                    w[i + _RUN] = 2 / 3 - t * t * (1 - t / 2)
                    w[i + 3 * _RUN] = t * t * t * (1 / 6)
                    w[i + 2 * _RUN] = 2 / 3 - s * s * (1 - s / 2)
                    for n in range(4):
                        h[i + n * _RUN] = _scramble(label + n) | 1
            for c in range(8, 12):
                w = weights[c * _RUN :]
                h = hashes[c * _RUN :]
                for i in range(count):
                    plane = 0.0
                    for b in range(4, 8):
                        shared = hashes[i + b * _RUN] * h[i]
                        row = 0.0
                        for a in range(4):
                            row += weights[i + a * _RUN] * _product(hashes[i + a * _RUN], shared)
                        plane += weights[i + b * _RUN] * row
                    total[i] += size * w[i] * plane


@compiled
def add_wave_band(points: Array, mesh: Array, waves: Array, planar: bool, out: Array) -> None:
    """Add a band of waves to `out`, blended from the eight nodes around each point.

    Waves are rows of (k / 2π along each axis, phase in turns, amplitude). Each node turns and moves them in
    its own way, about the vertical only if they are `planar`.
    """
    # Both are for the node below each point and the node above it, along each axis.
    weights = np.empty((3, 2, _RUN))
    hashes = np.empty((3, 2, _RUN), np.uint32)
    # The points as one corner's node has turned and moved them, its phase, and the sum of its waves.
    u = np.empty(_RUN)
    v = np.empty(_RUN)
    w = np.empty(_RUN)
    node_phase = np.empty(_RUN)
    node_sum = np.empty(_RUN)
    tilt = 0.0 if planar else 1.0
    # This takes a product, within ±2³¹, to a move of up to 32 spacings.
    reach = 2.0**-26 / np.sqrt(mesh[0, 0] ** 2 + mesh[0, 1] ** 2 + mesh[0, 2] ** 2)
    for start in range(0, len(out), _RUN):
        x = points[0, start:]
        y = points[1, start:]
        z = points[2, start:]
        total = out[start:]
        count = min(_RUN, len(total))
        for axis in range(3):
            for i in range(count):
                label, t = _locate(mesh, axis, x[i], y[i], z[i])
                angle = np.pi / 2 * _ease(t)
                weights[axis, 0, i] = _sine(np.pi / 2 - angle)
                weights[axis, 1, i] = _sine(angle)
                hashes[axis, 0, i] = _scramble(label) | 1
                hashes[axis, 1, i] = _scramble(label + 1) | 1
        for corner in range(8):
            a = corner & 1
            b = corner >> 1 & 1
            c = corner >> 2
            for i in range(count):
                node = hashes[0, a, i] * hashes[1, b, i] * hashes[2, c, i]
                # Arbitrary odd factors give the node's eight random numbers.
                p, q, r = _turned(
                    _product(node, 0x2C1B3C6D),
                    _product(node, 0x297A2D39) * tilt,
                    _product(node, 0x7FEB352D) * tilt,
                    _product(node, 0x846CA68B),
                    x[i],
                    y[i],
                    z[i],
                )
                u[i] = p + reach * _product(node, 0x68E31DA5)
                v[i] = q + reach * _product(node, 0xB5297A4D)
                w[i] = r + reach * _product(node, 0x1B56C4E9)
                node_phase[i] = _product(node, 1) / 2**32
                node_sum[i] = 0.0
            for j in range(len(waves)):
                along_u = waves[j, 0]
                along_v = waves[j, 1]
                along_w = waves[j, 2]
                phase = waves[j, 3]
                amplitude = waves[j, 4]
                for i in range(count):
                    turns = along_u * u[i] + along_v * v[i] + along_w * w[i] + (node_phase[i] + phase)
                    # This is cos(2π · turns), folded into the range of `_sine`.
                    node_sum[i] += amplitude * _sine(2 * np.pi * (0.25 - abs(turns - np.rint(turns))))
            for i in range(count):
                total[i] += weights[0, a, i] * weights[1, b, i] * weights[2, c, i] * node_sum[i]
