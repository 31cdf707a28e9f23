"""The fit's own uncertainty, which counts when the samples are few.

A dozen samples leave the range, nugget and sill wide open, and the likeliest of them is too sure of itself.
The mean of the covariances, weighted by their likelihood, gives the linear predictor with the least expected
error, and its kriging variance is that expected error.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtrit

from geokrige.aliases import Array
from geokrige.inference.reml.standardising import standardise
from geokrige.inference.trend.residuals import free_columns
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.variogram.components import Component, make_component
from geokrige.variogram.models import Variogram, assemble

FEW = 40  # degrees of freedom

# The mesh of models that are averaged.
_FAMILIES = (make_component("exponential"), make_component("matern", nu=1.5))
_RANGE_COUNT = 10
_NUGGET_SHARES = np.linspace(0.02, 0.9, 9)
_SILLS = np.geomspace(0.3, 30, 19)  # over the residuals' variance

_LEAST_SHARE = 1e-3  # of the whole sill, for a structure to be in the average


def freedom(samples: SampleArrays) -> int:
    """Return the degrees of freedom that the trend leaves. A shrunk term takes none."""
    return len(samples) - samples.trend.shape[1] + len(samples.prior)


def widening(samples: SampleArrays) -> float:
    """Return the factor on the variance that gives a 90% interval the width of Student's."""
    return float(stdtrit(freedom(samples), 0.95) / ndtri(0.95)) ** 2


def averaged_variogram(samples: SampleArrays) -> Variogram:
    """Return the mean of a mesh of variograms, weighted by their likelihood.

    Their ranges run from twice the spacing to twice the extent. To keep the result short, each family's
    shorter ranges are merged into one structure, and its longer ones into another.
    """
    (scaled,), units = standardise([samples])
    ranges = np.geomspace(min(2 * units.spacing, 0.5), 2, _RANGE_COUNT)
    deviances = _deviances(scaled, ranges)
    weights = np.exp((deviances.min() - deviances) / 2)
    sills = (weights * _SILLS).sum(axis=-1) / weights.sum()  # by family, range and nugget share
    partial_sills = (sills * (1 - _NUGGET_SHARES)).sum(axis=-1)

    structures = [make_component("nugget", float((sills * _NUGGET_SHARES).sum()))]
    for family, by_range in zip(_FAMILIES, partial_sills):
        for half in np.array_split(np.arange(_RANGE_COUNT), 2):
            sill = by_range[half].sum()
            if sill > _LEAST_SHARE * sills.sum():
                mean_range = np.exp(by_range[half] @ np.log(ranges[half]) / sill)
                structures.append(family.changed(psill=float(sill), range=float(mean_range)))
    return units.to_data(assemble(structures))


def _deviances(samples: SampleArrays, ranges: Array) -> Array:
    """Return the restricted deviance of each model of the mesh, by family, range, nugget share and sill.

    The contrasts' covariance is sill·R + K, where R = LLᵀ is their correlation and K is known. That is
    diagonal in the eigenvectors of L⁻¹KL⁻ᵀ, so one decomposition serves all the sills.
    """
    contrasts = _contrasts(samples)
    known = contrasts.T @ _known_covariance(samples) @ contrasts
    continuous = np.array(
        [[_correlations(family, reach, samples.points) for reach in ranges] for family in _FAMILIES]
    )
    continuous = (contrasts.T @ continuous @ contrasts)[:, :, None]
    shares = _NUGGET_SHARES[:, None, None]
    correlations = (1 - shares) * continuous + shares * np.eye(contrasts.shape[1])

    inverse = np.linalg.inv(np.linalg.cholesky(correlations))
    eigenvalues, eigenvectors = np.linalg.eigh(inverse @ known @ inverse.swapaxes(-1, -2))
    white = (eigenvectors.swapaxes(-1, -2) @ inverse @ (contrasts.T @ samples.values))[..., None, :, 0]
    variances = _SILLS[:, None] + eigenvalues[..., None, :].clip(0)
    log_determinants = -2 * np.log(np.diagonal(inverse, axis1=-1, axis2=-2)).sum(axis=-1)
    return (np.log(variances) + white**2 / variances).sum(axis=-1) + log_determinants[..., None]


def _contrasts(samples: SampleArrays) -> Array:
    """Return orthonormal columns that the free terms do not enter, whose likelihood is the restricted one."""
    free = free_columns(samples)
    if not free.size:
        return np.eye(len(samples))
    basis, _ = np.linalg.qr(free, mode="complete")
    return basis[:, free.shape[1] :]


def _known_covariance(samples: SampleArrays) -> Array:
    """Return the covariance that the measurement errors and the shrunk terms add to the variogram's."""
    covariance = np.diag(samples.error_variance)
    if not len(samples.prior):
        return covariance
    spread = samples.trend @ np.linalg.pinv(samples.prior)
    return spread @ spread.T + covariance


def _correlations(family: Component, reach: float, points: Array) -> Array:
    """Return the correlations among some points, under a family with this range."""
    return Kernel.of(assemble([family.changed(psill=1, range=reach)])).cross(points, points)
