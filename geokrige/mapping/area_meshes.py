"""The points that stand for an area, and how many it takes.

The samples and the variogram ask for one mesh. Covariates, which may be much finer, are read on a division
of that mesh and averaged over its pieces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.polygon_pieces import Pieces, cut_outline, outlines
from geokrige.mapping.predictor import UNSEEN_CLASS, Design
from geokrige.mapping.targets import Targets
from geokrige.model.layer_groups import LayerGroup
from geokrige.samples.selection import NO_COVARIATE, NO_PLACE
from geokrige.solvers.events import Events
from geokrige.solvers.interface import Area
from geokrige.threads import slices
from geokrige.variogram.models import shortest_range

_FEWEST_PIECES = 300
_MOST_FOR_RANGE = 10_000
MOST_PIECES = 2_000_000
_PER_SAMPLE = 32
_PER_RANGE = 8  # pieces, and pieces along the range
_DEGREE = 111e3  # metres
_MOST_ALONG = 3000  # pieces of a thin shape
_MOST_READ = 4_000_000  # places at which one area's covariates are read
_READ_FUNCTIONS = 4_000_000  # and those at which a function is, over all areas


def pieces_needed(samples: Array | float, square_ranges: Array | float) -> Array:
    """For areas that hold so many samples, and so many squares of the shortest range."""
    for_range = np.clip(_PER_RANGE**2 * square_ranges, _FEWEST_PIECES, _MOST_FOR_RANGE)
    return np.clip(_PER_SAMPLE * samples, for_range, MOST_PIECES)


def mesh_steps(areas: Array | float, lengths: Array | float, counts: Array) -> Array:
    """A thin shape has many pieces for its area. Steps are rounded, so that areas share their constants."""
    steps = np.maximum(np.sqrt(areas / counts), lengths / 2 / np.maximum(counts, _MOST_ALONG))
    return 2 ** (np.floor(8 * np.log2(steps) + 0.5) / 8)


def _rounding(group: LayerGroup) -> Array:
    """What takes rows of x and y to where the variogram is round, and keeps their areas."""
    frame = group.samples.frame
    metric = group.solver.kernel.search_metric()[:2, :2].T
    metric = metric if frame.compass is None else frame.compass @ metric
    sizes = np.linalg.svd(metric, compute_uv=False)
    return np.eye(2) if sizes[0] < 1.5 * sizes[1] else metric / np.sqrt(sizes.prod())


def function_reads(areas: int) -> float:
    """The places in each of some areas at which to read a covariate that has no cells of its own."""
    return min(_READ_FUNCTIONS / areas, 512**2)


class AreaMesh(NamedTuple):
    """One polygon, without the parts where a covariate has no usable value."""

    area: Area
    known: Array | float  # the known part of each piece's mean
    xyz: Array
    fine: (
        Callable[[], Iterator[tuple[Array, Array, Design]]] | None
    )  # the pieces, shares and design of finer places
    events: Events
    partial: bool


class Meshes:
    """Of some polygon targets, in their order."""

    def __init__(self, group: LayerGroup, targets: Targets) -> None:
        self.samples = group.samples
        self.frame = group.samples.frame
        self.rows = list(targets.polygons)
        self._targets = targets
        shapes = np.array(list(targets.polygons.values()), object)
        rounding = _rounding(group)
        self._back = np.linalg.inv(rounding)
        rounded = shapely.transform(shapes, lambda xy: xy @ rounding)
        self._areas = shapely.area(rounded)
        self._lengths = shapely.length(rounded)
        self._outlines = outlines(rounded)
        self._own = targets.covariates(group.samples.regressors)
        self.real = (self._areas > 0) & ~np.isnan(targets.coordinates[self.rows, 2])
        self.counts = np.zeros(len(shapes))
        self._steps = np.ones(len(shapes))
        self._divisions = np.ones(len(shapes), int)
        self._sides = np.zeros((len(shapes), 2, 3))
        if self.real.any():
            self._plan(group, shapes[self.real])

    def _plan(self, group: LayerGroup, shapes: Array) -> None:
        real = self.real
        frame = self.frame
        areas = self._areas[real]
        lengths = self._lengths[real]
        west, south, east, north = shapely.bounds(shapes).T
        x = (west + east) / 2
        y = (south + north) / 2
        z = self._targets.coordinates[self.rows, 2][real]
        reach = shortest_range(group.variogram) / (_DEGREE if frame.chords else 1)
        counts = pieces_needed(_samples_within(group, shapes, z), areas / reach**2)
        steps = mesh_steps(areas, lengths, counts)
        self._steps[real] = steps
        self.counts[real] = areas / steps**2 + lengths / steps / 2
        ends = [
            frame.points(x + a * steps, y + b * steps, z)
            for a, b in np.array([(-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5)]) @ self._back
        ]
        self._sides[real] = np.stack([ends[1] - ends[0], ends[3] - ends[2]], axis=1)
        divisions = np.ones(len(shapes))
        for covariate in self.samples.regressors.sampled:
            if covariate.raster:
                move = Reprojection(frame.crs, covariate.raster.grid.crs)
                a, b, c = (
                    np.array(grids.pixels(covariate.raster.grid, *move(x + u * steps, y + v * steps)))
                    for u, v in ((0, 0), *self._back)
                )
                divisions = np.fmax(divisions, np.ceil(2 * np.maximum(np.hypot(*b - a), np.hypot(*c - a))))
            elif covariate.source is not None:
                divisions = np.fmax(divisions, np.sqrt(function_reads(len(shapes)) / self.counts[real]))
        self._divisions[real] = np.minimum(divisions, np.sqrt(_MOST_READ / self.counts[real])).clip(1)

    def _design(self, index: int, xy: Array) -> Design:
        x, y = xy.T
        row = self.rows[index]
        samples = self.samples
        covariates = samples.regressors.on(self._targets.time(row)).at(x, y, self.frame.crs, self._own[row])
        return Design.of(samples, self.frame.points(x, y, self._targets.coordinates[row, 2]), covariates)

    def _designs(self, index: int, pieces: Pieces, parents: Array) -> Iterator[tuple[Array, Array, Design]]:
        for run in slices(len(parents), 2**17):
            design = self._design(index, pieces.xy[run])
            xy = pieces.xy[run]
            shares = pieces.areas[run] * (np.cos(np.radians(xy[:, 1])) if self.frame.chords else 1)
            yield parents[run], shares, design

    def mesh(self, index: int) -> AreaMesh | Events:
        """Or the cause for which there is none."""
        if not self.real[index]:
            return Events.left_empty(NO_PLACE)
        division = int(self._divisions[index])
        z = self._targets.coordinates[self.rows[index], 2]
        events = Events()
        pieces = cut_outline(
            self._outlines[index], self._steps[index] / division, self._areas[index], self._lengths[index]
        )
        pieces = pieces._replace(xy=pieces.xy @ self._back)
        parents = pieces.parents(division) if division > 1 else np.arange(len(pieces.areas))
        sums = None
        whole = 0.0
        unseen = False
        done = 0
        for own, shares, design in self._designs(index, pieces, parents):
            design.count_beyond(events)
            whole = whole + shares.sum()
            unseen = unseen or bool(design.unseen.any())
            usable = design.usable
            data = np.empty((4 + design.trend.shape[1], len(own)))
            data[0] = 1
            data[1:3] = (pieces.xy[done : done + len(own)] - pieces.xy[0]).T
            data[3] = design.known
            data[4:] = design.trend.T
            data = np.where(usable, data * shares, 0)
            done = done + len(own)
            if division > 1 or len(own) < len(parents):
                data = np.array([np.bincount(own, row, parents.max() + 1) for row in data])
            sums = data if sums is None else sums + data
        assert sums is not None
        if not (kept := sums[0] > 0).any():
            return Events.left_empty(UNSEEN_CLASS if unseen else NO_COVARIATE)
        sums = sums if kept.all() else sums[:, kept]
        total = sums[0].sum()
        means = sums[1:] / sums[0]
        x = means[0] + pieces.xy[0, 0]
        y = means[1] + pieces.xy[0, 1]
        area = Area(
            self.frame.points(x, y, z), sums[0] / total, np.ascontiguousarray(means[3:].T), self._sides[index]
        )
        fine = partial(self._designs, index, pieces, (np.cumsum(kept) - 1)[parents]) if division > 1 else None
        xyz = np.column_stack([x, y, np.full(len(x), z)])
        return AreaMesh(area, means[2], xyz, fine, events.as_one_target(), bool(total < 0.999 * whole))


def _samples_within(group: LayerGroup, shapes: Array, z: Array) -> Array:
    """Or more, where they are too few to matter."""
    frame = group.samples.frame
    spots = group.footprint
    bounds = shapely.bounds(shapes)
    xy = spots.coordinates[:, :2]
    z = z * (frame.time is None)
    x, y = (bounds[:, [k, k + 2]] @ [[1, 0.5, 0], [0, 0.5, 1]] for k in (0, 1))
    probes = np.array([frame.points(x[:, a], y[:, b], z) for a in range(3) for b in range(3)])
    centres = probes[4]
    radii = 1.01 * np.linalg.norm(probes - probes[4], axis=2).max(axis=0)
    counts = spots.tree.query_ball_point(centres, radii, return_length=True)
    for k in np.flatnonzero(counts > _FEWEST_PIECES / _PER_SAMPLE):
        x, y = xy[spots.tree.query_ball_point(centres[k], radii[k], return_sorted=False)].T
        if turn := systems.full_turn(frame.crs):
            x = (x - bounds[k, 0]) % turn + bounds[k, 0]
        shape = shapely.from_wkb(shapely.to_wkb(shapes[k]))  # preparing changes a geometry, so it is a copy
        shapely.prepare(shape)
        counts[k] = shapely.intersects_xy(shape, x, y).sum()
    return counts
