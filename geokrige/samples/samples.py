"""One layer's usable samples, with everything about them but the variogram."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Placed
from geokrige.gis.frame import Frame
from geokrige.inference.empirical.semivariances import Binning, EmpiricalVariogram, estimate_semivariances
from geokrige.inference.reml.few_samples import freedom
from geokrige.inference.transforms.families import Transform
from geokrige.inference.trend.residuals import is_flat, residuals
from geokrige.inference.trend.shrinkage import Shrinkage, first_guess
from geokrige.inference.trend.terms import DEGREES, Trend
from geokrige.samples.options import TrendOptions
from geokrige.samples.regressors import Regressors
from geokrige.solvers.covariance_terms import SAME_TIME, CovarianceModel
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel

# The fields of `Samples` that have an entry for each sample, or are None.
_COLUMNS = (
    *("xyz", "times", "values", "transformed", "error_variance", "censoring"),
    *("covariates", "rows", "file_rows"),
)


class TooFewSamples(InputError):
    """A layer that cannot be kriged for want of samples, which need not stop other layers."""


class Counts(NamedTuple):
    """What became of a layer's readings."""

    read: int
    merged: int
    dropped: dict[str, int]  # by cause


class Prior(NamedTuple):
    """A Gaussian prior on the trend's coefficients."""

    mean: Array
    root: Array  # of its precision, which has no rows if the prior is flat


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    """The readings of one layer that have a value, a place and every covariate, without duplicates."""

    name: str
    units: str | None
    frame: Frame
    regressors: Regressors
    transform: Transform
    xyz: Array  # in the working CRS
    times: Array | None  # each one's date, if they have one
    values: Array  # on their own scale
    transformed: Array  # what is kriged. Duplicates are averaged on this scale
    error_variance: Array
    covariates: Array  # (n, sampled), as in `Regressors.sampled`
    rows: Array  # each sample's position in the input
    counts: Counts
    notices: tuple[str, ...] = ()  # about this layer alone
    shrinkage: Shrinkage | None = None
    # Where zeros are censored, `transformed` holds readings that stand for them, with these variances.
    censoring: Array | None = None
    file_rows: Array | None = None  # `rows` in the input's file, of which `where` may have kept only some
    slack: float = 0.0  # how far a change of CRS may have moved a secondary's places

    def __getstate__(self) -> dict[str, object]:
        """Leave out what is cached, which is several times as large."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.values)

    @property
    def trend_options(self) -> TrendOptions:
        """The trend as it was asked for."""
        return self.regressors.options

    @property
    def placed(self) -> Placed:
        """The samples' CRS and one of their points, for checking other inputs against."""
        x, y, _ = self.xyz[0].tolist()
        return Placed(self.frame.crs, self.frame.source, self.frame.remedy, (x, y))

    @property
    def named_rows(self) -> Array:
        """Each sample's row, as messages give it."""
        return self.rows if self.file_rows is None else self.file_rows

    @property
    def files(self) -> list[str]:
        """The inputs on disk."""
        return [*self.frame.files, *self.regressors.files]

    @property
    def places(self) -> Array:
        """The coordinates that are in use: two columns, or three."""
        return self.xyz if self.frame.z else self.xyz[:, :2]

    @property
    def coordinates(self) -> Array:
        """Rows of x, y and the frame's third axis, which is z or time."""
        return self.frame.coordinates(self.xyz, self.times)

    @cached_property
    def points(self) -> Array:
        """The places as the solvers measure them."""
        return self.frame.points(*self.coordinates.T)

    @cached_property
    def place_tolerance(self) -> float:
        """The distance within which two places are one: the rounding that grids and reprojection leave."""
        places = self.points[:, :2] if self.frame.time else self.points
        return max(1e-13 * float(np.abs(places).max()), 1e-10 * float(np.ptp(places, axis=0).max()), 1e-150)

    @property
    def tolerance(self) -> float:
        """The distance between `points` within which two are at one place and one time."""
        return SAME_TIME if self.frame.time else self.place_tolerance

    def kernel(self, covariance: CovarianceModel) -> Kernel:
        """Return a covariance model in the form that the solvers take for these samples."""
        return Kernel.of(covariance, self.place_tolerance)

    @cached_property
    def trend(self) -> Trend:
        """The trend's terms, centred and scaled over these samples."""
        frame = self.frame
        categorical = {covariate.name: covariate.categorical for covariate in self.regressors.covariates}
        curved = self.shrinkage.curved if self.shrinkage else ()
        return Trend(
            DEGREES[self.trend_options.polynomial],
            3 if frame.z or frame.chords else 2,
            categorical,
            frame.own_axes(self.points),
            self.covariates,
            frame.chords,
            curved,
            categorical if self.trend_options.shrink else curved,
            self.regressors.labels,
            self.regressors.flat,
        )

    @cached_property
    def prior(self) -> Prior:
        """The prior that was given, or that shrinkage stands for, on the terms of `trend`."""
        options = self.trend_options
        if options.prior is not None:
            return Prior(*self.trend.prior(options.prior))
        terms = len(self.trend.names) if options.mean is None else 0
        return Prior(np.zeros(terms), self.shrinkage.root if self.shrinkage else np.empty((0, terms)))

    def design(self, points: Array | None, covariates: Array) -> tuple[Array, Array | float]:
        """Return the trend matrix F of some places, and the part of their mean that is known."""
        options = self.trend_options
        if options.mean is not None:
            mean = covariates[:, -1] if isinstance(options.mean, Covariate) else options.mean
            return np.empty((len(covariates), 0)), mean - self.transform.offset
        matrix = self.trend.matrix(None if points is None else self.frame.own_axes(points), covariates)
        if options.prior is None:
            return matrix, 0.0
        return matrix, matrix @ self.prior.mean - self.transform.offset

    @cached_property
    def arrays(self) -> SampleArrays:
        """What the solvers take: the transformed values, less the known part of their mean."""
        matrix, known = self.design(self.points, self.covariates)
        errors = self.error_variance if self.censoring is None else self.error_variance + self.censoring
        values = (self.transformed - known)[:, None]
        trend = np.ascontiguousarray(matrix)
        return SampleArrays(self.points, values, trend, errors, self.prior.root, self.frame.chords)

    @property
    def arrays_to_fit(self) -> SampleArrays:
        """What the likelihood takes. A prior that was given has no say there, though fitted shrinkage has."""
        if self.shrinkage:
            return self.arrays
        return replace(self.arrays, prior=self.arrays.prior[:0])

    @property
    def free_terms(self) -> int:
        """The number of the trend's terms that the samples alone must determine."""
        arrays = self.arrays_to_fit
        return arrays.trend.shape[1] - len(arrays.prior)

    @cached_property
    def flat(self) -> bool:
        """Whether the trend fits exactly, and leaves nothing for a variogram."""
        return freedom(self.arrays_to_fit) > 0 and is_flat(self.arrays_to_fit)

    @property
    def observed(self) -> Array:
        """The samples on the transformed scale, with censored ones on their boundary."""
        return self.transformed if self.censoring is None else self.transform.forward(self.values)

    @property
    def asked_curves(self) -> list[str]:
        """The covariates whose effect was asked to be a curve."""
        regressors = self.regressors
        return [c.name for c in regressors.covariates if c.smooth and c.name not in regressors.flat]

    def check_trend(self) -> None:
        """Refuse samples that cannot determine the trend's free terms."""
        shrunk = self.trend.covariates if self.trend_options.shrink else ()
        try:
            self.trend.check(self.arrays.trend[:, : self.free_terms], shrunk)
        except InputError as error:
            raise TooFewSamples(str(error)) from None

    def guess_shrinkage(self, curved: Sequence[str]) -> Shrinkage:
        """Return a prior for the shrunk terms and some curves, to start fitting from."""
        trend = self.trend
        of_covariates = np.arange(trend.straight_terms) > len(trend.powers)
        spread = float(self.transformed.std()) or 1.0
        return first_guess(of_covariates & self.trend_options.shrink, curved, spread)

    def with_first_shrinkage(self, curved: Sequence[str] | None = None) -> Samples:
        """Return these samples under a guessed prior, with some curves or else those that were asked for."""
        curved = self.asked_curves if curved is None else curved
        if self.trend_options.shrink or curved:
            return replace(self, shrinkage=self.guess_shrinkage(curved))
        return self if self.shrinkage is None else replace(self, shrinkage=None)

    def take(self, rows: Array) -> Samples:
        """Return some of the samples."""
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return replace(self, **{name: column[rows] for name, column in columns.items() if column is not None})

    def empirical_variogram(self, binning: Binning) -> EmpiricalVariogram:
        """Return the semivariances of what the least-squares trend leaves."""
        if self.frame.time:
            raise InputError(
                "empirical_variogram is over distance alone. For a space-time model, use plot_variogram "
                "or report."
            )
        if self.frame.chords and binning.directions is not None:
            raise InputError("directions have no meaning on chords through the Earth. Pass a projected crs.")
        left = residuals(self.arrays_to_fit)[:, 0]
        return estimate_semivariances(self.points, left, self.frame.unit, binning)
