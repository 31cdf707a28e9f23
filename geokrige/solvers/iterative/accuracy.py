"""How far an iterated prediction is from global kriging's, in kriging standard deviations.

The prediction is compared at some probes with the exact sum over all samples. What the steps that were not
taken would add is the kriged residual, which is found in two ways: by the preconditioner, and from the
nearest samples.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.solvers.interface import SampleArrays, point_targets
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.summation.sums import exact_sums
from geokrige.solvers.system import System
from geokrige.threads import each, slices

_PROBES = 128
_NEIGHBORS = 32
_SHARE = (3 - 5**0.5) / 2  # of the way between two samples, which on a lattice is never at a third


class Probes:
    """Places beside samples, where the true residual shows, and places anywhere among them, as in gaps."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, index: cKDTree, metric: Array) -> None:
        """The index holds the samples in their own order, times the metric and less any one place."""
        self.kernel = kernel
        points = samples.points
        first, second = np.random.default_rng(0).choice(index.indices, (2, _PROBES))
        beside = np.arange(_PROBES) % 2 == 0
        second[beside] = index.query(index.data[first[beside]], [3])[1][:, 0]
        self.points = points[first] + _SHARE * (points[second] - points[first])
        if samples.globe:
            radii = np.linalg.norm(points[first], axis=1) / np.linalg.norm(self.points, axis=1)
            self.points *= radii[:, None]
        places = index.data[first] + (self.points - points[first]) @ metric.T
        self._near: list[tuple[Array, Array]] = []  # each probe's samples, and their weights
        variances = np.empty(_PROBES)
        for k, (rows, system) in enumerate(self._systems(samples, index, places)):
            target = point_targets(
                kernel, self.points[k : k + 1], np.ones((1, len(system.coefficients.mean)))
            )
            variances[k : k + 1] = system.estimate(target, True).variance
            self._near.append((rows, system.unbiased(system.simple_weights(target), target.trend)[0][0]))
        self.deviations = np.sqrt(np.maximum(variances, 1e-12 * kernel.span(points) or 1e-300))

    def _systems(
        self, samples: SampleArrays, index: cKDTree, places: Array
    ) -> Iterator[tuple[Array, System]]:
        # Sparser subsets bring in the far side of a gap.
        near = [index.query(places, _NEIGHBORS)[1]]
        rows = index.indices
        while len(rows := rows[::16]) > _NEIGHBORS:
            near.append(rows[cKDTree(index.data[rows]).query(places, _NEIGHBORS // 2)[1]])
        plain = SampleArrays(
            samples.points,
            samples.values[:, :0],
            np.ones((len(samples), 1)),
            samples.error_variance,
            np.empty((0, 1)),
        )
        for own in map(np.unique, np.hstack(near)):
            yield own, System(self.kernel, plain.take(own))

    def kriged(self, values: Array) -> Array:
        """Rows of values at the samples, in their own order, kriged at the probes from the nearest."""
        return np.column_stack([values[:, rows] @ weights for rows, weights in self._near])

    def exact(self, sources: Array, weights: Array, count: int | None = None) -> Array:
        """The sums of weight × covariance at the first probes."""

        def part(run: slice) -> Array:
            return exact_sums(
                self.kernel, sources[run], weights[:, run], self.points[:count], self.kernel.level
            )

        return np.sum(each(part, slices(len(sources), 32_768)), axis=0)

    def size(self, errors: Array) -> Array:
        """The RMS of each row of errors at the first probes."""
        return np.sqrt(np.mean((errors / self.deviations[: errors.shape[1]]) ** 2, axis=1))
