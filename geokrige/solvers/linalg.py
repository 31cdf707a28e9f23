"""Cholesky factors and triangular solves that release the GIL.

SciPy's Python wrappers of LAPACK hold the GIL, so the same routines are called through the
function pointers that SciPy publishes for Cython. Every matrix is C-ordered and a factor is lower
triangular, which Fortran sees as the upper factor of the transpose. Large matrices are cut into
fixed panels, so the rounding does not depend on the number of threads.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack, lapack

from geokrige.aliases import Array
from geokrige.threads import each, slices

Routine = Callable[..., None]  # takes the address of each argument

PANEL = 384  # the rows that one thread takes at a time
_ONE_PIECE = 1200  # up to so many rows, one call of LAPACK factors a matrix


@cache
def routine(name: str, arguments: int = 0) -> Routine:
    """Return a BLAS or LAPACK routine. Compiled code needs to know how many addresses it takes."""
    capsules = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    capsule = capsules[name]
    name_getter = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_getter = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    label = name_getter(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    pointer = pointer_getter(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(pointer)


@lru_cache(maxsize=4096, typed=True)
def _by_address(value: float) -> object:
    """Return a pointer to an integer or a double, which is how Fortran takes them."""
    return ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value))


def _call(name: str, *arguments: Any) -> None:
    """Call a routine. A matrix stands for two arguments: its address and its leading dimension."""
    passed: list[object] = []
    for argument in arguments:
        kind = type(argument)
        if kind is np.ndarray:
            rows, columns = argument.shape
            down, across = argument.strides
            assert argument.dtype == np.float64 and (columns < 2 or across == 8)
            leading_dimension = down // 8 if rows > 1 else columns
            passed.append(ctypes.c_void_p(argument.ctypes.data))
            passed.append(_by_address(max(leading_dimension, 1)))
        elif kind is int or kind is float:
            passed.append(_by_address(argument))
        else:
            passed.append(argument)
    routine(name)(*passed)


def _in_place(name: str, options: tuple[bytes, ...], matrix: Array) -> bool:
    """Have a LAPACK routine overwrite a lower triangle, and return whether it succeeded."""
    info = ctypes.c_int()
    _call(name, b"U", *options, len(matrix), matrix, ctypes.byref(info))
    return info.value == 0


def cholesky(matrix: Array) -> bool:
    """Overwrite the lower triangle with L, where LLᵀ is the matrix, and return whether there is one."""
    n = len(matrix)
    if n <= _ONE_PIECE:
        return _in_place("dpotrf", (), matrix)
    panels = slices(n, PANEL)

    def divide(pivot: slice, rows: slice) -> None:
        """Turn a block below the pivot into its part of L."""
        solve_rows(matrix[pivot, pivot], matrix[rows, pivot])

    def update(pivot: slice, rows: slice) -> None:
        """Subtract the pivot's columns of L from some later rows, as far as the diagonal."""
        above = matrix[pivot.stop : rows.stop, pivot]
        block = matrix[rows, pivot]
        remainder = matrix[rows, pivot.stop : rows.stop]
        _call("dgemm", b"T", b"N", len(above), len(block), block.shape[1], -1.0, above, block, 1.0, remainder)

    for index, pivot in enumerate(panels):
        if not _in_place("dpotrf", (), matrix[pivot, pivot]):
            return False
        each(partial(divide, pivot), panels[index + 1 :])
        each(partial(update, pivot), panels[:index:-1])  # the longest rows first
    return True


def solve_rows(factor: Array, rows: Array, transposed: bool = False) -> Array:
    """Overwrite each row r with L⁻¹r, or with L⁻ᵀr if `transposed`, and return the rows."""
    if rows.size:
        count, length = rows.shape
        operation = b"N" if transposed else b"T"
        _call("dtrsm", b"L", b"U", operation, b"N", length, count, 1.0, factor, rows)
    return rows


def multiply_rows(lower: Array, rows: Array) -> Array:
    """Overwrite each row r with Wr, for a lower triangular W, and return the rows."""
    if rows.size:
        count, length = rows.shape
        _call("dtrmm", b"L", b"U", b"T", b"N", length, count, 1.0, lower, rows)
    return rows


def invert_factor(factor: Array) -> Array:
    """Overwrite L with L⁻¹, and return it."""
    _in_place("dtrtri", (b"N",), factor)
    return factor


def precision(factor: Array) -> Array:
    """Return the whole of C⁻¹, from C's factor."""
    n = len(factor)
    result = np.empty((n, n))

    def fill(rows: slice) -> None:
        """Fill some rows from the diagonal on, and their mirror image. Only the later part of L matters."""
        tail = factor[rows.start :, rows.start :]
        units = np.eye(rows.stop - rows.start, len(tail))
        block = solve_rows(tail, solve_rows(tail, units), transposed=True)
        result[rows.start :, rows] = block.T
        result[rows, rows.start :] = block

    if n <= PANEL:
        fill(slice(0, n))
    else:
        each(fill, slices(n, PANEL // 2))
    return result


def reciprocal_condition(factor: Array, norm: float) -> float:
    """Return an estimate of 1 / cond(C), from its factor and its 1-norm."""
    return float(lapack.dpocon(factor.T, norm)[0])
