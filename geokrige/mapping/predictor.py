"""From a solver's estimate at some targets to their outputs. Grids, points and areas all pass here."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.local_variance.field import LocalVariance
from geokrige.mapping.outputs import Outputs
from geokrige.model.layer_groups import LayerGroup
from geokrige.samples.regressors import Regressors
from geokrige.samples.samples import Samples
from geokrige.solvers.events import Events
from geokrige.solvers.interface import Estimate, Solver, place, point_targets

UNSEEN_CLASS = "a class that no sample falls in"


@dataclass(frozen=True, eq=False)
class Design:
    """What kriging needs to know of some targets."""

    points: Array | None  # present if the trend or the predictor needs them
    trend: Array  # (targets, terms)
    known: Array | float  # the known part of the mean
    usable: Array
    unseen: Array  # which are unusable for being in a class without samples
    hits: Array = field(default_factory=lambda: np.empty(0, int))  # the targets that lie on samples
    hit_samples: Array = field(default_factory=lambda: np.empty(0, int))  # and those samples
    key: tuple[int, ...] = ()  # tells apart the tiles of one map
    beyond: dict[str, Array] = field(default_factory=dict)  # which are outside a covariate's sampled range

    @classmethod
    def of(cls, samples: Samples, points: Array | None, covariates: Array) -> Design:
        """Return the design of some targets, from their points and their covariates."""
        trend, known = samples.design(points, covariates)
        unseen = samples.trend.unseen(covariates)
        usable = np.isfinite(covariates).all(axis=1) & ~unseen
        return cls(points, trend, known, usable, unseen, beyond=samples.trend.beyond(covariates))

    def factors(self, local: LocalVariance) -> Array | float:
        """Return the factor on each target's variance."""
        if not local.bumps:
            return local.overall
        assert self.points is not None
        return local.at(self.points, in_rows=bool(self.key))

    def count_beyond(self, events: Events) -> None:
        """Record the usable targets at which the trend extrapolates."""
        if self.beyond:
            events.extrapolated += int((np.any(list(self.beyond.values()), axis=0) & self.usable).sum())
        for name, outside in self.beyond.items():
            events.beyond[name] += int((outside & self.usable).sum())


class Predictor:
    """The outputs of one group of layers.

    `positions` are its layers' places among those of the results. `time` is when a grid is, under a
    space-time model; other targets bring their own dates. It is `linear` if no layer's transform bends
    its values, so that an average can be kriged as it is.
    """

    draws = False  # whether its layers are realisations of one layer

    def __init__(
        self, group: LayerGroup, outputs: Outputs, positions: list[int], time: np.datetime64 | None = None
    ) -> None:
        self.group = group
        self.outputs = outputs
        self.positions = positions
        self.time = time
        self.linear = all(member.transform.linear for member in group.members)
        self.needs_variance = any(outputs.need_variance(member.transform) for member in group.members)
        self.needs_points = self.needs_variance and any(
            local and local.bumps for local in group.local_variances
        )

    @property
    def solver(self) -> Solver:
        """The solver whose estimates `finish` takes."""
        return self.group.solver

    @cached_property
    def regressors(self) -> Regressors:
        """The covariates, at this predictor's time."""
        return self.group.samples.regressors.on(self.time)

    def third_axis(self, level: float) -> float:
        """Return a grid's place on the frame's third axis: its level, or else this predictor's time."""
        axis = self.group.samples.frame.time
        return level if axis is None or self.time is None else float(axis.days(self.time))

    def honour(self, estimate: Estimate, design: Design) -> None:
        """Redo the targets on samples, which share their nugget. An exact sample is its own prediction."""
        solver = self.solver
        readings = solver.samples
        kriged = design.usable[design.hits] & ~np.isnan(estimate.prediction[0, design.hits])
        hits = design.hits[kriged]
        on = design.hit_samples[kriged]
        same_trend = (np.abs(design.trend[hits] - readings.trend[on, : readings.terms]) < 1e-6).all(axis=1)
        exact = same_trend & (readings.error_variance[on] == 0) & (readings.kinds[on] == 0)
        place(estimate, hits[exact], Estimate(readings.values[on[exact]].T, np.zeros(exact.sum())))
        if not exact.all():
            hits = hits[~exact]
            on = on[~exact]
            targets = point_targets(solver.kernel, readings.points[on], design.trend[hits], on)
            place(estimate, hits, solver.estimate(targets, estimate.variance is not None))

    def on_zeros(self, design: Design) -> Array:
        """Return the targets on censored samples, whose value is known though the field's is not."""
        censoring = self.group.samples.censoring
        if censoring is None:
            return design.hits[:0]
        censored = np.isin(design.hit_samples, np.flatnonzero(censoring))
        return design.hits[design.usable[design.hits] & censored]

    def distribution(self, estimate: Estimate, design: Design) -> tuple[Array, Array | None]:
        """Return each layer's mean and the kriging variance, on the transformed scale."""
        self.honour(estimate, design)
        means = estimate.prediction + design.known
        zeros = self.on_zeros(design)
        if len(zeros):
            means[:, zeros] = [[member.transform.boundary(0)] for member in self.group.members]
        all_usable = design.usable.all()
        if not all_usable:
            means[:, ~design.usable] = np.nan
        variance = estimate.variance
        if variance is None:
            return means, None
        if self.group.certain:
            variance = variance * 0
        variance[zeros] = 0
        return means, variance if all_usable else np.where(design.usable, variance, np.nan)

    def finish(self, estimate: Estimate, design: Design) -> list[list[Array]]:
        """Return each layer's outputs, on the values' own scale."""
        means, variance = self.distribution(estimate, design)
        results = []
        for member, mean, local in zip(self.group.members, means, self.group.local_variances):
            scaled = variance if variance is None or local is None else variance * design.factors(local)
            results.append(self.outputs.compute(member.transform, mean, scaled))
        return results
