"""What secondary variables add to the primary's prediction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from geokrige.aliases import Array
from geokrige.inference.reml.coregionalization import nearby_values
from geokrige.inference.trend.shrinkage import whitener
from geokrige.solvers.factor import Factor, factorise
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import Sites, nearest
from geokrige.threads import serial_blas
from geokrige.variogram.models import Variogram

_MOST_READINGS = 1800
_EVIDENCE = 2.5  # the t statistic that keeps a single secondary
_LEAST_NEW = 0.01  # the share of a secondary that the others must leave unexplained
_AT_SITE = 0.1  # of a secondary's spacing, within which its reading counts as the site's own


class Gain(NamedTuple):
    """The share by which the leave-one-out RMSE falls, on the kriged scale."""

    known: float  # where the secondaries keep their readings at the site that is left out
    unknown: float  # and where those go too
    squares: float  # the mean square of the z-scores, over both


def significant_secondaries(
    primary: SampleArrays, variogram: Variogram, secondaries: Sequence[SampleArrays]
) -> list[int]:
    """The secondaries that would count as covariates of the primary, and repeat no other."""
    columns = np.column_stack(
        [primary.values, *(nearby_values(other, primary.points) for other in secondaries)]
    )
    with serial_blas():
        white = whitener(Kernel.of(variogram), primary)(np.hstack([primary.trend, columns]))
    trend = np.vstack([white[:, : -columns.shape[1]], primary.prior])
    rest = np.pad(white[:, -columns.shape[1] :], ((0, len(primary.prior)), (0, 0)))
    sizes = np.linalg.norm(rest, axis=0)
    rest -= trend @ np.linalg.lstsq(trend, rest)[0]
    rest /= np.linalg.norm(rest, axis=0) + 1e-9 * sizes + 1e-300
    correlations = rest[:, 0] @ rest[:, 1:]
    squares = (
        correlations**2 * max(len(trend) - trend.shape[1] - 1, 1) / np.maximum(1 - correlations**2, 1e-12)
    )
    kept: list[int] = []
    for k in sorted(range(len(secondaries)), key=lambda k: -len(secondaries[k])):
        own = rest[:, 1 + k]
        others = rest[:, 1:][:, kept]
        new = np.linalg.norm(own - others @ np.linalg.lstsq(others, own)[0])
        # Among several, one is sooner telling by chance.
        kept += [k] * bool(squares[k] >= _EVIDENCE**2 + 2 * np.log(len(secondaries)) and new > _LEAST_NEW)
    return sorted(kept)


class Trials:
    """Leave-one-out of the primary, on as many readings as can be solved densely: clusters from all over."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, alone: Variogram) -> None:
        self.kernel = kernel
        self.samples = samples if len(samples) <= _MOST_READINGS else _pilot(kernel, samples)
        self._radii = np.array(
            [_AT_SITE * spacing(samples.points[samples.kinds == k]) for k in np.unique(samples.kinds)]
        )
        primary = self.samples.take(np.arange(self.samples.primaries))
        self._errors = _held_out(factorise(Kernel.of(alone), primary), primary, self._radii)[0][0]

    def gain(self, kinds: Sequence[int]) -> Gain:
        some = self.samples.take(np.flatnonzero(np.isin(self.samples.kinds, [0, *kinds])))
        errors, variances = _held_out(factorise(self.kernel, some), some, self._radii)
        usable = np.isfinite(errors).all(axis=0) & np.isfinite(self._errors)
        if not self._errors[usable].any():
            return Gain(0.0, 0.0, 1.0)
        known, unknown = 1 - np.linalg.norm(errors[:, usable], axis=1) / np.linalg.norm(self._errors[usable])
        return Gain(
            float(known), float(unknown), float(np.mean((errors**2 / variances)[:, usable].clip(max=25)))
        )


def spacing(points: Array) -> float:
    """The median distance between neighbours."""
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    return float(np.median(tree.query(points[:: len(points) // 1000 + 1], [2])[0]))


def _pilot(kernel: Kernel, samples: SampleArrays) -> SampleArrays:
    sites = Sites(samples, kernel.search_metric())
    own = np.arange(samples.primaries)
    tree = cKDTree(sites.places[sites.of_row[own]])
    seeds = tree.data[tree.indices[len(own) // 8 :: len(own) // 4 + 1]]
    count = min(len(own), 900)
    while (
        len(rows := sites.rows[sites.with_companions(sites.of_row[nearest(tree, seeds, count)])])
        > _MOST_READINGS
    ):
        count = int(0.95 * count * _MOST_READINGS / len(rows))
    return samples.take(np.sort(rows))


def _held_out(factor: Factor, samples: SampleArrays, radii: Array) -> tuple[Array, Array]:
    """The primary's errors and their variances: without its own reading, and without any at its site."""
    precision = factor.precision()
    count = samples.primaries
    weighed = precision @ samples.trend
    spread = np.linalg.pinv(
        samples.trend.T @ weighed + samples.prior.T @ samples.prior, 1e-10, hermitian=True
    )
    bordered = precision - weighed @ spread @ weighed.T
    alpha = bordered @ samples.values[:, 0]
    errors, variances = np.full((2, 2, count), np.nan)
    beside = (cdist(samples.points[:count], samples.points) <= radii[samples.kinds]) & (samples.kinds > 0)
    for row in range(count):
        for case, rows in enumerate((np.array([row]), np.append(row, np.flatnonzero(beside[row])))):
            block = bordered[np.ix_(rows, rows)]
            sizes = np.sqrt(precision[rows, rows])
            if np.linalg.eigvalsh(block / np.outer(sizes, sizes))[0] > 1e-9:
                inverse = np.linalg.inv(block)[0]
                errors[case, row] = inverse @ alpha[rows]
                variances[case, row] = inverse[0]
    return errors, variances
