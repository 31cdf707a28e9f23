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

Product = Callable[[Array], Array]  # each row's product with C less its diagonal's nugget and noise


class NotConvergedError(InputError):
    """C is too close to singular for conjugate gradients."""

    def __init__(self, *message: object) -> None:
        super().__init__(
            *message
            or [
                "The kriging system is too close to singular to be solved by iteration. Add a nugget, or "
                "pass neighborhood='global' or Nearest(count)."
            ]
        )


class Iterate(NamedTuple):
    """A row for each right-hand side. `weights` and `residuals` end with the prior's rows."""

    weights: Array  # w
    multipliers: Array  # λ
    residuals: Array  # b − Cw − Fλ
    steps: int = 0


class Bordered:
    """The system of some samples, which are these rows of those that were given."""

    def __init__(
        self, samples: SampleArrays, order: Array, diagonal: Array, innovations: Innovations
    ) -> None:
        self.samples = samples
        self.order = order
        self.count = len(samples)
        self.diagonal = diagonal
        self._innovations = innovations
        if self._innovations.singular:
            raise NotConvergedError
        self.trend = np.hstack([self.samples.trend.T, samples.prior.T])  # [F; R]ᵀ
        basis, triangle = np.linalg.qr(self.whiten(self.trend).T)
        self._basis = basis.T
        self.root = np.linalg.inv(triangle)  # S, as the preconditioner has it

    def padded(self, rows: Array) -> Array:
        return np.pad(rows, ((0, 0), (0, self.trend.shape[1] - self.count)))

    def whiten(self, rows: Array, transposed: bool = False) -> Array:
        white = self._innovations.times(rows[:, : self.count], transposed)
        return white if rows.shape[1] == self.count else np.hstack([white, rows[:, self.count :]])

    def times(self, product: Product, rows: Array) -> Array:
        result = rows.copy()
        result[:, : self.count] *= self.diagonal
        result[:, : self.count] += product(rows[:, : self.count])
        return result

    def split(self, residuals: Array) -> tuple[Array, Array]:
        """The trend's coefficients in some residuals, and the whitened rest."""
        white = self.whiten(residuals)
        along = white @ self._basis.T
        white -= along @ self._basis
        return along @ self.root.T, white

    def start(self, product: Product, right: Array, sums: Array | None = None) -> Iterate:
        """The first guess for each row b of `right` and f of `sums`."""
        residuals = self.padded(right)
        multipliers = np.zeros((len(right), len(self.root)))
        if sums is None or not sums.size:
            return Iterate(np.zeros(residuals.shape), multipliers, residuals)
        weights = self.whiten(sums @ self.root @ self._basis, True)
        return Iterate(weights, multipliers, residuals - self.times(product, weights))

    def improve(self, product: Product, guess: Iterate, tolerances: Array) -> Iterate:
        """Go on, in place, until each row's whitened residual has an RMS within its tolerance."""
        weights, multipliers, residuals, done = guess
        live = np.arange(len(weights))
        direction = np.zeros(weights.shape)
        before = np.ones(len(weights))
        for step in range(_MOST_STEPS + 1):
            rows = slice(None) if len(live) == len(weights) else live
            coefficients, white = self.split(residuals[rows])
            multipliers[rows] += coefficients
            residuals[rows] -= coefficients @ self.trend
            size = np.einsum("kn,kn->k", white, white)
            allowed = tolerances[live]
            going = ~(size <= allowed**2 * self.count)
            going[~going] = np.abs(white[~going]).max(axis=1) > _PEAK * allowed[~going]
            if not going.any():
                return Iterate(weights, multipliers, residuals, done + step)
            if not going.all():
                live, white, direction, size, before = (
                    a[going] for a in (live, white, direction, size, before)
                )
                rows = live
            direction *= (size / before)[:, None]
            direction += self.whiten(white, True)
            image = self.times(product, direction)
            curvature = np.einsum("kn,kn->k", direction, image)
            before = size
            if not (curvature > 0).all():
                break
            weights[rows] += (size / curvature)[:, None] * direction
            residuals[rows] -= (size / curvature)[:, None] * image
        raise NotConvergedError
