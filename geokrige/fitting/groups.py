"""Layers as the mapping step takes them: with their solver, and the places of its samples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.fitting.layers import Layer
from geokrige.fitting.reach import Reach
from geokrige.fitting.samples import same_place
from geokrige.memo import Memo
from geokrige.solvers.choose import make_solver
from geokrige.solvers.covariance_terms import structure_terms
from geokrige.solvers.interface import Accuracy, SampleArrays, Solver, stacked
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.neighborhoods import Patches
from geokrige.solvers.patches.solver import ONE_PATCH
from geokrige.solvers.sites import distinct_places
from geokrige.variogram.families import Nugget
from geokrige.variogram.joint import Coregionalization, SpaceTime, at_one_time, linked, terms_of
from geokrige.variogram.models import is_zero


class Spots:
    """Distinct places, and the solver's first row at each."""

    def __init__(self, xyz: Array, points: Array, rows: Array) -> None:
        self.xyz = xyz
        self.points = points
        self.rows = rows
        self._index: Memo[cKDTree] = Memo(1)

    @property
    def index(self) -> cKDTree:
        return self._index.get(None, lambda: cKDTree(self.points, balanced_tree=False, compact_nodes=False))


class LayerGroup:
    """Layers with the same places and variogram, and their one solver, which is built on first use."""

    day: float | None = None  # of a space-time model, the one time that it is mapped at

    def __init__(self, layers: dict[int, Layer]) -> None:
        self.positions = list(layers)
        self.members = [layer.samples for layer in layers.values()]
        self.local_variances = [layer.local_variance for layer in layers.values()]
        first = layers[self.positions[0]]
        self.samples = first.samples
        self.neighborhood = first.neighborhood
        self.model = first.model
        self.trend_options = self.samples.trend_options
        self._slack = max((other.slack for other in first.secondaries), default=0.0)
        # A zero variogram has no system. Least squares gives the same prediction, with no variance.
        self.certain = is_zero(first.variogram) and not self.samples.error_variance.all()
        self.variogram = Nugget(1) if self.certain else first.variogram
        self._solver: Memo[Solver] = Memo(1)
        self._spots: Memo[Spots] = Memo(2)
        self._reach: Memo[Reach] = Memo(1)

    @property
    def solver(self) -> Solver:
        return self._solver.get(None, self._build)

    @property
    def iterated(self) -> bool:
        """Whether the solver finds its prediction by iteration, if it can."""
        return isinstance(self.neighborhood, Patches) and len(self.samples) > ONE_PATCH

    @property
    def costly(self) -> bool:
        """Whether the solver is to be built once, and sent to any worker."""
        return self.iterated

    @property
    def accuracy(self) -> Accuracy | None:
        return self.solver.accuracy() if self.iterated else None

    def _build(self) -> Solver:
        arrays = self.samples.arrays
        if len(self.members) > 1:
            arrays = replace(arrays, values=np.hstack([member.arrays.values for member in self.members]))
        return make_solver(Kernel.of(self.variogram), arrays, self.neighborhood)

    @property
    def tolerance(self) -> float:
        """The distance within which a target is on a sample."""
        return max(self.samples.tolerance, self._slack)

    @property
    def reach(self) -> Reach:
        return self._reach.get(None, lambda: Reach(self.samples, self.variogram))

    @property
    def spots(self) -> Spots:
        return self._spots.get("spots", self._find_spots)

    @property
    def footprint(self) -> Spots:
        """The places that a map at one time has samples at."""
        return self.spots

    def _find_spots(self) -> Spots:
        return Spots(self.samples.xyz, self.samples.points, np.arange(len(self.samples)))

    def natural_weights(self, weights: Array) -> Array:
        """From the solver's samples to the model's."""
        return weights


class CokrigingGroup(LayerGroup):
    """The solver has the variables that are linked to the primary, each scaled to the primary's sill."""

    def __init__(self, layers: dict[int, Layer]) -> None:
        super().__init__(layers)
        (layer,) = layers.values()
        assert isinstance(self.model, Coregionalization)
        self.linked = linked(self.model)
        self._all = [layer.samples, *layer.secondaries]
        self.variables = [self._all[k] for k in self.linked]
        pairs = [(shape, sills[np.ix_(self.linked, self.linked)]) for shape, sills in terms_of(self.model)]
        totals = np.sum([sills for _, sills in pairs], axis=0).diagonal()
        self._scales = np.sqrt(totals / totals[0])
        self._pairs = [(shape, sills / np.outer(self._scales, self._scales)) for shape, sills in pairs]

    @property
    def iterated(self) -> bool:
        return isinstance(self.neighborhood, Patches) and sum(map(len, self.variables)) > ONE_PATCH

    def joint(self) -> tuple[Kernel, SampleArrays]:
        kernel = Kernel(structure_terms(self._pairs, self.samples.tolerance))
        return kernel, stacked([variable.arrays for variable in self.variables], self._scales)

    def _build(self) -> Solver:
        return make_solver(*self.joint(), self.neighborhood)

    def _find_spots(self) -> Spots:
        points = np.concatenate([variable.points for variable in self.variables])
        rows = distinct_places(points)[0]
        return Spots(np.concatenate([variable.xyz for variable in self.variables])[rows], points[rows], rows)

    def natural_weights(self, weights: Array) -> Array:
        parts = np.split(weights, np.cumsum([len(variable) for variable in self.variables]), axis=1)
        own = {k: part / scale for k, part, scale in zip(self.linked, parts, self._scales)}
        return np.hstack(
            [own.get(k, np.zeros((len(weights), len(samples)))) for k, samples in enumerate(self._all)]
        )


class SpaceTimeGroup(LayerGroup):
    def __init__(self, layers: dict[int, Layer]) -> None:
        super().__init__(layers)
        assert isinstance(self.model, SpaceTime)
        self.certain = False
        self.variogram = at_one_time(self.model)

    @property
    def iterated(self) -> bool:
        return False

    @property
    def costly(self) -> bool:
        return isinstance(self.neighborhood, Patches)

    def _build(self) -> Solver:
        kernel = Kernel.of(self.model, same_place(self.samples.points[:, :2]))
        return make_solver(kernel, self.samples.arrays, self.neighborhood)

    @property
    def footprint(self) -> Spots:
        def stations() -> Spots:
            rows = distinct_places(self.samples.points[:, :2])[0]
            return Spots(self.samples.xyz[rows] * [1, 1, 0], self.samples.points[rows] * [1, 1, 0], rows)

        return self._spots.get("stations", stations)


def make_group(layers: dict[int, Layer]) -> LayerGroup:
    joint = next(iter(layers.values())).joint
    if isinstance(joint, SpaceTime):
        return SpaceTimeGroup(layers)
    return CokrigingGroup(layers) if joint and len(linked(joint)) > 1 else LayerGroup(layers)
