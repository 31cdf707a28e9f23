"""What the search and the likelihood ask of a family of models."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.covariance_terms import Term

Model = TypeVar("Model", covariant=True)


class Template(ABC, Generic[Model]):
    """A covariance model with some parameters left free. Each vector of those is one complete model.

    Attributes
    ----------
    bounds : list of (float, float)
        The lowest and highest value of each entry of the vector.
    """

    bounds: list[tuple[float, float]]

    @abstractmethod
    def model(self, vector: Array, factor: float = 1.0) -> Model:
        """Return the model in the data's units. `factor` is 1 unless the template is profiled."""

    @abstractmethod
    def terms(self, vector: Array) -> list[Term]:
        """Return the model's covariance as the likelihood takes it, which is of standardised readings."""

    @abstractmethod
    def penalty(self, vector: Array) -> tuple[float, list[float]]:
        """Return what weak priors add to the deviance, and the gradient of that."""

    @abstractmethod
    def starts(self) -> list[Array]:
        """Return some vectors far apart to search from, since the likelihood can have several peaks."""

    @property
    def parameter_count(self) -> int:
        """The number of parameters that are fitted."""
        return len(self.bounds)

    def complexity(self, freedom: float) -> float:
        """Return how many parameters the criterion charges for, given the readings' degrees of freedom."""
        return self.parameter_count

    def sill_gradient(self, vector: Array, by_sills: Array) -> Array:
        """Return the deviance's gradient by the last few entries, given that by each term's matrix of sills.

        The entries before those take finite differences, as all of them do unless a template overrides this.
        """
        return np.empty(0)

    @property
    def differenced(self) -> int:
        """The number of leading entries that `sill_gradient` leaves to finite differences."""
        return len(self.bounds)
