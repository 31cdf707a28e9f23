"""Layers as the mapping step takes them: with their solver, and the places of its readings."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.model.layer import Layer
from geokrige.model.reach import Reach
from geokrige.solvers.choose import is_local, make_solver
from geokrige.solvers.covariance_terms import structure_terms
from geokrige.solvers.interface import Accuracy, SampleArrays, Solver, stacked
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import distinct_places
from geokrige.variogram.families import Nugget
from geokrige.variogram.joint import Coregionalization, terms_of
from geokrige.variogram.models import Variogram, is_zero


class SamplePlaces:
    """Distinct places of readings, and the solver's first row at each."""

    def __init__(self, coordinates: Array, points: Array, rows: Array) -> None:
        self.coordinates = coordinates  # x and y in the working CRS, and the frame's third axis
        self.points = points
        self.rows = rows
        self._tree: Memo[cKDTree] = Memo(1)

    @property
    def tree(self) -> cKDTree:
        """A search tree of the points, which is built on first use."""
        return self._tree.get(None, lambda: cKDTree(self.points, balanced_tree=False, compact_nodes=False))


class SolverInputs(NamedTuple):
    """What a solver is built from."""

    kernel: Kernel
    readings: SampleArrays


class LayerGroup:
    """Layers with the same places and covariance, and their one solver, which is built on first use.

    `layers` is by position in the model. The first stands for what they share.
    """

    def __init__(self, layers: dict[int, Layer]) -> None:
        self.positions = list(layers)
        self.layers = list(layers.values())
        self.layer = self.layers[0]
        self.samples = self.layer.samples
        self.members = [layer.samples for layer in self.layers]
        self.local_variances = [layer.local_variance for layer in self.layers]
        # A zero variogram has no system. Least squares gives the same prediction, with no variance.
        covariance = self.layer.covariance
        is_nothing = isinstance(covariance, Variogram) and is_zero(covariance)
        self.certain = is_nothing and not self.samples.error_variance.all()
        self._solver: Memo[Solver] = Memo(1)
        self._places: Memo[SamplePlaces] = Memo(2)
        self._reach: Memo[Reach] = Memo(1)

    @property
    def variogram(self) -> Variogram:
        """The variogram that the solver has over a map of one time."""
        return Nugget(1) if self.certain else self.layer.map_variogram

    @property
    def solver(self) -> Solver:
        """The solver, with a column of values for each layer."""
        return self._solver.get(None, lambda: make_solver(*self.solver_inputs(), self.layer.neighborhood))

    def solver_inputs(self) -> SolverInputs:
        """Return the kernel, and the readings of the variables in use, each scaled to the primary's sill."""
        layer = self.layer
        in_use = layer.variables_in_use
        if len(in_use) == 1:
            readings = self.samples.arrays
            if len(self.members) > 1:
                readings = replace(readings, values=np.hstack([own.arrays.values for own in self.members]))
            kernel = self.samples.kernel(self.variogram if self.certain else layer.primary_covariance)
            return SolverInputs(kernel, readings)
        assert isinstance(layer.covariance, Coregionalization)
        scales = self._scales()
        structures = [
            (structure, sills[np.ix_(in_use, in_use)] / np.outer(scales, scales))
            for structure, sills in terms_of(layer.covariance)
        ]
        kernel = Kernel(structure_terms(structures, self.samples.place_tolerance))
        return SolverInputs(kernel, stacked([layer.variables[index].arrays for index in in_use], scales))

    def _scales(self) -> Array:
        """Return the standard deviation of each variable in use, over the primary's."""
        covariance = self.layer.covariance
        if len(self.layer.variables_in_use) == 1 or not isinstance(covariance, Coregionalization):
            return np.ones(1)
        totals = np.sum([sills for _, sills in terms_of(covariance)], axis=0).diagonal()
        return np.sqrt(totals[self.layer.variables_in_use] / totals[0])

    def natural_weights(self, weights: Array) -> Array:
        """Return weights on the solver's readings as weights on every variable's own samples."""
        variables = self.layer.variables
        columns = [np.zeros((len(weights), len(samples))) for samples in variables]
        start = 0
        for index, scale in zip(self.layer.variables_in_use, self._scales()):
            stop = start + len(variables[index])
            columns[index] = weights[:, start:stop] / scale
            start = stop
        return np.hstack(columns)

    @property
    def costly(self) -> bool:
        """Whether the solver is to be built once, and sent to any worker."""
        return is_local(self.layer.neighborhood, self.layer.reading_count)

    @property
    def iterated(self) -> bool:
        """Whether the solver finds its prediction by iteration, if it can. Windows of time need none."""
        return self.costly and not self.samples.frame.time

    @property
    def accuracy(self) -> Accuracy | None:
        """The error that the iteration left, if there is one and it converged."""
        return self.solver.accuracy() if self.iterated else None

    @property
    def tolerance(self) -> float:
        """The distance within which a target is on a sample."""
        return max([self.samples.tolerance, *(secondary.slack for secondary in self.layer.secondaries)])

    @property
    def reach(self) -> Reach:
        """How far from the samples the model has anything to say."""
        return self._reach.get(None, lambda: Reach(self.samples, self.variogram))

    @property
    def places(self) -> SamplePlaces:
        """The places, and times, at which a target would be on a reading."""
        return self._places.get("readings", self._find_places)

    @property
    def footprint(self) -> SamplePlaces:
        """The places that have a reading at any time."""
        return self._places.get("stations", self._find_stations) if self.samples.frame.time else self.places

    def _find_places(self) -> SamplePlaces:
        """Gather the places of all the variables in use."""
        variables = [self.layer.variables[index] for index in self.layer.variables_in_use]
        if len(variables) == 1:  # its duplicates are merged already
            return SamplePlaces(self.samples.coordinates, self.samples.points, np.arange(len(self.samples)))
        points = np.concatenate([samples.points for samples in variables])
        coordinates = np.concatenate([samples.coordinates for samples in variables])
        rows = distinct_places(points)[0]
        return SamplePlaces(coordinates[rows], points[rows], rows)

    def _find_stations(self) -> SamplePlaces:
        """Gather the places on the map, with time left at 0."""
        rows = distinct_places(self.samples.points[:, :2])[0]
        return SamplePlaces(self.samples.xyz[rows], self.samples.points[rows] * [1, 1, 0], rows)
