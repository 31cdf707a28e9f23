"""How far from its samples a model has anything to say."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.fitting.samples import Samples
from geokrige.variogram.models import Variogram, longest_range


class Reach:
    """A place is far if it is over half the survey's size from every sample, or many ranges and spacings."""

    def __init__(self, samples: Samples, variogram: Variogram) -> None:
        self._frame, subset = samples.frame, samples.xyz[:: -(-len(samples) // 20_000)]
        points = np.unique(self._frame.points(subset[:, 0], subset[:, 1]), axis=0)
        self._index, ranges = cKDTree(points), 3 * longest_range(variogram)
        spacing = float(np.median(self._index.query(points, [2])[0]))
        self.spacing = spacing * math.sqrt(len(subset) / len(samples))  # between all samples, roughly
        size = float(np.linalg.norm(np.ptp(points, axis=0)))
        # A handful of samples has no size to speak of.
        self._limit = min(0.6 * size, max(ranges, 30 * spacing)) if len(points) >= 10 else max(size, ranges)

    def far(self, x: Array, y: Array) -> Array:
        points = np.nan_to_num(self._frame.points(x, y), nan=1e100)
        return self._index.query(points, distance_upper_bound=self._limit or np.inf)[0] == np.inf
