"""What counts as near among some samples: their spacing, and a metric that sets days against distance."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import distinct_places

# One time step of a network counts as at most so many station spacings, and at least as the inverse. So
# the few dozen readings nearest to any reading include other stations and other times.
_MOST_IMBALANCE = 3.0


def spacing(points: Array) -> float:
    """Return the median distance from a point to its nearest neighbour, over about a thousand of them."""
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    return float(np.median(tree.query(points[:: len(points) // 1000 + 1], [2])[0]))


def proximity_metric(kernel: Kernel, points: Array) -> Array:
    """Return the metric in which to group some samples with their neighbours.

    At one time it is the kernel's search metric. In space and time that knows only the joint part's speed,
    which may be missing or extreme while the other parts still tie a reading to its station and its time.
    """
    metric = np.array(kernel.search_metric(), order="C")
    if not kernel.timed:
        return metric
    network_speed = _network_speed(points)
    if not _has_joint_structure(kernel):
        metric[2, 2] = network_speed or _overall_speed(points)
    elif network_speed:
        metric[2, 2] = np.clip(metric[2, 2], network_speed / _MOST_IMBALANCE, network_speed * _MOST_IMBALANCE)
    return metric


def _has_joint_structure(kernel: Kernel) -> bool:
    """Return whether any structure with a sill changes with both place and time."""
    return any(term.sees_space and term.sees_third_axis and term.sills[0, 0] for term in kernel.terms[:-1])


def _network_speed(points: Array) -> float | None:
    """Return the stations' spacing over the usual time between a station's readings.

    It is None unless there are several stations, which were read twice or more on average.
    """
    first_rows, stations = distinct_places(points[:, :2])
    if not 2 <= len(first_rows) <= len(points) / 2:
        return None
    order = np.lexsort([points[:, 2], stations])
    same_station = np.diff(stations[order]) == 0
    time_step = float(np.median(np.diff(points[order, 2])[same_station]))
    return spacing(points[first_rows, :2]) / time_step


def _overall_speed(points: Array) -> float:
    """Return the width of the sampled region over the length of the sampled period, or 1 if either is 0."""
    extents = np.ptp(points, axis=0)
    width = extents[:2].max()
    duration = extents[2]
    return float(width / duration) if width and duration else 1.0
