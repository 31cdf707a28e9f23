"""Global kriging's prediction by iteration, with the variance from patches.

Far samples hardly change the variance, and only lower it. They do move the prediction: a spherical
model weighs samples a whole range away, and on survey lines every model reaches across the gaps.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.area_covariances import AREA_FINENESS
from geokrige.solvers.events import Events
from geokrige.solvers.global_.scattered import worth_a_tree
from geokrige.solvers.global_.solver import TREE_TOLERANCE, GlobalSolver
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
    place,
    target_covariances,
)
from geokrige.solvers.iterative.conjugate import NotConvergedError
from geokrige.solvers.iterative.prediction import ExactPrediction, FastPrediction
from geokrige.solvers.iterative.solution import Iteration, Search, Solution, make_search
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import FineLattice, Lattice
from geokrige.solvers.patches.ring_scheme import RingScheme
from geokrige.solvers.patches.scheme import Scheme
from geokrige.solvers.patches.site_scheme import SiteScheme
from geokrige.solvers.patches.solver import ONE_PATCH, PatchSolver, scaled_to
from geokrige.solvers.patches.tile_cells import TileCells, by_tiles
from geokrige.solvers.patches.variance import PatchVariance
from geokrige.solvers.sites import Sites
from geokrige.solvers.summation.plan import FINEST
from geokrige.threads import each
from geokrige.window import Window


def large_solver(kernel: Kernel, samples: SampleArrays) -> Solver:
    """Return the solver that `Patches` means in space: the iteration, unless one patch holds all readings."""
    if len(samples) > ONE_PATCH:
        return _iterate(kernel, samples, make_search(kernel, samples))
    if kernel.simple:
        return PatchSolver(RingScheme(kernel, samples))
    return GlobalSolver(kernel, samples, TREE_TOLERANCE)


def _iterate(
    kernel: Kernel, samples: SampleArrays, search: Search, patches: PatchSolver | None = None
) -> Solver:
    """Return the iteration's solver, or the patches alone if it fails.

    `patches` are those of an earlier solver at the same places, which also know the trend's covariance.
    """
    known_root = patches.trend.root if patches else None
    try:
        solution = Iteration(kernel, samples, search).solution(samples.values, known_root)
    except NotConvergedError:
        return PatchSolver(_scheme(kernel, samples, search, predicts=True), fell_back=True)
    if patches is None:
        # They serve only for the errors, which are those of every layer.
        first_layer = replace(samples, values=samples.values[:, :1])
        mean, root = solution.coefficients
        scheme = _scheme(kernel, first_layer, search, predicts=False)
        patches = PatchSolver(scheme, Coefficients(mean[:, :1], root))
    return IterativeSolver(samples, search, solution, patches)


def _scheme(kernel: Kernel, samples: SampleArrays, search: Search, predicts: bool) -> Scheme:
    """Return the scheme of patches that uses a search."""
    if isinstance(search, Sites):
        return SiteScheme(kernel, samples, search)
    return RingScheme(kernel, samples, search, predicts)


class IterativeSolver(Solver):
    """Kriging or co-kriging with the prediction from a solution, and the errors from patches.

    One variable takes its variance from the far smaller patches of `PatchVariance`, which is the fast path.
    """

    portable = True

    def __init__(
        self, samples: SampleArrays, search: Search, solution: Solution, patches: PatchSolver
    ) -> None:
        super().__init__(patches.kernel, samples)
        self.solution = solution
        self._search = search
        self._patches = patches
        self._prediction: ExactPrediction | FastPrediction
        if solution.fineness is None:
            self._prediction = ExactPrediction(self.kernel, samples, solution)
        else:
            self._prediction = FastPrediction(self.kernel, samples, search, solution)
        self._small_patches = None
        if isinstance(patches.scheme, RingScheme):
            self._small_patches = PatchVariance(patches.scheme, solution.coefficients.root)

    def refit(self, samples: SampleArrays) -> Solver:
        """Return the solver of other samples."""
        return large_solver(self.kernel, samples)

    def with_values(self, values: Array) -> Solver:
        """Iterate for other values, and keep the search and the patches."""
        return _iterate(self.kernel, replace(self.samples, values=values), self._search, self._patches)

    def coefficients(self) -> Coefficients:
        """Return the primary's part of the trend."""
        return self.solution.coefficients.first(self.samples.terms)

    def accuracy(self) -> Accuracy:
        """Return how close the iteration came, and in how many steps."""
        return Accuracy(self.solution.error, self.solution.steps)

    def events(self) -> Events:
        """Return the record of an iteration that missed its promise, if it did."""
        if self.solution.error > PROMISED_ERROR:
            return Events(iteration_error=self.solution.error)
        return Events()

    def prepare(self) -> None:
        """Set up the sums that all predictions share."""
        self._prediction.prepare()

    def _variance_at(self, targets: TargetArrays) -> Estimate:
        """Return an estimate that has the variance at some targets. Its prediction is not to be read."""
        if self._small_patches:
            return self._small_patches.at(targets)
        return self._patches.estimate(targets, True)

    def _variance_of_cells(self, cells: TileCells) -> Estimate:
        """Return an estimate that has the variance in a tile. Its prediction is not to be read."""
        if self._small_patches:
            return self._small_patches.of_cells(cells)
        return self._patches.estimate_cells(cells, True)

    def _variance_of_area(self, area: Area) -> Estimate:
        """Return an estimate that has the variance of an area's average. Its prediction is not to be read."""
        if not self._small_patches:
            return self._patches.of_area(area)
        try:
            return self._small_patches.of_area(area, self._area_weights)
        except NotConvergedError:
            return self._patches.averages([area])

    def _area_weights(self, readings: SampleArrays, c: Array) -> Array:
        """Return the weights of the many readings around an area, from their covariances with it."""
        iteration = Iteration(self.kernel, readings, make_search(self.kernel, readings), polish=False)
        iteration.prepare(1, max(self.solution.fineness or 0, AREA_FINENESS))
        # What is left of the residual adds to a variance that falls about as the samples' number to the 3/2.
        tolerance = 0.005 * len(readings) ** -0.75
        return iteration.weights(c, np.ones((1, readings.trend.shape[1])), tolerance)[0]

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        """Krige some targets on the calling thread."""
        prediction = self._prediction.at(targets)
        if not variance:
            return Estimate(prediction, None)
        return replace(self._variance_at(targets), prediction=prediction)

    def predict(
        self, targets: TargetArrays, variance: bool, fine_lattice: FineLattice | None = None
    ) -> Estimate:
        """Krige any number of targets on all cores. Exact sums at many points go through a tile tree."""
        exact = self._prediction
        many = worth_a_tree(len(self.samples), len(targets), False)
        if not (isinstance(exact, ExactPrediction) and fine_lattice and many):
            self.prepare()
            return super().predict(targets, variance)
        result = self.blank(len(targets), variance)
        result.prediction = exact.at_scattered(targets, fine_lattice)
        if variance:
            runs = self._patches.scheme.runs(targets.centres)
            for rows, part in zip(runs, each(lambda rows: self._variance_at(targets.take(rows)), runs)):
                place(result, rows, replace(part, prediction=result.prediction[:, rows]))
        return result

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        """Return the function that kriges the tiles of one grid."""
        by_tree = None
        if isinstance(self._prediction, ExactPrediction):
            by_tree = self._prediction.on_lattice(lattice)

        def krige_cells(cells: TileCells, variance: bool) -> Estimate:
            if by_tree:
                whole = by_tree(cells.lattice.window, cells.trend, cells.wanted, False)
                prediction = whole.prediction[:, cells.indices]
            else:
                prediction = self._prediction.at(cells.targets)
            if not variance:
                return Estimate(prediction, None)
            return replace(self._variance_of_cells(cells), prediction=prediction)

        by_cells = by_tiles(self, lattice, krige_cells)

        def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
            if by_tree and not variance:  # which needs no list of the cells
                return by_tree(window, trend, wanted, False)
            return by_cells(window, trend, wanted, variance)

        return tile

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        """Return global kriging's weights and multipliers, by an iteration with a finer product."""
        samples = self.samples
        iteration = Iteration(self.kernel, samples, self._search)
        iteration.prepare(len(targets), min((self.solution.fineness or 0) + 1, FINEST))
        c = target_covariances(self.kernel, samples, targets, self.kernel.level)
        weights, multipliers = iteration.weights(c, samples.in_all_terms(targets.trend))
        return weights, multipliers[:, : samples.terms]

    def covariance(self, targets: TargetArrays) -> Array:
        """Return the covariance of the patches' errors, scaled down wherever the variance is smaller."""
        covariance = self._patches.covariance(targets)
        if not self._small_patches:  # the variance is these patches' own
            return covariance
        return scaled_to(covariance, self._small_patches.at(targets), targets, self.kernel.nugget, most=1)

    def averages(self, areas: list[Area]) -> Estimate:
        """Krige some areas' averages on the calling thread."""
        result = self.blank(len(areas), True)
        for index, area in enumerate(areas):
            estimate = replace(self._variance_of_area(area), prediction=self._prediction.of_area(area))
            place(result, slice(index, index + 1), estimate)
        return result

    def leave_one_out(self) -> Estimate:
        """Predict each of the primary's readings from the others.

        Residual i is α_i / Q_ii, and the patches' variance stands for 1 / Q_ii.
        """
        count = self.samples.primaries
        local = self._patches.leave_one_out()
        residuals = self.solution.alpha[:, :count] * local.variance
        return replace(local, prediction=self.samples.values[:count].T - residuals)
