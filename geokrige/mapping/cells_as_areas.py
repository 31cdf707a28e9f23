"""Cells whose averages are kriged as polygons' are, since one quadrature rule does not suit them.

They hold many samples, or have many along them and are long in the variogram's own distances, or taper
toward a pole.
"""

from __future__ import annotations

import math

import numpy as np

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.gis.polygon_pieces import Outline, cut_outline
from geokrige.mapping.grid_cells import cell_centres, cell_width, ground_sizes, sample_pixels
from geokrige.mapping.mesh_sizes import mesh_spacings, pieces_needed
from geokrige.mapping.predictor import Design, Predictor
from geokrige.model.layer_groups import LayerGroup
from geokrige.solvers.interface import Area, Estimate, place
from geokrige.threads import each, slices
from geokrige.variogram.models import shortest_range
from geokrige.window import Window

_LONG_CELL = 4  # its length over its breadth, in the variogram's distances
_FEWEST_ALONG_LONG_CELL = 6  # samples; a cell's length lowers the limit no further
_MOST_SHIFTS = 33
_WIDEST_CELL = 8 / 360  # as a share of a full turn
_MOST_TAPER = 0.12
_MOST_TAPER_WITH_SAMPLE = _MOST_TAPER / 6
_SAMPLES_IN_BATCH = 2000  # of the cells that one thread takes at a time
_MOST_CELLS_IN_BATCH = 200

# The middles of a cell's edges, from its centre: top, bottom, left and right.
_EDGE_ROWS = np.array([-0.5, 0.5, 0, 0])
_EDGE_COLUMNS = np.array([0, 0, -0.5, 0.5])

_SQUARE = Outline(
    corners=np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5)]),
    joined=np.array([True, True, True, True, False]),
)


def find_area_cells(grid: Grid, group: LayerGroup) -> Array:
    """Return the (cells, 3) row, column and number of samples of each cell that is kriged as an area."""
    if group.solver.most_in_cell == math.inf:
        return np.empty((0, 3), int)
    width = grid.shape[1]
    most_samples, shifts = _sample_limit(grid, group)
    sampled = _cells_of_samples(grid, group, shifts)
    tapers = _tapers(grid, group)
    polar = np.add.outer(np.flatnonzero(tapers > _MOST_TAPER) * width, np.arange(width)).ravel()
    cells, counts = np.unique(np.concatenate([sampled, polar]), return_counts=True)
    rows, columns = np.divmod(cells, width)
    chosen = (counts > most_samples) | (tapers[rows] > _MOST_TAPER_WITH_SAMPLE)
    return np.column_stack([rows, columns, counts])[chosen]


def _cell_sides(grid: Grid, frame: Frame, row: int, column: int, z: float) -> Array:
    """Return a cell's sides, down and across, as two vectors in the working frame."""
    top, bottom, left, right = cell_centres(grid, frame, row + _EDGE_ROWS, column + _EDGE_COLUMNS, z)
    return np.array([bottom - top, right - left])


def _sample_limit(grid: Grid, group: LayerGroup) -> tuple[float, Array]:
    """Return the most samples in a cell that the rule serves, and the shifts at which a sample counts.

    Shifts are in rows and columns. A long cell has a lower limit, and the samples beside it count too.
    """
    height, width = grid.shape
    most = group.solver.most_in_cell
    sides = _cell_sides(grid, group.samples.frame, height // 2, width // 2, 0)
    axes, (length, breadth), _ = np.linalg.svd(np.nan_to_num(sides @ group.solver.kernel.search_metric().T))
    if not length > _LONG_CELL * breadth > 0:
        return most, np.zeros((1, 2))
    reach = length / breadth / 12  # in cells to either side: a twelfth of the length
    distances = np.linspace(-reach, reach, min(2 * math.ceil(2 * reach) + 1, _MOST_SHIFTS))
    return min(most, max(most * breadth / length, _FEWEST_ALONG_LONG_CELL)), distances[:, None] * axes[:, 1]


def _cells_of_samples(grid: Grid, group: LayerGroup, shifts: Array) -> Array:
    """Return the cells, counted row by row, that each sample passes through as it takes the shifts."""
    height, width = grid.shape
    sample_columns, sample_rows = sample_pixels(grid, group.samples.frame, group.footprint.coordinates)
    entered = []
    previous = np.full(len(sample_rows), -1)
    for down, across in shifts:
        rows = np.floor(sample_rows + down)
        columns = np.floor(sample_columns + across)
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        cells = np.where(inside, rows * width + columns, -1).astype(int)
        entered.append(cells[inside & (cells != previous)])
        previous = cells
    return np.concatenate(entered)


def _tapers(grid: Grid, group: LayerGroup) -> Array:
    """Return for each row the change in a cell's width from north to south, over that width.

    It is 0 where it cannot matter, and at least 1 for cells that span many degrees.
    """
    rows = np.arange(grid.shape[0])
    turn = systems.full_turn(grid.crs)
    if not turn or cell_width(grid, group.samples.frame) < group.reach.spacing / 8:
        return np.zeros(len(rows))
    north = ground_sizes(grid, rows - 0.5, np.zeros(1))
    south = ground_sizes(grid, rows + 0.5, np.zeros(1))
    least = 1 if max(grid.resolution) > _WIDEST_CELL * turn else 0
    return np.maximum(2 * np.abs(north - south) / (north + south), least)


def krige_area_cells(
    predictor: Predictor,
    grid: Grid,
    window: Window,
    z: float,
    cells: Array,
    design: Design,
    estimate: Estimate,
) -> None:
    """Krige some of the rows that `find_area_cells` gives into the estimate of their window."""
    frame = predictor.group.samples.frame
    metric = predictor.solver.kernel.search_metric()
    reach = shortest_range(predictor.group.variogram)

    def as_area(row: int, column: int, samples: int) -> Area:
        """Cut one cell by a mesh that is square where the variogram is isotropic."""
        sides = _cell_sides(grid, frame, row, column, z)
        to_isotropic = np.linalg.cholesky(sides @ metric.T @ metric @ sides.T)
        from_isotropic = np.linalg.inv(to_isotropic)
        area = float(np.linalg.det(to_isotropic))
        perimeter = 2 * float(np.linalg.norm(to_isotropic, axis=1).sum())
        spacing = float(mesh_spacings(area, perimeter, pieces_needed(samples, area / reach**2)))
        outline = Outline(_SQUARE.corners @ to_isotropic, _SQUARE.joined)
        pieces = cut_outline(outline, spacing, area, perimeter)
        rows, columns = (pieces.xy @ from_isotropic + (row, column)).T
        weights = pieces.areas * ground_sizes(grid, rows, columns)
        trend = design.trend[window.positions(row, column)]
        return Area(
            cell_centres(grid, frame, rows, columns, z),
            weights / weights.sum(),
            np.broadcast_to(trend, (len(rows), len(trend))),
            spacing * from_isotropic @ sides,
        )

    def krige(batch: Array) -> Estimate:
        """Krige the averages of some cells."""
        return predictor.solver.averages([as_area(*cell) for cell in batch])

    batch_size = min(int(_SAMPLES_IN_BATCH // cells[:, 2].max()), _MOST_CELLS_IN_BATCH)
    batches = [cells[rows] for rows in slices(len(cells), batch_size)]
    for batch, averages in zip(batches, each(krige, batches)):
        place(estimate, window.positions(batch[:, 0], batch[:, 1]), averages)
