"""Models of several layers: values, bands or dates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar, Unpack

import geopandas
import pandas as pd

from geokrige.aliases import Array, FeaturesLike
from geokrige.api.base import ModelBase
from geokrige.api.keywords import BinningKeywords
from geokrige.api.model import Model
from geokrige.api.values import EmpiricalVariogram, Weights
from geokrige.errors import InputError, listing
from geokrige.model import summary
from geokrige.model.sample_tables import with_layer
from geokrige.notices import collect_notices
from geokrige.solvers.neighborhoods import Neighborhood
from geokrige.variogram.models import Variogram

Result = TypeVar("Result")


class ModelStack(ModelBase):
    """What `geokrige.fit` returns for several values or dates. ``stack[name]`` is one layer's `Model`.

    It does what a model does, for all its layers. Maps have a leading dimension, ``time`` for dates and
    otherwise ``layer``, and GeoTIFFs have a band for each name. Tables have the layers one after the other.
    Anything else comes as a dict by name, without the layers that are empty. Iteration gives the names.
    """

    def __len__(self) -> int:
        return len(self._fitted.axes.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._fitted.axes.names)

    def __getitem__(self, name: str) -> Model:
        names = self._fitted.axes.names
        if name not in names:
            raise InputError(f"The stack has no layer {name!r}. It has: {listing(names)}.")
        if self._fitted.layers[names.index(name)] is None:
            raise InputError(f"Layer {name!r} had too few samples for a model, and is nodata in maps.")
        return Model(self._fitted.only(names.index(name)))

    def __repr__(self) -> str:
        return summary.table(summary.summary_lines(self._fitted))

    def _of_each(self, compute: Callable[[Model], Result]) -> dict[str, Result]:
        """Return something of each layer that is not empty. Only one layer's solver is held at a time."""
        fitted = self._fitted
        with collect_notices():
            return {
                name: compute(Model(fitted.only(position)))
                for position, name in enumerate(fitted.axes.names)
                if fitted.layers[position]
            }

    @property
    def variogram(self) -> dict[str, Variogram | Any]:
        """Each layer's variogram or coregionalisation, by name."""
        return self._of_each(lambda model: model.variogram)

    @property
    def neighborhood(self) -> dict[str, Neighborhood]:
        """Each layer's neighbourhood, by name."""
        return self._of_each(lambda model: model.neighborhood)

    @property
    def notices(self) -> tuple[str, ...]:
        """The warnings given while reading and fitting. Those that not every layer has name their layer."""
        return summary.notices(self._fitted)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The trend's ``estimate`` and ``std_error``, by layer and term."""
        return pd.concat(self._of_each(lambda model: model.coefficients), names=["layer"])

    @property
    def candidates(self) -> pd.DataFrame:
        """The variograms that were fitted and compared, by layer and best first."""
        return pd.concat(self._of_each(lambda model: model.candidates), names=["layer"])

    @property
    def samples(self) -> geopandas.GeoDataFrame:
        """The samples of all layers, as in `Model.samples`, with their ``layer`` and any ``time``."""
        fitted = self._fitted
        positions = [position for position, layer in enumerate(fitted.layers) if layer]
        return pd.concat([with_layer(Model(fitted.only(k)).samples, fitted.axes, k) for k in positions])

    def weights(self, targets: FeaturesLike) -> dict[str, Weights]:
        """Return each layer's `Model.weights` at some point targets, by name."""
        return self._of_each(lambda model: model.weights(targets))

    def covariance(self, targets: FeaturesLike) -> dict[str, Array]:
        """Return each layer's `Model.covariance` at some point targets, by name."""
        return self._of_each(lambda model: model.covariance(targets))

    def empirical_variogram(self, **options: Unpack[BinningKeywords]) -> dict[str, EmpiricalVariogram]:
        """Return each layer's `Model.empirical_variogram`, by name. A layer of one sample has none."""
        results = self._of_each(
            lambda model: model.empirical_variogram(**options) if len(model.samples) > 1 else None
        )
        return {name: result for name, result in results.items() if result is not None}
