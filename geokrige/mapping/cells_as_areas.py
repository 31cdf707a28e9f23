"""Cells whose averages are kriged as polygons' are, since one rule for all cells does not suit them.

They hold many samples, or have many along them and are long in the variogram's own distances, or taper
toward a pole.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.gis.polygon_pieces import Outline, cut_outline
from geokrige.mapping.area_meshes import mesh_steps, pieces_needed
from geokrige.mapping.grid_cells import cell_width, ground_sizes
from geokrige.mapping.predictor import Design, Predictor
from geokrige.model.layer_groups import LayerGroup
from geokrige.solvers.interface import Area, Estimate, place
from geokrige.threads import each, slices
from geokrige.variogram.models import shortest_range
from geokrige.window import Window

_FEWEST_ALONG = 6
_MOST_SHIFTS = 33
_WIDEST = 8 / 360
_MOST_TAPER = 0.12  # the first as a share of a full turn
_EDGES = np.array([[-0.5, 0.5, 0, 0], [0, 0, -0.5, 0.5]])  # the rows and columns of their middles
_SQUARE = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5)])


def _places(grid: Grid, frame: Frame, rows: Array, columns: Array, z: float) -> Array:
    return frame.points(*Reprojection(grid.crs, frame.crs)(*grids.centres(grid, rows, columns)), z)


def _sides(corners: Array) -> Array:
    """A cell's steps down and across, from the middles of its edges."""
    return corners[1::2] - corners[::2]


def _tapers(grid: Grid, group: LayerGroup) -> Array:
    """By row, the change in a cell's width from north to south, over that width. 0 where it cannot matter."""
    turn = systems.full_turn(grid.crs)
    if not turn or cell_width(grid, group.samples.frame) < group.reach.spacing / 8:
        return np.zeros(grid.shape[0])
    north, south = (ground_sizes(grid, np.arange(grid.shape[0]) + edge, np.zeros(1)) for edge in (-0.5, 0.5))
    return np.maximum(2 * np.abs(north - south) / (north + south), max(grid.resolution) > _WIDEST * turn)


def crowded_cells(grid: Grid, group: LayerGroup) -> Array:
    """The row and the column of each such cell, and the number of its samples."""
    frame = group.samples.frame
    most = group.solver.most_in_cell
    height, width = grid.shape
    if most == math.inf:
        return np.empty((0, 3), int)
    pixels = np.array(
        grids.pixels(grid, *Reprojection(frame.crs, grid.crs)(*group.footprint.coordinates[:, :2].T))
    )[::-1]
    middle = _places(grid, frame, height // 2 + _EDGES[0], width // 2 + _EDGES[1], 0)
    sides = _sides(middle) @ group.solver.kernel.search_metric().T
    axes, (long, short), _ = np.linalg.svd(np.nan_to_num(sides))
    shifts = np.zeros((1, 2))
    if long > 4 * short > 0:  # then the samples beside a cell count too
        most = min(most, max(most * short / long, _FEWEST_ALONG))
        reach = long / short / 12
        shifts = (
            np.linspace(-reach, reach, min(2 * math.ceil(2 * reach) + 1, _MOST_SHIFTS))[:, None] * axes[:, 1]
        )
    keys = []
    before = np.full(pixels.shape[1], -1)
    for shift in shifts:
        rows, columns = np.floor(pixels + shift[:, None])
        own = np.where(
            (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width), rows * width + columns, -1
        ).astype(int)
        keys.append(own[(own >= 0) & (own != before)])
        before = own
    tapers = _tapers(grid, group)
    polar = np.add.outer(np.flatnonzero(tapers > _MOST_TAPER) * width, np.arange(width)).ravel()
    cells, counts = np.unique(np.concatenate([*keys, polar]), return_counts=True)
    chosen = (counts > most) | (
        tapers[cells // width] > _MOST_TAPER / 6
    )  # a sample makes a small taper count
    return np.column_stack([*np.divmod(cells, width), counts])[chosen]


def krige_crowded(
    predictor: Predictor,
    grid: Grid,
    window: Window,
    z: float,
    crowded: Array,
    design: Design,
    estimate: Estimate,
) -> None:
    """Krige such cells into the estimate of their window."""
    frame = predictor.group.samples.frame
    metric = predictor.solver.kernel.search_metric()
    reach = shortest_range(predictor.group.variogram)

    def area(row: int, column: int, count: int) -> Area:
        sides = _sides(_places(grid, frame, row + _EDGES[0], column + _EDGES[1], z))
        # The cell is cut where its variogram is round.
        chart = np.linalg.cholesky(sides @ metric.T @ metric @ sides.T)
        size = float(np.linalg.det(chart))
        length = 2 * float(np.linalg.norm(chart, axis=1).sum())
        back = np.linalg.inv(chart)
        step = float(mesh_steps(size, length, pieces_needed(count, size / reach**2)))
        pieces = cut_outline(Outline(_SQUARE @ chart, np.arange(5) < 4), step, size, length)
        rows, columns = (pieces.xy @ back + (row, column)).T
        shares = pieces.areas * ground_sizes(grid, rows, columns)
        trend = design.trend[window.positions(row, column)]
        trends = np.broadcast_to(trend, (len(rows), len(trend)))
        return Area(
            _places(grid, frame, rows, columns, z), shares / shares.sum(), trends, step * back @ sides
        )

    batches = [crowded[run] for run in slices(len(crowded), int(2000 // max(crowded[:, 2].max(), 10)))]
    for batch, part in zip(
        batches, each(lambda cells: predictor.solver.averages([area(*c) for c in cells]), batches)
    ):
        place(estimate, window.positions(batch[:, 0], batch[:, 1]), part)
