"""What a fit is asked to do, checked and understood."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array, ColumnLike, PriorLike
from geokrige.errors import InputError, listing
from geokrige.fitting.secondary import Secondary
from geokrige.gis.covariates import Covariate
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.inference.trend.terms import DEGREES
from geokrige.option_checks import choice
from geokrige.solvers.neighborhoods import Nearest, Neighborhood
from geokrige.variogram.joint import Coregionalization, JointModel, marginal
from geokrige.variogram.models import Variogram, is_zero


@dataclass(frozen=True, eq=False)
class TrendOptions:
    """The mean of the field: known, or a polynomial and covariates, perhaps with a prior."""

    polynomial: str = "constant"
    covariates: tuple[Covariate, ...] = ()
    mean: float | Covariate | None = None
    prior: PriorLike | None = None
    shrink: bool = False  # whether the covariates' straight terms are shrunk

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
        fitted = ["shrink"] * self.shrink + ["smooth"] * any(c.smooth for c in self.sampled)
        if fitted and (self.prior is not None or self.mean is not None):
            raise InputError(
                f"{fitted[0]} fits a prior to the trend's coefficients, so it cannot be combined with "
                f"{'mean' if self.prior is None else 'prior'}. Leave one out."
            )
        if self.shrink and not self.covariates:
            raise InputError("shrink applies to covariates, and there are none. Pass some, or leave it out.")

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

    @property
    def columns(self) -> list[str]:
        """The covariates that only a table can give."""
        return [covariate.name for covariate in self.sampled if covariate.source is None]

    def changed(self, change: Callable[[Covariate], Covariate]) -> TrendOptions:
        mean = change(self.mean) if isinstance(self.mean, Covariate) else self.mean
        return replace(self, covariates=tuple(map(change, self.covariates)), mean=mean)

    def at_step(self, layer: int) -> TrendOptions:
        """For one layer, once the dated covariates' steps are in the layers' order."""
        return self.changed(
            lambda c: replace(c, time=c.steps[layer][0], source=c.steps[layer][1], steps=()) if c.steps else c
        )

    @property
    def key(self) -> Hashable:
        """Equal for trends whose terms are the same everywhere."""
        return tuple((covariate.key, covariate.idle) for covariate in self.sampled)

    def at(self, x: Array, y: Array, crs: CRS | None, own: Array | None = None) -> Array:
        """The (places, sampled) values. Those of `columns` are taken from `own`, which has that shape."""
        values = np.empty((len(self.sampled), len(x)))
        for index, covariate in enumerate(self.sampled if len(x) else ()):
            if covariate.source is not None:
                values[index] = covariate.at(x, y, crs)
            else:
                assert own is not None
                values[index] = own[..., index]
        return values.T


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
    local_variance: bool = False
    adaptive: bool = False  # whether the samples choose the curves, and the fit's own uncertainty counts
    secondaries: tuple[Secondary, ...] = ()
    joint: JointModel | None = None  # in place of `variogram`
    space_time: bool = False

    def __post_init__(self) -> None:
        self._check_joint()
        if self.transform.family == "auto" and (fixed := self.on_one_scale):
            raise InputError(
                f"transform='auto' cannot be combined with {listing(fixed)}, whose numbers hold on one scale "
                "only. Name the transform, or leave one out."
            )

    def _check_joint(self) -> None:
        if (
            isinstance(self.joint, Coregionalization)
            and (size := len(self.joint.structures[0][1])) != len(self.secondaries) + 1
        ):
            raise InputError(
                f"The Coregionalization is of {size} variables, but there are the value and "
                f"{len(self.secondaries)} "
                f"in secondary. Pass {size - 1} there, in the order of the matrices' rows."
            )
        refused = {"pooled": self.pooled, "Nearest (--neighbors)": isinstance(self.neighborhood, Nearest)}
        if self.space_time:
            refused |= {"secondary": bool(self.secondaries), "z": self.z is not None and self.z is not False}
            refused |= {
                "a variogram that is no SpaceTime": self.variogram is not None,
                "adaptive": self.adaptive,
            }
            refused |= {
                "local_variance, smooth, shrink or transform='auto'": self.adapts and not self.adaptive
            }
        elif self.secondaries:
            refused |= {"mean": self.trend.mean is not None, "prior": self.trend.prior is not None}
        if (self.space_time or self.secondaries) and (
            names := [name for name, given in refused.items() if given]
        ):
            raise InputError(
                f"{'space_time' if self.space_time else 'secondary'} cannot be combined with "
                f"{listing(names)}. Leave one out."
            )
        if self.secondaries and self.variogram and not (self.variogram.bounded and is_zero(self.variogram)):
            raise InputError(
                "With secondary, a variogram names the structures to fit, which level off and have no sills, "
                f"as in 'nugget + spherical(range=900)'; not {self.variogram}. To give the sills, pass a "
                "Coregionalization."
            )

    @property
    def template(self) -> Variogram | None:
        """What is given of the value's own variogram."""
        return marginal(self.joint, 0) if isinstance(self.joint, Coregionalization) else self.variogram

    @property
    def on_one_scale(self) -> list[str]:
        """The options that were given in the units of the kriged values."""
        sized = self.joint is not None or (self.variogram is not None and not is_zero(self.variogram))
        given = {"mean": self.trend.mean, "prior": self.trend.prior, "error_variance": self.error_variance}
        return [name for name, value in given.items() if value is not None] + ["a variogram's sills"] * sized

    @property
    def adapts(self) -> bool:
        """Whether anything but the variogram is fitted."""
        curves = any(covariate.smooth for covariate in self.trend.covariates)
        return (
            self.adaptive
            or self.local_variance
            or self.trend.shrink
            or curves
            or self.transform.family == "auto"
        )
