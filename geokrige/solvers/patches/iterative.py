"""Solve with the covariance C of all samples, in memory that grows with n only.

Conjugate gradients need products with C, which is computed anew in blocks each time. They are
preconditioned by UᵀU ≈ C⁻¹, where the sparse U holds the grouped Vecchia approximation's innovations.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.solvers import linalg
from geokrige.solvers.groups import Group, make_groups
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.system import factorise
from geokrige.threads import each, slices, stream

_TOLERANCE = 1e-9  # of the residual against the right-hand side, both whitened
_MOST_STEPS = 120


class NotConvergedError(InputError):
    """C is too close to singular for conjugate gradients."""


class Covariance:
    """C as an operator on rows of n numbers."""

    def __init__(self, kernel: Kernel, samples: SampleArrays) -> None:
        self.kernel, self.points, n = kernel, samples.points, len(samples)
        self.diagonal = samples.noise + kernel.nugget
        places = (samples.points - samples.points[0]) @ kernel.search_metric().T
        groups = make_groups(places, samples.trend, first=0, coarse=1200, own=96, given=192, per_level=n)

        def innovations(group: Group) -> tuple[sparse.csr_array, float, float]:
            factor, size = (
                factorise(kernel, self.points[group.rows], samples.noise[group.rows]),
                len(group.rows),
            )
            own = linalg.invert_factor(factor.lower)[group.given :]
            layout = own.ravel(), np.tile(group.rows, len(own)), size * np.arange(len(own) + 1)
            return sparse.csr_array(layout, shape=(len(own), n)), factor.level, factor.jitter

        blocks, levels, jitters = zip(*each(innovations, groups))
        self.root, self.singular = sparse.vstack(blocks, format="csr"), any(jitters)
        # An unbounded model's level must serve all samples, and the first group spans them.
        self.level = kernel.level if kernel.bounded else 4 * max(levels)

    def whiten(self, rows: Array) -> Array:
        """Ur for each row r."""
        return (self.root @ rows.T).T

    def times(self, rows: Array) -> Array:
        """Cr for each row r. A block below the diagonal serves for its mirror image too."""

        def strip(own: slice) -> Array:
            part, here = np.zeros((len(rows), own.stop)), self.points[own]
            part[:, own] = rows[:, own] @ self.kernel.cross(here, here, self.level)
            for other in slices(own.start, 512):
                block = self.kernel.cross(here, self.points[other], self.level)
                part[:, other] = rows[:, own] @ block
                part[:, own] += rows[:, other] @ block.T
            return part

        result = rows * self.diagonal
        for part in stream(strip, slices(len(self.points), 192)):
            result[:, : part.shape[1]] += part
        return result

    def solve(self, rows: Array) -> Array:
        """C⁻¹r for each row r."""
        return np.vstack([rows[:0], *(self._solve(rows[run]) for run in slices(len(rows), 128))])

    def _solve(self, rows: Array) -> Array:
        solution, residual, direction = np.zeros(rows.shape), rows.copy(), np.zeros(rows.shape)
        live, before = np.arange(len(rows)), np.ones(len(rows))
        enough = _TOLERANCE**2 * (self.whiten(rows) ** 2).sum(axis=1)
        for _ in range(_MOST_STEPS):
            white = self.whiten(residual)
            size = (white**2).sum(axis=1)
            going = size > enough[live]
            if not going.any():
                return solution
            live, residual, size = live[going], residual[going], size[going]
            direction = white[going] @ self.root + (size / before[going])[:, None] * direction[going]
            image = self.times(direction)
            curvature, before = (direction * image).sum(axis=1), size
            if not (curvature > 0).all():
                break
            solution[live] += (size / curvature)[:, None] * direction
            residual -= (size / curvature)[:, None] * image
        raise NotConvergedError(
            "The kriging system is too close to singular for patches. Add a nugget, or pass "
            "neighborhood='global'."
        )
