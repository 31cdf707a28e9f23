"""How far to shrink the trend's coefficients, and which covariates have a curve.

A shrunk coefficient has the prior N(0, τ²). The covariates' straight terms share one τ, and each curve has
its
own. A covariate that stands out from the rest gets its own too. The τ maximise the restricted likelihood, by
MacKay's iteration τ² = ‖β‖² / (the degrees of freedom that they use), on rows whitened by the variogram.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.trend.curves import CURVE_TERMS
from geokrige.solvers import linalg
from geokrige.solvers.factor import factorise
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.vecchia import make_groups
from geokrige.threads import each

_MOST_ADDED = 12  # curves, and covariates with a τ of their own
_MOST_STEPS = 40
_RATIOS = np.geomspace(1e-2, 1e6, 50)


@dataclass(frozen=True, eq=False)
class Shrinkage:
    curved: tuple[str, ...]
    deviations: Array  # τ of each term; infinite where it is not shrunk

    @property
    def root(self) -> Array:
        """R, with RᵀR the prior's precision: a row for each shrunk term."""
        return np.diag(1 / self.deviations)[np.isfinite(self.deviations)]


def first_guess(straight: Array, curved: Sequence[str], spread: float) -> Shrinkage:
    """`straight` marks the shrunk ones among the straight terms. Together they might explain everything."""
    each_term = np.where(straight, spread / math.sqrt(max(straight.sum(), 1)), np.inf)
    return Shrinkage(
        tuple(curved), np.concatenate([each_term, np.full(CURVE_TERMS * len(curved), spread / 2)])
    )


def whitener(kernel: Kernel, samples: SampleArrays) -> Callable[[Array], Array]:
    """The function that makes columns' errors independent, over all samples or a bounded share of them."""
    places = (samples.points - samples.points[0]) @ kernel.search_metric().T
    groups = make_groups(
        places, samples.trend[:, :40], first=1000, coarse=400, own=96, given=128, per_level=24
    )
    factors = each(lambda g: factorise(kernel, samples.take(g.rows)).lower, groups)

    def whiten(columns: Array) -> Array:
        parts = (
            linalg.solve_rows(lower, columns[g.rows].T.copy())[:, g.given :]
            for g, lower in zip(groups, factors)
        )
        return np.hstack(list(parts)).T

    return whiten


class _Regression:
    """Whitened values on whitened columns, some in blocks that share a τ."""

    def __init__(self, columns: Array, values: Array, deviations: Array, blocks: list[Array]) -> None:
        self.columns = columns
        self.values = values
        self.deviations = deviations.copy()
        self.blocks = blocks
        self.least = 1e-4 * deviations.min(initial=np.inf)
        self.variance = 1.0  # of the whitened errors, which is 1 if the variogram was fitted with these τ
        self.settle()

    def settle(self) -> None:
        gram = self.columns.T @ self.columns
        moments = self.columns.T @ self.values
        for step in range(_MOST_STEPS + 1):
            self.covariance = np.linalg.inv(gram / self.variance + np.diag(self.deviations**-2.0))
            self.mean = self.covariance @ moments / self.variance
            used = 1 - self.covariance.diagonal() / self.deviations**2
            before = self.deviations.copy()
            self.left = self.values - self.columns @ self.mean
            if step == _MOST_STEPS:
                return
            variance = max(self.left @ self.left / max(len(self.left) - used.sum(), 1), 1e-10)
            for block in self.blocks:
                size = np.linalg.norm(self.mean[block]) / math.sqrt(max(used[block].sum(), 1e-12))
                self.deviations[block] = max(size, self.least)
            # A τ that no longer matters may sink for ever, so each change counts by its freedom.
            shrunk = np.isfinite(before)
            change = used[shrunk] @ np.abs(np.log(self.deviations[shrunk] / before[shrunk]))
            if change < 0.02 and abs(variance / self.variance - 1) < 0.002:
                self.deviations = before
                return
            self.variance = variance

    def gain(self, extra: Array) -> tuple[float, float]:
        """The most by which more columns, under one τ, would lower the deviance; and that τ."""
        cross = self.columns.T @ extra / self.variance
        strengths, turn = np.linalg.eigh(extra.T @ extra / self.variance - cross.T @ self.covariance @ cross)
        if not strengths[-1] > 0:
            return 0.0, self.least
        scores = turn.T @ (extra.T @ self.left) / self.variance
        squares = _RATIOS[:, None] / strengths[-1]
        spread = 1 + squares * strengths.clip(0)
        gains = (scores**2 * squares / spread - np.log(spread)).sum(axis=1)
        return float(gains.max()), math.sqrt(squares[gains.argmax(), 0])

    def single_out(self, terms: Array, deviation: float) -> None:
        rest = (np.setdiff1d(block, terms) for block in self.blocks)
        self.blocks = [*(block for block in rest if len(block)), terms]
        self.deviations[terms] = np.hypot(self.deviations[terms], deviation)
        self.settle()

    def add(self, extra: Array, deviation: float) -> None:
        self.blocks = [*self.blocks, len(self.deviations) + np.arange(extra.shape[1])]
        self.columns = np.hstack([self.columns, extra])
        self.deviations = np.append(self.deviations, np.full(extra.shape[1], deviation))
        self.least = min(self.least, 1e-4 * deviation)
        self.settle()


def tune(
    kernel: Kernel,
    samples: SampleArrays,
    guess: Shrinkage,
    shrunk: Sequence[Array],
    optional: Mapping[str, Callable[[], Array]],
) -> Shrinkage:
    """`samples` has the terms of `guess`, whose curves stay. `shrunk` lists each shrunk covariate's straight
    terms, and `optional` makes the (samples, terms) columns of each curve that may be added."""
    whiten = whitener(kernel, samples)
    curved = list(guess.curved)
    straight = len(guess.deviations) - CURVE_TERMS * len(curved)
    alone = [terms for terms in shrunk if len(terms)]
    blocks = [np.concatenate(alone)] if alone else []
    blocks += [straight + CURVE_TERMS * k + np.arange(CURVE_TERMS) for k in range(len(curved))]
    fit = _Regression(
        whiten(samples.trend), whiten(samples.values - samples.values.mean())[:, 0], guess.deviations, blocks
    )
    offers = {name: whiten(make()) for name, make in optional.items()}
    # The more there are to pick from, the more the best gains by chance.
    needed = 4 + 2 * math.log(max(len(offers), len(alone), 1))
    for _ in range(_MOST_ADDED):
        names = list(offers)
        options = [*(fit.columns[:, terms] for terms in alone * (len(alone) > 1)), *offers.values()]
        gains = [fit.gain(columns) for columns in options]
        best = max(range(len(gains)), key=lambda k: gains[k][0], default=None)
        if best is None or gains[best][0] < needed:
            break
        if best < len(options) - len(names):
            fit.single_out(alone.pop(best), gains[best][1])
        else:
            curved.append(names[best - len(options)])
            fit.add(offers.pop(curved[-1]), gains[best][1])
    return Shrinkage(tuple(curved), fit.deviations)
