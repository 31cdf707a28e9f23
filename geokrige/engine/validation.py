"""Cross-validation, and its result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geokrige.engine.kriger import Kriger, report_events
from geokrige.errors import InputError, notice
from geokrige.gis.points import point_frame
from geokrige.inference import scores
from geokrige.inference.transforms import Indicator
from geokrige.threads import serial_blas

SCORES = ("rmse", "mae", "bias", "r2", "crps", "coverage")


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Scores of each sample predicted without its fold. The variogram is not refitted per fold.

    Attributes
    ----------
    rmse, mae, bias : float
        Of prediction minus observed, in the values' units.
    r2 : float
        One minus the squared error over the observed variance.
    crps : float
        The continuous ranked probability score; lower is better.
    coverage : float
        The share of samples within their 95% interval.
    points : GeoDataFrame
        ``observed``, ``prediction``, ``variance`` (measurement error included), ``zscore``
        (observed minus predicted, on the transformed scale) and ``fold``, indexed by input row.
    """

    rmse: float
    mae: float
    bias: float
    r2: float
    crps: float
    coverage: float
    method: str
    points: Any = field(repr=False)

    def __str__(self) -> str:
        figures = ", ".join(f"{name} {getattr(self, name):.4g}" for name in SCORES)
        return f"{self.method} on {self.points['prediction'].count():,} samples: {figures}"

    def plot(self, *, ax: Any = None) -> Any:
        """Draw observed against predicted. Returns the matplotlib axes."""
        from geokrige.report.plots import validation_plot

        return validation_plot(self, ax)


def cross_validate(kriger: Kriger, folds: Any, block_size: Any, seed: Any) -> CrossValidation:
    survey, transform = kriger.survey, kriger.survey.transform
    if len(survey) < 2:
        raise InputError("Cross-validation needs at least 2 samples.")
    places = survey.points if survey.setup.frame.chords else survey.points[:, :2]
    labels = scores.assign_folds(places, folds, block_size, seed)
    with serial_blas():
        estimate = kriger.solver.leave_one_out() if labels is None else kriger.solver.leave_out(labels)
    assert estimate.variance is not None
    report_events(estimate.events, "samples")
    kriged = transform.forward(survey.values)
    errors, variance = (
        survey.samples.values[:, 0] - estimate.prediction[0],
        estimate.variance * (not kriger.certain),
    )
    mean, known = kriged - errors, np.isfinite(errors)
    if not known.any():
        raise InputError(
            "No sample can be predicted from the others: too few are left for the trend or the search window."
        )
    if not known.all():
        notice(
            f"{(~known).sum():,} samples cannot be predicted from the other folds, and are left out of the "
            "scores."
        )
    observed = kriged if isinstance(transform, Indicator) else survey.values
    prediction, spread = transform.moments(mean, variance)
    zscore = np.divide(errors, np.sqrt(variance), out=np.full(len(mean), np.nan), where=variance > 0)
    columns = {"observed": observed, "prediction": prediction, "variance": spread, "zscore": zscore}
    columns["fold"] = np.arange(len(survey)) if labels is None else labels
    points = point_frame(
        columns, survey.xyz[:, : 3 if survey.setup.z else 2], survey.setup.frame.crs, survey.rows
    )
    gaps, distribution = (
        (prediction - observed)[known],
        (transform, observed[known], mean[known], variance[known]),
    )
    kind = (
        "Leave-one-out"
        if labels is None
        else f"{labels.max() + 1}-fold"
        + (f" in blocks of {block_size:g} {survey.setup.frame.unit}" if block_size else "")
    )
    return CrossValidation(
        rmse=float(np.mean(gaps**2) ** 0.5),
        mae=float(np.abs(gaps).mean()),
        bias=float(gaps.mean()),
        r2=float(1 - np.mean(gaps**2) / observed[known].var()) if np.ptp(observed[known]) else np.nan,
        crps=float(scores.crps(*distribution).mean()),
        coverage=np.nan if isinstance(transform, Indicator) else float(scores.covered(*distribution).mean()),
        method=kind,
        points=points,
    )
