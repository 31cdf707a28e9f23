"""How far to shrink the trend's coefficients, and which covariates have a curve.

A shrunk coefficient has the prior N(0, τ²). The covariates' straight terms share one τ, and each curve has
its own. A covariate that stands out from the rest gets its own too. The τ maximise the restricted likelihood,
by MacKay's iteration τ² = ‖β‖² / (the degrees of freedom that they use), on rows whitened by the kernel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.inference.proximity import proximity_metric
from geokrige.inference.trend.curves import CURVE_TERMS
from geokrige.solvers import linalg
from geokrige.solvers.factor import factorise
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import nearest
from geokrige.solvers.vecchia import Group, make_groups
from geokrige.threads import each

_MOST_IN_TIME = 2000  # the readings in space and time that are whitened, in clusters from all over
_CLUSTER = 25
_MOST_ADDED = 12  # curves, and covariates with a τ of their own
_MOST_ITERATIONS = 40
_EVIDENCE = 4  # the fall in deviance that a single new τ must bring
_LEAST_SHARE = 1e-4  # of the smallest starting τ, below which none sinks
_TRIED_RATIOS = np.geomspace(1e-2, 1e6, 50)  # of a new τ² to the variance of its best known coefficient


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """The prior on a trend's coefficients, and the covariates that have a curve."""

    curved: tuple[str, ...]
    deviations: Array  # τ of each term; infinite where it is not shrunk

    @property
    def root(self) -> Array:
        """R, with RᵀR the prior's precision: a row for each shrunk term."""
        return np.diag(1 / self.deviations)[np.isfinite(self.deviations)]


def first_guess(straight: Array, curved: Sequence[str], spread: float) -> Shrinkage:
    """Return a prior under which the shrunk terms together might explain the values' whole `spread`.

    `straight` marks the shrunk ones among the straight terms.
    """
    straight_deviations = np.where(straight, spread / math.sqrt(max(straight.sum(), 1)), np.inf)
    curve_deviations = np.full(CURVE_TERMS * len(curved), spread / 2)
    return Shrinkage(tuple(curved), np.concatenate([straight_deviations, curve_deviations]))


def whitener(kernel: Kernel, samples: SampleArrays) -> Callable[[Array], Array]:
    """Return the function that makes the errors of (samples, columns) independent, with unit variance.

    Of many samples it returns a bounded number of rows.
    """
    groups = _whitening_groups(kernel, samples)
    factors = each(lambda group: factorise(kernel, samples.take(group.rows)).lower, groups)

    def whiten(columns: Array) -> Array:
        parts = []
        for group, lower in zip(groups, factors):
            white = linalg.solve_rows(lower, columns[group.rows].T.copy())
            parts.append(white[:, group.given :])
        return np.hstack(parts).T

    return whiten


def _whitening_groups(kernel: Kernel, samples: SampleArrays) -> list[Group]:
    """Return groups of samples whose innovations are independent of each other, or nearly so.

    In space and time there is one group. Several would share their stations' offsets and their times', and
    overstate several times over the evidence for a covariate such as elevation.
    """
    places = (samples.points - samples.points[0]) @ proximity_metric(kernel, samples.points).T
    if not kernel.timed:
        return make_groups(
            places, samples.trend[:, :40], first=1000, coarse=400, own=96, given=128, per_level=24
        )
    if len(samples) <= _MOST_IN_TIME:
        return [Group(np.arange(len(samples)), 0)]
    tree = cKDTree(places, balanced_tree=False, compact_nodes=False)
    count = _MOST_IN_TIME // _CLUSTER
    centres = tree.indices[((np.arange(count) + 0.5) / count * len(samples)).astype(int)]
    clusters = nearest(tree, places[centres], _MOST_IN_TIME)
    # A rare class must not be left out, so each term's extremes are added.
    extremes = np.concatenate([samples.trend.argmin(axis=0), samples.trend.argmax(axis=0)])
    return [Group(np.union1d(clusters, extremes), 0)]


class _Gain(NamedTuple):
    """The most by which some columns under a new τ would lower the deviance, and that τ."""

    fall: float
    deviation: float


class _Regression:
    """Whitened values y on whitened columns X, with the τ that fit best. The terms of a block share one τ.

    With σ² the variance of the errors, the coefficients have covariance V = (XᵀX / σ² + diag(τ⁻²))⁻¹ and mean
    β = V Xᵀy / σ². Term j uses 1 − V_jj / τ_j² degrees of freedom.
    """

    def __init__(self, columns: Array, values: Array, deviations: Array, blocks: list[Array]) -> None:
        self.columns = columns
        self.values = values
        self.deviations = deviations.copy()
        self.blocks = blocks
        self.least_deviation = _LEAST_SHARE * deviations.min(initial=np.inf)
        self.variance = 1.0  # σ², which stays 1 if the kernel was fitted with these τ
        self._fit()

    def gain(self, extra: Array) -> _Gain:
        """Return what more columns would gain.

        With s the eigenvalues of the information in what is new in them, and q the residuals' scores along
        its eigenvectors, the deviance falls by Σ q²τ² / (1 + sτ²) − log(1 + sτ²).
        """
        cross = self.columns.T @ extra / self.variance
        information = extra.T @ extra / self.variance - cross.T @ self.covariance @ cross
        strengths, directions = np.linalg.eigh(information)
        if not strengths[-1] > 0:
            return _Gain(0.0, self.least_deviation)
        scores = directions.T @ (extra.T @ self.residuals) / self.variance
        prior_variances = _TRIED_RATIOS[:, None] / strengths[-1]
        inflation = 1 + prior_variances * strengths.clip(0)
        falls = (scores**2 * prior_variances / inflation - np.log(inflation)).sum(axis=1)
        return _Gain(float(falls.max()), math.sqrt(prior_variances[falls.argmax(), 0]))

    def single_out(self, terms: Array, deviation: float) -> None:
        """Give some terms a τ of their own, which starts wider by `deviation`, and fit again."""
        remainders = [np.setdiff1d(block, terms) for block in self.blocks]
        self.blocks = [block for block in remainders if len(block)] + [terms]
        self.deviations[terms] = np.hypot(self.deviations[terms], deviation)
        self._fit()

    def add(self, extra: Array, deviation: float) -> None:
        """Add columns as a new block, whose τ starts at `deviation`, and fit again."""
        self.blocks = [*self.blocks, len(self.deviations) + np.arange(extra.shape[1])]
        self.columns = np.hstack([self.columns, extra])
        self.deviations = np.append(self.deviations, np.full(extra.shape[1], deviation))
        self.least_deviation = min(self.least_deviation, _LEAST_SHARE * deviation)
        self._fit()

    def _fit(self) -> None:
        """Update the τ and σ² in turn with the coefficients, until they hardly change."""
        gram = self.columns.T @ self.columns
        moments = self.columns.T @ self.values
        self._solve(gram, moments)
        for _ in range(_MOST_ITERATIONS):
            freedom = 1 - self.covariance.diagonal() / self.deviations**2
            residual_freedom = max(len(self.residuals) - freedom.sum(), 1)
            variance = max(self.residuals @ self.residuals / residual_freedom, 1e-10)
            deviations = self._next_deviations(freedom)
            # A τ that no longer matters may sink for ever, so each change counts by its freedom.
            shrunk = np.isfinite(self.deviations)
            change = freedom[shrunk] @ np.abs(np.log(deviations[shrunk] / self.deviations[shrunk]))
            if change < 0.02 and abs(variance / self.variance - 1) < 0.002:
                return
            self.deviations = deviations
            self.variance = variance
            self._solve(gram, moments)

    def _solve(self, gram: Array, moments: Array) -> None:
        """Find V, β and the residuals from XᵀX and Xᵀy, under the present τ and σ²."""
        self.covariance = np.linalg.inv(gram / self.variance + np.diag(self.deviations**-2.0))
        self.mean = self.covariance @ moments / self.variance
        self.residuals = self.values - self.columns @ self.mean

    def _next_deviations(self, freedom: Array) -> Array:
        """Return each term's τ after one step of MacKay's iteration."""
        deviations = self.deviations.copy()
        for block in self.blocks:
            deviation = np.linalg.norm(self.mean[block]) / math.sqrt(max(freedom[block].sum(), 1e-12))
            deviations[block] = max(deviation, self.least_deviation)
        return deviations


def _first_blocks(guess: Shrinkage, shrunk: Sequence[Array]) -> list[Array]:
    """Return the terms that share each τ at first: all shrunk straight terms, and then each curve's."""
    blocks = [np.concatenate(shrunk)] if shrunk else []
    terms = len(guess.deviations)
    for first in range(terms - CURVE_TERMS * len(guess.curved), terms, CURVE_TERMS):
        blocks.append(first + np.arange(CURVE_TERMS))
    return blocks


def tune(
    kernel: Kernel,
    samples: SampleArrays,
    guess: Shrinkage,
    shrunk: Sequence[Array],
    optional: Mapping[str, Callable[[], Array]],
) -> Shrinkage:
    """Return the likeliest shrinkage, adding one curve or one covariate's own τ at a time while that pays.

    Parameters
    ----------
    kernel, samples
        The samples' trend has the terms of `guess`.
    guess : Shrinkage
        Where to start. Its curves stay.
    shrunk : sequence of ndarray
        The straight terms of each shrunk covariate.
    optional : mapping
        For each covariate that may get a curve, the function that makes the curve's (samples, terms) columns.
    """
    whiten = whitener(kernel, samples)
    sharing = [terms for terms in shrunk if len(terms)]  # the covariates that still share one τ
    values = whiten(samples.values - samples.values.mean())[:, 0]
    regression = _Regression(whiten(samples.trend), values, guess.deviations, _first_blocks(guess, sharing))
    curves = {name: whiten(make_columns()) for name, make_columns in optional.items()}
    curved = list(guess.curved)
    # The more there are to pick from, the more the best gains by chance.
    needed = _EVIDENCE + 2 * math.log(max(len(curves), len(sharing), 1))

    for _ in range(_MOST_ADDED):
        separable = sharing if len(sharing) > 1 else []
        gains = [regression.gain(regression.columns[:, terms]) for terms in separable]
        gains += [regression.gain(columns) for columns in curves.values()]
        best = max(range(len(gains)), key=lambda index: gains[index].fall, default=None)
        if best is None or gains[best].fall < needed:
            break
        if best < len(separable):
            regression.single_out(sharing.pop(best), gains[best].deviation)
        else:
            name = list(curves)[best - len(separable)]
            curved.append(name)
            regression.add(curves.pop(name), gains[best].deviation)
    return Shrinkage(tuple(curved), regression.deviations)
