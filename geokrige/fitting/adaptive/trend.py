"""The shrinkage and the curves of one layer's trend."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.covariance import Covariance
from geokrige.fitting.options import has_sills
from geokrige.inference.trend.curves import Curve, can_curve
from geokrige.inference.trend.shrinkage import tune, whitener
from geokrige.samples.samples import Samples
from geokrige.solvers.system import least_squares
from geokrige.threads import serial_blas


class Curves(NamedTuple):
    """The covariates of some samples whose effects may be curves."""

    asked: list[str]
    optional: dict[str, Array]  # those that are left to the samples, with their values there

    @classmethod
    def none(cls) -> Curves:
        """Return those of a trend that is straight throughout."""
        return cls([], {})

    @classmethod
    def of(cls, samples: Samples, chosen: bool) -> Curves:
        """Return the curves that were asked for, and if curves are `chosen`, all others that are possible."""
        optional = {}
        for covariate, values in zip(samples.regressors.covariates, samples.covariates.T):
            is_open = covariate.smooth is None and not covariate.categorical
            if chosen and is_open and covariate.name not in samples.regressors.flat and can_curve(values):
                optional[covariate.name] = values
        return cls(samples.asked_curves, optional)


def with_tuned_trend(samples: Samples, covariance: Covariance, curves: Curves) -> Samples:
    """Return samples with their trend's prior fitted under a covariance, and with the curves that pay."""
    start = samples.with_first_shrinkage(curves.asked)
    if (start.shrinkage is None and not curves.optional) or not has_sills(covariance):
        return samples
    shrunk = []
    if start.trend_options.shrink:
        shrunk = [terms for terms in start.trend.terms_of.values() if len(terms)]
    offers = {name: partial(_curve_columns, values) for name, values in curves.optional.items()}
    guess = start.shrinkage or start.guess_shrinkage(())
    with serial_blas():
        shrinkage = tune(samples.kernel(covariance), start.arrays, guess, shrunk, offers)
    return replace(samples, shrinkage=shrinkage if np.isfinite(shrinkage.deviations).any() else None)


def _curve_columns(values: Array) -> Array:
    """Return the (samples, terms) columns of a covariate's curve."""
    return Curve(values).columns(values).T


def freedom_used(samples: Samples, covariance: Covariance) -> float:
    """Return the degrees of freedom that the shrunk terms use: their number, less what the prior fixes."""
    arrays = samples.arrays
    with serial_blas():
        white = whitener(samples.kernel(covariance), arrays)(arrays.trend)
        root = least_squares(white, white[:, :0], arrays.prior).root
    return len(arrays.prior) - float(((arrays.prior @ root) ** 2).sum())
