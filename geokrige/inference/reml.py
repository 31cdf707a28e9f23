"""Fit the free parameters of one variogram by restricted maximum likelihood."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from geokrige.aliases import Array
from geokrige.inference.likelihood import Likelihood
from geokrige.inference.parameters import Parameters
from geokrige.solvers.kernel import COARSE, FINE, Kernel, table
from geokrige.variogram.models import Variogram, components_of

MOST_EVALUATIONS = 150
_STEP = 1e-6
_FAILED = 1e12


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


def penalty(parameters: Parameters, vector: Array) -> tuple[float, Array]:
    """Weak priors, in units of deviance, for what a few samples leave all but undetermined.

    Ranges beyond the extent and strong anisotropy need some evidence. With hundreds of samples
    the likelihood outweighs both.
    """
    gradient, total = np.zeros(len(vector)), 0.0
    for index, (slot, x) in enumerate(zip(parameters.slots, vector)):
        if slot.name in ("cosine", "sine"):
            total, gradient[index] = total + x * x / 0.6, 2 * x / 0.6
        elif slot.name == "range" and x > 0:
            total, gradient[index] = total + x * x / 4, x / 2
    return total, gradient


class Objective:
    def __init__(self, likelihood: Likelihood, parameters: Parameters) -> None:
        self.likelihood, self.parameters = likelihood, parameters
        self.shaped = any(slot.name in ("nu", "alpha", "exponent") for slot in parameters.slots)
        self.best = Trial(parameters, np.zeros(len(parameters.slots)), 1.0, math.inf, False)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        parameters, bits = self.parameters, COARSE if self.shaped else FINE
        kernel = Kernel(parameters.variogram(vector), bits)
        changes = np.zeros((1, 1, 6))
        if self.shaped:
            lower = [table(s.family.name, s.shape and s.shape * (1 - _STEP), bits) for s in kernel.structures]
            changes = (kernel.tables.pieces - np.array(lower)) / _STEP  # by the shape's logarithm
        outcome = self.likelihood(kernel, changes, parameters.profile)
        if outcome is None or not math.isfinite(outcome[0]):
            return _FAILED, np.zeros(len(vector))
        deviance, factor, by = outcome
        extra, gradient = penalty(parameters, vector)
        # The chain rule, with differences for the cheap map from the vector to sills and metrics.
        inverses = np.linalg.inv(kernel.tables.metrics)
        for index, slot in enumerate(parameters.slots):
            step = -_STEP if vector[index] + _STEP > slot.highest else _STEP
            moved = parameters.variogram(vector + step * (np.arange(len(vector)) == index))
            change = by.nugget * (moved.nugget - kernel.nugget)
            continuous = (s for s in components_of(moved) if not s.is_nugget)
            for k, (new, old) in enumerate(zip(continuous, kernel.structures)):
                if new.given != old.given:
                    relative = new.metric() @ inverses[k]
                    change += by.sills[k] * (new.need(new.family.parameters[0]) - kernel.tables.sills[k])
                    change += np.vdot(by.forms[k], relative.T @ relative - np.eye(3))
                    change += by.shapes[k] * math.log((new.shape or 1) / (old.shape or 1))
            gradient[index] += change / step
        if deviance + extra < self.best.deviance:
            self.best = Trial(parameters, vector.copy(), factor, deviance + extra, True)
        return deviance + extra, gradient


def maximise(likelihood: Likelihood, parameters: Parameters, starts: list[Array], precision: float) -> Trial:
    """Climb from the best start, until a step gains less than `precision` in deviance."""
    objective = Objective(likelihood, parameters)
    first = min(((objective(start), start) for start in starts), key=lambda pair: pair[0][0])
    (level, slope), start = first
    if not len(start) or level == _FAILED:
        return objective.best
    # The optimiser's first step is the gradient itself, so that is scaled to a modest length.
    scale = max(float(np.linalg.norm(slope)) / 0.7, 1.0)
    history = [level]

    def scaled(vector: Array) -> tuple[float, Array]:
        value, gradient = (level, slope) if np.array_equal(vector, start) else objective(vector)
        return (min(value, level + 1e3 * scale) - level) / scale, gradient / scale

    def watch(_: Array) -> None:
        history.append(objective.best.deviance)
        if len(history) > 3 and history[-3] - history[-1] < precision:
            raise StopIteration

    options = {"maxfun": MOST_EVALUATIONS, "ftol": 1e-12, "gtol": precision / scale, "maxls": 8, "maxcor": 20}
    result = minimize(
        scaled, start, jac=True, method="L-BFGS-B", bounds=parameters.bounds, options=options, callback=watch
    )
    best = objective.best
    return Trial(parameters, best.vector, best.factor, best.deviance, result.status != 1)
