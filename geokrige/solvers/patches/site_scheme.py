"""The patches of several variables: the sites in a box, and those of each stratum around it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import cast

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers import linalg
from geokrige.solvers.factor import factorise
from geokrige.solvers.interface import Coefficients, SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.patches.boxes import BoxedPlaces
from geokrige.solvers.patches.scheme import Patch, Scheme, Share, effort, thinned
from geokrige.solvers.sites import Sites
from geokrige.solvers.system import least_squares
from geokrige.solvers.vecchia import Group
from geokrige.threads import each

_MOST_INSIDE = 240  # readings within a box's reach, for the largest layers
_LARGEST_SCALE = 10  # of one system around many points


class SiteScheme(Scheme):
    """The patches of co-kriging. A patch's key is its box. `sites` are the samples', if they are known."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, sites: Sites | None = None) -> None:
        super().__init__(kernel, samples)
        self.sites = sites or Sites(samples, kernel.search_metric())
        self._scale = effort(len(samples)) ** 0.35
        readings_per_site = len(samples) / len(self.sites.points)
        capacity = int(_MOST_INSIDE * self._scale**0.5 / readings_per_site**0.7)
        self._boxes = BoxedPlaces(self.sites.places, capacity)

    def cover(self, points: Array) -> Iterator[Share]:
        """Yield each box that reaches some of the points."""
        return self._boxes.cover(self.sites.place(points))

    def build(self, key: Hashable) -> Patch:
        """Factor the readings of the sites in a box and around it."""
        box = cast(int, key)
        rows = self.sites.around(self._boxes.probes(box), self._scale, self._boxes.inside(box))
        factor = factorise(self.kernel, self.samples.take(rows))
        return Patch(rows, factor, 2.0 * factor.lower.nbytes)

    def rows_around(self, points: Array) -> Array:
        """Return the readings near some points, and the more the more boxes they lie in."""
        probes = self.sites.place(thinned(points))
        boxes = len(list(self._boxes.cover(probes)))
        return self.sites.around(probes, min(self._scale * (1 + boxes), _LARGEST_SCALE))

    def estimate_trend(self) -> Coefficients:
        """Return the least-squares trend of the innovations of the sites' groups."""
        samples = self.samples
        columns = np.hstack([samples.trend, samples.values])

        def innovations(group: Group) -> Array:
            lower = factorise(self.kernel, samples.take(group.rows)).lower
            return linalg.solve_rows(lower, columns[group.rows].T.copy()).T[group.given :]

        white = np.vstack(each(innovations, self.sites.all_groups()))
        trend, values = np.hsplit(white, [samples.trend.shape[1]])
        return least_squares(trend, values, samples.prior)
