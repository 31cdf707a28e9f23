"""Conditional simulation, as kriging of what an unconditional field leaves at the samples.

With u an unconditional realisation, u + krige(z − u) honours the samples and has the kriging
errors' covariance. Kriging estimates the trend of z − u too, which brings in its uncertainty.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.engine.kriger import Kriger, Outputs, Sites
from geokrige.errors import InputError, whole_number
from geokrige.inference.simulation import Fields
from geokrige.inference.transforms import Indicator
from geokrige.solvers.base import Estimate, Solver
from geokrige.threads import each, serial_blas

MOST_REALISATIONS = 50_000


class Simulator(Kriger):
    """A kriger whose layers are realisations."""

    needs_points = True

    def __init__(self, kriger: Kriger, count: Any, seed: Any) -> None:
        super().__init__(kriger.layers)
        if isinstance(self.survey.transform, Indicator):
            raise InputError(
                "simulate cannot be combined with an indicator transform. Simulate the values and apply "
                "the threshold."
            )
        self.kriger, self.count = kriger, whole_number("count", count, 1, MOST_REALISATIONS)
        self.seed = (
            int(np.random.default_rng().integers(2**31)) if seed is None else whole_number("seed", seed, 0)
        )
        if self.count * len(self.survey) > 2e8:
            raise InputError(
                f"count={count:,} is too many for {len(self.survey):,} samples at once. Make several calls "
                "with other seeds."
            )

    @property
    def fields(self) -> Fields:
        return self._built.get(
            "fields", lambda: Fields(self.kriger.solver.kernel, self.survey.points, self.seed)
        )

    def _at_samples(self, number: int) -> tuple[Array, Array]:
        """A realisation's nugget at the samples, and its trend coefficients under the prior."""
        random, prior = self.fields.random(number, 1), self.survey.samples.prior
        nugget = random.normal(size=len(self.survey)) * self.variogram.nugget**0.5
        return nugget, np.linalg.solve(prior, random.normal(size=len(prior))) if len(prior) else np.zeros(
            prior.shape[1]
        )

    def _build(self) -> Solver:
        samples, fields = self.survey.samples, self.fields

        def readings(number: int) -> Array:
            nugget, coefficients = self._at_samples(number)
            errors = fields.random(number, 2).normal(size=len(samples)) * np.sqrt(samples.noise)
            return fields.evaluate(number, samples.points) + nugget + samples.trend @ coefficients + errors

        drawn = np.array(each(readings, range(self.count))).T
        with serial_blas():
            return self.kriger.solver.with_values(samples.values - drawn * (not self.certain))

    def need_variance(self, outputs: Outputs) -> bool:
        return False

    def finish(self, estimate: Estimate, sites: Sites, outputs: Outputs) -> list[list[Array]]:
        self.honour(estimate, sites)
        assert sites.points is not None
        points, result = sites.points.copy(), []
        points[sites.hits] = self.survey.points[sites.samples]
        points = points[sites.usable]
        for number, kriged in enumerate(estimate.prediction):
            field = np.where(sites.usable, 0.0, np.nan)
            if not self.certain:
                at_samples, coefficients = (
                    self._at_samples(number)
                    if len(sites.hits) or len(self.survey.prior[1])
                    else (np.empty(0), self.survey.prior[0] * 0)
                )
                nugget = (
                    self.fields.random(number, 3, *sites.key).normal(size=len(field))
                    * self.variogram.nugget**0.5
                )
                nugget[sites.hits] = at_samples[sites.samples]
                field += nugget + sites.trend @ coefficients
                field[sites.usable] += self.fields.evaluate(number, points)
            result.append([self.survey.transform.back(kriged + field + sites.known)])
        return result
