"""One fitted layer."""

from __future__ import annotations

from dataclasses import dataclass

from geokrige.fitting.adaptive.choices import Choice
from geokrige.fitting.samples import Samples
from geokrige.inference.local_variance.field import LocalVariance
from geokrige.inference.reml.variogram import Candidate
from geokrige.solvers.neighborhoods import Neighborhood
from geokrige.variogram.joint import JointModel
from geokrige.variogram.models import Variogram


@dataclass(frozen=True, eq=False)
class Layer:
    samples: Samples
    variogram: Variogram
    neighborhood: Neighborhood
    candidates: tuple[Candidate[Variogram | JointModel], ...]
    notices: tuple[str, ...]
    local_variance: LocalVariance | None = None
    choices: tuple[Choice, ...] = ()
    # With a joint model, `variogram` is the primary variable's own in it, or that of a map at one time.
    joint: JointModel | None = None
    secondaries: tuple[Samples, ...] = ()
    alone: Variogram | None = None  # fitted to the primary variable without its secondaries

    @property
    def model(self) -> Variogram | JointModel:
        return self.joint or self.variogram
