"""Quick fits of one way to model some layers, scored by leave-one-out CRPS on the values' own scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.fitting.adaptive.trend import Curves, with_tuned_trend
from geokrige.fitting.adaptive.zeros import with_settled_zeros
from geokrige.fitting.covariance import Covariance, CovarianceFitter
from geokrige.fitting.options import FitOptions
from geokrige.inference.local_variance.learning import LocalFit
from geokrige.inference.proximity import spacing
from geokrige.inference.transforms.families import Indicator
from geokrige.inference.trend.residuals import free_columns
from geokrige.inference.validation import scores
from geokrige.inference.validation.held_out import DENSE_UP_TO, HeldOut
from geokrige.samples.leave_one_out import field_variances, hold_out
from geokrige.samples.samples import Samples
from geokrige.samples.secondary import Secondary
from geokrige.solvers.sites import distinct_places

_CLUSTER = 50  # samples of a pilot that lie together
_CLUSTER_IN_TIME = 120  # and with a third axis to fill


@dataclass(frozen=True)
class Adaptation:
    """What one variable's samples may choose, and the way to fit their covariance under each choice."""

    fitter: CovarianceFitter
    chooses_scale: bool
    chooses_curves: bool
    local_variance: bool
    held_to_own_scale: tuple[str, ...] = ()  # the options whose numbers keep it from choosing a scale

    @classmethod
    def of_value(cls, options: FitOptions, fitter: CovarianceFitter) -> Adaptation:
        """Return what the options leave to the value's samples."""
        family = options.transform.family
        held = tuple(options.on_one_scale) if family == "own" else ()
        curves = options.adaptive and options.trend.prior is None
        return cls(fitter, family == "auto", curves, options.local_variance, held)

    @classmethod
    def of_secondary(cls, options: FitOptions, secondary: Secondary) -> Adaptation:
        """Return what they leave to a secondary's, whose variance is not mapped."""
        fitter = CovarianceFitter(None, averages=options.adaptive)
        return cls(fitter, options.secondary_transform(secondary).family == "auto", options.adaptive, False)


@dataclass(frozen=True, eq=False)
class Attempt:
    """Some layers on one scale, with their quick fit and its scores."""

    layers: list[Samples]
    covariance: Covariance
    plain: float  # the score with the kriging variance as it is
    score: float  # and with the local variance, if that is in use


def pilot(samples: Samples) -> Samples:
    """Return as many samples as can be solved densely: clusters from all over, which keep the short lags."""
    if len(samples) <= DENSE_UP_TO:
        return samples
    points = samples.points
    size = _CLUSTER
    if samples.frame.time:
        points = _with_time_as_distance(points)
        size = _CLUSTER_IN_TIME
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    count = int(0.9 * DENSE_UP_TO) // size
    seeds = tree.indices[((np.arange(count) + 0.5) / count * len(samples)).astype(int)]
    clusters = tree.query(points[seeds], size)[1].ravel()
    terms = free_columns(samples.arrays_to_fit)  # a rare class must not be left out
    rows = np.unique(np.concatenate([clusters, terms.argmin(axis=0), terms.argmax(axis=0)]))
    return replace(samples.take(rows), shrinkage=None).with_first_shrinkage()


def _with_time_as_distance(points: Array) -> Array:
    """Stretch a step in time to twice the stations' spacing, so that a cluster has several of both."""
    stations = points[distinct_places(points[:, :2])[0], :2]
    steps = np.diff(np.unique(points[:, 2]))
    if len(stations) < 2 or not len(steps):
        return points
    return points * [1, 1, 2 * spacing(stations) / np.median(steps)]


def run_attempt(layers: list[Samples], adaptation: Adaptation, straight: bool = False) -> Attempt:
    """Fit the trend's shrinkage and any censored zeros in turn with the covariance, and score the result.

    If `straight`, no covariate has a curve.
    """
    fitter = adaptation.fitter
    curves = [
        Curves.none() if straight else Curves.of(samples, adaptation.chooses_curves) for samples in layers
    ]
    layers = [samples.with_first_shrinkage(own.asked) for samples, own in zip(layers, curves)]
    censored = any(samples.censoring is not None for samples in layers)
    if censored or any(own.optional for own in curves) or any(samples.shrinkage for samples in layers):
        rough = fitter.quickly(layers, families=1)
        layers = [with_settled_zeros(samples, rough) for samples in layers]
        layers = [with_tuned_trend(samples, rough, own) for samples, own in zip(layers, curves)]
    covariance = fitter.quickly(layers, families=2)
    layers = [with_settled_zeros(samples, covariance) for samples in layers]
    plain, score = np.mean([_scores(samples, covariance, adaptation) for samples in layers], axis=0)
    return Attempt(layers, covariance, float(plain), float(score))


def _scores(samples: Samples, covariance: Covariance, adaptation: Adaptation) -> tuple[float, float]:
    """Return the CRPS with the kriging variance as it is, and at best with a local variance."""
    held = hold_out(samples, samples.kernel(covariance))
    if not adaptation.local_variance:
        score = held_out_crps(samples, held, np.flatnonzero(np.isfinite(held.errors)), 1.0)
        return score, score
    _, rows, factors = LocalFit(held).choose()
    plain = held_out_crps(samples, held, rows, 1.0)
    return plain, min(plain, held_out_crps(samples, held, rows, factors))


def held_out_crps(samples: Samples, held: HeldOut, rows: Array, factors: Array | float) -> float:
    """Return the mean CRPS of some samples, whose variances are multiplied by `factors`."""
    if not len(rows):
        return math.inf
    observed = samples.transformed if isinstance(samples.transform, Indicator) else samples.values
    mean = samples.transformed[rows] - held.errors[rows]
    variance = field_variances(samples, held.variances)[rows] * factors
    return float(scores.crps(samples.transform, observed[rows], mean, variance).mean())
