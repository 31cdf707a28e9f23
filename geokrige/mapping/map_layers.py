"""The layers of a map or a table of results, and the predictors that give them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

from geokrige.aliases import Array
from geokrige.mapping.metadata import model_tags
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.predictor import Predictor
from geokrige.model.fitted import FittedModel, group_layers
from geokrige.samples.axes import Axes
from geokrige.threads import slices

_MOST_AT_ONCE = 128  # more layers than this are mapped a quarter as many at a time


class MapLayers(ABC):
    """What is computed from a model at targets. A new kind of result is a subclass of this.

    A *plane* is one of the model's layers or, where a space-time model is mapped at some `times`, one of
    those. Each plane gives `depth` layers of results. Planes are worked on a *run* at a time, so that only
    a few runs' solvers are held.
    """

    depth = 1

    def __init__(self, model: FittedModel, times: Array | None) -> None:
        self.model = model
        self.times = times
        self.planes = model.axes if times is None else Axes.of_dates(times)

    @property
    @abstractmethod
    def axes(self) -> Axes:
        """The names and the layout of the layers of results."""

    @property
    @abstractmethod
    def outputs(self) -> list[str]:
        """The names of what each layer has."""

    @property
    def tags(self) -> dict[str, str]:
        """What the results record of their origin."""
        return model_tags(self.model)

    @abstractmethod
    def _predictors(self, planes: slice) -> list[Predictor]:
        """Return the predictors of some planes, with positions that count from the first of those."""

    @cached_property
    def predictors(self) -> list[Predictor]:
        """Those of all planes. They build no solver until they are asked for results."""
        return self._predictors(slice(0, len(self.planes.names)))

    @cached_property
    def runs(self) -> list[slice]:
        """The layers of results that are computed together. All runs but the last are equally long."""
        count = len(self.planes.names)
        if self.times is not None:  # each time has a tile tree of its own
            planes = 1
        elif count * self.depth <= _MOST_AT_ONCE or any(group.costly for group in self.model.groups):
            planes = count
        else:
            planes = max(_MOST_AT_ONCE // 4 // self.depth, 1)
        return slices(count * self.depth, planes * self.depth)

    def predictors_of(self, run: slice) -> list[Predictor]:
        """Return the predictors of one run. There are none if all its planes are empty."""
        if len(self.runs) == 1:
            return self.predictors
        return self._predictors(slice(run.start // self.depth, run.stop // self.depth))

    def _is_whole(self, planes: slice) -> bool:
        """Return whether some planes are all there are. The others take solvers that can be let go."""
        return planes.stop - planes.start == len(self.planes.names)


class Predictions(MapLayers):
    """The prediction, the variance and the other outputs of every plane."""

    def __init__(self, model: FittedModel, outputs: Outputs, times: Array | None = None) -> None:
        super().__init__(model, times)
        outputs.check(model.first.samples.transform)
        self._outputs = outputs

    @property
    def axes(self) -> Axes:
        """The planes themselves."""
        return self.planes

    @property
    def outputs(self) -> list[str]:
        """Those that were asked for."""
        return self._outputs.names

    def _predictors(self, planes: slice) -> list[Predictor]:
        """Return one predictor for each time, or for each group of layers that share a solver."""
        if self.times is not None:
            (group,) = self.model.groups
            return [Predictor(group, self._outputs, [k], time) for k, time in enumerate(self.times[planes])]
        groups = self.model.groups if self._is_whole(planes) else group_layers(self.model.layers[planes])
        return [Predictor(group, self._outputs, group.positions) for group in groups]
