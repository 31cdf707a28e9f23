"""α, the trend and the weights of global kriging, to an accuracy that is measured.

Up to EXACT_SAMPLES of one variable the true residual is affordable, and is brought down to rounding: the
solution is polished. Beyond, the fast product stands alone, and is made as fine as the probes ask.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.interface import Coefficients, SampleArrays
from geokrige.solvers.iterative.conjugate import Bordered, Iterate, NotConvergedError
from geokrige.solvers.iterative.probes import Probes
from geokrige.solvers.iterative.site_groups import site_innovations
from geokrige.solvers.iterative.site_sums import SiteSources, exact_site_sums
from geokrige.solvers.iterative.tree_groups import tree_innovations
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.patches.search_space import SearchSpace
from geokrige.solvers.sites import Sites
from geokrige.solvers.summation.plan import FINEST
from geokrige.solvers.summation.sums import Sources, exact_product, exact_sums
from geokrige.solvers.vecchia import ONE_GROUP, GroupedTrend
from geokrige.threads import each, slices

EXACT_SAMPLES = 20_000
_FAST_SAMPLES = 4_000  # up to this many, the exact product is the quicker one
_ROUNDING = 1e-9  # of the right-hand side: the aim of polishing
_ROUND_GAIN = 1e-4  # and that of one round of it
_MOST_ROUNDS = 8
_AIM = 1.5e-3  # in kriging standard deviations, for the product and for the iteration each
_MOST_TURNS = 5  # of tightening the tolerance, while the probes ask for it
_USELESS = 0.1  # the patches alone are seldom as far off as this
_TREND_TOLERANCE = 0.05  # the trend's covariance errs by the square of what its weights do
_CALIBRATION_PROBES = 48
_MOST_NUMBERS = 3_000_000  # in the rows that are iterated at a time

# What finds the neighbours among the readings of one variable, or of several.
Search = SearchSpace | Sites


class Solution(NamedTuple):
    """Global kriging's α and trend, and how well the iteration found them."""

    alpha: Array  # (layers, n), in the samples' own order
    coefficients: Coefficients
    error: float  # the RMS at the probes, of the worst layer
    steps: int
    fineness: int | None  # of the sums that it was measured with; None for exact ones


def make_search(kernel: Kernel, samples: SampleArrays) -> Search:
    """Return the search of some samples."""
    if kernel.kinds > 1:
        return Sites(samples, kernel.search_metric())
    return SearchSpace(samples.points, kernel.search_metric())


def _rms(rows: Array) -> Array:
    """Return the root mean square of each row."""
    return np.sqrt(np.einsum("kn,kn->k", rows, rows) / rows.shape[1])


class Iteration:
    """The solver of one bordered system, for any right-hand sides. See `conjugate.py` for the symbols.

    Its public methods take and give rows in the samples' own order. The others have them in the
    preconditioner's. Any of them may raise `NotConvergedError`.
    """

    def __init__(self, kernel: Kernel, samples: SampleArrays, search: Search, polish: bool = True) -> None:
        self._kernel = kernel
        self._samples = samples
        self._search = search
        if isinstance(search, Sites):
            self._order = np.arange(len(samples))
            ordered = samples
            diagonal = samples.error_variance  # the sites' product has the nugget
            innovations = site_innovations(kernel, search)
        else:
            self._order = search.tree.rows
            ordered = samples.take(self._order)
            diagonal = ordered.error_variance + kernel.nugget
            innovations = tree_innovations(kernel, search.tree, ordered.points, diagonal)
        self._points = ordered.points
        self._system = Bordered(ordered, diagonal, innovations)
        self._polished = polish and kernel.simple and len(samples) <= EXACT_SAMPLES
        self._rows_at_a_time = max(_MOST_NUMBERS // len(samples), 2)
        self._sources: Sources | SiteSources | None = None

    def prepare(self, layers: int, fineness: int) -> None:
        """Set up the fast product for so many rows at a time, unless the exact one is quicker."""
        if self._polished and len(self._points) <= _FAST_SAMPLES:
            return
        self._sources = None  # to free its memory first
        if isinstance(self._search, Sites):
            self._sources = SiteSources(self._kernel, self._search, layers * self._kernel.kinds, fineness)
        else:
            self._sources = Sources(self._kernel, self._points, layers, fineness)

    def solution(self, values: Array, root: Array | None = None) -> Solution:
        """Solve for (n, layers) values. `root` is S, where it is known already."""
        probes = Probes(self._kernel, self._samples, self._search)
        values = values[self._order].T
        self._choose_fineness(probes, values[: self._rows_at_a_time])
        alpha = np.empty(values.shape)
        mean = np.empty((len(self._system.root), len(values)))
        worst = 0.0
        steps = 0
        for run in slices(len(values), self._rows_at_a_time):
            iterate, errors = self._solve_values(probes, values[run])
            alpha[run, self._order] = iterate.weights[:, : len(self._order)]
            mean[:, run] = iterate.multipliers.T
            worst = max(worst, float(errors.max()))
            steps = max(steps, iterate.steps)
        if root is None:
            root = self._trend_root()
        fineness = self._sources.fineness if self._sources and not self._polished else None
        return Solution(alpha, Coefficients(mean, root), worst, steps, fineness)

    def weights(self, right: Array, constraints: Array, tolerance: float = 1e-5) -> tuple[Array, Array]:
        """Return w and λ for each row b of `right` and f of `constraints`. Call `prepare` first."""
        weights = np.empty(right.shape)
        multipliers = np.empty(constraints.shape)
        for run in slices(len(right), self._rows_at_a_time):
            iterate = self._solve(right[run].take(self._order, axis=1), constraints[run], tolerance)
            weights[run, self._order] = iterate.weights[:, : len(self._order)]
            multipliers[run] = iterate.multipliers
        return weights, multipliers

    def _exact_product(self, weights: Array) -> Array:
        """Multiply by one variable's covariances, pair by pair."""
        return exact_product(self._kernel, self._points, weights)

    def _fast_product(self, weights: Array) -> Array:
        """Multiply by the covariances in the quickest way."""
        return self._sources.times(weights) if self._sources else self._exact_product(weights)

    def _exact_sums(self, weights: Array, targets: Array) -> Array:
        """Return the sums of weight × covariance at a few targets, pair by pair."""
        kernel = self._kernel
        if isinstance(self._search, Sites):
            return exact_site_sums(kernel, self._search, weights, targets)

        def over(run: slice) -> Array:
            return exact_sums(kernel, self._points[run], weights[:, run], targets, kernel.level)

        return np.sum(each(over, slices(len(self._points), 32_768)), axis=0)

    def _error_of_sums(self, probes: Probes, alpha: Array, exact: Array) -> Array:
        """Return how far each row's fast sums are from the `exact` ones at the first probes."""
        assert self._sources
        return probes.rms(self._sources.sums(alpha).at(probes.points[: exact.shape[1]]) - exact)

    def _choose_fineness(self, probes: Probes, values: Array) -> None:
        """Prepare the coarsest product that is within the aim, judged by the preconditioner's own α."""
        system = self._system
        white = system.split(system.padded(values))[1]
        largest = white[[np.argmax(_rms(white))]]
        alpha = system.whiten(largest, True)[:, : system.count]
        exact = self._exact_sums(alpha, probes.points[:_CALIBRATION_PROBES])
        last_error = np.inf
        for fineness in range(FINEST + 1):
            self.prepare(len(values), fineness)
            if not self._sources:
                return
            error = self._error_of_sums(probes, alpha, exact)[0]
            if error <= _AIM:
                return
            if error > last_error:  # the meshes are at their largest
                self.prepare(len(values), fineness - 1)
                return
            last_error = error

    def _solve(self, right: Array, constraints: Array | None, tolerances: Array | float) -> Iterate:
        """Solve for rows b and f. A tolerance is a share of the first whitened residual."""
        system = self._system
        product = self._exact_product if self._polished else self._fast_product
        guess = system.start(product, right, constraints)
        residual = _rms(system.split(guess.residuals)[1])
        floor = 1e-14 * _rms(system.whiten(guess.residuals))
        if constraints is not None:  # the first guess may leave almost no residual to take a share of
            deviation = np.linalg.norm(constraints @ system.root, axis=1)
            floor = np.maximum(floor, 1e-3 * tolerances * deviation / system.count**0.5)
        if not self._polished:
            return system.improve(self._fast_product, guess, np.maximum(tolerances * residual, floor))
        aim = np.maximum(_ROUNDING * residual, floor)
        if not self._sources:
            return system.improve(self._exact_product, guess, aim)
        return self._polish(right, guess, residual, aim)

    def _polish(self, right: Array, guess: Iterate, residual: Array, aim: Array) -> Iterate:
        """Iterate in rounds with the fast product, each of which starts from the true residual."""
        system = self._system
        for _ in range(_MOST_ROUNDS):
            guess = system.improve(self._fast_product, guess, np.maximum(_ROUND_GAIN * residual, aim / 2))
            image = system.times(self._exact_product, guess.weights)
            guess = guess._replace(residuals=system.padded(right) - image - guess.multipliers @ system.trend)
            last_residual = residual
            residual = _rms(system.split(guess.residuals)[1])
            if ((residual <= aim) | (residual > last_residual / 2)).all():
                break
        # A row that stalled near its aim is left there. The others go on with the exact product.
        stalled_near = residual < 1e4 * aim
        tolerances = np.where(stalled_near, np.maximum(aim, residual), aim)
        return system.improve(self._exact_product, guess, tolerances)

    def _solve_values(self, probes: Probes, values: Array) -> tuple[Iterate, Array]:
        """Solve for some layers until the probes are content, and return that with each layer's error."""
        system = self._system
        size = _rms(system.split(system.padded(values))[1])
        tolerances = _AIM / np.maximum(size, 1)
        iterate = self._solve(values, None, tolerances)
        errors, exact = self._remaining_error(probes, iterate)
        if not self._polished:
            for _ in range(_MOST_TURNS):
                if (errors <= _AIM).all():
                    break
                tolerances = tolerances * np.clip(0.7 * _AIM / (errors + 1e-300), 0.05, 0.5)
                iterate = system.improve(self._fast_product, iterate, tolerances * size)
                errors, exact = self._remaining_error(probes, iterate)
            errors = np.hypot(self._error_of_sums(probes, iterate.weights[:, : system.count], exact), errors)
        if not (errors <= _USELESS * np.maximum(size, 1)).all():
            raise NotConvergedError
        return iterate, errors

    def _remaining_error(self, probes: Probes, iterate: Iterate) -> tuple[Array, Array]:
        """Return what further steps would change in each row, and its exact sums at the probes."""
        system = self._system
        count = system.count
        correction = system.whiten(system.split(iterate.residuals)[1], True)
        weights = np.vstack([iterate.weights, correction])[:, :count]
        exact, by_preconditioner = np.split(self._exact_sums(weights, probes.points), 2)
        residuals = np.empty((len(correction), count))
        residuals[:, self._order] = iterate.residuals[:, :count]
        return np.maximum(probes.rms(by_preconditioner), probes.rms(probes.kriged(residuals))), exact

    def _trend_root(self) -> Array:
        """Return S. With W the weights that estimate the coefficients, SSᵀ = WᵀCW."""
        system = self._system
        terms = len(system.root)
        if not terms:
            return system.root
        # In the preconditioner's own terms that matrix is close to the identity.
        constraints = np.linalg.inv(system.root)
        weights = np.empty(system.trend.shape)
        covariance = np.empty((terms, terms))  # of which only the lower triangle is filled
        for run in slices(terms, self._rows_at_a_time):
            zeros = np.zeros((run.stop - run.start, system.count))
            iterate = self._solve(zeros, constraints[run], _TREND_TOLERANCE)
            weights[run] = iterate.weights
            images = -iterate.residuals - iterate.multipliers @ system.trend  # Cw, since b is zero
            covariance[run, : run.stop] = images @ weights[: run.stop].T
        if not self._kernel.bounded:  # any level that is high enough gives the same maps
            level = 1000 * self._kernel.span(self._points)
            covariance += level * np.outer(constraints[:, 0], constraints[:, 0])
        try:
            return system.root @ np.linalg.cholesky(np.tril(covariance) + np.tril(covariance, -1).T)
        except np.linalg.LinAlgError:
            raise NotConvergedError from None


def global_coefficients(kernel: Kernel, samples: SampleArrays) -> Coefficients:
    """Return the trend of global kriging, or where the iteration fails its approximation by groups."""
    if len(samples) > ONE_GROUP:
        with suppress(NotConvergedError):
            iteration = Iteration(kernel, samples, make_search(kernel, samples))
            return iteration.solution(samples.values).coefficients
    return GroupedTrend(kernel, samples).of(samples.values)
