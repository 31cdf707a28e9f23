"""Targets that are not a grid: points, and polygons to average over."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from geokrige.aliases import Array, FeaturesLike
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.agreement import check_agreement
from geokrige.gis.columns import fold
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Reprojection
from geokrige.gis.frame import Frame, TimeAxis
from geokrige.gis.geometry_types import (
    MULTIPOINT,
    MULTIPOLYGON,
    POINT,
    POLYGON,
    refuse_other_shapes,
    shape_kinds,
)
from geokrige.gis.points.features import DECLARE_ARRAY, Features, as_features
from geokrige.gis.polygons import reproject
from geokrige.mapping.levels_and_times import check_period
from geokrige.mapping.predictor import UNSEEN_CLASS, Design
from geokrige.memo import Memo
from geokrige.model.fitted import FittedModel
from geokrige.model.layer_groups import LayerGroup
from geokrige.notices import notice
from geokrige.samples.column_covariates import column_values
from geokrige.samples.date_columns import read_dates_like, without_remedy
from geokrige.samples.dated_covariates import by_step, steps_at
from geokrige.samples.regressors import Regressors
from geokrige.samples.samples import Samples
from geokrige.samples.selection import NO_COVARIATE, NO_PLACE
from geokrige.solvers.events import Events
from geokrige.threads import thread_count

_MOST_COVARIATE_BYTES = 2e8  # kept for the layers that share a covariate
_MANY_TARGETS = 10_000  # for which a search is worth several threads
_PROBES = 1000  # about so many coordinates are held against the samples


class Targets:
    """Targets in the working CRS.

    Attributes
    ----------
    features : Features
        The targets as they were given.
    polygons : dict
        The shape of each row that is a polygon.
    xyz : ndarray
        Each row's point. Its x and y are NaN for a polygon, or for a row without a place.
    times : ndarray or None
        Each row's date, under a space-time model.
    coordinates : ndarray
        As `xyz`, but with the time as the third axis under a space-time model.
    placed : ndarray
        The rows that have all their coordinates.
    """

    def __init__(self, targets: FeaturesLike, model: FittedModel) -> None:
        frame = model.frame
        features = as_features(targets, "Point or Polygon", frame.crs, "the targets")
        features = _with_likely_crs(features, model)
        self.frame = frame
        self.features = features
        points, self.polygons = _split_off_polygons(features, frame)
        self.xyz = _working_xyz(points, frame)
        self.xyz[:, 2] = _heights(features, self.xyz, frame.z)
        self.times = None if frame.time is None else _dates(features, frame.time, model.first.samples)
        self.coordinates = frame.coordinates(self.xyz, self.times)
        self.placed = np.flatnonzero(np.isfinite(self.coordinates).all(axis=1))
        self._covariates: Memo[Array] = Memo(_MOST_COVARIATE_BYTES, lambda values: values.nbytes)

    def __len__(self) -> int:
        return len(self.xyz)

    def time(self, row: int) -> np.datetime64 | None:
        """Return one target's date, under a space-time model."""
        return None if self.times is None else self.times[row]

    def covariates(self, regressors: Regressors) -> Array:
        """Return the (targets, sampled) values. A polygon has only those of its own columns."""
        columns = [
            self._covariates.get(covariate.key, partial(self._read, covariate, regressors))
            for covariate in regressors.sampled
        ]
        return np.array(columns).reshape(len(columns), len(self)).T

    def _read(self, covariate: Covariate, regressors: Regressors) -> Array:
        """Read one covariate at every target, and a dated one at each target's own date."""
        if covariate.source is None:
            return _column_covariate(covariate, regressors.labels[covariate.name], self.features)
        values = np.full(len(self), np.nan)
        x, y, _ = self.xyz[self.placed].T
        if covariate.steps and self.times is not None:
            for step, rows in by_step(covariate, steps_at(covariate, self.times[self.placed])):
                values[self.placed[rows]] = step.at(x[rows], y[rows], self.frame.crs)
        elif len(x):
            values[self.placed] = covariate.at(x, y, self.frame.crs)
        return values

    def design(self, group: LayerGroup, events: Events) -> Design:
        """Return the design of the points. Those that cannot be predicted are counted in `events`."""
        points = self.frame.points(*self.coordinates.T)
        design = Design.of(group.samples, points, self.covariates(group.samples.regressors))
        is_placed = np.zeros(len(self), bool)
        is_placed[self.placed] = True

        no_place = f"{NO_PLACE} or date" if self.frame.time else NO_PLACE
        events.empty[no_place] += len(self) - len(self.placed) - len(self.polygons)
        events.empty[UNSEEN_CLASS] += int((is_placed & design.unseen).sum())
        events.empty[NO_COVARIATE] += int((is_placed & ~design.usable & ~design.unseen).sum())

        distances, nearest = group.places.tree.query(
            points[is_placed],
            distance_upper_bound=group.tolerance,
            workers=thread_count() if len(points) > _MANY_TARGETS else 1,
        )
        on_sample = np.isfinite(distances)
        design = replace(
            design,
            usable=design.usable & is_placed,
            hits=self.placed[on_sample],
            hit_samples=group.places.rows[nearest[on_sample]],
        )
        design.count_beyond(events)
        return design


def _with_likely_crs(features: Features, model: FittedModel) -> Features:
    """Return the targets in the CRS that they seem to be in, and tell of any that are far from the samples.

    Targets without a CRS are in the working one, unless they only make sense as longitude and latitude.
    """
    frame = model.frame
    group = max(model.groups, key=lambda group: len(group.samples))
    check_agreement(features.placed, group.samples.placed)
    xy = shapely.get_coordinates(features.shapes) if features.bare is None else features.bare[:, :2]
    xy = xy[np.isfinite(xy).all(axis=1)]
    if not len(xy):
        return features
    x, y = xy[:: max(len(xy) // _PROBES, 1)].T
    lacks_crs = features.remedy == DECLARE_ARRAY
    degrees = group.reach.meant_as_degrees(x, y, features.crs) if lacks_crs else None
    if degrees:
        notice(
            "The targets have no CRS. They are taken as longitude and latitude, since they make little sense "
            f"in the working one, {systems.label(frame.crs)}. Pass a GeoDataFrame to say which they are."
        )
        table = features.table
        if features.shapes is not None:
            table = table.set_crs(degrees, allow_override=True)
        return replace(features, table=table, crs=degrees)
    if group.reach.far(*Reprojection(features.crs, frame.crs)(x, y)).all():
        notice(
            "Every target lies far from every sample, so the predictions show little but the mean or the "
            f"trend. The targets are taken to be in {systems.label(features.crs)}, with x before y. If they "
            "are not, pass a GeoDataFrame with their CRS (--points-crs)."
        )
    return features


def _split_off_polygons(features: Features, frame: Frame) -> tuple[Features, dict[int, shapely.Geometry]]:
    """Return the features with their polygons blanked, and those polygons by row, in the working CRS."""
    if features.shapes is None:
        return features, {}
    refuse_other_shapes(
        features.shapes,
        (POINT, MULTIPOINT, POLYGON, MULTIPOLYGON),
        features.source,
        "Targets must be points or polygons",
    )
    rows = np.flatnonzero(np.isin(shape_kinds(features.shapes), (POLYGON, MULTIPOLYGON)))
    polygons = reproject(features.shapes[rows], features.crs, frame.crs, features.source)
    points = features.shapes.copy()
    points[rows] = None
    return replace(features, shapes=points), dict(zip(rows.tolist(), polygons))


def _working_xyz(points: Features, frame: Frame) -> Array:
    """Return each row's point in the working CRS, or NaN if it has none."""
    given, rows = points.coordinates()
    if np.bincount(rows).max(initial=0) > 1:
        raise InputError(
            "A target is a MultiPoint of several points, but each row gets one value. Explode it into points."
        )
    xyz = np.full((len(points), 3), np.nan)
    xyz[rows] = given
    x, y = Reprojection(points.crs, frame.crs)(xyz[:, 0].copy(), xyz[:, 1].copy())
    xyz[:, 0] = x
    xyz[:, 1] = y
    return xyz


def _heights(features: Features, xyz: Array, z: str | None) -> Array | float:
    """Return each target's z, from a column or from its geometry. `z` is where the samples had theirs."""
    if z is None:
        if features.bare is not None and features.bare.shape[1] == 3:
            raise InputError(
                "The targets have three columns, but the model is two-dimensional. Fit it with z, or "
                "drop one."
            )
        return 0.0
    in_geometry = z == "geometry" and np.isfinite(xyz[:, 2]).any()
    column = None if in_geometry else _height_column(features, z)
    if column is None and len(xyz) and np.isnan(xyz[:, 2]).all():
        expected = "z" if z == "geometry" else z
        raise InputError(
            f"The model is three-dimensional, so targets need a z: a column {expected!r}, points with Z, "
            "or an (n, 3) array."
        )
    return features.heights(xyz, np.arange(len(xyz)), column or "geometry")[0]


def _height_column(features: Features, z: str) -> str | None:
    """Return the targets' column of heights, if they have one that is named as the samples' is, or z."""
    columns = [fold(name) for name in features.table.columns]
    for name in (z, "z"):
        if name != "geometry" and fold(name) in columns:
            return name
    return None


def _dates(features: Features, axis: TimeAxis, samples: Samples) -> Array:
    """Return each target's date, from columns named as the samples' are, or else from date or time."""
    try:
        dates = read_dates_like(features, axis.columns, axis.date_format)
    except InputError as error:
        raise InputError(f"{without_remedy(error)} Write the targets' dates as 2020-01-31.") from None
    if dates is None:
        raise InputError(
            "The model is over space and time, so each target needs a date. Pass a table or a layer with "
            f"{listing(map(repr, axis.columns or ['date']))}. For a series, repeat each target for each date."
        )
    assert samples.times is not None
    check_period(dates.times[~np.isnat(dates.times)], samples.times)
    return dates.times


def _column_covariate(covariate: Covariate, labels: tuple[str, ...], features: Features) -> Array:
    """Return the values of a covariate that is a column of the targets."""
    if features.bare is not None:
        raise InputError(
            f"The covariate Column({covariate.column!r}) must be a column of the targets too, and an "
            "array has none. Pass a table or a layer."
        )
    return column_values(covariate, labels, features)
