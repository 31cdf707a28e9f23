"""Quick fits of one way to model some layers, scored by leave-one-out CRPS on the values' own scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.fitting.adaptive.trend import may_curve, with_first_shrinkage, with_tuned_trend
from geokrige.fitting.adaptive.zeros import field_variances, hold_out, with_settled_zeros
from geokrige.fitting.options import FitOptions
from geokrige.fitting.samples import Samples
from geokrige.inference.local_variance.learning import LocalFit
from geokrige.inference.reml.few_samples import FEW, averaged_variogram, freedom
from geokrige.inference.reml.variogram import Candidate, fit_variogram
from geokrige.inference.transforms.families import Indicator
from geokrige.inference.trend.residuals import free_columns
from geokrige.inference.validation import scores
from geokrige.inference.validation.held_out import DENSE_UP_TO, HeldOut
from geokrige.notices import collect_notices
from geokrige.solvers.kernel import Kernel
from geokrige.threads import serial_blas
from geokrige.variogram.models import Variogram

_CLUSTER = 50


@dataclass(frozen=True, eq=False)
class Attempt:
    layers: list[Samples]
    variogram: Variogram
    plain: float  # the score with the kriging variance as it is
    score: float  # and with the local variance, if that is in use


def pilot(samples: Samples) -> Samples:
    """As many samples as can be solved densely: clusters from all over, which keep the short lags."""
    if len(samples) <= DENSE_UP_TO:
        return samples
    index = cKDTree(samples.points, balanced_tree=False, compact_nodes=False)
    count = DENSE_UP_TO // _CLUSTER - 4
    seeds = index.indices[((np.arange(count) + 0.5) / count * len(samples)).astype(int)]
    free = free_columns(samples.arrays_to_fit)  # a rare class must not be left out
    rows = [index.query(samples.points[seeds], _CLUSTER)[1].ravel(), free.argmin(axis=0), free.argmax(axis=0)]
    return with_first_shrinkage(replace(samples.take(np.unique(np.concatenate(rows))), shrinkage=None))


def takes_average(layers: list[Samples], options: FitOptions) -> bool:
    """Whether the variogram is a mean over all that the samples allow, rather than the likeliest."""
    alone = len(layers) == 1 and not layers[0].frame.z
    return options.adaptive and options.variogram is None and alone and freedom(layers[0].arrays_to_fit) < FEW


def fit_candidates(
    layers: list[Samples], options: FitOptions, families: int | None = None
) -> list[Candidate[Variogram]]:
    """The variograms that were compared, best first. There are none if it was given whole."""
    template = options.variogram
    frame = layers[0].frame
    sets = [samples.arrays_to_fit for samples in layers]
    if template is not None and template.complete:
        return []
    if takes_average(layers, options):
        with serial_blas():
            return [Candidate(averaged_variogram(sets[0]), 3, 0.0, True)]
    return fit_variogram(
        sets, template, planar=not frame.chords, with_depth=bool(frame.z), unit=frame.unit, families=families
    )


def _quick_variogram(layers: list[Samples], options: FitOptions, families: int) -> Variogram:
    with collect_notices(silent=True):
        candidates = fit_candidates(layers, options, families)
    return candidates[0].variogram if candidates else cast(Variogram, options.variogram)


def run_attempt(layers: list[Samples], options: FitOptions, curves: bool = True) -> Attempt:
    """The trend's shrinkage and any censored zeros are fitted in turn with the variogram."""
    layers = [with_first_shrinkage(samples) for samples in layers]
    optional = [may_curve(samples, options) if curves else {} for samples in layers]
    censored = any(samples.censoring is not None for samples in layers)
    if censored or any(optional) or any(samples.shrinkage for samples in layers):
        rough = _quick_variogram(layers, options, 1)
        layers = [with_settled_zeros(samples, rough) for samples in layers]
        layers = [with_tuned_trend(samples, rough, offers) for samples, offers in zip(layers, optional)]
    variogram = _quick_variogram(layers, options, 2)
    layers = [with_settled_zeros(samples, variogram) for samples in layers]
    plain, score = np.mean([_scores(samples, variogram, options) for samples in layers], axis=0)
    return Attempt(layers, variogram, float(plain), float(score))


def _scores(samples: Samples, variogram: Variogram, options: FitOptions) -> tuple[float, float]:
    held = hold_out(samples, Kernel.of(variogram))
    if not options.local_variance:
        score = held_out_crps(samples, held, np.flatnonzero(np.isfinite(held.errors)), 1.0)
        return score, score
    _, rows, factors = LocalFit(held).choose()
    plain = held_out_crps(samples, held, rows, 1.0)
    return plain, min(plain, held_out_crps(samples, held, rows, factors))


def held_out_crps(samples: Samples, held: HeldOut, rows: Array, factors: Array | float) -> float:
    if not len(rows):
        return math.inf
    observed = samples.transformed if isinstance(samples.transform, Indicator) else samples.values
    mean = samples.transformed[rows] - held.errors[rows]
    variance = field_variances(samples, held.variances)[rows] * factors
    return float(scores.crps(samples.transform, observed[rows], mean, variance).mean())
