"""A structure as a sum of independent fields: spline noise on meshes of many spacings, and bands of waves.

Their variances are fitted to the structure's variogram by non-negative least squares, in relative terms at
every lag. The variogram of a smooth model hardly shows the detail that makes up kriging errors, so the
variance of the detail finer than each lag is fitted too. Spline noise is nearly Gaussian in covariance, and
suffices for mixtures of Gaussians. Waves supply what it cannot: a finite range, a hole, or great smoothness.

Distances are scaled, and the sill or slope is one. Two lengths lay out a fit: the structure's `reach`, and
the `length` over which maps look at it, which is the lesser of the reach and the samples' extent.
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

_TOLERANCE = 2e-3  # the relative error of the variogram above which waves are added
_DETAIL_WEIGHT = 0.03  # detail counts for less, since spline noise cannot follow the ripples of a spectrum
_PULL = 3e-3  # the weight of the pull that spreads the variances among similar fields


class WaveBand(NamedTuple):
    """Wave numbers k and their variances, from which `waves` are drawn in `dimension` dimensions.

    Their chances are the variances to the power `tempering`. Weak waves make up the kriging errors of a
    smooth model, so there they are drawn more often and weighted down.
    """

    spacing: float  # of the mesh whose nodes each have their own waves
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


class _BandLayout(NamedTuple):
    """Where to cut a band from a spectrum, in units of the median wave number and of its inverse."""

    lowest: int
    highest: int
    spacing: int
    waves: int
    tempering: float


_BESIDE_SPLINES = (_BandLayout(0, 2, 10, 32, 1.0), _BandLayout(2, 7, 6, 56, 1.0))
_WITHOUT_SPLINES = (
    _BandLayout(0, 2, 30, 80, 0.7),
    _BandLayout(2, 4, 20, 40, 0.4),
    _BandLayout(4, 10, 15, 24, 0.4),
    _BandLayout(10, 50, 10, 16, 0.4),
)


class _Spectrum(NamedTuple):
    """A structure's rising wave numbers k, the variance at each, and the dimension that its waves run in."""

    k: Array
    mass: Array
    dimension: int

    def bands(self, layouts: Iterable[_BandLayout]) -> list[WaveBand]:
        """Return the spectrum in bands of narrow bins, each bin at its root mean square wave number."""
        k, mass, dimension = self
        median = k[np.searchsorted(np.cumsum(mass), mass.sum() / 2)]
        bands = []
        for lowest, highest, spacing, waves, tempering in layouts:
            inside = (k >= lowest * median) & (k < highest * median)
            bin_count = 64 if lowest else 24
            bins = ((k[inside] / median - lowest) / (highest - lowest) * bin_count).astype(int)
            masses = np.bincount(bins, mass[inside])
            moments = np.bincount(bins, (mass * k * k)[inside])
            filled = masses > 1e-14
            if filled.any():
                centres = np.sqrt(moments[filled] / masses[filled])
                bands.append(WaveBand(spacing / median, centres, masses[filled], waves, dimension, tempering))
        return bands


class _Goal(NamedTuple):
    """The `values` to fit: the semivariances at `lags`, then the variances finer than `detail_lags`.

    A field's column is what it gives for each of them at unit variance, over the value itself.
    """

    lags: Array
    detail_lags: Array
    values: Array

    def spline_columns(self, spacings: Array) -> Array:
        """Return a column for the spline noise of each spacing."""
        semivariances = spline_semivariances(self.lags[:, None] / spacings)
        details = spline_detail(self.detail_lags[:, None] / spacings)
        return np.vstack([semivariances, details]) / self.values[:, None]

    def wave_columns(self, band: WaveBand) -> Array:
        """Return a column for each wave number of a band."""
        semivariances = band_semivariances(self.lags, band.k, band.spacing, band.dimension)
        details = detail(np.outer(self.detail_lags, band.k))
        return np.vstack([semivariances, details]) / self.values[:, None]

    def solve(self, columns: Array, sizes: Array, toward: float = 0.0) -> Array:
        """Return the columns' variances that bring each row to one.

        They are pulled slightly `toward` a multiple of their typical `sizes`.
        """
        weights = np.repeat([1, _DETAIL_WEIGHT], [len(self.lags), len(self.detail_lags)])
        pull = np.full(len(sizes), _PULL)
        matrix = np.vstack([columns * sizes * weights[:, None], np.diag(pull)])
        multiples, _ = nnls(matrix, np.append(weights, toward * pull), maxiter=50 * len(sizes))
        return sizes * multiples


def fit_mixture(structure: Component, extent: float) -> Mixture:
    """Return the fields that add up to a structure. `extent` is the size of the samples' region, or zero."""
    if structure.family.bounded:
        reach = (structure.range or structure.need("scale")) / structure.need("scale")
    else:
        reach = extent or 100.0
    length = min(reach, extent or reach)
    waves = _Spectrum(*spectrum(structure, length))
    if len(waves.k) == 1:  # the hole's covariance falls only as 1 / h, and a closer mesh would cut it short
        band = WaveBand(400 / waves.k[0], waves.k, waves.mass, 192, waves.dimension, 1.0)
        return Mixture(np.empty(0), np.empty(0), [band])

    spacings = _spacings(length, reach, 1e4 * max(reach, extent))
    goal = _goal(structure, waves, spacings, length, reach)
    if _is_smoother_than_splines(structure):
        return _fit_waves(goal, waves)
    return _fit_splines(goal, waves, spacings[spacings > goal.lags[0] / 5], structure.family.bounded)


def _is_smoother_than_splines(structure: Component) -> bool:
    """Return whether a structure's variance above a wave number k falls faster than spline noise's k⁻⁷."""
    family = structure.family.name
    shape = structure.shape or 0.0
    return family == "gaussian" or (family == "stable" and shape == 2) or (family == "matern" and shape > 3.3)


def _fit_waves(goal: _Goal, waves: _Spectrum) -> Mixture:
    """Return a mixture of bands alone, whose variances stay near the spectrum's own."""
    bands = waves.bands(_WITHOUT_SPLINES)
    columns = np.hstack([goal.wave_columns(band) for band in bands])
    variances = goal.solve(columns, np.concatenate([band.variances for band in bands]), toward=1)
    return Mixture(np.empty(0), np.empty(0), _with_variances(bands, variances))


def _fit_splines(goal: _Goal, waves: _Spectrum, spacings: Array, bounded: bool) -> Mixture:
    """Return a mixture of spline noise, with bands beside it if it misses a bounded variogram alone."""
    columns = goal.spline_columns(spacings)
    sizes = 1 / columns.max(axis=0)
    variances = goal.solve(columns, sizes)
    errors = abs(columns @ variances - 1)[: len(goal.lags)]
    bands = []
    if bounded and errors.max() > _TOLERANCE:
        bands = waves.bands(_BESIDE_SPLINES)
        columns = np.hstack([columns, *map(goal.wave_columns, bands)])
        wave_sizes = [np.sqrt(band.variances * band.variances.sum()) for band in bands]
        variances = goal.solve(columns, np.concatenate([sizes, *wave_sizes]))
    spline_variances, wave_variances = np.split(variances, [len(spacings)])
    used = spline_variances > 1e-5 * sizes
    return Mixture(spacings[used], spline_variances[used], _with_variances(bands, wave_variances))


def _spacings(length: float, reach: float, longest: float) -> Array:
    """Return the meshes' spacings, which are closest where maps look, so that no single mesh shows.

    The last is so wide that it takes whatever is constant over the lags.
    """
    spacings = [1e-8 * length]
    while spacings[-1] < longest:
        on_maps = 2e-5 * length < spacings[-1] < 2 * reach
        spacings.append(spacings[-1] * (1.45 if on_maps else 2))
    return np.array([*spacings, 30 * spacings[-1]])


def _goal(structure: Component, waves: _Spectrum, spacings: Array, length: float, reach: float) -> _Goal:
    """Return the semivariances and the detail of a structure, at the lags that the meshes can follow."""
    family = structure.family
    lags = np.geomspace(4 * spacings[0], spacings[-2] / 8, 4 * len(spacings))
    if family.bounded:  # more lags follow the approach to the sill, and the last fixes the sill itself
        lags = np.concatenate([lags, reach * np.arange(1, 120) / 40, [1e30 * reach]])
    formula = getattr(shapes, family.name)
    semivariances = formula(lags, structure.shape) if structure.shape else formula(lags)

    detail_lags = np.geomspace(1e-4 * length, 0.1 * length, 16)
    detail_lags = detail_lags[detail_lags * waves.k[-1] > 100]  # which the spectrum reaches far beyond
    details = detail(np.outer(detail_lags, waves.k)) @ waves.mass

    # Rounding spoils the least values of the Matérn formula and of the stable spectrum.
    sound_lags = semivariances > (1e-10 if family.name == "matern" else 0)
    sound_details = details > (1e-11 if family.name == "stable" else 0)
    values = np.append(semivariances[sound_lags], details[sound_details])
    return _Goal(lags[sound_lags], detail_lags[sound_details], values)


def _with_variances(bands: list[WaveBand], variances: Array) -> list[WaveBand]:
    """Return the bands with their fitted variances, which come end to end. Any left with none is dropped."""
    parts = np.split(variances, np.cumsum([len(band.k) for band in bands], dtype=int))
    return [band._replace(variances=part) for band, part in zip(bands, parts) if part.any()]
