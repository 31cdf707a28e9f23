"""The classical fit of a variogram to semivariances γ̂ at lags h, each from N pairs.

It minimises Σ N/h² · (γ(h) − γ̂)², with gstat's default weights.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.reml.standardising import Units
from geokrige.inference.reml.templates.variogram_template import VariogramTemplate
from geokrige.inference.reml.weaknesses import notice_weaknesses
from geokrige.variogram.models import Variogram


def fit_to_semivariances(
    given: Variogram, lags: Array, semivariances: Array, counts: Array, directions: Array, unit: str
) -> Variogram:
    """Return the variogram with its free parameters fitted. A direction of NaN stands for all of them."""
    if not len(lags) or not semivariances.any():
        raise InputError("The empirical variogram is empty or zero, so there is nothing to fit.")
    extent = 3 * float(lags.max())  # by default the lags reach a third of the samples' extent
    variance = float(semivariances.max())
    template = VariogramTemplate(given, Units(extent, variance, lags.min() / extent, None))
    angles = np.unique(directions)
    _check_determined(template, len(lags), len(angles))
    if not template.parameters:
        return given
    scaled_lags = lags / extent
    weights = np.sqrt(counts) / lags

    def misfits(vector: Array) -> Array:
        variogram = template.standardised(vector)
        curve = np.empty(len(lags))
        for angle in angles:
            rows = np.isnan(directions) | (directions == angle)
            curve[rows] = variogram(scaled_lags[rows], angle=None if np.isnan(angle) else angle)
        return (curve - semivariances / variance) * weights / weights.max()

    bounds = np.array(template.bounds).T
    fits = [least_squares(misfits, start, bounds=bounds, gtol=1e-12) for start in template.starts()]
    best = min(fits, key=lambda fit: fit.cost)
    variogram = template.model(best.x)
    notice_weaknesses(template, best.x, variogram, best.status > 0, unit)
    return variogram


def _check_determined(template: VariogramTemplate, lags: int, directions: int) -> None:
    """Refuse a template that so many lags and directions cannot determine."""
    names = {parameter.name for parameter in template.parameters}
    if "vertical" in names or (names & {"cosine", "angle", "ratio"} and directions < 3):
        raise InputError(
            "Fitting anisotropy needs three or more directions=, and vertical needs geokrige.fit."
        )
    if lags < len(template.parameters):
        raise InputError(
            f"{lags} lags cannot determine {len(template.parameters)} parameters. Use more bins."
        )
