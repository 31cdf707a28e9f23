"""The fast path: one variable's deviance and gradient under a variogram, in one compiled call."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.deviance.evaluation import SINGULAR, Evaluation, GroupedSet
from geokrige.inference.reml.deviance.loops import (
    COUNT,
    FIRST_ENTRY,
    STRIDE,
    SUMS,
    Layout,
    Scratch,
    restricted_deviance,
)
from geokrige.inference.reml.deviance.structures import VariogramState
from geokrige.inference.reml.templates.variogram_template import VariogramTemplate
from geokrige.solvers.elimination import gemm_handle

_JITTER = 1e-9  # on the diagonal, as a share of the sill, so that smooth models stay solvable
_UNBOUNDED_LEVEL = 100  # what stands in for a sill, as a multiple of the largest semivariance
_NO_SUMS = np.empty((0, SUMS))


class VariogramDeviance:
    """The deviance as a function of a variogram's vector. It reuses its arrays, so it serves one thread."""

    def __init__(
        self, template: VariogramTemplate, sets: Sequence[GroupedSet], layout: Layout, freedom: int
    ) -> None:
        self.layout = layout
        self._freedom = freedom
        self._profiled = template.profiled
        self._state = VariogramState(template)
        self._blas = gemm_handle()
        self._scratch = _scratch(layout, len(self._state.arrays.sills))
        self._outermost = [] if self._state.bounded else [_outermost(grouped) for grouped in sets]

    def __call__(self, vector: Array, with_gradient: bool) -> Evaluation:
        """Return the deviance at a vector, and its gradient if that is asked for."""
        state = self._state
        state.move_to(vector, with_gradient)
        if state.bounded:
            level = state.level
            sill = level + state.nugget
        else:
            sill = max(map(state.largest_semivariance, self._outermost))
            level = _UNBOUNDED_LEVEL * sill
        # The spare row keeps the sums from being empty, which would mean that no gradient is wanted.
        sums = np.zeros((len(state.arrays.sills) + 1, SUMS)) if with_gradient else _NO_SUMS
        settings = (level, state.nugget + _JITTER * sill, state.bounded, self._freedom, self._profiled)
        deviance, factor, trace = restricted_deviance(
            self._blas, self.layout, self._scratch, state.arrays, settings, sums
        )
        if not math.isfinite(deviance):
            return SINGULAR
        if not with_gradient:
            return Evaluation(deviance, factor, [])
        by_nugget = trace * (1 + _JITTER)
        by_sill_on_diagonal = trace * (1 + _JITTER if state.bounded else _JITTER)
        return Evaluation(deviance, factor, state.gradient(by_nugget, by_sill_on_diagonal, sums))


def _scratch(layout: Layout, structures: int) -> Scratch:
    """Return the working arrays for a layout, under so many continuous structures."""
    largest = int(layout.groups[:, COUNT].max())
    last = layout.groups[-1]
    return Scratch(
        matrices=np.zeros(last[FIRST_ENTRY] + last[COUNT] * last[STRIDE]),
        semivariances=np.empty((structures, layout.lags.shape[1])),
        white=np.empty_like(layout.columns),
        omega=np.empty(largest * largest),
        sides=np.empty(3 * len(layout.columns) * largest),
        packed=np.empty((2, largest * (largest - 1) // 2)),
    )


def _outermost(grouped: GroupedSet) -> Array:
    """Return the points at both ends of each axis in a set's first group, which spans the whole set."""
    points = grouped.samples.points[grouped.groups[0].rows]
    return points[np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])]
