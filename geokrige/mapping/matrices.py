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

MOST_MATRIX_ENTRIES = 400_000_000


def check_matrix(call: str, rows: int, columns: int) -> None:
    if rows * columns > MOST_MATRIX_ENTRIES:
        raise InputError(
            f"{call} would hold {rows:,} × {columns:,} numbers; the limit is {MOST_MATRIX_ENTRIES:,}. Pass "
            "fewer targets at a time."
        )


def _every_point(group: LayerGroup, targets: Targets, call: str) -> TargetArrays:
    """Every row as a point, for calls that have no room for a gap."""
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
    on = np.full(len(targets), -1)
    on[design.hits] = design.hit_samples
    design.points[design.hits] = group.solver.samples.points[design.hit_samples]
    return point_targets(group.solver.kernel, design.points, design.trend, on)


def kriging_weights(group: LayerGroup, targets: Targets) -> tuple[Array, Array]:
    """The weights, and the multipliers of the trend's terms in their own units."""
    samples = group.samples
    check_matrix("weights", len(targets), len(group.solver.samples))
    with serial_blas():
        weights, multipliers = group.solver.weights(_every_point(group, targets, "weights"))
    if samples.trend_options.mean is None:
        multipliers = multipliers @ samples.trend.to_natural().T * (not group.certain)
    return group.natural_weights(weights), multipliers


def joint_covariance(group: LayerGroup, targets: Targets) -> Array:
    check_matrix("covariance", 4 * len(targets), len(targets))
    with serial_blas():
        arrays = _every_point(group, targets, "covariance")
        matrix = group.solver.covariance(arrays)
    same = np.unique(arrays.centres, axis=0, return_inverse=True)[1].ravel()
    matrix = (matrix + matrix.T) / 2 + group.variogram.nugget * (same[:, None] == same)
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    if local := group.local_variances[0]:
        roots = np.sqrt(local.at(arrays.centres))
        matrix *= np.outer(roots, roots)
    return matrix * (not group.certain)
