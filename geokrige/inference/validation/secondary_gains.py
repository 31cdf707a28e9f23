"""What secondary variables add to the primary's prediction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from geokrige.aliases import Array
from geokrige.inference.proximity import spacing
from geokrige.inference.reml.coregionalization import nearby_values
from geokrige.inference.trend.shrinkage import whitener
from geokrige.solvers.factor import factorise
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import Sites, nearest
from geokrige.threads import serial_blas
from geokrige.variogram.models import Variogram

_MOST_READINGS = 1800
_MOST_PRIMARIES = 900  # among those, where there are more
_EVIDENCE = 2.5  # the t statistic that keeps a single secondary
_LEAST_NEW = 0.01  # the share of a secondary that the others must leave unexplained
_AT_SITE = 0.1  # of a secondary's spacing, within which its reading counts as the site's own
_MOST_SQUARE = 25  # no z-score counts for more than 5


class Gain(NamedTuple):
    """The share by which the leave-one-out RMSE falls, on the kriged scale."""

    known: float  # where the secondaries keep their readings at the site that is left out
    unknown: float  # and where those go too
    squares: float  # the mean square of the z-scores, over both


def significant_secondaries(
    primary: SampleArrays, variogram: Variogram, secondaries: Sequence[SampleArrays]
) -> list[int]:
    """Return the positions of the secondaries that would count as covariates, and repeat no other.

    With r a secondary's partial correlation with the primary and ν the degrees of freedom, its statistic is
    t² = ν r² / (1 − r²). Of two that repeat each other, the one with more readings stays.
    """
    columns = np.column_stack(
        [primary.values, *(nearby_values(secondary, primary.points) for secondary in secondaries)]
    )
    residuals = _unit_residuals(Kernel.of(variogram), primary, columns)
    candidates = residuals[:, 1:]
    correlations = residuals[:, 0] @ candidates
    freedom = max(len(residuals) - primary.trend.shape[1] - 1, 1)
    t_squares = correlations**2 * freedom / np.maximum(1 - correlations**2, 1e-12)
    # The more there are, the sooner one is significant by chance.
    needed = _EVIDENCE**2 + 2 * np.log(len(secondaries))

    chosen: list[int] = []
    for index in sorted(range(len(secondaries)), key=lambda index: -len(secondaries[index])):
        new_share = np.linalg.norm(_unexplained_by(candidates[:, chosen], candidates[:, index]))
        if t_squares[index] >= needed and new_share > _LEAST_NEW:
            chosen.append(index)
    return sorted(chosen)


def _unit_residuals(kernel: Kernel, samples: SampleArrays, columns: Array) -> Array:
    """Return what the trend leaves of some whitened columns, each scaled to a length of one.

    Each row of the prior counts as one more sample, with values of zero. A column that the trend explains
    stays near zero.
    """
    with serial_blas():
        white = whitener(kernel, samples)(np.hstack([samples.trend, columns]))
    white_trend, white_columns = np.hsplit(white, [samples.trend.shape[1]])
    residuals = _unexplained_by(
        np.vstack([white_trend, samples.prior]), np.pad(white_columns, ((0, len(samples.prior)), (0, 0)))
    )
    rounding = 1e-9 * np.linalg.norm(white_columns, axis=0) + 1e-300
    return residuals / (np.linalg.norm(residuals, axis=0) + rounding)


def _unexplained_by(regressors: Array, values: Array) -> Array:
    """Return the residuals of a least-squares fit, which may have no regressors."""
    return values - regressors @ np.linalg.lstsq(regressors, values)[0]


class SecondaryGains:
    """The primary's leave-one-out errors under co-kriging, set against those under its variogram `alone`.

    It takes as many readings as can be solved densely, in clusters from all over.
    """

    def __init__(self, kernel: Kernel, samples: SampleArrays, alone: Variogram) -> None:
        self.kernel = kernel
        self.samples = samples if len(samples) <= _MOST_READINGS else _clusters(kernel, samples)
        spacings = [spacing(samples.points[samples.kinds == kind]) for kind in np.unique(samples.kinds)]
        self._site_radii = _AT_SITE * np.array(spacings)
        primary = self.samples.take(np.arange(self.samples.primaries))
        errors, _ = _primary_errors(Kernel.of(alone), primary, self._site_radii)
        self._errors_alone = errors[0]

    def gain(self, kinds: Sequence[int]) -> Gain:
        """Return what the secondaries of some kinds add together."""
        readings = self.samples.take(np.flatnonzero(np.isin(self.samples.kinds, [0, *kinds])))
        errors, variances = _primary_errors(self.kernel, readings, self._site_radii)
        usable = np.isfinite(errors).all(axis=0) & np.isfinite(self._errors_alone)
        errors_alone = self._errors_alone[usable]
        if not errors_alone.any():
            return Gain(0.0, 0.0, 1.0)
        known, unknown = 1 - np.linalg.norm(errors[:, usable], axis=1) / np.linalg.norm(errors_alone)
        squares = (errors**2 / variances)[:, usable].clip(max=_MOST_SQUARE)
        return Gain(float(known), float(unknown), float(squares.mean()))


def _clusters(kernel: Kernel, samples: SampleArrays) -> SampleArrays:
    """Return four clusters of the primary's readings, with the other variables' readings beside them."""
    sites = Sites(samples, kernel.search_metric())
    primaries = samples.primaries
    tree = cKDTree(sites.places[sites.of_row[:primaries]])
    centres = tree.data[tree.indices[primaries // 8 :: primaries // 4 + 1]]
    count = min(primaries, _MOST_PRIMARIES)
    while True:
        primary_sites = sites.of_row[nearest(tree, centres, count)]
        rows = sites.rows[sites.with_companions(primary_sites)]
        if len(rows) <= _MOST_READINGS:
            return samples.take(np.sort(rows))
        count = int(0.95 * count * _MOST_READINGS / len(rows))


def _bordered_inverse(precision: Array, samples: SampleArrays) -> Array:
    """Return Q = C⁻¹ − C⁻¹F (FᵀC⁻¹F + RᵀR)⁺ FᵀC⁻¹, where R is the prior's root.

    The inverse is a pseudo-inverse because the variables that are left out keep their columns of F.
    """
    weighted_trend = precision @ samples.trend
    information = samples.trend.T @ weighted_trend + samples.prior.T @ samples.prior
    # Unless it is scaled to a unit diagonal, a tight prior on one term makes the others look like rounding.
    scales = np.sqrt(information.diagonal())
    scales[scales == 0] = 1
    covariance = np.linalg.pinv(information / np.outer(scales, scales), 1e-10, hermitian=True)
    weighted_trend /= scales
    return precision - weighted_trend @ covariance @ weighted_trend.T


def _primary_errors(kernel: Kernel, samples: SampleArrays, site_radii: Array) -> tuple[Array, Array]:
    """Return the primary's leave-one-out errors and their variances, each as (2, primaries).

    The first row is without the primary's own reading, and the second without any reading at its site. When a
    set S of readings is left out, its errors are (Q_SS)⁻¹ α_S, with covariance (Q_SS)⁻¹, where α = Qz. They
    are NaN if the trend rests on S.
    """
    precision = factorise(kernel, samples).precision()
    bordered = _bordered_inverse(precision, samples)
    alpha = bordered @ samples.values[:, 0]
    count = samples.primaries
    distances = cdist(samples.points[:count], samples.points)
    at_site = (distances <= site_radii[samples.kinds]) & (samples.kinds > 0)
    errors = np.full((2, count), np.nan)
    variances = np.full((2, count), np.nan)
    for row in range(count):
        whole_site = np.append(row, np.flatnonzero(at_site[row]))
        for case, left_out in enumerate((whole_site[:1], whole_site)):
            block = bordered[np.ix_(left_out, left_out)]
            scales = np.sqrt(precision[left_out, left_out])
            if np.linalg.eigvalsh(block / np.outer(scales, scales))[0] > 1e-9:
                covariances = np.linalg.inv(block)[0]
                errors[case, row] = covariances @ alpha[left_out]
                variances[case, row] = covariances[0]
    return errors, variances
