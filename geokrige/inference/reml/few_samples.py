"""The fit's own uncertainty, which counts when the samples are few.

A dozen samples leave the range, nugget and sill wide open, and the likeliest of them is too sure of itself.
The mean of the covariances, weighted by their likelihood, gives the linear predictor with the least expected
error, and its kriging variance is that expected error.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtrit

from geokrige.inference.reml.variogram import standardise
from geokrige.inference.trend.residuals import free_columns
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.variogram.components import make_component
from geokrige.variogram.models import Variogram, assemble

FEW = 40  # degrees of freedom
_SHARES = np.linspace(0.02, 0.9, 9)  # of the nugget
_SILLS = np.geomspace(0.3, 30, 19)  # over the residuals' variance
_RANGES = 10
_FAMILIES = (make_component("exponential"), make_component("matern", nu=1.5))


def freedom(samples: SampleArrays) -> int:
    return len(samples) - samples.trend.shape[1] + len(samples.prior)


def averaged_variogram(samples: SampleArrays) -> Variogram:
    """Over a mesh of sills, nugget shares, ranges from the spacing to twice the extent, and two families."""
    (scaled,), units = standardise([samples])
    ranges = np.geomspace(min(2 * units.spacing, 0.5), 2, _RANGES)
    n = len(samples)
    shapes = np.array(
        [
            [
                Kernel.of(assemble([family.changed(psill=1, range=reach)])).cross(
                    scaled.points, scaled.points
                )
                for reach in ranges
            ]
            for family in _FAMILIES
        ]
    )
    # Contrasts, which the free terms do not enter, make the likelihood the restricted one.
    free = free_columns(scaled)
    basis = np.linalg.qr(free, mode="complete")[0][:, free.shape[1] :] if free.size else np.eye(n)
    shrunk = scaled.trend @ np.linalg.pinv(scaled.prior) if len(scaled.prior) else np.zeros((n, 0))
    known = basis.T @ (shrunk @ shrunk.T + np.diag(scaled.error_variance)) @ basis
    shares = _SHARES[:, None, None]
    unit = (1 - shares) * (basis.T @ shapes @ basis)[:, :, None] + shares * np.eye(basis.shape[1])
    # With unit = LLᵀ, the covariance sill · unit + known is diagonal in the eigenvectors of L⁻¹ known L⁻ᵀ.
    inverse = np.linalg.inv(np.linalg.cholesky(unit))
    extras, turns = np.linalg.eigh(inverse @ known @ inverse.swapaxes(-1, -2))
    white = (turns.swapaxes(-1, -2) @ inverse @ (basis.T @ scaled.values))[..., None, :, 0]
    variances = _SILLS[:, None] + extras[..., None, :].clip(0)
    deviances = (np.log(variances) + white**2 / variances).sum(axis=-1)
    deviances -= 2 * np.log(np.diagonal(inverse, axis1=-1, axis2=-2)).sum(axis=-1)[..., None]
    weights = np.exp((deviances.min() - deviances) / 2)
    sills = (weights * _SILLS).sum(axis=-1) / weights.sum()  # by family, range and share
    parts = [make_component("nugget", float((sills * _SHARES).sum()))]
    for family, by_range in zip(_FAMILIES, (sills * (1 - _SHARES)).sum(axis=-1)):
        for half in np.array_split(np.arange(_RANGES), 2):
            if (sill := by_range[half].sum()) > 1e-3 * sills.sum():
                reach = np.exp(by_range[half] @ np.log(ranges[half]) / sill)
                parts.append(family.changed(psill=float(sill), range=float(reach)))
    return units.convert(assemble(parts), inward=False)


def widening(samples: SampleArrays) -> float:
    """The factor on the variance that gives a 90% interval the width of Student's."""
    return float(stdtrit(freedom(samples), 0.95) / ndtri(0.95)) ** 2
