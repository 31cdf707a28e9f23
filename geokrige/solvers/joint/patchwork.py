"""Kriging from blended local systems of several kinds of readings, which share one trend."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.memo import Memo
from geokrige.solvers import linalg
from geokrige.solvers.areas import krige_areas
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
    place,
    point_targets,
    positions,
)
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.patches.boxes import REACH, cover, divide, entries
from geokrige.solvers.system import System
from geokrige.threads import each
from geokrige.window import Window

PATCH_TOLERANCE = 1e-4  # of the tile tree, which is far less than a patch leaves out


class Patchwork(Solver):
    kernel: Kernel
    samples: SampleArrays
    shared: Coefficients
    portable = True

    def __init__(self, kernel: Kernel, samples: SampleArrays, memory: float) -> None:
        super().__init__(kernel, samples)
        self._systems: Memo[System] = Memo(memory, _weight)

    @abstractmethod
    def on(self, samples: SampleArrays) -> Solver:
        """A solver with the same settings on other samples."""

    @abstractmethod
    def patches(self, points: Array) -> Iterator[tuple[Hashable, Array, Array]]:
        """Each patch that serves some of the points, with their rows and its weights there."""

    @abstractmethod
    def build(self, patch: Hashable) -> System: ...

    @abstractmethod
    def around(self, points: Array) -> System:
        """One system for all of some points."""

    def system(self, patch: Hashable) -> System:
        return self._systems.get(patch, partial(self.build, patch))

    def of_rows(self, rows: Array) -> System:
        return System(self.kernel, self.samples.take(rows), shared=self.shared, rows=rows)

    def refit(self, samples: SampleArrays) -> Solver:
        return self.on(samples)

    def coefficients(self) -> Coefficients:
        return Coefficients(*(part[: self.samples.terms] for part in self.shared))

    def _blend(self, points: Array, variance: bool, solve: Callable[[System, Array], Estimate]) -> Estimate:
        result = Estimate(
            np.zeros((self.samples.values.shape[1], len(points))), np.zeros(len(points)) if variance else None
        )
        for patch, rows, weights in self.patches(points):
            part = solve(self.system(patch), rows)
            result.prediction[:, rows] += weights * part.prediction
            if result.variance is not None:
                result.variance[rows] += weights * part.variance
            result.events.add(part.events)
        return result

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        return self._blend(
            targets.centres, variance, lambda system, rows: system.estimate(targets.take(rows), variance)
        )

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
            near = lattice.near(window)
            cells = np.flatnonzero(wanted)
            result = self.blank(window.size, variance)
            targets = cell_targets(self.kernel, near, window, trend).take(cells)

            def solve(system: System, rows: Array) -> Estimate:
                n = len(system.samples)
                if tree_cost(n, len(rows), variance) < dense_cost(n, len(rows) * lattice.side, variance):
                    return tree_estimate(
                        system, near, trend, cells[rows], variance, tolerance=PATCH_TOLERANCE
                    )
                return system.estimate(targets.take(rows), variance)

            place(result, cells, self._blend(targets.centres, variance, solve))
            return result

        return tile

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        raise InputError("weights needs one system of all the samples here. Fit with neighborhood='global'.")

    def covariance(self, targets: TargetArrays) -> Array:
        """That of one system around the targets, scaled to each one's variance."""
        result = self.around(targets.centres).error_covariance(targets)
        variance = self.estimate(targets, True).variance
        assert variance is not None
        ratios = (variance - self.kernel.nugget).clip(0) / np.maximum(result.diagonal(), 1e-300)
        return result * np.outer(*[np.where(targets.on < 0, np.sqrt(ratios.clip(max=4)), 1)] * 2)

    def averages(self, areas: list[Area]) -> Estimate:
        result = self.blank(len(areas), True)
        for k, area in enumerate(areas):
            points = self.estimate(point_targets(self.kernel, area.points, area.trends), False)
            spread = krige_areas(self.around(area.points), [area], area.trend[None])
            place(
                result, slice(k, k + 1), replace(spread, prediction=points.prediction @ area.shares[:, None])
            )
        return result

    def leave_one_out(self) -> Estimate:
        """Within each patch, residual i is α_i / Q_ii."""
        samples, count = self.samples, self.samples.primaries

        def solve(system: System, rows: Array) -> Estimate:
            own = positions(system.rows, rows)
            alpha, trend = np.split(system.forms, [system.layers])
            columns = np.zeros((len(rows), len(system.samples)))
            columns[np.arange(len(rows)), own] = 1
            simple = (linalg.solve_rows(system.factor.lower, columns) ** 2).sum(axis=1)
            diagonal = simple - (trend[:, own] ** 2).sum(axis=0)
            diagonal[diagonal <= 1e-9 * simple] = np.nan  # the trend rests on this sample alone
            return Estimate(samples.values[rows].T - alpha[:, own] / diagonal, 1 / diagonal, system.events())

        def run(rows: Array) -> Estimate:
            return self._blend(samples.points[rows], True, lambda system, some: solve(system, rows[some]))

        order = self.visiting_order(point_targets(self.kernel, samples.points[:count], samples.trend[:count]))
        result = self.blank(count, True)
        runs = np.array_split(order, max(count // 4096, 2))
        for rows, part in zip(runs, each(run, runs)):
            place(result, rows, part)
        return result

    def leave_out(self, folds: Array) -> Estimate:
        """The other variables stay, also at the places that are left out."""
        samples = self.samples
        result = self.blank(len(folds), True)
        for fold in np.unique(folds):
            held = np.flatnonzero(folds == fold)
            others = samples.take(np.delete(np.arange(len(samples)), held))
            if np.linalg.matrix_rank(np.vstack([others.trend, others.prior])) == others.trend.shape[1]:
                targets = point_targets(
                    self.kernel, samples.points[held], samples.trend[held, : samples.terms], held
                )
                place(
                    result,
                    held,
                    self.on(others).predict(
                        replace(targets, own=targets.own + samples.error_variance[held]), True
                    ),
                )
        return result


def _weight(system: System) -> float:
    return 2.0 * system.factor.lower.nbytes


class Tiling:
    """Overlapping boxes over some places, each reaching up to `capacity` of them."""

    def __init__(self, places: Array, capacity: int) -> None:
        self._low = places.min(axis=0)
        self._high = places.max(axis=0)
        columns = np.ascontiguousarray(places.T)
        self._boxes = divide(columns, 3 if self._high[2] > self._low[2] else 2, capacity)
        self._inside = {box: rows for box, rows, _ in self.cover(places)}

    def cover(self, places: Array) -> Iterator[tuple[int, Array, Array]]:
        return entries(cover(self._boxes, np.ascontiguousarray(places.T)))

    def inside(self, box: int) -> Array:
        return self._inside.get(box, np.arange(0))

    def probes(self, box: int) -> Array:
        """Places all over a box, drawn in to within half an extent of the places."""
        boxes = self._boxes
        low = self._low
        high = self._high
        steps = np.stack(
            np.meshgrid(*[np.linspace(-1, 1, 4 if axis < boxes.dimensions else 1) for axis in range(3)]), -1
        )
        pad = 0.5 * (high - low).max()
        return (boxes.centres[box] + steps.reshape(-1, 3) * boxes.halves[box] * REACH).clip(
            low - pad, high + pad
        )
