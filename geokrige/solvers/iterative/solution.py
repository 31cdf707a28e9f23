"""α, the trend and the weights of global kriging, to an accuracy that is measured.

Up to EXACT_SAMPLES the true residual is affordable, and is brought down to rounding. Beyond, the fast
product stands alone, and is made as fine as the probes ask.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.interface import Coefficients, SampleArrays
from geokrige.solvers.iterative.accuracy import Probes
from geokrige.solvers.iterative.conjugate import Bordered, Iterate, NotConvergedError, Product
from geokrige.solvers.iterative.innovations import Innovations
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.patches.members import Space
from geokrige.solvers.summation.plan import FINEST
from geokrige.solvers.summation.sums import Sources, exact_product
from geokrige.solvers.vecchia import ONE_GROUP, GroupedTrend
from geokrige.threads import slices

EXACT_SAMPLES = 20_000
_FAST_SAMPLES = 4_000  # up to this many, the exact product is the quicker one
_ROUNDING = 1e-9
_ROUND = 1e-4  # of the right-hand side: the aim with a true residual, and one round's gain
_AIM = 1.5e-3  # in kriging standard deviations, for the product and for the iteration each
_MOST_TURNS = 5  # of tightening the tolerance, while the probes ask for it
_USELESS = 0.1  # the patches alone are seldom as far off as this
_TREND = 0.05  # the trend's covariance errs by the square of what its weights do
_MOST_NUMBERS = 3_000_000  # in the rows that are iterated at a time


class Solution(NamedTuple):
    alpha: Array  # (layers, n), in the samples' own order
    coefficients: Coefficients
    error: float  # the RMS at the probes, of the worst layer
    steps: int
    fineness: int | None  # of the sums that it was measured with; None for exact ones


class Surface(Protocol):
    def at(self, points: Array) -> Array: ...


class FastProduct(Protocol):
    fineness: int

    def times(self, weights: Array) -> Array: ...

    def sums(self, weights: Array) -> Surface: ...


def _rms(rows: Array) -> Array:
    return np.sqrt(np.einsum("kn,kn->k", rows, rows) / rows.shape[1])


class Iteration:
    """Solves with one set of samples."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, space: Space, polish: bool = True) -> None:
        self.kernel = kernel
        self._given = samples
        self._space = space
        self.system = self._bordered()
        self._points = self.system.samples.points
        self._batch = max(_MOST_NUMBERS // len(samples), 2)
        self._sources: FastProduct | None = None
        self.polished = polish and len(samples) <= EXACT_SAMPLES

    def _bordered(self) -> Bordered:
        tree = self._space.tree
        samples = self._given.take(tree.rows)
        diagonal = samples.error_variance + self.kernel.nugget
        return Bordered(
            samples, tree.rows, diagonal, Innovations(self.kernel, tree, samples.points, diagonal)
        )

    def _probes(self) -> Probes:
        return Probes(self.kernel, self._given, self._space.index, self._space.metric)

    def _product(self, layers: int, fineness: int) -> FastProduct:
        return Sources(self.kernel, self._points, layers, fineness)

    def _exact(self, weights: Array) -> Array:
        return exact_product(self.kernel, self._points, weights)

    def prepare(self, layers: int, fineness: int) -> None:
        if len(self._points) > _FAST_SAMPLES or not self.polished:
            self._sources = None  # to free its memory first
            self._sources = self._product(layers, fineness)

    @property
    def _fast(self) -> Product:
        return self._sources.times if self._sources else self._exact

    def _sums_error(self, probes: Probes, alpha: Array, exact: Array) -> Array:
        assert self._sources
        return self._sources.sums(alpha).at(probes.points[: exact.shape[1]]) - exact

    def _calibrate(self, probes: Probes, values: Array) -> None:
        """Find the fineness, from the preconditioner's own α."""
        white = self.system.split(self.system.padded(values))[1]
        alpha = self.system.whiten(white[[np.argmax(_rms(white))]], True)[:, : self.system.count]
        exact = probes.exact(self._points, alpha, 48)
        before = np.inf
        for fineness in range(FINEST + 1):
            self.prepare(len(values), fineness)
            if not self._sources or (error := probes.size(self._sums_error(probes, alpha, exact))[0]) <= _AIM:
                return
            if error > before:  # the meshes are at their largest
                return self.prepare(len(values), fineness - 1)
            before = error

    def _solve(self, right: Array, sums: Array | None, tolerances: Array | float) -> Iterate:
        """A tolerance is a share of the first whitened residual."""
        system = self.system
        guess = system.start(self._exact if self.polished else self._fast, right, sums)
        size = _rms(system.split(guess.residuals)[1])
        floor = 1e-14 * _rms(system.whiten(guess.residuals))
        if sums is not None:
            floor = np.maximum(
                floor, 1e-3 * tolerances * np.linalg.norm(sums @ system.root, axis=1) / system.count**0.5
            )
        if not self.polished:
            return system.improve(self._fast, guess, np.maximum(tolerances * size, floor))
        aim = np.maximum(_ROUNDING * size, floor)
        if not self._sources:
            return system.improve(self._exact, guess, aim)
        for _ in range(8):
            guess = system.improve(self._fast, guess, np.maximum(_ROUND * size, aim / 2))
            true = (
                system.padded(right)
                - system.times(self._exact, guess.weights)
                - guess.multipliers @ system.trend
            )
            guess = guess._replace(residuals=true)
            before = size
            size = _rms(system.split(true)[1])
            if ((size <= aim) | (size > before / 2)).all():
                break
        return system.improve(self._exact, guess, np.maximum(aim, size * (size < 1e4 * aim)))

    def weights(self, right: Array, sums: Array, tolerance: float = 1e-5) -> tuple[Array, Array]:
        """w and λ for each row b of `right` and f of `sums`, all in the samples' own order."""
        order = self.system.order
        weights = np.empty(right.shape)
        multipliers = np.empty(sums.shape)
        for run in slices(len(right), self._batch):
            found = self._solve(right[run].take(order, axis=1), sums[run], tolerance)
            weights[run, order] = found.weights[:, : len(order)]
            multipliers[run] = found.multipliers
        return weights, multipliers

    def _trend_root(self) -> Array:
        """S. With W the weights that estimate the coefficients, SSᵀ = WᵀCW."""
        system, terms = self.system, len(self.system.root)
        if not terms:
            return system.root
        # In the preconditioner's own terms that matrix is close to the identity.
        sums = np.linalg.inv(system.root)
        weights = np.empty(system.trend.shape)
        covariance = np.empty((terms, terms))
        for run in slices(terms, self._batch):
            found = self._solve(np.zeros((run.stop - run.start, system.count)), sums[run], _TREND)
            weights[run] = found.weights
            images = -found.residuals - found.multipliers @ system.trend
            covariance[run, : run.stop] = images @ weights[: run.stop].T
        if not self.kernel.bounded:  # any level that is high enough gives the same maps
            covariance += 1000 * self.kernel.span(self._points) * np.outer(sums[:, 0], sums[:, 0])
        try:
            return system.root @ np.linalg.cholesky(np.tril(covariance) + np.tril(covariance, -1).T)
        except np.linalg.LinAlgError:
            raise NotConvergedError from None

    def _alpha(self, probes: Probes, values: Array) -> tuple[Iterate, Array, Array]:
        """The solution for some layers, each one's error, and the size of its whitened values."""
        system, n = self.system, self.system.count
        scale = _rms(system.split(system.padded(values))[1])
        tolerances = _AIM / np.maximum(scale, 1)
        found = self._solve(values, None, tolerances)
        for turn in range(_MOST_TURNS + 1):
            rest = system.whiten(system.split(found.residuals)[1], True)
            own = np.empty(values.shape)
            exact, far = np.split(probes.exact(self._points, np.vstack([found.weights, rest])[:, :n]), 2)
            own[:, system.order] = found.residuals[:, :n]
            left = np.maximum(probes.size(far), probes.size(probes.kriged(own)))
            if self.polished:
                return found, left, scale
            if turn == _MOST_TURNS or (left <= _AIM).all():
                break
            tolerances = tolerances * np.clip(0.7 * _AIM / (left + 1e-300), 0.05, 0.5)
            found = system.improve(self._fast, found, tolerances * scale)
        sums = self._sums_error(probes, found.weights[:, :n], exact)
        return found, np.hypot(probes.size(sums), left), scale

    def solution(self, values: Array, root: Array | None = None) -> Solution:
        """For (n, layers) values. `root` is S, where it is known already."""
        system, probes, values = self.system, self._probes(), values[self.system.order].T
        self._calibrate(probes, values[: self._batch])
        alpha = np.empty(values.shape)
        mean = np.empty((len(system.root), len(values)))
        worst = 0.0
        steps = 0
        for run in slices(len(values), self._batch):
            found, errors, scale = self._alpha(probes, values[run])
            if not (errors <= _USELESS * np.maximum(scale, 1)).all():
                raise NotConvergedError
            alpha[run, system.order] = found.weights[:, : system.count]
            mean[:, run] = found.multipliers.T
            worst = max(worst, float(errors.max()))
            steps = max(steps, found.steps)
        fineness = self._sources.fineness if self._sources and not self.polished else None
        return Solution(
            alpha, Coefficients(mean, self._trend_root() if root is None else root), worst, steps, fineness
        )


def global_coefficients(kernel: Kernel, samples: SampleArrays) -> Coefficients:
    """The trend of global kriging, or where the iteration fails its approximation by groups."""
    if len(samples) > ONE_GROUP:
        with suppress(NotConvergedError):
            iteration = Iteration(kernel, samples, Space(samples.points, kernel.search_metric()))
            return iteration.solution(samples.values).coefficients
    return GroupedTrend(kernel, samples).of(samples.values)
