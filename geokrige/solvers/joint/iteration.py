"""Conjugate gradients for several variables: their product, their preconditioner and their probes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.solvers.elimination import gemm_handle
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.iterative.accuracy import Probes
from geokrige.solvers.iterative.conjugate import Bordered, NotConvergedError
from geokrige.solvers.iterative.innovations import Groups, Innovations
from geokrige.solvers.iterative.solution import Iteration
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.patches.members import Space
from geokrige.solvers.sites import Sites
from geokrige.solvers.small_factors import inverse_factor
from geokrige.solvers.summation.sums import Sources, Sums, exact_sums
from geokrige.solvers.system import System
from geokrige.solvers.vecchia import Group
from geokrige.threads import each, slices


class _Innovations(Innovations):
    def __init__(self, kernel: Kernel, sites: Sites) -> None:
        samples = sites.samples
        size = kernel.level + kernel.nugget
        model = (kernel.units, kernel.sills / size)
        self._scale = size**-0.5

        def factored(groups: list[Group]) -> Groups:
            members = np.zeros((len(groups), max(len(group.rows) for group in groups)), np.int32)
            pieces = []
            blas = gemm_handle()
            for own, (rows, given) in zip(members, groups):
                own[: len(rows)] = rows
                error_variance = samples.error_variance[rows] / size + 1e-10
                if not len(
                    inverse := inverse_factor(
                        model, samples.points[rows], samples.kinds[rows], error_variance, blas
                    )
                ):
                    raise NotConvergedError
                pieces.append(
                    inverse[given:][np.tri(len(rows) - given, len(rows), given, bool)].astype(np.float32)
                )
            return Groups(
                members, np.array([(given, len(rows)) for rows, given in groups]), np.concatenate(pieces)
            )

        groups = sites.groups(2 * len(samples))
        self._parts = each(factored, [groups[run] for run in slices(len(groups), 128)])
        self.singular = False


class JointSums:
    """The targets' covariance with each reading, summed with its weight."""

    def __init__(self, parts: list[Sums]) -> None:
        self._parts = parts

    def prepare(self) -> None:
        for part in self._parts:
            part.prepare()

    def at(self, points: Array) -> Array:
        return np.sum([part.at(points) for part in self._parts], axis=0)


class JointProduct:
    """Each structure is summed over the sites, with a row of weights for each variable."""

    def __init__(self, kernel: Kernel, sites: Sites, layers: int, fineness: int) -> None:
        self._kernel = kernel
        self._sites = sites
        self.fineness = fineness
        self._sources = [
            Sources(kernel.correlation(k), sites.points, layers, fineness)
            for k in range(len(kernel.structures))
        ]

    def times(self, weights: Array) -> Array:
        own = by_site(self._kernel, self._sites, weights)
        result = self._kernel.sills[-1] @ own
        for sources, sills in zip(self._sources, self._kernel.sills):
            result += sills @ sources.times(own.reshape(-1, own.shape[2])).reshape(own.shape)
        return result[:, self._sites.samples.kinds, self._sites.of_row]

    def sums(self, weights: Array) -> JointSums:
        own = by_site(self._kernel, self._sites, weights)
        return JointSums(
            [sources.sums(sills[0] @ own) for sources, sills in zip(self._sources, self._kernel.sills)]
        )


def by_site(kernel: Kernel, sites: Sites, weights: Array) -> Array:
    """Rows of weights as (rows, variables, sites)."""
    result = np.zeros((len(weights), kernel.sills.shape[1], len(sites.points)))
    result[:, sites.samples.kinds, sites.of_row] = weights
    return result


class _Probes(Probes):
    kernel: Kernel

    def __init__(self, kernel: Kernel, sites: Sites, space: Space) -> None:
        self._sites = sites
        super().__init__(kernel, sites.samples.take(sites.first), space.index, space.metric)

    def _systems(
        self, samples: SampleArrays, index: cKDTree, places: Array
    ) -> Iterator[tuple[Array, System]]:
        for place in self._sites.place(self.points):
            near = self._sites.samples.take(rows := self._sites.around(place[None], 0.4))
            plain = replace(near, trend=near.trend[:, :0], prior=np.empty((0, 0)), other_terms=0)
            yield rows, System(self.kernel, plain)

    def exact(self, sources: Array, weights: Array, count: int | None = None) -> Array:
        own = by_site(self.kernel, self._sites, weights)
        kernel = self.kernel
        points = self.points[:count]

        def part(k: int) -> Array:
            return exact_sums(
                kernel.correlation(k), self._sites.points, kernel.sills[k, 0] @ own, points, 1.0
            )

        return np.sum(each(part, range(len(kernel.structures))), axis=0)


class JointIteration(Iteration):
    kernel: Kernel

    def __init__(self, kernel: Kernel, sites: Sites) -> None:
        self._sites = sites
        super().__init__(kernel, sites.samples, Space(sites.points, kernel.search_metric()), polish=False)

    def _bordered(self) -> Bordered:
        samples = self._sites.samples
        return Bordered(
            samples, np.arange(len(samples)), samples.error_variance, _Innovations(self.kernel, self._sites)
        )

    def _probes(self) -> Probes:
        return _Probes(self.kernel, self._sites, self._space)

    def _product(self, layers: int, fineness: int) -> JointProduct:
        return JointProduct(self.kernel, self._sites, layers * self.kernel.sills.shape[1], fineness)
