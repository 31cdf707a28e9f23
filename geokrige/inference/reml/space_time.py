"""Fit a sum-metric model, or choose its parts.

Many readings are taken in blocks that count as independent. A block is the readings nearest to one of them,
among all or among a share of the stations or the times, and with a day counting as a short, a middling or a
long way. So the blocks see stations' histories, whole days, and lags both short and long.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.reml.joint_likelihood import JointLikelihood, Peak, deviance_at, find_peak
from geokrige.inference.reml.maximum import FAILED, penalty
from geokrige.inference.reml.parameters import Parameters, Units
from geokrige.inference.reml.variogram import Candidate, parameter_penalty
from geokrige.inference.trend.residuals import free_residuals, residuals
from geokrige.solvers.covariance_terms import Term, model_terms
from geokrige.solvers.interface import SampleArrays, stacked
from geokrige.solvers.sites import distinct_places
from geokrige.solvers.vecchia import Group
from geokrige.threads import serial_blas
from geokrige.variogram.joint import SpaceTime, lacks_speed, parts_of
from geokrige.variogram.models import Variogram, assemble, components_of

_EXACT = 600
_BLOCK = 200
_MOST_BLOCKS = 54
_ROUGH = Variogram.parse("nugget + exponential")
_SMOOTH = Variogram.parse("nugget + matern(nu=1.5)")


class SumMetric:
    """A `Template`: each part's parameters, and then the logarithm of the speed if that is open."""

    def __init__(self, model: SpaceTime, space: Units, time: Units, tolerance: float) -> None:
        self.model = model
        self._tolerance = tolerance
        self.variance = space.variance
        self.parts = {
            name: Parameters(part, time if name == "time" else space, False)
            for name, part in parts_of(model).items()
        }
        self.pace = (
            space.spacing * space.length / (time.spacing * time.length)
        )  # a station's spacing to a time step
        self.bounds = [bound for part in self.parts.values() for bound in part.bounds] + [
            (-12.0, 12.0)
        ] * lacks_speed(model)
        self.count = self.differenced = len(self.bounds)
        self.keys = [
            (name, components_of(part.given)[slot.structure].is_nugget, slot.name)
            for name, part in self.parts.items()
            for slot in part.slots
        ] + [("joint", False, "speed")] * lacks_speed(model)

    def _split(self, vector: Array) -> list[Array]:
        return np.split(vector, np.cumsum([len(part.slots) for part in self.parts.values()]))

    def result(self, vector: Array) -> SpaceTime:
        *own, speed = self._split(vector)
        parts = {name: part.result(values, 1.0) for (name, part), values in zip(self.parts.items(), own)}
        speed_found = self.pace * math.exp(speed[0]) if len(speed) else self.model.speed
        return SpaceTime(parts.get("space"), parts.get("time"), parts.get("joint"), speed_found)

    def terms(self, vector: Array) -> list[Term]:
        terms = model_terms(self.result(vector), self._tolerance)
        return [term._replace(sills=term.sills[:1, :1] / self.variance) for term in terms]

    def penalty(self, vector: Array) -> tuple[float, Array]:
        found = [penalty(part, own) for part, own in zip(self.parts.values(), self._split(vector))]
        return sum(total for total, _ in found), np.array(
            [x for _, slopes in found for x in slopes] + [0.0] * lacks_speed(self.model)
        )

    def chain(self, vector: Array, moments: Array) -> Array:
        return np.empty(0)

    def starts(self) -> list[Array]:
        def start(reach: float, speed: float) -> Array:
            values = []
            for name, part in self.parts.items():
                span = min(12 * part.units.spacing, 1) if name == "time" else reach
                count = max(sum(not s.is_nugget for s in components_of(part.given)), 1)
                own = part.vector(list(span * 6.0 ** np.arange(1 - count, 1)), 0.2)
                values += [
                    x - math.log(len(self.parts)) * (slot.name == "size") for slot, x in zip(part.slots, own)
                ]
            return np.array(values + [speed] * lacks_speed(self.model))

        return [
            start(reach, speed)
            for reach in (0.2, 1.0)
            for speed in ((-2.5, 0, 2.5) if lacks_speed(self.model) else (0,))
        ]


def _blocks(samples: SampleArrays, station: Array, step: Array, pace: float) -> list[Group]:
    n = len(samples)
    random = np.random.default_rng(0)
    groups = []
    if n <= _EXACT:
        return [Group(np.arange(n), 0)]
    lots = random.random(station.max() + 1)[station], random.random(step.max() + 1)[step]
    # Of the stations and of the times, and how far a time step counts against the stations' spacing.
    designs = [
        (1, 1, 0.1),
        (1, 1, 1),
        (1, 1, 10),
        (1, 1, 3),
        (40 / (station.max() + 1), 1, 3),
        (1, 40 / (step.max() + 1), 0.3),
    ]
    count = min(_MOST_BLOCKS, math.ceil(2.5 * n / _BLOCK / len(designs)) * len(designs)) // len(designs)
    for of_stations, of_times, stretch in designs:
        least = 3 * _BLOCK / n
        rows = np.flatnonzero((lots[0] < max(of_stations, least)) & (lots[1] < max(of_times, least)))
        rows = rows if len(rows) > _BLOCK else np.arange(n)
        tree = cKDTree(
            samples.points[rows] * [1, 1, stretch * pace], balanced_tree=False, compact_nodes=False
        )
        seeds = tree.indices[((np.arange(count) + random.random()) / count * len(rows)).astype(int)]
        groups += [Group(rows[own], 0) for own in tree.query(tree.data[seeds], _BLOCK)[1]]
    return groups


class _Search:
    def __init__(self, samples: SampleArrays, tolerance: float, quick: bool) -> None:
        self.looseness = 10.0 if quick else 1.0
        first, station = distinct_places(samples.points[:, :2])
        times, step = np.unique(samples.points[:, 2], return_inverse=True)
        places = samples.points[first, :2]
        variance = float(np.mean(residuals(samples) ** 2))
        length = float(np.linalg.norm(np.ptp(places, axis=0)))
        duration = float(np.ptp(times))
        spacing = float(np.median(cKDTree(places).query(places[:: len(places) // 5000 + 1], [2])[0]))
        self.space = Units(length, variance, max(spacing / length, 1e-8), None)
        self.time = Units(duration, variance, float(np.median(np.diff(times))) / duration, None)
        self.tolerance = tolerance
        scaled = stacked([replace(samples, values=free_residuals(samples))], [variance**0.5])
        groups = _blocks(scaled, station, step, spacing / (self.time.spacing * duration))
        used = np.concatenate([group.rows for group in groups])
        self.likelihood = JointLikelihood(scaled, groups, len(np.unique(used)) / len(used))

    def fit(self, model: SpaceTime, like: tuple[SumMetric, Peak] | None = None) -> tuple[SumMetric, Peak]:
        template = SumMetric(model, self.space, self.time, self.tolerance)
        if like is None:
            return template, find_peak(self.likelihood, template, template.starts(), self.looseness)
        return template, find_peak(self.likelihood, template, [_carried(like, template)])

    def criterion(self, trial: tuple[SumMetric, Peak]) -> float:
        return trial[1].deviance + parameter_penalty(self.likelihood.freedom) * trial[0].count

    def choose(self) -> list[tuple[SumMetric, Peak]]:
        """From every part rough, try each one smooth; then do without the structures that add too little."""
        trials = [self.fit(SpaceTime(_ROUGH, _ROUGH, _ROUGH))]
        for name in ("joint", "space", "time"):
            best = min(trials, key=self.criterion)
            trials.append(self.fit(_with(best[0].model, name, _SMOOTH), best))
        best = lean = min(trials, key=self.criterion)
        for name, nugget in (
            ("space", True),
            ("time", True),
            ("space", False),
            ("time", False),
            ("joint", False),
        ):
            kept = [s for s in components_of(parts_of(lean[0].model)[name]) if s.is_nugget != nugget]
            template = SumMetric(
                _with(lean[0].model, name, assemble(kept) if kept else None),
                self.space,
                self.time,
                self.tolerance,
            )
            vector = _carried(lean, template)
            lean = min(
                lean,
                (template, Peak(vector, deviance_at(self.likelihood, template, vector))),
                key=self.criterion,
            )
        return trials if lean is best else [*trials, self.fit(lean[0].model, lean)]


def _with(model: SpaceTime, name: str, part: Variogram | None) -> SpaceTime:
    parts = {**parts_of(model), name: part}
    return SpaceTime(parts.get("space"), parts.get("time"), parts.get("joint"))


def _carried(trial: tuple[SumMetric, Peak], template: SumMetric) -> Array:
    found = dict(zip(trial[0].keys, trial[1].vector))
    return np.array([found[key] for key in template.keys])


def fit_space_time(
    samples: SampleArrays, template: SpaceTime | None, tolerance: float, *, quick: bool = False
) -> list[Candidate[SpaceTime]]:
    """Return the candidates, best first. A `quick` fit is loose, and tries only the roughest model."""
    if quick and template is None:
        template = SpaceTime(_ROUGH, _ROUGH, _ROUGH)
    with serial_blas():
        search = _Search(samples, tolerance, quick)
        trials = [search.fit(template)] if template else search.choose()
    trials = sorted((trial for trial in trials if trial[1].deviance < FAILED), key=search.criterion)
    if not trials:
        raise InputError(
            f"{template or 'No model'} cannot be fitted to these samples. Add a nugget to its joint part."
        )
    lowest = search.criterion(trials[0])
    return [
        Candidate(own.result(peak.vector), own.count, search.criterion((own, peak)) - lowest, peak.converged)
        for own, peak in trials
    ]
