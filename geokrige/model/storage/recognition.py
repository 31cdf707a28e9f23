"""Whether a saved model's covariates still have the values that it was fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.covariates import Covariate
from geokrige.gis.rasters.file_bands import FileRaster
from geokrige.gis.rasters.plain import PlainRaster
from geokrige.model.layer import Layer
from geokrige.model.storage.format import Entry, probe
from geokrige.notices import notice
from geokrige.samples.samples import Samples


def is_unchanged(index: int, entry: Entry, layers: Sequence[Layer | None], saved: list[Entry]) -> bool:
    """Return whether one covariate, at each step that is in use, still gives its probe.

    `entry` is the covariate's own, and `saved` holds the layers'.
    """
    first = next(layer.samples for layer in layers if layer)
    covariate = first.regressors.sampled[index]
    if covariate.source is None:
        return True
    if covariate.steps:
        series = enumerate(entry["series"])
        return all(_matches(covariate.at_step(position), step, first) for position, step in series)
    if covariate.name not in first.regressors.step_dates:
        return _matches(covariate, entry, first)
    for layer, layer_entry in zip(layers, saved):
        if layer is not None:
            (step,) = [step for step in layer_entry["steps"] if step["name"] == covariate.name]
            if not _matches(layer.samples.regressors.sampled[index], step, layer.samples):
                return False
    return True


def _matches(covariate: Covariate, entry: Entry, samples: Samples) -> bool:
    """Return whether a covariate gives a saved probe at some samples."""
    saved = np.array(entry["probe"], float)
    known = saved[np.isfinite(saved)]
    # Other versions of PROJ place the samples a little differently, so a few may disagree.
    slack = 1e-3 * np.ptp(known) + 1e-6 * np.abs(known).max() if len(known) else 0
    return bool(
        np.isclose(probe(covariate, samples), saved, rtol=0, atol=slack, equal_nan=True).mean() >= 0.98
    )


def was_misread(index: int, entry: Entry, layers: Sequence[Layer | None]) -> bool:
    """Return whether a covariate's file is unchanged, but was read as GDAL gives it, as for version 1."""
    first = next(layer.samples for layer in layers if layer)
    covariate = first.regressors.sampled[index]
    if not isinstance(covariate.source, FileRaster):
        return False
    return _matches(replace(covariate, source=PlainRaster(covariate.source)), entry, first)


def read_again(layer: Layer, index: int) -> Layer:
    """Return a layer with one covariate's right values at its samples, less the samples that have none."""
    samples = layer.samples
    covariate = samples.regressors.sampled[index]
    values = samples.covariates.copy()
    if covariate.column is None:
        values[:, index] = covariate.at(samples.xyz[:, 0], samples.xyz[:, 1], samples.frame.crs)
    known = np.flatnonzero(np.isfinite(values[:, index]))
    cause = f"Covariate {covariate.name!r} was misread when this model was fitted."
    if not len(known):
        raise InputError(f"{cause} Read rightly, it has no value at any sample. Fit the model again.")
    message = (
        f"{cause} Its right values are used now, at the {len(known):,} of {len(samples):,} samples that have "
        "one, but the variogram is the saved one. Fit the model again."
    )
    notice(message)
    samples = replace(samples, covariates=values).take(known)
    return replace(layer, samples=samples, notices=(*layer.notices, message))
