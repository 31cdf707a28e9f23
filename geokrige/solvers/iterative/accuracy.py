"""How far an iterated prediction is from global kriging's, in kriging standard deviations.

The prediction is compared at some probes with the exact sum over all samples. One more application of the
preconditioner to the residual stands for the steps that were not taken.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.solvers.interface import SampleArrays, point_targets
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.summation.sums import exact_sums
from geokrige.solvers.system import System
from geokrige.threads import each, slices

_PROBES, _NEIGHBORS = 128, 32


class Probes:
    """Places beside samples, where the true residual shows, and places anywhere among them, as in gaps."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, index: cKDTree, metric: Array) -> None:
        """The index holds the samples in their own order, times the metric and less any one place."""
        self.kernel, points = kernel, samples.points
        first, second = np.random.default_rng(0).choice(index.indices, (2, _PROBES))
        beside = np.arange(_PROBES) % 2 == 0
        second[beside] = index.query(index.data[first[beside]], [3])[1][:, 0]
        self.points = 0.6 * points[first] + 0.4 * points[second]
        if samples.globe:
            radii = np.linalg.norm(points[first], axis=1) / np.linalg.norm(self.points, axis=1)
            self.points *= radii[:, None]
        variances = self._variances(
            samples, index, index.data[first] + (self.points - points[first]) @ metric.T
        )
        self.deviations = np.sqrt(np.maximum(variances, 1e-12 * kernel.span(points) or 1e-300))

    def _variances(self, samples: SampleArrays, index: cKDTree, places: Array) -> Array:
        # Sparser subsets bring in the far side of a gap.
        near, rows, kernel = [index.query(places, _NEIGHBORS)[1]], index.indices, self.kernel
        while len(rows := rows[::16]) > _NEIGHBORS:
            near.append(rows[cKDTree(index.data[rows]).query(places, _NEIGHBORS // 2)[1]])
        plain = SampleArrays(
            samples.points, samples.values[:, :0], np.ones((len(samples), 1)), samples.noise, np.empty((0, 1))
        )
        variances = [
            System(kernel, plain.take(np.unique(own)))
            .estimate(point_targets(kernel, point[None], np.ones((1, 1))), True)
            .variance
            for point, own in zip(self.points, np.hstack(near))
        ]
        return np.array(variances).ravel()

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
