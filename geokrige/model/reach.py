"""How far from its samples a model has anything to say."""

from __future__ import annotations

import math

import numpy as np
from pyproj import CRS
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.crs import Reprojection
from geokrige.samples.samples import Samples
from geokrige.variogram.models import Variogram, longest_range


class Reach:
    """A place is far if it is over half the survey's size from every sample, or many ranges and spacings."""

    def __init__(self, samples: Samples, variogram: Variogram) -> None:
        self._frame = samples.frame
        subset = samples.xyz[:: math.ceil(len(samples) / 20_000)]
        points = np.unique(self._frame.points(subset[:, 0], subset[:, 1]), axis=0)
        self._tree = cKDTree(points)
        self._size = float(np.linalg.norm(np.ptp(points, axis=0)))
        spacing = float(np.median(self._tree.query(points, [2])[0]))
        self.spacing = spacing * math.sqrt(len(subset) / len(samples))  # between all samples, roughly
        ranges = 3 * longest_range(variogram)
        if len(points) >= 10:
            self._limit = min(0.6 * self._size, max(ranges, 30 * spacing))
        else:  # a handful of samples has no size to speak of
            self._limit = max(self._size, ranges)

    def meant_as_degrees(self, x: Array, y: Array, crs: CRS | None) -> CRS | None:
        """Return the geographic CRS in which coordinates make sense, if they do not in the projected `crs`.

        There they lie far from the samples, or are a speck at the origin of a CRS that is centred on them.
        """
        frame = self._frame
        if not systems.on_earth(crs) or crs.is_geographic:
            return None
        if not (0 < np.abs(x).max() <= 360 and np.abs(y).max() <= 90):
            return None
        degrees = frame.output if systems.full_turn(frame.output) else systems.WGS84
        senseless = self._size > 20_000 or self.far(*Reprojection(crs, frame.crs)(x, y)).all()
        if senseless and not self.far(*Reprojection(degrees, frame.crs)(x, y)).all():
            return degrees
        return None

    def far(self, x: Array, y: Array) -> Array:
        """Return which places, in the working CRS, are far from every sample."""
        points = np.nan_to_num(self._frame.points(x, y), nan=1e100)
        return self._tree.query(points, distance_upper_bound=self._limit or np.inf)[0] == np.inf
