"""The restricted likelihood of some sets of samples. Its equations are in `deviance.py`."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.deviance import Layout, Scratch, restricted_deviance
from geokrige.inference.reml.structures import Structures
from geokrige.solvers.elimination import gemm_handle
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.vecchia import Group

FLOOR = 1e-9  # on the diagonal, as a share of the sill, so that smooth models stay solvable
_NO_SUMS = np.empty((0, 6))


class Outcome(NamedTuple):
    deviance: float  # infinite if the covariance has no factor
    factor: float  # the best one on the whole covariance, where that is profiled
    gradient: list[float]  # by slot; empty if it was not asked for


@lru_cache(maxsize=16)
def _pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count, 1)


def _lay_out(sets: list[tuple[SampleArrays, list[Group]]]) -> Layout:
    axes = 3 if any(np.ptp(samples.points[:, 2]) for samples, _ in sets) else 2
    widest = max(samples.trend.shape[1] + samples.values.shape[1] for samples, _ in sets)
    of_sets = []
    of_groups = []
    data = []
    error_variance = []
    owned = []
    lags = []
    row = pair = entry = 0
    for samples, groups in sets:
        terms = samples.trend.shape[1]
        layers = samples.values.shape[1]
        first_row = row
        for rows, given in groups:
            n = len(rows)
            points = samples.points[rows, :axes].T
            stride = (2 * n + terms + layers + 7) // 8 * 8 | 8  # an odd number of cache lines
            of_groups.append((n, given, row, pair, entry, stride))
            data.append(np.hstack([samples.trend[rows], samples.values[rows]]))
            error_variance.append(samples.error_variance[rows])
            owned.append(np.arange(n) >= given)
            lags.append(points.take(_pairs(n)[0], axis=1) - points.take(_pairs(n)[1], axis=1))
            row = row + n
            pair = pair + n * (n - 1) // 2
            entry = entry + n * stride
        data.append(samples.prior)
        error_variance.append(np.zeros(len(samples.prior)))
        owned.append(np.ones(len(samples.prior), bool))
        row += len(samples.prior)
        of_sets.append((len(of_groups) - len(groups), len(of_groups), first_row, row, terms, layers))
    columns = np.zeros((widest, row))
    row = 0
    for part in data:
        columns[: part.shape[1], row : row + len(part)] = part.T
        row += len(part)
    return Layout(
        np.array(of_sets, np.int64),
        np.array(of_groups, np.int64),
        columns,
        np.concatenate(error_variance, dtype=float),
        np.concatenate(owned, dtype=float),
        np.ascontiguousarray(np.hstack(lags)),
    )


class Likelihood:
    """Of one or more sets of samples, each with its own trend coefficients for every layer."""

    def __init__(self, sets: list[tuple[SampleArrays, list[Group]]]) -> None:
        self.layout = _lay_out(sets)
        self.freedom = 0
        self.rims = []
        for samples, groups in sets:
            count = sum(len(group.rows) - group.given for group in groups)
            self.freedom += (count - samples.trend.shape[1] + len(samples.prior)) * samples.values.shape[1]
            points = samples.points[groups[0].rows]
            self.rims.append(points[np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])])


class Evaluator:
    """A likelihood as a function of one template's vector. It keeps its arrays, so it serves one thread."""

    def __init__(self, likelihood: Likelihood, structures: Structures) -> None:
        self.likelihood = likelihood
        self.structures = structures
        layout = likelihood.layout
        n = int(layout.groups[:, 0].max())
        last, *_, entry, stride = layout.groups[-1]
        self._blas = gemm_handle()
        self._scratch = Scratch(
            np.zeros(entry + last * stride),
            np.empty((len(structures.model.sills), layout.lags.shape[1])),
            np.empty_like(layout.data),
            np.empty(n * n),
            np.empty(3 * len(layout.data) * n),
            np.empty((2, n * (n - 1) // 2)),
        )

    def __call__(self, vector: Array, with_gradient: bool) -> Outcome:
        likelihood = self.likelihood
        structures = self.structures
        structures.move(vector, with_gradient)
        nugget = structures.nugget
        level = structures.level
        bounded = structures.bounded
        size = level + nugget
        if not bounded:
            size = max(map(structures.span, likelihood.rims))
            level = 100 * size
        sums = np.zeros((len(structures.model.sills) + 1, 6)) if with_gradient else _NO_SUMS
        settings = level, nugget + FLOOR * size, bounded, likelihood.freedom, structures.parameters.profile
        deviance, factor, trace = restricted_deviance(
            self._blas, likelihood.layout, self._scratch, structures.model, settings, sums
        )
        if not math.isfinite(deviance):
            return Outcome(math.inf, 1.0, [])
        if not with_gradient:
            return Outcome(deviance, factor, [])
        return Outcome(
            deviance, factor, structures.chain(trace * (1 + FLOOR), trace * (FLOOR + bounded), sums)
        )
