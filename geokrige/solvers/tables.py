"""Structures in the form that compiled loops evaluate.

Each family is tabulated once as quintic pieces in the squared scaled distance. The bits of that
number are the index into the table, so the pieces shrink toward the cusp at zero and the table is
exact to rounding. Any model then costs about as much as one multiplication chain.

Loops here count with unsigned indices. Those cannot wrap around, which lets the loops vectorise.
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

# A table has 2**bits pieces to each octave, which is a doubling of the squared distance.
FINE = 6
COARSE = 3
_LOWEST_OCTAVE = -120
_OCTAVES = 200
_COEFFICIENTS = 6  # of a quintic

# The layout of a 64-bit float.
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023

# How a structure is evaluated. No table follows the circular model's edge, the hole's endless wave or a
# nugget's step. The commonest models, spherical and Matérn with ν of ½, 1½ or 2½, have formulas that
# vectorise, which a table's look-ups do not.
_STEP = -1
_TABULATED = 0
_CIRCULAR = 1
_HOLE = 2
_SPHERICAL = 3
_EXPONENTIAL = 4
_MATERN_THREE_HALVES = 5
_MATERN_FIVE_HALVES = 6
_FORMULAS: dict[tuple[str, float | None], int] = {
    ("nugget", None): _STEP,
    ("circular", None): _CIRCULAR,
    ("hole", None): _HOLE,
    ("spherical", None): _SPHERICAL,
    ("exponential", None): _EXPONENTIAL,
    ("matern", 0.5): _EXPONENTIAL,
    ("matern", 1.5): _MATERN_THREE_HALVES,
    ("matern", 2.5): _MATERN_FIVE_HALVES,
}

_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))  # the series of exp
_LOG2_E = 1.4426950408889634
_LN_2 = 0.6931471805599453
_DECAYED = 1e4  # a squared scaled distance at which exp(−h) is far below rounding

_RUN = 1024  # the columns of a matrix that are filled at a time
_BLOCK_ROWS = 32


class Tables(NamedTuple):
    """Some structures, one to each first index."""

    sills: Array
    metrics: Array  # (structures, 3, 3), which take lags to scaled distances
    pieces: Array  # (structures, pieces, 6), as `table` gives them
    direct: Array  # the code of the formula that is used in place of the pieces, or 0 for none
    bits: int


@lru_cache(maxsize=64)
def table(family: str, shape: float | None, bits: int) -> Array:
    """Return the polynomial coefficients of each piece of a family's γ, in a coordinate from 0 to 1.

    The polynomials interpolate at Chebyshev's extrema, which include both ends of a piece.
    """
    nodes = (1 - np.cos(np.pi * np.arange(_COEFFICIENTS) / (_COEFFICIENTS - 1))) / 2
    octave = 1 + (np.arange(2**bits)[:, None] + nodes) / 2**bits
    squares = 2.0 ** np.arange(_LOWEST_OCTAVE, _LOWEST_OCTAVE + _OCTAVES)[:, None, None] * octave
    parameters = [] if shape is None else [shape]
    values = getattr(shapes, family)(np.sqrt(squares.reshape(-1, _COEFFICIENTS)), *parameters)
    to_coefficients = np.linalg.inv(np.vander(nodes, increasing=True))
    pieces = np.einsum("pn,cn->pc", values - values[:, :1], to_coefficients)
    pieces[:, 0] = values[:, 0]
    pieces[0] = 0  # this piece also takes every shorter distance, and γ(0) = 0
    return np.ascontiguousarray(pieces)


def make_tables(parts: Sequence[Component], sills: Numbers, metrics: Sequence[Array], bits: int) -> Tables:
    """Return the tables of some structures, with these sills and metrics in place of their own."""
    # A nugget's pieces are never read, so any will do.
    tabulated = [
        table("spherical" if part.is_nugget else part.family.name, part.shape, bits) for part in parts
    ]
    if len(tabulated) == 1:
        pieces = tabulated[0][None]  # which spares a copy
    else:
        pieces = np.array(tabulated).reshape(-1, _OCTAVES << bits, _COEFFICIENTS)
    formulas = [_FORMULAS.get((part.family.name, part.shape), _TABULATED) for part in parts]
    return Tables(
        sills=np.array(sills, dtype=float),
        metrics=np.array(metrics, dtype=float).reshape(-1, 3, 3),
        pieces=pieces,
        direct=np.array(formulas, dtype=np.int64),
        bits=bits,
    )


@inlined
def locate(word: int, bits: int) -> tuple[np.uint64, float]:
    """Return the piece that holds a squared distance, given as its 64 bits, and the place within it."""
    shift = _FRACTION_BITS - bits
    first = (_EXPONENT_BIAS + _LOWEST_OCTAVE) << bits
    piece = min(max((word >> shift) - first, 0), (_OCTAVES << bits) - 1)
    return np.uint64(piece), (word & ((1 << shift) - 1)) * (1.0 / (1 << shift))


@inlined
def horner(pieces: Array, piece: int, t: float) -> float:
    """Return the value of one piece's quintic at a place t from 0 to 1."""
    square = t * t
    high = (pieces[piece, 2] + t * pieces[piece, 3]) + square * (pieces[piece, 4] + t * pieces[piece, 5])
    return (pieces[piece, 0] + t * pieces[piece, 1]) + square * high


_circular = inlined(shapes.circular)
_hole = inlined(shapes.hole)
_spherical = inlined(shapes.spherical)


@inlined
def _decay(h: float) -> float:
    """Return exp(−h) for h from 0 to 700, as 2ᵏ times the series of exp(r), in a form that vectorises."""
    k = np.rint(h * -_LOG2_E)
    r = -h - k * _LN_2
    c = _TAYLOR
    square = r * r
    low = (c[0] + r * c[1]) + square * ((c[2] + r * c[3]) + square * (c[4] + r * c[5]))
    high = (c[6] + r * c[7]) + square * ((c[8] + r * c[9]) + square * (c[10] + r * c[11] + square * c[12]))
    series = low + square * square * square * high
    power_of_two = np.int64((np.int64(np.int32(k)) + _EXPONENT_BIAS) << _FRACTION_BITS).view(np.float64)
    return series * power_of_two


@internal
def evaluate(tables: Tables, structure: int, squares: Array) -> None:
    """Overwrite squared scaled distances with the semivariances of one structure."""
    sill = tables.sills[structure]
    formula = tables.direct[structure]
    if formula >= _EXPONENTIAL:
        # These three are γ = 1 − exp(−h)·(1 + linear·h + quadratic·h²).
        linear = 1.0 if formula >= _MATERN_THREE_HALVES else 0.0
        quadratic = 1 / 3 if formula == _MATERN_FIVE_HALVES else 0.0
        for j in range(len(squares)):
            h = math.sqrt(squares[j] if squares[j] < _DECAYED else _DECAYED)
            squares[j] = sill * (1 - _decay(h) * (1 + h * (linear + h * quadratic)))
    elif formula == _STEP:
        for j in range(len(squares)):
            squares[j] = sill if squares[j] > 1 else 0.0
    elif formula == _SPHERICAL:
        for j in range(len(squares)):
            squares[j] = sill * _spherical(math.sqrt(squares[j]))
    elif formula != _TABULATED:
        for j in range(len(squares)):
            h = math.sqrt(squares[j])
            squares[j] = sill * (_circular(h) if formula == _CIRCULAR else _hole(h))
    else:
        pieces = tables.pieces[structure]
        bits = tables.bits
        words = squares.view(np.int64)
        for j in range(len(squares)):
            piece, t = locate(words[j], bits)
            squares[j] = sill * horner(pieces, piece, t)


@inlined
def some_of(tables: Tables, first: int, last: int) -> Tables:
    """Return the tables of the structures from `first` up to, but without, `last`."""
    sills, metrics, pieces, direct, bits = tables
    return Tables(sills[first:last], metrics[first:last], pieces[first:last], direct[first:last], bits)


@inlined
def is_vertical(metric: Array) -> bool:
    """Return whether a structure depends on the third axis alone."""
    return metric[0, 0] == 0 and metric[0, 1] == 0


@inlined
def scaled(metric: Array, points: Array, i: int, origin: Array) -> tuple[float, float, float]:
    """Return the offset of point i from the first row of `origin`, in a structure's scaled distances."""
    x = points[i, 0] - origin[0, 0]
    y = points[i, 1] - origin[0, 1]
    z = points[i, 2] - origin[0, 2]
    return metric[0, 0] * x + metric[0, 1] * y, metric[1, 0] * x + metric[1, 1] * y, metric[2, 2] * z


@compiled
def covariances(tables: Tables, level: float, a: Array, b: Array, lower: bool | np.bool_, out: Array) -> None:
    """Write level − γ(aᵢ − bⱼ) into out[i, j], with γ the sum of the structures.

    With `lower`, rows stop at the diagonal, and the points a and b must start or end alike. Compiled
    callers pass it as np.bool_, since each literal value would be compiled anew.

    The squared distances of several rows are packed into one buffer, so that `evaluate` has a long loop
    however short the rows are.
    """
    unsigned = np.uint64
    columns = np.empty((3, min(_RUN, len(b))))  # a run of b, in scaled distances
    buffer = np.empty(2 * _RUN)
    for structure in range(len(tables.sills)):
        metric = tables.metrics[structure]
        for start in range(0, len(b), _RUN):
            width = min(_RUN, len(b) - start)
            for j in range(width):
                columns[0, j], columns[1, j], columns[2, j] = scaled(metric, b, start + j, b)
            in_first_row = 1 + max(len(b) - len(a), 0) - start if lower else width
            for first in range(0, len(a), len(buffer) // width):
                last = min(len(a), first + len(buffer) // width)
                used = unsigned(0)
                for i in range(first, last):
                    x, y, z = scaled(metric, a, i, b)
                    count = unsigned(max(min(width, in_first_row + i), 0))
                    for k in range(count):
                        buffer[used + k] = (
                            (columns[0, k] - x) ** 2 + (columns[1, k] - y) ** 2 + (columns[2, k] - z) ** 2
                        )
                    used += count
                evaluate(tables, structure, buffer[:used])
                used = unsigned(0)
                offset = unsigned(start)
                for i in range(first, last):
                    count = unsigned(max(min(width, in_first_row + i), 0))
                    if structure == 0:
                        for k in range(count):
                            out[i, offset + k] = level - buffer[used + k]
                    else:
                        for k in range(count):
                            out[i, offset + k] -= buffer[used + k]
                    used += count


@compiled
def add_rows(tables: Tables, sills: Array, points: Array, kinds: Array, out: Array) -> None:
    """Add the last rows of the readings' covariance matrix to `out`, as far as the diagonal.

    Entry (i, j) is Σ_k B_k[kind i, kind j]·ρ_k(i, j), with each ρ_k in `tables` and each B_k in `sills`.
    """
    count = len(points)
    top = len(points) - len(out)
    correlations = np.empty((_BLOCK_ROWS, count))
    sills_by_kind = np.empty((sills.shape[1], count))  # between each kind and each reading
    for term in range(len(sills)):
        for kind in range(len(sills_by_kind)):
            for j in range(count):
                sills_by_kind[kind, j] = sills[term, kind, kinds[j]]
        for first in range(top, count, _BLOCK_ROWS):
            last = min(first + _BLOCK_ROWS, count)
            one_term = some_of(tables, term, term + 1)
            covariances(one_term, 1.0, points[first:last], points[:last], np.bool_(True), correlations)
            for i in range(first, last):
                row_correlations = correlations[i - first]
                row_sills = sills_by_kind[kinds[i]]
                row = out[i - top]
                for j in range(np.uint64(i + 1)):
                    row[j] += row_sills[j] * row_correlations[j]
