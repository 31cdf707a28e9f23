"""Structures in the form that compiled loops evaluate.

Each family is tabulated once as quintic pieces in the squared scaled distance. The bits of that
number are the index into the table, so the pieces shrink toward the cusp at zero and the table is
exact to rounding. Any model then costs about as much as one multiplication chain.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array, Numbers
from geokrige.compiling import compiled, inlined, internal
from geokrige.variogram import shapes
from geokrige.variogram.components import Component

FINE = 6
COARSE = 3  # a table has 2**bits pieces to each doubling of the squared distance
_LOWEST = -120
_OCTAVES = 200
# No table follows the circular model's edge or the hole's endless wave. The commonest models, spherical
# and Matérn with ν of ½, 1½ or 2½, have formulas that vectorise, which a table's look-ups do not.
_DIRECT: dict[tuple[str, float | None], int]
_DIRECT = {("circular", None): 1, ("hole", None): 2, ("spherical", None): 3, ("exponential", None): 4}
_DIRECT |= {("matern", 0.5): 4, ("matern", 1.5): 5, ("matern", 2.5): 6}
STEP = -1  # a nugget along some axes only, which is the whole sill beyond a scaled distance of 1
_DIRECT |= {("nugget", None): STEP}
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13))


class Tables(NamedTuple):
    """The continuous structures, one to each first index."""

    sills: Array
    metrics: Array
    pieces: Array
    direct: Array
    bits: int


@lru_cache(maxsize=64)
def table(family: str, shape: float | None, bits: int) -> Array:
    """Polynomial coefficients of each piece, in its own coordinate from 0 to 1."""
    nodes = (1 - np.cos(np.pi * np.arange(6) / 5)) / 2
    octave = 1 + (np.arange(2**bits)[:, None] + nodes) / 2**bits
    squares = 2.0 ** np.arange(_LOWEST, _LOWEST + _OCTAVES)[:, None, None] * octave
    values = getattr(shapes, family)(np.sqrt(squares.reshape(-1, 6)), *([] if shape is None else [shape]))
    pieces = np.einsum("pn,cn->pc", values - values[:, :1], np.linalg.inv(np.vander(nodes, increasing=True)))
    pieces[:, 0] = values[:, 0]
    pieces[0] = 0
    return np.ascontiguousarray(pieces)


@inlined
def locate(word: int, bits: int) -> tuple[np.uint64, float]:
    """The piece that holds a squared distance, given as its 64 bits, and the place within it."""
    shift = 52 - bits
    index = min(max((word >> shift) - ((1023 + _LOWEST) << bits), 0), (_OCTAVES << bits) - 1)
    return np.uint64(index), (word & ((1 << shift) - 1)) * (1.0 / (1 << shift))


@inlined
def horner(pieces: Array, i: int, t: float) -> float:
    square = t * t
    high = (pieces[i, 2] + t * pieces[i, 3]) + square * (pieces[i, 4] + t * pieces[i, 5])
    return (pieces[i, 0] + t * pieces[i, 1]) + square * high


_circular, _hole, _spherical = map(inlined, (shapes.circular, shapes.hole, shapes.spherical))


@inlined
def _decay(h: float) -> float:
    """exp(−h) for h from 0 to 700, as 2ᵏ times a series, in a form that vectorises."""
    k = np.rint(h * -1.4426950408889634)
    r = -h - k * 0.6931471805599453
    c = _TAYLOR
    square = r * r
    low = (c[0] + r * c[1]) + square * ((c[2] + r * c[3]) + square * (c[4] + r * c[5]))
    high = (c[6] + r * c[7]) + square * ((c[8] + r * c[9]) + square * (c[10] + r * c[11] + square * c[12]))
    return (low + square * square * square * high) * np.int64((np.int64(np.int32(k)) + 1023) << 52).view(
        np.float64
    )


@internal
def evaluate(tables: Tables, s: int, squares: Array) -> None:
    """Overwrite squared scaled distances with the semivariances of structure s."""
    size = tables.sills[s]
    kind = tables.direct[s]
    if kind >= 4:
        first = 1.0 * (kind > 4)
        second = (kind > 5) / 3
        for j in range(len(squares)):
            h = math.sqrt(squares[j] if squares[j] < 1e4 else 1e4)
            squares[j] = size * (1 - _decay(h) * (1 + h * (first + h * second)))
    elif kind == STEP:
        for j in range(len(squares)):
            squares[j] = size * (squares[j] > 1)
    elif kind == 3:
        for j in range(len(squares)):
            squares[j] = size * _spherical(math.sqrt(squares[j]))
    elif kind:
        for j in range(len(squares)):
            h = math.sqrt(squares[j])
            squares[j] = size * (_circular(h) if kind == 1 else _hole(h))
    if kind:
        return
    pieces = tables.pieces[s]
    bits = tables.bits
    words = squares.view(np.int64)
    for j in range(len(squares)):
        i, t = locate(words[j], bits)
        squares[j] = size * horner(pieces, i, t)


@inlined
def some_of(tables: Tables, first: int, last: int) -> Tables:
    sills, metrics, pieces, direct, bits = tables
    return Tables(sills[first:last], metrics[first:last], pieces[first:last], direct[first:last], bits)


@inlined
def is_vertical(metric: Array) -> bool:
    """Whether a structure depends on the third axis alone."""
    return metric[0, 0] == 0 and metric[0, 1] == 0


@inlined
def scaled(metric: Array, points: Array, i: int, origin: Array) -> tuple[float, float, float]:
    """The offset of point i from the first row of `origin`, in a structure's scaled distances."""
    x = points[i, 0] - origin[0, 0]
    y = points[i, 1] - origin[0, 1]
    z = points[i, 2] - origin[0, 2]
    return metric[0, 0] * x + metric[0, 1] * y, metric[1, 0] * x + metric[1, 1] * y, metric[2, 2] * z


@compiled
def covariances(tables: Tables, level: float, a: Array, b: Array, lower: bool | np.bool_, out: Array) -> None:
    """Write level − γ into `out`. With `lower`, rows stop at the diagonal: a and b start or end alike.

    Compiled callers pass `lower` as np.bool_, since each literal value would be compiled anew.
    """
    step = 1024
    unsigned = np.uint64  # unsigned indices cannot wrap, which lets the loops vectorise
    at = np.empty((3, min(step, len(b))))
    buffer = np.empty(2 * step)
    for s in range(len(tables.sills)):
        metric = tables.metrics[s]
        for start in range(0, len(b), step):
            width = min(step, len(b) - start)
            for j in range(width):
                at[0, j], at[1, j], at[2, j] = scaled(metric, b, start + j, b)
            reach = 1 + max(len(b) - len(a), 0) - start if lower else width
            for first in range(0, len(a), len(buffer) // width):
                last = min(len(a), first + len(buffer) // width)
                used = unsigned(0)
                for i in range(first, last):
                    x, y, z = scaled(metric, a, i, b)
                    count = unsigned(max(min(width, reach + i), 0))
                    for k in range(count):
                        buffer[used + k] = (at[0, k] - x) ** 2 + (at[1, k] - y) ** 2 + (at[2, k] - z) ** 2
                    used += count
                evaluate(tables, s, buffer[:used])
                used = unsigned(0)
                offset = unsigned(start)
                for i in range(first, last):
                    count = unsigned(max(min(width, reach + i), 0))
                    if s == 0:
                        for k in range(count):
                            out[i, offset + k] = level - buffer[used + k]
                    else:
                        for k in range(count):
                            out[i, offset + k] -= buffer[used + k]
                    used += count


@compiled
def add_rows(tables: Tables, sills: Array, points: Array, kinds: Array, out: Array) -> None:
    """Add the last rows of the points' matrix to `out`, as far as the diagonal."""
    count = len(points)
    top = len(points) - len(out)
    block = np.empty((32, count))
    factors = np.empty((sills.shape[1], count))
    for s in range(len(sills)):
        for a in range(len(factors)):
            for j in range(count):
                factors[a, j] = sills[s, a, kinds[j]]
        for first in range(top, count, 32):
            last = min(first + 32, count)
            covariances(
                some_of(tables, s, s + 1), 1.0, points[first:last], points[:last], np.bool_(True), block
            )
            for i in range(first, last):
                source = block[i - first]
                factor = factors[kinds[i]]
                target = out[i - top]
                for j in range(np.uint64(i + 1)):
                    target[j] += factor[j] * source[j]


def make_tables(parts: Sequence[Component], sills: Numbers, metrics: Sequence[Array], bits: int) -> Tables:
    pieces = [table("spherical" if s.is_nugget else s.family.name, s.shape, bits) for s in parts]
    return Tables(
        np.array(sills, dtype=float),
        np.array(metrics, dtype=float).reshape(-1, 3, 3),
        pieces[0][None] if len(pieces) == 1 else np.array(pieces).reshape(-1, _OCTAVES << bits, 6),
        np.array([_DIRECT.get((s.family.name, s.shape), 0) for s in parts], dtype=np.int64),
        bits,
    )
