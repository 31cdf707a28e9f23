"""The readings in the working CRS, with the covariates there. All layers share this step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array, ColumnLike
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.agreement import check_agreement
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Placed, Reprojection
from geokrige.gis.frame import Frame, TimeAxis, choose_frame
from geokrige.gis.geometry_types import MULTIPOINT, POINT, refuse_other_shapes
from geokrige.gis.points.features import Features
from geokrige.notices import notice, remember
from geokrige.option_checks import number
from geokrige.samples.checks.nodata_codes import LIST_AS_MISSING, check_codes, check_raster_codes
from geokrige.samples.checks.positions import check_positions
from geokrige.samples.column_covariates import class_labels, column_values
from geokrige.samples.dated_covariates import StepMatches, by_step, match_dates, undated_if_timeless
from geokrige.samples.downscaling import cell_means, class_shares
from geokrige.samples.options import SampleOptions, TrendOptions
from geokrige.samples.readings import Readings, Series
from geokrige.samples.regressors import Regressors

MOST_SAMPLES = 20_000_000


def check_count(count: int) -> None:
    """Refuse more samples than can be kriged."""
    if count > MOST_SAMPLES:
        raise InputError(
            f"There are {count:,} samples; the limit is {MOST_SAMPLES:,}. Thin them, or work region by "
            "region."
        )


class PlacedSeries(NamedTuple):
    """A series with an entry for each point of each reading, usable or not."""

    name: str
    units: str | None
    values: Array
    times: Array | None
    xyz: Array
    rows: Array
    covariates: Array
    error_variance: Array
    placeless: int  # the readings that have no point


@dataclass(frozen=True, eq=False)
class Places:
    """A row for each point of the features. A MultiPoint gives several, and a row without geometry none."""

    readings: Readings
    frame: Frame
    regressors: Regressors
    matches: StepMatches
    xyz: Array
    rows: Array  # each point's row of the features
    covariates: Array  # (points, sampled), with NaN for those that must be read by date
    error_variance: Array

    @property
    def placed(self) -> Placed:
        """The working CRS and one of the points, for checking other inputs against."""
        x, y, _ = self.xyz[np.isfinite(self.xyz).all(axis=1).argmax()].tolist()
        return Placed(self.frame.crs, self.frame.source, self.frame.remedy, (x, y))

    def of(self, series: Series) -> PlacedSeries:
        """Return the points of a series, with the covariates of each one's date."""
        if series.rows is None:
            points: Array | slice = slice(None)
            readings = self.rows
            counts = np.bincount(self.rows, minlength=len(series.values))
        else:
            first = np.searchsorted(self.rows, series.rows, "left")
            counts = np.searchsorted(self.rows, series.rows, "right") - first
            readings = np.repeat(np.arange(len(counts)), counts)
            points = (first - np.cumsum(counts) + counts)[readings] + np.arange(len(readings))
        placed = PlacedSeries(
            name=series.name,
            units=series.units,
            values=series.values[readings],
            times=None if series.times is None else series.times[readings],
            xyz=self.xyz[points],
            rows=self.rows[points],
            covariates=self.covariates[points],
            error_variance=self.error_variance[points],
            placeless=int((counts == 0).sum()),
        )
        if not self.matches.steps:
            return placed
        return placed._replace(covariates=self._with_dated_covariates(placed))

    def _with_dated_covariates(self, placed: PlacedSeries) -> Array:
        """Return a series' covariates, with each dated one read at its step for each point's date."""
        assert placed.times is not None
        covariates = placed.covariates.copy()
        needed = np.flatnonzero(np.isfinite(placed.values) & np.isfinite(placed.xyz).all(axis=1))
        for values, covariate in zip(covariates.T, self.regressors.sampled):
            if not covariate.steps or covariate.column is not None:
                continue
            for step, entries in by_step(covariate, self.matches.at(covariate.name, placed.times[needed])):
                points = needed[entries]
                values[points] = _read(step, placed.xyz[points], self.frame, self.readings)
                known = points[np.isfinite(values[points])]
                if step.raster and not step.categorical and len(known):
                    file_rows = self.readings.features.in_file(placed.rows[known])
                    check_raster_codes(step, placed.xyz[known], file_rows, self.frame.crs)
        return covariates


def locate_readings(readings: Readings, options: SampleOptions, frame: Frame | None = None) -> Places:
    """Bring readings to the working CRS, which is chosen here unless they join other samples' `frame`."""
    features = readings.features
    for message in features.notices:
        remember(message)
    if features.shapes is not None:
        refuse_other_shapes(features.shapes, (POINT, MULTIPOINT), features.source, "Samples must be points")
    check_count(len(features))
    xyz, rows = features.coordinates()
    xyz[:, 2], z = _third_coordinate(features, xyz, rows, options)
    valued = readings.valued()[rows]
    _check_points(readings, xyz[valued], rows[valued], options.has_z)

    frame = frame or _working_frame(readings, xyz[valued], z, options)
    xyz[:, 0], xyz[:, 1] = Reprojection(features.crs, frame.crs)(xyz[:, 0], xyz[:, 1])
    needed = valued & np.isfinite(xyz).all(axis=1)
    if np.abs(xyz[needed]).max(initial=0) > 1e30:
        raise InputError(
            f"{features.source} has coordinates beyond 1e30. List their no-data code in missing (--missing)."
        )

    regressors = _regressors(options.trend, readings, xyz[needed], frame)
    matches = match_dates(regressors.sampled, readings.axes.times, options.space_time)
    covariates = np.full((len(xyz), len(regressors.sampled)), np.nan)
    for values, covariate in zip(covariates.T, regressors.sampled):
        if covariate.column is not None:
            values[:] = column_values(covariate, regressors.labels[covariate.name], features)[rows]
        elif covariate.steps:
            continue
        else:
            values[needed] = _read(covariate, xyz[needed], frame, readings)
        _check_covariate(covariate, values[needed], xyz[needed], features.in_file(rows[needed]), frame)
    error_variance = _error_variances(features, rows, options.error_variance)
    return Places(readings, frame, regressors, matches, xyz, rows, covariates, error_variance)


def _third_coordinate(
    features: Features, xyz: Array, rows: Array, options: SampleOptions
) -> tuple[Array | float, str | None]:
    """Return the points' z, and the name under which targets will carry theirs."""
    if options.z is not None and options.has_z:
        return features.heights(xyz, rows, options.z)
    if features.bare is not None and features.bare.shape[1] == 3:
        raise InputError(
            "The points' array has three columns. Pass z='geometry' to krige in three dimensions, or "
            "drop one."
        )
    return 0.0, None


def _check_points(readings: Readings, xyz: Array, rows: Array, has_z: bool) -> None:
    """Check the points that have a value, in their own CRS."""
    features = readings.features
    if not len(xyz):
        raise InputError(
            f"{features.source} has no usable sample of {listing(map(repr, readings.axes.names))}: of "
            f"{len(features):,} rows, none has both a value and a place. At least 1 is needed."
        )
    file_rows = features.in_file(rows)
    check_positions(xyz[:, :2], file_rows, systems.full_turn(features.crs))
    if has_z:
        known = np.isfinite(xyz[:, 2])
        check_codes(xyz[known, 2], file_rows[known], "z", LIST_AS_MISSING)


def _working_frame(readings: Readings, xyz: Array, z: str | None, options: SampleOptions) -> Frame:
    """Choose where distances are measured, and check that every input can be laid over that."""
    features = readings.features
    samples = features.placed._replace(point=(xyz[0, 0], xyz[0, 1]))
    if options.crs is not None:
        check_agreement(Placed(options.crs, "the option crs", "Pass its code instead."), samples)
    frame = choose_frame(xyz[:, 0], xyz[:, 1], samples, options.crs)
    time = _time_axis(readings) if options.space_time else None
    frame = replace(frame, z=z, time=time, files=features.files)
    if frame.chords:
        _check_chords(frame)
    check_agreement(Placed(frame.crs, "the working CRS"), samples)
    for covariate in options.trend.sampled:
        if covariate.placed:
            check_agreement(covariate.placed, samples)
    if frame.crs is None:
        _notice_no_crs(xyz, features.remedy)
    return frame


def _time_axis(readings: Readings) -> TimeAxis:
    """Return the axis that counts days from the readings' first date."""
    assert readings.axes.times is not None
    epoch = readings.axes.times.min()
    if readings.dates is None:
        return TimeAxis(epoch, (), None)
    return TimeAxis(epoch, readings.dates.columns, readings.dates.date_format)


def _check_chords(frame: Frame) -> None:
    """Refuse the options that need a map's plane, where no projection suits the samples."""
    if frame.z:
        raise InputError(
            "z cannot be combined with chords through the Earth, which these samples need. Pass a "
            "projected crs."
        )
    if frame.time:
        raise InputError(
            "space_time measures distances on a map, and these samples span so much of the Earth that no "
            "projection keeps distances within 1%. Pass a projected crs to accept its distortion, or leave "
            "out space_time to krige each date on chords through the Earth."
        )


def _notice_no_crs(xyz: Array, remedy: str) -> None:
    """Tell that the job runs on a bare plane."""
    sentences = [
        "No input has a CRS, so coordinates are taken as they are, on a plane, and the output has no CRS."
    ]
    if np.abs(xyz[:, 0]).max() <= 360 and np.abs(xyz[:, 1]).max() <= 90:
        sentences.append(
            "If they are longitude and latitude, distances are wrong, and their CRS is EPSG:4326."
        )
    notice(" ".join([*sentences, remedy]))


def _regressors(trend: TrendOptions, readings: Readings, xyz: Array, frame: Frame) -> Regressors:
    """Settle what the covariates are for these readings, as far as all layers agree."""
    sampled = []
    for covariate in trend.sampled:
        if readings.support is not None and covariate.categorical:
            sampled += class_shares(covariate, readings.support, xyz[:, 0], xyz[:, 1], frame.crs)
        else:
            sampled.append(undated_if_timeless(covariate, readings.axes.times))
    labels = {covariate.name: class_labels(covariate, readings.features) for covariate in sampled}
    return Regressors(trend, tuple(sampled), labels)


def _read(covariate: Covariate, xyz: Array, frame: Frame, readings: Readings) -> Array:
    """Read a covariate at some points, or averaged over the cells that they stand for."""
    if readings.support is None:
        return covariate.at(xyz[:, 0], xyz[:, 1], frame.crs)
    return cell_means(covariate, readings.support, xyz[:, 0], xyz[:, 1], frame.crs)


def _check_covariate(covariate: Covariate, values: Array, xyz: Array, rows: Array, frame: Frame) -> None:
    """Refuse a covariate that misses every sample, and tell of no-data codes in one that does not."""
    known = np.isfinite(values)
    if len(values) and not known.any():
        raise InputError(_why_no_value(covariate, xyz, frame))
    if covariate.categorical:
        return
    if covariate.column is not None:
        check_codes(values[known], rows[known], repr(covariate.column), LIST_AS_MISSING)
    elif covariate.raster is not None:
        check_raster_codes(covariate, xyz[known], rows[known], frame.crs)


def _why_no_value(covariate: Covariate, xyz: Array, frame: Frame) -> str:
    """Return the refusal of a covariate that has no value at any sample."""
    if covariate.column is not None or covariate.raster is None:
        return (
            f"Covariate {covariate.name!r} has no value at any sample. Check its column, its function, or "
            "the CRS and extent of its polygons."
        )
    grid = covariate.raster.grid
    x, y = Reprojection(frame.crs, grid.crs)(xyz[:, 0], xyz[:, 1])
    samples = extent_text((x.min(), y.min(), x.max(), y.max()))
    return (
        f"Every sample is outside the raster {covariate.name!r} or on its nodata. In "
        f"{systems.label(grid.crs)}, the samples' extent is {samples} and the raster's is "
        f"{extent_text(grid.bounds)}. Check the CRS of both."
    )


def extent_text(bounds: tuple[float, ...]) -> str:
    """Return west, south, east and north as messages give them."""
    return "(" + ", ".join(f"{side:.8g}" for side in bounds) + ")"


def _error_variances(features: Features, rows: Array, given: float | ColumnLike | None) -> Array:
    """Return the variance of each point's measurement error."""
    if given is None:
        return np.zeros(len(rows))
    if np.ndim(given) == 0 and not isinstance(given, str):
        return np.full(len(rows), number("error_variance", given, least=0))
    variances = features.column(given, "error_variance")[0][rows]
    if (variances < 0).any():
        raise InputError(
            f"error_variance is negative in {(variances < 0).sum():,} rows. A variance is at least 0."
        )
    known = np.isfinite(variances)
    check_codes(variances[known], features.in_file(rows[known]), "error_variance", LIST_AS_MISSING)
    return variances
