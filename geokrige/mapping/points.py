"""Predict at targets that are not a grid."""

from __future__ import annotations

import geopandas
import numpy as np

from geokrige.aliases import Array, FeaturesLike
from geokrige.fitting.events import notice_events
from geokrige.fitting.model import FittedModel
from geokrige.gis.output.tables import with_columns
from geokrige.mapping.areas import average_polygons
from geokrige.mapping.charts import krige_places
from geokrige.mapping.checks import check_values
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.predictor import Predictor
from geokrige.mapping.targets import Targets
from geokrige.solvers.interface import Events, place, point_targets
from geokrige.threads import serial_blas


def predict_table(model: FittedModel, given: FeaturesLike, outputs: Outputs) -> geopandas.GeoDataFrame:
    """The targets with a column for each output of each layer."""
    predictors, targets = [Predictor(group, outputs) for group in model.groups], Targets(given, model)
    results = np.full((len(model.layers), len(outputs.names), len(targets)), np.nan)
    for predictor in predictors:
        results[predictor.positions] = predict_targets(predictor, targets)
    prefixes = [f"{name}_" for name in model.axes.names] if model.axes.stacked else [""]
    columns = {
        prefix + name: values
        for prefix, layer in zip(prefixes, results)
        for name, values in zip(outputs.names, layer)
    }
    return with_columns(targets.features, columns)


def predict_targets(predictor: Predictor, targets: Targets) -> Array:
    """The (layers, outputs, targets) results."""
    events = Events()
    with serial_blas():
        solver, design, variance = (
            predictor.solver,
            targets.design(predictor.group, events),
            predictor.needs_variance,
        )
        estimate, rows = solver.blank(len(targets), variance), np.flatnonzero(design.usable)
        assert design.points is not None
        if len(rows):
            arrays = point_targets(solver.kernel, design.points[rows], design.trend[rows])
            place(estimate, rows, krige_places(solver, targets.frame, targets.xyz[rows], arrays, variance))
        result: Array = np.array(predictor.finish(estimate, design))
        events.update(estimate.events + solver.events())
        if targets.polygons:
            result[:, :, list(targets.polygons)] = average_polygons(predictor, targets, events)
    notice_events(events, "targets")
    check_values(
        predictor, *(pick.reduce(result[:, 0], axis=1, initial=np.nan) for pick in (np.fmin, np.fmax))
    )
    return result
