"""The readings in the working CRS, with the covariates there. All layers share this step."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from geokrige.aliases import Array, ColumnLike
from geokrige.errors import InputError, listing
from geokrige.fitting.columns import column_values, with_labels
from geokrige.fitting.doubts.codes import LIST_AS_MISSING, doubt_codes, doubt_raster_codes
from geokrige.fitting.doubts.positions import doubt_places
from geokrige.fitting.options import FitOptions, TrendOptions
from geokrige.fitting.readings import Readings
from geokrige.fitting.steps import with_layer_steps
from geokrige.fitting.support import as_shares, cell_means
from geokrige.gis import crs as systems
from geokrige.gis.agreement import check_agreement
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Placed, Reprojection
from geokrige.gis.frame import Frame, choose_frame
from geokrige.gis.grid import Grid
from geokrige.gis.points.features import Features
from geokrige.gis.shapes import MULTIPOINT, POINT, refuse_other_shapes
from geokrige.notices import notice, remember
from geokrige.option_checks import number

MOST_SAMPLES = 20_000_000


def check_count(count: int) -> None:
    if count > MOST_SAMPLES:
        raise InputError(
            f"There are {count:,} samples; the limit is {MOST_SAMPLES:,}. Thin them, or work region by "
            "region."
        )


@dataclass(frozen=True, eq=False)
class Places:
    """A row for each point. A MultiPoint gives several, and a row without geometry none."""

    frame: Frame
    trend: TrendOptions  # with the labels that its columns of text turned out to have
    xyz: Array
    rows: Array  # each point's row in the input
    covariates: Array  # (points, sampled)
    error_variance: Array
    placeless: int  # the input's rows that have no point
    readings: Readings

    def of_layer(self, index: int) -> tuple[Places, Array]:
        """One layer's own points, with the steps of its date, and its values there."""
        variable = self.readings.variables[index]
        places = self
        if variable.rows is None:
            values = variable.values[self.rows]
        else:
            first, last = (np.searchsorted(self.rows, variable.rows, side) for side in ("left", "right"))
            counts = last - first
            own = np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum())
            values = np.repeat(variable.values, counts)
            arrays = ("xyz", "rows", "covariates", "error_variance")
            places = replace(
                self, placeless=int((counts == 0).sum()), **{k: getattr(self, k)[own] for k in arrays}
            )
        if not any(covariate.steps for covariate in self.trend.sampled):
            return places, values
        trend = self.trend.at_step(index)
        covariates = places.covariates.copy()
        needed = np.isfinite(values) & np.isfinite(places.xyz).all(axis=1)
        for column, covariate in zip(covariates.T, trend.sampled):
            if covariate.time is not None and covariate.column is None and needed.any():
                column[needed] = _read(covariate, places.xyz[needed], self.frame, self.readings.support)
                known = needed & np.isfinite(column)
                if covariate.raster and not covariate.categorical and known.any():
                    rows = self.readings.features.in_file(places.rows[known])
                    doubt_raster_codes(covariate, places.xyz[known], rows, self.frame.crs)
        return replace(places, trend=trend, covariates=covariates), values


def locate_readings(readings: Readings, options: FitOptions, frame: Frame | None = None) -> Places:
    """`frame` is that of other samples, which these are to join."""
    features = readings.features
    for message in features.notices:
        remember(message)
    if features.shapes is not None:
        refuse_other_shapes(features.shapes, (POINT, MULTIPOINT), features.source, "Samples must be points")
    check_count(len(features))
    xyz, rows = features.coordinates()
    xyz[:, 2], z = _third_axis(features, xyz, rows, options)
    valued = readings.valued()[rows]
    if not valued.any():
        raise InputError(
            f"{features.source} has no usable sample of {listing(map(repr, readings.axes.names))}: of "
            f"{len(features):,} rows, none has both a value and a place. At least 1 is needed."
        )
    doubt_places(xyz[valued, :2], features.in_file(rows[valued]), systems.full_turn(features.crs))
    if z:
        known = valued & np.isfinite(xyz[:, 2])
        doubt_codes(xyz[known, 2], features.in_file(rows[known]), "z", LIST_AS_MISSING)
    frame = frame or _working_frame(features, xyz[valued], z, options)
    xyz[:, 0], xyz[:, 1] = Reprojection(features.crs, frame.crs)(xyz[:, 0], xyz[:, 1])
    needed = valued & np.isfinite(xyz).all(axis=1)
    if np.abs(xyz[needed]).max(initial=0) > 1e30:
        raise InputError(
            f"{features.source} has coordinates beyond 1e30. List their no-data code in missing (--missing)."
        )
    trend = options.trend
    trend = replace(trend, covariates=tuple(with_labels(c, features) for c in trend.covariates))
    if readings.support is not None:
        shares = (
            as_shares(c, readings.support, xyz[needed, 0], xyz[needed, 1], frame.crs)
            for c in trend.covariates
        )
        trend = replace(trend, covariates=tuple(itertools.chain(*shares)))
    trend = with_layer_steps(trend, readings.axes, options.space_time)
    covariates = np.full((len(xyz), len(trend.sampled)), np.nan)
    for values, covariate in zip(covariates.T, trend.sampled):
        if covariate.column is None and covariate.steps:
            continue
        if covariate.column is None:
            values[needed] = _read(covariate, xyz[needed], frame, readings.support)
        else:
            values[:] = column_values(covariate, features)[rows]
        _check_covariate(covariate, values[needed], xyz[needed], features.in_file(rows[needed]), frame)
    error_variance = _error_variances(features, rows, options.error_variance)
    return Places(
        frame,
        trend,
        xyz,
        rows,
        covariates,
        error_variance,
        len(features) - int(np.count_nonzero(np.bincount(rows))),
        readings,
    )


def _read(covariate: Covariate, xyz: Array, frame: Frame, support: Grid | None) -> Array:
    """At some points, or averaged over the cells that they stand for."""
    if support is None:
        return covariate.at(xyz[:, 0], xyz[:, 1], frame.crs)
    return cell_means(covariate, support, xyz[:, 0], xyz[:, 1], frame.crs)


def _third_axis(
    features: Features, xyz: Array, rows: Array, options: FitOptions
) -> tuple[Array | float, str | None]:
    if options.z is not None and options.z is not False:
        return features.heights(xyz, rows, options.z)
    if features.bare is not None and features.bare.shape[1] == 3:
        raise InputError(
            "The points' array has three columns. Pass z='geometry' to krige in three dimensions, or "
            "drop one."
        )
    return 0.0, None


def _working_frame(features: Features, xyz: Array, z: str | None, options: FitOptions) -> Frame:
    samples = features.placed._replace(point=(xyz[0, 0], xyz[0, 1]))
    if options.crs is not None:
        check_agreement(Placed(options.crs, "the option crs", "Pass its code instead."), samples)
    frame = replace(choose_frame(xyz[:, 0], xyz[:, 1], samples, options.crs), z=z, files=features.files)
    if z and frame.chords:
        raise InputError(
            "z cannot be combined with chords through the Earth, which these samples need. Pass a "
            "projected crs."
        )
    check_agreement(Placed(frame.crs, "the working CRS"), samples)
    for covariate in options.trend.sampled:
        if covariate.placed:
            check_agreement(covariate.placed, samples)
    if frame.crs is None:
        degrees = np.abs(xyz[:, 0]).max() <= 360 and np.abs(xyz[:, 1]).max() <= 90
        notice(
            "No input has a CRS, so coordinates are taken as they are, on a plane, and the output has no "
            "CRS. "
            + "If they are longitude and latitude, distances are wrong, and their CRS is EPSG:4326. "
            * bool(degrees)
            + features.remedy
        )
    return frame


def _check_covariate(covariate: Covariate, values: Array, xyz: Array, rows: Array, frame: Frame) -> None:
    if len(values) and not np.isfinite(values).any():
        if covariate.column is not None or covariate.raster is None:
            raise InputError(
                f"Covariate {covariate.name!r} has no value at any sample. Check its column, its "
                "function, or the CRS and extent of its polygons."
            )
        grid = covariate.raster.grid
        x, y = Reprojection(frame.crs, grid.crs)(xyz[:, 0], xyz[:, 1])
        samples, raster = (
            ", ".join(f"{side:.8g}" for side in box)
            for box in ((x.min(), y.min(), x.max(), y.max()), grid.bounds)
        )
        raise InputError(
            f"Every sample is outside the raster {covariate.name!r} or on its nodata. In "
            f"{systems.label(grid.crs)}, the samples' extent is ({samples}) and the raster's is "
            f"({raster}). Check the CRS of both."
        )
    known = np.isfinite(values)
    if covariate.column is not None and not covariate.categorical:
        doubt_codes(values[known], rows[known], repr(covariate.column), LIST_AS_MISSING)
    elif covariate.raster is not None and not covariate.categorical:
        doubt_raster_codes(covariate, xyz[known], rows[known], frame.crs)


def _error_variances(features: Features, rows: Array, given: float | ColumnLike | None) -> Array:
    if given is None or (np.ndim(given) == 0 and not isinstance(given, str)):
        return np.full(len(rows), 0.0 if given is None else number("error_variance", given, least=0))
    error_variance = features.column(given, "error_variance")[0][rows]
    if (error_variance < 0).any():
        raise InputError(
            f"error_variance is negative in {(error_variance < 0).sum():,} rows. A variance is at least 0."
        )
    known = np.isfinite(error_variance)
    doubt_codes(error_variance[known], features.in_file(rows[known]), "error_variance", LIST_AS_MISSING)
    return error_variance
