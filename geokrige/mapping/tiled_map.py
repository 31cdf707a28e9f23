"""A map that is yet to be computed, as tasks that memory, GeoTIFF and Dask all draw on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.gis import grid as grids
from geokrige.mapping.grid_cells import cell_width, lattice_of, quadrature_side
from geokrige.mapping.map_layers import MapLayers
from geokrige.mapping.metadata import output_attributes
from geokrige.mapping.region import Region
from geokrige.mapping.tiles import Tile, TileMaker, Tiling
from geokrige.memo import Memo
from geokrige.samples.samples import Samples
from geokrige.threads import thread_count
from geokrige.variogram.models import shortest_range
from geokrige.window import Window

_RUNS_HELD = 4
_PREPARED_AHEAD = 4  # solvers; any more find the cores busy enough without


class TileTask(NamedTuple):
    """A run of layers, by its number, and a window."""

    run: int
    row: int
    column: int
    height: int
    width: int


class TiledMap:
    """Some layers over a region. A band is one level of one layer.

    With `block`, cells are averages. When gaps are filled, `known_cells` holds the cells that stay.
    """

    def __init__(
        self, layers: MapLayers, region: Region, block: bool = False, known_cells: Array | None = None
    ) -> None:
        self.source = layers
        self.region = region
        self.predictors = layers.predictors
        self.axes = layers.axes
        self.outputs = layers.outputs
        self.runs = layers.runs
        self.samples = self.predictors[0].group.samples
        self.grid = grids.north_up(region.grid)
        self.window = Window(0, 0, *region.grid.shape)
        self.levels = region.levels or (0.0,)
        self.layers = len(self.axes.names)
        self.bands = self.layers * len(self.levels)
        self.side = self._quadrature_side() if block else 1
        self.tile_size = self._tile_size(block)
        self.notices: list[str] = []  # of its chunks
        self._known_cells = known_cells
        # The threads work on different times at once, but on the same layers of a stack.
        held = _RUNS_HELD if region.times is None else max(thread_count(), _RUNS_HELD)
        self._makers: Memo[TileMaker] = Memo(held)

    def _quadrature_side(self) -> int:
        """Return the points along a cell's side that its average takes."""
        groups = dict.fromkeys(predictor.group for predictor in self.predictors)
        frame = self.samples.frame
        reach = min(shortest_range(group.variogram) for group in groups)
        robust = all(g.samples.kernel(g.variogram).is_robust(g.samples.error_variance) for g in groups)
        plain = robust and lattice_of(self.grid, frame, 0, 1).affine
        return quadrature_side(cell_width(self.grid, frame) / reach, plain)

    def _tile_size(self, block: bool) -> int:
        """Return the cells along a tile's side: fewer where each holds many bands or many points."""
        if self.bands_of(0).stop > 128:
            return 128
        if block:
            linear = all(predictor.linear for predictor in self.predictors)
            return 256 if linear and self.side <= 2 else 128
        return 512 if self.window.size > 9e5 and self.bands <= 4 else 256

    @property
    def leading(self) -> dict[str, Array]:
        """The dimensions that the bands unfold into."""
        if self.region.levels is None:
            return self.axes.dimensions
        return self.axes.dimensions | {"z": np.array(self.region.levels)}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each output."""
        return (*map(len, self.leading.values()), *self.grid.shape)

    @property
    def members(self) -> list[Samples]:
        """The samples of each predictor's layers."""
        return [member for predictor in self.predictors for member in predictor.group.members]

    def attributes(self, output: str) -> dict[str, str]:
        """Return the long name, description and units of one output."""
        return output_attributes(self.members, output, self.side > 1)

    @property
    def tags(self) -> dict[str, str]:
        """What the map records of its model, and of the error that an iteration left."""
        accuracies = [
            predictor.solver.accuracy() for predictor in self.predictors if predictor.group.iterated
        ]
        errors = [accuracy.error for accuracy in accuracies if accuracy]
        if not accuracies:
            return self.source.tags
        worst = f"{max(errors):.2g}" if len(errors) == len(accuracies) else "not converged"
        return self.source.tags | {"iteration_error": worst}

    def tasks(self) -> list[TileTask]:
        """Return the whole of the work, in the order that holds the least at a time."""
        windows = self.window.cut(self.tile_size)
        return [TileTask(run, *window) for run in range(len(self.runs)) for window in windows]

    def bands_of(self, run: int) -> slice:
        """Return the bands of a run of layers, by its number."""
        return slice(self.runs[run].start * len(self.levels), self.runs[run].stop * len(self.levels))

    def compute(self, task: TileTask) -> Tile:
        """Compute any window of one run of layers."""
        run = self.runs[task.run]

        def tile_maker() -> TileMaker:
            tiling = Tiling(self.grid, self.region.mask, self.levels, self.tile_size, self.side)
            known = None if self._known_cells is None else self._known_cells[run]
            predictors = self.source.predictors_of(run)
            return TileMaker(tiling, predictors, len(self.outputs), run.stop - run.start, known)

        return self._makers.get(task.run, tile_maker).any_window(Window(*task[1:]))

    def prepare(self) -> None:
        """Solve ahead of the tiles, so that this too has all cores."""
        self.solve_once()
        if len(self.runs) == 1:
            for predictor in self.predictors[:_PREPARED_AHEAD]:
                predictor.solver.prepare()

    def solve_once(self) -> None:
        """Build the costly solvers, which go with the map to any worker."""
        for predictor in self.predictors:
            if predictor.group.costly:
                _ = predictor.solver
