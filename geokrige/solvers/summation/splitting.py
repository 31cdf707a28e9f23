"""One structure's covariance, split by scale.

Softened at a, the covariance K is itself from distance a on, and a polynomial in r² that joins it smoothly
within. So K is its softening at a, which a grid a few times finer than a can carry, plus a remainder that
is zero beyond a. The remainder is split again in the same way. Distances are the structure's scaled ones.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import polynomial

from geokrige.aliases import Array
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.tables import Tables

_JOINTS = 1 + 0.04 * np.arange(-2, 3)  # the (r / a)² at which the polynomial equals K
_NEGLIGIBLE = 1e-13  # of a correlation


class Profile:
    """One structure as a function of distance: K(r) = sill − γ(r), or −γ(r) if it has no sill.

    Attributes
    ----------
    kernel : Kernel
        The structure alone, between places in its scaled distances.
    support : float
        The distance beyond which K is zero or negligible, which may be infinite.
    """

    def __init__(self, kernel: Kernel, index: int) -> None:
        self.family = kernel.structures[index].family
        self.kernel = kernel.in_scaled_distances(index)
        self.tables: Tables = self.kernel.tables
        self.level = self.kernel.level
        self.support = self._find_support()

    def __call__(self, distances: Array) -> Array:
        """Return K at an array of distances."""
        points = np.zeros((distances.size, 3))
        points[:, 0] = distances.ravel()
        return self.kernel.cross(np.zeros((1, 3)), points).reshape(distances.shape)

    def _find_support(self) -> float:
        """Return the distance beyond which K is zero or negligible."""
        if self.family.compact:
            return 1.0
        if not self.family.bounded or self.family.name == "hole":
            return math.inf
        distances = 2.0 ** np.arange(0, 12, 0.25)
        return float(distances[self(distances) <= _NEGLIGIBLE * self.level].min(initial=math.inf))

    def softening(self, cutoff: float) -> Array:
        """Return the coefficients of the polynomial in (r / a)² − 1 that stands for K within a cutoff a."""
        if cutoff >= self.support:
            return np.zeros(len(_JOINTS))
        return np.linalg.solve(np.vander(_JOINTS - 1, increasing=True), self(cutoff * np.sqrt(_JOINTS)))

    def band(self, distances: Array, inner: float, outer: float) -> Array:
        """Return K softened at `inner`, less K softened at `outer`."""
        values = self(distances)
        within = distances < inner
        values[within] = polynomial.polyval((distances[within] / inner) ** 2 - 1, self.softening(inner))
        if outer < self.support:
            values -= polynomial.polyval((distances / outer) ** 2 - 1, self.softening(outer))
        return np.where(distances < outer, values, 0)
