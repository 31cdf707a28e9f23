"""The points that stand for a polygon.

The samples and the variogram ask for one mesh, which is square where the variogram is isotropic. Covariates,
which may be much finer, are read on a division of that mesh and averaged over its pieces.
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
from geokrige.gis.frame import Frame
from geokrige.gis.grid import Grid
from geokrige.gis.polygon_pieces import Pieces, cut_outline, outlines
from geokrige.mapping.mesh_sizes import (
    FEWEST_PIECES,
    PIECES_PER_SAMPLE,
    function_reads,
    mesh_spacings,
    pieces_needed,
)
from geokrige.mapping.predictor import UNSEEN_CLASS, Design
from geokrige.mapping.targets import Targets
from geokrige.model.layer_groups import LayerGroup
from geokrige.samples.selection import NO_COVARIATE, NO_PLACE
from geokrige.solvers.events import Events
from geokrige.solvers.interface import Area
from geokrige.threads import slices
from geokrige.variogram.models import shortest_range

_METRES_PER_DEGREE = 111e3
_MILD_ANISOTROPY = 1.5  # a ratio of ranges below which the mesh is left square
_MOST_READS = 4_000_000  # points at which one polygon's covariates are read
_READS_AT_ONCE = 2**17
_WHOLE = 0.999  # the share of a polygon that must be usable for it to count as whole

# The rows of the sums over a mesh's pieces. All but the first are weighted by area.
_WEIGHT = 0
_XY = slice(1, 3)
_KNOWN = 3
_TREND = slice(4, None)


class CovariatePoints(NamedTuple):
    """Some of the points in a polygon at which its covariates are read."""

    xy: Array
    pieces: Array  # the piece of the mesh that each is in
    weights: Array  # the areas that they stand for, up to a factor
    design: Design


class PolygonMesh(NamedTuple):
    """One polygon, without the parts where a covariate has no usable value."""

    area: Area
    known: Array | float  # the known part of each piece's mean
    xyz: Array  # each piece's centroid, in the working CRS
    covariate_points: Callable[[], Iterator[CovariatePoints]] | None  # if they are finer than the pieces
    events: Events
    partial: bool  # whether some of the polygon is left out


class _PieceSums(NamedTuple):
    """What reading a polygon's covariates gives."""

    sums: Array  # (rows, pieces), over the usable points
    whole_weight: float  # over all points
    any_unseen: bool  # whether a point is in a class without samples
    events: Events


class PolygonMeshes:
    """The meshes of the polygons among some targets. All are sized at once, and each is cut on demand.

    An `index` counts the polygons alone, in the targets' order.
    """

    def __init__(self, group: LayerGroup, targets: Targets) -> None:
        self._samples = group.samples
        self._frame = group.samples.frame
        self._targets = targets
        self._rows = list(targets.polygons)
        self._z = targets.coordinates[self._rows, 2]
        self._column_covariates = targets.covariates(group.samples.regressors)

        shapes = np.array(list(targets.polygons.values()), object)
        to_isotropic = _to_isotropic(group)
        isotropic = shapely.transform(shapes, lambda xy: xy @ to_isotropic)
        self._from_isotropic = np.linalg.inv(to_isotropic)
        self._areas = shapely.area(isotropic)
        self._perimeters = shapely.length(isotropic)
        self._outlines = outlines(isotropic)
        self._placed = (self._areas > 0) & ~np.isnan(self._z)

        self.piece_counts = np.zeros(len(shapes))  # roughly
        self._spacings = np.ones(len(shapes))
        self._piece_sides = np.zeros((len(shapes), 2, 3))
        self._divisions = np.ones(len(shapes), int)  # of a piece's side, to read the covariates
        if self._placed.any():
            self._choose_sizes(group, shapes[self._placed])

    def _choose_sizes(self, group: LayerGroup, shapes: Array) -> None:
        """Settle the spacing and the division of each polygon that has a place. `shapes` are those."""
        placed = self._placed
        areas = self._areas[placed]
        perimeters = self._perimeters[placed]
        z = self._z[placed]
        reach = shortest_range(group.variogram)
        if self._frame.chords:
            reach /= _METRES_PER_DEGREE
        needed = pieces_needed(_samples_within(group, shapes, z), areas / reach**2)
        spacings = mesh_spacings(areas, perimeters, needed)
        counts = areas / spacings**2 + perimeters / spacings / 2
        self._spacings[placed] = spacings
        self.piece_counts[placed] = counts

        west, south, east, north = shapely.bounds(shapes).T
        middle = _MiddlePieces((west + east) / 2, (south + north) / 2, spacings, self._from_isotropic)
        self._piece_sides[placed] = middle.sides(self._frame, z)
        self._divisions[placed] = self._covariate_divisions(middle, counts)

    def _covariate_divisions(self, middle: _MiddlePieces, counts: Array) -> Array:
        """Return into how many parts a piece's side is divided: two for each cell of the finest raster."""
        divisions = np.ones(len(counts))
        for covariate in self._samples.regressors.sampled:
            if covariate.raster:
                cells = middle.cells_spanned(self._frame, covariate.raster.grid)
                divisions = np.fmax(divisions, np.ceil(2 * cells))
            elif covariate.source is not None:
                divisions = np.fmax(divisions, np.sqrt(function_reads(len(counts)) / counts))
        return np.minimum(divisions, np.sqrt(_MOST_READS / counts)).clip(1)

    def mesh(self, index: int) -> PolygonMesh | Events:
        """Return one polygon's mesh, or the record of why it has none."""
        if not self._placed[index]:
            return Events.left_empty(NO_PLACE)
        division = int(self._divisions[index])
        spacing = self._spacings[index] / division
        fine = cut_outline(self._outlines[index], spacing, self._areas[index], self._perimeters[index])
        fine = fine._replace(xy=fine.xy @ self._from_isotropic)
        parents = fine.parents(division) if division > 1 else np.arange(len(fine.areas))

        sums, whole_weight, any_unseen, events = self._sum_over_pieces(index, fine, parents)
        usable = sums[_WEIGHT] > 0
        if not usable.any():
            return Events.left_empty(UNSEEN_CLASS if any_unseen else NO_COVARIATE)
        if not usable.all():
            sums = sums[:, usable]
        weight = sums[_WEIGHT].sum()
        means = sums / sums[_WEIGHT]

        x, y = means[_XY] + fine.xy[0, :, None]
        z = self._z[index]
        trends = np.ascontiguousarray(means[_TREND].T)
        area = Area(self._frame.points(x, y, z), sums[_WEIGHT] / weight, trends, self._piece_sides[index])
        covariate_points = None
        if division > 1:
            among_usable = np.cumsum(usable) - 1
            covariate_points = partial(self._covariate_points, index, fine, among_usable[parents])
        xyz = np.column_stack([x, y, np.full(len(x), z)])
        is_partial = bool(weight < _WHOLE * whole_weight)
        return PolygonMesh(area, means[_KNOWN], xyz, covariate_points, events.as_one_target(), is_partial)

    def _sum_over_pieces(self, index: int, fine: Pieces, parents: Array) -> _PieceSums:
        """Read a polygon's covariates on its `fine` mesh, and sum them over each of the `parents`.

        Coordinates count from the first point, so that their sums keep their digits.
        """
        sums = None
        whole_weight = 0.0
        any_unseen = False
        events = Events()
        for xy, pieces, weights, design in self._covariate_points(index, fine, parents):
            design.count_beyond(events)
            whole_weight += weights.sum()
            any_unseen = any_unseen or bool(design.unseen.any())
            terms = np.empty((_TREND.start + design.trend.shape[1], len(xy)))
            terms[_WEIGHT] = 1
            terms[_XY] = (xy - fine.xy[0]).T
            terms[_KNOWN] = design.known
            terms[_TREND] = design.trend.T
            terms = np.where(design.usable, terms * weights, 0)
            one_for_each_piece = self._divisions[index] == 1 and len(pieces) == len(parents)
            if not one_for_each_piece:
                terms = np.array([np.bincount(pieces, row, parents.max() + 1) for row in terms])
            sums = terms if sums is None else sums + terms
        assert sums is not None
        return _PieceSums(sums, whole_weight, any_unseen, events)

    def _covariate_points(self, index: int, fine: Pieces, parents: Array) -> Iterator[CovariatePoints]:
        """Yield the centroids of a polygon's `fine` mesh with their design, a bounded number at a time."""
        row = self._rows[index]
        frame = self._frame
        regressors = self._samples.regressors.on(self._targets.time(row))
        for batch in slices(len(parents), _READS_AT_ONCE):
            xy = fine.xy[batch]
            x, y = xy.T
            covariates = regressors.at(x, y, frame.crs, self._column_covariates[row])
            design = Design.of(self._samples, frame.points(x, y, self._z[index]), covariates)
            weights = fine.areas[batch]
            if frame.chords:  # the mesh is in degrees, which cover less ground toward the poles
                weights = weights * np.cos(np.radians(y))
            yield CovariatePoints(xy, parents[batch], weights, design)


class _MiddlePieces(NamedTuple):
    """A whole piece in the middle of each of some polygons, which stands for all its pieces."""

    x: Array
    y: Array
    spacings: Array
    axes: Array  # (2, 2): the x and y that a unit along each of the mesh's axes moves by

    def _moved(self, dx: float, dy: float) -> tuple[Array, Array]:
        """Return the x and y at so many spacings from the centres."""
        return self.x + dx * self.spacings, self.y + dy * self.spacings

    def sides(self, frame: Frame, z: Array) -> Array:
        """Return the (polygons, 2, 3) sides of the pieces, as vectors in the working frame."""
        sides = []
        for axis in self.axes:
            start = frame.points(*self._moved(*(-axis / 2)), z)
            end = frame.points(*self._moved(*(axis / 2)), z)
            sides.append(end - start)
        return np.stack(sides, axis=1)

    def cells_spanned(self, frame: Frame, grid: Grid) -> Array:
        """Return the longer side of each piece, in a raster's cells."""
        to_raster = Reprojection(frame.crs, grid.crs)
        centres = np.array(grids.pixels(grid, *to_raster(self.x, self.y)))
        lengths = []
        for axis in self.axes:
            ends = np.array(grids.pixels(grid, *to_raster(*self._moved(*axis))))
            lengths.append(np.hypot(*(ends - centres)))
        return np.maximum(*lengths)


def _to_isotropic(group: LayerGroup) -> Array:
    """Return the matrix that takes rows of x and y to where the variogram is isotropic, and keeps areas."""
    compass = group.samples.frame.compass
    metric = group.solver.kernel.search_metric()[:2, :2].T
    if compass is not None:
        metric = compass @ metric
    most, least = np.linalg.svd(metric, compute_uv=False)
    if most < _MILD_ANISOTROPY * least:
        return np.eye(2)
    return metric / np.sqrt(most * least)


def _samples_within(group: LayerGroup, shapes: Array, z: Array) -> Array:
    """Return the number of samples in each shape, or a bound on it where that is too small to matter."""
    frame = group.samples.frame
    footprint = group.footprint
    bounds = shapely.bounds(shapes)
    if frame.time is not None:  # the footprint has no dates
        z = np.zeros(len(z))
    centres, radii = _enclosing_balls(frame, bounds, z)
    counts = footprint.tree.query_ball_point(centres, radii, return_length=True)
    for index in np.flatnonzero(counts > FEWEST_PIECES / PIECES_PER_SAMPLE):
        near = footprint.tree.query_ball_point(centres[index], radii[index], return_sorted=False)
        x, y = footprint.coordinates[near, :2].T
        if turn := systems.full_turn(frame.crs):
            west = bounds[index, 0]
            x = (x - west) % turn + west
        shape = shapely.from_wkb(shapely.to_wkb(shapes[index]))  # a copy, as preparing changes a geometry
        shapely.prepare(shape)
        counts[index] = shapely.intersects_xy(shape, x, y).sum()
    return counts


def _enclosing_balls(frame: Frame, bounds: Array, z: Array) -> tuple[Array, Array]:
    """Return the centre and radius of a ball around each box, from 3 × 3 points as it may be curved."""
    west, south, east, north = bounds.T
    middle_x = (west + east) / 2
    middle_y = (south + north) / 2
    centres = frame.points(middle_x, middle_y, z)
    probes = [frame.points(x, y, z) for x in (west, middle_x, east) for y in (south, middle_y, north)]
    return centres, 1.01 * np.linalg.norm(np.array(probes) - centres, axis=2).max(axis=0)
