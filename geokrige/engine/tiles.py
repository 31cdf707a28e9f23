"""The one tile function, which feeds memory, GeoTIFF and Dask alike.

A map is always computed in the same tiles, set by the grid, whoever asks and in whatever pieces. So
the result does not depend on chunks, threads or workers.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.engine.kriger import UNSEEN_CLASS, Events, Kriger, Outputs, Sites
from geokrige.engine.region import Region
from geokrige.engine.scattered import shortest_range
from geokrige.errors import InputError, notice
from geokrige.gis import grid as grids
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Reprojection
from geokrige.inference.transforms import Indicator, Transform
from geokrige.solvers.lattice import Lattice, Window, interpolated
from geokrige.threads import Memo, serial_blas


@dataclass(frozen=True, eq=False)
class Tile:
    window: Window
    values: Array  # (outputs, bands, rows, columns); a band is one level of one layer
    events: Events


def _bytes(tile: Tile) -> float:
    return tile.values.nbytes


class MapJob:
    """`krigers` pairs each kriger with its layers' positions. `keep` holds cells that stay as they are."""

    def __init__(
        self,
        krigers: Sequence[tuple[Kriger, Sequence[int]]],
        layers: int,
        region: Region,
        outputs: Outputs,
        block: bool = False,
        keep: Array | None = None,
    ) -> None:
        self.krigers, self.layers, self.outputs, self.keep = krigers, layers, outputs, keep
        self.grid, self.mask, self.levels = grids.north_up(region.grid), region.mask, region.levels or (0.0,)
        self.setup, self.window = krigers[0][0].survey.setup, Window(0, 0, *region.grid.shape)
        self.bands = layers * len(self.levels)
        self.side = self._block_side() if block else 1
        self.tile_size = (
            128 if block or self.bands > 128 else 512 if self.window.size > 9e5 and self.bands <= 4 else 256
        )
        self._built: Memo[Any] = Memo(math.inf)
        self._recent: Memo[Tile] = Memo(2e8, _bytes)

    def _block_side(self) -> int:
        """Quadrature points along a cell's side: more as the cell grows against the range."""
        transform = self.krigers[0][0].survey.transform
        if transform.name and not isinstance(transform, Indicator):
            raise InputError(
                "block=True cannot be combined with a transform: a cell's average is not the "
                "back-transform of an average. Pass the cells as polygons to predict, or average "
                "realisations from simulate."
            )
        middle = (np.array([size / 2, size / 2 + 1]) - 1 for size in self.grid.shape)
        corners = self._locator(0.0)(*middle)
        cell = np.nan_to_num(np.linalg.norm(corners[1:3] - corners[0], axis=1)).max()
        ranges = cell / min(shortest_range(kriger.variogram) for kriger, _ in self.krigers)
        if ranges > 4:
            notice(
                f"A cell is {ranges:.0f} times the variogram's range, so its block variance is overstated. "
                "Use smaller cells."
            )
        return min(6 + int(6 * ranges), 16)

    def windows(self) -> list[Window]:
        return self.window.cut(self.tile_size)

    def _locator(self, z: float) -> Any:
        frame, move = self.setup.frame, Reprojection(self.grid.crs, self.setup.frame.crs)

        def locate(rows: Array, columns: Array) -> Array:
            if move.transformer is None and not frame.chords:
                points = grids.coordinates(self.grid, rows, columns, 3)
                points[:, 2] = z
                return points
            return frame.points(*move(*grids.coordinates(self.grid, rows, columns).T), z)

        return locate

    def _lattice(self, z: float) -> Lattice:
        affine = (
            Reprojection(self.grid.crs, self.setup.frame.crs).transformer is None
            and not self.setup.frame.chords
        )
        return Lattice(self.window, self._locator(z), affine, self.side)

    def _sampler(self, field: Covariate, window: Window) -> Any:
        """The function from rows and columns of a window to a covariate's values."""
        raster = field.raster
        move = Reprojection(self.grid.crs, raster.grid.crs if raster else self.setup.frame.crs)

        def locate(rows: Array, columns: Array) -> Array:
            x, y = move(*grids.coordinates(self.grid, rows, columns).T)
            return np.array(grids.pixels(raster.grid, x, y) if raster else (x, y)).T

        quick = locate if move.transformer is None else interpolated(locate, window, 1e-8)

        def values(rows: Array, columns: Array) -> Array:
            first, second = np.ascontiguousarray(quick(rows, columns).T)
            return field.at_pixels(first, second) if raster else field.at(first, second, None)

        return values

    def _cells_on_samples(self, kriger: Kriger, z: float) -> tuple[Array, Array, Array]:
        """The row, column and sample of each cell whose centre is on one."""
        survey, frame = kriger.survey, self.setup.frame
        columns, rows = grids.pixels(self.grid, *Reprojection(frame.crs, self.grid.crs)(*survey.xyz[:, :2].T))
        close = np.flatnonzero(
            (np.abs(np.nan_to_num(rows) % 1 - 0.5) < 0.01) & (np.abs(np.nan_to_num(columns) % 1 - 0.5) < 0.01)
        )
        rows, columns = np.floor(rows[close]), np.floor(columns[close])
        centres = frame.points(
            *Reprojection(self.grid.crs, frame.crs)(*grids.centres(self.grid, rows, columns)), z
        )
        on = (np.linalg.norm(centres - survey.points[close], axis=1) <= survey.tolerance) & (self.side == 1)
        return rows[on].astype(int), columns[on].astype(int), close[on]

    def _sites(self, index: int, level: int, cells: _Cells, wanted: Array, events: Events) -> Sites:
        kriger, window, z = self.krigers[index][0], cells.window, self.levels[level]
        lattice, indices = self._lattice(z).near(window), window.indices()
        polynomial = bool(kriger.survey.trend.powers)
        # Where the map is not smooth, as at a projection's rim, some cells may have no place.
        points = lattice.locate(*indices) if polynomial or kriger.needs_points or not lattice.smooth else None
        trend, known, usable, unseen = kriger.design(points, cells.centres)
        events[UNSEEN_CLASS] += int((unseen & wanted).sum())
        usable &= wanted if points is None else wanted & np.isfinite(points).all(axis=1)
        if self.side > 1:
            total, trend, known = np.zeros(window.size), np.zeros(trend.shape), np.zeros(window.size)
            for share, (down, across), fields in zip(lattice.shares, lattice.offsets, cells.parts(lattice)):
                place = lattice.locate(indices[0] + down, indices[1] + across) if polynomial else None
                part, part_known, good, _ = kriger.design(place, fields)
                total += share * good
                trend += share * np.where(good[:, None], part, 0)
                known += share * np.where(good, part_known, 0)
            usable &= total > 0
            trend, known = trend / np.maximum(total, 1e-300)[:, None], known / np.maximum(total, 1e-300)
        rows, columns, samples = self._built.get(
            ("on", index, level), lambda: self._cells_on_samples(kriger, z)
        )
        rows, columns = rows - window.row, columns - window.column
        here = (rows >= 0) & (rows < window.height) & (columns >= 0) & (columns < window.width)
        return Sites(
            points,
            trend,
            known,
            usable,
            rows[here] * window.width + columns[here],
            samples[here],
            (level, *window[:2]),
        )

    def prepare(self) -> None:
        """Factor the systems ahead of the tiles, so that this too has all cores."""
        for kriger, _ in self.krigers[:4]:
            _ = kriger.solver

    def _krige(
        self, index: int, level: int, cells: _Cells, wanted: Array, events: Events
    ) -> list[list[Array]]:
        """One kriger's outputs, layer by layer, on one level; none if it has no cell to do."""
        kriger, sites = self.krigers[index][0], self._sites(index, level, cells, wanted, events)
        if not sites.usable.any():
            return []
        lattice = self._lattice(self.levels[level])
        solve = self._built.get(("solve", index, level), lambda: kriger.solver.on_lattice(lattice))
        estimate = solve(cells.window, sites.trend, sites.usable, kriger.need_variance(self.outputs))
        results = kriger.finish(estimate, sites, self.outputs)
        events.update(estimate.events)
        return results

    def tile(self, window: Window) -> Tile:
        names, events = self.outputs.names, Counter[str | float]()
        values = np.full((len(names), self.layers, len(self.levels), window.size), np.nan)
        inside = np.ones(window.size, bool) if self.mask is None else self.mask.covers(self.grid, window)
        kept = (
            None if self.keep is None else self.keep[:, *window.within(self.window)].reshape(self.layers, -1)
        )
        if inside.any():
            with serial_blas():
                cells = _Cells(self, window)
                for index, (_, layers) in enumerate(self.krigers):
                    wanted = inside if kept is None else inside & np.isnan(kept[list(layers)]).any(axis=0)
                    for level in range(len(self.levels)):
                        for layer, results in zip(layers, self._krige(index, level, cells, wanted, events)):
                            for output, result in enumerate(results):
                                values[output, layer, level] = result
        if kept is not None:
            known = np.isfinite(kept)
            values[:, :, 0][:, known] = self.outputs.compute(Transform(), kept[known], np.zeros(known.sum()))
        return Tile(window, values.reshape(len(names), self.bands, window.height, window.width), events)

    def region(self, window: Window) -> Tile:
        """Any window, cut from the tiles that it touches. A tile's events go with its first cell."""
        size, events = self.tile_size, Counter[str | float]()
        values = np.empty((len(self.outputs.names), self.bands, window.height, window.width))
        top, left = window.row // size * size, window.column // size * size
        for part in Window(
            top, left, window.row + window.height - top, window.column + window.width - left
        ).cut(size):
            whole = Window(part.row, part.column, size, size).overlap(self.window)
            shared = whole.overlap(window)
            tile = self.tile(whole) if shared == whole else self._recent.get(whole, partial(self.tile, whole))
            values[:, :, *shared.within(window)] = tile.values[:, :, *shared.within(whole)]
            events.update(tile.events if shared[:2] == whole[:2] else {})
        return Tile(window, values, events)


class _Cells:
    """A window's covariates, read once for all layers and levels."""

    def __init__(self, job: MapJob, window: Window) -> None:
        self.window = window
        self.samplers = [job._sampler(field, window) for field in job.setup.fields]
        self.centres, self._parts = self._read(0, 0), list[Array]()

    def _read(self, down: float, across: float) -> Array:
        rows, columns = self.window.indices()
        return (
            np.array([sample(rows + down, columns + across) for sample in self.samplers])
            .reshape(-1, self.window.size)
            .T
        )

    def parts(self, lattice: Lattice) -> list[Array]:
        """The covariates at each quadrature point."""
        self._parts = self._parts or [self._read(*offset) for offset in lattice.offsets]
        return self._parts
