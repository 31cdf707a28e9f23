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

_PANEL = 12  # the rows of one product
_STRIP = 64  # the most columns of L⁻¹ in one product

# Four copies of the letters "N" and "T", so that the byte order does not matter.
_AS_IT_IS = 0x4E4E4E4E
_TRANSPOSED = 0x54545454


@inlined
def corner(flat: Array, start: int, stride: int) -> Corner:
    """Return the matrix that begins at an entry of a flat array, in the form that `product` takes."""
    return np.int64(flat.ctypes.data) + 8 * start, stride  # type: ignore[return-value]


def gemm_handle() -> Blas:
    """Return what compiled code needs to call BLAS. Each thread must have its own."""
    return routine("dgemm", 13), np.empty(8)


@internal
def keep_alive(*arrays: Array) -> int:
    """Keep some arrays in memory up to this call, which belongs after their last `product`.

    Numba frees an array after its last use, and does not count its address as a use.
    """
    return len(arrays)


@internal
def product(
    blas: Blas, shape: tuple[int, int, int], times: float, x: Corner, y: Corner, keep: float, out: Corner
) -> None:
    """Overwrite `out` with keep·out + times·XᵀY.

    `shape` is the rows and the columns of `out`, and then the rows of X and Y.
    """
    gemm, words = blas
    integers = words.view(np.int32)
    base = words.ctypes.data
    address = np.uintp
    words[0] = times
    words[1] = keep
    integers[4], integers[5], integers[6] = shape
    integers[7] = x[1]
    integers[8] = y[1]
    integers[9] = out[1]
    integers[10] = _AS_IT_IS
    integers[11] = _TRANSPOSED
    # Fortran sees each matrix transposed, so Y is its A and X is its B.
    gemm(
        address(base + 40),  # TRANSA
        address(base + 44),  # TRANSB
        address(base + 20),  # M
        address(base + 16),  # N
        address(base + 24),  # K
        address(base),  # ALPHA
        address(y[0]),  # A
        address(base + 32),  # LDA
        address(x[0]),  # B
        address(base + 28),  # LDB
        address(base + 8),  # BETA
        address(out[0]),  # C
        address(base + 36),  # LDC
    )


@internal
def eliminate(blas: Blas, flat: Array, n: int, width: int, stride: int, invert: bool | np.bool_) -> bool:
    """Reduce the n rows of [C | D | I], or without `invert` of [C | D], and return whether C has a factor.

    D has `width` columns. Only the upper triangle of C is used.
    """
    unsigned = np.uint64
    identity = n + width  # the column at which I begins
    for first in range(0, n, _PANEL):
        rows = min(_PANEL, n - first)

        # Subtract the finished rows from this panel: all of [C | D] at once, and then L⁻¹ in strips.
        end = identity + first if invert else identity
        column = first
        while first and column < end:
            top = max(column - identity, 0)  # L⁻¹ is zero above its diagonal
            stop = identity if column < identity else min(column + _STRIP, end)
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

        # Finish the panel's own rows, one at a time.
        for i in range(first, first + rows):
            pivot = unsigned(i * stride + i)
            count = unsigned(identity + 1 if invert else identity - i)
            for k in range(first, i):
                above = unsigned(k * stride + i)
                multiple = flat[above]
                for j in range(count):
                    flat[pivot + j] -= multiple * flat[above + j]
            if not flat[pivot] > 0:
                return False
            scale = 1 / math.sqrt(flat[pivot])
            for j in range(count):
                flat[pivot + j] *= scale
    return True
