"""Co-kriging of many samples: global kriging's prediction by iteration, and the variance from patches."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers.events import Events
from geokrige.solvers.interface import (
    PROMISED_ERROR,
    Accuracy,
    Coefficients,
    Estimate,
    SampleArrays,
    Solver,
    TargetArrays,
    TileSolver,
    cell_targets,
)
from geokrige.solvers.iterative.conjugate import NotConvergedError
from geokrige.solvers.iterative.solution import Solution
from geokrige.solvers.joint.iteration import JointIteration, JointProduct, JointSums, by_site
from geokrige.solvers.joint.patchwork import Patchwork, Tiling
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.patches.boxes import effort
from geokrige.solvers.sites import Sites
from geokrige.solvers.summation.plan import FINEST
from geokrige.solvers.system import System, combine, target_covariances
from geokrige.window import Window

_INSIDE = 240  # the most readings within a box's reach, for the largest layers
_MOST_PROBES = 500


class CoPatches(Patchwork):
    """If the iteration does not converge, the patches predict too."""

    def __init__(self, kernel: Kernel, samples: SampleArrays) -> None:
        super().__init__(kernel, samples, 1.5e8)
        self.sites = Sites(samples, kernel.search_metric())
        self.scale = effort(len(samples)) ** 0.35
        readings = len(samples) / len(self.sites.points)
        self.tiling = Tiling(self.sites.places, int(_INSIDE * self.scale**0.5 / readings**0.7))
        self._sums: Memo[JointSums] = Memo(1)
        iteration = JointIteration(kernel, self.sites)
        try:
            self.solution: Solution | None = iteration.solution(samples.values)
            self.shared = self.solution.coefficients
        except NotConvergedError:
            system = iteration.system
            self.solution = None
            self.shared = Coefficients(system.split(system.padded(samples.values.T))[0].T, system.root)

    def on(self, samples: SampleArrays) -> Solver:
        return CoPatches(self.kernel, samples)

    def patches(self, points: Array) -> Iterator[tuple[Hashable, Array, Array]]:
        return self.tiling.cover(self.sites.place(points))

    def build(self, patch: Hashable) -> System:
        box = cast(int, patch)
        return self.of_rows(self.sites.around(self.tiling.probes(box), self.scale, self.tiling.inside(box)))

    def around(self, points: Array) -> System:
        probes = self.sites.place(points[np.random.default_rng(0).permutation(len(points))[:_MOST_PROBES]])
        served = len(list(self.tiling.cover(probes)))
        return self.of_rows(self.sites.around(probes, min(self.scale * (1 + served), 10)))

    def accuracy(self) -> Accuracy | None:
        return self.solution and Accuracy(self.solution.error, self.solution.steps)

    def events(self) -> Events:
        if self.solution is None:
            return Events(fell_back=True)
        return Events(iteration_error=self.solution.error if self.solution.error > PROMISED_ERROR else 0.0)

    def _surface(self, solution: Solution) -> JointSums:
        def build() -> JointSums:
            return JointProduct(self.kernel, self.sites, len(solution.alpha), solution.fineness or 0).sums(
                solution.alpha
            )

        return self._sums.get(None, build)

    def prepare(self) -> None:
        if self.solution:
            self._surface(self.solution).prepare()

    def _prediction(self, solution: Solution, targets: TargetArrays) -> Array:
        alpha = solution.alpha
        result = (
            self._surface(solution).at(targets.points.reshape(-1, 3)).reshape(len(alpha), len(targets), -1)
            @ targets.shares
        )
        if len(hits := np.flatnonzero(targets.on >= 0)):
            distances, own = self.sites.index.query(targets.points[hits, 0])
            nuggets = self.kernel.sills[-1, 0] @ by_site(self.kernel, self.sites, alpha)
            result[:, hits] += nuggets[:, own] * (distances == 0)
        return result + combine(self.coefficients().mean, targets.trend)

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        if self.solution is None:
            return super().estimate(targets, variance)
        local = super().estimate(targets, True) if variance else self.blank(0, False)
        return replace(local, prediction=self._prediction(self.solution, targets))

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        local = super().on_lattice(lattice)
        solution = self.solution
        if solution is None:
            return local

        def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
            result = local(window, trend, wanted, True) if variance else self.blank(window.size, False)
            targets = cell_targets(self.kernel, lattice.near(window), window, trend).take(
                np.flatnonzero(wanted)
            )
            result.prediction[:, wanted] = self._prediction(solution, targets)
            return result

        return tile

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        samples = self.samples
        iteration = JointIteration(self.kernel, self.sites)
        iteration.prepare(len(targets), min(((self.solution and self.solution.fineness) or 0) + 1, FINEST))
        c = target_covariances(self.kernel, samples, targets, self.kernel.level)
        weights, multipliers = iteration.weights(
            c, np.pad(targets.trend, ((0, 0), (0, samples.trend.shape[1] - samples.terms)))
        )
        return weights, multipliers[:, : samples.terms]

    def leave_one_out(self) -> Estimate:
        local = super().leave_one_out()
        count = self.samples.primaries
        if self.solution is None:
            return local
        return replace(
            local, prediction=self.samples.values[:count].T - self.solution.alpha[:, :count] * local.variance
        )
