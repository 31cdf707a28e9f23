"""Unconditional Gaussian fields with the covariance of a kernel.

Each term B·ρ of the kernel has a field u of its own, with the correlation ρ. Kind 0 takes √B₀₀ · u. A reading
of kind a takes B₀ₐ / B₀₀ times that, plus independent fields for what kind 0 leaves unexplained of B. So
targets, which are of kind 0, need only the first.

A field is hashed from coordinates, so no pattern repeats across a map, and it can be evaluated anywhere and
in any order. That lets it be simulated tile by tile.
"""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.simulation.term_fields import TermField, term_field
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import distinct_places

# The keys of the random streams that are used here. Callers take 1 to 3.
_TERMS_STREAM = 4
_NUGGET_STREAM = 5


class RandomField:
    """The realisations of a kernel, each fixed by the seed and its number."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, seed: int) -> None:
        self.seed = seed
        self._points = samples.points
        self._kinds = samples.kinds
        self._sills = kernel.sills
        self._loadings = kernel.loadings
        primary_points = samples.points[samples.kinds == 0]
        # Both hold fields by the index of their term.
        self._primary_fields: dict[int, TermField] = {}
        self._secondary_fields: dict[int, TermField] = {}
        for index, term in enumerate(kernel.terms[:-1]):
            if term.sills[0, 0]:
                self._primary_fields[index] = term_field(term, primary_points)
            if _unexplained(term.sills).size:
                self._secondary_fields[index] = term_field(term, samples.points)
        self._first_at_site: Array | None = None  # for each reading, the first one at its place
        if kernel.kinds > 1:
            first_rows, sites = distinct_places(samples.points)
            self._first_at_site = first_rows[sites]

    def random(self, number: int, *key: int) -> np.random.Generator:
        """Return a stream of random numbers for one realisation. Each key gives an independent one."""
        return np.random.default_rng([self.seed, number, *key])

    def at_targets(self, number: int, points: Array) -> Array:
        """Return a realisation of kind 0 at some points, without the nugget of the kernel's last term."""
        return self._primary_part(number, points, 0)

    def at_readings(self, number: int, nugget: Array) -> Array:
        """Return a realisation at every sample, of whatever kind.

        `nugget` is kind 0's nugget, drawn at each reading. The first draw at a place stands for that place.
        """
        values = self._primary_part(number, self._points, self._kinds)
        if self._first_at_site is None:
            return values + nugget
        for index, field in self._secondary_fields.items():
            for position, factors in enumerate(_unexplained(self._sills[index]).T):
                random = self.random(number, _TERMS_STREAM, 1 + index, position)
                values += factors[self._kinds] * field.draw(self._points, random)
        return values + self._nugget_of_each_kind(number, nugget, self._first_at_site)

    def _primary_part(self, number: int, points: Array, kinds: Array | int) -> Array:
        """Return what kind 0's own fields add to readings of some kinds."""
        random = self.random(number, _TERMS_STREAM)
        values = np.zeros(len(points))
        for index, field in self._primary_fields.items():
            deviation = self._sills[index, 0, 0] ** 0.5
            values += deviation * self._loadings[kinds, index] * field.draw(points, random)
        return values

    def _nugget_of_each_kind(self, number: int, nugget: Array, first_at_site: Array) -> Array:
        """Return each reading's nugget, which is correlated with those of the other kinds at its place."""
        sills = self._sills[-1]
        factors = _unexplained(sills)
        draws = self.random(number, _NUGGET_STREAM).normal(size=(len(nugget), factors.shape[1]))
        values = (factors[self._kinds] * draws[first_at_site]).sum(axis=1)
        if sills[0, 0] > 0:
            values += sills[0, self._kinds] / sills[0, 0] * nugget[first_at_site]
        return values


def _unexplained(sills: Array) -> Array:
    """Return A, with AAᵀ = B − B₀B₀ᵀ / B₀₀ the part of some sills B that is independent of kind 0."""
    remainder = sills
    if sills[0, 0] > 0:
        remainder = sills - np.outer(sills[0], sills[0]) / sills[0, 0]
    variances, directions = np.linalg.eigh(remainder)
    positive = variances > 1e-9 * np.trace(sills)
    return directions[:, positive] * np.sqrt(variances[positive])
