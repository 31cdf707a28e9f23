"""Notices of a chance of passing zero that is not the chance of rain which it would be taken for."""

from __future__ import annotations

import numpy as np

from geokrige.errors import listing
from geokrige.inference.transforms.families import NormalScore
from geokrige.inference.transforms.scales import has_many_zeros
from geokrige.mapping.outputs import Outputs
from geokrige.model.fitted import FittedModel
from geokrige.notices import notice
from geokrige.samples.checks.rows import name_rows
from geokrige.samples.samples import Samples

_ZEROS_PER_STRAY = 10  # With more negative values than that, zero is one level among others, as in °C.


def check_chance_above_zero(model: FittedModel, outputs: Outputs, averages: bool) -> None:
    """Tell why `exceedance=0` would mislead, if it is asked for and the samples have many zeros.

    It is of `averages` where the targets are cells or polygons.
    """
    if 0 not in outputs.exceedance:
        return
    layers = [layer.samples for layer in model.present]
    exact = [samples for samples in layers if _kriges_zeros_as_exact(samples)]
    if exact:
        notice(
            f"The many zeros of {listing((repr(samples.name) for samples in exact), 3)} are kriged as exact "
            f"values, so exceedance=0 is too high among them. {_remedy(exact[0])}"
        )
    elif averages and any(samples.censoring is not None for samples in layers):
        notice(
            "An average is above zero if any spot in its area is, so for a cell or a polygon exceedance=0 is "
            "near 1 even where every sample is zero. Ask for the least amount that counts instead, such as "
            "0.1 mm of rain."
        )


def _kriges_zeros_as_exact(samples: Samples) -> bool:
    """Return whether samples have many zeros, and next to nothing lower, which have no probability."""
    if samples.censoring is not None or samples.flat or isinstance(samples.transform, NormalScore):
        return False
    values = samples.values
    only_strays = _ZEROS_PER_STRAY * np.count_nonzero(values < 0) <= np.count_nonzero(values == 0)
    return bool(only_strays) and has_many_zeros(values[values >= 0])


def _remedy(samples: Samples) -> str:
    """Return the way to give some samples' zeros a probability of their own."""
    remedy = (
        "To give them a probability of their own, fit with adaptive=True (--adaptive), and leave out any "
        "transform, mean, prior, error_variance and variogram's sills."
    )
    negative = samples.named_rows[samples.values < 0]
    if len(negative):
        remedy += f" No value may be negative, as in {name_rows(negative)}."
    return remedy
