"""Global kriging's prediction from its dual form, fᵀβ + αᵀc.

A polished α is summed pair by pair, or by the tile tree. Any other is summed by the fast sums that its
accuracy was measured with.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers.area_covariances import mean_covariances
from geokrige.solvers.cell_averages import add_refinements
from geokrige.solvers.global_.scattered import krige_scattered
from geokrige.solvers.global_.solver import TREE_TOLERANCE, tile_solver
from geokrige.solvers.interface import Area, SampleArrays, TargetArrays, TileSolver
from geokrige.solvers.iterative.site_sums import SiteSources, SiteSums, by_site
from geokrige.solvers.iterative.solution import Search, Solution
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import FineLattice, Lattice
from geokrige.solvers.patches.search_space import SearchSpace
from geokrige.solvers.sites import Sites
from geokrige.solvers.summation.sums import Sources, Sums
from geokrige.solvers.system import DualForm, combine
from geokrige.threads import slices

# From a cell's centre to the samples that take finer rules, in distances to a corner node.
_REFINED_REACH = 10


class ExactPrediction(DualForm):
    """The prediction of one variable from a polished α."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, solution: Solution) -> None:
        super().__init__(kernel, samples, kernel.level, solution.coefficients, solution.alpha)

    def prepare(self) -> None:
        """Do nothing, since exact sums share no work."""

    def at(self, targets: TargetArrays) -> Array:
        """Return the (layers, targets) predictions, pair by pair."""
        return self.linear(targets, self.forms) + combine(self.coefficients.mean, targets.trend)

    def of_area(self, area: Area) -> Array:
        """Return the (layers, 1) predictions of an area's average."""
        c = mean_covariances(self.kernel, [area], self.samples, self.kernel.level)
        return self.forms @ c.T + self.coefficients.mean.T @ area.trend[:, None]

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        """Return the function that predicts the tiles of one grid. It cannot give a variance."""
        return tile_solver(self, lattice, TREE_TOLERANCE)

    def at_scattered(self, targets: TargetArrays, fine_lattice: FineLattice) -> Array:
        """Return the predictions at many points, by a tile tree on all cores."""
        return krige_scattered(self, fine_lattice, targets, TREE_TOLERANCE, False).prediction


class FastPrediction:
    """The prediction of the primary from fast sums."""

    def __init__(self, kernel: Kernel, samples: SampleArrays, search: Search, solution: Solution) -> None:
        self._kernel = kernel
        self._samples = samples
        self._search = search
        self._alpha = solution.alpha
        self._beta = solution.coefficients.mean[: samples.terms]
        self._fineness = solution.fineness or 0
        self._kept_sums: Memo[Sums | SiteSums] = Memo(1)

    @property
    def _sums(self) -> Sums | SiteSums:
        """The function αᵀc, which is set up on first use."""

        def build() -> Sums | SiteSums:
            layers = len(self._alpha)
            if isinstance(self._search, Sites):
                return SiteSources(self._kernel, self._search, layers, self._fineness).sums(self._alpha)
            return Sources(self._kernel, self._samples.points, layers, self._fineness).sums(self._alpha)

        return self._kept_sums.get(None, build)

    def prepare(self) -> None:
        """Convolve the meshes of the sums now, on all cores."""
        self._sums.prepare()

    def at(self, targets: TargetArrays) -> Array:
        """Return the (layers, targets) predictions, on the calling thread."""
        result = self._sums.at(targets.points.reshape(-1, 3))
        parts = len(targets.shares)
        if parts > 1:
            result = result.reshape(len(result), -1, parts) @ targets.shares
            if isinstance(self._search, SearchSpace):
                result += self._refinements(self._search, targets)
        hits = np.flatnonzero(targets.on >= 0)
        if len(hits):
            result[:, hits] += self._shared_nuggets(targets.take(hits))
        result += combine(self._beta, targets.trend)
        return result

    def of_area(self, area: Area) -> Array:
        """Return the (layers, 1) predictions of an area's average."""
        return self._sums.at(area.points) @ area.shares[:, None] + self._beta.T @ area.trend[:, None]

    def _shared_nuggets(self, targets: TargetArrays) -> Array:
        """Return what the nugget adds to αᵀc at targets that are on samples."""
        if isinstance(self._search, SearchSpace):
            return self._kernel.nugget * self._alpha[:, targets.on]
        distances, sites = self._search.index.query(targets.points[:, 0])
        nuggets = self._kernel.sills[-1, 0] @ by_site(self._kernel, self._search, self._alpha)
        return np.where(distances == 0, nuggets[:, sites], 0.0)

    def _refinements(self, space: SearchSpace, cells: TargetArrays) -> Array:
        """Return what finer rules for the samples near each cell add to its prediction."""
        result = np.zeros((len(self._alpha), len(cells)))
        centres = cells.centres
        places = space.place(centres).T
        radii = np.linalg.norm((cells.points[:, 0] - centres) @ space.metric.T, axis=1)
        order = cKDTree(centres, balanced_tree=False, compact_nodes=False).indices
        for run in slices(len(cells), 128):
            rows = order[run]
            middle = places[rows].mean(axis=0)
            reach = np.linalg.norm(places[rows] - middle, axis=1).max() + _REFINED_REACH * radii[rows].max()
            near = np.array(space.index.query_ball_point(middle, reach), int)
            if len(near):
                changes = np.zeros((len(near), len(rows)))
                nodes = np.ascontiguousarray(cells.points[rows].swapaxes(0, 1))
                add_refinements(self._kernel.tables, self._samples.points[near], nodes, changes)
                result[:, rows] = self._alpha[:, near] @ changes
        return result
