"""The compiled loops of one variable's deviance and its derivatives. `likelihood.py` gives the symbols.

The derivative is Σ Ω_ij dC_ij. For one group, with W = L⁻¹ split into the rows of the samples that it is
given (g) and of its own (o), and X = [FS, r] where SSᵀ = (FᵀPF)⁻¹::

    Ω = W_oᵀW_o − A_o Bᵀ − B A_oᵀ, where A_k = W_kᵀW_k X and B = A_o / 2 + A_g

What belongs to a pair of samples is packed, in the order of an upper triangle without its diagonal. Matrices
lie in flat arrays, row after row. Indices are unsigned where that lets a loop vectorise.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, inlined, internal
from geokrige.solvers.elimination import Blas, corner, eliminate, product
from geokrige.solvers.tables import Tables, evaluate, horner, locate

# How a structure's slope is found: from its table, or by a family's formula.
FROM_TABLE, _SPHERICAL, _EXPONENTIAL, _MATERN_3_2, _MATERN_5_2 = range(5)
SLOPE_FORMULAS: dict[tuple[str, float | None], int] = {
    ("spherical", None): _SPHERICAL,
    ("exponential", None): _EXPONENTIAL,
    ("matern", 0.5): _EXPONENTIAL,
    ("matern", 1.5): _MATERN_3_2,
    ("matern", 2.5): _MATERN_5_2,
}

# The columns of `Layout.sets`. An end is one past the last.
FIRST_GROUP, END_GROUP, FIRST_SET_ROW, END_SET_ROW, TERMS, LAYERS = range(6)
# The columns of `Layout.groups`. The last two place the group's matrix in `Scratch.matrices`.
COUNT, GIVEN, FIRST_ROW, FIRST_PAIR, FIRST_ENTRY, STRIDE = range(6)
# The columns of the sums that `restricted_deviance` gives.
SUMS = 6
_BY_SILL, _BY_SHAPE, _BY_UU, _BY_UV, _BY_VV, _BY_WW = range(SUMS)

_STRIP = 32  # columns of Ω to a product


class Layout(NamedTuple):
    """The groups of all sets, end to end. A set's rows are those of its groups, then those of its prior."""

    sets: Array  # a table with a row for each set
    groups: Array  # and one with a row for each group
    columns: Array  # [F z]ᵀ
    error_variance: Array
    counted: Array  # by row: 0 for a sample that its group is given, or else 1
    lags: Array  # (2 or 3, pairs)


class Scratch(NamedTuple):
    """What one thread writes while it evaluates."""

    matrices: Array  # each group's [C | F z | I], whose zeros last from one evaluation to the next
    semivariances: Array  # (structures, pairs), at a sill of 1
    white: Array  # like the layout's columns
    omega: Array  # for the largest group, as are the next two
    sides: Array  # A_oᵀ, Bᵀ and A_oᵀ again
    packed: Array  # (2, pairs)


class StructureArrays(NamedTuple):
    """The continuous structures, one to each first index."""

    tables: Tables  # with sills of 1
    sills: Array
    formulas: Array  # from SLOPE_FORMULAS, or FROM_TABLE
    by_shape: Array  # the tables differentiated by the logarithm of their shapes; empty if no shape is free


@internal
def _pack_covariances(
    structures: StructureArrays, level: float, lags: Array, first_pair: int, pairs: int, scratch: Scratch
) -> None:
    """Pack the covariances of a run of pairs, and keep each structure's semivariances for the gradient."""
    tables = structures.tables
    covariances = scratch.packed[0]
    first = np.uint64(first_pair)
    east = lags[0]
    north = lags[1]
    up = lags[-1]
    for j in range(pairs):
        covariances[j] = level
    for index in range(len(structures.sills)):
        sill = structures.sills[index]
        values = scratch.semivariances[index, first_pair : first_pair + pairs]
        # The metric is [[a, b, 0], [c, d, 0], [0, 0, e]]. Without vertical lags, e = 0 cancels `up`.
        metric = tables.metrics[index]
        a = metric[0, 0]
        b = metric[0, 1]
        c = metric[1, 0]
        d = metric[1, 1]
        e = metric[2, 2] * (len(lags) - 2)
        for j in range(np.uint64(pairs)):
            x = east[first + j]
            y = north[first + j]
            values[j] = (a * x + b * y) ** 2 + (c * x + d * y) ** 2 + (e * up[first + j]) ** 2
        evaluate(tables, index, values)
        for j in range(pairs):
            covariances[j] -= sill * values[j]


@internal
def _orthogonalise(
    white: Array, counted: Array, first_row: int, end_row: int, terms: int, width: int
) -> float:
    """Take a set's whitened [F z] to X by modified Gram–Schmidt, and return log|FᵀPF|."""
    log_determinant = 0.0
    first = np.uint64(first_row)
    count = np.uint64(end_row - first_row)
    for k in range(terms):
        for other in range(k, width):
            dot = 0.0
            for j in range(count):
                dot += counted[first + j] * white[k, first + j] * white[other, first + j]
            if other == k:
                log_determinant += math.log(dot)
                normaliser = 1 / math.sqrt(dot)
                for j in range(count):
                    white[k, first + j] *= normaliser
            else:
                for j in range(count):
                    white[other, first + j] -= dot * white[k, first + j]
    return log_determinant


@internal
def _pack_omega(blas: Blas, matrix: Array, group: Array, width: int, layers: int, scratch: Scratch) -> float:
    """Pack 2Ω, from a group's matrix [Lᵀ | WX | W], and return the trace of Ω. X has `width` columns."""
    n = group[COUNT]
    given = group[GIVEN]
    stride = group[STRIDE]
    omega = scratch.omega
    sides = scratch.sides
    packed = scratch.packed[0]
    w_column = n + width

    # The sides are A_oᵀ and A_gᵀ at first. As [A_o B A_o]ᵀ, they let one product give both A_o Bᵀ and B A_oᵀ.
    for side in range(2):
        top = 0 if side else given * stride
        rows = given if side else n - given
        left = corner(matrix, top + n, stride)
        right = corner(matrix, top + w_column, stride)
        product(blas, (width, n, rows), 1.0, left, right, 0.0, corner(sides, side * width * n, n))
    size = np.uint64(width * n)
    for j in range(size):
        sides[size + j] += sides[j] / 2
        sides[size + size + j] = sides[j]

    # Strips of columns spare the lower triangle of Ω, and the zeros of W.
    for first in range(0, n, _STRIP):
        columns = min(_STRIP, n - first)
        top = max(first, given)
        start = top * stride + w_column
        strip = corner(omega, first, n)
        left = corner(matrix, start, stride)
        right = corner(matrix, start + first, stride)
        product(blas, (first + columns, columns, n - top), float(layers), left, right, 0.0, strip)
        left = corner(sides, 0, n)
        right = corner(sides, width * n + first, n)
        product(blas, (first + columns, columns, 2 * width), -1.0, left, right, 1.0, strip)

    trace = 0.0
    pair = np.uint64(0)
    for i in range(n):
        trace += omega[i * n + i]
        after_diagonal = np.uint64(i * n + i + 1)
        count = np.uint64(n - i - 1)
        for j in range(count):
            packed[pair + j] = 2 * omega[after_diagonal + j]
        pair += count
    return trace


@internal
def _add_derivatives(
    structures: StructureArrays,
    index: int,
    level: float,
    lags: Array,
    first_pair: int,
    pairs: int,
    scratch: Scratch,
    sums: Array,
) -> None:
    """Add Σ Ω_ij times the derivatives of γ_ij − level, over a run of pairs, to one structure's sums."""
    omega = scratch.packed[0]
    slopes = scratch.packed[1]
    values = scratch.semivariances[index, first_pair:]
    east = lags[0, first_pair:]
    north = lags[1, first_pair:]
    up = lags[-1, first_pair:]
    formula = structures.formulas[index]
    metric = structures.tables.metrics[index]
    a = metric[0, 0]
    b = metric[0, 1]
    c = metric[1, 0]
    d = metric[1, 1]
    e = metric[2, 2] * (len(lags) - 2)

    # The array holds the squared scaled distances h² at first. Each is then replaced by dγ/dh².
    for j in range(pairs):
        slopes[j] = (a * east[j] + b * north[j]) ** 2 + (c * east[j] + d * north[j]) ** 2 + (e * up[j]) ** 2
    if formula == _SPHERICAL:
        for j in range(pairs):
            slopes[j] = 0.75 * max(1 - slopes[j], 0.0) / math.sqrt(slopes[j] + 1e-200)
    elif formula != FROM_TABLE:
        # For ν = 1/2, 3/2 and 5/2, the slope is ρ times 1/2h, 1/(2 + 2h) and (1 + h)/(6 + 6h + 2h²).
        constant = 1e-100 if formula == _EXPONENTIAL else 2.0
        linear = 1 / 3 if formula == _MATERN_5_2 else 0.0
        for j in range(pairs):
            h = math.sqrt(slopes[j])
            numerator = 1 - 2 * linear + linear * h
            slopes[j] = (1 - values[j]) * numerator / (constant + 2 * h * (1 + linear * h))
    else:
        pieces = structures.tables.pieces[index]
        bits = structures.tables.bits
        words = slopes.view(np.int64)
        if len(structures.by_shape):
            shape_pieces = structures.by_shape[index]
            by_shape = 0.0
            for j in range(pairs):
                k, t = locate(words[j], bits)
                by_shape += omega[j] * horner(shape_pieces, k, t)
            sums[index, _BY_SHAPE] += by_shape
        for j in range(pairs):
            k, t = locate(words[j], bits)
            by_t = 3 * pieces[k, 3] + t * (4 * pieces[k, 4] + t * 5 * pieces[k, 5])
            by_t = pieces[k, 1] + t * (2 * pieces[k, 2] + t * by_t)
            # A piece's width is a power of two, so its reciprocal is a matter of exponents.
            exponent = min(2046 + bits - (words[j] >> 52), 2046)
            slopes[j] = by_t * np.int64(exponent << 52).view(np.float64)

    by_sill = uu = uv = vv = ww = 0.0
    for j in range(pairs):
        u = a * east[j] + b * north[j]
        v = c * east[j] + d * north[j]
        w = e * up[j]
        weight = omega[j] * slopes[j]
        by_sill += omega[j] * (values[j] - level)
        uu += weight * u * u
        uv += weight * u * v
        vv += weight * v * v
        ww += weight * w * w
    sums[index, _BY_SILL] += by_sill
    sums[index, _BY_UU] += uu
    sums[index, _BY_UV] += uv
    sums[index, _BY_VV] += vv
    sums[index, _BY_WW] += ww


@inlined
def _write_matrix(
    layout: Layout, g: int, width: int, sill: float, with_gradient: bool, packed: Array, matrix: Array
) -> None:
    """Write group g's [C | F z | I], of which elimination makes [Lᵀ | L⁻¹F L⁻¹z | W].

    `packed` holds the covariances of its pairs.
    """
    _, groups, columns, error_variance, _, _ = layout
    n = groups[g, COUNT]
    row = groups[g, FIRST_ROW]
    stride = groups[g, STRIDE]
    pair = np.uint64(0)
    for i in range(n):
        matrix[i * stride + i] = sill + error_variance[row + i]
        after_diagonal = np.uint64(i * stride + i + 1)
        count = np.uint64(n - i - 1)
        for j in range(count):
            matrix[after_diagonal + j] = packed[pair + j]
        pair += count
        for k in range(width):
            matrix[i * stride + n + k] = columns[k, row + i]
        identity = np.uint64(i * stride + n + width)
        if with_gradient:
            for j in range(np.uint64(i)):
                matrix[identity + j] = 0.0
        matrix[i * stride + n + width + i] = 1.0


@compiled
def restricted_deviance(
    blas: Blas,
    layout: Layout,
    scratch: Scratch,
    structures: StructureArrays,
    settings: tuple[float, float, bool, int, bool],
    sums: Array,
) -> tuple[float, float, float]:
    """Return the deviance, the best factor on C, and the trace of Ω.

    The deviance is infinite if C has no Cholesky factor. The factor on C is 1 unless it is profiled, which
    a prior rules out.

    Unless it is empty, `sums` gets a row for each structure: Σ Ω_ij times the derivatives of γ_ij / sill by
    the sill, by the shape's logarithm, and by the coefficients of u², uv, v² and w² in the squared distance.
    Those are the scaled lags along the major, minor and vertical axes.
    """
    level, nugget, bounded, freedom, profiled = settings
    sets, groups, columns, _, counted, lags = layout
    white = scratch.white
    with_gradient = len(sums) > 0

    # The first pass factors every group, which gives the deviance.
    log_determinants = 0.0
    squares = 0.0
    for s in range(len(sets)):
        first_row = sets[s, FIRST_SET_ROW]
        end_row = sets[s, END_SET_ROW]
        terms = sets[s, TERMS]
        layers = sets[s, LAYERS]
        width = terms + layers
        for k in range(width):  # for the rows of the prior, which are white already
            for i in range(first_row, end_row):
                white[k, i] = columns[k, i]
        for g in range(sets[s, FIRST_GROUP], sets[s, END_GROUP]):
            n = groups[g, COUNT]
            row = groups[g, FIRST_ROW]
            stride = groups[g, STRIDE]
            matrix = scratch.matrices[groups[g, FIRST_ENTRY] :]
            _pack_covariances(structures, level, lags, groups[g, FIRST_PAIR], n * (n - 1) // 2, scratch)
            _write_matrix(layout, g, width, level + nugget, with_gradient, scratch.packed[0], matrix)
            if not eliminate(blas, matrix, n, width, stride, with_gradient):
                return math.inf, 1.0, 0.0
            for i in range(n):
                log_determinants += 2 * layers * counted[row + i] * math.log(matrix[i * stride + i])
                for k in range(width):
                    white[k, row + i] = matrix[i * stride + n + k]
        log_determinants += layers * _orthogonalise(white, counted, first_row, end_row, terms, width)
        for k in range(terms, width):
            for i in range(first_row, end_row):
                squares += counted[i] * white[k, i] ** 2
    factor = max(squares / freedom, 1e-300) if profiled else 1.0
    deviance = log_determinants + squares / factor + freedom * math.log(factor)
    if not with_gradient:
        return deviance, factor, 0.0

    # The second pass needs the factor and each set's X, which depend on all the groups.
    trace = 0.0
    unit_level = 1.0 if bounded else 0.0
    for s in range(len(sets)):
        terms = sets[s, TERMS]
        layers = sets[s, LAYERS]
        for g in range(sets[s, FIRST_GROUP], sets[s, END_GROUP]):
            n = groups[g, COUNT]
            row = groups[g, FIRST_ROW]
            stride = groups[g, STRIDE]
            matrix = scratch.matrices[groups[g, FIRST_ENTRY] :]
            for k in range(terms + layers):
                scale = math.sqrt(layers if k < terms else 1 / factor)
                for i in range(n):
                    matrix[i * stride + n + k] = scale * white[k, row + i]
            trace += _pack_omega(blas, matrix, groups[g], terms + layers, layers, scratch)
            first_pair = groups[g, FIRST_PAIR]
            pairs = n * (n - 1) // 2
            for index in range(len(structures.sills)):
                _add_derivatives(structures, index, unit_level, lags, first_pair, pairs, scratch, sums)
    return deviance, factor, trace
