"""The outputs that are asked for, and how each follows from a kriged mean and variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.transforms.families import Indicator, Transform


@dataclass(frozen=True)
class Outputs:
    """What is wanted beside the prediction. Each limit in `exceedance` gives the probability above it."""

    variance: bool = True
    std: bool = False
    quantiles: tuple[float, ...] = ()
    exceedance: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not all(0 < level < 1 for level in self.quantiles):
            raise InputError(
                f"quantiles must lie between 0 and 1, such as 0.05 and 0.95, not {list(self.quantiles)}."
            )

    def check(self, transform: Transform) -> None:
        """Refuse the outputs that have no meaning under a transform."""
        if isinstance(transform, Indicator) and (self.quantiles or self.exceedance):
            raise InputError(
                "quantiles and exceedance cannot be combined with an indicator transform: its prediction "
                "is the probability."
            )

    @property
    def names(self) -> list[str]:
        """The names of the outputs, in the order that they are computed in."""
        names = ["prediction"]
        if self.variance:
            names.append("variance")
        if self.std:
            names.append("standard_deviation")
        names += [f"quantile_{level!r}" for level in self.quantiles]
        names += [f"exceedance_{limit!r}".removesuffix(".0") for limit in self.exceedance]
        return names

    def need_variance(self, transform: Transform) -> bool:
        """Return whether the kriging variance is needed. A back-transformed prediction depends on it too."""
        return len(self.names) > 1 or not transform.linear

    def from_moments(self, prediction: Array, variance: Array) -> list[Array]:
        """Return the outputs that come before the quantiles, from moments on the values' own scale."""
        outputs = [prediction]
        if self.variance:
            outputs.append(variance)
        if self.std:
            outputs.append(np.sqrt(variance))
        return outputs

    def compute(self, transform: Transform, mean: Array, variance: Array | None) -> list[Array]:
        """Return the outputs, in the order of their names, from the kriged mean and variance."""
        if variance is None:
            return [transform.back(mean)]
        with np.errstate(over="ignore", invalid="ignore"):
            outputs = self.from_moments(*transform.moments(mean, variance))
            outputs += [transform.quantile(mean, variance, level) for level in self.quantiles]
        return outputs + [transform.exceedance(mean, variance, limit) for limit in self.exceedance]
