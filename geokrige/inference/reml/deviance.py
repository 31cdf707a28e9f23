"""The restricted likelihood's deviance and its derivatives, in one compiled call.

With P the inverse of the samples' covariance, exact or by groups, and r = z − Fβ::

    deviance = −log|P| + log|FᵀPF| + rᵀPr

A prior with precision Λ on shrunk terms adds Λ to FᵀPF, and βᵀΛβ to the whole. It rules out `profile`.

The derivative is Σ Ω_ij dC_ij. For one group, with W = L⁻¹ split into the rows of the samples that it is
given (g) and of its own (o), and X = [FS, r] where SSᵀ = (FᵀPF)⁻¹::

    Ω = W_oᵀW_o − A_o Bᵀ − B A_oᵀ, where A_k = W_kᵀW_k X and B = A_o / 2 + A_g

What belongs to a pair of samples is packed, in the order of an upper triangle without its diagonal.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled, internal
from geokrige.solvers.elimination import Blas, corner, eliminate, product
from geokrige.solvers.tables import Tables, evaluate, horner, locate

# The models whose slope follows from their value. The others' slopes are read from their tables.
SLOPE_FORMULAS: dict[tuple[str, float | None], int]
SLOPE_FORMULAS = {("spherical", None): 1, ("exponential", None): 2}
SLOPE_FORMULAS |= {("matern", 0.5): 2, ("matern", 1.5): 3, ("matern", 2.5): 4}
_STRIP = 32  # columns of Ω to a product


class Layout(NamedTuple):
    """The groups of all sets, end to end. A set's rows are those of its groups, then those of its prior."""

    sets: Array  # first group, last group + 1, first row, last row + 1, terms, layers
    groups: Array  # samples, how many are given, first row, first pair, first entry of its matrix, its stride
    data: Array  # [F z]ᵀ
    error_variance: Array
    owned: Array  # by row: 0 for a sample that its group is given, or else 1
    lags: Array  # (2 or 3, pairs)


class Scratch(NamedTuple):
    """What one thread writes while it evaluates."""

    matrices: Array  # each group's [C | F z | I], whose zeros last from one evaluation to the next
    semivariances: Array  # (structures, pairs), at a sill of 1
    white: Array  # like the layout's data
    omega: Array  # for the largest group, as are the next two
    sides: Array  # A_oᵀ, Bᵀ and A_oᵀ again
    packed: Array  # (2, pairs)


class Model(NamedTuple):
    """The continuous structures, one to each first index."""

    tables: Tables  # with sills of 1
    sills: Array
    formulas: Array  # from SLOPE_FORMULAS, or 0
    changes: Array  # the tables differentiated by the logarithm of their shapes; empty if no shape is free


@internal
def _fill(model: Model, level: float, lags: Array, pair: int, count: int, scratch: Scratch) -> None:
    """Keep the semivariances of a run of pairs, and pack their covariances."""
    tables = model.tables
    out = scratch.packed[0]
    first = np.uint64(pair)
    east = lags[0]
    north = lags[1]
    up = lags[-1]
    for j in range(count):
        out[j] = level
    for s in range(len(model.sills)):
        metric = tables.metrics[s]
        sill = model.sills[s]
        values = scratch.semivariances[s, pair : pair + count]
        a = metric[0, 0]
        b = metric[0, 1]
        c = metric[1, 0]
        d = metric[1, 1]
        e = metric[2, 2] * (len(lags) - 2)
        for j in range(np.uint64(count)):
            x = east[first + j]
            y = north[first + j]
            values[j] = (a * x + b * y) ** 2 + (c * x + d * y) ** 2 + (e * up[first + j]) ** 2
        evaluate(tables, s, values)
        for j in range(count):
            out[j] -= sill * values[j]


@internal
def _orthogonalise(white: Array, owned: Array, low: int, high: int, terms: int, width: int) -> float:
    """Take a set's whitened [F z] to X by modified Gram–Schmidt, and return log|FᵀPF|."""
    determinant = 0.0
    first = np.uint64(low)
    count = np.uint64(high - low)
    for k in range(terms):
        for other in range(k, width):
            total = 0.0
            for j in range(count):
                total += owned[first + j] * white[k, first + j] * white[other, first + j]
            if other == k:
                determinant += math.log(total)
                total = 1 / math.sqrt(total)
                for j in range(count):
                    white[k, first + j] *= total
            else:
                for j in range(count):
                    white[other, first + j] -= total * white[k, first + j]
    return determinant


@internal
def _weigh(blas: Blas, flat: Array, group: Array, width: int, layers: int, scratch: Scratch) -> float:
    """Pack 2Ω, from a group's [Lᵀ | WX | W], and return the trace of Ω."""
    n = group[0]
    given = group[1]
    stride = group[5]
    unsigned = np.uint64
    omega = scratch.omega
    sides = scratch.sides
    out = scratch.packed[0]
    inverse = n + width
    for side in range(2):
        top, rows = (0, given) if side else (given * stride, n - given)
        x = corner(flat, top + n, stride)
        w = corner(flat, top + inverse, stride)
        product(blas, (width, n, rows), 1.0, x, w, 0.0, corner(sides, side * width * n, n))
    size = unsigned(width * n)
    for j in range(size):
        sides[size + j] += sides[j] / 2
        sides[size + size + j] = sides[j]
    for first in range(0, n, _STRIP):
        columns = min(_STRIP, n - first)
        top = max(first, given)
        start = top * stride + inverse
        target = corner(omega, first, n)
        x = corner(flat, start, stride)
        y = corner(flat, start + first, stride)
        product(blas, (first + columns, columns, n - top), float(layers), x, y, 0.0, target)
        x = corner(sides, 0, n)
        y = corner(sides, width * n + first, n)
        product(blas, (first + columns, columns, 2 * width), -1.0, x, y, 1.0, target)
    trace = 0.0
    used = unsigned(0)
    for i in range(n):
        trace += omega[i * n + i]
        after = unsigned(i * n + i + 1)
        count = unsigned(n - i - 1)
        for j in range(count):
            out[used + j] = 2 * omega[after + j]
        used += count
    return trace


@internal
def _contract(
    model: Model, s: int, level: float, lags: Array, pair: int, count: int, scratch: Scratch, out: Array
) -> None:
    """Add Σ Ω_ij times the derivatives of γ_ij − level, over a run of pairs, to a row of the gradient."""
    weights = scratch.packed[0]
    rates = scratch.packed[1]
    values = scratch.semivariances[s, pair:]
    east = lags[0, pair:]
    north = lags[1, pair:]
    up = lags[-1, pair:]
    metric = model.tables.metrics[s]
    formula = model.formulas[s]
    a = metric[0, 0]
    b = metric[0, 1]
    c = metric[1, 0]
    d = metric[1, 1]
    e = metric[2, 2] * (len(lags) - 2)
    # The rates are the squared scaled distances at first, and then the slopes of γ against those.
    for j in range(count):
        rates[j] = (a * east[j] + b * north[j]) ** 2 + (c * east[j] + d * north[j]) ** 2 + (e * up[j]) ** 2
    if formula == 1:
        for j in range(count):
            rates[j] = 0.75 * max(1 - rates[j], 0.0) / math.sqrt(rates[j] + 1e-200)
    elif formula:
        # The correlation is exp(−h) times a polynomial, and so is its slope.
        constant = 2.0 * (formula > 2) + 1e-100
        linear = (formula > 3) / 3
        for j in range(count):
            h = math.sqrt(rates[j])
            above = 1 - 2 * linear + linear * h
            rates[j] = (1 - values[j]) * above / (constant + 2 * h * (1 + linear * h))
    else:
        pieces = model.tables.pieces[s]
        bits = model.tables.bits
        words = rates.view(np.int64)
        if len(model.changes):
            change = model.changes[s]
            total = 0.0
            for j in range(count):
                k, t = locate(words[j], bits)
                total += weights[j] * horner(change, k, t)
            out[s, 1] += total
        for j in range(count):
            k, t = locate(words[j], bits)
            slope = 3 * pieces[k, 3] + t * (4 * pieces[k, 4] + t * 5 * pieces[k, 5])
            slope = pieces[k, 1] + t * (2 * pieces[k, 2] + t * slope)
            # A piece's width is a power of two, so its reciprocal is a matter of exponents.
            exponent = min(2046 + bits - (words[j] >> 52), 2046)
            rates[j] = slope * np.int64(exponent << 52).view(np.float64)
    sill = uu = uv = vv = ww = 0.0
    for j in range(count):
        u = a * east[j] + b * north[j]
        v = c * east[j] + d * north[j]
        w = e * up[j]
        rate = weights[j] * rates[j]
        sill += weights[j] * (values[j] - level)
        uu = uu + rate * u * u
        uv = uv + rate * u * v
        vv = vv + rate * v * v
        ww = ww + rate * w * w
    out[s, 0] += sill
    out[s, 2] += uu
    out[s, 3] += uv
    out[s, 4] += vv
    out[s, 5] += ww


@compiled
def restricted_deviance(
    blas: Blas,
    layout: Layout,
    scratch: Scratch,
    model: Model,
    settings: tuple[float, float, bool, int, bool],
    sums: Array,
) -> tuple[float, float, float]:
    """The deviance, infinite if C has no factor; the best factor on C, with `profile`; and the trace of Ω.

    Unless it is empty, `sums` gets a row for each structure: Σ Ω_ij times the derivatives of γ_ij / sill by
    the sill, by the shape's logarithm, and by the coefficients of u², uv, v² and w² in the squared distance.
    Those are the scaled lags along the major, minor and vertical axes.
    """
    level, diagonal, bounded, freedom, profile = settings
    sets, groups, data, error_variance, owned, lags = layout
    white = scratch.white
    packed = scratch.packed[0]
    unsigned = np.uint64
    determinants = 0.0
    squares = 0.0
    invert = len(sums) > 0
    for index in range(len(sets)):
        low = sets[index, 2]
        high = sets[index, 3]
        terms = sets[index, 4]
        layers = sets[index, 5]
        width = terms + layers
        for k in range(width):
            for i in range(low, high):
                white[k, i] = data[k, i]
        for g in range(sets[index, 0], sets[index, 1]):
            n = groups[g, 0]
            row = groups[g, 2]
            stride = groups[g, 5]
            flat = scratch.matrices[groups[g, 4] :]
            used = unsigned(0)
            _fill(model, level, lags, groups[g, 3], n * (n - 1) // 2, scratch)
            for i in range(n):
                flat[i * stride + i] = level + diagonal + error_variance[row + i]
                after = unsigned(i * stride + i + 1)
                count = unsigned(n - i - 1)
                for j in range(count):
                    flat[after + j] = packed[used + j]
                used += count
                for k in range(width):
                    flat[i * stride + n + k] = data[k, row + i]
                after = unsigned(i * stride + n + width)
                for j in range(unsigned(i * invert)):
                    flat[after + j] = 0.0
                flat[i * stride + n + width + i] = 1.0
            if not eliminate(blas, flat, n, width, stride, invert):
                return math.inf, 1.0, 0.0
            for i in range(n):
                determinants += 2 * layers * owned[row + i] * math.log(flat[i * stride + i])
                for k in range(width):
                    white[k, row + i] = flat[i * stride + n + k]
        determinants += layers * _orthogonalise(white, owned, low, high, terms, width)
        for k in range(terms, width):
            for i in range(low, high):
                squares += owned[i] * white[k, i] ** 2
    factor = max(squares / freedom, 1e-300) if profile else 1.0
    trace = 0.0
    for index in range(len(sets) * invert):
        terms = sets[index, 4]
        layers = sets[index, 5]
        for g in range(sets[index, 0], sets[index, 1]):
            n = groups[g, 0]
            row = groups[g, 2]
            stride = groups[g, 5]
            flat = scratch.matrices[groups[g, 4] :]
            for k in range(terms + layers):
                size = math.sqrt(layers if k < terms else 1 / factor)
                for i in range(n):
                    flat[i * stride + n + k] = size * white[k, row + i]
            trace += _weigh(blas, flat, groups[g], terms + layers, layers, scratch)
            for s in range(len(model.sills)):
                _contract(model, s, 1.0 * bounded, lags, groups[g, 3], n * (n - 1) // 2, scratch, sums)
    return determinants + squares / factor + freedom * math.log(factor), factor, trace
