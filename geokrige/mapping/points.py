"""Predict at targets that are not a grid."""

from __future__ import annotations

import geopandas
import numpy as np

from geokrige.aliases import Array, FeaturesLike
from geokrige.fitting.events import notice_events
from geokrige.fitting.model import FittedModel
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.output.tables import with_columns
from geokrige.mapping.areas import average_polygons
from geokrige.mapping.checks import check_values
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.predictor import Predictor
from geokrige.mapping.scattered import krige_places
from geokrige.mapping.targets import Targets
from geokrige.solvers.events import Events
from geokrige.solvers.interface import place, point_targets
from geokrige.threads import serial_blas


def predict_table(model: FittedModel, given: FeaturesLike, outputs: Outputs) -> geopandas.GeoDataFrame:
    """The targets with a column for each output of each layer."""
    outputs.check(model.first.samples.transform)
    targets = Targets(given, model)
    results = predict_layers(model, targets, outputs)
    prefixes = [f"{name}_" for name in model.axes.names] if model.axes.stacked else [""]
    columns = {
        prefix + name: values
        for prefix, layer in zip(prefixes, results)
        for name, values in zip(outputs.names, layer)
    }
    return with_columns(targets.features, columns)


def predict_layers(model: FittedModel, targets: Targets, outputs: Outputs) -> Array:
    """The (layers, outputs, targets) results."""
    results = np.full((len(model.layers), len(outputs.names), len(targets)), np.nan)
    with bounded_gdal():
        for run in model.runs():
            for group in model.of_run(run).groups:
                results[run][group.positions] = predict_targets(Predictor(group, outputs), targets)
    return results


def predict_targets(predictor: Predictor, targets: Targets) -> Array:
    """The (layers, outputs, targets) results."""
    events = Events()
    with serial_blas():
        solver = predictor.solver
        design = targets.design(predictor.group, events)
        variance = predictor.needs_variance
        estimate = solver.blank(len(targets), variance)
        rows = np.flatnonzero(design.usable)
        assert design.points is not None
        if len(rows):
            arrays = point_targets(solver.kernel, design.points[rows], design.trend[rows])
            place(estimate, rows, krige_places(solver, targets.frame, targets.xyz[rows], arrays, variance))
        result: Array = np.array(predictor.finish(estimate, design))
        events.add(estimate.events)
        events.add(solver.events())
        if targets.polygons:
            result[:, :, list(targets.polygons)] = average_polygons(predictor, targets, events)
    notice_events(events, "targets")
    check_values(
        predictor, *(pick.reduce(result[:, 0], axis=1, initial=np.nan) for pick in (np.fmin, np.fmax))
    )
    return result
