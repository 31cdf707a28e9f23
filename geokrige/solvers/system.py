"""The kriging system of one set of samples, factored once.

With C = LLᵀ the samples' covariance, F their trend matrix, z their values, and c and f a target's::

    β = (FᵀC⁻¹F)⁻¹FᵀC⁻¹z     SSᵀ = (FᵀC⁻¹F)⁻¹     α = C⁻¹(z − Fβ)
    prediction = fᵀβ + αᵀc
    variance   = C(0) − cᵀC⁻¹c + ‖Sᵀf − (C⁻¹FS)ᵀc‖²

So a target enters through one quadratic form, cᵀC⁻¹c, and a few linear forms, the rows of
[α, C⁻¹FS]ᵀ. The dense path here and the tile tree are two ways of computing those.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.memo import Memo
from geokrige.solvers import linalg
from geokrige.solvers.interface import Coefficients, Estimate, Events, SampleArrays, TargetArrays
from geokrige.solvers.kernel import Kernel
from geokrige.threads import slices

# Below this reciprocal condition number, too few digits of the solution are left.
_WORST_CONDITION = 1e-12
SINGULAR = "The kriging system is singular even with jitter. Add a nugget, or use a rougher variogram model."


def remedies(bounded: bool) -> Iterator[tuple[float, float]]:
    """What to try in turn: an unbounded model's level and the jitter, as multiples of the largest γ."""
    levels = (0.0,) if bounded else (2.0, 30.0, 1000.0)
    for jitter in (0.0, *(10.0**power for power in range(-12, -3))):
        for level in levels:
            yield level, jitter


@dataclass(eq=False)
class Factor:
    """The variance needs fewer samples than the prediction does, so it may use only the first `lead`.
    The factor of those is the leading block of L, and leaving samples out can only raise a variance."""

    lower: Array  # L
    level: float
    jitter: float  # added to the diagonal, as a share of the sill
    lead: int
    _kept: Memo[Array] = field(default_factory=lambda: Memo(2))

    def precision(self) -> Array:
        """C⁻¹ of the leading samples, with zeros for the others."""

        def build() -> Array:
            inverse = linalg.precision(self.lower[: self.lead, : self.lead])
            return (
                inverse if self.lead == len(self.lower) else np.pad(inverse, (0, len(self.lower) - self.lead))
            )

        return self._kept.get("precision", build)

    def whiten(self, rows: Array, many: bool = False) -> Array:
        """L⁻¹r for the leading part of each row r, in place."""
        block = self.lower[: self.lead, : self.lead]
        rows = rows[:, : self.lead]
        # Multiplying by L⁻¹ is about twice as fast as solving with L, and many rows repay the inversion.
        if not many or self.jitter:
            return linalg.solve_rows(block, rows)
        return linalg.multiply_rows(
            self._kept.get("inverse", lambda: linalg.invert_factor(block.copy())), rows
        )

    def solve(self, rows: Array) -> Array:
        """Overwrite each row r with C⁻¹r."""
        return linalg.solve_rows(self.lower, linalg.solve_rows(self.lower, rows), transposed=True)


def surely_sound(diagonal: Array, sill: float, count: int) -> bool:
    """Whether the nugget and noise alone keep any `count` samples' system well conditioned."""
    return bool(diagonal.min() >= _WORST_CONDITION * count * sill)


def is_factored(matrix: Array, size: float, safe: bool) -> bool:
    """Overwrite a lower triangle with its factor, and say whether that has enough digits left."""
    norm = 0.0 if safe else (matrix.sum(axis=0) + matrix.sum(axis=1) - matrix.diagonal()).max()
    return linalg.cholesky(matrix) and (
        safe or linalg.reciprocal_condition(matrix, max(norm, size)) >= _WORST_CONDITION
    )


def factorise(kernel: Kernel, points: Array, error_variance: Array) -> Factor:
    """Factor C, with the smallest jitter that leaves a well-conditioned system."""
    size = (
        (kernel.level + kernel.nugget if kernel.bounded else kernel.span(points))
        or float(error_variance.max())
        or 1.0
    )
    for multiple, jitter in remedies(kernel.bounded):
        level = kernel.level + multiple * size
        diagonal = kernel.nugget + error_variance + jitter * size
        matrix = kernel.lower(points, diagonal, level)
        safe = kernel.bounded and surely_sound(diagonal, size, len(points))
        if is_factored(matrix, size, safe):
            return Factor(matrix, level, jitter, len(points))
    raise InputError(SINGULAR)


def least_squares(trend: Array, values: Array, prior: Array) -> Coefficients:
    """β and S from the whitened F and z, by QR: the normal equations would square the condition number."""
    q, r = np.linalg.qr(np.vstack([trend, prior]))
    root = np.linalg.inv(r)
    return Coefficients(root @ (q[: len(trend)].T @ values), root)


class System:
    """Kriging from one factor. `shared` is a trend estimated elsewhere, from more samples."""

    def __init__(
        self,
        kernel: Kernel,
        samples: SampleArrays,
        factor: Factor | None = None,
        shared: Coefficients | None = None,
    ) -> None:
        self.kernel = kernel
        self.samples = samples
        self.factor = factor = factor or factorise(kernel, samples.points, samples.error_variance)
        self.layers = samples.values.shape[1]
        terms = samples.trend.shape[1]
        white = linalg.solve_rows(
            factor.lower, np.ascontiguousarray(np.concatenate([samples.trend.T, samples.values.T]))
        ).T
        trend = white[:, :terms]
        values = white[:, terms:]
        mean, root = shared or least_squares(trend, values, samples.prior)
        if shared and not kernel.bounded:
            # Without a covariance the weights must sum to one here, so the intercept is estimated anew.
            first = np.eye(terms, 1)
            length = np.linalg.norm(trend[:, 0])
            level = first * trend[:, 0] / length**2
            mean = mean + level @ (values - trend @ mean)
            root = np.hstack([root - level @ trend @ root, first / length])
        self.coefficients = Coefficients(mean, root)
        forms = np.ascontiguousarray(np.concatenate([values.T - mean.T @ trend.T, root.T @ trend.T]))
        self.forms = linalg.solve_rows(factor.lower, forms, transposed=True)

    @property
    def sources(self) -> Array:
        """The samples as `averaged` takes them."""
        return self.samples.points

    def covariances(self, targets: TargetArrays) -> Array:
        return targets.covariances(self.kernel, self.samples.points, self.factor.level)

    def dense(self, targets: TargetArrays, variance: bool) -> tuple[Array, Array | None]:
        """The linear forms and the quadratic form of each target, in blocks that stay in cache."""
        if not variance:
            return self.linear(targets, self.forms[: self.layers]), None
        linear = np.empty((len(self.forms), len(targets)))
        quadratic = np.empty(len(targets))
        for run in slices(len(targets), max(2**17 // len(self.samples), 512)):
            c = self.covariances(targets.take(run))
            linear[:, run] = self.forms @ c.T
            c = self.factor.whiten(c, many=len(targets) > self.factor.lead)
            quadratic[run] = np.einsum("tn,tn->t", c, c)
        return linear, quadratic

    def linear(self, targets: TargetArrays, forms: Array) -> Array:
        """Some of the linear forms of each target."""
        result = np.empty((len(forms), len(targets)))
        for run in slices(len(targets), max(2**17 // len(self.samples), 16)):
            result[:, run] = forms @ self.covariances(targets.take(run)).T
        return result

    def events(self) -> Events:
        return Counter({self.factor.jitter: 1} if self.factor.jitter else {})

    def finish(self, linear: Array, quadratic: Array | None, trend: Array, own: Array) -> Estimate:
        mean, root = self.coefficients
        layers = self.layers
        count = linear.shape[1]
        result = Estimate(
            np.empty((layers, count)), None if quadratic is None else np.empty(count), self.events()
        )
        for run in slices(count, max(2**15 // len(linear), 256)):  # in blocks that stay in cache
            np.add(linear[:layers, run], combine(mean, trend[run]), out=result.prediction[:, run])
            if result.variance is not None and quadratic is not None:
                gap = linear[layers:, run] - combine(root, trend[run])
                variance = np.einsum("qt,qt->t", gap, gap) - quadratic[run]
                variance += own[run]
                variance += self.factor.level
                np.maximum(variance, 0, out=result.variance[run])
        return result

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        return self.finish(*self.dense(targets, variance), targets.trend, targets.own)

    def error_covariance(self, targets: TargetArrays) -> Array:
        """Between point targets, without their own nugget."""
        c = self.covariances(targets)
        centres = targets.centres
        gap = targets.trend @ self.coefficients.root - c @ self.forms[self.layers :].T
        white = linalg.solve_rows(self.factor.lower, c)
        return self.kernel.cross(centres, centres, self.factor.level) - white @ white.T + gap @ gap.T

    def simple_weights(self, targets: TargetArrays) -> Array:
        """C⁻¹c for each target."""
        return self.factor.solve(self.covariances(targets))

    def unbiased(self, simple: Array, trend: Array) -> tuple[Array, Array]:
        """The weights and multipliers that follow from the targets' C⁻¹c and f."""
        root = self.coefficients.root
        gap = (trend - simple @ self.samples.trend) @ root
        return simple + gap @ self.forms[self.layers :], -gap @ root.T


def combine(columns: Array, trend: Array) -> Array:
    """columnsᵀ f for each target. BLAS is slow with a single term."""
    return columns.T * trend.T if len(columns) == 1 else columns.T @ trend.T
