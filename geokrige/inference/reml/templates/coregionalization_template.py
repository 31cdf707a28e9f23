"""A linear model of coregionalisation as a vector.

Each structure's matrix of sills is B = LLᵀ, so that every vector is a valid model. L is lower triangular when
the variables are taken in reverse, with the primary last.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.standardising import Units
from geokrige.inference.reml.templates.template import Template
from geokrige.inference.reml.templates.variogram_template import VariogramTemplate
from geokrige.solvers.covariance_terms import Term, structure_terms
from geokrige.variogram.components import Component
from geokrige.variogram.joint import Coregionalization, coregionalization
from geokrige.variogram.models import assemble, components_of

_CROSS_PRECISION = 1.0  # of the prior on L's entries off its diagonal, which the readings may leave open
_LARGEST_ROOT = 30  # the bound on each entry of L
_START_RIDGE = 1e-3  # on the diagonal of a starting matrix, so that it has a factor


@dataclass(frozen=True, eq=False)
class VariableSummary:
    """What a template needs to know of the variables' readings. The primary comes first."""

    units: Units  # only its distances are read
    scales: Array  # each variable's residual standard deviation, by which its readings are divided
    counts: Array  # each variable's number of readings in the likelihood
    colocated: Array  # whether each pair is read at the same places, so that its nuggets may be correlated
    correlations: Array  # a first guess
    tolerance: float  # within which places are one
    with_depth: bool


class CoregionalizationTemplate(Template[Coregionalization]):
    """The vector holds the structures' ranges, shapes and anisotropy, and then each one's L."""

    def __init__(self, structures: Sequence[Component], variables: VariableSummary) -> None:
        self.structures = structures
        self.variables = variables
        self._shapes = VariogramTemplate(
            assemble(structure.changed(psill=1) for structure in structures),
            replace(variables.units, variance=1),
            with_depth=variables.with_depth,
        )
        counts = variables.counts
        triangle = np.tri(len(counts), dtype=bool)
        nugget_triangle = triangle & variables.colocated[::-1, ::-1]
        self._is_free = np.array([nugget_triangle if part.is_nugget else triangle for part in structures])
        # More readings fix a variable's row of L more sharply, so a unit of the vector moves that row less.
        self._root_units = self._free_entries(0.3 * np.sqrt(counts.min() / counts)[::-1, None])
        self._is_cross = self._free_entries(~np.eye(len(counts), dtype=bool))
        root_bounds = [(-_LARGEST_ROOT / unit, _LARGEST_ROOT / unit) for unit in self._root_units]
        self.bounds = self._shapes.bounds + root_bounds

    @property
    def differenced(self) -> int:
        """The number of entries before those of L."""
        return len(self._shapes.bounds)

    def _free_entries(self, matrices: Array) -> Array:
        """Return what some matrices, laid out like the structures' L, hold where L is free."""
        return np.broadcast_to(matrices, self._is_free.shape)[self._is_free]

    def _roots(self, vector: Array) -> Array:
        """Return each structure's L, with its rows back in the variables' order."""
        roots = np.zeros(self._is_free.shape)
        roots[self._is_free] = vector[self.differenced :] * self._root_units
        return roots[:, ::-1]

    def standardised(self, vector: Array) -> list[tuple[Component, Array]]:
        """Return each structure, with its matrix of sills between the standardised variables."""
        shapes = components_of(self._shapes.model(vector[: self.differenced]))
        return [(shape, root @ root.T) for shape, root in zip(shapes, self._roots(vector))]

    def model(self, vector: Array, factor: float = 1.0) -> Coregionalization:
        """Return the coregionalisation, with each variable in its own units."""
        scales = np.outer(self.variables.scales, self.variables.scales)
        return coregionalization((shape, sills * scales) for shape, sills in self.standardised(vector))

    def terms(self, vector: Array) -> list[Term]:
        """Return the terms between the standardised variables, at distances in the data's units."""
        return structure_terms(self.standardised(vector), self.variables.tolerance)

    def penalty(self, vector: Array) -> tuple[float, list[float]]:
        """Add to the structures' own priors one that draws the variables toward independence."""
        total, gradient = self._shapes.penalty(vector[: self.differenced])
        cross = np.where(self._is_cross, vector[self.differenced :] * self._root_units, 0.0)
        by_roots = 2 * _CROSS_PRECISION * cross * self._root_units
        return total + _CROSS_PRECISION * float(cross @ cross), gradient + by_roots.tolist()

    def sill_gradient(self, vector: Array, by_sills: Array) -> Array:
        """Return the gradient by the entries of L, which is 2ML if M is that by B."""
        continuous = iter(by_sills)  # the nugget is the last term, wherever it is among the structures
        by_structure = [by_sills[-1] if part.is_nugget else next(continuous) for part in self.structures]
        by_roots = 2 * np.array(by_structure) @ self._roots(vector)
        return self._free_entries(by_roots[:, ::-1]) * self._root_units

    def start(
        self, ranges: Sequence[float], matrices: Sequence[Array], like: Sequence[Component] = ()
    ) -> Array:
        """Return the vector with these ranges, in extents, these sills, and the anisotropy of `like`."""
        ridge = _START_RIDGE * np.eye(len(self.variables.counts))
        roots = np.array([np.linalg.cholesky(matrix[::-1, ::-1] + ridge) for matrix in matrices])
        shapes = self._shapes.start(ranges, nugget=0.1, like=like)  # which has no sizes, so any nugget serves
        return np.concatenate([shapes, self._free_entries(roots) / self._root_units])

    def starts(self) -> list[Array]:
        """Return starts at four ranges, with the guessed correlations and a fifth of the sill as nugget."""
        variables = self.variables
        continuous = max(sum(not structure.is_nugget for structure in self.structures), 1)
        nugget = 0.2 * variables.correlations * variables.colocated
        sills = 0.8 / continuous * variables.correlations
        matrices = [nugget if structure.is_nugget else sills for structure in self.structures]
        return [
            self.start(self._shapes.nested_ranges(longest), matrices)
            for longest in np.geomspace(min(6 * variables.units.spacing, 0.1), 1.0, 4)
        ]
