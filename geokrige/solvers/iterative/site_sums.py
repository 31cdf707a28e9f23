"""Sums of weight × covariance over the readings of several variables.

With C_ab = Σ_k B_k[a, b] · ρ_k, each correlation ρ_k is summed over the sites as one variable is, and the
sills B_k then mix the results.
"""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import Sites
from geokrige.solvers.summation.sums import Sources, Sums, exact_sums
from geokrige.threads import each


def by_site(kernel: Kernel, sites: Sites, weights: Array) -> Array:
    """Return rows of weights over the readings as (rows, variables, sites)."""
    result = np.zeros((len(weights), kernel.kinds, len(sites.points)))
    result[:, sites.samples.kinds, sites.of_row] = weights
    return result


def exact_site_sums(kernel: Kernel, sites: Sites, weights: Array, targets: Array) -> Array:
    """Return the (rows, targets) sums for targets of the primary, pair by pair and without the nugget."""
    site_weights = by_site(kernel, sites, weights)

    def of_structure(index: int) -> Array:
        mixed = kernel.sills[index, 0] @ site_weights
        return exact_sums(kernel.correlation(index), sites.points, mixed, targets, 1.0)

    return np.sum(each(of_structure, range(len(kernel.structures))), axis=0)


class SiteSums:
    """The fast sums for targets of the primary, which are those of all structures together."""

    def __init__(self, of_structures: list[Sums]) -> None:
        self._of_structures = of_structures

    def prepare(self) -> None:
        """Convolve the meshes now, on all cores."""
        for sums in self._of_structures:
            sums.prepare()

    def at(self, points: Array) -> Array:
        """Return the (rows, points) sums, without the nugget."""
        return np.sum([sums.at(points) for sums in self._of_structures], axis=0)


class SiteSources:
    """The sites as `Sources` of each structure, for about `layers` rows of weights over sites at a time."""

    def __init__(self, kernel: Kernel, sites: Sites, layers: int, fineness: int) -> None:
        self.fineness = fineness
        self._kernel = kernel
        self._sites = sites
        self._of_structures = [
            Sources(kernel.correlation(index), sites.points, layers, fineness)
            for index in range(len(kernel.structures))
        ]

    def times(self, weights: Array) -> Array:
        """Return the sums at the readings themselves, with the nugget that a site's readings share."""
        site_weights = by_site(self._kernel, self._sites, weights)
        flat = site_weights.reshape(-1, len(self._sites.points))
        result = self._kernel.sills[-1] @ site_weights
        for sources, sills in zip(self._of_structures, self._kernel.sills):
            result += sills @ sources.times(flat).reshape(site_weights.shape)
        return result[:, self._sites.samples.kinds, self._sites.of_row]

    def sums(self, weights: Array) -> SiteSums:
        """Return the sums of some rows of weights, to be read at any targets."""
        site_weights = by_site(self._kernel, self._sites, weights)
        pairs = zip(self._of_structures, self._kernel.sills)
        return SiteSums([sources.sums(sills[0] @ site_weights) for sources, sills in pairs])
