"""The bordered kriging system, solved by conjugate gradients in memory that grows with n only::

    C w + F λ = b        Fᵀw − RᵀR λ = f

R is the root of the prior's precision. Its rows act as further samples of unit variance, which makes the
second equation a plain constraint. Every step keeps to it, so an unbounded variogram needs no level. The
preconditioner is UᵀU ≈ C⁻¹ with the whitened trend projected out.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.iterative.innovations import Innovations

_MOST_STEPS = 200
_PEAK = 15  # how far one sample's whitened residual may stand above the RMS that is asked for

Product = Callable[[Array], Array]  # each row's product with C, less the diagonal that `Bordered` holds


class NotConvergedError(InputError):
    """C is too close to singular for conjugate gradients."""

    def __init__(
        self,
        message: str = (
            "The kriging system is too close to singular to be solved by iteration. Add a nugget, or "
            "pass neighborhood='global' or Nearest(count)."
        ),
    ) -> None:
        super().__init__(message)


class Iterate(NamedTuple):
    """A guess, with a row for each right-hand side. `weights` and `residuals` end with the prior's rows."""

    weights: Array  # w
    multipliers: Array  # λ
    residuals: Array  # b − Cw − Fλ
    steps: int = 0


class Bordered:
    """The system of some samples. `diagonal` is the part of C that the products leave out."""

    def __init__(self, samples: SampleArrays, diagonal: Array, innovations: Innovations) -> None:
        self.count = len(samples)
        self._diagonal = diagonal
        self._innovations = innovations
        self.trend = np.hstack([samples.trend.T, samples.prior.T])  # [F; R]ᵀ
        basis, triangle = np.linalg.qr(self.whiten(self.trend).T)
        self._basis = basis.T  # orthonormal rows that span the whitened trend
        self.root = np.linalg.inv(triangle)  # S, as the preconditioner has it

    def padded(self, rows: Array) -> Array:
        """Return rows over the samples with zeros for the prior."""
        return np.pad(rows, ((0, 0), (0, self.trend.shape[1] - self.count)))

    def whiten(self, rows: Array, transposed: bool = False) -> Array:
        """Return Ur, or Uᵀr, for each padded row r."""
        white = self._innovations.times(rows[:, : self.count], transposed)
        if rows.shape[1] == self.count:
            return white
        return np.hstack([white, rows[:, self.count :]])

    def times(self, product: Product, rows: Array) -> Array:
        """Return Cr for each padded row r."""
        result = rows.copy()
        result[:, : self.count] *= self._diagonal
        result[:, : self.count] += product(rows[:, : self.count])
        return result

    def split(self, residuals: Array) -> tuple[Array, Array]:
        """Return the trend's coefficients in some residuals, and the whitened rest."""
        white = self.whiten(residuals)
        along = white @ self._basis.T
        white -= along @ self._basis
        return along @ self.root.T, white

    def start(self, product: Product, right: Array, constraints: Array | None = None) -> Iterate:
        """Return the first guess for each row b of `right` and f of `constraints`. None stands for f = 0."""
        residuals = self.padded(right)
        multipliers = np.zeros((len(right), len(self.root)))
        if constraints is None or not constraints.size:
            return Iterate(np.zeros(residuals.shape), multipliers, residuals)
        weights = self.whiten(constraints @ self.root @ self._basis, True)
        return Iterate(weights, multipliers, residuals - self.times(product, weights))

    def improve(self, product: Product, guess: Iterate, tolerances: Array) -> Iterate:
        """Iterate, in place, until each row's whitened residual has an RMS within its tolerance."""
        weights, multipliers, residuals, earlier_steps = guess
        active = np.arange(len(weights))  # the rows that have not converged
        rows: Array | slice = slice(None)  # the same, but a slice copies nothing
        direction = np.zeros(weights.shape)
        last_squares = np.ones(len(weights))
        for step in range(_MOST_STEPS + 1):
            coefficients, white = self.split(residuals[rows])
            multipliers[rows] += coefficients
            residuals[rows] -= coefficients @ self.trend
            squares = np.einsum("kn,kn->k", white, white)
            unfinished = ~self._converged(white, squares, tolerances[active])
            if not unfinished.any():
                return Iterate(weights, multipliers, residuals, earlier_steps + step)
            if not unfinished.all():
                rows = active = active[unfinished]
                white = white[unfinished]
                direction = direction[unfinished]
                squares = squares[unfinished]
                last_squares = last_squares[unfinished]
            direction *= (squares / last_squares)[:, None]
            direction += self.whiten(white, True)
            image = self.times(product, direction)
            curvature = np.einsum("kn,kn->k", direction, image)
            if not (curvature > 0).all():
                break
            lengths = (squares / curvature)[:, None]
            weights[rows] += lengths * direction
            residuals[rows] -= lengths * image
            last_squares = squares
        raise NotConvergedError

    def _converged(self, white: Array, squares: Array, tolerances: Array) -> Array:
        """Return which whitened residuals are small enough, both on the whole and at their peak."""
        converged = squares <= tolerances**2 * self.count
        converged[converged] = np.abs(white[converged]).max(axis=1) <= _PEAK * tolerances[converged]
        return converged
