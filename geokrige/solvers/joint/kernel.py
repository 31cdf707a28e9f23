"""Covariances between readings of several kinds: Σ_k B_k[a, b] ρ_k(s − s′). Targets are of kind 0.

In co-kriging a kind is a variable. In space and time the third axis is days, and each part of the model is a
structure whose metric sees only its own axes. There, a kind is a whole reading, or only its lasting or its
passing part.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.solvers.kernel import FINE, Kernel, Tables, covariances, make_tables, some_of
from geokrige.threads import each, slices
from geokrige.variogram.components import Component, make_component
from geokrige.variogram.joint import SpaceTime, parts_of
from geokrige.variogram.models import components_of

READING, LASTING, PASSING = range(3)
SAME_TIME = 2e-6  # days, which is well under a second


class Term(NamedTuple):
    structure: Component  # with a sill of 1. A nugget is a step at a scaled distance of 1
    metric: Array
    sills: Array  # B


def unit_tables(terms: Sequence[Term], bits: int) -> Tables:
    return make_tables([t.structure for t in terms], np.ones(len(terms)), [t.metric for t in terms], bits)


@compiled
def add_rows(tables: Tables, sills: Array, points: Array, kinds: Array, out: Array) -> None:
    """Add the last rows of the points' matrix to `out`, as far as the diagonal."""
    count = len(points)
    top = len(points) - len(out)
    block = np.empty((32, count))
    factors = np.empty((sills.shape[1], count))
    for s in range(len(sills)):
        for a in range(len(factors)):
            for j in range(count):
                factors[a, j] = sills[s, a, kinds[j]]
        for first in range(top, count, 32):
            last = min(first + 32, count)
            covariances(
                some_of(tables, s, s + 1), 1.0, points[first:last], points[:last], np.bool_(True), block
            )
            for i in range(first, last):
                source = block[i - first]
                factor = factors[kinds[i]]
                target = out[i - top]
                for j in range(np.uint64(i + 1)):
                    target[j] += factor[j] * source[j]


class JointKernel(Kernel):
    """As a `Kernel`, it is that of the targets. The last term is the nugget of one and the same place."""

    def __init__(self, terms: Sequence[Term]) -> None:
        if len(terms) == 1:  # the loops need a structure
            terms = [
                Term(make_component("exponential", psill=1, scale=1), np.eye(3), 0 * terms[0].sills),
                *terms,
            ]
        self.terms = list(terms)
        self.sills = np.array([term.sills for term in terms])
        self.units = unit_tables(terms, FINE)
        own = self.sills[:-1, 0, 0].copy()
        self.structures = [term.structure.changed(psill=max(sill, 0)) for term, sill in zip(terms, own)]
        self.tables = Tables(own, *(part[:-1] for part in self.units[1:4]), FINE)  # type: ignore[arg-type, call-arg]
        self.nugget = float(self.sills[-1, 0, 0])
        self.level = float(own.sum())
        self.bounded = True
        # How each kind's covariance with a target compares with a target's own, by structure.
        self.loadings = self.sills[:-1, 0].T / np.where(own > 0, own, np.inf)

    def part(self, index: int) -> Kernel:
        """One structure alone, with a sill of 1."""
        alone = object.__new__(Kernel)
        term = self.terms[index]
        alone.structures = [term.structure]
        alone.tables = unit_tables([term], FINE)
        alone.nugget = 0.0
        alone.level = 1.0
        alone.bounded = True
        return alone

    def matrix(self, points: Array, kinds: Array, error_variance: Array) -> Array:
        """The lower triangle of some readings' covariances. The rest is zero."""
        out = np.zeros((len(points),) * 2)
        points = np.ascontiguousarray(points)
        kinds = np.ascontiguousarray(kinds)

        def fill(rows: slice) -> None:
            add_rows(self.units, self.sills, points[: rows.stop], kinds[: rows.stop], out[rows])

        if len(points) <= 2600:
            fill(slice(0, len(points)))
        else:
            each(fill, slices(len(points), 256))
        out.reshape(-1)[:: len(points) + 1] += error_variance
        return out

    def search_metric(self) -> Array:
        """Of the structures that see every axis."""
        whole = copy.copy(self)
        own = np.array([not t.structure.is_nugget and np.linalg.det(t.metric) != 0 for t in self.terms[:-1]])
        whole.tables = self.tables._replace(sills=self.tables.sills[own], metrics=self.tables.metrics[own])
        return Kernel.search_metric(whole)


def _step(sills: Array, *tolerances: float) -> Term:
    return Term(make_component("nugget", 1), np.diag(1 / np.array(tolerances)), sills)


def variable_terms(pairs: Sequence[tuple[Component, Array]], tolerance: float) -> list[Term]:
    """Of a coregionalisation. Places within `tolerance` are one."""
    nugget = sum((sills for c, sills in pairs if c.is_nugget), 0 * pairs[0][1])
    return [
        *(Term(c, c.metric(), sills) for c, sills in pairs if not c.is_nugget),
        _step(nugget, *[tolerance] * 3),
    ]


def space_time_terms(model: SpaceTime, tolerance: float) -> list[Term]:
    terms = []
    nugget = _step(np.zeros((3, 3)), tolerance, tolerance, SAME_TIME)
    for name, part in parts_of(model).items():
        shares = np.array([1.0, name == "space", name != "space"])
        for c in components_of(part):
            sills = c.need("psill") * np.outer(shares, shares)
            if not c.is_nugget:
                stretch = {"space": (1, 1, 0), "time": (0, 0, 1), "joint": (1, 1, model.speed or 1)}[name]
                terms.append(Term(c.changed(psill=1), c.metric() * stretch, sills))
            elif name == "joint":
                nugget = nugget._replace(sills=sills)
            else:
                widths = (
                    (tolerance, tolerance, math.inf) if name == "space" else (math.inf, math.inf, SAME_TIME)
                )
                terms.append(_step(sills, *widths))
    return [*terms, nugget]
