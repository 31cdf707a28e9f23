"""Models of several layers at one set of stations."""

from __future__ import annotations

from collections.abc import Iterator

from geokrige.engine import summary
from geokrige.engine.jobs import Fitted
from geokrige.errors import InputError, listing
from geokrige.mapper import Mapper
from geokrige.model import Model


class ModelStack(Mapper):
    """What `geokrige.fit` returns for a list of values. ``stack[name]`` is one layer's `Model`.

    Maps have a leading dimension, ``time`` if the names are ISO dates and otherwise ``layer``, and
    GeoTIFFs have a band for each name. Iteration gives the names.
    """

    def __len__(self) -> int:
        return len(self._fitted.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._fitted.names)

    def __getitem__(self, name: str) -> Model:
        fitted = self._fitted
        if name not in fitted.names:
            raise InputError(f"The stack has no layer {name!r}. It has: {listing(fitted.names)}.")
        layer = fitted.layers[fitted.names.index(name)]
        if layer is None:
            raise InputError(f"Layer {name!r} had too few samples for a model, and is nodata in maps.")
        return Model(Fitted([layer], [name], {}))

    def __repr__(self) -> str:
        return summary.table(summary.stack_rows(self._fitted.names, self._fitted.layers))
