"""L-BFGS-B, scaled and stopped to suit a deviance."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from geokrige.aliases import Array

_FIRST_STEP = 0.7  # its greatest length
_HIGHEST_RISE = 1e3  # of the scaled objective, which keeps the line search finite where the objective is not
_OUT_OF_EVALUATIONS = 1  # SciPy's status


def minimise(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: list[tuple[float, float]],
    precision: float,
    most_evaluations: int,
) -> bool:
    """Lower an objective until two steps gain less than `precision`, and return whether it came to that.

    The objective returns its value and gradient. It must itself remember the best vector that it is given.
    """
    first_value, first_gradient = objective(start)
    if not len(start) or first_value == math.inf:
        return True
    # The optimiser's first step is the gradient itself, so that is scaled to a modest length.
    scale = max(float(np.linalg.norm(first_gradient)) / _FIRST_STEP, 1.0)
    origin = start.tolist()
    values = [first_value]
    lowest_by_step = [first_value]

    def scaled(vector: Array) -> tuple[float, Array]:
        if vector.tolist() == origin:
            return 0.0, first_gradient / scale
        value, gradient = objective(vector)
        values.append(value)
        capped = min(value, first_value + _HIGHEST_RISE * scale)
        return (capped - first_value) / scale, gradient / scale

    def stop_if_level(_: Array) -> None:
        lowest_by_step.append(min(values))
        if len(lowest_by_step) > 3 and lowest_by_step[-3] - lowest_by_step[-1] < precision:
            raise StopIteration

    options = {"maxfun": most_evaluations, "ftol": 1e-12, "gtol": precision / scale, "maxls": 8, "maxcor": 20}
    result = minimize(
        scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options, callback=stop_if_level
    )
    return result.status != _OUT_OF_EVALUATIONS
