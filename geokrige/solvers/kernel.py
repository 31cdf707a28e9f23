"""The one covariance model that every solver, likelihood and random field takes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.covariance_terms import EXACTLY, CovarianceModel, Term, model_terms, nugget_term
from geokrige.solvers.tables import FINE, Tables, add_rows, covariances, make_tables
from geokrige.threads import each, slices
from geokrige.variogram.components import Component, make_component
from geokrige.variogram.joint import SpaceTime

_SMOOTH_AT_ORIGIN = ("gaussian", "cubic", "hole")
_ROUGH_UP_TO = {"matern": 0.75, "stable": 1.5, "power": 1.5}  # the shape parameter of each such family

# Up to so many readings, one thread fills their matrix.
_SERIAL_SIMPLE = 1200
_SERIAL_GENERAL = 2600


def unit_tables(terms: Sequence[Term], bits: int) -> Tables:
    """Tabulate the terms' correlations ρ, which have sills of 1."""
    structures = [term.structure for term in terms]
    metrics = [term.metric for term in terms]
    return make_tables(structures, np.ones(len(terms)), metrics, bits)


class Kernel:
    """A covariance as a sum of terms B·ρ, between rows of (x, y, z). See `covariance_terms.py`.

    Targets are of kind 0. Between them the covariance is C(h) = level − γ(h), plus the nugget at one place.
    The level of a bounded model is its sill less the nugget. An unbounded model has no covariance, but with
    an intercept in the trend any level that makes the matrix positive definite gives the same answers, so
    its users pass their own.

    Attributes
    ----------
    terms : list of Term
        The continuous ones, and last the nugget.
    sills : ndarray
        The terms' matrices B, as (terms, kinds, kinds).
    tables, level, nugget
        The covariance of kind 0 with itself.
    timed : bool
        Whether the third axis is time.
    simple : bool
        Whether this is one variable at one time. Then `tables` say everything, which is the fast path.
    """

    def __init__(self, terms: Sequence[Term], bits: int = FINE, timed: bool = False) -> None:
        *continuous, nugget = terms
        if not continuous:  # the compiled loops need a structure
            placeholder = make_component("exponential", psill=0, scale=1)
            continuous = [Term(placeholder, np.eye(3), np.zeros_like(nugget.sills))]
        self.terms = [*continuous, nugget]
        self.sills = np.array([term.sills for term in self.terms], float)
        self.structures = [term.structure for term in continuous]
        metrics = [term.metric for term in continuous]
        self.tables = make_tables(self.structures, self.sills[:-1, 0, 0], metrics, bits)
        self.nugget = float(self.sills[-1, 0, 0])
        self.bounded = all(structure.family.bounded for structure in self.structures)
        self.level = float(self.tables.sills.sum()) if self.bounded else 0.0
        self.timed = timed
        self.kinds = len(nugget.sills)
        self.simple = self.kinds == 1 and all(map(_sees_every_axis, continuous))

    @classmethod
    def of(cls, model: CovarianceModel, tolerance: float = EXACTLY, bits: int = FINE) -> Kernel:
        """Return the kernel of a complete model. Places within `tolerance` share their nugget."""
        return cls(model_terms(model, tolerance), bits, isinstance(model, SpaceTime))

    @cached_property
    def units(self) -> Tables:
        """The correlations ρ of all terms, the nugget's included."""
        return unit_tables(self.terms, self.tables.bits)

    @cached_property
    def loadings(self) -> Array:
        """Each kind's covariance with a target over a target's own, as (kinds, structures)."""
        own = self.tables.sills
        return self.sills[:-1, 0].T / np.where(own > 0, own, np.inf)

    def correlation(self, index: int) -> Kernel:
        """Return one term's ρ as a kernel of one kind, with a sill of 1."""
        return self._alone(self.terms[index]._replace(sills=np.ones((1, 1))))

    def in_scaled_distances(self, index: int) -> Kernel:
        """Return one structure of kind 0, between places that are already in its scaled distances."""
        term = self.terms[index]
        return self._alone(Term(term.structure, np.eye(3), term.sills[:1, :1]))

    def _alone(self, term: Term) -> Kernel:
        """Return the kernel of one term, without a nugget."""
        return Kernel([term, nugget_term(np.zeros((1, 1)))], self.tables.bits)

    def cross(self, a: Array, b: Array, level: float | None = None) -> Array:
        """Return the matrix of covariances between two sets of points of kind 0, without the nugget."""
        out = np.empty((len(a), len(b)))
        level = self.level if level is None else level
        covariances(self.tables, level, np.ascontiguousarray(a), np.ascontiguousarray(b), False, out)
        return out

    def lower(
        self, points: Array, kinds: Array, diagonal: Array | float, level: float | None = None
    ) -> Array:
        """Return the lower triangle of some readings' covariances, plus `diagonal`. The rest is zero.

        The nugget is included. Readings of one kind are at distinct places.
        """
        count = len(points)
        points = np.ascontiguousarray(points)
        out = np.zeros((count, count))

        def fill_one_kind(rows: slice) -> None:
            own_level = self.level if level is None else level
            covariances(self.tables, own_level, points[rows], points[: rows.stop], True, out[rows])

        def fill_several_kinds(rows: slice) -> None:
            their_kinds = np.ascontiguousarray(kinds[: rows.stop])
            add_rows(self.units, self.sills, points[: rows.stop], their_kinds, out[rows])

        if self.kinds == 1:
            fill = fill_one_kind
            serial = count <= _SERIAL_SIMPLE
            diagonal = diagonal + self.nugget
        else:
            fill = fill_several_kinds
            serial = count <= _SERIAL_GENERAL
        if serial:
            fill(slice(0, count))
        else:
            each(fill, slices(count, 256))
        out.reshape(-1)[:: count + 1] += diagonal
        return out

    def least_nugget(self, kinds: Array) -> float:
        """Return what the nugget adds, at least, to every eigenvalue of the matrix of some readings."""
        if self.kinds == 1:
            return self.nugget
        present = np.unique(kinds)
        return float(np.linalg.eigvalsh(self.sills[-1][np.ix_(present, present)])[0])

    def is_robust(self, error_variance: Array) -> bool:
        """Return whether a system bears small errors in its covariances.

        It does if the samples never quite fix each other: under a rough structure, a nugget or errors.
        """
        for structure, sill in zip(self.structures, self.tables.sills):
            if sill and _is_rough(structure):
                return True
        return self.bounded and self.nugget + float(error_variance.min()) >= 1e-3 * self.level

    def span(self, points: Array) -> float:
        """Return the order of the largest semivariance among the points."""
        ends = points[np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])]
        return float(-self.cross(ends, ends, 0.0).min()) + self.nugget

    def search_metric(self) -> Array:
        """Return a metric in which near means well correlated.

        It is the mean shape of the structures that see every axis, weighted by their sills.
        """
        whole = np.array([_sees_every_axis(term) for term in self.terms[:-1]])
        metrics = self.tables.metrics[whole]
        sills = self.tables.sills[whole]
        if not sills.sum():
            return np.eye(3)
        forms = metrics.transpose(0, 2, 1) @ metrics
        forms = forms / np.sqrt(np.linalg.det(forms[:, :2, :2]))[:, None, None]
        return np.linalg.cholesky(np.tensordot(sills / sills.sum(), forms, 1)).T


def _sees_every_axis(term: Term) -> bool:
    """Return whether a term is a continuous structure that changes along all three axes."""
    return term.sees_space and term.sees_third_axis and not term.structure.is_nugget


def _is_rough(structure: Component) -> bool:
    """Return whether a structure has a cusp at the origin, or nearly so."""
    if structure.family.name in _ROUGH_UP_TO:
        return (structure.shape or 0) <= _ROUGH_UP_TO[structure.family.name]
    return structure.family.name not in _SMOOTH_AT_ORIGIN
