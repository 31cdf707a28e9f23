"""The Cholesky factor of the samples' covariance, with the least jitter that leaves it sound."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.memo import Memo
from geokrige.solvers import linalg
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel

# Below this reciprocal condition number, too few digits of the solution are left.
_WORST_CONDITION = 1e-12

SINGULAR = "The kriging system is singular even with jitter. Add a nugget, or use a rougher variogram model."


def remedies(bounded: bool) -> Iterator[tuple[float, float]]:
    """Yield what to try in turn: an unbounded model's level and the jitter, as multiples of the largest γ."""
    levels = (0.0,) if bounded else (2.0, 30.0, 1000.0)
    for jitter in (0.0, *(10.0**power for power in range(-12, -3))):
        for level in levels:
            yield level, jitter


@dataclass(eq=False)
class Factor:
    """L, with C = LLᵀ.

    The variance needs fewer samples than the prediction does, so it may use only the first `lead`. The
    factor of those is the leading block of L, and leaving samples out can only raise a variance.
    """

    lower: Array
    level: float
    jitter: float  # added to the diagonal, as a share of the sill
    lead: int
    _inverses: Memo[Array] = field(default_factory=lambda: Memo(2))

    def precision(self) -> Array:
        """Return C⁻¹ of the leading samples, with zeros for the others."""

        def invert() -> Array:
            inverse = linalg.precision(self.lower[: self.lead, : self.lead])
            if self.lead == len(self.lower):
                return inverse
            return np.pad(inverse, (0, len(self.lower) - self.lead))

        return self._inverses.get("precision", invert)

    def whiten(self, rows: Array, many: bool = False) -> Array:
        """Overwrite the leading part of each row r with L⁻¹r, and return those parts."""
        block = self.lower[: self.lead, : self.lead]
        rows = rows[:, : self.lead]
        # Multiplying by L⁻¹ is about twice as fast as solving with L, and many rows repay the inversion.
        if not many or self.jitter:
            return linalg.solve_rows(block, rows)
        inverse = self._inverses.get("inverse", lambda: linalg.invert_factor(block.copy()))
        return linalg.multiply_rows(inverse, rows)

    def solve(self, rows: Array) -> Array:
        """Overwrite each row r with C⁻¹r, and return the rows."""
        return linalg.solve_rows(self.lower, linalg.solve_rows(self.lower, rows), transposed=True)


def surely_sound(least: float, sill: float, count: int) -> bool:
    """Return whether `count` samples' system is well conditioned, if no eigenvalue is below `least`."""
    return bool(least >= _WORST_CONDITION * count * sill)


def _overwrite_with_factor(matrix: Array, size: float, sound: bool) -> bool:
    """Factor a lower triangle in place, and return whether the factor has enough digits left."""
    if sound:
        return linalg.cholesky(matrix)
    norm = (matrix.sum(axis=0) + matrix.sum(axis=1) - matrix.diagonal()).max()
    return (
        linalg.cholesky(matrix) and linalg.reciprocal_condition(matrix, max(norm, size)) >= _WORST_CONDITION
    )


def factorise_matrix(kernel: Kernel, build: Callable[[float], Array], size: float, least: float) -> Factor:
    """Factor the lower triangle that `build` makes for a level, trying each of the remedies in turn.

    `size` is the order of the largest semivariance. Under a bounded model, no eigenvalue is below `least`.
    """
    for multiple, jitter in remedies(kernel.bounded):
        level = kernel.level + multiple * size
        matrix = build(level)
        matrix.reshape(-1)[:: len(matrix) + 1] += jitter * size
        sound = kernel.bounded and surely_sound(least + jitter * size, size, len(matrix))
        if _overwrite_with_factor(matrix, size, sound):
            return Factor(matrix, level, jitter, len(matrix))
    raise InputError(SINGULAR)


def factorise(kernel: Kernel, samples: SampleArrays) -> Factor:
    """Factor the samples' covariance, with the smallest jitter that leaves a well-conditioned system."""
    errors = samples.error_variance
    size = kernel.level + kernel.nugget if kernel.bounded else kernel.span(samples.points)

    def build(level: float) -> Array:
        return kernel.lower(samples.points, samples.kinds, errors, level)

    least = kernel.least_nugget(samples.kinds) + float(errors.min())
    return factorise_matrix(kernel, build, size or float(errors.max()) or 1.0, least)
