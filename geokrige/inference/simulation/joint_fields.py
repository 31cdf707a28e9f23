"""Unconditional realisations of several variables at their samples.

Each structure of a secondary is a multiple of the primary's own field, which is all that targets need, plus
independent fields for the rest.
"""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.simulation.random_fields import Fields
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import distinct_places


def _rest(sills: Array) -> Array:
    """Columns whose outer products sum to what the primary leaves of some sills."""
    left = sills - (np.outer(sills[0], sills[0]) / sills[0, 0] if sills[0, 0] > 0 else 0)
    sizes, axes = np.linalg.eigh(left)
    kept = sizes > 1e-9 * np.trace(sills)
    return axes[:, kept] * np.sqrt(sizes[kept])


class JointFields:
    def __init__(self, primary: Fields, kernel: Kernel, samples: SampleArrays) -> None:
        self._primary = primary
        self._kernel = kernel
        self._samples = samples
        first, site = distinct_places(samples.points)
        self._first = first[site]
        self._others = [
            Fields(kernel.correlation(k), samples.points, primary.seed) for k in range(len(kernel.structures))
        ]

    def readings(self, number: int, nugget: Array) -> Array:
        """`nugget` is the primary's at each reading. The first at a site stands for that site."""
        *sills, nuggets = self._kernel.sills
        points = self._samples.points
        kinds = self._samples.kinds
        result = self._primary.evaluate(number, points, self._kernel.loadings[kinds])
        for k, (fields, own) in enumerate(zip(self._others, sills)):
            for j, column in enumerate(_rest(own).T):
                result += column[kinds] * fields.evaluate(number, points, key=(1 + k, j))
        rest = _rest(nuggets)
        draws = self._primary.random(number, 5).normal(size=(len(points), rest.shape[1]))
        share = nuggets[0, kinds] / nuggets[0, 0] if nuggets[0, 0] > 0 else 0
        return result + share * nugget[self._first] + (rest[kinds] * draws[self._first]).sum(axis=1)
