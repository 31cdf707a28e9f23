"""Models of several layers at one set of stations."""

from __future__ import annotations

from collections.abc import Iterator

from geokrige.api.base import ModelBase
from geokrige.api.model import Model
from geokrige.errors import InputError, listing
from geokrige.fitting import summary
from geokrige.fitting.model import FittedModel
from geokrige.fitting.readings import Axes


class ModelStack(ModelBase):
    """What `geokrige.fit` returns for a list of values. ``stack[name]`` is one layer's `Model`.

    Maps have a leading dimension, ``time`` if the names are ISO dates and otherwise ``layer``, and
    GeoTIFFs have a band for each name. Iteration gives the names.
    """

    def __len__(self) -> int:
        return len(self._fitted.axes.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._fitted.axes.names)

    def __getitem__(self, name: str) -> Model:
        fitted = self._fitted
        if name not in fitted.axes.names:
            raise InputError(f"The stack has no layer {name!r}. It has: {listing(fitted.axes.names)}.")
        layer = fitted.layers[fitted.axes.names.index(name)]
        if layer is None:
            raise InputError(f"Layer {name!r} had too few samples for a model, and is nodata in maps.")
        return Model(FittedModel.of([layer], Axes.single(name)))

    def __repr__(self) -> str:
        return summary.table(summary.stack_rows(self._fitted))
