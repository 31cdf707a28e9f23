"""The kriging system of one set of samples, factored once.

With C = LLᵀ the samples' covariance, F their trend matrix, z their values, and c and f a target's::

    β = (FᵀC⁻¹F)⁻¹FᵀC⁻¹z     SSᵀ = (FᵀC⁻¹F)⁻¹     α = C⁻¹(z − Fβ)
    prediction = fᵀβ + αᵀc
    variance   = C(0) − cᵀC⁻¹c + ‖Sᵀf − (C⁻¹FS)ᵀc‖²

So a target enters through one quadratic form, cᵀC⁻¹c, and a few linear forms, the rows of
[α, C⁻¹FS]ᵀ. The dense path here and the tile tree are two ways of computing those.

In co-kriging each variable has its own columns of F, and f is zero in all but the primary's.
"""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers import linalg
from geokrige.solvers.events import Events
from geokrige.solvers.factor import Factor, factorise
from geokrige.solvers.interface import (
    Coefficients,
    Estimate,
    SampleArrays,
    TargetArrays,
    target_covariances,
    with_loadings,
)
from geokrige.solvers.kernel import Kernel
from geokrige.threads import slices


def least_squares(trend: Array, values: Array, prior: Array) -> Coefficients:
    """Return β and S from the whitened F and z.

    They come by QR, since the normal equations would square the condition number.
    """
    q, r = np.linalg.qr(np.vstack([trend, prior]))
    root = np.linalg.inv(r)
    return Coefficients(root @ (q[: len(trend)].T @ values), root)


class DualForm:
    """The linear forms of a solved system, which give the prediction however α was found.

    `forms` has α for each layer as its first rows. The variance needs a `System`, which has the factor too.
    """

    factor: Factor | None = None

    def __init__(
        self, kernel: Kernel, samples: SampleArrays, level: float, coefficients: Coefficients, forms: Array
    ) -> None:
        self.kernel = kernel
        self.samples = samples
        self.level = level
        self.coefficients = coefficients
        self.forms = forms
        self.layers = samples.values.shape[1]

    @property
    def sources(self) -> Array:
        """The samples as `averaged` takes them."""
        return with_loadings(self.kernel, self.samples)

    def covariances(self, targets: TargetArrays) -> Array:
        """Return c for each target, as rows."""
        return target_covariances(self.kernel, self.samples, targets, self.level)

    def dense(self, targets: TargetArrays, variance: bool) -> tuple[Array, Array | None]:
        """Return each target's αᵀc, and no quadratic form."""
        assert not variance
        return self.linear(targets, self.forms[: self.layers]), None

    def linear(self, targets: TargetArrays, forms: Array) -> Array:
        """Return some of the linear forms of each target."""
        result = np.empty((len(forms), len(targets)))
        for run in slices(len(targets), max(2**17 // len(self.samples), 16)):
            result[:, run] = forms @ self.covariances(targets.take(run)).T
        return result

    def events(self) -> Events:
        """Return what happened in solving, which without a factor is nothing."""
        return Events()

    def finish(self, linear: Array, quadratic: Array | None, trend: Array, own: Array) -> Estimate:
        """Return the estimate that follows from the targets' forms, their f and their `own` part."""
        mean, root = self.coefficients
        count = linear.shape[1]
        variances = None if quadratic is None else np.empty(count)
        result = Estimate(np.empty((self.layers, count)), variances, self.events())
        for run in slices(count, max(2**15 // len(linear), 256)):  # in blocks that stay in cache
            np.add(linear[: self.layers, run], combine(mean, trend[run]), out=result.prediction[:, run])
            if variances is not None and quadratic is not None:
                gap = linear[self.layers :, run] - combine(root, trend[run])
                variance = np.einsum("qt,qt->t", gap, gap) - quadratic[run]
                variance += own[run]
                variance += self.level
                np.maximum(variance, 0, out=variances[run])
        return result

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        """Krige some targets by the dense formula."""
        linear, quadratic = self.dense(targets, variance)
        return self.finish(linear, quadratic, targets.trend, targets.own)


class System(DualForm):
    """Kriging from one factor.

    Parameters
    ----------
    kernel, samples
    factor : Factor, optional
        That of the samples' covariance, if it is known already.
    shared : Coefficients, optional
        A trend that was estimated elsewhere, from more samples.
    rows : ndarray, optional
        Which of a solver's samples these are, with −1 for any that stands for several.
    """

    factor: Factor

    def __init__(
        self,
        kernel: Kernel,
        samples: SampleArrays,
        factor: Factor | None = None,
        shared: Coefficients | None = None,
        rows: Array | None = None,
    ) -> None:
        self.factor = factor or factorise(kernel, samples)
        self.rows = np.arange(len(samples)) if rows is None else rows
        columns = np.ascontiguousarray(np.concatenate([samples.trend.T, samples.values.T]))
        white = linalg.solve_rows(self.factor.lower, columns).T
        trend, values = np.hsplit(white, [samples.trend.shape[1]])
        if shared is None:
            shared = least_squares(trend, values, samples.prior)
        elif not kernel.bounded:
            shared = _with_own_intercept(shared, trend, values)
        self.all_coefficients = shared
        residuals = values.T - shared.mean.T @ trend.T
        forms = np.ascontiguousarray(np.concatenate([residuals, shared.root.T @ trend.T]))
        forms = linalg.solve_rows(self.factor.lower, forms, transposed=True)
        super().__init__(kernel, samples, self.factor.level, shared.first(samples.terms), forms)

    def dense(self, targets: TargetArrays, variance: bool) -> tuple[Array, Array | None]:
        """Return each target's linear forms and quadratic form, found in blocks that stay in cache."""
        if not variance:
            return super().dense(targets, False)
        linear = np.empty((len(self.forms), len(targets)))
        quadratic = np.empty(len(targets))
        for run in slices(len(targets), max(2**17 // len(self.samples), 512)):
            c = self.covariances(targets.take(run))
            linear[:, run] = self.forms @ c.T
            white = self.factor.whiten(c, many=len(targets) > self.factor.lead)
            quadratic[run] = np.einsum("tn,tn->t", white, white)
        return linear, quadratic

    def events(self) -> Events:
        """Return the record of any jitter that the factor needed."""
        return Events(jitter=self.factor.jitter)

    def error_covariance(self, targets: TargetArrays) -> Array:
        """Return the errors' covariance between point targets, without their own nugget."""
        c = self.covariances(targets)
        centres = targets.centres
        gap = targets.trend @ self.coefficients.root - c @ self.forms[self.layers :].T
        white = linalg.solve_rows(self.factor.lower, c)
        return self.kernel.cross(centres, centres, self.factor.level) - white @ white.T + gap @ gap.T

    def simple_weights(self, targets: TargetArrays) -> Array:
        """Return C⁻¹c for each target."""
        return self.factor.solve(self.covariances(targets))

    def unbiased(self, simple: Array, trend: Array) -> tuple[Array, Array]:
        """Return the weights and multipliers that follow from the targets' C⁻¹c and f."""
        shortfall = self.samples.in_all_terms(trend) - simple @ self.samples.trend
        gap = shortfall @ self.all_coefficients.root
        return simple + gap @ self.forms[self.layers :], -gap @ self.coefficients.root.T


def _with_own_intercept(shared: Coefficients, trend: Array, values: Array) -> Coefficients:
    """Estimate the intercept anew from whitened F and z.

    Without a covariance, the weights must sum to one within each system.
    """
    first = np.eye(trend.shape[1], 1)
    length = np.linalg.norm(trend[:, 0])
    estimator = first * trend[:, 0] / length**2
    mean = shared.mean + estimator @ (values - trend @ shared.mean)
    root = np.hstack([shared.root - estimator @ trend @ shared.root, first / length])
    return Coefficients(mean, root)


def combine(columns: Array, trend: Array) -> Array:
    """Return columnsᵀ f for each target."""
    if len(columns) == 1:  # BLAS is slow with a single term
        return columns.T * trend.T
    return columns.T @ trend.T
