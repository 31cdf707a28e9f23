"""What the fitting step hands on: layers with their variograms, and the solvers that they share."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import cast

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.groups import LayerGroup, make_group
from geokrige.fitting.layers import Layer
from geokrige.fitting.options import TrendOptions
from geokrige.fitting.readings import Axes
from geokrige.fitting.samples import Samples
from geokrige.fitting.steps import trends_at
from geokrige.gis.dates import date_names
from geokrige.gis.frame import Frame, TimeAxis
from geokrige.threads import slices

_RUN = 128  # more layers than this are mapped a quarter as many at a time


@dataclass(frozen=True, eq=False)
class FittedModel:
    layers: list[Layer | None]  # None for one that had too few samples
    axes: Axes
    groups: list[LayerGroup]

    @classmethod
    def of(cls, layers: list[Layer | None], axes: Axes) -> FittedModel:
        alike: dict[Hashable, dict[int, Layer]] = {}
        for position, layer in enumerate(layers):
            if layer is not None:
                key = len(layers) > 1 and _fingerprint(layer.samples), layer.variogram, layer.neighborhood
                alike.setdefault(key, {})[position] = layer
        return cls(layers, axes, [make_group(group) for group in alike.values()])

    @property
    def present(self) -> list[Layer]:
        return [layer for layer in self.layers if layer]

    def runs(self) -> list[slice]:
        """Runs of layers to work on in turn, so that only a few runs' solvers are held at a time."""
        if self.frame.time:  # each time has a tile tree of its own
            return slices(len(self.layers), 1)
        whole = len(self.layers) <= _RUN or any(group.iterated for group in self.groups)
        return slices(len(self.layers), len(self.layers) if whole else _RUN // 4)

    def of_run(self, run: slice) -> FittedModel:
        """Some of the layers, with solvers of their own."""
        if run.stop - run.start == len(self.layers):
            return self
        if self.frame.time:
            return self.at_times(cast(Array, self.axes.times)[run])
        return FittedModel.of(self.layers[run], Axes.stack(self.axes.names[run]))

    def at_times(self, times: Array) -> FittedModel:
        """A space-time model as a layer for each of some times. They share its solver."""
        axis = cast(TimeAxis, self.frame.time)
        groups = []
        for position, trend in enumerate(trends_at(self.trend_options, times)):
            groups.append(group := copy.copy(self.groups[0]))
            group.positions = [position]
            group.day = float(axis.days(times[position]))
            group.trend_options = trend
        return FittedModel([self.first] * len(times), Axes(date_names(times), {"time": times}, times), groups)

    @property
    def first(self) -> Layer:
        """The only layer, or the one that stands for what all layers share."""
        return next(layer for layer in self.layers if layer)

    @property
    def frame(self) -> Frame:
        return self.first.samples.frame

    @property
    def trend_options(self) -> TrendOptions:
        return self.first.samples.trend_options


def _fingerprint(samples: Samples) -> Hashable:
    """Equal for layers whose kriging systems differ only in the values."""
    places = hashlib.sha256(
        np.column_stack([samples.xyz, samples.arrays.error_variance, samples.covariates]).tobytes()
    ).digest()
    return (
        places,
        samples.trend_options.key,
        samples.shrinkage and (samples.shrinkage.curved, samples.shrinkage.deviations.tobytes()),
    )
