"""A fitted model's variograms, each beside the semivariances of its samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geokrige.errors import InputError
from geokrige.fitting.residual_checks import model_band
from geokrige.inference.empirical.cross_and_lagged import (
    CrossVariogram,
    LaggedVariogram,
    cross_variogram,
    lagged_variograms,
)
from geokrige.inference.empirical.envelope import VariogramBand
from geokrige.inference.empirical.semivariances import Binning, EmpiricalVariogram
from geokrige.inference.transforms.tabulated import Tabulated
from geokrige.mapping.preview import is_time_series
from geokrige.model.fitted import FittedModel
from geokrige.model.layer import Layer
from geokrige.variogram.joint import Coregionalization, SpaceTime, coregionalization, terms_of
from geokrige.variogram.models import Variogram, components_of, is_zero

_MOST_IN_BAND = 2000  # samples


@dataclass(frozen=True, eq=False)
class SpatialVariogram:
    """One layer's variogram over distance."""

    empirical: EmpiricalVariogram
    model: Variogram
    error_variance: float  # measurement error, which lifts the curve as it does the dots
    band: VariogramBand | None = None


@dataclass(frozen=True, eq=False)
class SpaceTimeVariogram:
    """A variogram over distance and time lag."""

    by_time_lag: list[LaggedVariogram]
    model: SpaceTime
    error_variance: float
    unit: str


@dataclass(frozen=True, eq=False)
class StackVariograms:
    """The variograms of a stack's layers, by name and in all directions at once."""

    layers: dict[str, SpatialVariogram]
    variances: dict[str, float] | None  # to divide each by, unless they are all on one scale
    constant: list[str]  # the layers that have no variation to show
    unit: str


@dataclass(frozen=True, eq=False)
class CrossVariograms:
    """Each variable's own variogram in co-kriging, and its cross-variogram with the primary."""

    pairs: list[CrossVariogram]
    model: Coregionalization
    names: list[str]  # of the variables that are in use
    unit: str


ModelVariograms = SpatialVariogram | SpaceTimeVariogram | StackVariograms


def model_variograms(model: FittedModel) -> ModelVariograms:
    """Return what `plot_variogram` draws for a model of any kind."""
    if model.axes.stacked:
        return _stack_variograms(model)
    layer = model.first
    if isinstance(layer.covariance, SpaceTime):
        return _space_time_variogram(layer, layer.covariance)
    return _spatial_variogram(layer)


def _error_variance(layer: Layer) -> float:
    """Return the measurement error that a layer's semivariances hold on average."""
    return float(layer.samples.error_variance.mean())


def _spatial_variogram(layer: Layer) -> SpatialVariogram:
    """Return the variogram along both axes of an anisotropic model, or else in all directions at once."""
    samples = layer.samples
    variogram = layer.map_variogram
    binning = Binning()
    anisotropic = [structure for structure in components_of(variogram) if structure.ratio != 1]
    if anisotropic:
        angle = max(anisotropic, key=lambda structure: structure.size or 0).need("angle")
        binning = Binning(directions=(angle, (angle + 90) % 180), angle_tolerance=30)
    empirical = samples.empirical_variogram(binning)
    band = None if is_zero(variogram) else model_band(samples, variogram, _MOST_IN_BAND)
    return SpatialVariogram(empirical, variogram, _error_variance(layer), band)


def _space_time_variogram(layer: Layer, model: SpaceTime) -> SpaceTimeVariogram:
    """Return the variogram at each of some time lags, and refuse samples that are all of one time."""
    samples = layer.samples
    days = samples.points[:, 2]
    by_time_lag = lagged_variograms(samples.arrays_to_fit) if np.ptp(days) else []
    if not by_time_lag:
        raise InputError("A variogram over distance and time lag needs samples at several times.")
    return SpaceTimeVariogram(by_time_lag, model, _error_variance(layer), samples.frame.unit)


def is_on_one_scale(model: FittedModel) -> bool:
    """Return whether a stack's layers are kriged in the same units, as dates of one quantity may be."""
    transforms = [layer.samples.transform for layer in model.present]
    if any(isinstance(transform, Tabulated) for transform in transforms):  # each was fitted to its own layer
        return False
    return is_time_series(model.axes) and len({transform.name for transform in transforms}) == 1


def _stack_variograms(model: FittedModel) -> StackVariograms:
    """Return the variogram of each layer whose samples vary."""
    layers = {}
    variances = {}
    constant = []
    for layer in model.present:
        samples = layer.samples
        if not np.ptp(samples.transformed) or is_zero(layer.map_variogram):
            constant.append(samples.name)
            continue
        empirical = samples.empirical_variogram(Binning())
        layers[samples.name] = SpatialVariogram(empirical, layer.map_variogram, _error_variance(layer))
        variances[samples.name] = float(samples.transformed.var())
    return StackVariograms(layers, None if is_on_one_scale(model) else variances, constant, model.frame.unit)


def cross_variograms(layer: Layer) -> CrossVariograms | None:
    """Return the variograms of and between a layer's variables, or None if it uses no secondary."""
    in_use = layer.variables_in_use
    if len(in_use) < 2:
        return None
    assert isinstance(layer.covariance, Coregionalization)
    variables = [layer.variables[index] for index in in_use]
    arrays = [samples.arrays_to_fit for samples in variables]
    longest_lag = Binning().edges(layer.samples.points)[-1]
    pairs = [cross_variogram(arrays, 0, 0, longest_lag)]
    for secondary in range(1, len(variables)):
        pairs.append(cross_variogram(arrays, secondary, secondary, longest_lag))
        pairs.append(cross_variogram(arrays, 0, secondary, longest_lag))
    model = coregionalization(
        (structure, sills[np.ix_(in_use, in_use)]) for structure, sills in terms_of(layer.covariance)
    )
    return CrossVariograms(pairs, model, [samples.name for samples in variables], layer.samples.frame.unit)
