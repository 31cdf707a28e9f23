"""Everything that a report shows, gathered from a fitted model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from geokrige.errors import InputError
from geokrige.fitting.diagnostics import model_band
from geokrige.inference.empirical.cross_and_lagged import (
    CrossVariogram,
    LaggedVariogram,
    cross_variogram,
    lagged_variograms,
)
from geokrige.inference.empirical.envelope import VariogramBand
from geokrige.inference.empirical.semivariances import Binning, EmpiricalVariogram
from geokrige.mapping.options import RegionOptions
from geokrige.mapping.preview import Preview, preview, preview_local_variance
from geokrige.model import summary
from geokrige.model.effects import Coefficient, Effect, coefficients, covariate_effects
from geokrige.model.fitted import FittedModel
from geokrige.model.layer import Layer
from geokrige.model.summary import Line
from geokrige.model.validation.calibration import Calibration, calibration
from geokrige.model.validation.cross_validation import CrossValidation, cross_validate
from geokrige.model.validation.folds import Folds
from geokrige.notices import collect_notices, notices_so_far
from geokrige.variogram.joint import Coregionalization, SpaceTime, coregionalization, linked, terms_of
from geokrige.variogram.models import Variogram, components_of, is_zero

Result = TypeVar("Result")
_MOST_IN_BAND = 2000


@dataclass(frozen=True, eq=False)
class VariogramResults:
    empirical: EmpiricalVariogram
    variogram: Variogram
    error_variance: float  # measurement error, which lifts the curve as it does the points
    band: VariogramBand | None


@dataclass(frozen=True, eq=False)
class CrossResults:
    model: Coregionalization
    names: list[str]  # of the variables that are in use
    found: list[CrossVariogram]
    unit: str


@dataclass(frozen=True, eq=False)
class LaggedResults:
    model: SpaceTime
    found: list[LaggedVariogram]
    error_variance: float
    unit: str


@dataclass(frozen=True, eq=False)
class Results:
    """A model may have no grid, or too few samples for a variogram or for folds. Text there says why."""

    layer: Layer
    summary: list[Line]
    coefficients: list[Coefficient]
    effects: list[Effect]
    maps: Preview | str
    local_variance: Preview | None
    variogram: VariogramResults | LaggedResults | str
    cross: CrossResults | None
    validation: CrossValidation | str
    calibration: Calibration | None
    notices: list[str]


def gather_results(model: FittedModel, region: RegionOptions) -> Results:
    layer = model.first
    with collect_notices():
        maps = (
            _or_why_not(lambda: preview(model, region))
            if model.regressors.columns
            else preview(model, region)
        )
        validation = _or_why_not(lambda: cross_validate(model, Folds()))
        return Results(
            layer=layer,
            summary=summary.summary_lines(model, with_terms=False),
            coefficients=coefficients(model)[: layer.samples.trend.straight_terms],
            effects=covariate_effects(model),
            maps=maps,
            local_variance=preview_local_variance(model, region),
            variogram=_or_why_not(
                lambda: lagged_results(layer) if model.frame.time else variogram_results(layer)
            ),
            cross=cross_results(layer),
            validation=validation,
            calibration=None if isinstance(validation, str) else calibration([(layer.samples, validation)]),
            notices=list(dict.fromkeys([*layer.notices, *notices_so_far()])),
        )


def _or_why_not(compute: Callable[[], Result]) -> Result | str:
    try:
        return compute()
    except InputError as error:
        return str(error)


def variogram_results(layer: Layer) -> VariogramResults:
    """Along both axes of an anisotropic model, and otherwise in all directions at once."""
    samples = layer.samples
    variogram = layer.map_variogram
    binning = Binning()
    if turned := [structure for structure in components_of(variogram) if structure.ratio != 1]:
        angle = max(turned, key=lambda structure: structure.size or 0).need("angle")
        binning = Binning(directions=(angle, (angle + 90) % 180), angle_tolerance=30)
    empirical = samples.empirical_variogram(binning)
    band = None if is_zero(variogram) else model_band(samples, variogram, _MOST_IN_BAND)
    return VariogramResults(empirical, variogram, float(samples.error_variance.mean()), band)


def cross_results(layer: Layer) -> CrossResults | None:
    if not isinstance(layer.covariance, Coregionalization) or len(used := linked(layer.covariance)) < 2:
        return None
    variables = [[layer.samples, *layer.secondaries][k] for k in used]
    arrays = [samples.arrays_to_fit for samples in variables]
    reach = Binning().edges(layer.samples.points)[-1]
    pairs = dict.fromkeys((first, k) for k in range(len(used)) for first in (k, 0))
    model = coregionalization(
        (shape, sills[np.ix_(used, used)]) for shape, sills in terms_of(layer.covariance)
    )
    found = [cross_variogram(arrays, *pair, reach) for pair in pairs]
    return CrossResults(model, [samples.name for samples in variables], found, layer.samples.frame.unit)


def lagged_results(layer: Layer) -> LaggedResults:
    samples = layer.samples
    if not np.ptp(samples.points[:, 2]) or not (found := lagged_variograms(samples.arrays_to_fit)):
        raise InputError("A variogram over distance and time lag needs samples at several times.")
    return LaggedResults(
        cast(SpaceTime, layer.covariance), found, float(samples.error_variance.mean()), samples.frame.unit
    )
