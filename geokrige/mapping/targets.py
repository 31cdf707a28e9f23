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
from geokrige.gis.frame import TimeAxis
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
from geokrige.mapping.predictor import UNSEEN_CLASS, Design
from geokrige.mapping.region import check_period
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


class Targets:
    """Targets in the working CRS: a point for each row, or NaN, and the rows that are polygons."""

    def __init__(self, targets: FeaturesLike, model: FittedModel) -> None:
        self.frame = frame = model.frame
        self.features = features = _located(
            as_features(targets, "Point or Polygon", frame.crs, "the targets"), model
        )
        self.polygons: dict[int, shapely.Geometry] = {}
        points = features
        if features.shapes is not None:
            refuse_other_shapes(
                features.shapes,
                (POINT, MULTIPOINT, POLYGON, MULTIPOLYGON),
                features.source,
                "Targets must be points or polygons",
            )
            areas = np.isin(shape_kinds(features.shapes), (POLYGON, MULTIPOLYGON))
            self.polygons = dict(
                zip(
                    np.flatnonzero(areas).tolist(),
                    reproject(features.shapes[areas], features.crs, frame.crs, features.source),
                )
            )
            points = replace(features, shapes=np.where(areas, None, features.shapes))  # type: ignore[call-overload]
        xyz, rows = points.coordinates()
        if np.bincount(rows).max(initial=0) > 1:
            raise InputError(
                "A target is a MultiPoint of several points, but each row gets one value. Explode it into "
                "points."
            )
        self.xyz = np.full((len(features), 3), np.nan)
        self.xyz[rows] = xyz
        self.xyz[:, 0], self.xyz[:, 1] = systems.Reprojection(features.crs, frame.crs)(
            self.xyz[:, 0].copy(), self.xyz[:, 1].copy()
        )
        self.xyz[:, 2] = self._heights()
        self.times = None if frame.time is None else _dates(features, frame.time, model.first.samples)
        self.coordinates = frame.coordinates(self.xyz, self.times)
        self.placed = np.flatnonzero(np.isfinite(self.coordinates).all(axis=1))
        self._covariates: Memo[Array] = Memo(2e8, lambda values: values.nbytes)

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
            return _own_column(covariate, regressors.labels[covariate.name], self.features)
        values = np.full(len(self), np.nan)
        x, y, _ = self.xyz[self.placed].T
        if covariate.steps and self.times is not None:
            for step, rows in by_step(covariate, steps_at(covariate, self.times[self.placed])):
                values[self.placed[rows]] = step.at(x[rows], y[rows], self.frame.crs)
        elif len(x):
            values[self.placed] = covariate.at(x, y, self.frame.crs)
        return values

    def __len__(self) -> int:
        return len(self.xyz)

    def _heights(self) -> Array | float:
        features = self.features
        z = self.frame.z
        if z is None:
            if features.bare is not None and features.bare.shape[1] == 3:
                raise InputError(
                    "The targets have three columns, but the model is two-dimensional. Fit it with z, or "
                    "drop one."
                )
            return 0.0
        columns = [fold(name) for name in features.table.columns]
        name = next((name for name in (z, "z") if name != "geometry" and fold(name) in columns), None)
        if z == "geometry" and np.isfinite(self.xyz[:, 2]).any():
            name = None
        if name is None and len(self) and np.isnan(self.xyz[:, 2]).all():
            column = "z" if z == "geometry" else z
            raise InputError(
                f"The model is three-dimensional, so targets need a z: a column {column!r}, points with Z, "
                "or an (n, 3) array."
            )
        return features.heights(self.xyz, np.arange(len(self)), name or "geometry")[0]

    def design(self, group: LayerGroup, events: Events) -> Design:
        """Of the points. Those that cannot be predicted are counted in `events`."""
        points = self.frame.points(*self.coordinates.T)
        design = Design.of(group.samples, points, self.covariates(group.samples.regressors))
        placed = np.zeros(len(self), bool)
        placed[self.placed] = True
        events.empty[NO_PLACE + " or date" * bool(self.frame.time)] += (
            len(self) - len(self.placed) - len(self.polygons)
        )
        events.empty[UNSEEN_CLASS] += int((design.unseen & placed).sum())
        events.empty[NO_COVARIATE] += int((placed & ~design.usable & ~design.unseen).sum())
        distances, nearest = group.places.tree.query(
            points[placed],
            distance_upper_bound=group.tolerance,
            workers=thread_count() if len(points) > 10_000 else 1,
        )
        on = np.isfinite(distances)
        design = replace(
            design,
            usable=design.usable & placed,
            hits=self.placed[on],
            hit_samples=group.places.rows[nearest[on]],
        )
        design.count_beyond(events)
        return design


def _located(features: Features, model: FittedModel) -> Features:
    """Targets without a CRS are in the working one, unless they only make sense as longitude and latitude."""
    frame = model.frame
    group = max(model.groups, key=lambda group: len(group.samples))
    check_agreement(features.placed, group.samples.placed)
    xy = shapely.get_coordinates(features.shapes) if features.bare is None else features.bare[:, :2]
    xy = xy[np.isfinite(xy).all(axis=1)]
    x, y = xy[:: max(len(xy) // 1000, 1)].T

    if not len(x):
        return features
    if features.remedy == DECLARE_ARRAY and (degrees := group.reach.meant_as_degrees(x, y, features.crs)):
        notice(
            "The targets have no CRS. They are taken as longitude and latitude, since they make little sense "
            f"in the working one, {systems.label(frame.crs)}. Pass a GeoDataFrame to say which they are."
        )
        table = (
            features.table
            if features.shapes is None
            else features.table.set_crs(degrees, allow_override=True)
        )
        return replace(features, table=table, crs=degrees)
    if group.reach.far(*Reprojection(features.crs, frame.crs)(x, y)).all():
        notice(
            "Every target lies far from every sample, so the predictions show little but the mean or the "
            f"trend. The targets are taken to be in {systems.label(features.crs)}, with x before y. If they "
            "are not, pass a GeoDataFrame with their CRS (--points-crs)."
        )
    return features


def _dates(features: Features, axis: TimeAxis, samples: Samples) -> Array:
    """Return each target's date, from columns named as the samples' are, or else from date or time."""
    try:
        dates = read_dates_like(features, axis.columns, axis.date_format)
    except InputError as error:
        raise InputError(f"{without_remedy(error)} Write the targets' dates as 2020-01-31.") from None
    if dates is None:
        raise InputError(
            "The model is over space and time, so each target needs a date. Pass a table or a layer with "
            f"{listing(map(repr, axis.columns or ['date']))}."
        )
    assert samples.times is not None
    check_period(dates.times[~np.isnat(dates.times)], samples.times)
    return dates.times


def _own_column(covariate: Covariate, labels: tuple[str, ...], features: Features) -> Array:
    if features.bare is not None:
        raise InputError(
            f"The covariate Column({covariate.column!r}) must be a column of the targets too, and an "
            "array has none. Pass a table or a layer."
        )
    return column_values(covariate, labels, features)
