"""The one tile function.

A map is always computed in the same tiles, set by the grid, whoever asks and in whatever pieces. So the
result does not depend on chunks, threads or workers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.grid import Grid
from geokrige.gis.masks import Mask
from geokrige.inference.transforms.families import Transform
from geokrige.mapping.cell_outputs import KrigedNode, finish_back_transformed, finish_linear, nodes_along_side
from geokrige.mapping.cells_as_areas import find_area_cells, krige_area_cells
from geokrige.mapping.grid_cells import CellsOnSamples, cell_width, lattice_of
from geokrige.mapping.predictor import UNSEEN_CLASS, Design, Predictor
from geokrige.mapping.window_covariates import WindowCovariates
from geokrige.memo import Memo
from geokrige.solvers.events import Events
from geokrige.solvers.interface import Estimate, TileSolver
from geokrige.solvers.lattice import Lattice
from geokrige.threads import serial_blas
from geokrige.window import Window

_MOST_TILE_BYTES = 2e8  # kept for windows that each take a part of a tile
_MOST_COVARIATE_BYTES = 1e8  # kept for the layers of one tile


@dataclass(frozen=True, eq=False)
class Tile:
    """A window with its values."""

    window: Window
    values: Array  # (outputs, bands, rows, columns); a band is one level of one layer
    events: Events


class Tiling(NamedTuple):
    """What all the tiles of a map share."""

    grid: Grid  # north-up
    mask: Mask | None
    levels: Sequence[float]
    size: int  # the cells along a tile's side
    side: int  # the quadrature points along a cell's side, which is 1 for its centre


def _bytes(tile: Tile) -> float:
    """Return the memory that a tile holds."""
    return tile.values.nbytes


class TileMaker:
    """Computes the tiles of one run of layers."""

    def __init__(
        self,
        tiling: Tiling,
        predictors: Sequence[Predictor],
        outputs: int,
        layers: int,
        known_cells: Array | None,
    ) -> None:
        self._tiling = tiling
        self._whole = Window(0, 0, *tiling.grid.shape)
        self._outputs = outputs
        self._layers = layers
        self._known_cells = known_cells
        self._predictors = predictors
        self._planes = [
            [_PlaneKriging(predictor, tiling, level) for level in range(len(tiling.levels))]
            for predictor in predictors
        ]
        self._recent: Memo[Tile] = Memo(_MOST_TILE_BYTES, _bytes)

    def any_window(self, window: Window) -> Tile:
        """Cut any window from the tiles that it touches. A tile's events go with its first cell."""
        size = self._tiling.size
        top = window.row // size * size
        left = window.column // size * size
        if window == Window(top, left, size, size).overlap(self._whole):
            return self.tile(window)
        bands = self._layers * len(self._tiling.levels)
        values = np.empty((self._outputs, bands, window.height, window.width))
        events = Events()
        touched = Window(top, left, window.row + window.height - top, window.column + window.width - left)
        for corner in touched.cut(size):
            whole = Window(corner.row, corner.column, size, size).overlap(self._whole)
            shared = whole.overlap(window)
            tile = self.tile(whole) if shared == whole else self._recent.get(whole, partial(self.tile, whole))
            values[:, :, *shared.within(window)] = tile.values[:, :, *shared.within(whole)]
            if shared[:2] == whole[:2]:
                events.add(tile.events)
        return Tile(window, values, events)

    def tile(self, window: Window) -> Tile:
        """Compute one of the map's own tiles."""
        grid, mask, levels, _, _ = self._tiling
        values = np.full((self._outputs, self._layers, len(levels), window.size), np.nan)
        events = Events()
        inside = np.ones(window.size, bool) if mask is None else mask.covers(grid, window)
        known = None
        if self._known_cells is not None:
            known = self._known_cells[:, *window.within(self._whole)].reshape(self._layers, -1)
        if inside.any():
            with serial_blas():
                self._krige(window, inside, known, values, events)
        if known is not None and self._predictors:
            stays = np.isfinite(known)
            certain = self._predictors[0].outputs.compute(Transform(), known[stays], np.zeros(stays.sum()))
            values[:, :, 0][:, stays] = certain
        return Tile(window, values.reshape(self._outputs, -1, window.height, window.width), events)

    def _krige(
        self, window: Window, inside: Array, known: Array | None, values: Array, events: Events
    ) -> None:
        """Krige the cells that are `inside` the mask and not `known` into the values of a tile."""
        read: Memo[Array] = Memo(_MOST_COVARIATE_BYTES, lambda covariate: covariate.nbytes)
        # The next predictor shares the latest covariates, if it has the same ones.
        latest: Memo[WindowCovariates] = Memo(1)
        for predictor, planes in zip(self._predictors, self._planes):
            frame = predictor.group.samples.frame
            build = partial(WindowCovariates, self._tiling.grid, window, predictor.regressors, frame, read)
            covariates = latest.get(predictor.regressors.key, build)
            wanted = inside if known is None else inside & np.isnan(known[predictor.positions]).any(axis=0)
            for level, plane in enumerate(planes):
                for layer, outputs in zip(predictor.positions, plane.outputs(covariates, wanted, events)):
                    for output, result in enumerate(outputs):
                        values[output, layer, level] = result


class _PlaneKriging:
    """One predictor on one level of a grid, with what its tiles share."""

    def __init__(self, predictor: Predictor, tiling: Tiling, level: int) -> None:
        self._predictor = predictor
        self._grid = tiling.grid
        self._side = tiling.side
        self._level = level
        self._third_axis = predictor.third_axis(tiling.levels[level])
        self._on_samples: Memo[CellsOnSamples] = Memo(1)
        self._area_cells: Memo[Array] = Memo(1)
        self._solvers: Memo[TileSolver] = Memo(math.inf)  # by the offset of a lattice within the cells

    def outputs(self, covariates: WindowCovariates, wanted: Array, events: Events) -> list[list[Array]]:
        """Return each layer's outputs in a window, or nothing if it has no cell to krige."""
        predictor = self._predictor
        samples = predictor.group.samples
        window = covariates.window
        lattice = self._lattice(self._side)
        design = covariates.design(samples, lattice, predictor.needs_points)
        events.empty[UNSEEN_CLASS] += int((design.unseen & wanted).sum())
        design = replace(design, usable=design.usable & wanted, key=(self._level, window.row, window.column))
        if not design.usable.any():
            return []
        design.count_beyond(events)
        if lattice.averaged:
            estimate = self._cell_averages(lattice, window, design)
            results = self._finish_averages(estimate, design, lattice, covariates)
        else:
            find = partial(CellsOnSamples.find, self._grid, predictor.group, self._third_axis)
            hits, hit_samples = self._on_samples.get(None, find).within(window)
            design = replace(design, hits=hits, hit_samples=hit_samples)
            estimate = self._estimate(lattice, None, window, design, predictor.needs_variance)
            results = predictor.finish(estimate, design)
        events.add(estimate.events)
        events.add(predictor.solver.events())
        return results

    def _lattice(self, side: int) -> Lattice:
        """Return the grid on this plane, with so many points along each cell's side."""
        return lattice_of(self._grid, self._predictor.group.samples.frame, self._third_axis, side)

    def _estimate(
        self,
        lattice: Lattice,
        offset: tuple[float, float] | None,
        window: Window,
        design: Design,
        variance: bool,
    ) -> Estimate:
        """Krige a window's usable cells, on the cells' own lattice or on one at an offset within them."""
        solver = self._predictor.solver
        if not design.usable.any():
            return solver.blank(window.size, variance)
        solve = self._solvers.get(offset, partial(solver.on_lattice, lattice))
        return solve(window, design.trend, design.usable.copy(), variance)

    def _cell_averages(self, lattice: Lattice, window: Window, design: Design) -> Estimate:
        """Krige the cells' averages: most by one quadrature rule, and the others as areas."""
        predictor = self._predictor
        as_areas = self._area_cells.get(None, lambda: find_area_cells(self._grid, predictor.group))
        as_areas = as_areas[window.holds(as_areas[:, 0], as_areas[:, 1])]
        positions = window.positions(as_areas[:, 0], as_areas[:, 1])
        as_areas = as_areas[design.usable[positions]]
        by_rule = design.usable.copy()
        by_rule[positions] = False
        estimate = self._estimate(
            lattice, None, window, replace(design, usable=by_rule), predictor.needs_variance
        )
        if len(as_areas):
            krige_area_cells(predictor, self._grid, window, self._third_axis, as_areas, design, estimate)
        return estimate

    def _finish_averages(
        self, estimate: Estimate, design: Design, lattice: Lattice, covariates: WindowCovariates
    ) -> list[list[Array]]:
        """Return the outputs of cells' averages. Under a transform they need points within each cell."""
        predictor = self._predictor
        window = covariates.window
        if predictor.linear:
            return finish_linear(predictor, estimate, design, lattice, window)
        inner_points = None
        if covariates.divisions:
            inner_points = partial(covariates.inner_points, predictor.group.samples, lattice.near(window))
        nodes = self._krige_nodes(covariates, design)
        return finish_back_transformed(predictor, estimate, design, lattice, window, nodes, inner_points)

    def _krige_nodes(self, covariates: WindowCovariates, whole: Design) -> list[KrigedNode]:
        """Krige the nodes of a quadrature rule within each cell."""
        predictor = self._predictor
        samples = predictor.group.samples
        quadrature = self._lattice(nodes_along_side(predictor, cell_width(self._grid, samples.frame)))
        nodes = []
        for share, offset in zip(quadrature.shares, quadrature.offsets):
            lattice = quadrature.shifted(*offset)
            design = covariates.design_at_offset(samples, lattice, *offset)
            design = replace(design, usable=design.usable & whole.usable, key=whole.key)
            estimate = self._estimate(lattice, offset, covariates.window, design, True)
            means, variance = predictor.distribution(estimate, design)
            assert variance is not None
            nodes.append(KrigedNode(share, design, means, variance))
        return nodes
