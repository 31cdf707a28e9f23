"""Fit a variogram, or choose one: families, then anisotropy, then a second structure."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.reml.likelihood import Likelihood
from geokrige.inference.reml.maximum import Trial, maximise
from geokrige.inference.reml.parameters import Parameters, Units
from geokrige.inference.reml.weaknesses import notice_weaknesses
from geokrige.inference.trend.residuals import free_columns, free_residuals, residuals
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.vecchia import make_groups
from geokrige.threads import each, serial_blas
from geokrige.variogram.components import AUTO, Component, make_component
from geokrige.variogram.models import Variogram, assemble, components_of

FEWEST_SAMPLES = 8  # beyond the trend's terms
_NUGGET, _EXPONENTIAL, _SPHERICAL = map(make_component, ("nugget", "exponential", "spherical"))
_MATERN = {nu: make_component("matern", nu=nu) for nu in (1, 1.5, 2.5, 8)}
Fitted = TypeVar("Fitted", covariant=True)
_MOST_POOLED = 4_000  # samples, over the sets of a pooled fit


@dataclass(frozen=True)
class Candidate(Generic[Fitted]):
    """A variogram that was fitted and compared. The lowest `criterion` wins; the winner's is 0."""

    variogram: Fitted
    parameters: int
    criterion: float
    converged: bool


def standardise(sets: list[SampleArrays]) -> tuple[list[SampleArrays], Units]:
    """The samples in the fit's units, rounded so that the data's own units leave no trace."""
    points = np.concatenate([samples.points for samples in sets])
    low = points.min(axis=0)
    sides = np.ptp(points, axis=0)
    left = [free_residuals(samples) for samples in sets]
    rest = [residuals(samples) if len(samples.prior) else values for samples, values in zip(sets, left)]
    variance = float(np.mean(np.concatenate([values.ravel() ** 2 for values in rest])))
    if not 1e-140 < variance < 1e140:
        raise InputError(f"The values vary by about {variance**0.5:.0e}, too extreme to fit. Rescale them.")
    length = float(np.linalg.norm(sides))

    def rounded(values: Array, bits: int) -> Array:
        return np.round(values * 2.0**bits) / 2.0**bits

    scaled = [
        SampleArrays(
            rounded((samples.points - low) / length, 32),
            rounded(values / variance**0.5, 26),
            rounded(samples.trend, 30),
            rounded(samples.error_variance / variance, 30),
            samples.prior * variance**0.5,
        )
        for samples, values in zip(sets, left)
    ]
    places = max(scaled, key=len).points
    tree = cKDTree(places, balanced_tree=False, compact_nodes=False)
    spacing = np.median(tree.query(places[:: -(-len(places) // 5000)], [2])[0])
    vertical = float(sides[2] / np.linalg.norm(sides[:2])) if sides[2] and sides[:2].any() else None
    return scaled, Units(length, variance, max(float(spacing), 1e-8), vertical)


def open_vertical(template: Variogram) -> Variogram:
    """In three dimensions, a structure whose range is to be fitted has its vertical range fitted too."""
    return assemble(
        s.changed(vertical=AUTO) if {"scale", "slope"} & set(s.free) and "vertical" not in s.given else s
        for s in components_of(template)
    )


def parameter_penalty(freedom: float) -> float:
    """Hannan and Quinn's: AIC invents anisotropy, and BIC overlooks it."""
    return max(2 * math.log(math.log(max(freedom, 3))), 2.0)


def pooling_step(sizes: list[int]) -> int:
    """Return k such that every k-th of some sets, of these sizes, is enough for a pooled fit."""
    return min(math.ceil(sum(sizes) / _MOST_POOLED), len(sizes))


class _Search:
    def __init__(self, sets: list[SampleArrays], with_depth: bool) -> None:
        sets, self.units = standardise(sets[:: pooling_step(list(map(len, sets)))])
        self.with_depth = with_depth
        self.exact = not any(samples.error_variance.any() or len(samples.prior) for samples in sets)
        stretch = np.array([1, 1, 1 / min(self.units.vertical or 1, 1) if with_depth else 1])
        layout = {"first": 400, "coarse": 200, "own": 48, "given": 64, "per_level": 32}
        self.likelihood = Likelihood(
            [(s, make_groups(s.points * stretch, free_columns(s), **layout)) for s in sets]
        )
        self.penalty_per_parameter = parameter_penalty(self.likelihood.freedom)
        self.precision = 0.01 + 2e-5 * self.likelihood.freedom

    def parameters(self, *structures: Component) -> Parameters:
        template = assemble(structures)
        return Parameters(open_vertical(template) if self.with_depth else template, self.units, self.exact)

    def fit(self, parameters: Parameters, starts: list[Array] | None = None) -> Trial:
        return maximise(self.likelihood, parameters, starts or parameters.starts(), self.precision)

    def criterion(self, trial: Trial) -> float:
        structures = components_of(trial.parameters.given)
        # A compact model's likelihood has many peaks along its range, so it can chase noise.
        compact = any(s.family.compact for s in structures) * (1 + self.likelihood.freedom / 2000)
        # A model that is too smooth predicts worse than one that is too rough, so smoothness needs evidence.
        smoothness = math.log(2 * (structures[1].shape or 0.5)) if len(structures) == 2 else 0
        return trial.deviance + self.penalty_per_parameter * (trial.parameters.count + compact + smoothness)

    def follow(self, trial: Trial, *structures: Component) -> Trial:
        """Fit other structures, starting from what a trial found."""
        parameters = self.parameters(_NUGGET, *structures)
        found = trial.variogram
        old = components_of(found)[1:]
        share = min(max(found.nugget / found.sill, 1e-3), 0.9)
        reach = [s.need("range") for s in old]
        if len(structures) > len(old):
            pairs = [(0.1, 1.0), (0.3, 3.0), (1.0, 8.0), (0.03, 1.0)]
            starts = [parameters.vector([a * reach[0], b * reach[0]], share / 2, old) for a, b in pairs]
        elif [s.family.name for s in structures] == [s.family.name for s in old] and structures[
            0
        ].shape == old[0].shape:
            starts = [parameters.vector(reach, share, old)]
        else:
            factors = (0.15, 0.25, 0.4, 0.6, 1.0) if structures[0].family.compact else (0.15, 0.5)
            starts = [parameters.vector([f * min(reach[0], 3)], max(share, 0.05), old) for f in factors]
        return self.fit(parameters, starts)

    def first_look(self, families: int) -> list[Trial]:
        """A rough model, and perhaps a smooth one, each from a few starts."""
        open_ = [self.parameters(_NUGGET, family) for family in (_EXPONENTIAL, _MATERN[1.5])[:families]]
        return each(lambda parameters: self.fit(parameters, parameters.starts()[2::3] or None), open_)

    def choose(self, planar: bool) -> list[Trial]:
        trials = each(lambda s: self.fit(self.parameters(_NUGGET, *s)), [[_EXPONENTIAL], [_MATERN[1.5]], []])
        rough, smooth = trials[:2]
        families = [(rough, _SPHERICAL), (smooth, _MATERN[1])]
        if smooth.deviance < rough.deviance + 2:
            families += [(smooth, _MATERN[2.5]), (smooth, _MATERN[8])]
        trials += each(lambda pair: self.follow(*pair), families)

        def leaders(count: int) -> list[Trial]:
            single = [trial for trial in trials if len(components_of(trial.parameters.given)) == 2]
            return sorted(single, key=self.criterion)[:count]

        def family(trial: Trial) -> Component:
            return components_of(trial.parameters.given)[1]

        if self.likelihood.freedom >= 30 and planar:
            trials += each(lambda t: self.follow(t, family(t).changed(ratio=AUTO)), leaders(3))
        if self.likelihood.freedom >= 60:
            best = leaders(1)[0]
            turn = {"ratio": AUTO} if "ratio" in family(best).given else {}
            pairs = [
                (_MATERN[1.5].changed(**turn), _EXPONENTIAL.changed(**turn)),
                (_EXPONENTIAL.changed(**turn), _MATERN[1.5].changed(**turn)),
            ]
            trials += each(lambda pair: self.follow(best, *pair), pairs)
        return trials


def fit_variogram(
    sets: list[SampleArrays],
    template: Variogram | None,
    *,
    planar: bool,
    with_depth: bool,
    unit: str,
    families: int | None = None,
) -> list[Candidate[Variogram]]:
    """The candidates, best first. With no template the model is chosen too, quickly from the first one or
    two if `families` says so.

    Rows of a prior in the samples shrink their terms, as random effects.
    """
    with serial_blas():
        search = _Search(sets, with_depth)
        if template is None:
            trials = search.first_look(families) if families else search.choose(planar)
        else:
            parameters = search.parameters(*components_of(template))
            search.precision /= 10
            trials = [search.fit(parameters)]
    trials = sorted((trial for trial in trials if math.isfinite(trial.deviance)), key=search.criterion)
    if not trials:
        raise InputError(
            f"{template or 'No variogram'} cannot be fitted to these samples. Add a nugget to it."
        )
    lowest = search.criterion(trials[0])
    candidates = [
        Candidate(
            t.parameters.result(t.vector, t.factor),
            t.parameters.count,
            search.criterion(t) - lowest,
            t.converged,
        )
        for t in trials
    ]
    notice_weaknesses(
        trials[0].parameters, trials[0].vector, candidates[0].variogram, trials[0].converged, unit
    )
    return candidates
