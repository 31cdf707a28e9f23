"""Notices of a fitted model that its own cross-validation speaks against."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.fitting.doubts.rows import name_rows
from geokrige.fitting.options import FitOptions
from geokrige.fitting.samples import Samples
from geokrige.inference.empirical.envelope import VariogramBand, variogram_band
from geokrige.inference.empirical.semivariances import Binning
from geokrige.inference.transforms.families import Indicator
from geokrige.inference.transforms.scales import balanced_scale
from geokrige.inference.validation.diagnostics import Diagnosis, diagnose
from geokrige.inference.validation.held_out import HeldOut
from geokrige.notices import notice
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.variogram.models import Variogram, is_zero

_DENSE_UP_TO = 500
_MOST_CHECKED = 20_000
_MOST_IN_BAND = 400


def doubt_outliers(samples: Samples, kernel: Kernel, options: FitOptions) -> Diagnosis:
    name = repr(samples.name)
    found = diagnose(
        HeldOut(kernel, _showing_outliers(samples, options), _DENSE_UP_TO, _MOST_CHECKED),
        _tied(samples.values),
    )
    if len(found.outliers):
        values = listing(
            f"{value:.6g}"
            for value in samples.values[found.outliers[np.argsort(samples.rows[found.outliers])]]
        )
        notice(
            f"{name} has {'gross outliers' if len(found.outliers) > 1 else 'a gross outlier'}, far from what "
            f"the samples around predict: {values} in {name_rows(samples.named_rows[found.outliers])}. "
            "One such sample can distort the variogram and the whole map. Correct or remove it if it is a "
            "mistake"
            + (
                "."
                if options.adaptive or options.space_time
                else "; if it is real, pass adaptive=True (--adaptive)."
            )
        )
    return found


def doubt_fit(samples: Samples, variogram: Variogram, options: FitOptions) -> None:
    if isinstance(samples.transform, Indicator) or is_zero(variogram):
        return
    found = doubt_outliers(samples, Kernel.of(variogram), options)
    name = repr(samples.name)
    if options.adaptive:
        return
    signs = ["are skewed"] * (found.skewed and options.transform.family != "auto")
    signs += ["change in size with the level of the map"] * (
        found.follows_level and not options.local_variance
    )
    signs += ["are larger in some places than in others"] * (
        found.follows_place and not options.local_variance
    )
    if signs:
        notice(
            f"In cross-validation, the errors of {name} {' and '.join(signs)}. The variance map and the "
            "quantiles are then right on average at best, and not where it matters. Pass adaptive=True "
            "(--adaptive) to have the scale and a local variance fitted."
        )
    band = model_band(samples, variogram, _MOST_IN_BAND)
    if band.far_outside.sum() >= max(len(band.lags) / 4, 3):
        side = "below" if (band.observed < band.lower).sum() > (band.observed > band.upper).sum() else "above"
        notice(
            f"The empirical variogram of {name} lies {side} the fitted model's 90% band, at "
            f"{band.outside.sum()} of {len(band.lags)} lags; plot_variogram and the report show it. The "
            "variance may be wrong at those distances. Try adaptive=True, a trend or another variogram."
        )


def model_band(samples: Samples, variogram: Variogram, most: int) -> VariogramBand:
    return variogram_band(Kernel.of(variogram), samples.arrays_to_fit, Binning().edges(samples.points), most)


def _showing_outliers(samples: Samples, options: FitOptions) -> SampleArrays:
    """A scale that the samples chose may have bent to take in a mistake, so another stands in for it."""
    if options.transform.family != "auto":
        return samples.arrays
    values = balanced_scale(samples.values).forward(samples.values)
    return replace(
        samples.arrays,
        error_variance=samples.error_variance,
        values=values[:, None] * samples.transformed.std() / values.std(),
    )


def _tied(values: Array) -> Array:
    lowest = values == values.min()
    return lowest & (lowest.mean() > 0.1)
