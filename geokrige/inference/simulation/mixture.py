"""A structure as a sum of independent fields: spline noise on meshes of many spacings, and bands of waves.

Their variances are fitted to the structure's variogram by non-negative least squares, in relative terms at
every lag. The variogram of a smooth model hardly shows the detail that makes up kriging errors, so the
variance of the detail finer than each lag is fitted too. Spline noise is nearly Gaussian in covariance, and
suffices for mixtures of Gaussians. Waves supply what it cannot: a finite range, a hole, or great smoothness.

Distances are scaled, and the sill or slope is one.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from geokrige.aliases import Array
from geokrige.inference.simulation.mesh_moments import (
    band_semivariances,
    detail,
    spline_detail,
    spline_semivariances,
)
from geokrige.variogram import shapes
from geokrige.variogram.components import Component
from geokrige.variogram.spectra import spectrum

TOLERANCE = 2e-3  # the relative error of the variogram above which waves are added

# For each band: its wave numbers from and to, as multiples of the median; its mesh spacing times the median;
# its number of waves; and its tempering.
_BESIDE_SPLINES = ((0, 2, 10, 32, 1.0), (2, 7, 6, 56, 1.0))
_ALONE = ((0, 2, 30, 80, 0.7), (2, 4, 20, 40, 0.4), (4, 10, 15, 24, 0.4), (10, 50, 10, 16, 0.4))


class WaveBand(NamedTuple):
    """Wave numbers and their variances, from which `waves` are drawn in `dimension` dimensions.

    Their chances are the variances to the power `tempering`. Weak waves make up the kriging errors of a
    smooth model, so there they are drawn more often and weighted down.
    """

    spacing: float
    k: Array
    variances: Array
    waves: int
    dimension: int
    tempering: float


class Mixture(NamedTuple):
    """The spacings and variances of the spline noise, and the bands."""

    spacings: Array
    variances: Array
    bands: list[WaveBand]


class _Goal(NamedTuple):
    """What is fitted: the semivariances at `lags`, then the variances of the detail finer than `steps`."""

    lags: Array
    steps: Array
    values: Array

    def of_splines(self, spacings: Array) -> Array:
        lags = self.lags[:, None] / spacings
        steps = self.steps[:, None] / spacings
        return np.vstack([spline_semivariances(lags), spline_detail(steps)]) / self.values[:, None]

    def of_waves(self, band: WaveBand) -> Array:
        semivariances = band_semivariances(self.lags, band.k, band.spacing, band.dimension)
        return np.vstack([semivariances, detail(np.outer(self.steps, band.k))]) / self.values[:, None]

    def solve(self, columns: Array, sizes: Array, start: float = 0.0) -> Array:
        """The variances that bring each row to one.

        A slight pull toward `start` times their `sizes` spreads them among similar columns.
        """
        # Detail counts for less, since spline noise cannot follow the ripples of a spectrum.
        weights = np.repeat([1, 0.03], [len(self.lags), len(self.steps)])
        pull = np.full(len(sizes), 3e-3)
        system = np.vstack([columns * sizes * weights[:, None], np.diag(pull)])
        return sizes * nnls(system, np.append(weights, start * pull), maxiter=50 * len(sizes))[0]


def fit_mixture(structure: Component, extent: float) -> Mixture:
    """`extent` is the size of the samples' region, or zero if they have none."""
    if structure.family.bounded:
        reach = (structure.range or structure.need("scale")) / structure.need("scale")
    else:
        reach = extent or 100.0
    length = min(reach, extent or reach)
    k, mass, dimension = spectrum(structure, length)
    if len(k) == 1:  # the hole's covariance falls only as 1 / h, and a closer mesh would cut it short
        return Mixture(np.empty(0), np.empty(0), [WaveBand(400 / k[0], k, mass, 192, dimension, 1.0)])

    spacings = _spacings(length, reach, 1e4 * max(reach, extent))
    goal = _goal(structure, spacings, length, reach, k, mass)
    median = k[np.searchsorted(np.cumsum(mass), mass.sum() / 2)]
    if _is_smoother_than_splines(structure):
        bands = _bands(k, mass, dimension, median, _ALONE)
        columns = np.hstack([goal.of_waves(band) for band in bands])
        found = goal.solve(columns, np.concatenate([band.variances for band in bands]), start=1)
        return Mixture(np.empty(0), np.empty(0), _with_variances(bands, found))

    spacings = spacings[spacings > goal.lags[0] / 5]
    columns = goal.of_splines(spacings)
    bands = []
    sizes = 1 / columns.max(axis=0)
    found = goal.solve(columns, sizes)
    if structure.family.bounded and abs(columns @ found - 1)[: len(goal.lags)].max() > TOLERANCE:
        bands = _bands(k, mass, dimension, median, _BESIDE_SPLINES)
        columns = np.hstack([columns, *map(goal.of_waves, bands)])
        shares = (np.sqrt(band.variances * band.variances.sum()) for band in bands)
        found = goal.solve(columns, np.concatenate([sizes, *shares]))
    variances = found[: len(sizes)]
    used = variances > 1e-5 * sizes
    return Mixture(spacings[used], variances[used], _with_variances(bands, found[len(sizes) :]))


def _is_smoother_than_splines(structure: Component) -> bool:
    """The variance of spline noise above a wave number k falls no faster than k⁻⁷."""
    family = structure.family.name
    shape = structure.shape or 0.0
    return family == "gaussian" or (family, shape) == ("stable", 2) or (family == "matern" and shape > 3.3)


def _spacings(length: float, reach: float, longest: float) -> Array:
    """Closest where maps look, so that several meshes share each scale and none shows.

    The last is so wide that it takes whatever is constant over the lags.
    """
    spacings = [1e-8 * length]
    while spacings[-1] < longest:
        spacings.append(spacings[-1] * (1.45 if 2e-5 * length < spacings[-1] < 2 * reach else 2))
    return np.array([*spacings, 30 * spacings[-1]])


def _goal(structure: Component, spacings: Array, length: float, reach: float, k: Array, mass: Array) -> _Goal:
    family = structure.family
    lags = np.geomspace(4 * spacings[0], spacings[-2] / 8, 4 * len(spacings))
    if family.bounded:
        lags = np.concatenate([lags, reach * np.arange(1, 120) / 40, [1e30 * reach]])
    semivariances = getattr(shapes, family.name)(lags, *([structure.shape] if structure.shape else []))
    steps = np.geomspace(1e-4 * length, 0.1 * length, 16)
    steps = steps[steps * k[-1] > 100]
    fine = detail(np.outer(steps, k)) @ mass
    # Rounding spoils the least values of the Matérn formula and of the stable spectrum.
    sound = semivariances > 1e-10 * (family.name == "matern")
    seen = fine > 1e-11 * (family.name == "stable")
    return _Goal(lags[sound], steps[seen], np.append(semivariances[sound], fine[seen]))


def _bands(
    k: Array, mass: Array, dimension: int, median: float, layout: Iterable[tuple[int, int, int, int, float]]
) -> list[WaveBand]:
    """The spectrum in narrow bins, each at its root mean square wave number."""
    bands = []
    for lowest, highest, spacing, count, tempering in layout:
        inside = (k >= lowest * median) & (k < highest * median)
        bins = ((k[inside] / median - lowest) / (highest - lowest) * (64 if lowest else 24)).astype(int)
        masses, moments = (np.bincount(bins, w[inside]) for w in (mass, mass * k * k))
        if (kept := masses > 1e-14).any():
            centres = np.sqrt(moments[kept] / masses[kept])
            bands.append(WaveBand(spacing / median, centres, masses[kept], count, dimension, tempering))
    return bands


def _with_variances(bands: list[WaveBand], variances: Array) -> list[WaveBand]:
    parts = np.split(variances, np.cumsum([len(band.k) for band in bands], dtype=int))
    return [band._replace(variances=part) for band, part in zip(bands, parts) if part.any()]
