"""The one tile function, which feeds memory, GeoTIFF and Dask alike.

A map is always computed in the same tiles, set by the grid, whoever asks and in whatever pieces. So
the result does not depend on chunks, threads or workers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.fitting.model import FittedModel
from geokrige.fitting.readings import Axes
from geokrige.gis import grid as grids
from geokrige.inference.transforms.families import Transform
from geokrige.mapping.cell_outputs import Part, finish_averaged, finish_back_transformed, parts_side
from geokrige.mapping.cells_as_areas import crowded_cells, krige_crowded
from geokrige.mapping.designs import Cells
from geokrige.mapping.grid_cells import Hits, cell_width, lattice_of, quadrature_side
from geokrige.mapping.metadata import model_tags, output_attributes
from geokrige.mapping.options import MapOptions
from geokrige.mapping.predictor import UNSEEN_CLASS, Design, Predictor
from geokrige.mapping.region import Region, find_region
from geokrige.memo import Memo
from geokrige.solvers.events import Events
from geokrige.solvers.interface import TileSolver
from geokrige.solvers.kernel import Kernel
from geokrige.threads import serial_blas, thread_count
from geokrige.variogram.models import shortest_range
from geokrige.window import Window


@dataclass(frozen=True, eq=False)
class Tile:
    window: Window
    values: Array  # (outputs, bands, rows, columns); a band is one level of one layer
    events: Events


class Piece(NamedTuple):
    """A run of layers, by its number, and a window."""

    run: int
    row: int
    column: int
    height: int
    width: int


def _bytes(tile: Tile) -> float:
    return tile.values.nbytes


class TiledMap:
    """A map that is yet to be computed.

    `axes` lays out the predictors' layers, and `outputs` names what each layer has. When gaps are filled,
    `known_cells` holds the cells that stay as they are. With the `model`, many layers are mapped a run at
    a time.
    """

    def __init__(
        self,
        predictors: Sequence[Predictor],
        region: Region,
        axes: Axes,
        outputs: list[str],
        tags: dict[str, str],
        block: bool = False,
        known_cells: Array | None = None,
        model: FittedModel | None = None,
    ) -> None:
        self.predictors = predictors
        self.region = region
        self.axes = axes
        self.outputs = outputs
        self._tags = tags
        self.known_cells = known_cells
        self.samples = predictors[0].group.samples
        self.grid = grids.north_up(region.grid)
        self.window = Window(0, 0, *region.grid.shape)
        self.layers = len(axes.names)
        self.levels = region.levels or (0.0,)
        self.bands = self.layers * len(self.levels)
        self.side = self._block_side() if block else 1
        self._model = model
        self._block = block
        self.runs = model.runs() if model else [slice(0, self.layers)]
        self._maps: Memo[TiledMap] = Memo(max(thread_count(), 4) if self.samples.frame.time else 4)
        small = self.bands > 128 and len(self.runs) == 1
        large = self.window.size > 9e5 and self.bands <= 4 and not block
        if block:  # each cell is many points
            small |= self.side > 2 or not all(m.transform.linear for p in predictors for m in p.group.members)
        self.tile_size = 128 if small else 512 if large else 256
        self.notices: list[str] = []  # of its chunks
        self._hits: Memo[Hits] = Memo(math.inf)
        self._crowds: Memo[Array] = Memo(math.inf)
        self._solvers: Memo[TileSolver] = Memo(math.inf)
        self._recent: Memo[Tile] = Memo(2e8, _bytes)

    def _block_side(self) -> int:
        reach = min(shortest_range(predictor.group.variogram) for predictor in self.predictors)
        frame = self.samples.frame
        groups = [predictor.group for predictor in self.predictors]
        robust = all(Kernel.of(group.variogram).is_robust(group.samples.error_variance) for group in groups)
        return quadrature_side(
            cell_width(self.grid, frame) / reach, robust and lattice_of(self.grid, frame, 0, 1).affine
        )

    @property
    def leading(self) -> dict[str, Array]:
        """The dimensions that the bands unfold into."""
        levels = self.region.levels
        return self.axes.dimensions | ({} if levels is None else {"z": np.array(levels)})

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.leading.values()), *self.grid.shape)

    def attributes(self, output: str) -> dict[str, str]:
        members = [member for predictor in self.predictors for member in predictor.group.members]
        return output_attributes(members, output, self.side > 1)

    @property
    def tags(self) -> dict[str, str]:
        """What the map records of its model, and of the error that an iteration left."""
        errors = [p.solver.accuracy() for p in self.predictors if p.group.iterated]
        if not errors:
            return self._tags
        worst = f"{max(found.error for found in errors if found):.2g}" if all(errors) else "not converged"
        return self._tags | {"iteration_error": worst}

    def windows(self) -> list[Window]:
        return self.window.cut(self.tile_size)

    def pieces(self) -> list[Piece]:
        """The whole of the work, in the order that holds the least at a time."""
        return [Piece(run, *window) for run in range(len(self.runs)) for window in self.windows()]

    def bands_of(self, run: int) -> slice:
        return slice(self.runs[run].start * len(self.levels), self.runs[run].stop * len(self.levels))

    def piece(self, piece: Piece) -> Tile:
        """Any window of one run of layers."""
        window, run, bands, model = (
            Window(*piece[1:]),
            self.runs[piece.run],
            self.bands_of(piece.run),
            self._model,
        )
        if model is None or len(self.runs) == 1:
            return self.part(window)
        if not any(model.layers[run]):
            return Tile(
                window, np.full((len(self.outputs), bands.stop - bands.start, *window[2:]), np.nan), Events()
            )

        def build() -> TiledMap:
            some = model.of_run(run)
            known = None if self.known_cells is None else self.known_cells[run]
            predictors = [Predictor(group, self.predictors[0].outputs) for group in some.groups]
            tiled = TiledMap(predictors, self.region, some.axes, self.outputs, {}, self._block, known)
            tiled.tile_size = self.tile_size
            tiled.side = self.side
            return tiled

        return self._maps.get(piece.run, build).part(window)

    def prepare(self) -> None:
        """Solve ahead of the tiles, so that this too has all cores."""
        self.solve_once()
        for predictor in self.predictors[: 4 * (len(self.runs) == 1)]:
            predictor.solver.prepare()

    def solve_once(self) -> None:
        """Find the iterated solutions, which go with the map to any worker."""
        for predictor in self.predictors:
            if predictor.group.costly:
                _ = predictor.solver

    def tile(self, window: Window) -> Tile:
        mask = self.region.mask
        events = Events()
        kept = self.known_cells
        values = np.full((len(self.outputs), self.layers, len(self.levels), window.size), np.nan)
        inside = np.ones(window.size, bool) if mask is None else mask.covers(self.grid, window)
        kept = None if kept is None else kept[:, *window.within(self.window)].reshape(self.layers, -1)
        if inside.any():
            with serial_blas():
                shared = Memo[Array](1e8, lambda values: values.nbytes)
                by_trend = Memo[Cells](1)
                for index, predictor in enumerate(self.predictors):
                    layers = predictor.positions
                    cells = by_trend.get(
                        predictor.group.trend_options.key,
                        partial(Cells, self.grid, window, predictor.group, shared),
                    )
                    wanted = inside if kept is None else inside & np.isnan(kept[layers]).any(axis=0)
                    for level in range(len(self.levels)):
                        for layer, results in zip(layers, self._krige(index, level, cells, wanted, events)):
                            for output, result in enumerate(results):
                                values[output, layer, level] = result
        if kept is not None:
            known = np.isfinite(kept)
            outputs = self.predictors[0].outputs
            values[:, :, 0][:, known] = outputs.compute(Transform(), kept[known], np.zeros(known.sum()))
        return Tile(
            window, values.reshape(len(self.outputs), self.bands, window.height, window.width), events
        )

    def _height(self, index: int, level: int) -> float:
        day = self.predictors[index].group.day
        return self.levels[level] if day is None else day

    def _krige(
        self, index: int, level: int, cells: Cells, wanted: Array, events: Events
    ) -> list[list[Array]]:
        """One predictor's outputs, layer by layer, on one level; none if it has no cell to do."""
        predictor = self.predictors[index]
        window = cells.window
        z = self._height(index, level)
        samples = predictor.group.samples
        lattice = lattice_of(self.grid, samples.frame, z, self.side)
        design = cells.design(samples, lattice, predictor.needs_points)
        events.empty[UNSEEN_CLASS] += int((design.unseen & wanted).sum())
        design = replace(design, usable=design.usable & wanted, key=(level, *window[:2]))
        if not design.usable.any():
            return []
        design.count_beyond(events)
        if not lattice.averaged:
            hits, on = self._hits.get(
                (index, level), lambda: Hits.find(self.grid, predictor.group, z)
            ).within(window)
            design = replace(design, hits=hits, hit_samples=on)
        solve = self._solvers.get((index, level), lambda: predictor.solver.on_lattice(lattice))
        crowded = self._crowded(index, window, design)
        plain = design.usable.copy()
        plain[window.positions(*crowded.T[:2])] = False
        estimate = (
            solve(window, design.trend, plain, predictor.needs_variance)
            if plain.any()
            else predictor.solver.blank(window.size, predictor.needs_variance)
        )
        if len(crowded):
            krige_crowded(predictor, self.grid, window, z, crowded, design, estimate)
        if not lattice.averaged:
            results = predictor.finish(estimate, design)
        elif all(member.transform.linear for member in predictor.group.members):
            results = finish_averaged(predictor, estimate, design, lattice, window)
        else:
            parts = self._parts(index, level, cells, design)
            fine = partial(cells.within, samples, lattice.near(window)) if cells.divisions else None
            results = finish_back_transformed(predictor, estimate, design, lattice, window, parts, fine)
        events.add(estimate.events)
        events.add(predictor.solver.events())
        return results

    def _crowded(self, index: int, window: Window, design: Design) -> Array:
        """The usable cells of a window that are not averaged as the others are."""
        if self.side == 1:
            return np.empty((0, 3), int)
        predictor = self.predictors[index]
        cells = self._crowds.get(index, lambda: crowded_cells(self.grid, predictor.group))
        cells = cells[window.holds(*cells.T[:2])]
        return cells[design.usable[window.positions(*cells.T[:2])]]

    def _parts(self, index: int, level: int, cells: Cells, whole: Design) -> list[Part]:
        """Krige some points within each cell."""
        predictor = self.predictors[index]
        frame = self.samples.frame
        parts = []
        mesh = lattice_of(
            self.grid, frame, self._height(index, level), parts_side(predictor, cell_width(self.grid, frame))
        )
        for share, offset in zip(mesh.shares, mesh.offsets):
            lattice = mesh.shifted(*offset)
            design = cells.part(predictor.group.samples, lattice, *offset)
            design = replace(design, usable=design.usable & whole.usable, key=whole.key)
            solve = self._solvers.get((index, level, offset), partial(predictor.solver.on_lattice, lattice))
            estimate = (
                solve(cells.window, design.trend, design.usable, True)
                if design.usable.any()
                else predictor.solver.blank(cells.window.size, True)
            )
            means, variance = predictor.distribution(estimate, design)
            assert variance is not None
            parts.append(Part(share, design, means, variance))
        return parts

    def part(self, window: Window) -> Tile:
        """Any window, cut from the tiles that it touches. A tile's events go with its first cell."""
        size = self.tile_size
        events = Events()
        if window == Window(window.row // size * size, window.column // size * size, size, size).overlap(
            self.window
        ):
            return self.tile(window)
        values = np.empty((len(self.outputs), self.bands, window.height, window.width))
        top = window.row // size * size
        left = window.column // size * size
        for part in Window(
            top, left, window.row + window.height - top, window.column + window.width - left
        ).cut(size):
            whole = Window(part.row, part.column, size, size).overlap(self.window)
            shared = whole.overlap(window)
            tile = self.tile(whole) if shared == whole else self._recent.get(whole, partial(self.tile, whole))
            values[:, :, *shared.within(window)] = tile.values[:, :, *shared.within(whole)]
            events.add(tile.events if shared[:2] == whole[:2] else Events())
        return Tile(window, values, events)


def prediction_map(
    model: FittedModel, options: MapOptions, region: Region | None = None, known_cells: Array | None = None
) -> TiledMap:
    """`region` is that of the options, where it has been found already."""
    region = region or find_region([layer.samples for layer in model.present], options.region)
    tags = model_tags(model)
    model = model if region.times is None else model.at_times(region.times)
    predictors = [Predictor(group, options.outputs) for group in model.groups]
    return TiledMap(
        predictors,
        region,
        model.axes,
        options.outputs.names,
        tags,
        options.block,
        known_cells,
        model,
    )
