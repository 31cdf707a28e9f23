"""What a fit needs of its samples, which can be checked before any variogram is fitted."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError
from geokrige.fitting.options import FitOptions, has_sills
from geokrige.inference.reml.variogram import FEWEST_SAMPLES
from geokrige.notices import notice
from geokrige.samples.samples import Samples, TooFewSamples
from geokrige.solvers.interface import prior_spread
from geokrige.solvers.neighborhoods import Nearest
from geokrige.solvers.sites import distinct_places
from geokrige.variogram.joint import SpaceTime
from geokrige.variogram.models import Variogram, components_of, is_zero, longest_range

_FEWEST_TO_JUDGE = 8  # samples, against a known mean


def check_samples(samples: Samples, options: FitOptions) -> None:
    """Refuse samples that cannot determine the trend or the covariance, and tell of flat ones."""
    template = options.template
    terms = samples.free_terms
    has_prior = options.trend.prior is not None
    constant = len(samples) > 1 and not np.ptp(samples.transformed) and terms > 0
    if isinstance(template, Variogram):
        _check_variogram(template, samples)
    if isinstance(options.neighborhood, Nearest) and options.neighborhood.count < terms and not has_prior:
        raise InputError(
            f"Nearest(count={options.neighborhood.count}) is fewer than the trend's {terms} terms. "
            "Raise count."
        )
    if options.space_time:
        _check_space_time(samples, options)
    if not constant:
        _check_count(samples, options)
    if terms and not (has_prior and options.is_given_whole):
        samples.check_trend()
    if isinstance(template, Variogram) and template.complete:
        _check_given_variogram(template, samples)
    _check_variation(samples, options, constant)
    if options.trend.mean is not None or has_prior:
        _check_known_mean(samples)


def _check_variogram(template: Variogram, samples: Samples) -> None:
    """Refuse a variogram that does not go with the trend or the frame."""
    frame = samples.frame
    trend = samples.trend_options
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


def _check_count(samples: Samples, options: FitOptions) -> None:
    """Refuse samples that are too few for what is to be fitted."""
    template = options.template
    terms = max(samples.free_terms, 1)
    parameters = 0
    if isinstance(template, Variogram):
        parameters = sum(len(structure.free) + 1 for structure in components_of(template))
    needed = terms + max(FEWEST_SAMPLES, parameters)
    if not options.is_given_whole and len(samples) < needed:
        form = "as a Coregionalization" if options.secondaries else 'as in "spherical(psill=1, range=500)"'
        # Sills hold on one scale, which must then be named, and adapting needs samples too.
        give = "leave out adaptive and its parts, and give" if options.adapts else "give"
        raise TooFewSamples(
            f"Fitting a variogram needs at least {needed} samples, and {samples.name!r} has {len(samples)}. "
            f"Add samples, or {give} the whole variogram, {form}."
        )
    if options.adapts and len(samples) < terms + FEWEST_SAMPLES:
        raise TooFewSamples(
            f"adaptive, local_variance, shrink and smooth need at least {terms + FEWEST_SAMPLES} samples, "
            f"and {samples.name!r} has {len(samples)}. Add samples, or leave those options out."
        )


def _check_space_time(samples: Samples, options: FitOptions) -> None:
    """Refuse a sum-metric model that these stations and times cannot bear, or cannot determine."""
    template = options.template
    assert samples.times is not None and not isinstance(template, Variogram)
    stations = len(distinct_places(samples.points[:, :2])[0])
    times = len(np.unique(samples.times))
    if template is not None and _lacks_joint_part(template):
        freedom = (stations if template.space else 0) + (times if template.time else 0)
        if np.count_nonzero(samples.error_variance == 0) > freedom:
            raise InputError(
                "Without a joint part, every reading is exactly its station's value plus its time's, and "
                "these samples leave that no freedom. Add joint='nugget' to the SpaceTime, or pass "
                "error_variance."
            )
    if template is not None and template.complete:
        if not has_sills(template):
            raise InputError(f"The variogram {template} is zero everywhere. Give it a sill.")
    elif min(stations, times) < 3 or len(samples) < 30:
        raise InputError(
            "Fitting a space-time variogram needs at least 30 samples, at 3 places and 3 times; "
            f"{samples.name!r} has {len(samples)}, at {stations} and {times}. Give the whole SpaceTime, or "
            "leave out space_time."
        )


def _lacks_joint_part(model: SpaceTime) -> bool:
    """Return whether a model leaves a reading nothing of its own."""
    return model.joint is None or (model.joint.complete and is_zero(model.joint))


def _check_given_variogram(variogram: Variogram, samples: Samples) -> None:
    """Refuse a zero variogram for samples that vary, and tell of a range that is probably in another unit."""
    if is_zero(variogram) and not (samples.flat or samples.error_variance.all()):
        raise InputError(
            f"The variogram {variogram} is zero everywhere, but the samples vary. Give it a sill."
        )
    reach = longest_range(variogram)
    if len(samples) < 10 or not 0 < reach < 0.01 * np.ptp(samples.points, axis=0).max():
        return
    tree = cKDTree(samples.points, balanced_tree=False, compact_nodes=False)
    probes = samples.points[:: math.ceil(len(samples) / 500)]
    spacing = float(np.quantile(tree.query(probes, [2])[0], 0.25))
    unit = samples.frame.unit
    if reach < 0.1 * spacing:
        notice(
            f"The variogram's range, {reach:.4g} {unit}, is far below the samples' spacing of about "
            f"{spacing:.3g}, so the map is flat between them. Give the range in {unit}, not in degrees or "
            "kilometres, or leave it out to have it fitted.",
            topic="short range",
        )


def _check_known_mean(samples: Samples) -> None:
    """Tell of a mean or a prior that is so far from the samples that it is probably on another scale."""
    arrays = samples.arrays
    spread = np.ptp(samples.transformed)
    if len(samples) < _FEWEST_TO_JUDGE or not spread:
        return
    uncertainty = np.linalg.norm(arrays.trend @ prior_spread(arrays.prior), axis=1)
    if (np.abs(arrays.values[:, 0]) > 3 * spread + 4 * uncertainty).all():
        option = "prior" if samples.trend_options.mean is None else "mean"
        transform = samples.transform
        scale = (
            f"on the scale of the transform, {transform.name}" if transform.name else "in the values' unit"
        )
        low, high = np.quantile(samples.observed + transform.offset, [0, 1])
        notice(
            f"{option} lies far from every sample of {samples.name!r}, and pulls the map toward it. It must "
            f"be {scale}, where the samples run from {low:.4g} to {high:.4g}."
        )


def _check_variation(samples: Samples, options: FitOptions, constant: bool) -> None:
    """Tell of samples that leave nothing for a variogram, and refuse the options that need something."""
    if not options.is_given_whole and samples.flat and options.space_time:
        raise InputError(
            f"{samples.name!r} is constant, or its trend fits it exactly, so there is no variogram to fit. "
            "Leave out space_time."
        )
    if constant:
        after = " after the transform" if np.ptp(samples.values) else ""
        notice(f"All samples of {samples.name!r} are equal{after}, so the map is constant.")
    elif not options.is_given_whole and samples.flat:
        notice(f"The trend fits {samples.name!r} exactly, so the map is the trend alone, with no variance.")
