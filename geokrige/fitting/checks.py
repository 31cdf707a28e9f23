"""What can be refused cheaply, before any variogram is fitted."""

from __future__ import annotations

import numpy as np

from geokrige.errors import InputError
from geokrige.fitting.doubts.positions import doubt_ranges
from geokrige.fitting.options import FitOptions, TrendOptions
from geokrige.fitting.samples import Samples
from geokrige.gis.frame import Frame
from geokrige.inference.reml.variogram import FEWEST_SAMPLES
from geokrige.notices import notice
from geokrige.solvers.neighborhoods import Nearest
from geokrige.variogram.models import Variogram, components_of, is_zero


class TooFewSamples(InputError):
    """A layer that cannot be kriged for want of samples, which need not stop other layers."""


def check_variogram(template: Variogram, frame: Frame, trend: TrendOptions) -> None:
    """Refuse a variogram that does not go with the other options."""
    if not template.bounded and (trend.mean is not None or trend.prior is not None):
        option = "mean (simple kriging)" if trend.prior is None else "prior"
        raise InputError(
            f"{option} needs a variogram with a sill, and {template} is unbounded. Use a bounded model."
        )
    for structure in components_of(template):
        if "vertical" in structure.given and not frame.z:
            raise InputError(
                f"vertical in {structure.text()} needs three dimensions. Pass z, or leave it out."
            )
        if frame.chords and structure.ratio != 1:
            raise InputError(
                "Anisotropy (angle, ratio) has no meaning on chords through the Earth. Pass a projected "
                f"crs for {structure.text()}."
            )
        if structure.family.name == "circular" and (frame.z or frame.chords):
            raise InputError(
                "The circular model is valid on the plane only, not with z or on chords. Use spherical."
            )


def check_samples(samples: Samples, options: FitOptions) -> None:
    """Refuse samples that cannot determine the trend or the variogram, and tell of flat ones."""
    template = options.template
    window = options.neighborhood
    arrays = samples.arrays_to_fit
    to_fit = template is None or not template.complete
    terms = arrays.trend.shape[1] - len(arrays.prior)
    informed = samples.trend_options.prior is not None
    if isinstance(window, Nearest) and window.count < terms and not informed:
        raise InputError(
            f"Nearest(count={window.count}) is fewer than the trend's {terms} terms. Raise count."
        )
    constant = len(samples) > 1 and not np.ptp(samples.transformed) and terms > 0
    free = sum(len(structure.free) + 1 for structure in components_of(template)) if template else 0
    needed = max(terms, 1) + max(FEWEST_SAMPLES, free)
    if to_fit and len(samples) < needed and not constant:
        raise TooFewSamples(
            f"Fitting a variogram needs at least {needed} samples, and {samples.name!r} has {len(samples)}. "
            "Add samples, or give the whole variogram, "
            + ("as a Coregionalization." if options.secondaries else 'as in "spherical(psill=1, range=500)".')
        )
    if options.adapts and len(samples) < max(terms, 1) + FEWEST_SAMPLES and not constant:
        raise TooFewSamples(
            f"adaptive, local_variance, shrink and smooth need at least {max(terms, 1) + FEWEST_SAMPLES} "
            f"samples, and {samples.name!r} has {len(samples)}. Add samples, or leave those options out."
        )
    if terms and (to_fit or not informed):
        try:
            samples.trend.check(
                arrays.trend[:, :terms], samples.trend.covariates if options.trend.shrink else ()
            )
        except InputError as error:
            raise TooFewSamples(str(error)) from None
    if template is not None and template.complete:
        doubt_ranges(samples, template)
    if constant:
        after = " after the transform" * bool(np.ptp(samples.values))
        notice(f"All samples of {samples.name!r} are equal{after}, so the map is constant.")
    elif to_fit and samples.flat:
        notice(f"The trend fits {samples.name!r} exactly, so the map is the trend alone, with no variance.")
    if template and not to_fit and is_zero(template) and not (samples.flat or samples.error_variance.all()):
        raise InputError(
            f"The variogram {template} is zero everywhere, but the samples vary. Give it a sill."
        )
