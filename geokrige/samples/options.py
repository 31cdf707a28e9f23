"""What decides the samples of a job. Options stay as they were given: no step rewrites them."""

from __future__ import annotations

from dataclasses import dataclass

from pyproj import CRS

from geokrige.aliases import ColumnLike, PriorLike
from geokrige.errors import InputError, listing
from geokrige.gis.covariates import Covariate
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.inference.trend.terms import DEGREES
from geokrige.option_checks import choice
from geokrige.samples.secondary import Secondary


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
        if self.mean is not None:
            self._check_known_mean()
        if self.shrink or any(covariate.smooth for covariate in self.sampled):
            self._check_fitted_prior()
        if self.shrink and not self.covariates:
            raise InputError("shrink applies to covariates, and there are none. Pass some, or leave it out.")

    def _check_known_mean(self) -> None:
        """Refuse the options that would estimate a mean that is known."""
        given = {
            "trend": self.polynomial != "constant",
            "covariates": bool(self.covariates),
            "prior": self.prior is not None,
        }
        names = [name for name, is_given in given.items() if is_given]
        if names:
            raise InputError(
                f"mean makes the trend known, so it cannot be combined with {listing(names)}. Leave one out."
            )

    def _check_fitted_prior(self) -> None:
        """Refuse a given prior or mean beside the options that fit a prior."""
        if self.prior is None and self.mean is None:
            return
        fitted = "shrink" if self.shrink else "smooth"
        given = "mean" if self.prior is None else "prior"
        raise InputError(
            f"{fitted} fits a prior to the trend's coefficients, so it cannot be combined with {given}. "
            "Leave one out."
        )

    @property
    def kind(self) -> str:
        """The name of this kind of kriging."""
        if self.mean is not None:
            return "simple"
        if self.prior is not None:
            return "Bayesian"
        if self.covariates or self.polynomial != "constant":
            return "universal"
        return "ordinary"

    @property
    def for_secondaries(self) -> TrendOptions:
        """The trend of each secondary. A known mean and a prior are in the primary's units, and its alone."""
        return TrendOptions(self.polynomial, self.covariates, shrink=self.shrink)

    @property
    def sampled(self) -> tuple[Covariate, ...]:
        """Everything that is read at samples and targets: the covariates, then a mean that varies."""
        if isinstance(self.mean, Covariate):
            return (*self.covariates, self.mean)
        return self.covariates


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleOptions:
    """The options of `fit` that turn readings into samples."""

    trend: TrendOptions
    transform: TransformChoice
    crs: CRS | None
    z: ColumnLike | bool | None
    error_variance: float | ColumnLike | None
    merge_duplicates: bool
    pooled: bool  # whether all layers are to have one variogram, and so one scale
    secondaries: tuple[Secondary, ...]
    space_time: bool  # whether all dates make one set of samples

    @property
    def has_z(self) -> bool:
        """Whether the samples are to have a third coordinate."""
        return self.z is not None and self.z is not False

    def secondary_transform(self, secondary: Secondary) -> TransformChoice:
        """Return a secondary's transform: its own, or else the primary's kind unless that is an indicator."""
        if secondary.transform is not None:
            return TransformChoice.parse(secondary.transform)
        if self.transform.family == "indicator":
            return TransformChoice()
        return self.transform
