"""From a solver's estimate at some targets to their outputs. Grids, points and areas all pass here."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.groups import LayerGroup
from geokrige.fitting.samples import Samples
from geokrige.inference.local_variance.field import LocalVariance
from geokrige.mapping.outputs import Outputs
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
        trend, known = samples.design(points, covariates)
        unseen = samples.trend.unseen(covariates)
        return cls(
            points,
            trend,
            known,
            np.isfinite(covariates).all(axis=1) & ~unseen,
            unseen,
            beyond=samples.trend.beyond(covariates),
        )

    def factors(self, local: LocalVariance) -> Array | float:
        """On each target's variance."""
        if not local.bumps:
            return local.overall
        assert self.points is not None
        return local.at(self.points, in_rows=bool(self.key))

    def count_beyond(self, events: Events) -> None:
        if self.beyond:
            events.extrapolated += int((np.any(list(self.beyond.values()), axis=0) & self.usable).sum())
        for name, rows in self.beyond.items():
            events.beyond[name] += int((rows & self.usable).sum())


class Predictor:
    """The outputs of one group of layers. `positions` are those layers' places among a map's."""

    draws = False  # whether its layers are realisations of one layer

    def __init__(self, group: LayerGroup, outputs: Outputs) -> None:
        outputs.check(group.samples.transform)
        self.group = group
        self.outputs = outputs
        self.positions = group.positions
        self.needs_variance = any(outputs.need_variance(member.transform) for member in group.members)
        self.needs_points = self.needs_variance and any(f and f.bumps for f in group.local_variances)

    @property
    def solver(self) -> Solver:
        return self.group.solver

    def honour(self, estimate: Estimate, design: Design) -> None:
        """Redo the targets on samples, which share their nugget. An exact sample is its own prediction."""
        solver, samples = self.solver, self.solver.samples
        keep = design.usable[design.hits] & ~np.isnan(estimate.prediction[0, design.hits])
        hits = design.hits[keep]
        on = design.hit_samples[keep]
        alike = (np.abs(design.trend[hits] - samples.trend[on, : design.trend.shape[1]]) < 1e-6).all(axis=1)
        exact = (
            alike & (samples.error_variance[on] == 0) & (on < len(self.group.samples))
        )  # a secondary's come after
        place(estimate, hits[exact], Estimate(samples.values[on[exact]].T, np.zeros(exact.sum())))
        if not exact.all():
            hits = hits[~exact]
            on = on[~exact]
            targets = point_targets(solver.kernel, samples.points[on], design.trend[hits], on)
            place(estimate, hits, solver.estimate(targets, estimate.variance is not None))

    def on_zeros(self, design: Design) -> Array:
        """The targets on censored samples, whose value is known though the field's is not."""
        if (censoring := self.group.samples.censoring) is None:
            return design.hits[:0]
        return design.hits[
            design.usable[design.hits] & np.isin(design.hit_samples, np.flatnonzero(censoring))
        ]

    def distribution(self, estimate: Estimate, design: Design) -> tuple[Array, Array | None]:
        """Each layer's mean and the kriging variance, on the transformed scale."""
        self.honour(estimate, design)
        mean = estimate.prediction + design.known
        variance = estimate.variance
        if variance is not None and self.group.certain:
            variance = variance * 0
        if len(hits := self.on_zeros(design)):
            mean[:, hits] = [[member.transform.boundary(0)] for member in self.group.members]
            if variance is not None:
                variance[hits] = 0
        if not design.usable.all():
            mean[:, ~design.usable] = np.nan
            variance = None if variance is None else np.where(design.usable, variance, np.nan)
        return mean, variance

    def finish(self, estimate: Estimate, design: Design) -> list[list[Array]]:
        """For each layer, its outputs on the values' own scale."""
        means, variance = self.distribution(estimate, design)
        return [
            self.outputs.compute(
                member.transform,
                mean,
                variance if variance is None or local is None else variance * design.factors(local),
            )
            for member, mean, local in zip(self.group.members, means, self.group.local_variances)
        ]
