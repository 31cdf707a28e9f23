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
from geokrige.solvers.system import System
from geokrige.window import Window

TREE_TOLERANCE = 1e-6  # where the user sets none


def tile_solver(system: System, lattice: Lattice, tolerance: float) -> TileSolver:
    """Krige a lattice from one system, by the tile tree or densely, whichever is cheaper."""
    trees: Memo[TileTree] = Memo(2)
    n = len(system.samples)
    cells = lattice.window.size

    def tile(window: Window, trend: Array, wanted: Array, variance: bool) -> Estimate:
        if tolerance and tree_cost(n, cells, variance) < dense_cost(n, cells, variance):
            tree = trees.get(variance, lambda: TileTree(system, lattice, tolerance, variance))
            return tree.tile(window, trend, wanted)
        result = Estimate.blank(system.layers, window.size, variance)
        rows = np.flatnonzero(wanted)
        targets = cell_targets(system.kernel, lattice, window, trend)
        place(result, rows, system.estimate(targets.take(rows), variance))
        return result

    return tile


class GlobalSolver(Solver):
    def __init__(
        self, kernel: Kernel, samples: SampleArrays, tolerance: float, factor: Factor | None = None
    ) -> None:
        super().__init__(kernel, samples)
        self.tolerance = tolerance
        self.system = System(kernel, samples, factor)

    def refit(self, samples: SampleArrays) -> Solver:
        return GlobalSolver(self.kernel, samples, self.tolerance)

    def with_values(self, values: Array) -> Solver:
        return GlobalSolver(
            self.kernel, replace(self.samples, values=values), self.tolerance, self.system.factor
        )

    def events(self) -> Events:
        return self.system.events()

    def coefficients(self) -> Coefficients:
        return self.system.coefficients

    def visiting_order(self, targets: TargetArrays) -> Array:
        return np.arange(len(targets))

    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        return self.system.estimate(targets, variance)

    def predict(
        self, targets: TargetArrays, variance: bool, fine_lattice: FineLattice | None = None
    ) -> Estimate:
        if fine_lattice and self.tolerance and worth_a_tree(len(self.samples), len(targets), variance):
            return krige_scattered(self.system, fine_lattice, targets, self.tolerance, variance)
        return super().predict(targets, variance)

    def averages(self, areas: list[Area]) -> Estimate:
        return krige_areas(self.system, areas, np.array([area.trend for area in areas]))

    def on_lattice(self, lattice: Lattice) -> TileSolver:
        return tile_solver(self.system, lattice, self.tolerance)

    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        return self.system.unbiased(self.system.simple_weights(targets), targets.trend)

    def covariance(self, targets: TargetArrays) -> Array:
        return self.system.error_covariance(targets)

    def leave_one_out(self) -> Estimate:
        return self.leave_out(np.arange(self.samples.primaries))

    def leave_out(self, folds: Array) -> Estimate:
        """With Q the samples' block of the bordered inverse, a fold's errors are Q_ff⁻¹α_f."""
        system = self.system
        result = self.blank(len(folds), True)
        inverse = system.factor.precision()
        alpha = system.forms[: system.layers]
        trend = system.forms[system.layers :]
        order = np.argsort(folds, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(folds[order])) + 1):
            block = inverse[np.ix_(rows, rows)]
            # A trend term that only this fold determines leaves Q_ff singular.
            explained = trend[:, rows] @ np.linalg.solve(block, trend[:, rows].T)
            if np.linalg.eigvalsh(explained).max(initial=0) < 1 - 1e-9:
                errors = np.linalg.inv(block - trend[:, rows].T @ trend[:, rows])
                prediction = self.samples.values[rows].T - alpha[:, rows] @ errors
                place(result, rows, Estimate(prediction, errors.diagonal()))
        return result


def tree_estimate(
    system: System,
    lattice: Lattice,
    trend: Array,
    cells: Array,
    variance: bool,
    terms: Callable[[Array], Array] = np.asarray,
    tolerance: float = TREE_TOLERANCE,
) -> Estimate:
    """Krige some cells of a tile with a tile tree over the window that holds them.

    `terms` turns the tile's trend into the system's.
    """
    tile = lattice.window
    rows, columns = np.divmod(cells, tile.width)
    top = int(rows.min())
    left = int(columns.min())
    window = Window(
        tile.row + top, tile.column + left, int(rows.max()) - top + 1, int(columns.max()) - left + 1
    )
    inside = (rows - top) * window.width + columns - left
    wanted = np.zeros(window.size, bool)
    wanted[inside] = True
    trend = trend.reshape(tile.height, tile.width, -1)[window.within(tile)].reshape(window.size, -1)
    tree = TileTree(system, lattice.near(window), tolerance, variance)
    whole = tree.tile(window, terms(trend), wanted)
    return Estimate(
        whole.prediction[:, inside], None if whole.variance is None else whole.variance[inside], whole.events
    )
