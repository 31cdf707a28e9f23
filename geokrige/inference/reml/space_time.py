"""Fit a sum-metric model, or choose its parts: each rough or smooth, and then only those that add enough.

Many readings are taken in groups that overlap, and that count as independent. A group is the readings nearest
to one of them, among all or among a share of the stations or the times, and with a day counting as a short, a
middling or a long way. So the groups see stations' histories, whole days, and lags both short and long.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError
from geokrige.inference.reml.deviance.evaluation import GroupedSet
from geokrige.inference.reml.likelihood import Likelihood
from geokrige.inference.reml.model_search import Candidate, Search, Trial
from geokrige.inference.reml.standardising import (
    LEAST_SPACING,
    Units,
    mean_square,
    median_spacing,
)
from geokrige.inference.reml.templates.sum_metric_template import SpaceTimeUnits, SumMetricTemplate
from geokrige.inference.trend.residuals import free_residuals, residuals
from geokrige.solvers.interface import SampleArrays, stacked
from geokrige.solvers.sites import distinct_places
from geokrige.solvers.vecchia import Group
from geokrige.threads import serial_blas
from geokrige.variogram.joint import SpaceTime, parts_of
from geokrige.variogram.models import Variogram, assemble, components_of

_MOST_EXACT = 600  # readings, up to which the likelihood is the exact one
_GROUP_SIZE = 200
_MOST_GROUPS = 54
_COVERAGE = 2.5  # the groups that a reading is in, on average, until there are the most groups
_QUICK_LOOSENESS = 10.0

_ROUGH = Variogram.parse("nugget + exponential")
_SMOOTH = Variogram.parse("nugget + matern(nu=1.5)")

# What the model may do without, in the order of trying: a part, and whether it is its nugget that goes.
_DISPENSABLE = (("space", True), ("time", True), ("space", False), ("time", False), ("joint", False))

_Trial = Trial[SumMetricTemplate]


class _GroupDesign(NamedTuple):
    """One way to gather groups. It draws on about so many of the stations and times, picked at random."""

    stretch: float  # how far a time step counts, in spacings of the stations
    stations: float = math.inf
    times: float = math.inf


_DESIGNS = (
    _GroupDesign(0.1),
    _GroupDesign(1),
    _GroupDesign(10),
    _GroupDesign(3),
    _GroupDesign(3, stations=40),
    _GroupDesign(0.3, times=40),
)


def fit_space_time(
    samples: SampleArrays, template: SpaceTime | None, tolerance: float, *, quick: bool = False
) -> list[Candidate[SpaceTime]]:
    """Fit a sum-metric model to some dated readings, and return the candidates, best first.

    Parameters
    ----------
    samples : SampleArrays
        The third axis is days. Rows of a prior shrink their terms, as random effects.
    template : SpaceTime, optional
        The model to fit. Without one, the parts are chosen too.
    tolerance : float
        The distance within which places are one.
    quick : bool
        Whether to make one loose fit, of the template or else of the model with every part rough.
    """
    with serial_blas():
        units = _units(samples)
        search = Search(_likelihood(samples, units), _QUICK_LOOSENESS if quick else 1.0)
        given = template or SpaceTime(_ROUGH, _ROUGH, _ROUGH)
        trials = [search.maximise(SumMetricTemplate(given, units, tolerance))]
        if template is None and not quick:
            trials = _try_in_turn(search, trials[0])
    candidates = search.candidates(trials)
    if not candidates:
        raise InputError(
            f"{template or 'No model'} cannot be fitted to these samples. Add a nugget to its joint part."
        )
    return candidates


def _units(samples: SampleArrays) -> SpaceTimeUnits:
    """Return the extent and the spacing of the stations and of the times, and the residual variance."""
    variance = mean_square([residuals(samples)])
    first_rows, _ = distinct_places(samples.points[:, :2])
    stations = samples.points[first_rows, :2]
    length = float(np.linalg.norm(np.ptp(stations, axis=0)))
    spacing = max(median_spacing(stations) / length, LEAST_SPACING)
    times = np.unique(samples.points[:, 2])
    duration = float(np.ptp(times))
    time_step = float(np.median(np.diff(times))) / duration
    return SpaceTimeUnits(Units(length, variance, spacing, None), Units(duration, variance, time_step, None))


def _likelihood(samples: SampleArrays, units: SpaceTimeUnits) -> Likelihood:
    """Return the likelihood of the standardised readings, weighted so that each counts about once."""
    scaled = stacked([replace(samples, values=free_residuals(samples))], [units.space.variance**0.5])
    groups = _groups(scaled, units.speed)
    rows = np.concatenate([group.rows for group in groups])
    return Likelihood([GroupedSet(scaled, groups)], weight=len(np.unique(rows)) / len(rows))


def _groups(samples: SampleArrays, speed: float) -> list[Group]:
    """Return one exact group of a few readings, or else as many groups by each of the designs."""
    count = len(samples)
    if count <= _MOST_EXACT:
        return [Group(np.arange(count), 0)]
    stations, station_of_row = distinct_places(samples.points[:, :2])
    times, time_of_row = np.unique(samples.points[:, 2], return_inverse=True)
    random = np.random.default_rng(0)
    station_lots = random.random(len(stations))[station_of_row]
    time_lots = random.random(len(times))[time_of_row]
    least_share = 3 * _GROUP_SIZE / count
    per_design = math.ceil(_COVERAGE * count / _GROUP_SIZE / len(_DESIGNS))
    per_design = min(per_design, _MOST_GROUPS // len(_DESIGNS))

    groups = []
    for design in _DESIGNS:
        at_its_stations = station_lots < max(design.stations / len(stations), least_share)
        at_its_times = time_lots < max(design.times / len(times), least_share)
        rows = np.flatnonzero(at_its_stations & at_its_times)
        if len(rows) <= _GROUP_SIZE:
            rows = np.arange(count)
        points = samples.points[rows] * [1, 1, design.stretch * speed]
        tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
        # Even steps through the tree's ordering spread the groups' centres over the readings.
        positions = (np.arange(per_design) + random.random()) / per_design * len(rows)
        centres = points[tree.indices[positions.astype(int)]]
        groups += [Group(rows[nearest], 0) for nearest in tree.query(centres, _GROUP_SIZE)[1]]
    return groups


def _try_in_turn(search: Search, rough: _Trial) -> list[_Trial]:
    """Go on from the fit with every part rough: try each part smooth, and then fewer structures."""
    trials = [rough]
    for name in ("joint", "space", "time"):
        best = search.best(trials)
        template = best.template.with_part(name, _SMOOTH)
        trials.append(search.maximise(template, [template.carried_over(best.template, best.vector)]))
    best = search.best(trials)
    pruned = _pruned(search, best)
    if pruned is not best:
        trials.append(search.maximise(pruned.template, [pruned.vector]))
    return trials


def _pruned(search: Search, trial: _Trial) -> _Trial:
    """Drop each structure in turn whose loss lowers the criterion, even with the rest left as they are."""
    for name, is_nugget in _DISPENSABLE:
        structures = components_of(parts_of(trial.template.given)[name])
        remaining = [structure for structure in structures if structure.is_nugget != is_nugget]
        template = trial.template.with_part(name, assemble(remaining) if remaining else None)
        without = search.evaluate(template, template.carried_over(trial.template, trial.vector))
        trial = search.best([trial, without])
    return trial
