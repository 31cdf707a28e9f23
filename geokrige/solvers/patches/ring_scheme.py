"""The patches of one variable: the samples in a box, a ring around them, and the shores of any gap.

Sizes are chosen by one measure. With a patch's samples in order of need and L their factor, entry i of
(L⁻¹c)² is the fall in kriging variance that sample i brings. That is also the mean square by which it moves
the prediction.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import cast

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers import linalg
from geokrige.solvers.factor import Factor, factorise
from geokrige.solvers.global_.solver import TREE_TOLERANCE
from geokrige.solvers.interface import Coefficients, SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.patches.boxes import Cover, box_shares, cover_places, divide
from geokrige.solvers.patches.scheme import Patch, Scheme, Share, effort
from geokrige.solvers.patches.search_space import SearchSpace
from geokrige.solvers.vecchia import GroupedTrend
from geokrige.threads import each

SIZES = (128, 144, 160, 192, 224, 256, 320, 400, 512)  # among which that of a patch is chosen
RING_LEAD = 0.4  # the share of a patch's ring that its variance uses
_GAP_LEAD = 0.7  # and that share beside a gap
_SHARE_INSIDE = 0.5  # of a patch's samples, the most that lie within its reach
_AIM = 0.008  # the RMS difference from a far larger patch, in kriging standard deviations
_TRIAL_PATCHES = 8
_TRIAL_SIZE = 600  # of that far larger patch
_LARGEST = 2000  # beside a gap
# The multiply-adds that a unit of mean square difference, over the whole map, is worth.
_WORK_PER_ERROR = 5e13


class RingScheme(Scheme):
    """The patches of one variable at one time. A patch's key is its box.

    Parameters
    ----------
    kernel, samples
    space : SearchSpace, optional
        That of the samples, if it is known already.
    predicts : bool
        False if another solver predicts, and these patches serve only for errors.
    """

    most_in_cell = 4
    tree_tolerance = TREE_TOLERANCE

    def __init__(
        self, kernel: Kernel, samples: SampleArrays, space: SearchSpace | None = None, predicts: bool = True
    ) -> None:
        super().__init__(kernel, samples)
        self.space = space or SearchSpace(samples.points, kernel.search_metric())
        self._effort = effort(len(samples))
        if predicts:
            self._work_per_error = _WORK_PER_ERROR * self._effort
            self._gap_lead = _GAP_LEAD
        else:  # the variance errs by only the square of what the prediction does, so it needs less from a gap
            self._work_per_error = _WORK_PER_ERROR
            self._gap_lead = 1.0
        self.size = self._choose_size()
        most_inside = _SHARE_INSIDE * self.size
        if self.size < len(samples):
            most_inside /= self._effort**0.1
        self.boxes = divide(self.space.places, self.space.dimensions, int(most_inside))

    @cached_property
    def grouped_trend(self) -> GroupedTrend:
        """The trend's estimator, which does not depend on the values."""
        return GroupedTrend(self.kernel, self.samples)

    def estimate_trend(self) -> Coefficients:
        """Return the trend by groups of samples."""
        return self.grouped_trend.of(self.samples.values)

    def box_cover(self, points: Array) -> Cover:
        """Return what `cover` yields, as the arrays that compiled loops take."""
        return cover_places(self.boxes, self.space.place(points))

    def cover(self, points: Array) -> Iterator[Share]:
        """Yield each box that reaches some of the points."""
        return box_shares(self.box_cover(points))

    def rows_around(self, points: Array) -> Array:
        """Return the samples of all the patches that serve some points, in rising order."""
        return np.unique(np.concatenate([self.patch(box).rows for box, _, _ in self.cover(points)]))

    def _choose_size(self) -> int:
        """Return the size of the smallest patch that screens the rest, for this variogram and spacing."""
        count = len(self.samples)
        if count <= SIZES[-1]:
            return int(count / _SHARE_INSIDE) + 3  # so that one box holds all
        positions = (np.arange(_TRIAL_PATCHES) + 0.37) / _TRIAL_PATCHES * count
        centres = self.space.index.indices[positions.astype(int)]
        enough = np.median(each(self._losses, centres), axis=0) <= _AIM**2 / self._effort
        size = SIZES[int(np.argmax(enough))] if enough.any() else SIZES[-1]
        least = SIZES[0] * self._effort**0.25
        # Smooth, noisy fields would ask for ever more, at a cost that a large layer cannot bear.
        return int(np.clip(size, least, 2 * least))

    def _losses(self, centre: int) -> Array:
        """Return the share of the variance that a patch of each size about one sample fails to remove."""
        kernel = self.kernel
        rows = self.space.index.query(self.space.places[:, centre], min(_TRIAL_SIZE, len(self.samples)))[1]
        factor = factorise(kernel, self.samples.take(rows))
        points = self.samples.points[rows]
        # Targets between the samples of a box that is as full as boxes are on average.
        inner = np.linspace(0, 0.55 * _SHARE_INSIDE * np.array(SIZES), 16, axis=1).astype(int)
        targets = (0.8 * points[inner] + 0.2 * points[inner[:, ::-1]]).reshape(-1, 3)
        falls = factor.whiten(kernel.cross(targets, points, factor.level)) ** 2
        falls = falls.reshape(len(SIZES), -1, len(rows)).mean(axis=1)
        variance = factor.level + kernel.nugget - falls.sum(axis=1)
        variance = np.maximum(variance, 1e-12 * factor.level + 1e-300)
        return np.array([fall[size:].sum() for fall, size in zip(falls, SIZES)]) / variance

    def build(self, key: Hashable) -> Patch:
        """Factor a box's samples. Beside a gap, take more for as long as the gain is worth the work."""
        box = cast(int, key)
        count = len(self.samples)
        inside = int(self.boxes.counts[box])
        size = max(self.size, inside)
        while True:
            rows, beside_gap = self.space.choose(self.boxes, box, size)
            factor = factorise(self.kernel, self.samples.take(rows))
            if size < count:
                lead = self._gap_lead if beside_gap else RING_LEAD
                factor.lead = inside + int((size - inside) * lead)
            if not beside_gap or size >= min(_LARGEST, count):
                break
            gain_per_cost = self._gain_per_cost(box, size, rows, factor)
            if not gain_per_cost > 1:
                break
            growth = min(max(gain_per_cost**0.25, 1.5), 4)
            size = min(int(size * growth), _LARGEST)
        return Patch(rows, factor, 1.5 * factor.lower.nbytes)

    def _gain_per_cost(self, box: int, size: int, rows: Array, factor: Factor) -> float:
        """Return what a larger patch is worth over what it costs, judged by the last third of this one.

        The gain counts by the box's share of the map: the few large boxes in gaps grow far, and the many
        small ones hardly.
        """
        probes = self.space.corners(self.boxes, box)
        covariances = self.kernel.cross(probes, self.samples.points.take(rows, axis=0), factor.level)
        falls = linalg.solve_rows(factor.lower, covariances) ** 2
        variance = len(probes) * (factor.level + self.kernel.nugget) - falls.sum()
        gain = falls[:, 2 * size // 3 :].sum() / max(variance, 1e-9 * factor.level, 1e-300)
        share = self.space.share_of_map(self.boxes, box)
        # In multiply-adds: choosing and factoring a larger patch, then its share of the cells.
        cost = 1e8 + size**3 + share * 3e5 * size**2
        return float(gain * share * self._work_per_error / cost)
