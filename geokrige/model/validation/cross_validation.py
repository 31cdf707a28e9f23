"""Cross-validation, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.inference.local_variance.learning import LocalFit
from geokrige.inference.transforms.families import Indicator
from geokrige.inference.validation import scores
from geokrige.model.event_notices import notice_events
from geokrige.model.fitted import FittedModel
from geokrige.model.layer_groups import LayerGroup
from geokrige.model.sample_tables import sample_table, with_layer
from geokrige.model.validation.folds import Folds, with_whole_stations
from geokrige.notices import collect_notices, notice
from geokrige.samples.leave_one_out import field_variances, hold_out
from geokrige.samples.samples import TooFewSamples
from geokrige.solvers.events import Events
from geokrige.threads import serial_blas, stream_jobs

KEEPS_SECONDARIES = (
    "The secondaries keep their readings at the place that is left out, so these scores hold where those "
    "were measured. Between the samples the errors are larger: stations=True (--stations) leaves them out "
    "too."
)
SCORES = ("rmse", "mae", "bias", "r2", "crps", "coverage")


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The scores, and each sample's result. `geokrige.CrossValidation` describes them, and adds `plot`."""

    rmse: float
    mae: float
    bias: float
    r2: float
    crps: float
    coverage: float
    method: str
    points: geopandas.GeoDataFrame = field(repr=False)
    layers: Mapping[str, CrossValidation] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        figures = ", ".join(f"{name} {getattr(self, name):.4g}" for name in SCORES)
        subject = f"{self.points['prediction'].count():,} samples"
        if len(self.layers) > 1:
            subject += f" of {len(self.layers):,} layers"
        return f"{self.method} on {subject}: {figures}"


class _Predicted(NamedTuple):
    """One layer's samples, each predicted without its fold."""

    method: str
    points: geopandas.GeoDataFrame
    crps: Array  # of each sample that could be predicted
    covered: Array  # likewise, whether it is within its 95% interval; NaN for an indicator
    events: Events


def cross_validate(model: FittedModel, folds: Folds) -> CrossValidation:
    """Score a model over all its readings. A stack's result has each layer's own too."""
    with collect_notices():
        if not model.axes.stacked:
            predicted = _predict_folds(model.groups[0], folds)
            _notice_gaps([predicted])
            return _scored([predicted], predicted.points, {})
        by_position = _predict_layers(model, folds)
        _notice_gaps(list(by_position.values()))
    layers = {model.axes.names[k]: _scored([own], own.points, {}) for k, own in by_position.items()}
    points = pd.concat([with_layer(own.points, model.axes, k) for k, own in by_position.items()])
    return _scored(list(by_position.values()), points, layers)


def _predict_layers(model: FittedModel, folds: Folds) -> dict[int, _Predicted]:
    """Validate each layer of a stack that has enough samples for it, and tell of the others."""

    def predict(position: int) -> _Predicted | TooFewSamples:
        try:
            return _predict_folds(model.only(position).groups[0], folds)
        except TooFewSamples as refusal:
            return refusal

    positions = [position for position, layer in enumerate(model.layers) if layer]
    results = dict(zip(positions, stream_jobs(predict, positions)))
    refusals = {model.axes.names[k]: result for k, result in results.items() if isinstance(result, Exception)}
    if len(refusals) == len(results):
        raise next(iter(refusals.values()))
    if refusals:
        notice(f"The scores leave out {listing(refusals, 12)}. {next(iter(refusals.values()))}")
    return {position: result for position, result in results.items() if isinstance(result, _Predicted)}


def _predict_folds(group: LayerGroup, folds: Folds) -> _Predicted:
    """Predict each sample of one layer from the other folds."""
    samples = group.samples
    transform = samples.transform
    if len(samples) < 2:
        raise TooFewSamples("Cross-validation needs at least 2 samples.")
    split = folds.deal(group.layer, cheap=not group.costly)
    with serial_blas():
        if split.folds is None:
            estimate = group.solver.leave_one_out()
        elif folds.stations:
            estimate = group.solver.leave_out(with_whole_stations(split.folds, group.solver.samples, samples))
        else:
            estimate = group.solver.leave_out(split.folds)
    assert estimate.variance is not None
    errors = samples.arrays.values[:, 0] - estimate.prediction[0]
    known = np.isfinite(errors)
    if not known.any():
        raise TooFewSamples(
            "No sample can be predicted from the others: too few are left for the trend or the search window."
        )
    variance = 0 * estimate.variance if group.certain else estimate.variance
    variance = field_variances(samples, variance) * _local_factors(group, split.folds, known)
    mean = samples.transformed - errors
    observed = samples.transformed if isinstance(transform, Indicator) else samples.values
    prediction, spread = transform.moments(mean, variance)
    zscore = np.full(len(samples), np.nan)
    np.divide(
        errors + (samples.observed - samples.transformed), np.sqrt(variance), zscore, where=variance > 0
    )
    if samples.censoring is not None:  # A zero is only a bound, which a prediction below it does not miss.
        np.minimum(zscore, 0, out=zscore, where=samples.values == 0)
    columns = {"observed": observed, "prediction": prediction, "variance": spread, "zscore": zscore}
    columns["fold"] = np.arange(len(samples)) if split.folds is None else split.folds
    crps = scores.crps(transform, observed[known], mean[known], variance[known])
    if isinstance(transform, Indicator):
        covered = np.full(len(crps), np.nan)
    else:
        covered = scores.covered(transform, observed[known], mean[known], variance[known])
    return _Predicted(split.method, sample_table(samples, columns), crps, covered, estimate.events)


def _local_factors(group: LayerGroup, folds: Array | None, known: Array) -> Array | float:
    """Return each sample's factor on the variance, learnt without its fold."""
    local = group.layer.local_variance
    samples = group.samples
    if local is None:
        return 1.0
    if not local.bumps:
        return local.overall
    kernel = samples.kernel(group.layer.primary_covariance)
    if folds is None:
        return LocalFit(hold_out(samples, kernel)).factors_without(local)
    factors = np.full(len(samples), local.overall)
    for fold in np.unique(folds[known]):
        others = np.flatnonzero(folds != fold)
        if len(others) > 2:
            learnt = LocalFit(hold_out(samples, kernel, others)).field(
                local.weights, local.pull, local.overall
            )
            factors[folds == fold] = learnt.at(samples.points[folds == fold])
    return factors


def _notice_gaps(layers: Sequence[_Predicted]) -> None:
    """Tell of what happened while solving, and of the samples that have no prediction."""
    events = Events()
    for layer in layers:
        events.add(layer.events)
    notice_events(events, "samples")
    unpredicted = sum(len(layer.points) - len(layer.crps) for layer in layers)
    if unpredicted:
        notice(
            f"{unpredicted:,} samples cannot be predicted from the other folds, and are left out of the "
            "scores."
        )


def _scored(
    predicted: Sequence[_Predicted], points: geopandas.GeoDataFrame, layers: Mapping[str, CrossValidation]
) -> CrossValidation:
    """Return the scores over the samples of one or more layers, which `points` holds together."""
    prediction = points["prediction"].to_numpy()
    known = ~np.isnan(prediction)
    observed = points["observed"].to_numpy()[known]
    errors = prediction[known] - observed
    mean_square = float(np.mean(errors**2))
    methods = [layer.method for layer in predicted]
    return CrossValidation(
        rmse=mean_square**0.5,
        mae=float(np.abs(errors).mean()),
        bias=float(errors.mean()),
        r2=1 - mean_square / float(observed.var()) if np.ptp(observed) else np.nan,
        crps=float(np.concatenate([layer.crps for layer in predicted]).mean()),
        coverage=float(np.concatenate([layer.covered for layer in predicted]).mean()),
        method=max(dict.fromkeys(methods), key=methods.count),
        points=points,
        layers=layers,
    )
