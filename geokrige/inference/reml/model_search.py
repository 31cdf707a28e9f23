"""The one search for every kind of model: fit each template to a likelihood, and rank the fits.

With k a template's complexity and n the degrees of freedom, the criterion is Hannan and Quinn's::

    criterion = deviance + 2·log(log n)·k

It lies between AIC, which invents anisotropy, and BIC, which overlooks it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.likelihood import Likelihood
from geokrige.inference.reml.minimiser import minimise
from geokrige.inference.reml.templates.template import Model, Template

MOST_EVALUATIONS = 150  # of a variogram's deviance in one fit; the larger models may take twice as many

AnyTemplate = TypeVar("AnyTemplate", bound=Template[object], covariant=True)
SomeTemplate = TypeVar("SomeTemplate", bound=Template[object])


@dataclass(frozen=True, eq=False)
class Trial(Generic[AnyTemplate]):
    """A template at one vector, which is the best that a fit found."""

    template: AnyTemplate
    vector: Array
    deviance: float  # with the template's penalty; infinite if the covariance has no Cholesky factor
    factor: float = 1.0  # on the whole covariance, where the template is profiled
    converged: bool = True


@dataclass(frozen=True)
class Candidate(Generic[Model]):
    """A model that was fitted and compared. The lowest `criterion` wins; the winner's is 0."""

    variogram: Model
    parameters: int
    criterion: float
    converged: bool


class _Objective(Generic[SomeTemplate]):
    """A template's deviance plus its penalty, as a function of the vector."""

    def __init__(self, likelihood: Likelihood, template: SomeTemplate) -> None:
        self._template = template
        self._deviance = likelihood.deviance(template)
        self.best: Trial[SomeTemplate] | None = None

    def at(self, vector: Array) -> Trial[SomeTemplate]:
        """Return the trial at a vector. It does without the gradient, which is half of the cost."""
        deviance, factor, _ = self._deviance(vector, False)
        return Trial(self._template, vector, deviance + self._template.penalty(vector)[0], factor)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return the value and its gradient, and keep the trial as `best` if none has been better."""
        deviance, factor, gradient = self._deviance(vector, True)
        if not math.isfinite(deviance):
            return math.inf, np.zeros(len(vector))
        penalty, penalty_gradient = self._template.penalty(vector)
        value = deviance + penalty
        if self.best is None or value < self.best.deviance:
            self.best = Trial(self._template, vector.copy(), value, factor)
        return value, np.add(gradient, penalty_gradient)


class Search:
    """Fits of several templates to the same readings. It keeps no state, so threads may share it.

    `looseness` is a factor on the gain in deviance below which a fit stops.
    """

    def __init__(self, likelihood: Likelihood, looseness: float = 1.0) -> None:
        self.likelihood = likelihood
        self._looseness = looseness
        self._cost_of_parameter = max(2 * math.log(math.log(max(likelihood.freedom, 3))), 2.0)

    def maximise(self, template: SomeTemplate, starts: Sequence[Array] = ()) -> Trial[SomeTemplate]:
        """Maximise the likelihood from the best of some starts, or else of the template's own."""
        objective = _Objective(self.likelihood, template)
        starts = starts or template.starts()
        start = starts[0]
        if len(starts) > 1:
            start = min(starts, key=lambda vector: objective.at(vector).deviance)
        converged = minimise(objective, start, template.bounds, *self._stopping_rule(template))
        if objective.best is None:
            return Trial(template, start, math.inf, converged=False)
        return replace(objective.best, converged=converged)

    def _stopping_rule(self, template: Template[object]) -> tuple[float, int]:
        """Return a fit's precision and its most evaluations. Where those are cheap, it is more precise."""
        freedom = self.likelihood.freedom
        if self.likelihood.has_fast_path(template):
            return self._looseness * (0.01 + 2e-5 * freedom), MOST_EVALUATIONS
        return self._looseness * (0.03 + 3e-5 * freedom), 2 * MOST_EVALUATIONS

    def evaluate(self, template: SomeTemplate, vector: Array) -> Trial[SomeTemplate]:
        """Return the trial at one vector, without fitting."""
        return _Objective(self.likelihood, template).at(vector)

    def criterion(self, trial: Trial[Template[object]]) -> float:
        """Return a trial's deviance plus the charge for its complexity."""
        return trial.deviance + self._cost_of_parameter * trial.template.complexity(self.likelihood.freedom)

    def best(self, trials: Iterable[Trial[SomeTemplate]]) -> Trial[SomeTemplate]:
        """Return the trial with the lowest criterion. Of equals, the first wins."""
        return min(trials, key=self.criterion)

    def candidates(self, trials: Iterable[Trial[Template[Model]]]) -> list[Candidate[Model]]:
        """Return the models of the trials that did not fail, best first."""
        ranked = sorted((trial for trial in trials if math.isfinite(trial.deviance)), key=self.criterion)
        return [
            Candidate(
                variogram=trial.template.model(trial.vector, trial.factor),
                parameters=trial.template.parameter_count,
                criterion=self.criterion(trial) - self.criterion(ranked[0]),
                converged=trial.converged,
            )
            for trial in ranked
        ]
