"""Kriging in overlapping patches, blended with smooth weights that sum to one.

The trend is estimated once for all patches, and each patch kriges the residuals. By convexity, the
blend of the patches' variances is never below the error variance of the blended prediction.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.memo import Memo
from geokrige.solvers import linalg
from geokrige.solvers.areas import average_locally, krige_areas
from geokrige.solvers.events import Events
from geokrige.solvers.global_.solver import tile_solver, tree_estimate
from geokrige.solvers.interface import (
    Area,
    Coefficients,
    Estimate,
    SampleArrays,
    Solver,
    TargetArrays,
    TileSolver,
    error_covariance,
    place,
    point_targets,
    positions,
    targets_among,
)
from geokrige.solvers.lattice import FineLattice, Lattice
from geokrige.solvers.patches.batches import PlainBatches
from geokrige.solvers.patches.ring_scheme import SIZES, RingScheme
from geokrige.solvers.patches.scheme import TARGETS_AT_A_TIME, Scheme, Share
from geokrige.solvers.patches.tile_cells import TileCells, by_tiles
from geokrige.solvers.system import System
from geokrige.threads import each

ONE_PATCH = SIZES[-1]  # up to this many readings make one patch
_LATTICE_TOLERANCE = 1e-3  # of a tile tree over a whole lattice: a hundredth of what its patch leaves out
_BATCH_SPEEDUP = 3  # of the compiled batches, over the dense formula that the costs describe

# Kriges some rows of the targets from one patch's system.
SolveRows = Callable[[System, Array], Estimate]


class BlendedWeights(NamedTuple):
    """The weights that some targets give to the residuals from the shared trend."""

    rows: Array  # the samples in use
    weights: Array  # (targets, rows)
    gap: Array  # f − Fᵀw, which is left to the trend
    multiplier: Array  # of the patches' own intercepts, which they have only without a sill


class PatchSolver(Solver):
    """Kriging from the local systems of a scheme.

    One variable at one time is the fast path. Its plain patches are kriged in compiled batches, and its
    errors are those of the blended weights themselves. Other errors come from one system around the targets.

    Parameters
    ----------
    scheme : Scheme
    trend : Coefficients, optional
        A trend that is known already. Otherwise the scheme estimates it.
    fell_back : bool
        Whether this solver stands in for an iteration that failed.
    """

    def __init__(self, scheme: Scheme, trend: Coefficients | None = None, fell_back: bool = False) -> None:
        super().__init__(scheme.kernel, scheme.samples)
        self.scheme = scheme
        self.trend = trend or scheme.estimate_trend()
        self.most_in_cell = scheme.most_in_cell
        self.portable = len(self.samples) > ONE_PATCH
        self._fell_back = fell_back
        self._systems: Memo[System] = Memo(scheme.cache_bytes, _system_bytes)
        self._batches = None
        if isinstance(scheme, RingScheme) and PlainBatches.can_serve(scheme):
            self._batches = PlainBatches(scheme, self.trend)

    def refit(self, samples: SampleArrays) -> Solver:
        """Return the solver of other samples, by the same kind of scheme."""
        return PatchSolver(type(self.scheme)(self.kernel, samples))

    def with_values(self, values: Array) -> Solver:
        """Return the solver of other values, which shares this one's patches and their factors."""
        return PatchSolver(self.scheme.with_values(values), fell_back=self._fell_back)

    def coefficients(self) -> Coefficients:
        """Return the primary's part of the shared trend."""
        return self.trend.first(self.samples.terms)

    def events(self) -> Events:
        """Return the record of a failed iteration, if there was one."""
        return Events(fell_back=self._fell_back)

    def visiting_order(self, targets: TargetArrays) -> Array:
        """Return an order in which the targets of one patch mostly follow each other."""
        return self.scheme.visiting_order(targets.centres)

    def _system(self, key: Hashable) -> System:
        """Return the system of one patch."""
        # The patch is asked for even if its system is kept, so that both caches hold the same factors.
        patch = self.scheme.patch(key)
        return self._systems.get(key, partial(self.scheme.system, key, patch, self.trend))

    def _system_around(self, points: Array) -> System:
        """Return one system for all of some points."""
        key = self.scheme.patch_of_all(points)
        if key is not None:
            return self._system(key)
        rows = self.scheme.rows_around(points)
        return System(self.kernel, self.samples.take(rows), shared=self.trend, rows=rows)

    def _blend(self, targets: TargetArrays, variance: bool, solve: SolveRows, most_batched: int) -> Estimate:
        """Return the weighted sum of the patches' estimates.

        `solve` is spared the plain patches that serve up to `most_batched` targets.
        """
        layers = self.samples.values.shape[1]
        sums = np.zeros((layers + variance, len(targets)))
        shares: Iterable[Share]
        if most_batched and self._batches and self._batches.takes(targets):
            shares = self._batches.add_estimates(targets, most_batched, sums)
        else:
            shares = self.scheme.cover(targets.centres)
        events = Events()
        for key, rows, weights in shares:
            part = solve(self._system(key), rows)
            sums[:layers, rows] += weights * part.prediction
            if variance:
                sums[layers, rows] += weights * part.variance
            events.add(part.events)
        return Estimate(sums[:layers], np.maximum(sums[layers], 0) if variance else None, events)

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        """Krige some targets on the calling thread."""

        def solve(system: System, rows: Array) -> Estimate:
            return system.estimate(targets_among(system.kernel, targets.take(rows), system.rows), variance)

        return self._blend(targets, variance, solve, len(targets))

    def predict(
        self, targets: TargetArrays, variance: bool, fine_lattice: FineLattice | None = None
    ) -> Estimate:
        """Krige any number of targets on all cores, in the runs that suit the scheme."""
        result = self.blank(len(targets), variance)
        runs = self.scheme.runs(targets.centres)
        parts = each(lambda rows: self.estimate(targets.take(rows), variance), runs)
        for rows, part in zip(runs, parts):
            place(result, rows, part)
        return result

    def estimate_cells(self, cells: TileCells, variance: bool) -> Estimate:
        """Krige a tile's cells, each patch by a tile tree or densely, whichever is cheaper."""

        def solve(system: System, rows: Array) -> Estimate:
            if not cells.worth_a_tree(len(system.samples), len(rows), variance):
                return system.estimate(cells.targets.take(rows), variance)
            tolerance = self.scheme.tree_tolerance
            indices = cells.indices[rows]
            return tree_estimate(system, cells.lattice, cells.trend, indices, variance, tolerance=tolerance)

        most_batched = 0
        if self._batches:
            most_batched = _BATCH_SPEEDUP * cells.fewest_for_a_tree(self._batches.size, variance)
        return self._blend(cells.targets, variance, solve, most_batched)

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        """Return the function that kriges the tiles of one grid."""
        key = self.scheme.patch_of_lattice(lattice)
        if key is not None:
            return tile_solver(self._system(key), lattice, _LATTICE_TOLERANCE)
        return by_tiles(self, lattice, self.estimate_cells)

    def _blended_weights(self, targets: TargetArrays) -> BlendedWeights:
        """Return the blend of the patches' simple kriging weights, for one variable at one time."""
        used = self.scheme.rows_around(targets.centres)
        blend = np.zeros((len(targets), len(used)))
        multiplier = np.zeros(len(targets))
        for key, rows, shares in self.scheme.cover(targets.centres):
            system = self._system(key)
            weights = system.simple_weights(targets_among(system.kernel, targets.take(rows), system.rows))
            if not self.kernel.bounded:  # then each patch's weights must sum to one
                of_ones = system.factor.solve(np.ones((1, len(system.rows))))
                shortfall = (1 - weights.sum(axis=1)) / of_ones.sum()
                weights += shortfall[:, None] * of_ones
                multiplier[rows] -= shortfall * shares
            blend[np.ix_(rows, np.searchsorted(used, system.rows))] += weights * shares[:, None]
        return BlendedWeights(used, blend, targets.trend - blend @ self.samples.trend[used], multiplier)

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        """Return the blended weights, with those that estimate the trend, and the multipliers."""
        if not isinstance(self.scheme, RingScheme):
            raise InputError(
                "weights needs one system of all the samples here. Fit with neighborhood='global'."
            )
        blend = self._blended_weights(targets)
        weights = blend.gap @ self.scheme.grouped_trend.estimator
        weights[:, blend.rows] += blend.weights
        multipliers = -blend.gap @ self.trend.root @ self.trend.root.T
        multipliers[:, :1] += blend.multiplier[:, None]
        return weights, multipliers

    def covariance(self, targets: TargetArrays) -> Array:
        """Return the errors' covariance at point targets, without their own nugget."""
        if isinstance(self.scheme, RingScheme):
            blend = self._blended_weights(targets)
            gap = blend.gap @ self.trend.root
            local = error_covariance(self.kernel, self.samples, targets, blend.rows, blend.weights)
            return local + gap @ gap.T
        covariance = self._system_around(targets.centres).error_covariance(targets)
        return scaled_to(covariance, self.estimate(targets, True), targets, self.kernel.nugget, most=2)

    def of_area(self, area: Area) -> Estimate:
        """Krige an area's average from one system around it."""
        return krige_areas(self._system_around(area.points), [area], area.trend[None])

    def averages(self, areas: list[Area]) -> Estimate:
        """Return the means of the predictions over some areas, with their variances."""
        if isinstance(self.scheme, RingScheme):
            return average_locally(self, areas, self._blended_weights, self.trend.root)
        result = self.blank(len(areas), True)
        for index, area in enumerate(areas):
            pieces = self.estimate(point_targets(self.kernel, area.points, area.trends), False)
            mean = pieces.prediction @ area.shares[:, None]
            place(result, slice(index, index + 1), replace(self.of_area(area), prediction=mean))
        return result

    def leave_one_out(self) -> Estimate:
        """Predict each of the primary's readings from the other readings of its patches."""
        samples = self.samples
        count = samples.primaries
        targets = point_targets(self.kernel, samples.points[:count], samples.trend[:count, : samples.terms])

        def solve_run(run: Array) -> Estimate:
            def solve(system: System, rows: Array) -> Estimate:
                return _left_out(system, run[rows], samples.values[run[rows]])

            return self._blend(targets.take(run), True, solve, most_batched=0)

        result = self.blank(count, True)
        runs = np.array_split(self.visiting_order(targets), max(count // TARGETS_AT_A_TIME, 2))
        for run, part in zip(runs, each(solve_run, runs)):
            place(result, run, part)
        return result


def _left_out(system: System, rows: Array, values: Array) -> Estimate:
    """Predict some rows of the solver's samples, each from all the other readings of a system.

    With Q the readings' block of the bordered inverse, residual i is α_i / Q_ii and its variance 1 / Q_ii.
    """
    columns = positions(system.rows, rows)
    alpha, trend_forms = np.split(system.forms[:, columns], [system.layers])
    units = np.zeros((len(rows), len(system.samples)))
    units[np.arange(len(rows)), columns] = 1
    white = linalg.solve_rows(system.factor.lower, units)
    without_trend = np.einsum("tn,tn->t", white, white)
    diagonal = without_trend - (trend_forms**2).sum(axis=0)
    diagonal[diagonal <= 1e-9 * without_trend] = np.nan  # the trend rests on this sample alone
    return Estimate(values.T - alpha / diagonal, 1 / diagonal, system.events())


def scaled_to(
    covariance: Array, estimate: Estimate, targets: TargetArrays, nugget: float, most: float
) -> Array:
    """Scale the errors' covariance so that its diagonal is an estimate's variance less the nugget.

    No standard deviation grows by more than the factor `most`, and those on samples stay.
    """
    assert estimate.variance is not None
    ratios = (estimate.variance - nugget).clip(0) / np.maximum(covariance.diagonal(), 1e-300)
    scales = np.where(targets.on < 0, np.sqrt(ratios).clip(max=most), 1)
    return covariance * np.outer(scales, scales)


def _system_bytes(system: System) -> float:
    """Return the memory of a system: its factor and the inverse, its values and their forms."""
    return 2.0 * (system.factor.lower.nbytes + system.forms.nbytes)
