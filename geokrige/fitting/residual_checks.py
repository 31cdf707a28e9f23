"""Notices of a fitted layer that its own cross-validation speaks against."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.fitting.covariance import Covariance
from geokrige.fitting.options import FitOptions, has_sills
from geokrige.inference.empirical.envelope import VariogramBand, variogram_band
from geokrige.inference.empirical.semivariances import Binning
from geokrige.inference.transforms.families import Indicator
from geokrige.inference.transforms.scales import balanced_scale
from geokrige.inference.transforms.tabulated import Tabulated
from geokrige.inference.trend.residuals import residuals
from geokrige.inference.validation.diagnostics import Diagnosis, diagnose
from geokrige.inference.validation.held_out import HeldOut
from geokrige.model.layer import Layer
from geokrige.notices import notice
from geokrige.samples.checks.rows import name_rows
from geokrige.samples.samples import Samples
from geokrige.solvers.interface import SampleArrays
from geokrige.variogram.joint import Coregionalization, marginal
from geokrige.variogram.models import Variogram

# The checks are bounded in cost, by these numbers of samples.
_DENSE_UP_TO = 500
_MOST_CHECKED = 20_000
_MOST_IN_BAND = 400

_MOST_OVER_SILL = 30  # which no field drawn from the model would give as its samples' variance


def check_fit(layer: Layer, options: FitOptions) -> None:
    """Tell of outliers in any variable, and of a fitted model that the value does not bear out."""
    samples = layer.samples
    covariance = layer.primary_covariance
    if layer.candidates and has_sills(covariance) and not isinstance(samples.transform, Indicator):
        diagnosis = _check_outliers(samples, covariance, options.transform.family == "auto", options.adaptive)
        if not options.adaptive:
            _check_errors(samples, diagnosis, options)
        if not options.adaptive and isinstance(covariance, Variogram):
            _check_band(samples, covariance)
    if isinstance(options.covariance, Coregionalization):
        _check_given_sills(layer)
    if isinstance(layer.covariance, Coregionalization):
        for index, secondary in enumerate(layer.secondaries, 1):
            chose_scale = isinstance(secondary.transform, Tabulated)
            _check_outliers(secondary, marginal(layer.covariance, index), chose_scale, options.adaptive)


def _check_given_sills(layer: Layer) -> None:
    """Tell of given sills that are far below a variable's variance, as those of another scale are.

    Sills that are far above it are no sign, since a range may be longer than the survey.
    """
    if not isinstance(layer.covariance, Coregionalization):
        return
    for index, samples in enumerate(layer.variables):
        sill = marginal(layer.covariance, index).sill + float(samples.error_variance.mean())
        variance = float(np.mean(residuals(samples.arrays_to_fit) ** 2))
        if variance > _MOST_OVER_SILL * sill:
            notice(
                f"The Coregionalization gives {samples.name!r} a sill of {sill:.4g}, but its samples have a "
                f"variance of {variance:.4g}, so the weights and the variance are wrong. Sills hold on one "
                "scale only: name the transform that they were fitted on, or leave them out to have them "
                "fitted."
            )


def _check_outliers(samples: Samples, covariance: Covariance, chose_scale: bool, adaptive: bool) -> Diagnosis:
    """Tell of gross outliers, and return all that the leave-one-out errors say."""
    arrays = _on_balanced_scale(samples) if chose_scale else samples.arrays
    held = HeldOut(samples.kernel(covariance), arrays, _DENSE_UP_TO, _MOST_CHECKED)
    diagnosis = diagnose(held, _tied_at_lowest(samples.values))
    outliers = diagnosis.outliers[np.argsort(samples.rows[diagnosis.outliers])]
    if len(outliers):
        what = "gross outliers" if len(outliers) > 1 else "a gross outlier"
        values = listing(f"{value:.6g}" for value in samples.values[outliers])
        if_real = "" if adaptive else "; if it is real, pass adaptive=True (--adaptive)"
        notice(
            f"{samples.name!r} has {what}, far from what the samples around predict: {values} in "
            f"{name_rows(samples.named_rows[outliers])}. One such sample can distort the variogram and the "
            f"whole map. Correct or remove it if it is a mistake{if_real}."
        )
    return diagnosis


def _on_balanced_scale(samples: Samples) -> SampleArrays:
    """Return the samples on another scale, since one that they chose may have bent to take in a mistake."""
    values = balanced_scale(samples.values).forward(samples.values)
    values = values[:, None] * samples.transformed.std() / values.std()
    return replace(samples.arrays, error_variance=samples.error_variance, values=values)


def _tied_at_lowest(values: Array) -> Array:
    """Return which samples share the lowest value, if many do, as on dry days."""
    lowest = values == values.min()
    return lowest & (lowest.mean() > 0.1)


def _check_errors(samples: Samples, diagnosis: Diagnosis, options: FitOptions) -> None:
    """Tell of errors that are not alike everywhere and symmetric, unless an option sees to that."""
    signs = []
    if diagnosis.skewed and options.transform.family != "auto":
        signs.append("are skewed")
    if diagnosis.follows_level and not options.local_variance:
        signs.append("change in size with the level of the map")
    if diagnosis.follows_place and not options.local_variance:
        signs.append("are larger in some places than in others")
    if signs:
        notice(
            f"In cross-validation, the errors of {samples.name!r} {' and '.join(signs)}. The variance map "
            "and the quantiles are then right on average at best, and not where it matters. Pass "
            "adaptive=True (--adaptive) to have the scale and a local variance fitted."
        )


def _check_band(samples: Samples, variogram: Variogram) -> None:
    """Tell of an empirical variogram that lies far outside what the model would give."""
    band = model_band(samples, variogram, _MOST_IN_BAND)
    if band.far_outside.sum() >= max(len(band.lags) / 4, 3):
        side = "below" if (band.observed < band.lower).sum() > (band.observed > band.upper).sum() else "above"
        notice(
            f"The empirical variogram of {samples.name!r} lies {side} the fitted model's 90% band, at "
            f"{band.outside.sum()} of {len(band.lags)} lags; plot_variogram and the report show it. The "
            "variance may be wrong at those distances. Try adaptive=True, a trend or another variogram."
        )


def model_band(samples: Samples, variogram: Variogram, most: int) -> VariogramBand:
    """Return the band that the empirical variogram of up to `most` samples should fall in."""
    return variogram_band(
        samples.kernel(variogram), samples.arrays_to_fit, Binning().edges(samples.points), most
    )
