"""Fit a linear model of coregionalisation, or choose one: families, a second structure, then anisotropy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.reml.deviance.evaluation import GroupedSet
from geokrige.inference.reml.likelihood import Likelihood, pooling_stride
from geokrige.inference.reml.model_search import Candidate, Search, Trial
from geokrige.inference.reml.standardising import mean_square, standardise
from geokrige.inference.reml.templates.coregionalization_template import (
    CoregionalizationTemplate,
    VariableSummary,
)
from geokrige.inference.trend.residuals import free_residuals, residuals
from geokrige.solvers.interface import SampleArrays, stacked
from geokrige.solvers.sites import Sites
from geokrige.solvers.vecchia import Group
from geokrige.threads import serial_blas
from geokrige.variogram.components import AUTO, Component, make_component
from geokrige.variogram.joint import Coregionalization
from geokrige.variogram.models import Variogram, components_of

_MOST_EXACT = 500  # readings in a set, up to which its likelihood is the exact one
_GROUPS_PER_LEVEL = 16
_FEWEST_COLOCATED = 3  # places, for two variables' nuggets to be correlated
_CORRELATION_PROBES = 2000  # the most places in a set at which the correlations are guessed
_NEIGHBOURS = 8  # samples to a value by inverse distance

_NUGGET = make_component("nugget")
_ROUGH = make_component("exponential")
_SMOOTH = make_component("matern", nu=1.5)

_Trial = Trial[CoregionalizationTemplate]


def fit_coregionalization(
    sets: Sequence[Sequence[SampleArrays]],
    template: Variogram | None,
    alone: Variogram,
    tolerance: float,
    with_depth: bool,
) -> list[Candidate[Coregionalization]]:
    """Fit one coregionalisation to some sets of the same variables, and return the candidates, best first.

    Parameters
    ----------
    sets : sequence of sequences of SampleArrays
        For each date or layer, some samples of the primary and then of every secondary. Each set has its own
        trend coefficients.
    template : Variogram, optional
        The structures to fit. Without them, they are chosen too.
    alone : Variogram
        The primary's own variogram, which suggests what to try.
    tolerance : float
        The distance within which places are one.
    with_depth : bool
        Whether vertical ranges are fitted.
    """
    sets = sets[:: pooling_stride([sum(map(len, variables)) for variables in sets])]
    with serial_blas():
        likelihood, summary = _prepare(sets, tolerance, with_depth)
        search = Search(likelihood)
        if template is None:
            trials = _try_in_turn(search, summary, alone)
        else:
            trials = [search.maximise(CoregionalizationTemplate(components_of(template), summary))]
    candidates = search.candidates(trials)
    if not candidates:
        raise InputError(
            f"{template or 'No model'} cannot be fitted to these variables together. Add a nugget to it."
        )
    return candidates


def _prepare(
    sets: Sequence[Sequence[SampleArrays]], tolerance: float, with_depth: bool
) -> tuple[Likelihood, VariableSummary]:
    """Return the likelihood of the standardised variables, and what the templates need to know of them."""
    _, units = standardise([max(variables, key=len) for variables in sets])
    scales = np.sqrt([mean_square([residuals(samples) for samples in variable]) for variable in zip(*sets)])
    detrended = [
        [replace(samples, values=free_residuals(samples)) for samples in variables] for variables in sets
    ]
    metric = np.diag(units.stretches(with_depth))
    sites = [Sites(stacked(variables, scales), metric) for variables in detrended]
    likelihood = Likelihood([_grouped(sites_of_set) for sites_of_set in sites])
    summary = VariableSummary(
        units=units,
        scales=scales,
        counts=likelihood.counts(),
        colocated=_colocated(sites, len(scales)),
        correlations=_guess_correlations(detrended),
        tolerance=tolerance,
        with_depth=with_depth,
    )
    return likelihood, summary


def _grouped(sites: Sites) -> GroupedSet:
    """Take a small set as one exact group, and a large one by a grouped Vecchia approximation."""
    samples = sites.samples
    if len(samples) <= _MOST_EXACT:
        return GroupedSet(samples, [Group(np.arange(len(samples)), 0)])
    return GroupedSet(samples, sites.groups(_GROUPS_PER_LEVEL))


def _colocated(sets: list[Sites], variables: int) -> Array:
    """Return whether each pair of variables shares enough places, if only through a chain of others."""
    shared_places = np.zeros((variables, variables))
    for sites in sets:
        is_read = np.zeros((variables, len(sites.points)))
        is_read[sites.samples.kinds, sites.of_row] = 1
        shared_places += is_read @ is_read.T
    _, labels = connected_components(shared_places >= _FEWEST_COLOCATED)
    return labels[:, None] == labels


def _guess_correlations(sets: Sequence[Sequence[SampleArrays]]) -> Array:
    """Return the correlations of what the variables read near the primary's samples, shrunk by a tenth."""
    values_by_set = []
    for variables in sets:
        primary = variables[0]
        points = primary.points[:: len(primary) // _CORRELATION_PROBES + 1]
        values_by_set.append(np.array([nearby_values(samples, points) for samples in variables]))
    values = np.hstack(values_by_set)
    values /= np.linalg.norm(values, axis=1, keepdims=True) + 1e-300
    return 0.9 * values @ values.T + 0.1 * np.eye(len(values))


def nearby_values(source: SampleArrays, points: Array) -> Array:
    """Return a variable's residuals at other places, by inverse squared distance from its nearest samples."""
    tree = cKDTree(source.points, balanced_tree=False, compact_nodes=False)
    distances, rows = tree.query(points, np.arange(1, min(_NEIGHBOURS, len(source)) + 1))
    weights = 1 / (distances + 1e-6 * distances[:, -1:] + 1e-100) ** 2  # finite at a sample's own place
    return (weights * free_residuals(source)[rows, 0]).sum(axis=1) / weights.sum(axis=1)


def _try_in_turn(search: Search, summary: VariableSummary, alone: Variogram) -> list[_Trial]:
    """Fit a rough structure, another family and a nested pair, and then anisotropy if the primary has it."""
    primary_structures = [structure for structure in components_of(alone) if not structure.is_nugget]
    rough = search.maximise(CoregionalizationTemplate([_NUGGET, _ROUGH], summary))
    trials = [rough, _fit_from(search, rough, [_second_family(primary_structures)])]

    best = search.best(trials)
    shorter = _SMOOTH if best is rough else _ROUGH
    trials.append(_fit_from(search, best, [shorter, best.template.structures[1]]))

    if any(structure.ratio != 1 for structure in primary_structures):
        best = search.best(trials)
        anisotropic = [structure.changed(ratio=AUTO) for structure in best.template.structures[1:]]
        trials.append(_fit_from(search, best, anisotropic))
    return trials


def _second_family(primary_structures: list[Component]) -> Component:
    """Return the primary's family, or the smooth one if the primary's is the rough one or is not single."""
    if len(primary_structures) != 1 or primary_structures[0].family is _ROUGH.family:
        return _SMOOTH
    (structure,) = primary_structures
    if structure.shape:
        return make_component(structure.family.name, nu=structure.shape)
    return make_component(structure.family.name)


def _fit_from(search: Search, trial: _Trial, structures: list[Component]) -> _Trial:
    """Fit a nugget and some structures, starting from a trial that has as many structures or one fewer."""
    summary = trial.template.variables
    template = CoregionalizationTemplate([_NUGGET, *structures], summary)
    (_, nugget), *continuous = trial.template.standardised(trial.vector)
    fitted = [structure for structure, _ in continuous]
    sills = [matrix for _, matrix in continuous]
    reaches = np.array([structure.need("range") for structure in fitted]) / summary.units.length
    if len(structures) > len(fitted):
        # The new structure is the shorter one, and takes its sills from both the nugget and the longer.
        matrices = [0.5 * nugget, 0.3 * sills[0] + 0.5 * nugget, 0.7 * sills[0]]
        ranges = np.array([[0.1, 1], [0.4, 3]]) * reaches
    else:
        matrices = [nugget, *sills]
        same_families = all(new.family == old.family for new, old in zip(structures, fitted))
        ranges = np.outer([1] if same_families else [0.3, 0.6, 1], reaches)
    return search.maximise(template, [template.start(start, matrices, fitted) for start in ranges.tolist()])
