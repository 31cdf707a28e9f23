"""The fit of one variable's covariance model, in space or in space and time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from geokrige.inference.reml.few_samples import FEW, averaged_variogram, freedom
from geokrige.inference.reml.model_search import Candidate
from geokrige.inference.reml.space_time import fit_space_time
from geokrige.inference.reml.variogram import fit_variogram
from geokrige.notices import collect_notices, notice
from geokrige.samples.samples import Samples
from geokrige.threads import serial_blas
from geokrige.variogram.joint import SpaceTime
from geokrige.variogram.models import Variogram

Covariance = Variogram | SpaceTime  # of one variable


@dataclass(frozen=True)
class CovarianceFitter:
    """The way to fit one variable's covariance to some layers, and to fit it again as their scale changes."""

    template: Covariance | None  # as far as it is given; None to choose one
    averages: bool  # whether few samples take a mean of all likely variograms, rather than the likeliest

    @property
    def given(self) -> Covariance | None:
        """The model, if it has nothing left to fit."""
        return self.template if self.template is not None and self.template.complete else None

    def takes_average(self, layers: Sequence[Samples]) -> bool:
        """Return whether these layers get a mean of variograms, which only one layer on a plane can."""
        if not self.averages or self.template is not None or len(layers) > 1:
            return False
        (samples,) = layers
        return not samples.frame.z and not samples.frame.time and freedom(samples.arrays_to_fit) < FEW

    def candidates(
        self, layers: Sequence[Samples], families: int | None = None
    ) -> list[Candidate[Covariance]]:
        """Return the models that were compared, best first. There are none if the model was given whole.

        With `families`, the search is a quick one over at most so many.
        """
        if self.given is not None:
            return []
        frame = layers[0].frame
        if frame.time:
            return self._in_space_and_time(layers[0], quick=families is not None)
        sets = [samples.arrays_to_fit for samples in layers]
        if self.takes_average(layers):
            with serial_blas():
                return [Candidate(averaged_variogram(sets[0]), 3, 0.0, True)]
        assert not isinstance(self.template, SpaceTime)
        planar = not frame.chords
        return list(
            fit_variogram(
                sets,
                self.template,
                planar=planar,
                with_depth=bool(frame.z),
                unit=frame.unit,
                families=families,
            )
        )

    def best(self, candidates: Sequence[Candidate[Covariance]]) -> Covariance:
        """Return the first of some candidates, or the given model if there are none."""
        if candidates:
            return candidates[0].variogram
        assert self.given is not None
        return self.given

    def quickly(self, layers: Sequence[Samples], families: int) -> Covariance:
        """Return a model that is good enough to compare scales and trends by, without any notice."""
        with collect_notices(silent=True):
            return self.best(self.candidates(layers, families))

    def _in_space_and_time(self, samples: Samples, quick: bool) -> list[Candidate[Covariance]]:
        """Fit a sum-metric model."""
        assert not isinstance(self.template, Variogram)
        candidates = fit_space_time(
            samples.arrays_to_fit, self.template, samples.place_tolerance, quick=quick
        )
        if not candidates[0].converged:
            notice(
                "The fit of the space-time variogram did not converge. Check its cross-validation, or give "
                "some of its parameters."
            )
        return list(candidates)
