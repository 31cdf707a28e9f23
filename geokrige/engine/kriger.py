"""Layers with the same samples and variogram, kriged by one solver."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.engine.layers import Layer
from geokrige.errors import InputError, notice, number
from geokrige.inference.transforms import Indicator, Transform
from geokrige.solvers.base import Estimate, Samples, Solver, place, point_targets
from geokrige.solvers.choose import make_solver
from geokrige.solvers.kernel import Kernel
from geokrige.threads import Memo
from geokrige.variogram.models import Nugget

UNSEEN_CLASS = "a class that no sample falls in"
Events = Counter[str | float]


@dataclass(frozen=True)
class Outputs:
    """The layers that are asked for."""

    variance: bool = True
    std: bool = False
    quantiles: tuple[float, ...] = ()
    exceedance: tuple[float, ...] = ()

    @classmethod
    def read(
        cls, transform: Transform, variance: bool, std: bool, quantiles: Any, exceedance: Any
    ) -> Outputs:
        levels, limits = (
            tuple(dict.fromkeys(number(name, v) for v in ([] if given is None else np.ravel(given).tolist())))
            for name, given in (("each of quantiles", quantiles), ("each of exceedance", exceedance))
        )
        if not all(0 < level < 1 for level in levels):
            raise InputError(
                f"quantiles must lie between 0 and 1, such as 0.05 and 0.95, not {list(levels)}."
            )
        if isinstance(transform, Indicator) and (levels or limits):
            raise InputError(
                "quantiles and exceedance cannot be combined with an indicator transform: its prediction "
                "is the probability."
            )
        return cls(bool(variance), bool(std), levels, limits)

    @property
    def names(self) -> list[str]:
        names = ["prediction", *["variance"] * self.variance, *["standard_deviation"] * self.std]
        return names + [
            f"{kind}_{value!r}".removesuffix(".0")
            for kind, values in (("quantile", self.quantiles), ("exceedance", self.exceedance))
            for value in values
        ]

    def need_variance(self, transform: Transform) -> bool:
        return len(self.names) > 1 or not (transform.name is None or isinstance(transform, Indicator))

    def compute(self, transform: Transform, mean: Array, variance: Array | None) -> list[Array]:
        """The layers, in the order of their names, from the kriged mean and variance."""
        if variance is None:
            return [transform.back(mean)]
        with np.errstate(over="ignore", invalid="ignore"):
            prediction, spread = transform.moments(mean, variance)
            layers = [prediction, *[spread] * self.variance, *([np.sqrt(spread)] if self.std else [])]
            layers += [transform.quantile(mean, variance, level) for level in self.quantiles]
        return layers + [transform.exceedance(mean, variance, limit) for limit in self.exceedance]


@dataclass(frozen=True, eq=False)
class Sites:
    """Targets as a kriger sees them."""

    points: Array | None  # present if the trend or the kriger needs them
    trend: Array
    known: Array | float  # the known part of the mean
    usable: Array
    hits: Array  # the targets that lie on samples
    samples: Array  # and those samples
    key: tuple[int, ...] = ()  # tells apart the tiles of one job


class Kriger:
    needs_points = False

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.layers, self.survey = list(layers), layers[0].survey
        self.count = len(layers)
        variogram = layers[0].variogram
        # A zero variogram has no system. Least squares gives the same prediction, with no variance.
        self.certain = not any(s._size for s in variogram.structures) and not self.survey.noise.all()
        self.variogram = Nugget(1) if self.certain else variogram
        self._built: Memo[Any] = Memo(8)

    @property
    def solver(self) -> Solver:
        return self._built.get("solver", self._build)

    def _build(self) -> Solver:
        samples: Samples = self.survey.samples
        if self.count > 1:
            samples = replace(
                samples, values=np.hstack([layer.survey.samples.values for layer in self.layers])
            )
        return make_solver(Kernel(self.variogram), samples, self.layers[0].neighborhood)

    def design(self, points: Array | None, fields: Array) -> tuple[Array, Array | float, Array, Array]:
        """The trend values, the known mean, which targets have both, and which are in an unseen class."""
        trend, known = self.survey.design(points, fields)
        unseen = self.survey.trend.unseen(fields)
        return trend, known, np.isfinite(fields).all(axis=1) & ~unseen, unseen

    def on_samples(self, points: Array) -> tuple[Array, Array]:
        """Which points lie on samples, and on which."""
        from scipy.spatial import cKDTree

        tree = self._built.get(
            "tree", lambda: cKDTree(self.survey.points, balanced_tree=False, compact_nodes=False)
        )
        distances, samples = tree.query(points, distance_upper_bound=self.survey.tolerance)
        return np.flatnonzero(np.isfinite(distances)), samples[np.isfinite(distances)]

    def honour(self, estimate: Estimate, sites: Sites) -> None:
        """Redo the targets on samples, which share their nugget. An exact sample is its own prediction."""
        solver, keep = self.solver, sites.usable[sites.hits] & ~np.isnan(estimate.prediction[0, sites.hits])
        hits, on, samples = sites.hits[keep], sites.samples[keep], solver.samples
        exact = (samples.noise[on] == 0) & (np.abs(sites.trend[hits] - samples.trend[on]) < 1e-6).all(axis=1)
        place(estimate, hits[exact], Estimate(samples.values[on[exact]].T, np.zeros(exact.sum())))
        if not exact.all():
            hits, on = hits[~exact], on[~exact]
            targets = point_targets(solver.kernel, samples.points[on], sites.trend[hits], on)
            place(estimate, hits, solver.estimate(targets, estimate.variance is not None))

    def need_variance(self, outputs: Outputs) -> bool:
        return outputs.need_variance(self.survey.transform)

    def finish(self, estimate: Estimate, sites: Sites, outputs: Outputs) -> list[list[Array]]:
        """For each layer, its outputs on the values' own scale."""
        self.honour(estimate, sites)
        mean, variance = estimate.prediction + sites.known, estimate.variance
        if variance is not None and self.certain:
            variance = variance * 0
        if not sites.usable.all():
            mean[:, ~sites.usable] = np.nan
            variance = None if variance is None else np.where(sites.usable, variance, np.nan)
        return [
            outputs.compute(layer.survey.transform, row, variance) for layer, row in zip(self.layers, mean)
        ]


def share_solvers(layers: Sequence[Layer | None]) -> list[tuple[Kriger, list[int]]]:
    """Krigers that cover all layers, each with the positions of its own."""
    groups: dict[Any, list[tuple[int, Layer]]] = {}
    for index, layer in enumerate(layers):
        if layer is not None:
            survey = layer.survey
            stations = hashlib.sha256(
                np.column_stack([survey.xyz, survey.noise, survey.fields]).tobytes()
            ).digest()
            groups.setdefault((stations, layer.variogram, layer.neighborhood), []).append((index, layer))
    return [
        (Kriger([layer for _, layer in group]), [index for index, _ in group]) for group in groups.values()
    ]


def report_events(events: Events, kind: str) -> None:
    """One notice for the jitter, and one for all targets that were left empty."""
    if jitters := [key for key, count in events.items() if isinstance(key, float) and count]:
        notice(
            f"The kriging system is nearly singular, so a jitter of {max(jitters):g} times the sill was "
            "added to its diagonal. The map may swing between close samples; a small nugget is the usual "
            "remedy."
        )
    if causes := [
        f"{count:,} {kind} have {cause}"
        for cause, count in events.items()
        if isinstance(cause, str) and count
    ]:
        notice(f"Left as nodata: {'; '.join(causes)}.")
