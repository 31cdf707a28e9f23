"""What both ways of finding a deviance take and give."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from geokrige.aliases import Array
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.vecchia import Group


class GroupedSet(NamedTuple):
    """Readings that share their trend coefficients, and the groups in which the likelihood takes them."""

    samples: SampleArrays
    groups: list[Group]


class Evaluation(NamedTuple):
    """The deviance at one vector of a template, without the template's penalty."""

    deviance: float  # infinite if the covariance has no Cholesky factor
    factor: float  # the best one on the whole covariance if the template is profiled, and otherwise 1
    gradient: list[float]  # empty if it was not asked for


SINGULAR = Evaluation(math.inf, 1.0, [])

# It takes a vector, and whether to find the gradient.
Deviance = Callable[[Array, bool], Evaluation]
