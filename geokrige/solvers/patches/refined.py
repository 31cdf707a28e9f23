"""Patches for the variance alone, with global kriging's prediction.

Far samples hardly change the variance, and only lower it. They do move the prediction: a spherical
model weighs samples a whole range away, and a smooth one reaches far across gaps. While n² covariances
are affordable, finding α = C⁻¹(z − Fβ) by iteration is both closer and quicker than growing the patches.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.global_.solver import tile_solver
from geokrige.solvers.interface import Coefficients, Estimate, SampleArrays, Solver, TargetArrays, TileSolver
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.patches.iterative import Covariance, NotConvergedError
from geokrige.solvers.patches.solver import ONE_PATCH, TREE_TOLERANCE, PatchSolver
from geokrige.solvers.system import Factor, System
from geokrige.window import Window

MOST_SAMPLES = 20_000


def patch_solver(kernel: Kernel, samples: SampleArrays) -> Solver:
    """Patches, refined if that is affordable and the system is sound enough to iterate on."""
    if ONE_PATCH < len(samples) <= MOST_SAMPLES:
        matrix = Covariance(kernel, samples)
        if not matrix.singular:
            return _refined(PatchSolver(kernel, samples, variance_only=True), matrix)
    return PatchSolver(kernel, samples)


def _refined(patches: PatchSolver, matrix: Covariance) -> Solver:
    try:
        return RefinedSolver(patches, matrix)
    except NotConvergedError:
        return PatchSolver(patches.kernel, patches.samples)


class _Iterated(System):
    """The linear forms of the global system, without its factor and so without its variance."""

    def __init__(self, patches: PatchSolver, matrix: Covariance) -> None:
        self.kernel, self.samples = patches.kernel, patches.samples
        self.layers, self.factor = (
            self.samples.values.shape[1],
            Factor(np.empty((0, 0)), matrix.level, 0.0, 0),
        )
        # In the patches' own estimate's terms, the normal equations are close to the identity.
        (mean, root), rows = patches.shared, np.ascontiguousarray(patches.residuals.T)
        alpha, solved = np.split(matrix.solve(rows), [self.layers])
        trend, prior = rows[self.layers :], self.samples.prior @ root
        turn = np.linalg.inv(np.linalg.cholesky(solved @ trend.T + prior.T @ prior))
        step = turn @ (trend @ alpha.T - prior.T @ self.samples.prior @ mean)
        self.coefficients = Coefficients(mean + root @ turn.T @ step, root @ turn.T)
        self.forms = np.vstack([alpha - step.T @ turn @ solved, turn @ solved])


class RefinedSolver(Solver):
    def __init__(self, patches: PatchSolver, matrix: Covariance) -> None:
        super().__init__(patches.kernel, patches.samples)
        self.patches, self.matrix, self.system = patches, matrix, _Iterated(patches, matrix)

    def refit(self, samples: SampleArrays) -> Solver:
        return patch_solver(self.kernel, samples)

    def with_values(self, values: Array) -> Solver:
        return _refined(self.patches.with_values(values), self.matrix)

    def coefficients(self) -> Coefficients:
        return self.system.coefficients

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        whole = self.system.estimate(targets, False)
        return (
            replace(self.patches.estimate(targets, True), prediction=whole.prediction) if variance else whole
        )

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        everywhere, locally = (
            tile_solver(self.system, lattice, TREE_TOLERANCE),
            self.patches.on_lattice(lattice),
        )

        def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
            whole = everywhere(window, trend, wanted, False)
            return (
                replace(locally(window, trend, wanted, True), prediction=whole.prediction)
                if variance
                else whole
            )

        return tile

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        c = targets.covariances(self.kernel, self.samples.points, self.matrix.level)
        return self.system.unbiased(self.matrix.solve(c), targets.trend)

    def covariance(self, targets: TargetArrays, shares: Array | None = None) -> Array:
        return self.patches.covariance(targets, shares)

    def leave_one_out(self) -> Estimate:
        """Residual i is α_i / Q_ii, and the patches' variance stands for 1 / Q_ii."""
        local, alpha = self.patches.leave_one_out(), self.system.forms[: self.system.layers]
        return replace(local, prediction=self.samples.values.T - alpha * local.variance)
