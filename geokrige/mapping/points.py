"""Predict at targets that are not a grid."""

from __future__ import annotations

import geopandas
import numpy as np

from geokrige.aliases import Array, FeaturesLike
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.output.tables import with_columns
from geokrige.mapping.map_layers import MapLayers, Predictions
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.polygon_averages import average_polygons
from geokrige.mapping.predictor import Predictor
from geokrige.mapping.result_checks import Extremes, check_values
from geokrige.mapping.scattered_points import krige_points
from geokrige.mapping.targets import Targets
from geokrige.mapping.zero_checks import check_chance_above_zero
from geokrige.model.event_notices import notice_events
from geokrige.model.fitted import FittedModel
from geokrige.solvers.events import Events
from geokrige.solvers.interface import place, point_targets
from geokrige.threads import serial_blas


def predict_table(model: FittedModel, given: FeaturesLike, outputs: Outputs) -> geopandas.GeoDataFrame:
    """Return the targets with a column for each output of each layer."""
    predictions = Predictions(model, outputs)
    targets = Targets(given, model)
    check_chance_above_zero(model, outputs, averages=bool(targets.polygons))
    columns: dict[str, Array] = {}
    for layer, results in zip(model.axes.names, results_at(predictions, targets)):
        prefix = f"{layer}_" if model.axes.stacked else ""
        columns |= {prefix + output: values for output, values in zip(outputs.names, results)}
    return with_columns(targets.features, columns)


def results_at(layers: MapLayers, targets: Targets) -> Array:
    """Return the (layers, outputs, targets) results."""
    results = np.full((len(layers.axes.names), len(layers.outputs), len(targets)), np.nan)
    with bounded_gdal():
        for run in layers.runs:
            for predictor in layers.predictors_of(run):
                results[run][predictor.positions] = _predictor_results(predictor, targets)
    return results


def _predictor_results(predictor: Predictor, targets: Targets) -> Array:
    """Return one predictor's (layers, outputs, targets) results, and tell of anything amiss in them."""
    events = Events()
    with serial_blas():
        solver = predictor.solver
        design = targets.design(predictor.group, events)
        assert design.points is not None
        estimate = solver.blank(len(targets), predictor.needs_variance)
        rows = np.flatnonzero(design.usable)
        if len(rows):
            points = point_targets(solver.kernel, design.points[rows], design.trend[rows])
            coordinates = targets.coordinates[rows]
            kriged = krige_points(solver, targets.frame, coordinates, points, predictor.needs_variance)
            place(estimate, rows, kriged)
        results: Array = np.array(predictor.finish(estimate, design))
        events.add(estimate.events)
        events.add(solver.events())
        if targets.polygons:
            results[:, :, list(targets.polygons)] = average_polygons(predictor, targets, events)
    notice_events(events, "targets")
    check_values(predictor, Extremes.of(results[:, 0]))
    return results
