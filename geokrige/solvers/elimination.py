"""The Cholesky factor of a small matrix, and its inverse, for compiled callers.

Row operations take [C | D | I] to [Lᵀ | L⁻¹D | L⁻¹]. They are gathered into matrix products, since at a
few hundred rows BLAS runs those several times as fast as LAPACK factors or inverts.

Matrices lie in flat arrays, row after row. Indices are unsigned, which lets the loops vectorise.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import inlined, internal
from geokrige.solvers.linalg import Routine, routine

Blas = tuple[Routine, Array]  # dgemm, and room for the 8 words that Fortran takes by address
Corner = tuple[int, int]  # the address of a matrix's first entry, and the entries from one row to the next

_PANEL = 12
_STRIP = 64  # rows and columns to a product


@inlined
def corner(flat: Array, start: int, stride: int) -> Corner:
    return np.int64(flat.ctypes.data) + 8 * start, stride  # type: ignore[return-value]


def gemm_handle() -> Blas:
    """For one thread's use."""
    return routine("dgemm", 13), np.empty(8)


@internal
def keep_alive(*arrays: Array) -> int:
    """Numba frees an array after its last use, and an address is no use. So pass it here after `product`."""
    return len(arrays)


@internal
def product(
    blas: Blas, shape: tuple[int, int, int], times: float, x: Corner, y: Corner, keep: float, out: Corner
) -> None:
    """out = keep·out + times·XᵀY. `shape` is the rows and columns of `out`, and the rows of X and Y."""
    gemm, words = blas
    whole = words.view(np.int32)
    at = words.ctypes.data
    address = np.uintp
    words[0] = times
    words[1] = keep
    whole[4], whole[5], whole[6] = shape
    whole[7] = x[1]
    whole[8] = y[1]
    whole[9] = out[1]
    whole[10] = 0x4E4E4E4E
    whole[11] = 0x54545454  # "N" and "T", in either byte order
    # Fortran sees each matrix transposed.
    gemm(
        address(at + 40),
        address(at + 44),
        address(at + 20),
        address(at + 16),
        address(at + 24),
        address(at),
        address(y[0]),
        address(at + 32),
        address(x[0]),
        address(at + 28),
        address(at + 8),
        address(out[0]),
        address(at + 36),
    )


@internal
def eliminate(blas: Blas, flat: Array, n: int, width: int, stride: int, invert: bool | np.bool_) -> bool:
    """Reduce the n rows of [C | D | I], or without `invert` of [C | D]. False if C has no factor.

    D has `width` columns. Only the upper triangle of C is used.
    """
    unsigned = np.uint64
    left = n + width
    for first in range(0, n, _PANEL):
        rows = min(_PANEL, n - first)
        start = first if invert else 0
        column = first
        while first and column < left + start:
            stop = left + min(max(column - left, 0) + _STRIP, start)
            top = max(column - left, 0)  # L⁻¹ is zero above its diagonal
            stop = left if column < left else stop
            product(
                blas,
                (rows, stop - column, first - top),
                -1.0,
                corner(flat, top * stride + first, stride),
                corner(flat, top * stride + column, stride),
                1.0,
                corner(flat, first * stride + column, stride),
            )
            column = stop
        for i in range(first, first + rows):
            own = unsigned(i * stride + i)
            count = unsigned(left + 1 if invert else left - i)
            for k in range(first, i):
                other = unsigned(k * stride + i)
                share = flat[other]
                for j in range(count):
                    flat[own + j] -= share * flat[other + j]
            if not flat[own] > 0:
                return False
            share = 1 / math.sqrt(flat[own])
            for j in range(count):
                flat[own + j] *= share
    return True
