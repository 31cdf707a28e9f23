"""One fitted layer."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from geokrige.inference.local_variance.field import LocalVariance
from geokrige.inference.reml.model_search import Candidate
from geokrige.model.choices import Choice
from geokrige.samples.samples import Samples
from geokrige.solvers.covariance_terms import CovarianceModel
from geokrige.solvers.neighborhoods import Neighborhood
from geokrige.variogram.joint import Coregionalization, SpaceTime, at_one_time, linked, marginal
from geokrige.variogram.models import Variogram


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    """Samples and the covariance model that kriges them."""

    samples: Samples
    covariance: CovarianceModel
    neighborhood: Neighborhood
    secondaries: tuple[Samples, ...] = ()  # one for each row of a coregionalisation after the first
    local_variance: LocalVariance | None = None
    # The rest is the record of the fit.
    candidates: tuple[Candidate[CovarianceModel], ...] = ()
    choices: tuple[Choice, ...] = ()
    notices: tuple[str, ...] = ()
    alone: Variogram | None = None  # fitted to the primary variable without its secondaries

    @property
    def variables(self) -> list[Samples]:
        """The primary's samples, and then each secondary's."""
        return [self.samples, *self.secondaries]

    @cached_property
    def variables_in_use(self) -> list[int]:
        """The positions of the primary, and of the secondaries that can tell something of it."""
        if isinstance(self.covariance, Coregionalization):
            return linked(self.covariance)
        return [0]

    @property
    def reading_count(self) -> int:
        """The number of readings that a solver is given."""
        return sum(len(self.variables[index]) for index in self.variables_in_use)

    @cached_property
    def primary_covariance(self) -> Variogram | SpaceTime:
        """The part of the model that is between the primary's own samples."""
        if isinstance(self.covariance, Coregionalization):
            return marginal(self.covariance, 0)
        return self.covariance

    @cached_property
    def map_variogram(self) -> Variogram:
        """How the primary varies over a map of one time."""
        if isinstance(self.primary_covariance, SpaceTime):
            return at_one_time(self.primary_covariance)
        return self.primary_covariance

    @property
    def method(self) -> str:
        """The name of this kind of kriging, apart from its trend."""
        if self.secondaries:
            return "co-kriging"
        return "space-time kriging" if self.samples.frame.time else "kriging"
