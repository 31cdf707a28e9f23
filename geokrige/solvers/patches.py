"""Kriging in overlapping patches, blended with smooth weights that sum to one.

The trend is estimated once for all patches, and each patch kriges the residuals. By convexity, the
blend of the patches' variances is never below the error variance of the blended prediction.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geokrige.arrays import Array
from geokrige.solvers import linalg
from geokrige.solvers.base import (
    Coefficients,
    Estimate,
    Samples,
    Solver,
    Targets,
    TileSolver,
    cell_targets,
    error_covariance,
    place,
    point_targets,
    positions,
)
from geokrige.solvers.groups import GroupedTrend
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice, Window
from geokrige.solvers.partition import Box, Partition, Space
from geokrige.solvers.system import Factor, System, factorise
from geokrige.solvers.tree import TileTree, dense_cost, tree_cost
from geokrige.threads import Memo, each

_SIZES = (128, 144, 160, 192, 224, 256, 320, 400, 512)
_SHARE_INSIDE = 0.5  # of a patch's samples, the most that lie within its reach
_AIM = 0.008  # the RMS difference from a far larger patch, in kriging standard deviations
_PRICE = 5e13  # the multiply-adds that a unit of mean square difference, over the whole map, is worth
_LARGEST = 2000
_TREE_TOLERANCE = 1e-6

Patch = tuple[Array, Factor]


def _weight(patch: Patch) -> float:
    return patch[1].lower.nbytes


class PatchSolver(Solver):
    def __init__(self, kernel: Kernel, samples: Samples) -> None:
        super().__init__(kernel, samples)
        self.space = Space(samples.points, kernel.search_metric())
        self.trend = GroupedTrend(kernel, samples)
        self.shared = self.trend.of(samples.values)
        # Few samples make few patches, which can afford to be larger.
        self.care = float(np.clip(100_000 / len(samples), 1, 16))
        self.size = self._calibrate()
        self.partition = Partition(self.space, int(_SHARE_INSIDE * self.size))
        self.patches: Memo[Patch] = Memo(1.5e8, _weight)

    def _calibrate(self) -> int:
        """The smallest patch that screens the rest, which depends on the variogram and the spacing.

        With samples sorted by distance, one factor gives the kriging variance for every patch size,
        and the fall in variance is the mean square by which a larger patch would move the prediction.
        """
        samples, space = self.samples, self.space
        if len(samples) <= _SIZES[-1]:
            return int(len(samples) / _SHARE_INSIDE) + 3

        def losses(row: int) -> Array:
            rows = space.tree.query(space.places[:, row], min(700, len(samples)))[1]
            factor = factorise(self.kernel, samples.points[rows], samples.noise[rows])
            found = []
            for size in _SIZES:
                # Targets between the samples of a box that is as full as boxes are on average.
                inner = samples.points[rows[: int(0.55 * _SHARE_INSIDE * size)]]
                targets = 0.8 * inner + 0.2 * inner[::-1]
                c = self.kernel.cross(targets, samples.points[rows], factor.level)
                terms = linalg.solve_rows(factor.lower, c) ** 2
                variance = factor.level + self.kernel.nugget - terms.sum(axis=1)
                found.append(terms[:, size:].sum() / max(variance.sum(), 1e-12 * factor.level, 1e-300))
            return np.array(found)

        spots = space.tree.indices[((np.arange(8) + 0.37) / 8 * len(samples)).astype(int)]
        enough = np.median(each(losses, spots), axis=0) <= _AIM**2 / self.care
        return _SIZES[int(np.argmax(enough)) if enough.any() else -1]

    def refit(self, samples: Samples) -> Solver:
        return PatchSolver(self.kernel, samples)

    def with_values(self, values: Array) -> Solver:
        other = copy.copy(self)
        other.samples, other.shared = replace(self.samples, values=values), self.trend.of(values)
        return other

    def coefficients(self) -> Coefficients:
        return self.shared

    def _grow(self, box: Box) -> Patch:
        """Beside a gap, take more samples for as long as the gain in accuracy is worth the work.

        The samples are in order of need, so the factor's last rows give the fall in variance that
        they bring, which is the mean square by which they move the prediction. That gain counts by
        the box's share of the map: the few large boxes in gaps grow far, the many small ones hardly.
        """
        samples, size = self.samples, max(self.size, box.count)
        while True:
            gaps = self.space.gaps(box, size / 24)
            rows = self.space.choose(box, gaps, size)
            points = samples.points[rows]
            factor = factorise(self.kernel, points, samples.noise[rows])
            if not len(gaps) or size >= min(_LARGEST, len(samples)):
                return rows, factor
            probes, share = self.space.corners(box), self.space.share(box)
            terms = linalg.solve_rows(factor.lower, self.kernel.cross(probes, points, factor.level)) ** 2
            variance = len(probes) * (factor.level + self.kernel.nugget) - terms.sum()
            moved = terms[:, 2 * size // 3 :].sum() / max(variance, 1e-9 * factor.level, 1e-300)
            # In multiply-adds: choosing and factoring a larger patch, then its share of the cells.
            worth = moved * share * _PRICE * self.care / (1e8 + size**3 + share * 3e5 * size**2)
            if not worth > 1:
                return rows, factor
            size = min(int(size * min(max(worth**0.25, 1.5), 4)), _LARGEST)

    def _system(self, box: Box) -> tuple[Array, System]:
        rows, factor = self.patches.get(box, lambda: self._grow(box))
        return rows, System(self.kernel, self.samples.take(rows), factor, self.shared)

    def _blend(self, points: Array, variance: bool, solve: Callable[[Box, Array], Estimate]) -> Estimate:
        layers, total = self.samples.values.shape[1], np.zeros(len(points))
        result = Estimate(np.zeros((layers, len(points))), np.zeros(len(points)) if variance else None)
        for box, rows, weight in self.partition.cover(points):
            part = solve(box, rows)
            total[rows] += weight
            for layer, values in zip(result.prediction, part.prediction):
                layer[rows] += weight * values
            if result.variance is not None:
                result.variance[rows] += weight * part.variance
            result.events.update(part.events)
        result.prediction /= total
        if result.variance is not None:
            result.variance /= total
        return result

    def estimate(self, targets: Targets, variance: bool) -> Estimate:
        def solve(box: Box, rows: Array) -> Estimate:
            members, system = self._system(box)
            return system.estimate(targets.take(rows).among(members), variance)

        return self._blend(targets.centres, variance, solve)

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
            near, cells = lattice.near(window), np.flatnonzero(wanted)
            targets = cell_targets(self.kernel, near, window, trend)

            def solve(box: Box, rows: Array) -> Estimate:
                system, flat = self._system(box)[1], cells[rows]
                n, parts = len(system.samples), len(lattice.shares)
                if tree_cost(n, len(rows), variance) > dense_cost(n, len(rows) * parts**0.5, variance):
                    return system.estimate(targets.take(flat), variance)
                return _by_tree(system, near, trend, flat, variance)

            result = self.blank(window.size, variance)
            place(result, cells, self._blend(targets.centres[cells], variance, solve))
            return result

        return tile

    def _local_weights(self, targets: Targets) -> tuple[Array, Array, Array, Array]:
        """The samples in use, the blended weights of their residuals, what is left to the trend, and
        the multiplier of the patches' own intercepts."""
        cover = list(self.partition.cover(targets.centres))
        total, used = np.zeros(len(targets)), [self._system(box)[0] for box, _, _ in cover]
        for _, rows, weight in cover:
            total[rows] += weight
        union = np.unique(np.concatenate(used))
        weights, multiplier = np.zeros((len(targets), len(union))), np.zeros(len(targets))
        for box, rows, weight in cover:
            members, system = self._system(box)
            own = system.simple_weights(targets.take(rows).among(members))
            if not self.kernel.bounded:
                level = system.factor.solve(np.ones((1, len(members))))
                shortfall = (1 - own.sum(axis=1)) / level.sum()
                own += shortfall[:, None] * level
                multiplier[rows] -= shortfall * weight / total[rows]
            weights[np.ix_(rows, np.searchsorted(union, members))] += own * (weight / total[rows])[:, None]
        return union, weights, targets.trend - weights @ self.samples.trend[union], multiplier

    def weights(self, targets: Targets) -> tuple[Array, Array]:
        rows, local, gap, own = self._local_weights(targets)
        weights = gap @ self.trend.estimator
        weights[:, rows] += local
        multipliers = -gap @ self.shared.root @ self.shared.root.T
        multipliers[:, :1] += own[:, None]
        return weights, multipliers

    def covariance(self, targets: Targets, shares: Array | None = None) -> Array:
        rows, weights, gap, _ = self._local_weights(targets)
        if shares is not None:
            weights, gap = (shares @ weights)[None], (shares @ gap)[None]
        gap = gap @ self.shared.root
        return error_covariance(self.kernel, self.samples, targets, rows, weights, shares) + gap @ gap.T

    def leave_one_out(self) -> Estimate:
        """Within each patch, residual i is α_i / Q_ii, as in global kriging."""
        samples, result = self.samples, self.blank(len(self.samples), True)

        def solve(rows: Array, box: Box) -> Estimate:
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
            return self._blend(samples.points[rows], True, lambda box, inside: solve(rows[inside], box))

        order = self.visiting_order(point_targets(self.kernel, samples.points, samples.trend))
        runs = np.array_split(order, -(-len(order) // 4096))
        for rows, part in zip(runs, each(run, runs)):
            place(result, rows, part)
        return result


def _by_tree(system: System, lattice: Lattice, trend: Array, cells: Array, variance: bool) -> Estimate:
    """Krige some cells of a tile with a tile tree over the window that holds them."""
    tile = lattice.window
    rows, columns = np.divmod(cells, tile.width)
    top, left = int(rows.min()), int(columns.min())
    window = Window(
        tile.row + top, tile.column + left, int(rows.max()) - top + 1, int(columns.max()) - left + 1
    )
    inside, wanted = (rows - top) * window.width + columns - left, np.zeros(window.size, bool)
    wanted[inside] = True
    trend = trend.reshape(tile.height, tile.width, -1)[window.within(tile)].reshape(window.size, -1)
    tree = TileTree(system, lattice.near(window), _TREE_TOLERANCE, variance)
    whole = tree.tile(window, trend, wanted)
    return Estimate(
        whole.prediction[:, inside], None if whole.variance is None else whole.variance[inside], whole.events
    )
