"""Targets that are not a grid: points, and polygons to average over."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.engine.intake import heights
from geokrige.engine.kriger import UNSEEN_CLASS, Events, Kriger, Outputs, Sites, report_events
from geokrige.engine.survey import Setup
from geokrige.errors import InputError, notice
from geokrige.gis import crs as systems
from geokrige.gis.columns import fold
from geokrige.gis.points import MULTIPOINT, POINT, as_features, refuse_other_shapes, shape_kinds
from geokrige.gis.polygons import MULTIPOLYGON, POLYGON, discretise, reproject
from geokrige.inference.transforms import Indicator
from geokrige.solvers.base import Targets, place, point_targets
from geokrige.threads import each, serial_blas
from geokrige.variogram.models import Variogram

MOST_MATRIX_ENTRIES = 400_000_000
NO_PLACE, NO_COVARIATE = "no place", "no covariate value (outside a raster, or on nodata)"


def shortest_range(variogram: Variogram) -> float:
    """The least horizontal distance over which a structure loses its correlation."""
    spans = [
        (s.range or math.pi * s.scale) * (s.ratio or 1) for s in variogram.structures if s.scale and s.psill
    ]
    return min(spans, default=math.inf)


class Places:
    """Targets in the working CRS: a point for each row, or NaN, and the rows that are polygons."""

    def __init__(self, targets: Any, setup: Setup) -> None:
        self.setup, frame = setup, setup.frame
        self.features = features = as_features(targets, "Point or Polygon", frame.crs, "the targets")
        systems.require_both(
            features.crs, features.source, features.remedy, frame.crs, setup.source, setup.remedy
        )
        self.polygons: dict[int, Any] = {}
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
        if len(np.unique(rows)) < len(rows):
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
        self.placed = np.flatnonzero(np.isfinite(self.xyz).all(axis=1))
        self.fields = np.full((len(features), len(setup.fields)), np.nan)
        self.fields[self.placed] = setup.sample_fields(*self.xyz[self.placed, :2].T)

    def __len__(self) -> int:
        return len(self.xyz)

    def _heights(self) -> Array | float:
        features, z = self.features, self.setup.z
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
        return heights(features, self.xyz, np.arange(len(self)), name or "geometry")[0]

    def sites(self, kriger: Kriger, events: Events) -> Sites:
        points = self.setup.frame.points(*self.xyz.T)
        trend, known, usable, unseen = kriger.design(points, self.fields)
        placed = np.isin(np.arange(len(self)), self.placed)
        events[NO_PLACE] += len(self) - len(self.placed) - len(self.polygons)
        events[UNSEEN_CLASS] += int(unseen.sum())
        events[NO_COVARIATE] += int((placed & ~usable & ~unseen).sum())
        hits, samples = kriger.on_samples(points[self.placed])
        return Sites(points, trend, known, usable & placed, self.placed[hits], samples)

    def point_targets(self, kriger: Kriger, call: str) -> Targets:
        """Every row as a point, for calls that have no room for a gap."""
        if self.polygons:
            raise InputError(f"{call} takes points, not polygons. Pass their centroids, or use predict.")
        events: Events = Counter()
        sites = self.sites(kriger, events)
        if not sites.usable.all() or not len(self):
            causes = (
                "; ".join(f"{count:,} have {cause}" for cause, count in events.items() if count)
                or "there are none"
            )
            raise InputError(f"{call} needs targets that can all be predicted: {causes}. Leave those out.")
        assert sites.points is not None
        on = np.full(len(self), -1)
        on[sites.hits], sites.points[sites.hits] = sites.samples, kriger.survey.points[sites.samples]
        return point_targets(kriger.solver.kernel, sites.points, sites.trend, on)


def predict(kriger: Kriger, places: Places, outputs: Outputs) -> Array:
    """The (layers, outputs, targets) results."""
    events: Events = Counter()
    with serial_blas():
        solver, sites, variance = kriger.solver, places.sites(kriger, events), kriger.need_variance(outputs)
        estimate, rows = solver.blank(len(places), variance), np.flatnonzero(sites.usable)
        assert sites.points is not None
        if len(rows):
            place(
                estimate,
                rows,
                solver.predict(point_targets(solver.kernel, sites.points[rows], sites.trend[rows]), variance),
            )
        result: Array = np.array(kriger.finish(estimate, sites, outputs))
        events.update(estimate.events)
        if places.polygons:
            if kriger.survey.transform.name and (outputs.quantiles or outputs.exceedance):
                raise InputError(
                    "quantiles and exceedance of a polygon's average cannot be combined with a transform: "
                    "that distribution has no closed form. Average realisations from simulate instead."
                )
            averages = each(lambda row: _average(kriger, places, row, outputs), places.polygons)
            for row, (values, happened, _) in zip(places.polygons, averages):
                result[:, :, row] = values
                events.update(happened)
            if partial := sum(average[2] for average in averages):
                notice(
                    f"{partial:,} polygons lie partly where a covariate has no usable value; each is the "
                    "average over the rest of it."
                )
    report_events(events, "targets")
    return result


def _average(
    kriger: Kriger, places: Places, row: int, outputs: Outputs
) -> tuple[Array | float, Events, bool]:
    """One polygon's (layers, outputs), what happened, and whether a part of it was left out."""
    setup, solver, shape, z = places.setup, kriger.solver, places.polygons[row], places.xyz[row, 2]
    if not shape.area > 0 or np.isnan(z):
        return np.nan, Counter({NO_PLACE: 1}), False
    chords = setup.frame.chords
    xy, shares = discretise(shape, shortest_range(kriger.variogram) / 10 / (111e3 if chords else 1), chords)
    points = setup.frame.points(xy[:, 0], xy[:, 1], z)
    trend, known, usable, _ = kriger.design(points, setup.sample_fields(*xy.T))
    if not usable.any():
        return np.nan, Counter({NO_COVARIATE: 1}), False
    partial, known = bool(shares[usable].sum() < 0.999), np.broadcast_to(known, usable.shape)[usable]
    targets, shares = (
        point_targets(solver.kernel, points[usable], trend[usable]),
        shares[usable] / shares[usable].sum(),
    )
    transform, factor = kriger.survey.transform, float(not kriger.certain)
    if transform.name is None or isinstance(transform, Indicator):
        estimate = solver.average(targets, shares)
        assert estimate.variance is not None
        variance = np.maximum(estimate.variance, 0) * factor
        values = [outputs.compute(transform, mean + shares @ known, variance) for mean in estimate.prediction]
        return np.array(values)[:, :, 0], estimate.events, partial
    # The average of back-transformed values is not the back-transform of an average.
    estimate, covariance, values = solver.estimate(targets, True), solver.covariance(targets) * factor, []
    assert estimate.variance is not None
    for layer, mean in zip(kriger.layers, estimate.prediction + known):
        transform, variance = layer.survey.transform, estimate.variance * factor
        spread = np.maximum(shares @ transform.covariance(mean, variance, covariance) @ shares, 0)
        values.append(
            [
                shares @ transform.moments(mean, variance)[0],
                *[spread] * outputs.variance,
                *[spread**0.5] * outputs.std,
            ]
        )
    return np.array(values), Counter(dict.fromkeys(estimate.events, 1)), partial


def check_matrix(call: str, rows: int, columns: int) -> None:
    if rows * columns > MOST_MATRIX_ENTRIES:
        raise InputError(
            f"{call} would hold {rows:,} × {columns:,} numbers; the limit is {MOST_MATRIX_ENTRIES:,}. Pass "
            "fewer targets at a time."
        )


def covariance(kriger: Kriger, places: Places) -> Array:
    check_matrix("covariance", 4 * len(places), len(places))
    with serial_blas():
        targets = places.point_targets(kriger, "covariance")
        matrix = kriger.solver.covariance(targets)
    same = np.unique(targets.centres, axis=0, return_inverse=True)[1].ravel()
    matrix = (matrix + matrix.T) / 2 + kriger.variogram.nugget * (same[:, None] == same)
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    return matrix * (not kriger.certain)
