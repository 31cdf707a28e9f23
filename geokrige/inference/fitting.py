"""Fit a variogram, or choose one: families, then anisotropy, then a second structure."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from geokrige.arrays import Array
from geokrige.errors import InputError, notice
from geokrige.inference.likelihood import Likelihood
from geokrige.inference.parameters import Parameters, Units
from geokrige.inference.reml import Trial, maximise
from geokrige.solvers.base import Samples
from geokrige.solvers.groups import make_groups
from geokrige.threads import each, serial_blas
from geokrige.variogram.families import Exponential, Matern, Spherical
from geokrige.variogram.models import AUTO, Nugget, Structure, Variogram

FEWEST_SAMPLES = 8  # beyond the trend's terms
_FAMILIES = (Exponential(), Matern(nu=1.5), Spherical(), Matern(nu=1), Matern(nu=2.5), Matern(nu=8))
_MOST_POOLED = 4_000  # samples, over the sets of a pooled fit


@dataclass(frozen=True)
class Candidate:
    """A variogram that was fitted and compared. The lowest `criterion` wins; the winner's is 0."""

    variogram: Variogram
    parameters: int
    criterion: float
    converged: bool


def residuals(samples: Samples) -> Array:
    """The values less their ordinary least-squares trend."""
    if not samples.trend.shape[1]:
        return samples.values
    centred = samples.values - samples.values[0]
    return centred - samples.trend @ np.linalg.lstsq(samples.trend, centred)[0]


def is_flat(samples: Samples) -> bool:
    """Whether the trend leaves nothing but rounding."""
    return bool(
        np.abs(residuals(samples)).max()
        <= 1e-13 * np.abs(samples.values).max() + 1e-11 * np.ptp(samples.values)
    )


def standardise(sets: list[Samples]) -> tuple[list[Samples], Units]:
    """The samples in the fit's units, rounded so that the data's own units leave no trace."""
    points = np.concatenate([samples.points for samples in sets])
    low, sides = points.min(axis=0), np.ptp(points, axis=0)
    left = [residuals(samples) for samples in sets]
    variance = float(np.mean(np.concatenate([values.ravel() ** 2 for values in left])))
    if not 1e-140 < variance < 1e140:
        raise InputError(f"The values vary by about {variance**0.5:.0e}, too extreme to fit. Rescale them.")
    length = float(np.linalg.norm(sides))

    def rounded(values: Array, bits: int) -> Array:
        return np.round(values * 2.0**bits) / 2.0**bits

    scaled = [
        Samples(
            rounded((samples.points - low) / length, 32),
            rounded(values / variance**0.5, 26),
            rounded(samples.trend, 30),
            rounded(samples.noise / variance, 30),
            samples.prior[:0],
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
    return Variogram(
        *(
            s._with(vertical=AUTO) if {"scale", "slope"} & set(s._free) and "vertical" not in s._given else s
            for s in template.structures
        )
    )


class _Search:
    def __init__(self, sets: list[Samples], with_depth: bool) -> None:
        step = math.ceil(sum(map(len, sets)) / _MOST_POOLED)
        sets, self.units = standardise(sets[:: min(step, len(sets))])
        self.with_depth, self.exact = with_depth, not any(samples.noise.any() for samples in sets)
        stretch = np.array([1, 1, 1 / min(self.units.vertical or 1, 1) if with_depth else 1])
        layout = {"first": 400, "coarse": 200, "own": 48, "given": 64, "per_level": 32}
        self.likelihood = Likelihood([(s, make_groups(s.points * stretch, s.trend, **layout)) for s in sets])
        # Hannan and Quinn's price of a parameter: AIC invents anisotropy, and BIC overlooks it.
        self.price = max(2 * math.log(math.log(max(self.likelihood.freedom, 3))), 2.0)
        self.precision = 0.01 + 2e-5 * self.likelihood.freedom

    def parameters(self, *structures: Structure) -> Parameters:
        template = Variogram(*structures)
        return Parameters(open_vertical(template) if self.with_depth else template, self.units, self.exact)

    def fit(self, parameters: Parameters, starts: list[Array] | None = None) -> Trial:
        return maximise(self.likelihood, parameters, starts or parameters.starts(), self.precision)

    def criterion(self, trial: Trial) -> float:
        structures = trial.parameters.given.structures
        # A compact model's likelihood has many peaks along its range, so it can chase noise.
        compact = any(s._compact for s in structures) * (1 + self.likelihood.freedom / 2000)
        # A model that is too smooth predicts worse than one that is too rough, so smoothness needs evidence.
        smoothness = math.log(2 * (structures[1]._shape or 0.5)) if len(structures) == 2 else 0
        return trial.deviance + self.price * (trial.parameters.count + compact + smoothness)

    def follow(self, trial: Trial, *structures: Structure) -> Trial:
        """Fit other structures, starting from what a trial found."""
        parameters, found = self.parameters(Nugget(), *structures), trial.variogram
        old = list(found.structures[1:])
        share, reach = min(max(found.nugget / found.sill, 1e-3), 0.9), [s._need("range") for s in old]
        if len(structures) > len(old):
            pairs = [(0.1, 1.0), (0.3, 3.0), (1.0, 8.0), (0.03, 1.0)]
            starts = [parameters.vector([a * reach[0], b * reach[0]], share / 2, old) for a, b in pairs]
        elif [s._family for s in structures] == [s._family for s in old] and structures[0]._shape == old[
            0
        ]._shape:
            starts = [parameters.vector(reach, share, old)]
        else:
            factors = (0.15, 0.25, 0.4, 0.6, 1.0) if structures[0]._compact else (0.15, 0.5)
            starts = [parameters.vector([f * min(reach[0], 3)], max(share, 0.05), old) for f in factors]
        return self.fit(parameters, starts)

    def choose(self, planar: bool) -> list[Trial]:
        trials = each(lambda s: self.fit(self.parameters(Nugget(), *s)), [_FAMILIES[:1], _FAMILIES[1:2], ()])
        rough, smooth = trials[:2]
        families = [(rough, _FAMILIES[2]), (smooth, _FAMILIES[3])]
        if smooth.deviance < rough.deviance + 2:
            families += [(smooth, family) for family in _FAMILIES[4:]]
        trials += each(lambda pair: self.follow(*pair), families)

        def leaders(count: int) -> list[Trial]:
            single = [trial for trial in trials if len(trial.parameters.given.structures) == 2]
            return sorted(single, key=self.criterion)[:count]

        def family(trial: Trial) -> Structure:
            return trial.parameters.given.structures[1]

        if self.likelihood.freedom >= 30 and planar:
            trials += each(lambda t: self.follow(t, family(t)._with(ratio=AUTO)), leaders(3))
        if self.likelihood.freedom >= 60:
            best = leaders(1)[0]
            turn = {"ratio": AUTO} if "ratio" in family(best)._given else {}
            pairs = [
                (Matern(nu=1.5, **turn), Exponential(**turn)),
                (Exponential(**turn), Matern(nu=1.5, **turn)),
            ]
            trials += each(lambda pair: self.follow(best, *pair), pairs)
        return trials


def fit_variogram(
    sets: list[Samples], template: Variogram | None, *, planar: bool, with_depth: bool, unit: str
) -> list[Candidate]:
    """The candidates, best first. With no template the model is chosen too."""
    with serial_blas():
        search = _Search(sets, with_depth)
        if template is None:
            trials = search.choose(planar)
        else:
            parameters = search.parameters(*template.structures)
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
    say_weaknesses(trials[0].parameters, trials[0].vector, candidates[0], unit)
    return candidates


def _plain(length: float) -> str:
    return f"{float(f'{length:.3g}'):,.15g}"


def say_weaknesses(parameters: Parameters, vector: Array, best: Candidate, unit: str) -> None:
    variogram, extent = best.variogram, parameters.units.length
    if not best.converged:
        notice("The variogram's fit did not converge. Check it with cross_validate, or fix some parameters.")
    near = parameters.units.spacing * extent
    if variogram(near) >= 0.95 * variogram(extent) and (variogram.bounded or variogram.nugget):
        notice(
            "The samples show no spatial structure at their spacing, so away from them the map is flat: "
            "it is the mean, or the trend, alone. Closer samples or a covariate would be needed."
        )
        return
    for slot, upper in parameters.at_bounds(vector):
        structure = variogram.structures[slot.structure]
        if slot.name == "range" and not upper:
            notice(
                f"The {structure._family} range is at its lower bound, below the samples' spacing. It acts "
                "as a nugget."
            )
        elif slot.name not in ("size", "range", "angle", "ratio"):
            name = "anisotropy" if slot.name in ("cosine", "sine") else slot.name
            notice(
                f"The fitted {name} of the {structure._family} structure is at its bound, so it is poorly "
                "determined."
            )
    for slot in parameters.slots:
        reach = variogram.structures[slot.structure].range or 0
        if slot.name == "range" and reach > 2 * extent:
            notice(
                f"The fitted {variogram.structures[slot.structure]._family} range, {_plain(reach)} {unit}, "
                f"runs toward its upper bound, far beyond the samples' extent of {_plain(extent)}: no sill "
                "is in sight. That is harmless between samples; for extrapolation, consider a trend or a "
                "covariate."
            )
