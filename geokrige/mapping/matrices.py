"""The weights and the joint covariance of point targets."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.mapping.targets import Targets
from geokrige.model.layer_groups import LayerGroup
from geokrige.solvers.events import Events
from geokrige.solvers.interface import TargetArrays, point_targets
from geokrige.threads import serial_blas

_MOST_ENTRIES = 400_000_000


def check_matrix(call: str, rows: int, columns: int) -> None:
    """Refuse a call whose matrix would be too large to hold."""
    if rows * columns > _MOST_ENTRIES:
        raise InputError(
            f"{call} would hold {rows:,} × {columns:,} numbers; the limit is {_MOST_ENTRIES:,}. Pass "
            "fewer targets at a time."
        )


def _as_points(group: LayerGroup, targets: Targets, call: str) -> TargetArrays:
    """Return every target as a point. A matrix has no room for a gap, so any that is unusable is refused."""
    if targets.polygons:
        raise InputError(f"{call} takes points, not polygons. Pass their centroids, or use predict.")
    events = Events()
    design = targets.design(group, events)
    if not design.usable.all() or not len(targets):
        causes = "; ".join(f"{count:,} have {cause}" for cause, count in events.empty.items() if count)
        raise InputError(
            f"{call} needs targets that can all be predicted: {causes or 'there are none'}. Leave those out."
        )
    assert design.points is not None
    on_sample = np.full(len(targets), -1)
    on_sample[design.hits] = design.hit_samples
    design.points[design.hits] = group.solver.samples.points[design.hit_samples]
    return point_targets(group.solver.kernel, design.points, design.trend, on_sample)


def kriging_weights(group: LayerGroup, targets: Targets) -> tuple[Array, Array]:
    """Return the samples' weights, and the multipliers of the trend's terms in their own units."""
    samples = group.samples
    check_matrix("weights", len(targets), len(group.solver.samples))
    with serial_blas():
        weights, multipliers = group.solver.weights(_as_points(group, targets, "weights"))
    if samples.trend_options.mean is None:
        multipliers = multipliers @ samples.trend.to_natural().T
        if group.certain:
            multipliers *= 0
    return group.natural_weights(weights), multipliers


def joint_covariance(group: LayerGroup, targets: Targets) -> Array:
    """Return the covariance of the targets' kriging errors. Those at one place share their nugget."""
    check_matrix("covariance", 4 * len(targets), len(targets))
    with serial_blas():
        points = _as_points(group, targets, "covariance")
        matrix = group.solver.covariance(points)
    places = np.unique(points.centres, axis=0, return_inverse=True)[1].ravel()
    matrix = (matrix + matrix.T) / 2 + group.variogram.nugget * (places[:, None] == places)
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    if local := group.local_variances[0]:
        error_scales = np.sqrt(local.at(points.centres))
        matrix *= np.outer(error_scales, error_scales)
    if group.certain:
        matrix *= 0
    return matrix
