"""The one kriging system, for readings of several kinds.

Each variable has its own columns of the trend. A target has values in the first `terms` of them, and zeros in
the others.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from geokrige.aliases import Array, Numbers
from geokrige.errors import InputError
from geokrige.solvers import linalg
from geokrige.solvers.area_covariances import mean_covariances
from geokrige.solvers.areas import area_variance
from geokrige.solvers.cell_averages import averaged
from geokrige.solvers.global_.solver import GlobalSolver
from geokrige.solvers.interface import Area, Coefficients, Estimate, SampleArrays, Solver, TargetArrays
from geokrige.solvers.joint.kernel import JointKernel
from geokrige.solvers.system import SINGULAR, Factor, System, is_factored, remedies, surely_sound


@dataclass(frozen=True, eq=False, kw_only=True)
class JointArrays(SampleArrays):
    """A solver's samples start with those of kind 0, in their own order."""

    kinds: Array
    terms: int

    def take(self, rows: Array) -> JointArrays:
        return JointArrays(**vars(super().take(rows)), kinds=self.kinds[rows], terms=self.terms)

    def before(self, others: JointArrays) -> JointArrays:
        pairs = [(own.points, own.values, own.trend, own.error_variance, own.kinds) for own in (self, others)]
        points, values, trend, error_variance, kinds = map(np.concatenate, zip(*pairs))
        return replace(
            self, points=points, values=values, trend=trend, error_variance=error_variance, kinds=kinds
        )

    @property
    def primaries(self) -> int:
        return int((self.kinds == 0).sum())


def stacked(variables: Sequence[SampleArrays], scales: Numbers) -> JointArrays:
    """Several variables, each divided by its scale."""
    pairs = list(zip(variables, np.asarray(scales)))
    return JointArrays(
        np.concatenate([v.points for v in variables]),
        np.concatenate([v.values / scale for v, scale in pairs]),
        block_diag(*(v.trend for v in variables)),
        np.concatenate([v.error_variance / scale**2 for v, scale in pairs]),
        block_diag(*(v.prior * scale for v, scale in pairs)),
        variables[0].globe,
        kinds=np.repeat(np.arange(len(variables)), list(map(len, variables))),
        terms=variables[0].trend.shape[1],
    )


def factor_of(kernel: JointKernel, build: Callable[[], Array], least: float) -> Factor:
    """Factor the matrix that `build` makes, with the smallest jitter that will do.

    No eigenvalue of that matrix is below `least`.
    """
    size = kernel.level + kernel.nugget
    for _, jitter in remedies(True):
        matrix = build()
        matrix.reshape(-1)[:: len(matrix) + 1] += jitter * size
        if is_factored(matrix, size, surely_sound(np.array(least + jitter * size), size, len(matrix))):
            return Factor(matrix, kernel.level, jitter, len(matrix))
    raise InputError(SINGULAR)


def factorise_joint(kernel: JointKernel, samples: JointArrays) -> Factor:
    present = np.unique(samples.kinds)
    least = np.linalg.eigvalsh(kernel.sills[-1][np.ix_(present, present)])[0] + samples.error_variance.min()
    return factor_of(
        kernel, lambda: kernel.matrix(samples.points, samples.kinds, samples.error_variance), least
    )


def joint_covariances(
    kernel: JointKernel, samples: JointArrays, sources: Array, targets: TargetArrays
) -> Array:
    """The (t, n) covariances. A target that is `on` a sample shares the nugget of every reading there."""
    places = np.ascontiguousarray(targets.points.swapaxes(0, 1))
    rows = np.arange(len(samples))
    result = averaged(kernel.tables, kernel.level, sources, rows, places, targets.shares).T.copy()
    if len(hits := np.flatnonzero(targets.on >= 0)):
        same = kernel.part(-1).cross(targets.points[hits, 0], samples.points)
        result[hits] += same * kernel.sills[-1, 0, samples.kinds]
    return result


def loaded(kernel: JointKernel, samples: JointArrays) -> Array:
    return np.hstack([samples.points, kernel.loadings[samples.kinds]])


class JointSystem(System):
    """`rows` says which of a solver's samples it holds, with −1 for any that stands for several."""

    kernel: JointKernel
    samples: JointArrays

    def __init__(
        self,
        kernel: JointKernel,
        samples: JointArrays,
        factor: Factor | None = None,
        shared: Coefficients | None = None,
        rows: Array | None = None,
    ) -> None:
        super().__init__(kernel, samples, factor or factorise_joint(kernel, samples), shared)
        self.rows = np.arange(len(samples)) if rows is None else rows
        self._sources = loaded(kernel, samples)
        self._root = self.coefficients.root
        self.coefficients = Coefficients(*(part[: samples.terms] for part in self.coefficients))

    @property
    def sources(self) -> Array:
        return self._sources

    def covariances(self, targets: TargetArrays) -> Array:
        return joint_covariances(self.kernel, self.samples, self._sources, targets)

    def unbiased(self, simple: Array, trend: Array) -> tuple[Array, Array]:
        gap = trend @ self.coefficients.root - simple @ self.samples.trend @ self._root
        return simple + gap @ self.forms[self.layers :], -gap @ self.coefficients.root.T

    def averages(self, areas: list[Area]) -> Estimate:
        kernel, samples, nobody = self.kernel, self.samples, self.samples.take(np.arange(0))
        c = np.zeros((len(areas), len(samples)))
        own = np.full(len(areas), -kernel.level)
        for index, (structure, metric, sills) in enumerate(kernel.terms[:-1]):
            part = kernel.part(index)
            if not metric[:2].any():  # the same all over an area
                c += (
                    part.cross(np.array([area.points[0] for area in areas]), samples.points)
                    * sills[0, samples.kinds]
                )
                own += sills[0, 0]
            elif sills[0, 0] and not structure.is_nugget:
                c += mean_covariances(part, areas, samples, 1.0) * sills[0, samples.kinds]
                own += [sills[0, 0] * area_variance(part, area, nobody, np.empty(0), 1.0) for area in areas]
        linear = self.forms @ c.T
        white = linalg.solve_rows(self.factor.lower, c)
        return self.finish(
            linear, np.einsum("tn,tn->t", white, white), np.array([a.trend for a in areas]), own
        )


class JointGlobal(GlobalSolver):
    kernel: JointKernel
    samples: JointArrays
    system: JointSystem

    def __init__(
        self, kernel: JointKernel, samples: JointArrays, tolerance: float, factor: Factor | None = None
    ) -> None:
        self.kernel = kernel
        self.samples = samples
        self.tolerance = tolerance
        self.system = JointSystem(kernel, samples, factor)

    def with_values(self, values: Array) -> Solver:
        return JointGlobal(
            self.kernel, replace(self.samples, values=values), self.tolerance, self.system.factor
        )

    def averages(self, areas: list[Area]) -> Estimate:
        return self.system.averages(areas)

    def leave_one_out(self) -> Estimate:
        return self.leave_out(np.arange(self.samples.primaries))
