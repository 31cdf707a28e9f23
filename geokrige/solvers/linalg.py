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

PANEL = 384
_ONE_PIECE = 1200


@cache
def routine(name: str, arguments: int = 0) -> Routine:
    """A BLAS or LAPACK routine. Compiled code needs to know how many addresses it takes."""
    capsules = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    api = ctypes.pythonapi
    item = ctypes.py_object
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, item)(("PyCapsule_GetName", api))(capsules[name])
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, item, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(pointer(capsules[name], label))


@lru_cache(maxsize=4096, typed=True)
def _constant(value: float) -> object:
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
            passed += (
                ctypes.c_void_p(argument.ctypes.data),
                _constant(max(down // 8 if rows > 1 else columns, 1)),
            )
        else:
            passed.append(_constant(argument) if kind is int or kind is float else argument)
    routine(name)(*passed)


def _in_place(name: str, options: tuple[bytes, ...], matrix: Array) -> bool:
    info = ctypes.c_int()
    _call(name, b"U", *options, len(matrix), matrix, ctypes.byref(info))
    return info.value == 0


def cholesky(matrix: Array) -> bool:
    """Overwrite the lower triangle with L, where LLᵀ is the matrix. False if there is none."""
    n = len(matrix)
    if n <= _ONE_PIECE:
        return _in_place("dpotrf", (), matrix)
    panels = slices(n, PANEL)

    def divide(pivot: slice, rows: slice) -> None:
        solve_rows(matrix[pivot, pivot], matrix[rows, pivot])

    def update(pivot: slice, rows: slice) -> None:
        above = matrix[pivot.stop : rows.stop, pivot]
        own = matrix[rows, pivot]
        target = matrix[rows, pivot.stop : rows.stop]
        _call("dgemm", b"T", b"N", len(above), len(own), own.shape[1], -1.0, above, own, 1.0, target)

    for index, pivot in enumerate(panels):
        if not _in_place("dpotrf", (), matrix[pivot, pivot]):
            return False
        each(partial(divide, pivot), panels[index + 1 :])
        each(partial(update, pivot), panels[:index:-1])
    return True


def solve_rows(factor: Array, rows: Array, transposed: bool = False) -> Array:
    """Overwrite each row r with L⁻¹r, or with L⁻ᵀr if `transposed`."""
    if rows.size:
        _call("dtrsm", b"L", b"U", b"N" if transposed else b"T", b"N", *rows.shape[::-1], 1.0, factor, rows)
    return rows


def multiply_rows(lower: Array, rows: Array) -> Array:
    """Overwrite each row r with Wr, for a lower triangular W."""
    if rows.size:
        _call("dtrmm", b"L", b"U", b"T", b"N", *rows.shape[::-1], 1.0, lower, rows)
    return rows


def invert_factor(factor: Array) -> Array:
    """Overwrite L with L⁻¹."""
    _in_place("dtrtri", (b"N",), factor)
    return factor


def precision(factor: Array) -> Array:
    """The whole of C⁻¹, from C's factor."""
    n = len(factor)
    result = np.empty((n, n))

    def panel(rows: slice) -> None:
        tail = factor[rows.start :, rows.start :]
        block = solve_rows(tail, solve_rows(tail, np.eye(rows.stop - rows.start, len(tail))), True)
        result[rows.start :, rows] = block.T
        result[rows, rows.start :] = block

    if n <= PANEL:
        panel(slice(0, n))
    else:
        each(panel, slices(n, PANEL // 2))
    return result


def reciprocal_condition(factor: Array, norm: float) -> float:
    """An estimate of 1 / cond(C), from its factor and its 1-norm."""
    return float(lapack.dpocon(factor.T, norm)[0])
