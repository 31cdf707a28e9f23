"""One value's usable samples, with everything about them but the variogram."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.errors import InputError
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Frame
from geokrige.inference.empirical import EmpiricalVariogram, estimate
from geokrige.inference.fitting import residuals
from geokrige.inference.transforms import Transform, make_transform
from geokrige.inference.trend import DEGREES, Trend
from geokrige.solvers.base import Samples


@dataclass(frozen=True, eq=False)
class Setup:
    """What all layers of a job share."""

    frame: Frame
    source: str
    remedy: str  # how the samples' CRS is declared
    covariates: tuple[Covariate, ...]
    mean: float | Covariate | None
    trend: str
    prior: Any
    z: str | None  # the column that targets take z from, or "geometry"; None in two dimensions

    @property
    def fields(self) -> tuple[Covariate, ...]:
        """Everything that is sampled at samples and targets: the covariates, then a mean that varies."""
        return (*self.covariates, self.mean) if isinstance(self.mean, Covariate) else self.covariates

    def sample_fields(self, x: Array, y: Array) -> Array:
        return (
            np.array([field.at(x, y, self.frame.crs) for field in self.fields]).reshape(-1, len(x)).T
            if len(x)
            else np.empty((0, len(self.fields)))
        )


@dataclass(frozen=True, eq=False)
class Survey:
    setup: Setup
    name: str
    units: str | None
    xyz: Array  # in the working CRS
    values: Array
    noise: Array
    fields: Array  # (n, fields)
    rows: Array  # each sample's position in the input
    transform_name: str | None
    counts: dict[str, int]  # read, merged, and dropped for each cause

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def points(self) -> Array:
        return self.setup.frame.points(*self.xyz.T)

    @cached_property
    def tolerance(self) -> float:
        return same_place(self.points)

    @cached_property
    def transform(self) -> Transform:
        return make_transform(self.transform_name, self.values, repr(self.name))

    @cached_property
    def trend(self) -> Trend:
        setup = self.setup
        axes, kinds = (
            3 if setup.z or setup.frame.chords else 2,
            {c.name: c.categorical for c in setup.covariates},
        )
        return Trend(DEGREES[setup.trend], axes, kinds, self.points, self.fields, setup.frame.chords)

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        terms = len(self.trend.names) * (self.setup.mean is None)
        return (
            (np.zeros(terms), np.empty((0, terms)))
            if self.setup.prior is None
            else self.trend.prior(self.setup.prior)
        )

    def design(self, points: Array | None, fields: Array) -> tuple[Array, Array | float]:
        """The trend matrix F of some places, and the part of their mean that is known."""
        mean = self.setup.mean
        if mean is not None:
            return np.empty((len(fields), 0)), mean if isinstance(mean, float) else fields[:, -1]
        matrix = self.trend.matrix(points, fields)
        return matrix, 0.0 if self.setup.prior is None else matrix @ self.prior[0]

    @cached_property
    def samples(self) -> Samples:
        matrix, known = self.design(self.points, self.fields)
        values = self.transform.forward(self.values) - known
        return Samples(self.points, values[:, None], np.ascontiguousarray(matrix), self.noise, self.prior[1])

    def empirical_variogram(self, options: dict[str, Any]) -> EmpiricalVariogram:
        frame = self.setup.frame
        if frame.chords and options.get("directions") is not None:
            raise InputError("directions have no meaning on chords through the Earth. Pass a projected crs.")
        return estimate(self.points, residuals(self.samples)[:, 0], frame.unit, **options)


def same_place(points: Array) -> float:
    """The distance within which two places are one: the rounding that grids and reprojection leave."""
    return max(1e-13 * float(np.abs(points).max()), 1e-10 * float(np.ptp(points, axis=0).max()), 1e-150)
