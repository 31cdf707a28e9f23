"""The classical moving window: each target from its nearest samples, with its own trend."""

from __future__ import annotations

import copy
import math
from collections import Counter
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial import cKDTree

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
    point_targets,
    prior_spread,
)
from geokrige.solvers.iterative.solution import global_coefficients
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.nearest import windows
from geokrige.solvers.neighborhoods import Nearest
from geokrige.solvers.neighbors import build_tree, select
from geokrige.threads import each, slices
from geokrige.window import Window

TOO_FEW = "too few samples in their window"
NO_TREND = "a window that does not determine the trend"


class NearestSolver(Solver):
    most_in_cell = math.inf  # a cell has one window, whatever it holds

    def __init__(self, kernel: Kernel, samples: SampleArrays, options: Nearest) -> None:
        super().__init__(kernel, samples)
        self.options = options
        self.tree = build_tree(cKDTree(samples.points, 8))
        self.arrays = self._arrays(samples)
        self._coefficients: Memo[Coefficients] = Memo(1)

    def _arrays(self, samples: SampleArrays) -> tuple[Array, ...]:
        data = np.hstack([samples.trend, samples.values])
        return _plain(samples.points, data, samples.error_variance + self.kernel.nugget, samples.prior)

    def refit(self, samples: SampleArrays) -> Solver:
        return NearestSolver(self.kernel, samples, self.options)

    def with_values(self, values: Array) -> Solver:
        other = copy.copy(self)
        other.samples = replace(self.samples, values=values)
        other.arrays = self._arrays(other.samples)
        other._coefficients = Memo(1)  # noqa: SLF001
        return other

    def coefficients(self) -> Coefficients:
        return self._coefficients.get(None, lambda: global_coefficients(self.kernel, self.samples))

    def _select(self, targets: TargetArrays, skips: Array | None = None) -> Array:
        options = self.options
        skips = np.full(len(targets), -1) if skips is None else skips
        centres, skips = _plain(targets.centres, skips)
        return select(
            self.tree,
            centres,
            skips,
            options.count,
            options.sectors,
            options.radius or np.inf,
            self.samples.globe,
        )

    def _solve(self, arrays: tuple[Array, ...], targets: TargetArrays, neighbors: Array) -> Estimate:
        kernel = self.kernel
        layers = arrays[1].shape[1] - targets.trend.shape[1]
        result = Estimate(np.empty((layers, len(targets))), np.empty(len(targets)))
        rows = np.arange(len(targets))
        for multiple, jitter in remedies(kernel.bounded):
            given = _plain(targets.points, targets.trend, targets.shares, targets.own, targets.on)
            settings = kernel.level, kernel.nugget, multiple, jitter, float(max(self.options.minimum, 1))
            prediction, variance, outcome = windows.krige_windows(
                kernel.tables, arrays, given, neighbors, settings
            )
            solved, too_few, no_trend, failed = np.bincount(outcome, minlength=4).tolist()
            empty = Counter({TOO_FEW: too_few, NO_TREND: no_trend})
            events = Events(jitter=jitter if solved else 0.0, empty=+empty)
            place(result, rows, Estimate(prediction.T, variance, events))
            if not failed:
                return result
            again = np.flatnonzero(outcome == windows.ILL_CONDITIONED)
            rows = rows[again]
            targets = targets.take(again)
            neighbors = neighbors[again]
        raise InputError(SINGULAR)

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        # A window's variance is a few operations on top of its factor, so there is nothing to skip.
        result = self.blank(len(targets), variance)
        for run in slices(
            len(targets),
            min(2**19 // self.options.count // 16 * 16, 2**30 if len(targets.shares) == 1 else 2048),
        ):
            part = targets.take(run)
            neighbors = self._select(part)
            if len(part.shares) == 1:
                place(result, run, self._solve(self.arrays, part, neighbors))
                continue
            sides = self._sides(part, neighbors)
            for side in np.unique(sides).tolist():
                rows = np.flatnonzero(sides == side)
                points, shares = with_rule(part.points[rows], side)
                cells = replace(part.take(rows), points=points, shares=shares)
                place(result, run.start + rows, self._solve(self.arrays, cells, neighbors[rows]))
        return result

    def _sides(self, cells: TargetArrays, neighbors: Array) -> Array:
        """The rule for each cell. It is finer the more samples lie in or beside it."""
        side = math.isqrt(len(cells.shares))
        centres = cells.centres
        reach = np.linalg.norm(cells.points[:, 0] - centres, axis=1)[:, None] * -0.5 / rule(side)[0][0]
        away = np.where(
            neighbors < 0, np.inf, np.linalg.norm(self.samples.points[neighbors] - centres[:, None], axis=2)
        )
        inside = (away < 1.2 * reach).sum(axis=1)
        return np.maximum(
            np.select([inside > 4, inside > 0, (away < 5 * reach).any(axis=1)], [32, 16, 5]), side
        )

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
            order = _morton(window.height, window.width)
            result = self.blank(window.size, variance)
            order = order[wanted[order]]
            targets = cell_targets(self.kernel, lattice.near(window), window, trend)
            place(result, order, self.estimate(targets.take(order), variance))
            return result

        return tile

    def _local_weights(self, targets: TargetArrays) -> tuple[Array, Array, Array]:
        """The samples in use, their weights, and the windows. A weight is the prediction of a unit value."""
        neighbors = self._select(targets)
        order = self.visiting_order(targets)
        union = np.union1d(neighbors[neighbors >= 0], [0])
        weights = np.zeros((len(targets), len(union)))
        for run in slices(len(targets), 256 if len(targets) > 8 * len(union) else 8):
            rows = order[run]
            used = np.union1d(neighbors[rows][neighbors[rows] >= 0], [0])
            local = np.where(neighbors[rows] < 0, -1, np.searchsorted(used, neighbors[rows]))
            arrays = self._arrays(replace(self.samples.take(used), values=np.eye(len(used))))
            found = self._solve(arrays, targets.take(rows).among(used), local).prediction.T
            weights[np.ix_(rows, np.searchsorted(union, used))] = found
            weights[rows[np.isnan(found[:, 0])]] = np.nan
        return union, weights, neighbors

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        samples = self.samples
        kernel = self.kernel
        union, local, neighbors = self._local_weights(targets)
        weights = np.zeros((len(targets), len(samples)))
        weights[:, union] = local
        weights[np.isnan(local[:, 0])] = np.nan
        multipliers = np.full(targets.trend.shape, np.nan)
        for t in np.flatnonzero(np.isfinite(local[:, 0])):
            rows = np.sort(neighbors[t][neighbors[t] >= 0])
            points = samples.points[rows]
            w = weights[t, rows]
            c = targets.take(slice(t, t + 1)).among(rows).covariances(kernel, points, kernel.level)[0]
            left = c - kernel.cross(points, points) @ w - (kernel.nugget + samples.error_variance[rows]) * w
            # A term with a prior gets its multiplier from the share that the weights leave to that prior.
            free = ~samples.prior.any(axis=0)
            gap = targets.trend[t] - w @ samples.trend[rows]
            root = samples.prior[:, ~free]
            trend = samples.trend[rows]
            multipliers[t, ~free] = -np.linalg.solve(root.T @ root, gap[~free])
            multipliers[t, free] = np.linalg.lstsq(
                trend[:, free], left - trend[:, ~free] @ multipliers[t, ~free]
            )[0]
        return weights, multipliers

    def covariance(self, targets: TargetArrays) -> Array:
        samples = self.samples
        rows, weights, _ = self._local_weights(targets)
        gap = targets.trend - weights @ samples.trend[rows]
        result = error_covariance(self.kernel, samples, targets, rows, weights)
        if len(samples.prior):  # the weights leave a share of the trend to the prior
            gap = gap @ prior_spread(samples.prior)
            result += gap @ gap.T
        return result

    def averages(self, areas: list[Area]) -> Estimate:
        return average_locally(self, areas, self._local_weights, prior_spread(self.samples.prior))

    def leave_one_out(self) -> Estimate:
        samples, result = self.samples, self.blank(len(self.samples), True)
        targets = point_targets(self.kernel, samples.points, samples.trend)
        targets = replace(targets, own=targets.own + samples.error_variance)
        runs = [self.tree.rows[run] for run in slices(len(samples), 4096)]

        def run(rows: Array) -> Estimate:
            part = targets.take(rows)
            return self._solve(self.arrays, part, self._select(part, rows))

        for rows, part in zip(runs, each(run, runs)):
            place(result, rows, part)
        return result


def _plain(*arrays: Array) -> tuple[Array, ...]:
    """Arrays of the one layout that the loops are compiled for."""
    return tuple(np.require(array, requirements=["C", "W"]) for array in arrays)


@lru_cache(maxsize=8)
def _morton(height: int, width: int) -> Array:
    """A window's cells in Z order, so that runs of 16 are squares."""
    spread = np.array([int(f"{index:b}", 4) for index in range(max(height, width))])
    return np.argsort((2 * spread[:height, None] + spread[:width]).ravel(), kind="stable")
