"""Fit a linear model of coregionalisation, or choose one.

Each matrix of sills is LLᵀ, so every model on the way is a valid one. The variables are standardised.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.reml.joint_likelihood import JointLikelihood, Peak, PooledLikelihood, find_peak
from geokrige.inference.reml.maximum import FAILED, penalty
from geokrige.inference.reml.parameters import Parameters, Units
from geokrige.inference.reml.variogram import (
    Candidate,
    open_vertical,
    parameter_penalty,
    pooling_step,
    standardise,
)
from geokrige.inference.trend.residuals import free_residuals, residuals
from geokrige.solvers.covariance_terms import Term, structure_terms
from geokrige.solvers.interface import SampleArrays, stacked
from geokrige.solvers.sites import Sites
from geokrige.solvers.vecchia import Group
from geokrige.threads import serial_blas
from geokrige.variogram.components import AUTO, Component, make_component
from geokrige.variogram.joint import Coregionalization, coregionalization
from geokrige.variogram.models import Variogram, assemble, components_of

_EXACT = 500  # readings, up to which the likelihood is the exact one
_NUGGET = make_component("nugget")
_EXPONENTIAL = make_component("exponential")
_SMOOTH = make_component("matern", nu=1.5)
_FEWEST_SHARED = 3  # places, for two variables' nuggets to be correlated
_PULL = 1.0  # on the cross terms of L, in units of deviance, for those that the samples leave open


class Coregionalized:
    """A `Template`: the structures' own parameters, and then each one's L, with the primary last."""

    def __init__(
        self, structures: Sequence[Component], units: Units, shared: Array, counts: Array, tolerance: float
    ) -> None:
        """`shared` says which pairs of variables may have a correlated nugget."""
        self.parameters = Parameters(
            assemble(s.changed(psill=1) for s in structures), replace(units, variance=1), False
        )
        self.structures = structures
        self.size = len(counts)
        self._tolerance = tolerance
        lower = np.tri(self.size, dtype=bool)
        self._used = np.array([lower & shared[::-1, ::-1] if s.is_nugget else lower for s in structures])
        self._scales = np.broadcast_to(0.3 * np.sqrt(counts.min() / counts)[::-1, None], self._used.shape)[
            self._used
        ]
        self._cross = np.broadcast_to(~np.eye(self.size, dtype=bool), self._used.shape)[self._used]
        self.differenced = len(self.parameters.slots)
        self.bounds = self.parameters.bounds + [(-30 / scale, 30 / scale) for scale in self._scales]
        self.count = len(self.bounds)

    def _roots(self, vector: Array) -> Array:
        roots = np.zeros(self._used.shape)
        roots[self._used] = vector[self.differenced :] * self._scales
        return roots[:, ::-1]

    def pairs(self, vector: Array) -> list[tuple[Component, Array]]:
        shapes = components_of(self.parameters.result(vector[: self.differenced], 1.0))
        return [(shape, root @ root.T) for shape, root in zip(shapes, self._roots(vector))]

    def terms(self, vector: Array) -> list[Term]:
        return structure_terms(self.pairs(vector), self._tolerance)

    def penalty(self, vector: Array) -> tuple[float, Array]:
        total, slopes = penalty(self.parameters, vector[: self.differenced])
        cross = vector[self.differenced :] * self._scales * self._cross
        return total + _PULL * float(cross @ cross), np.concatenate(
            [slopes, 2 * _PULL * cross * self._scales]
        )

    def chain(self, vector: Array, moments: Array) -> Array:
        continuous = iter(moments)
        own = np.array([moments[-1] if s.is_nugget else next(continuous) for s in self.structures])
        return (2 * own @ self._roots(vector))[:, ::-1][self._used] * self._scales

    def vector(
        self, ranges: list[float], matrices: Sequence[Array], like: list[Component] | None = None
    ) -> Array:
        """`ranges` are in extents."""
        roots = [np.linalg.cholesky(matrix[::-1, ::-1] + 1e-3 * np.eye(self.size)) for matrix in matrices]
        return np.concatenate(
            [self.parameters.vector(ranges, 0.1, like), np.array(roots)[self._used] / self._scales]
        )


class _Search:
    def __init__(self, sets: Sequence[Sequence[SampleArrays]], tolerance: float, with_depth: bool) -> None:
        sets = sets[:: pooling_step([sum(map(len, variables)) for variables in sets])]
        rests = [[replace(v, values=free_residuals(v)) for v in variables] for variables in sets]
        self.scales = np.array(
            [
                np.sqrt(np.mean(np.concatenate([residuals(v) for v in variable]) ** 2))
                for variable in zip(*sets)
            ]
        )
        self.units = standardise([max(variables, key=len) for variables in sets])[1]
        self.tolerance = tolerance
        self.with_depth = with_depth
        stretch = np.diag([1, 1, 1 / min(self.units.vertical or 1, 1) if with_depth else 1])
        likelihoods = []
        in_common = np.zeros((len(self.scales), len(self.scales)))
        for variables in rests:
            sites = Sites(samples := stacked(variables, self.scales), stretch)
            groups = [Group(np.arange(len(samples)), 0)] if len(samples) <= _EXACT else sites.groups(16)
            likelihoods.append(JointLikelihood(samples, groups))
            has = np.zeros((len(variables), len(sites.points)))
            has[samples.kinds, sites.of_row] = 1
            in_common += has @ has.T
        self.likelihood = PooledLikelihood(likelihoods)
        labels = connected_components(in_common >= _FEWEST_SHARED)[1]
        self.shared = labels[:, None] == labels
        self.correlations = _correlations(rests)

    def template(self, structures: Sequence[Component]) -> Coregionalized:
        opened = components_of(open_vertical(assemble(structures))) if self.with_depth else structures
        return Coregionalized(opened, self.units, self.shared, self.likelihood.counts, self.tolerance)

    def fit(self, structures: Sequence[Component]) -> tuple[Coregionalized, Peak]:
        template = self.template(structures)
        count = max(sum(not s.is_nugget for s in structures), 1)
        matrices = [
            0.2 * self.correlations * self.shared if s.is_nugget else 0.8 / count * self.correlations
            for s in structures
        ]
        spans = np.geomspace(min(6 * self.units.spacing, 0.1), 1.0, 4)
        starts = [template.vector(list(span * 6.0 ** np.arange(1 - count, 1)), matrices) for span in spans]
        return template, find_peak(self.likelihood, template, starts)

    def follow(
        self, trial: tuple[Coregionalized, Peak], *structures: Component
    ) -> tuple[Coregionalized, Peak]:
        """Fit a nugget and other structures, starting from what a trial found."""
        (_, nugget), *old = trial[0].pairs(trial[1].vector)
        template = self.template([_NUGGET, *structures])
        like = [shape for shape, _ in old]
        ranges = [shape.need("range") / self.units.length for shape in like]
        matrices = [sills for _, sills in old]
        if len(structures) > len(old):
            matrices = [0.5 * nugget, 0.3 * matrices[0] + 0.5 * nugget, 0.7 * matrices[0]]
            starts = [
                template.vector([a * ranges[0], b * ranges[0]], matrices, like)
                for a, b in ((0.1, 1), (0.4, 3))
            ]
        else:
            factors = (1,) if [s.family for s in structures] == [s.family for s in like] else (0.3, 0.6, 1)
            starts = [template.vector([f * r for r in ranges], [nugget, *matrices], like) for f in factors]
        return template, find_peak(self.likelihood, template, starts)

    def criterion(self, trial: tuple[Coregionalized, Peak]) -> float:
        return trial[1].deviance + parameter_penalty(self.likelihood.freedom) * trial[0].count

    def choose(self, alone: Variogram) -> list[tuple[Coregionalized, Peak]]:
        """The primary's own model suggests a family, and whether to try anisotropy."""
        own = [s for s in components_of(alone) if not s.is_nugget]
        rough = self.fit([_NUGGET, _EXPONENTIAL])
        other = (
            make_component(own[0].family.name, **({"nu": own[0].shape} if own[0].shape else {}))
            if len(own) == 1
            else _SMOOTH
        )
        trials = [rough, self.follow(rough, _SMOOTH if other.family is _EXPONENTIAL.family else other)]
        best = min(trials, key=self.criterion)
        trials.append(self.follow(best, _SMOOTH if best is rough else _EXPONENTIAL, best[0].structures[1]))
        if any(s.ratio != 1 for s in own):
            best = min(trials, key=self.criterion)
            trials.append(self.follow(best, *(s.changed(ratio=AUTO) for s in best[0].structures[1:])))
        return trials


def nearby_values(source: SampleArrays, points: Array) -> Array:
    """A variable's residuals at other places, by inverse squared distance from its nearest samples."""
    tree = cKDTree(source.points, balanced_tree=False, compact_nodes=False)
    distances, rows = tree.query(points, np.arange(1, min(8, len(source)) + 1))
    weights = 1 / (distances + 1e-6 * distances[:, -1:] + 1e-100) ** 2
    return (weights * free_residuals(source)[rows, 0]).sum(axis=1) / weights.sum(axis=1)


def _correlations(sets: Sequence[Sequence[SampleArrays]]) -> Array:
    """A first guess, from what each variable reads near the primary's samples."""
    parts = []
    for variables in sets:
        points = variables[0].points[:: len(variables[0]) // 2000 + 1]
        parts.append(np.array([nearby_values(variable, points) for variable in variables]))
    columns = np.hstack(parts)
    columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
    return 0.9 * columns @ columns.T + 0.1 * np.eye(len(columns))


def fit_coregionalization(
    variables: Sequence[SampleArrays],
    template: Variogram | None,
    alone: Variogram,
    tolerance: float,
    with_depth: bool,
) -> list[Candidate[Coregionalization]]:
    """The candidates, best first. `alone` is the primary's own variogram."""
    return fit_pooled_coregionalization([variables], template, alone, tolerance, with_depth)


def fit_pooled_coregionalization(
    sets: Sequence[Sequence[SampleArrays]],
    template: Variogram | None,
    alone: Variogram,
    tolerance: float,
    with_depth: bool,
) -> list[Candidate[Coregionalization]]:
    """Fit one coregionalisation to sets of the same variables, and return the candidates, best first.

    Each set has its own trend coefficients, and some readings of every variable.
    """
    with serial_blas():
        search = _Search(sets, tolerance, with_depth)
        trials = [search.fit(components_of(template))] if template else search.choose(alone)
    trials = sorted((trial for trial in trials if trial[1].deviance < FAILED), key=search.criterion)
    if not trials:
        raise InputError(
            f"{template or 'No model'} cannot be fitted to these variables together. Add a nugget to it."
        )
    scales = np.outer(search.scales, search.scales)
    return [
        Candidate(
            coregionalization((shape, sills * scales) for shape, sills in own.pairs(peak.vector)),
            own.count,
            search.criterion((own, peak)) - search.criterion(trials[0]),
            peak.converged,
        )
        for own, peak in trials
    ]
