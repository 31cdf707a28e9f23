"""The restricted likelihood of some sets of readings, under any template.

With P the inverse of the readings' covariance, F their trend matrix, z their values and r = z − Fβ::

    deviance = −log|P| + log|FᵀPF| + rᵀPr

P is exact for a set that is one group. Otherwise each group's own readings are conditioned only on those that
the group is given. A prior with precision Λ on shrunk terms adds Λ to FᵀPF, and βᵀΛβ to the whole. The sets
are independent and each has its own β, so their deviances add up.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.deviance.any_terms import TermDeviance
from geokrige.inference.reml.deviance.evaluation import Deviance, GroupedSet
from geokrige.inference.reml.deviance.flat_arrays import lay_out
from geokrige.inference.reml.deviance.loops import Layout
from geokrige.inference.reml.deviance.one_variable import VariogramDeviance
from geokrige.inference.reml.templates.template import Template
from geokrige.inference.reml.templates.variogram_template import VariogramTemplate
from geokrige.memo import Memo

_MOST_POOLED = 4_000  # readings, over the sets of a pooled fit


def pooling_stride(sizes: Sequence[int]) -> int:
    """Return k such that every k-th of some sets, of these sizes, is enough for a pooled fit."""
    return min(math.ceil(sum(sizes) / _MOST_POOLED), len(sizes))


class Likelihood:
    """The likelihood of standardised readings. It serves any number of templates and threads.

    Parameters
    ----------
    sets : sequence of GroupedSet
    weight : float
        The factor on the deviance. It is below 1 where groups overlap, and so count readings more than once.

    Attributes
    ----------
    freedom : float
        The degrees of freedom that the trends leave.
    """

    def __init__(self, sets: Sequence[GroupedSet], weight: float = 1.0) -> None:
        self._sets = sets
        self._weight = weight
        self._layouts: Memo[Layout] = Memo(1)
        self.freedom = 0.0
        for samples, groups in sets:
            readings = sum(len(group.rows) - group.given for group in groups)
            per_layer = weight * readings - samples.trend.shape[1] + len(samples.prior)
            self.freedom += per_layer * samples.values.shape[1]

    def counts(self) -> Array:
        """Return the number of readings of each kind that enter the likelihood."""
        kinds = [samples.kinds[rows[given:]] for samples, groups in self._sets for rows, given in groups]
        return np.bincount(np.concatenate(kinds)) * self._weight

    def has_fast_path(self, template: Template[object]) -> TypeGuard[VariogramTemplate]:
        """Return whether the deviance is found in one compiled call, as for one variable at one time."""
        return isinstance(template, VariogramTemplate) and self._weight == 1

    def deviance(self, template: Template[object]) -> Deviance:
        """Return the deviance as a function of the template's vector, for one thread's use."""
        if not self.has_fast_path(template):
            return TermDeviance(template, self._sets, self._weight)
        layout = self._layouts.get("layout", lambda: lay_out(self._sets))
        return VariogramDeviance(template, self._sets, layout, round(self.freedom))
