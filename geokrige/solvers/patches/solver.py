"""Kriging in overlapping patches, blended with smooth weights that sum to one.

The trend is estimated once for all patches, and each patch kriges the residuals. By convexity, the
blend of the patches' variances is never below the error variance of the blended prediction.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers import linalg
from geokrige.solvers.areas import average_locally
from geokrige.solvers.events import Events
from geokrige.solvers.factor import Factor, factorise, surely_sound
from geokrige.solvers.global_.solver import tree_estimate
from geokrige.solvers.global_.tree import dense_cost, tree_cost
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
    positions,
)
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.patches.batches import LEAD, krige_plain
from geokrige.solvers.patches.boxes import Cover, cover, divide, effort, entries
from geokrige.solvers.patches.members import Space
from geokrige.solvers.system import System
from geokrige.solvers.vecchia import GroupedTrend
from geokrige.threads import each
from geokrige.window import Window

_SIZES = (128, 144, 160, 192, 224, 256, 320, 400, 512)
ONE_PATCH = _SIZES[-1]  # up to this many samples make one patch
_SHARE_INSIDE = 0.5  # of a patch's samples, the most that lie within its reach
_AIM = 0.008  # the RMS difference from a far larger patch, in kriging standard deviations
_WORK_PER_ERROR = (
    5e13  # the multiply-adds that a unit of mean square difference, over the whole map, is worth
)
_LARGEST = 2000

Patch = tuple[Array, Factor]


def _weight(patch: Patch) -> float:
    return 1.5 * patch[1].lower.nbytes  # with the inverse that the variance adds


class PatchSolver(Solver):
    """`shared` is the trend of a solver that also has the prediction. The patches then serve only
    the errors' covariance and cross-validation."""

    most_in_cell = 4

    def __init__(
        self,
        kernel: Kernel,
        samples: SampleArrays,
        space: Space | None = None,
        shared: Coefficients | None = None,
    ) -> None:
        super().__init__(kernel, samples)
        self.space = space or Space(samples.points, kernel.search_metric())
        self.effort = effort(len(samples))
        # The variance errs by only the square of what the prediction does, so it needs less from a gap.
        self.work_per_error, self.gap_lead = (
            (_WORK_PER_ERROR, 1.0) if shared else (_WORK_PER_ERROR * self.effort, 0.7)
        )
        self.size = self._calibrate()
        inside = _SHARE_INSIDE * self.size / self.effort ** (0.1 * (self.size < len(samples)))
        self.boxes = divide(self.space.places, self.space.dimensions, int(inside))
        if shared is None:
            self.trend = GroupedTrend(kernel, samples)
        self._detrend(shared or self.trend.of(samples.values))
        self.diagonal = samples.error_variance + kernel.nugget
        self.plain = kernel.bounded and self.size < len(samples)
        self.plain &= surely_sound(self.diagonal.min(), kernel.level + kernel.nugget, self.size)
        self.patches: Memo[Patch] = Memo(1.5e8, _weight)

    def _detrend(self, shared: Coefficients) -> None:
        samples = self.samples
        self.shared = shared
        self.residuals = np.hstack(
            [samples.values - samples.trend @ shared.mean, samples.trend @ shared.root]
        )

    def _calibrate(self) -> int:
        """The smallest patch that screens the rest, which depends on the variogram and the spacing.

        With samples sorted by distance, one factor gives the kriging variance for every patch size,
        and the fall in variance is the mean square by which a larger patch would move the prediction.
        """
        samples = self.samples
        space = self.space
        if len(samples) <= ONE_PATCH:
            return int(len(samples) / _SHARE_INSIDE) + 3

        def losses(row: int) -> Array:
            rows = space.index.query(space.places[:, row], min(600, len(samples)))[1]
            factor = factorise(self.kernel, samples.take(rows))
            points = samples.points[rows]
            # Targets between the samples of a box that is as full as boxes are on average.
            inner = np.linspace(0, 0.55 * _SHARE_INSIDE * np.array(_SIZES), 16, axis=1).astype(int)
            targets = (0.8 * points[inner] + 0.2 * points[inner[:, ::-1]]).reshape(-1, 3)
            terms = factor.whiten(self.kernel.cross(targets, points, factor.level)) ** 2
            terms = terms.reshape(len(_SIZES), -1, len(rows)).mean(axis=1)
            variance = np.maximum(
                factor.level + self.kernel.nugget - terms.sum(axis=1), 1e-12 * factor.level + 1e-300
            )
            return np.array([row[size:].sum() for row, size in zip(terms, _SIZES)]) / variance

        spots = space.index.indices[((np.arange(8) + 0.37) / 8 * len(samples)).astype(int)]
        enough = np.median(each(losses, spots), axis=0) <= _AIM**2 / self.effort
        size = _SIZES[int(np.argmax(enough)) if enough.any() else -1]
        least = _SIZES[0] * self.effort**0.25
        # Smooth, noisy fields would ask for ever more, at a cost that a large layer cannot bear.
        return int(np.clip(size, least, 2 * least))

    def refit(self, samples: SampleArrays) -> Solver:
        return PatchSolver(self.kernel, samples)

    def with_values(self, values: Array) -> PatchSolver:
        other = copy.copy(self)
        other.samples = replace(self.samples, values=values)
        other._detrend(self.trend.of(values))  # noqa: SLF001
        return other

    def coefficients(self) -> Coefficients:
        return self.shared

    def _grow(self, box: int) -> Patch:
        """Beside a gap, take more samples for as long as the gain in accuracy is worth the work.

        The samples are in order of need, so the factor's last rows give the fall in variance that
        they bring, which is the mean square by which they move the prediction. That gain counts by
        the box's share of the map: the few large boxes in gaps grow far, the many small ones hardly.
        """
        samples = self.samples
        inside = int(self.boxes.counts[box])
        size = max(self.size, inside)
        while True:
            rows, beside_gap = self.space.choose(self.boxes, box, size)
            points = samples.points.take(rows, axis=0)
            factor = factorise(self.kernel, samples.take(rows))
            if size < len(samples):
                factor.lead = inside + int((size - inside) * (self.gap_lead if beside_gap else LEAD))
            if not beside_gap or size >= min(_LARGEST, len(samples)):
                return rows, factor
            probes = self.space.corners(self.boxes, box)
            share = self.space.share(self.boxes, box)
            terms = linalg.solve_rows(factor.lower, self.kernel.cross(probes, points, factor.level)) ** 2
            variance = len(probes) * (factor.level + self.kernel.nugget) - terms.sum()
            moved = terms[:, 2 * size // 3 :].sum() / max(variance, 1e-9 * factor.level, 1e-300)
            # In multiply-adds: choosing and factoring a larger patch, then its share of the cells.
            gain_per_cost = moved * share * self.work_per_error / (1e8 + size**3 + share * 3e5 * size**2)
            if not gain_per_cost > 1:
                return rows, factor
            size = min(int(size * min(max(gain_per_cost**0.25, 1.5), 4)), _LARGEST)

    def _system(self, box: int) -> tuple[Array, System]:
        rows, factor = self.patches.get(box, lambda: self._grow(box))
        return rows, System(self.kernel, self.samples.take(rows), factor, self.shared)

    def _cover(self, targets: TargetArrays) -> Cover:
        return cover(self.boxes, self.space.place(targets.centres))

    def _krige_plain(self, targets: TargetArrays, found: Cover, most: int, sums: Array) -> Array:
        """Krige the patches that need no special care, and return which are left."""
        if (
            not self.plain
            or len(targets.shares) > 1
            or targets.on.max() >= 0
            or (targets.own != self.kernel.nugget).any()
        ):
            return np.ones(len(found.leaves), bool)
        layers = self.samples.values.shape[1]
        width = self.residuals.shape[1] if len(sums) > layers else layers
        samples = self.samples.points, self.diagonal, self.residuals[:, :width]
        places = np.ascontiguousarray(targets.centres), targets.trend @ np.hstack(self.shared)[:, :width]
        settings = self.kernel.level, self.kernel.nugget, self.size, layers, most
        routines = tuple(
            linalg.routine(*name) for name in (("dpotrf", 5), ("dpotrs", 8), ("dtrtri", 6), ("dtrmm", 11))
        )
        search = self.space.tree, self.boxes, self.space.directions
        return krige_plain(
            self.kernel.tables,
            search,
            found,
            tuple(map(np.ascontiguousarray, samples)),
            places,
            settings,
            routines,
            sums,
        )

    def _blend(
        self, targets: TargetArrays, variance: bool, solve: Callable[[int, Array], Estimate], most: int
    ) -> Estimate:
        """`solve` kriges some rows in one box. It is spared the plain patches of up to `most` targets."""
        layers = self.samples.values.shape[1]
        found = self._cover(targets)
        events = Events()
        sums = np.zeros((layers + variance, len(targets)))
        for box, rows, weight in entries(
            found, self._krige_plain(targets, found, most, sums) if most else None
        ):
            part = solve(box, rows)
            sums[:layers, rows] += weight * part.prediction
            if variance:
                sums[layers, rows] += weight * part.variance
            events.add(part.events)
        return Estimate(sums[:layers], np.maximum(sums[layers], 0) if variance else None, events)

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        def solve(box: int, rows: Array) -> Estimate:
            members, system = self._system(box)
            return system.estimate(targets.take(rows).among(members), variance)

        return self._blend(targets, variance, solve, len(targets))

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
            near = lattice.near(window)
            cells = np.flatnonzero(wanted)
            rows = slice(None) if wanted.all() else cells
            targets = cell_targets(self.kernel, near, window, trend).take(rows)

            def by_tree(n: int, count: int) -> bool:
                return tree_cost(n, count, variance) < dense_cost(n, count * lattice.side, variance)

            def solve(box: int, rows: Array) -> Estimate:
                system = self._system(box)[1]
                if by_tree(len(system.samples), len(rows)):
                    return tree_estimate(system, near, trend, cells[rows], variance)
                return system.estimate(targets.take(rows), variance)

            # The compiled path is about three times as fast as the dense one that the costs describe.
            most = 3 * next((2**k for k in range(8, 20) if by_tree(self.size, 2**k)), 2**20)
            result = self.blank(window.size, variance)
            place(result, rows, self._blend(targets, variance, solve, most))
            return result

        return tile

    def _local_weights(self, targets: TargetArrays) -> tuple[Array, Array, Array, Array]:
        """The samples in use, the blended weights of their residuals, what is left to the trend, and
        the multiplier of the patches' own intercepts."""
        found = list(entries(self._cover(targets)))
        used = [self._system(box)[0] for box, _, _ in found]
        union = np.unique(np.concatenate(used))
        weights = np.zeros((len(targets), len(union)))
        multiplier = np.zeros(len(targets))
        for box, rows, weight in found:
            members, system = self._system(box)
            own = system.simple_weights(targets.take(rows).among(members))
            if not self.kernel.bounded:
                level = system.factor.solve(np.ones((1, len(members))))
                shortfall = (1 - own.sum(axis=1)) / level.sum()
                own += shortfall[:, None] * level
                multiplier[rows] -= shortfall * weight
            weights[np.ix_(rows, np.searchsorted(union, members))] += own * weight[:, None]
        return union, weights, targets.trend - weights @ self.samples.trend[union], multiplier

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        rows, local, gap, own = self._local_weights(targets)
        weights = gap @ self.trend.estimator
        weights[:, rows] += local
        multipliers = -gap @ self.shared.root @ self.shared.root.T
        multipliers[:, :1] += own[:, None]
        return weights, multipliers

    def covariance(self, targets: TargetArrays) -> Array:
        rows, weights, gap, _ = self._local_weights(targets)
        gap = gap @ self.shared.root
        return error_covariance(self.kernel, self.samples, targets, rows, weights) + gap @ gap.T

    def averages(self, areas: list[Area]) -> Estimate:
        return average_locally(self, areas, self._local_weights, self.shared.root)

    def leave_one_out(self) -> Estimate:
        """Within each patch, residual i is α_i / Q_ii, as in global kriging."""
        samples, result = self.samples, self.blank(len(self.samples), True)

        def solve(rows: Array, box: int) -> Estimate:
            members, system = self._system(box)
            inverse = linalg.invert_factor(system.factor.lower.copy())
            own = positions(members, rows)
            simple = np.einsum("ki,ki->i", inverse, inverse)[own]
            diagonal = simple - (system.forms[system.layers :, own] ** 2).sum(axis=0)
            diagonal[diagonal <= 1e-9 * simple] = np.nan  # the trend rests on this sample alone
            return Estimate(
                samples.values[rows].T - system.forms[: system.layers, own] / diagonal, 1 / diagonal
            )

        def run(rows: Array) -> Estimate:
            return self._blend(targets.take(rows), True, lambda box, inside: solve(rows[inside], box), 0)

        targets = point_targets(self.kernel, samples.points, samples.trend)
        order = self.space.index.indices
        runs = np.array_split(order, -(-len(order) // 4096))
        for rows, part in zip(runs, each(run, runs)):
            place(result, rows, part)
        return result
