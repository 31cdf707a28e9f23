"""Everything that a report shows, gathered from a fitted model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import pandas as pd

from geokrige.errors import InputError
from geokrige.mapping.options import RegionOptions
from geokrige.mapping.preview import Preview, is_time_series, preview, preview_local_variance
from geokrige.model import summary
from geokrige.model.effects import Coefficient, Effect, coefficients, covariate_effects
from geokrige.model.fitted import FittedModel
from geokrige.model.validation.calibration import Calibration, calibration
from geokrige.model.validation.cross_validation import CrossValidation, cross_validate
from geokrige.model.validation.folds import Folds
from geokrige.notices import collect_notices, notices_so_far
from geokrige.report.variograms import CrossVariograms, ModelVariograms, cross_variograms, model_variograms

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Results:
    """What a report shows of a model or a stack.

    A model may have no grid, or too few samples for a variogram or for folds. Text there says why.
    """

    model: FittedModel
    summary: list[summary.Line]
    maps: Preview | str
    local_variance: Preview | None
    variograms: ModelVariograms | str
    coefficients: dict[str, list[Coefficient]]  # by the name of each layer that is not empty
    validation: CrossValidation | str
    calibration: Calibration | None
    notices: list[str]
    # A stack's report has no room for these, which each layer's own has.
    effects: list[Effect]
    cross_variograms: CrossVariograms | None


def gather_results(model: FittedModel, region: RegionOptions) -> Results:
    """Map, validate and describe a model, and return all that was found."""
    is_stack = model.axes.stacked
    with collect_notices():
        maps = _maps(model, region)
        validation = _result_or_refusal(lambda: cross_validate(model, Folds()))
        return Results(
            model=model,
            summary=summary.summary_lines(model, with_terms=False),
            maps=maps,
            local_variance=preview_local_variance(model, region),
            variograms=_result_or_refusal(lambda: model_variograms(model)),
            coefficients=_straight_coefficients(model),
            validation=validation,
            calibration=None if isinstance(validation, str) else _calibration(model, validation),
            effects=[] if is_stack else covariate_effects(model),
            cross_variograms=None if is_stack else cross_variograms(model.first),
            notices=_notices(model),
        )


def _notices(model: FittedModel) -> list[str]:
    """Return the fit's notices and the running job's, each once."""
    if model.axes.stacked:  # whose layers may have hundreds, which would bury the job's
        return list(dict.fromkeys([*notices_so_far(), *summary.notices(model)]))
    return list(dict.fromkeys([*summary.notices(model), *notices_so_far()]))


def _result_or_refusal(compute: Callable[[], Result]) -> Result | str:
    """Return a result, or the message that says why this model has none."""
    try:
        return compute()
    except InputError as error:
        return str(error)


def _maps(model: FittedModel, region: RegionOptions) -> Preview | str:
    """Return the maps. Column covariates allow none, but any other refusal is of an option, and is raised."""
    if model.regressors.columns:
        return _result_or_refusal(lambda: preview(model, region))
    return preview(model, region)


def _straight_coefficients(model: FittedModel) -> dict[str, list[Coefficient]]:
    """Return each layer's coefficients without those of curves, which mean nothing one by one."""
    return {
        model.axes.names[position]: coefficients(model.only(position))[: layer.samples.trend.straight_terms]
        for position, layer in enumerate(model.layers)
        if layer
    }


def _calibration(model: FittedModel, validation: CrossValidation) -> Calibration | None:
    """Return how often the intervals held, over all the layers that were validated."""
    if not model.axes.stacked:
        return calibration([(model.first.samples, validation)])
    by_name = validation.layers
    if not is_time_series(model.axes):
        by_name = {name: _with_ranked_predictions(result) for name, result in by_name.items()}
    layers = zip(model.axes.names, model.layers)
    return calibration(
        [(layer.samples, by_name[name]) for name, layer in layers if layer and name in by_name]
    )


def _with_ranked_predictions(result: CrossValidation) -> CrossValidation:
    """Put ranks for the predictions, so that a fifth of them holds a fifth of each quantity."""
    ranks = result.points["prediction"].rank(pct=True)
    return replace(result, points=result.points.assign(prediction=ranks))


def scores_by_date(model: FittedModel, validation: CrossValidation) -> pd.DataFrame:
    """Return each date's number of ``samples``, their ``mean``, ``rmse``, ``bias`` and ``coverage``."""
    rows = []
    for name, layer in zip(model.axes.names, model.layers):
        row: dict[str, float] = {"samples": len(layer.samples) if layer else 0}
        if name in validation.layers:
            result = validation.layers[name]
            row["mean"] = result.points["observed"].mean()
            row |= {"rmse": result.rmse, "bias": result.bias, "coverage": result.coverage}
        rows.append(row)
    return pd.DataFrame(rows, index=model.axes.times).sort_index()
