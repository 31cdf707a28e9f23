"""Global kriging: every target from all samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers.areas import krige_areas
from geokrige.solvers.events import Events
from geokrige.solvers.factor import Factor
from geokrige.solvers.global_.gridded import krige_tile
from geokrige.solvers.global_.scattered import krige_scattered, worth_a_tree
from geokrige.solvers.global_.tree import TileTree, dense_cost, tree_cost
from geokrige.solvers.interface import (
    Area,
    Coefficients,
    Estimate,
    SampleArrays,
    Solver,
    TargetArrays,
    TileSolver,
    cell_targets,
    place,
)
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import FineLattice, Lattice
from geokrige.solvers.system import DualForm, System
from geokrige.window import Window

TREE_TOLERANCE = 1e-6  # where the user sets none


class GlobalSolver(Solver):
    """Kriging from one system of all the samples. A `tolerance` above zero allows the tile tree."""

    def __init__(
        self, kernel: Kernel, samples: SampleArrays, tolerance: float, factor: Factor | None = None
    ) -> None:
        super().__init__(kernel, samples)
        self.tolerance = tolerance
        self.system = System(kernel, samples, factor)

    def refit(self, samples: SampleArrays) -> Solver:
        """Return a solver with the same tolerance on other samples."""
        return GlobalSolver(self.kernel, samples, self.tolerance)

    def with_values(self, values: Array) -> Solver:
        """Return a solver of other values, which shares this one's factor."""
        samples = replace(self.samples, values=values)
        return GlobalSolver(self.kernel, samples, self.tolerance, self.system.factor)

    def events(self) -> Events:
        """Return the record of any jitter that the factor needed."""
        return self.system.events()

    def coefficients(self) -> Coefficients:
        """Return the trend that the system has estimated."""
        return self.system.coefficients

    def visiting_order(self, targets: TargetArrays) -> Array:
        """Return the targets' own order, since every one takes all samples."""
        return np.arange(len(targets))

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        """Krige some targets by the dense formula."""
        return self.system.estimate(targets, variance)

    def predict(
        self, targets: TargetArrays, variance: bool, fine_lattice: FineLattice | None = None
    ) -> Estimate:
        """Krige any number of targets: by the tile tree if they are many and on a fine lattice."""
        if fine_lattice and self.tolerance and worth_a_tree(len(self.samples), len(targets), variance):
            return krige_scattered(self.system, fine_lattice, targets, self.tolerance, variance)
        return super().predict(targets, variance)

    def averages(self, areas: list[Area]) -> Estimate:
        """Krige some areas from their mean covariances with the samples."""
        return krige_areas(self.system, areas, np.array([area.trend for area in areas]))

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        """Return the function that kriges a grid's tiles, which share one tile tree."""
        return tile_solver(self.system, lattice, self.tolerance)

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        """Return the weights and multipliers: simple kriging's, corrected to reproduce the trend."""
        return self.system.unbiased(self.system.simple_weights(targets), targets.trend)

    def covariance(self, targets: TargetArrays) -> Array:
        """Return the exact covariance of the errors."""
        return self.system.error_covariance(targets)

    def leave_one_out(self) -> Estimate:
        """Krige each of the primary's readings as a fold of its own."""
        return self.leave_out(np.arange(self.samples.primaries))

    def leave_out(self, folds: Array) -> Estimate:
        """Krige each fold from the others, without solving anew.

        The samples' block of the bordered system's inverse is Q = C⁻¹ − (C⁻¹FS)(C⁻¹FS)ᵀ. A fold f has the
        errors Q_ff⁻¹α_f, whose covariance is Q_ff⁻¹.
        """
        system = self.system
        primaries = self.samples.primaries
        result = self.blank(primaries, True)
        precision = system.factor.precision()
        alpha = system.forms[: system.layers]
        trend_forms = system.forms[system.layers :]
        order = np.argsort(folds, kind="stable")
        order = order[folds[order] >= 0]
        for rows in np.split(order, np.flatnonzero(np.diff(folds[order])) + 1):
            block = precision[np.ix_(rows, rows)]
            forms = trend_forms[:, rows]
            # A trend term that only this fold determines has a leverage of 1, and leaves Q_ff singular.
            leverages = np.linalg.eigvalsh(forms @ np.linalg.solve(block, forms.T))
            if leverages.max(initial=0) < 1 - 1e-9:
                covariance = np.linalg.inv(block - forms.T @ forms)
                prediction = self.samples.values[rows].T - alpha[:, rows] @ covariance
                scored = rows < primaries
                place(result, rows[scored], Estimate(prediction[:, scored], covariance.diagonal()[scored]))
        return result


def tile_solver(system: DualForm, lattice: Lattice, tolerance: float) -> TileSolver:
    """Return the function that kriges a lattice from one system, by the tile tree if that is cheaper."""
    trees: Memo[TileTree] = Memo(2)  # one with the variance, and one without
    n = len(system.samples)
    cells = lattice.window.size

    def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
        if tolerance and tree_cost(n, cells, variance) < dense_cost(n, cells, variance):
            tree = trees.get(variance, lambda: TileTree(system, lattice, tolerance, variance))
            return krige_tile(tree, window, trend, wanted)
        result = Estimate.blank(system.layers, window.size, variance)
        rows = np.flatnonzero(wanted)
        targets = cell_targets(system.kernel, lattice, window, trend)
        place(result, rows, system.estimate(targets.take(rows), variance))
        return result

    return tile


def tree_estimate(
    system: System,
    lattice: Lattice,
    trend: Array,
    cells: Array,
    variance: bool,
    terms: Callable[[Array], Array] = np.asarray,
    tolerance: float = TREE_TOLERANCE,
) -> Estimate:
    """Krige some cells of a tile with a tile tree over the smallest window that holds them.

    The tile is the lattice's window. `terms` turns the tile's trend into the system's.
    """
    tile = lattice.window
    rows, columns = np.divmod(cells, tile.width)
    top = int(rows.min())
    left = int(columns.min())
    height = int(rows.max()) - top + 1
    width = int(columns.max()) - left + 1
    window = Window(tile.row + top, tile.column + left, height, width)

    inside = (rows - top) * width + columns - left
    wanted = np.zeros(window.size, bool)
    wanted[inside] = True
    trend = trend.reshape(tile.height, tile.width, -1)[window.within(tile)].reshape(window.size, -1)
    tree = TileTree(system, lattice.near(window), tolerance, variance)
    whole = krige_tile(tree, window, terms(trend), wanted)
    variances = None if whole.variance is None else whole.variance[inside]
    return Estimate(whole.prediction[:, inside], variances, whole.events)
