"""One variable's kriging variance from small blended patches, when the prediction and the trend are known.

With S the root of the trend's covariance, the patches work in the terms FS, whose coefficients have the
identity for their covariance. Without a sill, each patch also has an intercept of its own.
"""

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
from geokrige.solvers.interface import Area, Coefficients, Estimate, SampleArrays, TargetArrays
from geokrige.solvers.patches.boxes import Boxes, Cover, box_shares, cover_places, divide
from geokrige.solvers.patches.clusters import running_totals, summarise
from geokrige.solvers.patches.ring_scheme import RingScheme
from geokrige.solvers.patches.scheme import effort
from geokrige.solvers.patches.tile_cells import TileCells
from geokrige.solvers.patches.variance_batches import BoxSearch, add_variances, box_readings
from geokrige.solvers.system import System

# Numbers of readings, as shares of a patch that would predict well.
_INSIDE = 0.25  # the most within a box
_RING = 0.2  # those around it
_GAP = 0.9  # those that sum up the samples around a box beside a gap
_AROUND_AVERAGES = 1.5  # and around cells and areas, whose smaller variance feels more of them

_FEWEST_INSIDE = 48  # in a smaller box, chance would look like a gap
_MOST_FACTORED = 2500  # readings around an area
_AREA_VIEWS = 32  # the boxes that stand for an area
_BATCH_SPEEDUP = 4  # of the compiled batches, over the dense formula that the costs describe


class PatchVariance:
    """The variance at any targets, as estimates without a prediction. `root` is the trend's S."""

    def __init__(self, scheme: RingScheme, root: Array) -> None:
        kernel = scheme.kernel
        samples = scheme.samples
        self.kernel = kernel
        self._samples = samples
        self._space = scheme.space
        self._size = scheme.size
        self._root = root.copy()
        if not kernel.bounded:  # each patch finds its own intercept
            self._root[0] = 0
        diagonal = samples.error_variance + kernel.nugget
        self._totals = running_totals(self._space.tree, diagonal, samples.trend @ self._root)
        self._ring_size = int(_RING * self._size * effort(len(samples)) ** 0.15)
        self._gap_size = int(_GAP * self._size)
        self._positions = np.arange(len(samples))
        self._boxes: Memo[Boxes] = Memo(2)
        self._systems: Memo[System] = Memo(1e8, _system_bytes)

    def at(self, targets: TargetArrays) -> Estimate:
        """Return the variance at some points, or of some cells' averages."""
        return self._blend(targets, partial(self._dense, targets), len(targets))

    def of_cells(self, cells: TileCells) -> Estimate:
        """Return the variance in a tile, from each patch by a tile tree or densely, whichever is cheaper."""

        def solve(system: System, rows: Array) -> Estimate:
            if not cells.worth_a_tree(len(system.samples), len(rows), True):
                return self._dense(cells.targets, system, rows)
            return tree_estimate(system, cells.lattice, cells.trend, cells.indices[rows], True, self._terms)

        return self._blend(cells.targets, solve, _BATCH_SPEEDUP * cells.fewest_for_a_tree(self._size, True))

    def of_area(self, area: Area, find_weights: Callable[[SampleArrays, Array], Array]) -> Estimate:
        """Return the variance of an area's average.

        If its readings are too many to factor, `find_weights` gives their weights from their c. They then
        have no trend, but for an intercept where there is no sill.
        """
        kernel = self.kernel
        near = self._readings_around(area)
        terms = self._terms(area.trend[None])
        if len(near) <= _MOST_FACTORED:
            return krige_areas(self._system_of(near), [area], terms)
        intercepts = 0 if kernel.bounded else 1
        bare = replace(near, trend=near.trend[:, :intercepts], prior=near.prior[:, :intercepts])
        weights = find_weights(bare, mean_covariances(kernel, [area], near, kernel.level))[0]
        gap = terms[0] - weights @ near.trend
        variance = area_variance(kernel, area, near, weights, kernel.level) + gap @ gap
        return Estimate(np.empty((0, 1)), np.array([max(variance, 0)]))

    def _blend(
        self, targets: TargetArrays, solve: Callable[[System, Array], Estimate], most_batched: int
    ) -> Estimate:
        """Return the weighted sum of the patches' variances.

        `solve` kriges some rows from one patch. It is spared the plain ones of up to `most_batched` targets.
        """
        margin = self._margin(targets)
        search = self._search(averaged=margin is not None)
        cover = cover_places(search.boxes, self._space.place(targets.centres))
        variance = np.zeros(len(targets))
        undone = None
        if margin is None and targets.on.max(initial=-1) < 0:
            undone = self._add_batches(search, cover, targets, most_batched, variance)
        variance += targets.own
        events = Events()
        for box, rows, weights in box_shares(cover, undone):
            system = self._systems.get((box, margin), partial(self._build, search, box, margin))
            part = solve(system, rows)
            variance[rows] += weights * (part.variance - targets.own[rows])
            events.add(part.events)
        return Estimate(np.empty((0, len(targets))), variance.clip(0), events)

    def _add_batches(
        self, search: BoxSearch, cover: Cover, targets: TargetArrays, most_targets: int, out: Array
    ) -> Array:
        """Add what the compiled batches can of the variance at some points, and return the boxes undone."""
        kernel = self.kernel
        arrays = (
            np.ascontiguousarray(self._samples.points),
            np.ascontiguousarray(targets.centres),
            np.ascontiguousarray(targets.trend @ self._root),
        )
        level = kernel.level if kernel.bounded else math.nan
        settings = (level, self._ring_size, self._gap_size, most_targets)
        return add_variances(kernel.tables, search, cover, arrays, settings, gemm_handle(), out)

    def _dense(self, targets: TargetArrays, system: System, rows: Array) -> Estimate:
        """Krige some rows of the targets from one patch, by the dense formula."""
        served = targets.take(rows).among(system.rows)
        return system.estimate(replace(served, trend=self._terms(served.trend)), True)

    def _margin(self, targets: TargetArrays) -> float | None:
        """Return how far cells reach beyond their centres, rounded up so that tiles agree, or None."""
        if len(targets.shares) == 1:
            return None
        cells = targets.take(slice(None, None, len(targets) // 64 + 1))
        offsets = (cells.points - cells.centres[:, None]) @ self._space.metric.T
        first_node = rule(math.isqrt(len(cells.shares)))[0][0]  # a cell's sides are at ±½
        reach = np.abs(offsets).max() * -0.5 / first_node
        return float(2 ** (np.ceil(4 * np.log2(reach + 1e-300)) / 4))

    def _search(self, averaged: bool) -> BoxSearch:
        """Return the search in the boxes for points, or in the larger ones for cells' averages."""
        space = self._space
        capacity = self._size if averaged else max(int(_INSIDE * self._size), _FEWEST_INSIDE)
        boxes = self._boxes.get(averaged, partial(divide, space.places, space.dimensions, capacity))
        return BoxSearch(space.tree, boxes, space.directions, self._totals, self._positions)

    def _build(self, search: BoxSearch, box: int, margin: float | None) -> System:
        """Return the system of one box, for points or for cells that have a margin."""
        if margin is None:
            rows, means = box_readings(search, box, self._ring_size, self._gap_size, 0.0)
        else:
            rows, means = box_readings(search, box, 0, int(_AROUND_AVERAGES * self._size), margin)
        return self._system_of(self._as_samples(rows, means), rows)

    def _readings_around(self, area: Area) -> SampleArrays:
        """Return the samples in an area and beside it, and the others in clusters."""
        # Of many pieces only some are taken, and each then stands for more of the area.
        places = self._space.place(area.points[:: len(area.points) // 2000 * 2 + 1]).T
        margin = np.abs(area.steps @ self._space.metric.T).sum(axis=0) / 2
        margin *= (len(area.points) / len(places)) ** 0.5
        places = places[cKDTree(places).indices]
        starts = np.unique(np.linspace(0, len(places), _AREA_VIEWS, endpoint=False).astype(int))
        lows = np.minimum.reduceat(places, starts) - margin
        highs = np.maximum.reduceat(places, starts) + margin
        views = np.hstack([lows, highs])
        blur = 4 * float(margin.max())
        summary = partial(summarise, self._space.tree, self._totals, views, blur, len(self._samples))
        fewest = len(summary(0)[0])
        return self._as_samples(*summary(int(_AROUND_AVERAGES * self._size + 12 * fewest**0.5)))

    def _with_intercept(self, terms: Array) -> Array:
        """Return the terms after a column of ones, if there is no sill."""
        return terms if self.kernel.bounded else np.column_stack([np.ones(len(terms)), terms])

    def _terms(self, trend: Array) -> Array:
        """Return some targets' trend in the patches' terms."""
        return self._with_intercept(trend @ self._root)

    def _as_samples(self, rows: Array, means: Array) -> SampleArrays:
        """Return what `summarise` gives as samples.

        A cluster's error variance is negative, since its mean has less than the whole nugget.
        """
        trend = self._with_intercept(means[:, 1:])
        return SampleArrays(
            points=self._samples.points[rows],
            values=np.zeros((len(rows), 1)),
            trend=trend,
            error_variance=means[:, 0].clip(0) - self.kernel.nugget,
            prior=np.empty((0, trend.shape[1])),
            globe=self._samples.globe,
        )

    def _system_of(self, readings: SampleArrays, rows: Array | None = None) -> System:
        """Return the system of some readings whose trend is in the patches' terms."""
        terms = readings.trend.shape[1]
        trend = Coefficients(np.zeros((terms, 1)), np.eye(terms))
        return System(self.kernel, readings, shared=trend, rows=rows)


def _system_bytes(system: System) -> float:
    """Return the memory of a patch's factor, with the inverses that the variance adds."""
    return 2.5 * system.factor.lower.nbytes
