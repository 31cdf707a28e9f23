"""One layer's usable samples, with everything about them but the variogram."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.fitting.options import TrendOptions
from geokrige.gis.covariates import Covariate, files_of
from geokrige.gis.crs import Placed
from geokrige.gis.frame import Frame
from geokrige.inference.empirical.semivariances import Binning, EmpiricalVariogram, estimate_semivariances
from geokrige.inference.reml.few_samples import freedom
from geokrige.inference.transforms.families import Transform
from geokrige.inference.trend.residuals import is_flat, residuals
from geokrige.inference.trend.shrinkage import Shrinkage
from geokrige.inference.trend.terms import DEGREES, Trend
from geokrige.solvers.covariance_terms import SAME_TIME
from geokrige.solvers.interface import SampleArrays


@dataclass(frozen=True, eq=False)
class Samples:
    name: str
    units: str | None
    frame: Frame
    trend_options: TrendOptions
    transform: Transform
    xyz: Array  # in the working CRS
    values: Array  # on their own scale
    transformed: Array  # what is kriged. Duplicates are averaged on this scale
    error_variance: Array  # the variance of each one's measurement error
    covariates: Array  # (n, sampled), as in `TrendOptions.sampled`
    rows: Array  # each sample's position in the input
    counts: dict[str, int]  # read, merged, and dropped for each cause
    notices: tuple[str, ...] = ()  # about this layer alone
    shrinkage: Shrinkage | None = None
    # Where zeros are censored, `transformed` holds readings that stand for them, with these variances.
    censoring: Array | None = None
    file_rows: Array | None = None  # `rows` in the input's file, of which `where` may have kept only some
    slack: float = 0.0  # how far a change of CRS may have moved a secondary's places

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.values)

    @property
    def placed(self) -> Placed:
        x, y, _ = self.xyz[0].tolist()
        return Placed(self.frame.crs, self.frame.source, self.frame.remedy, (x, y))

    @property
    def named_rows(self) -> Array:
        """Each sample's row, as messages give it."""
        return self.rows if self.file_rows is None else self.file_rows

    @property
    def files(self) -> list[str]:
        """The inputs on disk."""
        return [*self.frame.files, *files_of(self.trend_options.sampled)]

    @property
    def places(self) -> Array:
        """The coordinates that are in use: two columns, or three."""
        return self.xyz[:, : 3 if self.frame.z else 2]

    @cached_property
    def points(self) -> Array:
        """The places as the solvers measure them."""
        return self.frame.points(*self.xyz.T)

    @cached_property
    def tolerance(self) -> float:
        return SAME_TIME if self.frame.time else same_place(self.points)

    @cached_property
    def trend(self) -> Trend:
        frame = self.frame
        options = self.trend_options
        axes = 3 if frame.z or frame.chords else 2
        kinds = {c.name: c.categorical for c in options.covariates}
        curved = self.shrinkage.curved if self.shrinkage else ()
        return Trend(
            DEGREES[options.polynomial],
            axes,
            kinds,
            frame.own_axes(self.points),
            self.covariates,
            frame.chords,
            curved,
            kinds if options.shrink else curved,
            {c.name: c.labels for c in options.covariates},
            [c.name for c in options.covariates if c.idle],
        )

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """The prior's mean, and the root of its precision, which has no rows if the prior is flat."""
        if self.trend_options.prior is not None:
            return self.trend.prior(self.trend_options.prior)
        terms = len(self.trend.names) * (self.trend_options.mean is None)
        return np.zeros(terms), self.shrinkage.root if self.shrinkage else np.empty((0, terms))

    def design(self, points: Array | None, covariates: Array) -> tuple[Array, Array | float]:
        """The trend matrix F of some places, and the part of their mean that is known."""
        mean = self.trend_options.mean
        offset = self.transform.offset
        if mean is not None:
            return np.empty((len(covariates), 0)), (
                covariates[:, -1] if isinstance(mean, Covariate) else mean
            ) - offset
        matrix = self.trend.matrix(None if points is None else self.frame.own_axes(points), covariates)
        return matrix, 0.0 if self.trend_options.prior is None else matrix @ self.prior[0] - offset

    @cached_property
    def arrays(self) -> SampleArrays:
        """What the solvers and the likelihood take: transformed values, less the known part of their mean."""
        matrix, known = self.design(self.points, self.covariates)
        values = self.transformed - known
        return SampleArrays(
            self.points,
            values[:, None],
            np.ascontiguousarray(matrix),
            self.error_variance if self.censoring is None else self.error_variance + self.censoring,
            self.prior[1],
            self.frame.chords,
        )

    @property
    def arrays_to_fit(self) -> SampleArrays:
        """A prior that was given has no say in the variogram. Fitted shrinkage has."""
        return self.arrays if self.shrinkage else replace(self.arrays, prior=self.arrays.prior[:0])

    @cached_property
    def flat(self) -> bool:
        """Whether the trend fits exactly, and leaves nothing for a variogram."""
        return freedom(self.arrays_to_fit) > 0 and is_flat(self.arrays_to_fit)

    @property
    def observed(self) -> Array:
        """The samples on the transformed scale, with censored ones on their boundary."""
        return self.transformed if self.censoring is None else self.transform.forward(self.values)

    def take(self, rows: Array) -> Samples:
        arrays = (
            "xyz",
            "values",
            "transformed",
            "error_variance",
            "covariates",
            "rows",
            *["censoring"] * (self.censoring is not None),
            *["file_rows"] * (self.file_rows is not None),
        )
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def empirical_variogram(self, binning: Binning) -> EmpiricalVariogram:
        if self.frame.time:
            raise InputError(
                "empirical_variogram is over distance alone. For a space-time model, use plot_variogram "
                "or report."
            )
        if self.frame.chords and binning.directions is not None:
            raise InputError("directions have no meaning on chords through the Earth. Pass a projected crs.")
        return estimate_semivariances(
            self.points, residuals(self.arrays_to_fit)[:, 0], self.frame.unit, binning
        )


def same_place(points: Array) -> float:
    """The distance within which two places are one: the rounding that grids and reprojection leave."""
    return max(1e-13 * float(np.abs(points).max()), 1e-10 * float(np.ptp(points, axis=0).max()), 1e-150)
