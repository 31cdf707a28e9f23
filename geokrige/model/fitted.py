"""What the fitting step hands on: layers with their covariances, and the solvers that they share."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from geokrige.gis.covariates import files_of
from geokrige.gis.frame import Frame
from geokrige.model.layer import Layer
from geokrige.model.layer_groups import LayerGroup
from geokrige.samples.axes import Axes
from geokrige.samples.options import TrendOptions
from geokrige.samples.regressors import Regressors


@dataclass(frozen=True, eq=False)
class FittedModel:
    """One layer or a stack of them. A `Model` or a `ModelStack` is the public face of this."""

    layers: list[Layer | None]  # None for one that had too few samples
    axes: Axes
    groups: list[LayerGroup]

    @classmethod
    def of(cls, layers: list[Layer | None], axes: Axes) -> FittedModel:
        """Return the model of some layers, in which those that can share a solver do."""
        return cls(layers, axes, group_layers(layers))

    @property
    def present(self) -> list[Layer]:
        """The layers that are not empty."""
        return [layer for layer in self.layers if layer]

    @property
    def first(self) -> Layer:
        """The only layer, or the one that stands for what all layers share."""
        return next(layer for layer in self.layers if layer)

    @property
    def frame(self) -> Frame:
        """Where distances are measured."""
        return self.first.samples.frame

    @property
    def trend_options(self) -> TrendOptions:
        """The trend as it was asked for."""
        return self.first.samples.trend_options

    @property
    def regressors(self) -> Regressors:
        """The first layer's covariates. The others' differ at most in their steps and in which are flat."""
        return self.first.samples.regressors

    @property
    def uses_secondaries(self) -> bool:
        """Whether any layer borrows from another variable."""
        return any(len(layer.variables_in_use) > 1 for layer in self.present)

    @property
    def files(self) -> list[str]:
        """The inputs on disk, which no output may replace."""
        files: dict[str, None] = {}
        read = set()
        for layer in self.present:
            for samples in layer.variables:
                files |= dict.fromkeys(samples.frame.files)
                if samples.trend_options not in read:  # which have all the steps, unless they were loaded
                    read.add(samples.trend_options)
                    files |= dict.fromkeys(samples.files)
                files |= dict.fromkeys(files_of(samples.regressors.sampled))
        return list(files)

    def only(self, position: int) -> FittedModel:
        """Return one layer as a model by itself. In a stack it has a solver of its own."""
        if len(self.layers) == 1:
            return FittedModel(self.layers, self.axes.layer(0), self.groups)
        return FittedModel.of([self.layers[position]], self.axes.layer(position))


def group_layers(layers: Sequence[Layer | None]) -> list[LayerGroup]:
    """Gather the layers whose kriging systems differ only in the values."""
    alike: dict[Hashable, dict[int, Layer]] = {}
    for position, layer in enumerate(layers):
        if layer is not None:
            by_itself = len(layers) == 1 or layer.secondaries
            alike.setdefault(position if by_itself else _fingerprint(layer), {})[position] = layer
    return [LayerGroup(members) for members in alike.values()]


def _fingerprint(layer: Layer) -> Hashable:
    """Return a value that is equal for layers of one variable with the same kriging system."""
    samples = layer.samples
    columns = np.column_stack([samples.xyz, samples.arrays.error_variance, samples.covariates])
    shrinkage = samples.shrinkage and (samples.shrinkage.curved, samples.shrinkage.deviations.tobytes())
    digest = hashlib.sha256(columns.tobytes()).digest()
    return digest, samples.regressors.key, shrinkage, layer.covariance, layer.neighborhood
