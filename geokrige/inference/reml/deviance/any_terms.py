"""The deviance under any sum of terms B·ρ, and its gradient. `likelihood.py` gives the symbols.

A group's L⁻¹ is [V; U], with V the rows of the readings that it is given. Let SSᵀ = (FᵀPF)⁻¹. For the
residuals r, and for each column of FS in their place, let a = UᵀU r and b = VᵀV r. Then::

    d deviance = Σ Ω_ij dC_ij, where Ω = UᵀU − Σ (aaᵀ + abᵀ + baᵀ)

Summed over the pairs of readings of two kinds, Ω times a term's ρ is the gradient M by that term's B. So the
deviance changes as Σ B·M does at fixed Ω, and a finite difference of that needs no further factor.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.inference.reml.deviance.evaluation import SINGULAR, Evaluation, GroupedSet
from geokrige.inference.reml.templates.template import Template
from geokrige.solvers.covariance_terms import Term
from geokrige.solvers.elimination import gemm_handle
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import unit_tables
from geokrige.solvers.small_factors import inverse_factor
from geokrige.solvers.tables import COARSE, Tables, covariances, some_of
from geokrige.threads import each

_JITTER = 1e-7  # on the diagonal, for standardised values
_TREND_RIDGE = 1e-6  # keeps FᵀPF invertible if the groups leave a term undetermined
_STEP = 1e-6  # of a finite difference
_TASKS = 4  # the groups are dealt into so many, so that the sums do not depend on the number of cores


class _GroupReadings(NamedTuple):
    """The readings of one group: those that it is given, and then its own."""

    samples: SampleArrays
    given: int
    set_index: int


class _Whitened(NamedTuple):
    """A group under one model."""

    group: _GroupReadings
    inverse: Array  # L⁻¹, or no rows if there is no factor
    columns: Array  # L⁻¹[F z]


class TermDeviance:
    """The deviance of one layer of values, as a function of any bounded template's vector."""

    def __init__(self, template: Template[object], sets: Sequence[GroupedSet], weight: float) -> None:
        self._template = template
        self._weight = weight
        self._priors = [_prior_rows(samples, weight) for samples, _ in sets]
        readings = [
            _GroupReadings(samples.take(rows), given, set_index)
            for set_index, (samples, groups) in enumerate(sets)
            for rows, given in groups
        ]
        self._tasks = [readings[first::_TASKS] for first in range(min(_TASKS, len(readings)))]

    def __call__(self, vector: Array, with_gradient: bool) -> Evaluation:
        """Return the deviance at a vector, and its gradient if that is asked for."""
        terms = self._template.terms(vector)
        sills = np.array([term.sills for term in terms])
        tasks = each(partial(_whiten, unit_tables(terms, COARSE), sills), self._tasks)
        whitened = list(chain.from_iterable(tasks))
        if not all(len(inverse) for _, inverse, _ in whitened):
            return SINGULAR
        triangles = self._triangles(whitened)
        deviance = float(self._weight * _deviance(whitened, triangles))
        if not with_gradient:
            return Evaluation(deviance, 1.0, [])
        return Evaluation(deviance, 1.0, self._gradient(vector, terms, tasks, triangles).tolist())

    def _triangles(self, whitened: list[_Whitened]) -> list[Array]:
        """Return for each set the R of the QR decomposition of its whitened [F z], with its prior's rows."""
        rows_by_set: list[list[Array]] = [[] for _ in self._priors]
        for group, _, columns in whitened:
            rows_by_set[group.set_index].append(columns[group.given :])
        matrices = [np.vstack([*rows, prior]) for rows, prior in zip(rows_by_set, self._priors)]
        return [np.asarray(np.linalg.qr(matrix, mode="r")) for matrix in matrices]

    def _gradient(
        self, vector: Array, terms: list[Term], tasks: list[list[_Whitened]], triangles: list[Array]
    ) -> Array:
        """Return the gradient: by finite differences of Σ B·M, and for the rest by `sill_gradient`."""
        template = self._template
        highest = np.array([bound for _, bound in template.bounds])
        steps = np.where(vector + _STEP > highest, -_STEP, _STEP)
        variants = [template.terms(vector + move) for move in np.diag(steps)[: template.differenced]]
        # A step that changes only a term's B leaves its M as it was. Any other needs the M of the new ρ.
        reshaped = [
            new for variant in variants for old, new in zip(terms, variant) if _differ_in_rho(old, new)
        ]
        by_sills = self._sill_gradients([*terms, *reshaped], tasks, triangles)
        by_reshaped = iter(by_sills[len(terms) :])

        differences = np.zeros(len(variants))
        for index, variant in enumerate(variants):
            for old, new, by_old in zip(terms, variant, by_sills):
                by_new = next(by_reshaped) if _differ_in_rho(old, new) else by_old
                differences[index] += (new.sills * by_new - old.sills * by_old).sum() / steps[index]
        return np.concatenate([differences, template.sill_gradient(vector, by_sills[: len(terms)])])

    def _sill_gradients(
        self, terms: list[Term], tasks: list[list[_Whitened]], triangles: list[Array]
    ) -> Array:
        """Return the M of each of some terms, as (terms, kinds, kinds)."""
        tables = unit_tables(terms, COARSE)
        to_residuals = [_to_residuals(triangle) for triangle in triangles]

        def add_up(task: list[_Whitened]) -> Array:
            halves = np.zeros((len(terms), *terms[0].sills.shape))
            for group, inverse, columns in task:
                omega = _omega(inverse, columns @ to_residuals[group.set_index], group.given)
                _add_half_gradients(tables, group.samples.points, group.samples.kinds, omega, halves)
            return halves

        halves = np.sum(each(add_up, tasks), axis=0)
        return self._weight * (halves + halves.swapaxes(1, 2))


def _prior_rows(samples: SampleArrays, weight: float) -> Array:
    """Return the rows that the prior on a set's trend adds to its whitened [F z]."""
    # Overlapping groups count each reading 1 / weight times, so the prior has to count as often.
    rows = np.vstack([samples.prior / weight**0.5, _TREND_RIDGE * np.eye(samples.trend.shape[1])])
    return np.pad(rows, ((0, 0), (0, 1)))


def _whiten(tables: Tables, sills: Array, groups: list[_GroupReadings]) -> list[_Whitened]:
    """Factor each group's covariance, which comes as the terms' tabulated ρ and their B."""
    blas = gemm_handle()
    whitened = []
    for group in groups:
        samples = group.samples
        diagonal = samples.error_variance + _JITTER
        inverse = inverse_factor((tables, sills), samples.points, samples.kinds, diagonal, blas)
        whitened.append(_Whitened(group, inverse, inverse @ np.hstack([samples.trend, samples.values])))
    return whitened


def _deviance(whitened: list[_Whitened], triangles: list[Array]) -> float:
    """Return the deviance. The last pivot of a set's R is √(rᵀPr), and the others multiply to √|FᵀPF|."""
    deviance = 0.0
    for triangle in triangles:
        pivots = np.abs(np.diagonal(triangle))
        deviance += pivots[-1] ** 2 + 2 * np.log(pivots[:-1]).sum()
    log_precision = 2 * sum(np.log(inverse.diagonal()[group.given :]).sum() for group, inverse, _ in whitened)
    return deviance - log_precision


def _to_residuals(triangle: Array) -> Array:
    """Return the matrix that takes a set's [F z] to [FS r]."""
    matrix = np.linalg.inv(triangle)
    matrix[:, -1] *= abs(triangle[-1, -1])
    return matrix


def _omega(inverse: Array, white: Array, given: int) -> Array:
    """Return a group's Ω, from its L⁻¹ and its L⁻¹[FS r]."""
    u = inverse[given:]
    a = white[given:].T @ u
    b = white[:given].T @ inverse[:given]
    return np.vstack([u, a, b]).T @ np.vstack([u, -a - b, -a])


def _differ_in_rho(first: Term, second: Term) -> bool:
    """Return whether two terms of one family have different correlations."""
    return first.structure.shape != second.structure.shape or not np.array_equal(first.metric, second.metric)


@compiled
def _add_half_gradients(tables: Tables, points: Array, kinds: Array, omega: Array, halves: Array) -> None:
    """Add to `halves` each term's Σ Ω_ij ρ_ij by pair of kinds, over j < i and half of the diagonal."""
    count = len(points)
    correlations = np.empty((count, count))
    sums = np.empty((halves.shape[1], count))  # by the kind of i, and by j
    for term in range(len(halves)):
        covariances(some_of(tables, term, term + 1), 1.0, points, points, np.bool_(True), correlations)
        for kind in range(len(sums)):
            for j in range(count):
                sums[kind, j] = 0.0
        for i in range(count):
            sums_row = sums[kinds[i]]
            rho_row = correlations[i]
            omega_row = omega[i]
            for j in range(np.uint64(i)):
                sums_row[j] += rho_row[j] * omega_row[j]
            sums_row[i] += omega_row[i] / 2
        for kind in range(len(sums)):
            for j in range(count):
                halves[term, kind, kinds[j]] += sums[kind, j]
