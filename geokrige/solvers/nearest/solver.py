"""The classical moving window: each target from its nearest readings, with its own trend."""

from __future__ import annotations

import copy
import math
from collections import Counter
from dataclasses import replace
from functools import lru_cache

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.memo import Memo
from geokrige.solvers.areas import average_locally
from geokrige.solvers.cell_averages import rule, with_rule
from geokrige.solvers.events import Events
from geokrige.solvers.factor import SINGULAR, remedies
from geokrige.solvers.interface import (
    Area,
    Coefficients,
    Estimate,
    SampleArrays,
    Solver,
    TargetArrays,
    TileSolver,
    cell_targets,
    error_covariance,
    place,
    prior_spread,
    target_covariances,
    targets_among,
    times_covariance,
)
from geokrige.solvers.iterative.solution import global_coefficients
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.nearest import local_systems
from geokrige.solvers.nearest.local_systems import BATCH
from geokrige.solvers.nearest.packing import PackedKernel, PackedSamples, PackedTargets
from geokrige.solvers.nearest.search import WindowSearch
from geokrige.solvers.neighborhoods import Nearest
from geokrige.solvers.vecchia import GroupedTrend
from geokrige.threads import each, slices
from geokrige.window import Window

TOO_FEW = "too few samples in their window"
NO_TREND = "a window that does not determine the trend"

# What is kriged at a time is bounded, for the sake of memory.
_MOST_WINDOW_ENTRIES = 2**19
_MOST_CELL_AVERAGES = 2048


class NearestSolver(Solver):
    """Kriging in moving windows, under any kernel. `search.py` says which readings make a window."""

    most_in_cell = math.inf  # a cell has one window, whatever it holds

    def __init__(self, kernel: Kernel, samples: SampleArrays, options: Nearest) -> None:
        super().__init__(kernel, samples)
        self.options = options
        self.search = WindowSearch(kernel, samples, options)
        self.packed_kernel = PackedKernel.of(kernel)
        self.packed_samples = PackedSamples.of(kernel, samples)
        self._coefficients: Memo[Coefficients] = Memo(1)

    def refit(self, samples: SampleArrays) -> Solver:
        """Return a solver with the same window on other samples."""
        return NearestSolver(self.kernel, samples, self.options)

    def with_values(self, values: Array) -> Solver:
        """Return a solver of other values, which shares this one's search."""
        other = copy.copy(self)
        other.samples = replace(self.samples, values=values)
        other.packed_samples = PackedSamples.of(self.kernel, other.samples)
        other._coefficients = Memo(1)  # noqa: SLF001
        return other

    def coefficients(self) -> Coefficients:
        """Return the trend over all samples. It only describes them, since each window fits its own."""

        def estimate_trend() -> Coefficients:
            samples = self.samples
            if self.kernel.timed and not self.kernel.simple:  # the iteration needs terms that see every axis
                return GroupedTrend(self.kernel, samples).of(samples.values)
            return global_coefficients(self.kernel, samples).first(samples.terms)

        return self._coefficients.get(None, estimate_trend)

    def visiting_order(self, targets: TargetArrays) -> Array:
        """Return an order in which neighbours in the list have much the same windows."""
        return self.search.primary.order(targets.centres)

    def _solve(self, samples: PackedSamples, targets: TargetArrays, windows: Array) -> Estimate:
        """Krige targets from their windows, with the least jitter that each needs."""
        layers = samples.data.shape[1] - self.samples.trend.shape[1]
        result = Estimate(np.empty((layers, len(targets))), np.empty(len(targets)))
        rows = np.arange(len(targets))
        for multiple, jitter in remedies(self.kernel.bounded):
            packed_targets = PackedTargets.of(targets, self.samples)
            prediction, variance, outcome = local_systems.krige_windows(
                self.packed_kernel, samples, packed_targets, windows, self.search.minimum, (multiple, jitter)
            )
            solved, too_few, no_trend, failed = np.bincount(outcome, minlength=4).tolist()
            empty = Counter({TOO_FEW: too_few, NO_TREND: no_trend})
            events = Events(jitter=jitter if solved else 0.0, empty=+empty)
            place(result, rows, Estimate(prediction.T, variance, events))
            if not failed:
                return result
            again = np.flatnonzero(outcome == local_systems.ILL_CONDITIONED)
            rows = rows[again]
            targets = targets.take(again)
            windows = windows[again]
        raise InputError(SINGULAR)

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        """Krige some targets. The variance costs a few operations beyond the factor, so is never skipped."""
        result = self.blank(len(targets), variance)
        are_points = len(targets.shares) == 1
        step = _MOST_WINDOW_ENTRIES // self.search.width // BATCH * BATCH
        if not are_points:
            step = min(step, _MOST_CELL_AVERAGES)
        for run in slices(len(targets), step):
            part = targets.take(run)
            windows = self.search.windows(part.centres)
            if are_points:
                place(result, run, self._solve(self.packed_samples, part, windows))
            else:
                place(result, run, self._solve_cells(part, windows))
        return result

    def _solve_cells(self, cells: TargetArrays, windows: Array) -> Estimate:
        """Krige some cells' averages, each by a rule that is fine enough for its window."""
        result = self.blank(len(cells), True)
        sides = self._rule_sides(cells, windows)
        for side in np.unique(sides).tolist():
            rows = np.flatnonzero(sides == side)
            points, shares = with_rule(cells.points[rows], side)
            refined = replace(cells.take(rows), points=points, shares=shares)
            place(result, rows, self._solve(self.packed_samples, refined, windows[rows]))
        return result

    def _rule_sides(self, cells: TargetArrays, windows: Array) -> Array:
        """Return the side of each cell's Gauss-Legendre rule. It is finer the more readings lie near it."""
        side = math.isqrt(len(cells.shares))
        centres = cells.centres
        outermost_node = -rule(side)[0][0]
        to_corner = np.linalg.norm(cells.points[:, 0] - centres, axis=1)[:, None] * 0.5 / outermost_node
        offsets = self.samples.points[windows] - centres[:, None]
        if self.kernel.timed:  # the part of space alone has its cusp on the map of every date
            offsets = offsets[:, :, :2]
        distances = np.where(windows < 0, np.inf, np.linalg.norm(offsets, axis=2))
        inside = (distances < 1.2 * to_corner).sum(axis=1)
        beside = (distances < 5 * to_corner).any(axis=1)
        return np.maximum(np.select([inside > 4, inside > 0, beside], [32, 16, 5]), side)

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        """Return the function that kriges a tile, in small squares of cells whose windows overlap."""

        def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
            order = _morton_order(window.height, window.width)
            order = order[wanted[order]]
            targets = cell_targets(self.kernel, lattice.near(window), window, trend)
            result = self.blank(window.size, variance)
            place(result, order, self.estimate(targets.take(order), variance))
            return result

        return tile

    def _local_weights(self, targets: TargetArrays) -> tuple[Array, Array, Array]:
        """Return the samples that some targets use, the targets' weights on those, and their windows.

        A sample's weight is the prediction from values that are 1 there and 0 elsewhere.
        """
        windows = self.search.windows(targets.centres)
        order = self.visiting_order(targets)
        union = _rows_in(windows)
        weights = np.zeros((len(targets), len(union)))
        # Each sample in a run is a layer, so runs are short unless their targets share most samples.
        for run in slices(len(targets), 256 if len(targets) > 8 * len(union) else 8):
            rows = order[run]
            used = _rows_in(windows[rows])
            units = replace(self.samples.take(used), values=np.eye(len(used)))
            among_used = np.where(windows[rows] < 0, -1, np.searchsorted(used, windows[rows]))
            part = targets_among(self.kernel, targets.take(rows), used)
            run_weights = self._solve(PackedSamples.of(self.kernel, units), part, among_used).prediction.T
            weights[np.ix_(rows, np.searchsorted(union, used))] = run_weights
            weights[rows[np.isnan(run_weights[:, 0])]] = np.nan
        return union, weights, windows

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        """Return the weights, which are zero outside a target's window, and each window's multipliers."""
        union, local_weights, windows = self._local_weights(targets)
        solved = np.isfinite(local_weights[:, 0])
        weights = np.zeros((len(targets), len(self.samples)))
        weights[:, union] = local_weights
        weights[~solved] = np.nan
        multipliers = np.full(targets.trend.shape, np.nan)
        for t in np.flatnonzero(solved):
            rows = np.sort(windows[t][windows[t] >= 0])
            target = targets_among(self.kernel, targets.take(slice(t, t + 1)), rows)
            multipliers[t] = _multipliers(self.kernel, self.samples.take(rows), target, weights[t, rows])
        return weights, multipliers

    def covariance(self, targets: TargetArrays) -> Array:
        """Return the covariance of the errors that the windows' weights make."""
        samples = self.samples
        rows, weights, _ = self._local_weights(targets)
        result = error_covariance(self.kernel, samples, targets, rows, weights)
        if len(samples.prior):  # the weights leave a share of the trend to the prior
            shortfall = samples.in_all_terms(targets.trend) - weights @ samples.trend[rows]
            spread = shortfall @ prior_spread(samples.prior)
            result += spread @ spread.T
        return result

    def averages(self, areas: list[Area]) -> Estimate:
        """Krige some areas as the means of their pieces, each of which has its own window."""
        return average_locally(self, areas, self._local_weights, prior_spread(self.samples.prior))

    def leave_one_out(self) -> Estimate:
        """Krige each of the primary's readings from a full window of the others."""
        count = self.samples.primaries
        order = self.search.primary.sample_order()
        runs = [order[run] for run in slices(count, 4096)]

        def krige(rows: Array) -> Estimate:
            targets = self.left_out(rows)
            return self._solve(self.packed_samples, targets, self.search.windows(targets.centres, rows))

        result = self.blank(count, True)
        for rows, part in zip(runs, each(krige, runs)):
            place(result, rows, part)
        return result


def _rows_in(windows: Array) -> Array:
    """Return the distinct rows of some windows in rising order, with row 0 so that there is always one."""
    return np.union1d(windows[windows >= 0], [0])


def _multipliers(kernel: Kernel, window: SampleArrays, target: TargetArrays, weights: Array) -> Array:
    """Return the primary's λ in Cw + Fλ = c, for one target and the readings of its window."""
    c = target_covariances(kernel, window, target, kernel.level)[0]
    remainder = c - times_covariance(kernel, window, weights[None])[0]
    trend = window.trend[:, : window.terms]
    prior = window.prior[:, : window.terms]
    informed = prior.any(axis=0)
    multipliers = np.empty(window.terms)
    # A term with a prior gets its multiplier from the share that the weights leave to that prior.
    shortfall = target.trend[0] - weights @ trend
    root = prior[:, informed]
    multipliers[informed] = -np.linalg.solve(root.T @ root, shortfall[informed])
    remainder -= trend[:, informed] @ multipliers[informed]
    multipliers[~informed] = np.linalg.lstsq(trend[:, ~informed], remainder)[0]
    return multipliers


@lru_cache(maxsize=8)
def _morton_order(height: int, width: int) -> Array:
    """Return a tile's cells in Z order, so that runs of 16 are squares."""
    # Binary digits that are read in base 4 leave every second bit free, for the other axis.
    spread = np.array([int(f"{index:b}", 4) for index in range(max(height, width))])
    return np.argsort((2 * spread[:height, None] + spread[:width]).ravel(), kind="stable")
