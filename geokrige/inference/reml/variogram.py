"""Fit a variogram, or choose one: families, then anisotropy, then a second structure."""

from __future__ import annotations

from collections.abc import Sequence

from geokrige.errors import InputError
from geokrige.inference.reml.deviance.evaluation import GroupedSet
from geokrige.inference.reml.likelihood import Likelihood, pooling_stride
from geokrige.inference.reml.model_search import Candidate, Search, Trial
from geokrige.inference.reml.standardising import Units, standardise
from geokrige.inference.reml.templates.variogram_template import VariogramTemplate
from geokrige.inference.reml.weaknesses import notice_weaknesses
from geokrige.inference.trend.residuals import free_columns
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.vecchia import make_groups
from geokrige.threads import each, serial_blas
from geokrige.variogram.components import AUTO, Component, make_component
from geokrige.variogram.models import Variogram, assemble, components_of

FEWEST_SAMPLES = 8  # beyond the trend's terms

# The degrees of freedom from which each is tried.
_FEWEST_FOR_ANISOTROPY = 30
_FEWEST_FOR_NESTING = 60

_GIVEN_LOOSENESS = 0.1  # a model that was asked for is the only fit, so it can afford more precision

_NUGGET = make_component("nugget")
_ROUGH = make_component("exponential")
_SMOOTH = make_component("matern", nu=1.5)
_SPHERICAL = make_component("spherical")
_LESS_SMOOTH = make_component("matern", nu=1)
_SMOOTHER = (make_component("matern", nu=2.5), make_component("matern", nu=8))

_Trial = Trial[VariogramTemplate]


def fit_variogram(
    sets: list[SampleArrays],
    template: Variogram | None,
    *,
    planar: bool,
    with_depth: bool,
    unit: str,
    families: int | None = None,
) -> list[Candidate[Variogram]]:
    """Fit one variogram to some sets of samples, and return the candidates, best first.

    Parameters
    ----------
    sets : list of SampleArrays
        Each has its own trend coefficients. Rows of a prior shrink their terms, as random effects.
    template : Variogram, optional
        The model to fit. Without one, the model is chosen too.
    planar : bool
        Whether the choice may include anisotropy on the map.
    with_depth : bool
        Whether vertical ranges are fitted.
    unit : str
        The unit of distance, for notices.
    families : int, optional
        For a quick choice: 1 tries only a rough model, and 2 a smooth one as well.
    """
    with serial_blas():
        sets, units = standardise(sets[:: pooling_stride([len(samples) for samples in sets])])
        likelihood = Likelihood([_grouped(samples, units, with_depth) for samples in sets])
        may_profile = not any(samples.error_variance.any() or len(samples.prior) for samples in sets)
        if template is not None:
            search = Search(likelihood, _GIVEN_LOOSENESS)
            trials = [search.maximise(VariogramTemplate(template, units, may_profile, with_depth))]
        else:
            search = Search(likelihood)
            simplest = [
                VariogramTemplate(assemble([_NUGGET, family]), units, may_profile, with_depth)
                for family in (_ROUGH, _SMOOTH)[:families]
            ]
            trials = _try_quickly(search, simplest) if families else _try_in_turn(search, simplest, planar)
    candidates = search.candidates(trials)
    if not candidates:
        raise InputError(
            f"{template or 'No variogram'} cannot be fitted to these samples. Add a nugget to it."
        )
    best = search.best(trials)
    notice_weaknesses(best.template, best.vector, candidates[0].variogram, best.converged, unit)
    return candidates


def _grouped(samples: SampleArrays, units: Units, with_depth: bool) -> GroupedSet:
    """Take up to 400 samples as one exact group, and more by a grouped Vecchia approximation."""
    points = samples.points * units.stretches(with_depth)
    groups = make_groups(points, free_columns(samples), first=400, coarse=200, own=48, given=64, per_level=32)
    return GroupedSet(samples, groups)


def _try_quickly(search: Search, templates: list[VariogramTemplate]) -> list[_Trial]:
    """Fit each template from only a few of its starts."""
    return each(lambda template: search.maximise(template, template.starts()[2::3]), templates)


def _try_in_turn(search: Search, simplest: list[VariogramTemplate], planar: bool) -> list[_Trial]:
    """Fit a rough model, a smooth one and a pure nugget, and go on from the best to more elaborate ones."""
    trials = each(search.maximise, [*simplest, simplest[0].with_structures([_NUGGET])])
    rough, smooth, _ = trials
    trials += _try_other_families(search, rough, smooth)
    if planar and search.likelihood.freedom >= _FEWEST_FOR_ANISOTROPY:
        trials += _try_anisotropy(search, _leaders(search, trials)[:3])
    if search.likelihood.freedom >= _FEWEST_FOR_NESTING:
        trials += _try_nesting(search, _leaders(search, trials)[0])
    return trials


def _try_other_families(search: Search, rough: _Trial, smooth: _Trial) -> list[_Trial]:
    """Fit the families near the first two, and still smoother ones unless the rough fit is clearly better."""
    successions = [(rough, _SPHERICAL), (smooth, _LESS_SMOOTH)]
    if smooth.deviance < rough.deviance + 2:
        successions += [(smooth, family) for family in _SMOOTHER]
    return each(lambda pair: _fit_from(search, pair[0], [pair[1]]), successions)


def _try_anisotropy(search: Search, trials: list[_Trial]) -> list[_Trial]:
    """Fit each trial's structure again, with its angle and ratio free."""
    return each(lambda trial: _fit_from(search, trial, [_continuous(trial)[0].changed(ratio=AUTO)]), trials)


def _try_nesting(search: Search, trial: _Trial) -> list[_Trial]:
    """Fit a smooth and a rough structure together, in either order. They are anisotropic if the trial is."""
    pair = [_SMOOTH, _ROUGH]
    if "ratio" in _continuous(trial)[0].given:
        pair = [structure.changed(ratio=AUTO) for structure in pair]
    return each(lambda structures: _fit_from(search, trial, structures), [pair, pair[::-1]])


def _continuous(trial: _Trial) -> Sequence[Component]:
    """Return the structures that follow the nugget in a trial's template."""
    return components_of(trial.template.given)[1:]


def _leaders(search: Search, trials: list[_Trial]) -> list[_Trial]:
    """Return the trials that have one continuous structure, best first."""
    return sorted((trial for trial in trials if len(_continuous(trial)) == 1), key=search.criterion)


def _fit_from(search: Search, trial: _Trial, structures: list[Component]) -> _Trial:
    """Fit a nugget and one or two structures, starting from a trial that has one."""
    template = trial.template.with_structures([_NUGGET, *structures])
    variogram = trial.template.standardised(trial.vector, trial.factor)
    _, fitted = components_of(variogram)
    reach = fitted.need("range")
    nugget = min(max(variogram.nugget / variogram.sill, 1e-3), 0.9)
    first = structures[0]
    if len(structures) == 2:
        multiples = [(0.1, 1.0), (0.3, 3.0), (1.0, 8.0), (0.03, 1.0)]
        ranges = [[short * reach, long * reach] for short, long in multiples]
        nugget /= 2
    elif first.family == fitted.family and first.shape == fitted.shape:
        ranges = [[reach]]
    else:
        shares = (0.15, 0.25, 0.4, 0.6, 1.0) if first.family.compact else (0.15, 0.5)
        ranges = [[share * min(reach, 3)] for share in shares]
        nugget = max(nugget, 0.05)
    return search.maximise(template, [template.start(start, nugget, [fitted]) for start in ranges])
