"""What a fit is asked to do, checked and understood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array, ColumnLike, PriorLike
from geokrige.checks import choice
from geokrige.errors import InputError, listing
from geokrige.gis.rasters.covariates import Covariate
from geokrige.inference.transform_choice import TransformChoice
from geokrige.inference.trend import DEGREES
from geokrige.solvers.neighborhoods import Neighborhood
from geokrige.variogram.models import Variogram


@dataclass(frozen=True, eq=False)
class TrendOptions:
    """The mean of the field: known, or a polynomial and covariates, perhaps with a prior."""

    polynomial: str = "constant"
    covariates: tuple[Covariate, ...] = ()
    mean: float | Covariate | None = None
    prior: PriorLike | None = None

    def __post_init__(self) -> None:
        choice("trend", self.polynomial, DEGREES)
        others = {
            "trend": self.polynomial != "constant",
            "covariates": bool(self.covariates),
            "prior": self.prior is not None,
        }
        if self.mean is not None and any(others.values()):
            names = listing(name for name, given in others.items() if given)
            raise InputError(
                f"mean makes the trend known, so it cannot be combined with {names}. Leave one out."
            )

    @property
    def kind(self) -> str:
        """The name of this kind of kriging."""
        if self.mean is not None:
            return "simple"
        if self.prior is not None:
            return "Bayesian"
        return "universal" if self.covariates or self.polynomial != "constant" else "ordinary"

    @property
    def sampled(self) -> tuple[Covariate, ...]:
        """Everything that is read at samples and targets: the covariates, then a mean that varies."""
        return (*self.covariates, self.mean) if isinstance(self.mean, Covariate) else self.covariates

    def at(self, x: Array, y: Array, crs: CRS | None) -> Array:
        """The (places, sampled) values."""
        if not len(x):
            return np.empty((0, len(self.sampled)))
        return np.array([covariate.at(x, y, crs) for covariate in self.sampled]).reshape(-1, len(x)).T


@dataclass(frozen=True, eq=False)
class FitOptions:
    trend: TrendOptions
    transform: TransformChoice
    crs: CRS | None
    z: ColumnLike | bool | None
    error_variance: float | ColumnLike | None
    merge_duplicates: bool
    variogram: Variogram | None  # to complete; None to choose one
    neighborhood: Neighborhood | None  # None to choose by the number of samples
    pooled: bool
