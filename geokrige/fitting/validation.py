"""Cross-validation, and its result."""

from __future__ import annotations

from dataclasses import dataclass, field

import geopandas
import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.fitting.adaptive.zeros import field_variances, hold_out
from geokrige.fitting.events import notice_events
from geokrige.fitting.folds import Folds
from geokrige.fitting.groups import LayerGroup
from geokrige.gis.output.tables import point_frame
from geokrige.inference.local_variance.learning import LocalFit
from geokrige.inference.transforms.families import Indicator
from geokrige.inference.validation import scores
from geokrige.notices import notice
from geokrige.solvers.kernel import Kernel
from geokrige.threads import serial_blas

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

    def __str__(self) -> str:
        figures = ", ".join(f"{name} {getattr(self, name):.4g}" for name in SCORES)
        return f"{self.method} on {self.points['prediction'].count():,} samples: {figures}"


def cross_validate(group: LayerGroup, folds: Folds) -> CrossValidation:
    samples, transform = group.samples, group.samples.transform
    if len(samples) < 2:
        raise InputError("Cross-validation needs at least 2 samples.")
    labels, kind = folds.deal(samples, cheap=not group.costly)
    with serial_blas():
        estimate = group.solver.leave_one_out() if labels is None else group.solver.leave_out(labels)
    assert estimate.variance is not None
    notice_events(estimate.events, "samples")
    kriged = samples.transformed
    errors = samples.arrays.values[:, 0] - estimate.prediction[0]
    variance = estimate.variance * (not group.certain)
    variance = field_variances(samples, variance) * _local_factors(group, labels, np.isfinite(errors))
    mean = kriged - errors
    known = np.isfinite(errors)
    if not known.any():
        raise InputError(
            "No sample can be predicted from the others: too few are left for the trend or the search window."
        )
    if not known.all():
        notice(
            f"{(~known).sum():,} samples cannot be predicted from the other folds, and are left out of the "
            "scores."
        )
    observed = kriged if isinstance(transform, Indicator) else samples.values
    prediction, spread = transform.moments(mean, variance)
    zscore = np.divide(
        errors + (samples.observed - kriged),
        np.sqrt(variance),
        out=np.full(len(mean), np.nan),
        where=variance > 0,
    )
    columns = {"observed": observed, "prediction": prediction, "variance": spread, "zscore": zscore}
    columns["fold"] = np.arange(len(samples)) if labels is None else labels
    if samples.frame.time:
        columns["time"] = samples.frame.time.dates(samples.xyz[:, 2])
    points = point_frame(columns, samples.places, samples.frame.crs, samples.rows)
    gaps = (prediction - observed)[known]
    distribution = (transform, observed[known], mean[known], variance[known])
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


def _local_factors(group: LayerGroup, folds: Array | None, known: Array) -> Array | float:
    """Each sample's local variance, learnt without its fold."""
    local = group.local_variances[0]
    samples = group.samples
    kernel = Kernel.of(group.variogram)
    if local is None or not local.bumps:
        return 1.0 if local is None else local.overall
    if folds is None:
        return LocalFit(hold_out(samples, kernel)).factors_without(local)
    factors = np.full(len(samples), local.overall)
    for fold in np.unique(folds[known]):
        if len(others := np.flatnonzero(folds != fold)) > 2:
            fit = LocalFit(hold_out(samples, kernel, others))
            factors[folds == fold] = fit.field(local.weights, local.pull, local.overall).at(
                samples.points[folds == fold]
            )
    return factors
