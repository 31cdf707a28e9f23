"""Every covariance model, written as one sum of terms.

The covariance between a reading of kind a at s and one of kind b at s′ is::

    C_ab(s, s′) = Σ_k B_k[a, b] · ρ_k(‖M_k (s − s′)‖)

with ρ_k a structure's correlation, M_k its metric and B_k its matrix of sills. In co-kriging a kind is a
variable, and otherwise there is one kind. In space and time the third axis is days, and each part of the
model has a metric that sees only its own axes.

The last term is always the nugget of one and the same place. A new kind of covariance is a function here
that lists its terms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.variogram.components import Component, make_component
from geokrige.variogram.joint import Coregionalization, SpaceTime, parts_of, terms_of
from geokrige.variogram.models import Variogram, components_of

SAME_TIME = 2e-6  # days, which is well under a second
EXACTLY = 1e-100  # the tolerance within which only equal coordinates are one place

CovarianceModel = Variogram | Coregionalization | SpaceTime

_STEP = make_component("nugget", 1)


class Term(NamedTuple):
    """One term of a covariance. A nugget is a step from 1 to 0 at a scaled distance of 1."""

    structure: Component  # which gives the shape of ρ; its own sill and range are not read
    metric: Array  # M, which takes lags to scaled distances
    sills: Array  # B

    @property
    def sees_space(self) -> bool:
        """Whether the term changes from place to place on a map."""
        return bool(self.metric[:2].any())

    @property
    def sees_third_axis(self) -> bool:
        """Whether the term changes with depth or with time."""
        return bool(self.metric[2, 2])


def nugget_term(sills: Array, tolerances: Sequence[float] = (EXACTLY,) * 3) -> Term:
    """Return the term that readings share if they are within a tolerance along each axis."""
    return Term(_STEP, np.diag(1 / np.array(tolerances)), sills)


def model_terms(model: CovarianceModel, tolerance: float) -> list[Term]:
    """Return the terms of a complete model. Places within `tolerance` are one."""
    if isinstance(model, SpaceTime):
        return _space_time_terms(model, tolerance)
    if isinstance(model, Coregionalization):
        return structure_terms(terms_of(model), tolerance)
    return _variogram_terms(model, tolerance)


def structure_terms(structures: Sequence[tuple[Component, Array]], tolerance: float) -> list[Term]:
    """Return the terms of some structures in space, each of which comes with its matrix of sills."""
    terms = []
    nugget = np.zeros_like(structures[0][1])
    for structure, sills in structures:
        if structure.is_nugget:
            nugget = nugget + sills
        else:
            terms.append(Term(structure, structure.metric(), sills))
    return [*terms, nugget_term(nugget, (tolerance,) * 3)]


def _variogram_terms(variogram: Variogram, tolerance: float) -> list[Term]:
    """Return the terms of one variable at one time, whose matrices are single sills."""
    structures = [
        (structure, np.array([[structure.size or 0.0]], float)) for structure in components_of(variogram)
    ]
    return structure_terms(structures, tolerance)


def _space_time_terms(model: SpaceTime, tolerance: float) -> list[Term]:
    """Return the terms of a sum-metric model. Only the joint part's nugget belongs to one reading alone."""
    stretches = {"space": (1, 1, 0), "time": (0, 0, 1), "joint": (1, 1, model.speed or 1)}
    tolerances = {
        "space": (tolerance, tolerance, math.inf),
        "time": (math.inf, math.inf, SAME_TIME),
        "joint": (tolerance, tolerance, SAME_TIME),
    }
    terms = []
    nugget = nugget_term(np.zeros((1, 1)), tolerances["joint"])
    for part, variogram in parts_of(model).items():
        for structure in components_of(variogram):
            sills = np.array([[structure.need("psill")]], float)
            if not structure.is_nugget:
                terms.append(Term(structure, structure.metric() * stretches[part], sills))
            elif part == "joint":
                nugget = nugget_term(sills, tolerances[part])
            else:
                terms.append(nugget_term(sills, tolerances[part]))
    return [*terms, nugget]
