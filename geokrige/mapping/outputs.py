"""The outputs that are asked for, and how each follows from a kriged mean and variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.transforms.families import Indicator, Transform


@dataclass(frozen=True)
class Outputs:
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
        if isinstance(transform, Indicator) and (self.quantiles or self.exceedance):
            raise InputError(
                "quantiles and exceedance cannot be combined with an indicator transform: its prediction "
                "is the probability."
            )

    @property
    def names(self) -> list[str]:
        names = ["prediction", *["variance"] * self.variance, *["standard_deviation"] * self.std]
        return names + [
            f"{kind}_{value!r}".removesuffix(".0")
            for kind, values in (("quantile", self.quantiles), ("exceedance", self.exceedance))
            for value in values
        ]

    def need_variance(self, transform: Transform) -> bool:
        return len(self.names) > 1 or not transform.linear

    def compute(self, transform: Transform, mean: Array, variance: Array | None) -> list[Array]:
        """The outputs, in the order of their names, from the kriged mean and variance."""
        if variance is None:
            return [transform.back(mean)]
        with np.errstate(over="ignore", invalid="ignore"):
            prediction, spread = transform.moments(mean, variance)
            outputs = [prediction, *[spread] * self.variance, *([np.sqrt(spread)] if self.std else [])]
            outputs += [transform.quantile(mean, variance, level) for level in self.quantiles]
        return outputs + [transform.exceedance(mean, variance, limit) for limit in self.exceedance]
