"""The kriging variance from small blended patches, for a solver that has the prediction and the trend."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers.area_covariances import mean_covariances
from geokrige.solvers.areas import area_variance, krige_areas
from geokrige.solvers.cell_averages import rule
from geokrige.solvers.elimination import gemm_handle
from geokrige.solvers.events import Events
from geokrige.solvers.global_.solver import tree_estimate
from geokrige.solvers.global_.tree import dense_cost, tree_cost
from geokrige.solvers.interface import Area, Coefficients, Estimate, SampleArrays, TargetArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.patches.boxes import Boxes, cover, divide, effort, entries
from geokrige.solvers.patches.members import Space
from geokrige.solvers.patches.summaries import running_totals, summarise
from geokrige.solvers.patches.variance_batches import Search, add_variances, readings
from geokrige.solvers.system import System

_RING = 0.2
_INSIDE = 0.25  # a patch's ring and the most within its box, as shares of a predicting patch
_FEWEST_INSIDE = 48  # in a smaller box, chance would look like a gap
_MOST_FACTORED = 2500
_GAP = 0.9  # likewise, the readings that sum up the samples around a box beside a gap
_AROUND_CELLS = 1.5  # and around cells' averages, whose smaller variance feels more of them


class PatchVariance:
    """`size` is that of a patch that would predict well. `root` is the trend's S."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, space: Space, size: int, root: Array) -> None:
        self.kernel = kernel
        self.samples = samples
        self.space = space
        self.size = size
        # Without a sill, each patch finds its own level.
        self.root = root if kernel.bounded else root * (np.arange(len(root)) > 0)[:, None]
        self.totals = running_totals(
            space.tree, samples.error_variance + kernel.nugget, samples.trend @ self.root
        )
        self._sizes = int(_RING * size * effort(len(samples)) ** 0.15), int(_GAP * size)
        self._positions = np.arange(len(samples))
        self._boxes: Memo[Boxes] = Memo(2)
        self._systems: Memo[tuple[Array, System]] = Memo(1e8, _weight)

    def boxes(self, averaged: bool) -> Boxes:
        inside = self.size if averaged else max(int(_INSIDE * self.size), _FEWEST_INSIDE)
        return self._boxes.get(averaged, lambda: divide(self.space.places, self.space.dimensions, inside))

    def terms(self, trend: Array) -> Array:
        """fᵀS, which is the trend that `readings` have, after an intercept if there is no sill."""
        terms = trend @ self.root
        return terms if self.kernel.bounded else np.column_stack([np.ones(len(terms)), terms])

    def readings(self, rows: Array, data: Array) -> SampleArrays:
        """A summary as samples. A cluster's noise is negative, as its mean has less than the whole nugget."""
        trend = data[:, 1:] if self.kernel.bounded else np.column_stack([np.ones(len(rows)), data[:, 1:]])
        error_variance = data[:, 0].clip(0) - self.kernel.nugget
        prior = np.empty((0, trend.shape[1]))
        return SampleArrays(
            self.samples.points[rows],
            np.zeros((len(rows), 1)),
            trend,
            error_variance,
            prior,
            self.samples.globe,
        )

    def system(self, samples: SampleArrays) -> System:
        """Of some `readings`, in whose terms the trend's covariance is the identity."""
        terms = samples.trend.shape[1]
        return System(self.kernel, samples, shared=Coefficients(np.zeros((terms, 1)), np.eye(terms)))

    def _search(self, averaged: bool) -> Search:
        return self.space.tree, self.boxes(averaged), self.space.directions, self.totals, self._positions

    def _patch(self, box: int, margin: float | None) -> tuple[Array, System]:
        def build() -> tuple[Array, System]:
            ring, gap = self._sizes if margin is None else (0, int(_AROUND_CELLS * self.size))
            rows, data = readings(self._search(margin is not None), box, ring, gap, margin or 0.0)
            return rows, self.system(self.readings(rows, data))

        return self._systems.get((box, margin), build)

    def _margin(self, targets: TargetArrays) -> float | None:
        """How far cells reach beyond their centres, rounded up so that tiles agree. None for points."""
        if len(targets.shares) == 1:
            return None
        some = targets.take(slice(None, None, len(targets) // 64 + 1))
        offsets = (some.points - some.centres[:, None]) @ self.space.metric.T
        reach = np.abs(offsets).max() * -0.5 / rule(math.isqrt(len(some.shares)))[0][0]
        return float(2 ** (np.ceil(4 * np.log2(reach + 1e-300)) / 4))

    def _blend(
        self, targets: TargetArrays, solve: Callable[[Array, System, Array], Estimate], most: int
    ) -> Estimate:
        """`solve` kriges some rows from one patch. It is spared the plain ones of up to `most` targets."""
        kernel = self.kernel
        margin = self._margin(targets)
        events = Events()
        found = cover(self.boxes(margin is not None), self.space.place(targets.centres))
        variance = np.zeros(len(targets))
        left = None
        if margin is None and targets.on.max() < 0:
            arrays = self.samples.points, targets.centres, targets.trend @ self.root
            level = kernel.level if kernel.bounded else math.nan
            left = add_variances(
                kernel.tables,
                self._search(False),
                found,
                tuple(map(np.ascontiguousarray, arrays)),  # type: ignore[arg-type]
                (level, *self._sizes, most),
                gemm_handle(),
                variance,
            )
        variance += targets.own
        for box, rows, weight in entries(found, left):
            part = solve(*self._patch(box, margin), rows)
            variance[rows] += weight * (part.variance - targets.own[rows])
            events.add(part.events)
        return Estimate(np.empty((0, len(targets))), variance.clip(0), events)

    def _dense(self, targets: TargetArrays, members: Array, system: System, rows: Array) -> Estimate:
        some = targets.take(rows).among(members)
        return system.estimate(replace(some, trend=self.terms(some.trend)), True)

    def at(self, targets: TargetArrays) -> Estimate:
        return self._blend(targets, partial(self._dense, targets), len(targets))

    def _around(self, area: Area) -> SampleArrays:
        """The samples in an area and beside it, and the others in clusters."""
        places = self.space.place(area.points[:: len(area.points) // 2000 * 2 + 1]).T
        order = cKDTree(places).indices
        pad = np.abs(area.steps @ self.space.metric.T).sum(axis=0) / 2
        pad *= (len(area.points) / len(places)) ** 0.5
        starts = np.unique(np.linspace(0, len(order), 32, endpoint=False).astype(int))
        low, high = (pick.reduceat(places[order], starts) for pick in (np.minimum, np.maximum))
        views = np.hstack([low - pad, high + pad])
        blur = 4 * float(pad.max())
        summary = partial(summarise, self.space.tree, self.totals, views, blur, len(self.samples))
        return self.readings(*summary(int(_AROUND_CELLS * self.size + 12 * len(summary(0)[0]) ** 0.5)))

    def of_area(self, area: Area, solve: Callable[[SampleArrays, Array], Array]) -> Estimate:
        """`solve` gives the weights of many samples that have no trend but perhaps an intercept, from
        their c."""
        kernel = self.kernel
        near = self._around(area)
        terms = self.terms(area.trend[None])
        if len(near) <= _MOST_FACTORED:
            return krige_areas(self.system(near), [area], terms)
        plain = int(not kernel.bounded)
        bare = replace(near, trend=near.trend[:, :plain], prior=near.prior[:, :plain])
        weights = solve(bare, mean_covariances(kernel, [area], near, kernel.level))[0]
        gap = terms[0] - weights @ near.trend
        variance = area_variance(kernel, area, near, weights, kernel.level) + gap @ gap
        return Estimate(np.empty((0, 1)), np.array([max(variance, 0)]))

    def in_window(self, lattice: Lattice, trend: Array, cells: Array, targets: TargetArrays) -> Estimate:
        """At some cells of a lattice's own window, which are these targets. `trend` is of all its cells."""

        def by_tree(n: int, count: int) -> bool:
            return tree_cost(n, count, True) < dense_cost(n, count * lattice.side, True)

        def solve(members: Array, system: System, rows: Array) -> Estimate:
            if by_tree(len(members), len(rows)):
                return tree_estimate(system, lattice, trend, cells[rows], True, self.terms)
            return self._dense(targets, members, system, rows)

        # The compiled path is about four times as fast as the dense one that the costs describe.
        return self._blend(
            targets, solve, 4 * next((2**k for k in range(8, 20) if by_tree(self.size, 2**k)), 2**20)
        )


def _weight(patch: tuple[Array, System]) -> float:
    return 2.5 * patch[1].factor.lower.nbytes
