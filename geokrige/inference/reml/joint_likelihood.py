"""The restricted likelihood of readings of several kinds, over groups, and its maximum.

A group's L⁻¹ is [V; U], with V the rows of the readings that it is given. For the residuals and for each
column of FS, let a = UᵀU r and b = VᵀV r. Then the deviance changes by tr(W dC), with W = UᵀU − Σ (aaᵀ + abᵀ
+ baᵀ). Summed over the pairs of two kinds, W times a structure's correlation is the gradient M of that
structure's sills. Any other parameter's gradient is a difference of two such sums.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from geokrige.aliases import Array
from geokrige.compiling import compiled
from geokrige.inference.reml.maximum import FAILED, climb
from geokrige.solvers.covariance_terms import Term
from geokrige.solvers.elimination import gemm_handle
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.joint.iteration import inverse_factor
from geokrige.solvers.kernel import unit_tables
from geokrige.solvers.tables import COARSE, Tables, covariances, some_of
from geokrige.solvers.vecchia import Group
from geokrige.threads import each

_FLOOR = 1e-7
_STEP = 1e-6  # on the diagonal of standardised values; of a finite difference
_SHARES = 4  # the groups are dealt into so many tasks, whatever the number of cores


class Template(Protocol):
    """A family of models, each of which is a vector."""

    bounds: list[tuple[float, float]]
    differenced: int  # the first so many parameters take finite differences
    count: int

    def terms(self, vector: Array) -> list[Term]: ...

    def penalty(self, vector: Array) -> tuple[float, Array]: ...

    def chain(self, vector: Array, moments: Array) -> Array:
        """The other parameters' gradient, from each structure's M."""


@compiled
def _add_moments(tables: Tables, points: Array, kinds: Array, weights: Array, out: Array) -> None:
    """Add the lower half of each structure's M."""
    n = len(points)
    block = np.empty((n, n))
    sums = np.empty((out.shape[1], n))
    for s in range(len(out)):
        covariances(some_of(tables, s, s + 1), 1.0, points, points, np.bool_(True), block)
        for a in range(len(sums)):
            for j in range(n):
                sums[a, j] = 0.0
        for i in range(n):
            target = sums[kinds[i]]
            source = block[i]
            weight = weights[i]
            for j in range(np.uint64(i)):
                target[j] += source[j] * weight[j]
            target[i] += weight[i] / 2
        for a in range(len(sums)):
            for j in range(n):
                out[s, a, kinds[j]] += sums[a, j]


class JointLikelihood:
    """Of standardised samples. `weight` is less than 1 where the groups overlap."""

    def __init__(self, samples: SampleArrays, groups: list[Group], weight: float = 1.0) -> None:
        parts = [(samples.take(rows), given) for rows, given in groups]
        terms = samples.trend.shape[1]
        self._shares = [parts[k::_SHARES] for k in range(min(_SHARES, len(parts)))]
        # Overlapping groups count each reading 1 / weight times, so the prior has to count as often.
        self._prior = np.pad(np.vstack([samples.prior / weight**0.5, 1e-6 * np.eye(terms)]), ((0, 0), (0, 1)))
        self._weight = weight
        own = np.concatenate([part.kinds[given:] for part, given in parts])
        self.counts = np.bincount(own) * weight
        self.freedom = weight * len(own) - terms + len(samples.prior)

    def __call__(self, terms: list[Term], others: list[Term] | None = None) -> tuple[float, Array | None]:
        """The deviance; and with `others`, the M of each term and then of each of those."""
        model = unit_tables(terms, COARSE), np.array([term.sills for term in terms])

        def whiten(share: list[tuple[SampleArrays, int]]) -> list[tuple[Array, Array]]:
            blas = gemm_handle()
            inverses = (
                inverse_factor(model, part.points, part.kinds, part.error_variance + _FLOOR, blas)
                for part, _ in share
            )
            return [
                (inverse, inverse @ np.hstack([part.trend, part.values]))
                for inverse, (part, _) in zip(inverses, share)
            ]

        whitened = each(whiten, self._shares)
        flat = [
            (*pair, given)
            for pairs, share in zip(whitened, self._shares)
            for pair, (_, given) in zip(pairs, share)
        ]
        if not all(len(inverse) for inverse, _, _ in flat):
            return math.inf, None
        triangle = np.linalg.qr(
            np.vstack([*(white[given:] for _, white, given in flat), self._prior]), mode="r"
        )
        pivots = np.abs(np.diagonal(triangle))
        deviance = pivots[-1] ** 2 + 2 * np.log(pivots[:-1]).sum()
        deviance -= 2 * sum(np.log(inverse.diagonal()[given:]).sum() for inverse, _, given in flat)
        if others is None:
            return float(self._weight * deviance), None
        mix = np.linalg.inv(triangle)  # to FS, and to the residuals
        mix[:, -1] *= pivots[-1]
        tables = unit_tables([*terms, *others], COARSE)

        def moments(index: int) -> Array:
            out = np.zeros((len(tables.sills), *terms[0].sills.shape))
            for (inverse, white), (part, given) in zip(whitened[index], self._shares[index]):
                own = inverse[given:]
                mixed = white @ mix
                a = mixed[given:].T @ own
                b = mixed[:given].T @ inverse[:given]
                _add_moments(
                    tables,
                    part.points,
                    part.kinds,
                    np.vstack([own, a, b]).T @ np.vstack([own, -a - b, -a]),
                    out,
                )
            return out

        halves = np.sum(each(moments, range(len(self._shares))), axis=0)
        return float(self._weight * deviance), self._weight * (halves + halves.swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class Peak:
    vector: Array
    deviance: float
    converged: bool = True


def _same_shape(first: Term, second: Term) -> bool:
    return first.structure.shape == second.structure.shape and np.array_equal(first.metric, second.metric)


def deviance_at(likelihood: JointLikelihood, template: Template, vector: Array) -> float:
    return likelihood(template.terms(vector))[0] + template.penalty(vector)[0]


def with_gradient(likelihood: JointLikelihood, template: Template, vector: Array) -> tuple[float, Array]:
    terms = template.terms(vector)
    extra, gradient = template.penalty(vector)
    steps = np.where(vector + _STEP > np.array(template.bounds)[:, 1], -_STEP, _STEP)
    moved = [template.terms(vector + step) for step in np.diag(steps)[: template.differenced]]
    others = [new for variant in moved for old, new in zip(terms, variant) if not _same_shape(old, new)]
    deviance, moments = likelihood(terms, others)
    if moments is None:
        return FAILED, np.zeros(len(vector))
    rest = iter(moments[len(terms) :])
    for index, variant in enumerate(moved):
        for old, new, own in zip(terms, variant, moments):
            change = new.sills * (own if _same_shape(old, new) else next(rest)) - old.sills * own
            gradient[index] += change.sum() / steps[index]
    gradient[template.differenced :] += template.chain(vector, moments[: len(terms)])
    return deviance + extra, gradient


class PooledLikelihood(JointLikelihood):
    """The sum of several sets' likelihoods, each with its own trend coefficients."""

    def __init__(self, sets: list[JointLikelihood]) -> None:
        self._sets = sets
        self.counts = np.sum([likelihood.counts for likelihood in sets], axis=0)
        self.freedom = sum(likelihood.freedom for likelihood in sets)

    def __call__(self, terms: list[Term], others: list[Term] | None = None) -> tuple[float, Array | None]:
        results = [likelihood(terms, others) for likelihood in self._sets]
        deviance = sum(deviance for deviance, _ in results)
        moments = [moments for _, moments in results if moments is not None]
        return deviance, np.sum(moments, axis=0) if len(moments) == len(results) else None


def find_peak(
    likelihood: JointLikelihood, template: Template, starts: list[Array], looseness: float = 1.0
) -> Peak:
    start = min(starts, key=partial(deviance_at, likelihood, template)) if starts[1:] else starts[0]
    visited: list[Peak] = []

    def objective(vector: Array) -> tuple[float, Array]:
        deviance, gradient = with_gradient(likelihood, template, vector)
        visited.append(Peak(vector.copy(), deviance))
        return deviance, gradient

    converged = climb(objective, start, template.bounds, looseness * (0.03 + 3e-5 * likelihood.freedom), 300)
    return replace(min(visited, key=lambda peak: peak.deviance), converged=converged)
