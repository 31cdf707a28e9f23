"""How far an iterated prediction is from global kriging's, in kriging standard deviations.

The prediction is compared at some probes with the exact sum over all samples. What the steps that were not
taken would add is the kriged residual, which is found in two ways: by the preconditioner, and from the
nearest samples.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.solvers.interface import SampleArrays, point_targets
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.patches.search_space import SearchSpace
from geokrige.solvers.sites import Sites
from geokrige.solvers.system import System

_PROBES = 128
_NEIGHBORS = 32
_SITE_SCALE = 0.4  # of the readings around a probe; see `Sites.around`
_SHARE = (3 - 5**0.5) / 2  # of the way between two samples, which on a lattice is never at a third


class Probes:
    """Places beside samples, where the true residual shows, and places anywhere among them, as in gaps.

    Parameters
    ----------
    kernel, samples
    search : SearchSpace or Sites
        What finds the samples of one variable, or of several.
    """

    def __init__(self, kernel: Kernel, samples: SampleArrays, search: SearchSpace | Sites) -> None:
        if isinstance(search, Sites):
            space = SearchSpace(search.points, kernel.search_metric())
            self.points = _choose_points(search.points, space, samples.globe)
            places = search.place(self.points)
            self._neighbors = [search.around(place[None], _SITE_SCALE) for place in places]
            terms = 0
        else:
            self.points = _choose_points(samples.points, search, samples.globe)
            self._neighbors = _neighbors(search.index, search.place(self.points).T)
            terms = 1  # an intercept, which a variogram without a sill needs
        plain = replace(
            samples,
            values=samples.values[:, :1],
            trend=np.ones((len(samples), terms)),
            prior=np.empty((0, terms)),
            other_terms=0,
        )
        self._weights = []
        variances = np.empty(_PROBES)
        for index, rows in enumerate(self._neighbors):
            system = System(kernel, plain.take(rows))
            target = point_targets(kernel, self.points[index : index + 1], np.ones((1, terms)))
            variances[index : index + 1] = system.estimate(target, True).variance
            weights, _ = system.unbiased(system.simple_weights(target), target.trend)
            self._weights.append(weights[0])
        floor = 1e-12 * kernel.span(samples.points) or 1e-300
        self._deviations = np.sqrt(np.maximum(variances, floor))

    def kriged(self, values: Array) -> Array:
        """Krige rows of values over the samples at the probes, each from its nearest."""
        pairs = zip(self._neighbors, self._weights)
        return np.column_stack([values[:, rows] @ weights for rows, weights in pairs])

    def rms(self, errors: Array) -> Array:
        """Return the RMS of each row of errors at the first probes, in kriging standard deviations."""
        return np.sqrt(np.mean((errors / self._deviations[: errors.shape[1]]) ** 2, axis=1))


def _choose_points(points: Array, space: SearchSpace, globe: bool) -> Array:
    """Return the probes, each between two points: by turns two close neighbours, and any two."""
    index = space.index
    first, second = np.random.default_rng(0).choice(index.indices, (2, _PROBES))
    second[::2] = index.query(index.data[first[::2]], [3])[1][:, 0]
    probes = points[first] + _SHARE * (points[second] - points[first])
    if globe:  # a chord passes under the surface
        probes *= (np.linalg.norm(points[first], axis=1) / np.linalg.norm(probes, axis=1))[:, None]
    return probes


def _neighbors(index: cKDTree, places: Array) -> list[Array]:
    """Return the samples near each place, with those of ever sparser subsets for the far side of a gap."""
    near = [index.query(places, _NEIGHBORS)[1]]
    subset = index.indices[::16]
    while len(subset) > _NEIGHBORS:
        near.append(subset[cKDTree(index.data[subset]).query(places, _NEIGHBORS // 2)[1]])
        subset = subset[::16]
    return [np.unique(rows) for rows in np.hstack(near)]
