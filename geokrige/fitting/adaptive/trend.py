"""The shrinkage and the curves of one layer's trend."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.options import FitOptions
from geokrige.fitting.samples import Samples
from geokrige.inference.trend.curves import Curve, can_curve
from geokrige.inference.trend.shrinkage import Shrinkage, first_guess, tune
from geokrige.solvers.kernel import Kernel
from geokrige.threads import serial_blas
from geokrige.variogram.models import Variogram, is_zero


def with_first_shrinkage(samples: Samples) -> Samples:
    """With the curves that were asked for, under a prior that is yet to be fitted."""
    options = samples.trend_options
    curved = [covariate.name for covariate in options.covariates if covariate.smooth]
    if not options.shrink and not curved:
        return samples if samples.shrinkage is None else replace(samples, shrinkage=None)
    return replace(samples, shrinkage=_guess(samples, curved))


def _guess(samples: Samples, curved: Sequence[str]) -> Shrinkage:
    trend = samples.trend
    shrunk = (np.arange(trend.straight_terms) > len(trend.powers)) & samples.trend_options.shrink
    return first_guess(shrunk, curved, float(samples.transformed.std()) or 1.0)


def may_curve(samples: Samples, options: FitOptions) -> dict[str, Array]:
    """The values of each covariate whose curve is left to the samples."""
    if not options.adaptive or options.trend.prior is not None:
        return {}
    return {
        covariate.name: values
        for covariate, values in zip(samples.trend_options.covariates, samples.covariates.T)
        if covariate.smooth is None and not covariate.categorical and can_curve(values)
    }


def with_tuned_trend(samples: Samples, variogram: Variogram, optional: Mapping[str, Array]) -> Samples:
    start = with_first_shrinkage(samples)
    if (start.shrinkage is None and not optional) or is_zero(variogram):
        return samples
    shrunk = [own for own in start.trend.terms_of.values() if len(own)] if start.trend_options.shrink else []
    offers = {name: partial(_curve_columns, values) for name, values in optional.items()}
    with serial_blas():
        found = tune(Kernel.of(variogram), start.arrays, start.shrinkage or _guess(start, ()), shrunk, offers)
    return replace(samples, shrinkage=found if np.isfinite(found.deviations).any() else None)


def _curve_columns(values: Array) -> Array:
    return Curve(values).columns(values).T
