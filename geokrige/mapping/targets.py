"""Targets that are not a grid: points, and polygons to average over."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from geokrige.aliases import Array, FeaturesLike
from geokrige.errors import InputError, listing
from geokrige.fitting.columns import column_values
from geokrige.fitting.groups import LayerGroup
from geokrige.fitting.model import FittedModel
from geokrige.fitting.options import TrendOptions
from geokrige.fitting.periods import TimeOptions, dates_of
from geokrige.fitting.samples import Samples
from geokrige.fitting.selection import NO_COVARIATE, NO_PLACE
from geokrige.fitting.steps import steps_at
from geokrige.gis import crs as systems
from geokrige.gis.agreement import check_agreement
from geokrige.gis.columns import fold
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Reprojection
from geokrige.gis.frame import TimeAxis
from geokrige.gis.points.features import DECLARE_ARRAY, Features, as_features
from geokrige.gis.polygons import reproject
from geokrige.gis.shapes import MULTIPOINT, MULTIPOLYGON, POINT, POLYGON, refuse_other_shapes, shape_kinds
from geokrige.mapping.predictor import UNSEEN_CLASS, Design
from geokrige.mapping.region import doubt_days
from geokrige.memo import Memo
from geokrige.notices import notice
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
        self.xyz[:, 2] = (
            self._heights() if frame.time is None else _days(features, frame.time, model.first.samples)
        )
        self.placed = np.flatnonzero(np.isfinite(self.xyz).all(axis=1))
        self._covariates: Memo[Array] = Memo(2e8, lambda values: values.nbytes)

    def covariates(self, trend: TrendOptions) -> Array:
        """The (targets, sampled) values. For a polygon, those of its own columns alone."""

        def read(covariate: Covariate) -> Array:
            if covariate.source is None:
                return _own_column(covariate, self.features)
            values = np.full(len(self), np.nan)
            x, y, z = self.xyz[self.placed].T
            if covariate.steps and self.frame.time:
                steps = steps_at(covariate, self.frame.time.dates(z))
                order = np.argsort(steps, kind="stable")[(steps < 0).sum() :]
                for own in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1) if len(order) else ():
                    step = replace(covariate, source=covariate.steps[steps[own[0]]][1])
                    values[self.placed[own]] = step.at(x[own], y[own], self.frame.crs)
            elif len(x):
                values[self.placed] = covariate.at(x, y, self.frame.crs)
            return values

        columns = [
            self._covariates.get(covariate.key, partial(read, covariate)) for covariate in trend.sampled
        ]
        return np.array(columns).reshape(len(columns), len(self)).T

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
        points = self.frame.points(*self.xyz.T)
        design = Design.of(group.samples, points, self.covariates(group.samples.trend_options))
        placed = np.zeros(len(self), bool)
        placed[self.placed] = True
        events.empty[NO_PLACE + " or date" * bool(self.frame.time)] += (
            len(self) - len(self.placed) - len(self.polygons)
        )
        events.empty[UNSEEN_CLASS] += int((design.unseen & placed).sum())
        events.empty[NO_COVARIATE] += int((placed & ~design.usable & ~design.unseen).sum())
        distances, nearest = group.spots.index.query(
            points[placed],
            distance_upper_bound=group.tolerance,
            workers=thread_count() if len(points) > 10_000 else 1,
        )
        on = np.isfinite(distances)
        design = replace(
            design,
            usable=design.usable & placed,
            hits=self.placed[on],
            hit_samples=group.spots.rows[nearest[on]],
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


def _days(features: Features, axis: TimeAxis, samples: Samples) -> Array:
    """Each target's time, from the samples' own columns or else from one called date or time."""
    present = set(map(fold, features.table.columns))
    names = next(
        (own for own in (axis.columns, ("date",), ("time",)) if own and present >= set(map(fold, own))), None
    )
    if names is None:
        wanted = listing(map(repr, axis.columns or ["date"]))
        raise InputError(
            "The model is over space and time, so each target needs a date. Pass a table or a layer with "
            f"{wanted}."
        )
    refusals = []
    for form in dict.fromkeys([axis.date_format, None]):
        try:
            days = axis.days(dates_of(features, TimeOptions(list(names) if names[1:] else names[0], form)))
        except InputError as error:
            refusals.append(re.split(" Say which| Correct it", str(error))[0])
        else:
            doubt_days(days[np.isfinite(days)], samples.xyz[:, 2])
            return days
    raise InputError(f"{refusals[-1]} Write the targets' dates as 2020-01-31.")


def _own_column(covariate: Covariate, features: Features) -> Array:
    if features.bare is not None:
        raise InputError(
            f"The covariate Column({covariate.column!r}) must be a column of the targets too, and an "
            "array has none. Pass a table or a layer."
        )
    return column_values(covariate, features)
