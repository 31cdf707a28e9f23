"""Global kriging's prediction by iteration, with the variance from patches.

Far samples hardly change the variance, and only lower it. They do move the prediction: a spherical
model weighs samples a whole range away, and on survey lines every model reaches across the gaps.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers.area_covariances import AREA_FINENESS, mean_covariances
from geokrige.solvers.cell_averages import add_refinements
from geokrige.solvers.events import Events
from geokrige.solvers.factor import Factor
from geokrige.solvers.global_.scattered import krige_scattered, worth_a_tree
from geokrige.solvers.global_.solver import TREE_TOLERANCE, tile_solver
from geokrige.solvers.interface import (
    PROMISED_ERROR,
    Accuracy,
    Area,
    Coefficients,
    Estimate,
    SampleArrays,
    Solver,
    TargetArrays,
    TileSolver,
    cell_targets,
    place,
)
from geokrige.solvers.iterative.conjugate import NotConvergedError
from geokrige.solvers.iterative.solution import Iteration, Solution
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import FineLattice, Lattice
from geokrige.solvers.patches.members import Space
from geokrige.solvers.patches.solver import ONE_PATCH, PatchSolver
from geokrige.solvers.patches.variance import PatchVariance
from geokrige.solvers.summation.plan import FINEST
from geokrige.solvers.summation.sums import Sources, Sums
from geokrige.solvers.system import System, combine
from geokrige.threads import each, slices
from geokrige.window import Window


def large_solver(kernel: Kernel, samples: SampleArrays) -> Solver:
    """The iteration, or the patches alone where one holds all samples or the iteration fails."""
    if len(samples) <= ONE_PATCH:
        return PatchSolver(kernel, samples)
    return _iterated(kernel, samples, Space(samples.points, kernel.search_metric()))


def _iterated(
    kernel: Kernel, samples: SampleArrays, space: Space, known: PatchSolver | None = None
) -> Solver:
    """`known` holds the patches of the same places, with their trend's covariance."""
    try:
        solution = Iteration(kernel, samples, space).solution(
            samples.values, known.shared.root if known else None
        )
    except NotConvergedError:
        return _Unconverged(kernel, samples, space)
    return IterativeSolver(samples, solution, known or _for_variance(kernel, samples, space, solution))


def _for_variance(kernel: Kernel, samples: SampleArrays, space: Space, solution: Solution) -> PatchSolver:
    mean, root = solution.coefficients
    return PatchSolver(
        kernel, replace(samples, values=samples.values[:, :1]), space, Coefficients(mean[:, :1], root)
    )


class _Unconverged(PatchSolver):
    portable = True

    def events(self) -> Events:
        return Events(fell_back=True)


class _Prediction(System):
    """The global system's linear forms, without its factor and so without its variance."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, solution: Solution) -> None:
        self.kernel = kernel
        self.samples = samples
        self.layers = len(solution.alpha)
        self.factor = Factor(np.empty((0, 0)), kernel.level, 0.0, 0)
        self.coefficients = solution.coefficients
        self.forms = solution.alpha


class IterativeSolver(Solver):
    portable = True

    def __init__(self, samples: SampleArrays, solution: Solution, patches: PatchSolver) -> None:
        super().__init__(patches.kernel, samples)
        self.solution = solution
        self.patches = patches
        self.system = _Prediction(self.kernel, samples, solution)
        self.variances = PatchVariance(
            self.kernel, patches.samples, patches.space, patches.size, solution.coefficients.root
        )
        self._sums: Memo[Sums] = Memo(1)

    def refit(self, samples: SampleArrays) -> Solver:
        return large_solver(self.kernel, samples)

    def with_values(self, values: Array) -> Solver:
        return _iterated(self.kernel, replace(self.samples, values=values), self.patches.space, self.patches)

    def coefficients(self) -> Coefficients:
        return self.solution.coefficients

    def accuracy(self) -> Accuracy:
        return Accuracy(self.solution.error, self.solution.steps)

    def events(self) -> Events:
        return Events(iteration_error=self.solution.error if self.solution.error > PROMISED_ERROR else 0.0)

    def prepare(self) -> None:
        if self.solution.fineness is not None:
            self.sums.prepare()

    @property
    def sums(self) -> Sums:
        alpha = self.solution.alpha
        kernel = self.kernel

        def build() -> Sums:
            sources = Sources(kernel, self.samples.points, len(alpha), self.solution.fineness or 0)
            return Sums(sources, alpha, kernel.level)

        return self._sums.get(None, build)

    def _prediction(self, targets: TargetArrays) -> Array:
        if self.solution.fineness is None:
            return self.system.estimate(targets, False).prediction
        alpha = self.solution.alpha
        parts = len(targets.shares)
        result = self.sums.at(targets.points.reshape(-1, 3))
        if parts > 1:
            result = result.reshape(len(alpha), -1, parts) @ targets.shares + self._refinements(targets)
        if len(hits := np.flatnonzero(targets.on >= 0)):
            result[:, hits] += self.kernel.nugget * alpha[:, targets.on[hits]]
        result += combine(self.solution.coefficients.mean, targets.trend)
        return result

    def _refinements(self, cells: TargetArrays) -> Array:
        """What finer rules for the samples near each cell add to its prediction."""
        space = self.patches.space
        result = np.zeros((len(self.solution.alpha), len(cells)))
        centres = cells.centres
        places = space.place(centres).T
        order = self.visiting_order(cells)
        sides = np.linalg.norm((cells.points[:, 0] - centres) @ space.metric.T, axis=1)
        for run in slices(len(cells), 128):
            rows = order[run]
            middle = places[rows].mean(axis=0)
            reach = np.linalg.norm(places[rows] - middle, axis=1).max() + 10 * sides[rows].max()
            if len(near := np.array(space.index.query_ball_point(middle, reach), int)):
                more = np.zeros((len(near), len(rows)))
                parts = np.ascontiguousarray(cells.points[rows].swapaxes(0, 1))
                add_refinements(self.kernel.tables, self.samples.points[near], parts, more)
                result[:, rows] = self.solution.alpha[:, near] @ more
        return result

    def predict(
        self, targets: TargetArrays, variance: bool, fine_lattice: FineLattice | None = None
    ) -> Estimate:
        if (
            not fine_lattice
            or self.solution.fineness is not None
            or not worth_a_tree(len(self.samples), len(targets), False)
        ):
            self.prepare()
            return super().predict(targets, variance)
        result = self.blank(len(targets), variance)
        order = self.visiting_order(targets)
        runs = [order[run] for run in slices(len(targets) * variance, 4096)]
        for rows, part in zip(runs, each(lambda rows: self.variances.at(targets.take(rows)), runs)):
            place(result, rows, replace(part, prediction=result.prediction[:, rows]))
        result.prediction = krige_scattered(
            self.system, fine_lattice, targets, TREE_TOLERANCE, False
        ).prediction
        return result

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        prediction = self._prediction(targets)
        return (
            replace(self.variances.at(targets), prediction=prediction)
            if variance
            else Estimate(prediction, None)
        )

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        by_tree = (
            tile_solver(self.system, lattice, TREE_TOLERANCE) if self.solution.fineness is None else None
        )

        def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
            if by_tree and not variance:
                return by_tree(window, trend, wanted, False)
            near = lattice.near(window)
            cells = np.flatnonzero(wanted)
            result = self.blank(window.size, variance)
            rows = slice(None) if wanted.all() else cells
            targets = cell_targets(self.kernel, near, window, trend).take(rows)
            prediction = (
                by_tree(window, trend, wanted, False).prediction[:, rows]
                if by_tree
                else self._prediction(targets)
            )
            spread = (
                self.variances.in_window(near, trend, cells, targets)
                if variance
                else Estimate(prediction, None)
            )
            place(result, rows, replace(spread, prediction=prediction))
            return result

        return tile

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        iteration = Iteration(self.kernel, self.samples, self.patches.space)
        iteration.prepare(len(targets), (self.solution.fineness or 0) + (self.solution.fineness != FINEST))
        return iteration.weights(
            targets.covariances(self.kernel, self.samples.points, self.kernel.level), targets.trend
        )

    def covariance(self, targets: TargetArrays) -> Array:
        """That of the patches' own predictions, scaled down wherever the variance is smaller."""
        result = self.patches.covariance(targets)
        variance = self.variances.at(targets).variance
        assert variance is not None
        scale = np.sqrt((variance - self.kernel.nugget).clip(0) / np.maximum(result.diagonal(), 1e-300)).clip(
            max=1
        )
        return result * np.outer(*[np.where(targets.on < 0, scale, 1)] * 2)

    def _local_weights(self, samples: SampleArrays, c: Array) -> Array:
        space = Space(samples.points, self.kernel.search_metric())
        iteration = Iteration(self.kernel, samples, space, polish=False)
        iteration.prepare(1, max(self.solution.fineness or 0, AREA_FINENESS))
        # What is left of the residual adds to a variance that falls about as the samples' number to the 3/2.
        return iteration.weights(c, np.ones((1, samples.trend.shape[1])), 0.005 * len(samples) ** -0.75)[0]

    def averages(self, areas: list[Area]) -> Estimate:
        result = self.blank(len(areas), True)
        for k, area in enumerate(areas):
            if self.solution.fineness is None:
                sums = (
                    self.solution.alpha
                    @ mean_covariances(self.kernel, [area], self.samples, self.kernel.level).T
                )
            else:
                sums = self.sums.at(area.points) @ area.shares[:, None]
            try:
                spread = self.variances.of_area(area, self._local_weights)
            except NotConvergedError:
                spread = self.patches.averages([area])
            prediction = sums + self.solution.coefficients.mean.T @ area.trend[:, None]
            place(result, slice(k, k + 1), replace(spread, prediction=prediction))
        return result

    def leave_one_out(self) -> Estimate:
        """Residual i is α_i / Q_ii, and the patches' variance stands for 1 / Q_ii."""
        local = self.patches.leave_one_out()
        return replace(local, prediction=self.samples.values.T - self.solution.alpha * local.variance)
