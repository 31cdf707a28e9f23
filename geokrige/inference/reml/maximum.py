"""Fit the free parameters of one variogram by restricted maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from geokrige.aliases import Array
from geokrige.inference.reml.likelihood import Evaluator, Likelihood
from geokrige.inference.reml.parameters import Parameters
from geokrige.inference.reml.structures import Structures
from geokrige.variogram.models import Variogram

MOST_EVALUATIONS = 150
FAILED = 1e12


@dataclass(frozen=True, eq=False)
class Trial:
    parameters: Parameters
    vector: Array
    factor: float
    deviance: float
    converged: bool

    @property
    def variogram(self) -> Variogram:
        """In the fit's own units."""
        return self.parameters.variogram(self.vector, self.factor)


def penalty(parameters: Parameters, vector: Array) -> tuple[float, list[float]]:
    """Weak priors, in units of deviance, for what a few samples leave all but undetermined.

    Ranges beyond the extent and strong anisotropy need some evidence. With hundreds of samples
    the likelihood outweighs both.
    """
    gradient = [0.0] * len(vector)
    total = 0.0
    for index, (slot, x) in enumerate(zip(parameters.slots, vector.tolist())):
        if slot.name in ("cosine", "sine"):
            total = total + x * x / 0.6
            gradient[index] = 2 * x / 0.6
        elif slot.name == "range" and x > 0:
            total = total + x * x / 4
            gradient[index] = x / 2
    return total, gradient


class Objective:
    """The deviance with its penalty. It remembers the best vector that it was called with."""

    def __init__(self, likelihood: Likelihood, parameters: Parameters) -> None:
        self.parameters = parameters
        self._evaluate = Evaluator(likelihood, Structures(parameters))
        self.best = Trial(parameters, np.zeros(len(parameters.slots)), 1.0, math.inf, False)

    def value(self, vector: Array) -> float:
        """Without the gradient, which is half of the cost."""
        return self._evaluate(vector, False).deviance + penalty(self.parameters, vector)[0]

    def __call__(self, vector: Array) -> tuple[float, Array]:
        deviance, factor, gradient = self._evaluate(vector, True)
        if deviance == math.inf:
            return FAILED, np.zeros(len(vector))
        extra, slopes = penalty(self.parameters, vector)
        if deviance + extra < self.best.deviance:
            self.best = Trial(self.parameters, vector.copy(), factor, deviance + extra, True)
        return deviance + extra, np.array([a + b for a, b in zip(gradient, slopes)])


def climb(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: list[tuple[float, float]],
    precision: float,
    most: int = MOST_EVALUATIONS,
) -> bool:
    """Lower a deviance until a step gains less than `precision`. False if `most` evaluations are too few."""
    level, slope = objective(start)
    if not len(start) or level == FAILED:
        return True
    # The optimiser's first step is the gradient itself, so that is scaled to a modest length.
    scale = max(float(np.linalg.norm(slope)) / 0.7, 1.0)
    values = [level]
    history = [level]
    origin = start.tolist()

    def scaled(vector: Array) -> tuple[float, Array]:
        value, gradient = (level, slope) if vector.tolist() == origin else objective(vector)
        values.append(value)
        return (min(value, level + 1e3 * scale) - level) / scale, gradient / scale

    def watch(_: Array) -> None:
        history.append(min(values))
        if len(history) > 3 and history[-3] - history[-1] < precision:
            raise StopIteration

    options = {"maxfun": most, "ftol": 1e-12, "gtol": precision / scale, "maxls": 8, "maxcor": 20}
    result = minimize(
        scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options, callback=watch
    )
    return result.status != 1


def maximise(likelihood: Likelihood, parameters: Parameters, starts: list[Array], precision: float) -> Trial:
    """Climb from the best start."""
    objective = Objective(likelihood, parameters)
    start = min(starts, key=objective.value) if len(starts) > 1 else starts[0]
    converged = climb(objective, start, parameters.bounds, precision, MOST_EVALUATIONS)
    return replace(objective.best, converged=converged and objective.best.converged)
