"""What a fit is asked to do, checked and understood. Options stay as they were given."""

from __future__ import annotations

from dataclasses import dataclass

from geokrige.errors import InputError, listing
from geokrige.samples.options import SampleOptions
from geokrige.solvers.covariance_terms import CovarianceModel
from geokrige.solvers.neighborhoods import Neighborhood
from geokrige.variogram.joint import Coregionalization, SpaceTime, marginal, parts_of
from geokrige.variogram.models import Variogram, is_zero


@dataclass(frozen=True, eq=False, kw_only=True)
class FitOptions(SampleOptions):
    """All the options of `fit`. What cannot go together is refused here, before anything is computed."""

    covariance: CovarianceModel | None  # as far as it is given; None to choose one
    neighborhood: Neighborhood | None  # None to choose by the number of samples
    local_variance: bool
    adaptive: bool  # whether the samples choose the curves, and the fit's own uncertainty counts

    def __post_init__(self) -> None:
        if self.space_time:
            self._check_space_time()
        self._check_secondaries()
        if self.transform.family == "auto" and self.on_one_scale:
            raise InputError(
                f"transform='auto' cannot be combined with {listing(self.on_one_scale)}, whose numbers hold "
                "on one scale only. Leave those out, or name the transform that they hold on."
            )

    def _check_space_time(self) -> None:
        """Refuse what a sum-metric model has no place for."""
        if self.secondaries:
            raise InputError(
                "space_time cannot be combined with secondary: a space-time variogram describes one "
                "variable, and has no cross-variograms. Leave out space_time to co-krige on each date, or "
                "pass the other variable as a covariate."
            )
        if self.has_z:
            raise InputError(
                "space_time cannot be combined with z: a space-time variogram is over a map and time, and "
                "has no vertical range. Leave out space_time for a three-dimensional model on each date, or "
                "krige one depth at a time (--where)."
            )
        if self.pooled:
            raise InputError(
                "space_time cannot be combined with pooled: it fits one variogram to all dates already. "
                "Leave out pooled."
            )
        if self.covariance is not None and not isinstance(self.covariance, SpaceTime):
            raise InputError(
                "space_time cannot be combined with a variogram that is no SpaceTime, since that says "
                "nothing of time. Pass it as a part of one, as in SpaceTime(joint=...), or leave one out."
            )

    def _check_secondaries(self) -> None:
        """Refuse a covariance model that does not suit the number of variables, or their transforms."""
        given = self.covariance
        if isinstance(given, Coregionalization):
            size = len(given.structures[0][1])
            if size != len(self.secondaries) + 1:
                raise InputError(
                    f"The Coregionalization is of {size} variables, but there are the value and "
                    f"{len(self.secondaries)} in secondary. Pass {size - 1} there, in the order of the "
                    "matrices' rows."
                )
            if any(
                self.secondary_transform(other).family == "auto"
                for other in self.secondaries
                if other.transform
            ):
                raise InputError(
                    "A Coregionalization's sills hold on one scale only, so a secondary's transform cannot "
                    "be 'auto'. Name it."
                )
        elif self.secondaries and isinstance(given, Variogram) and not (given.bounded and is_zero(given)):
            raise InputError(
                "With secondary, a variogram names the structures to fit, which level off and have no sills, "
                f"as in 'nugget + spherical(range=900)'; not {given}. To give the sills, pass a "
                "Coregionalization."
            )

    @property
    def template(self) -> Variogram | SpaceTime | None:
        """What is given of the covariance between the value's own samples."""
        if isinstance(self.covariance, Coregionalization):
            return marginal(self.covariance, 0)
        return self.covariance

    @property
    def is_given_whole(self) -> bool:
        """Whether the covariance model has nothing left to fit."""
        return self.template is not None and self.template.complete

    @property
    def on_one_scale(self) -> list[str]:
        """The options that were given in the units of the kriged values."""
        given = {"mean": self.trend.mean, "prior": self.trend.prior, "error_variance": self.error_variance}
        names = [name for name, value in given.items() if value is not None]
        if self.template is not None and has_sills(self.template):
            names.append("a variogram's sills")
        return names

    @property
    def adapts(self) -> bool:
        """Whether anything but the covariance model is fitted."""
        curves = any(covariate.smooth for covariate in self.trend.covariates)
        automatic = self.transform.family == "auto"
        return self.adaptive or self.local_variance or self.trend.shrink or curves or automatic


def has_sills(model: Variogram | SpaceTime) -> bool:
    """Return whether any structure of a model has a sill above zero."""
    parts = parts_of(model).values() if isinstance(model, SpaceTime) else [model]
    return not all(map(is_zero, parts))
