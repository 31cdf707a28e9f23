"""The inverse Cholesky factor of a few readings of any kinds, in one compiled call."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers.elimination import Blas, eliminate
from geokrige.solvers.tables import Tables, add_rows


@compiled
def inverse_factor(
    model: tuple[Tables, Array], points: Array, kinds: Array, error_variance: Array, blas: Blas
) -> Array:
    """Return L⁻¹, where LLᵀ is the covariance C of some readings, or no rows if C has no factor.

    `model` is a kernel's unit tables and its sills. Elimination turns the rows [C, I] into [Lᵀ, L⁻¹].
    """
    n = len(points)
    rows = np.zeros((n, 2 * n))
    add_rows(model[0], model[1], points, kinds, rows)
    for i in range(n):
        rows[i, i] = rows[i, i] + error_variance[i]
        rows[i, n + i] = 1.0
        for j in range(i):
            rows[j, i] = rows[i, j]
    if not eliminate(blas, rows.reshape(-1), n, 0, 2 * n, np.bool_(True)):
        return np.zeros((0, n))
    result = np.zeros((n, n))
    for i in range(n):
        for j in range(i + 1):
            result[i, j] = rows[i, n + j]
    return result
