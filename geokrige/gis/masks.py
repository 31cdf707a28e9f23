"""Masks: the cells of a grid that are to be mapped."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import shapely
import xarray as xr
from affine import Affine
from pyproj import CRS
from rasterio.features import rasterize

from geokrige.aliases import Array, Geometry, StrPath, SupportsArray
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.agreement import check_agreement
from geokrige.gis.boundaries import hull_of, with_lines_filled
from geokrige.gis.covariate_lists import as_covariates
from geokrige.gis.covariates import Band, CovariatesLike
from geokrige.gis.crs import Placed, Reprojection
from geokrige.gis.gdal import GDAL_LOCK, bounded_gdal
from geokrige.gis.grid import Grid, coordinates, extent
from geokrige.gis.paths import existing
from geokrige.gis.points.features import as_features
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_vector
from geokrige.gis.polygons import reproject, turned_copies
from geokrige.gis.rasters.coordinates import Labelled
from geokrige.gis.rasters.files import is_raster
from geokrige.gis.shapes import MULTIPOLYGON, POLYGON, refuse_other_shapes
from geokrige.gis.zones import is_vector
from geokrige.window import Window

PolygonsLike = StrPath | Geometry | Sequence[Geometry] | SupportsArray
MaskLike = PolygonsLike | Band


class PolygonMask:
    """The cells whose centres lie inside any of some polygons, in the grid's CRS."""

    def __init__(self, given: PolygonsLike, samples: Placed, crs: CRS | None, grid: Grid | None) -> None:
        if isinstance(given, str | os.PathLike):
            name = f"the mask {existing(given).name}"
            given = read_vector(existing(given), "Polygon or LineString", ReadOptions())
        else:
            name = "the mask"
        try:
            features = as_features(given, "Polygon", crs, name)
        except InputError:
            features = None
        if features is None or features.shapes is None:
            raise InputError(
                "A mask is a polygon layer's path, a GeoDataFrame, a shapely polygon, a raster or 'hull'."
            )
        check_agreement(
            Placed(features.crs, name, "Declare it with GeoDataFrame.set_crs, or add a .prj."),
            samples,
        )
        shapes = with_lines_filled(features.shapes, name)
        refuse_other_shapes(shapes, (POLYGON, MULTIPOLYGON), name, "A mask must be polygons")
        shapes = shapes[shapely.length(shapes) > 0]
        systems.check_coordinates(shapely.get_coordinates(shapes), features.crs, name)
        try:
            moved = reproject(shapes, features.crs, crs, name)
        except InputError:
            if grid is None or not systems.full_turn(features.crs):
                raise
            moved = reproject(_clipped(shapes, features.crs, grid), features.crs, crs, name)
        parts = shapely.get_parts(moved)
        parts = parts[~shapely.is_empty(parts)]
        if not len(parts):
            raise InputError(f"There is no polygon with an area in {name}, or none near the grid.")
        turn = systems.full_turn(crs)
        self.bounds = _bounds(parts, crs)
        self.tree = shapely.STRtree(turned_copies(parts, turn) if turn else parts)

    def covers(self, grid: Grid, window: Window) -> Array:
        """The window's cells, row by row."""
        rows, columns = (
            np.array([start - 2.0, start + size + 1]) for start, size in zip(window[:2], window[2:])
        )
        corners = coordinates(grid, rows, columns)
        box = *corners.min(axis=0), *corners.max(axis=0)
        with GDAL_LOCK:
            parts = shapely.clip_by_rect(self.tree.geometries[self.tree.query(shapely.box(*box))], *box)
            parts = parts[~shapely.is_empty(parts)]
            if not len(parts):
                return np.zeros(window.size, bool)
            transform = grid.transform @ Affine.translation(window.column, window.row)
            # One cell more, since rasterio takes a transform at the origin for a missing one.
            padded = rasterize(
                parts,
                (window.height + 2, window.width + 2),
                transform=transform @ Affine.translation(-2, -2),
                dtype="uint8",
            )
            return padded[2:, 2:].astype(bool).ravel()

    def holds(self, x: Array, y: Array) -> Array:
        """Which of some points, in the mask's CRS, lie in it."""
        inside = np.zeros(len(x), bool)
        inside[self.tree.query(shapely.points(x, y), "intersects")[0]] = True
        return inside


class RasterMask:
    """The cells whose centres lie on a raster's valid cells that are not zero."""

    def __init__(self, given: object, samples: Placed, crs: CRS | None) -> None:
        if isinstance(given, xr.DataArray) and given.dtype == bool:
            given = given.astype("uint8")
        found = as_covariates(cast(CovariatesLike, given))
        if len(found) != 1 or found[0].placed is None:
            raise InputError(
                f"A raster as mask needs one band, not: {listing(c.name for c in found)}. Pick one with "
                "Band(path, band) or --mask FILE:BAND."
            )
        self._band = replace(found[0], name="mask", bilinear=False)
        self._crs = crs
        check_agreement(cast(Placed, self._band.placed), samples)
        self.grid = self._band.raster.grid if self._band.raster else None

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """Of the cells that count."""
        raster = self._band.raster
        ends = []
        if raster is None:
            raise InputError("This mask gives a map no extent. Pass bounds (--bounds) or a grid too.")
        with bounded_gdal():
            for part in Window(0, 0, *raster.grid.shape).cut(2048):
                cells = np.nan_to_num(raster.read(*part.within(Window(0, 0, 0, 0)))) != 0
                rows = part.row + np.flatnonzero(cells.any(axis=1))
                columns = part.column + np.flatnonzero(cells.any(axis=0))
                ends += [(rows[k], columns[k]) for k in (0, -1) if len(rows)]
        if not ends:
            raise InputError(
                "Every cell of the mask is zero or nodata. It must be non-zero where the map is wanted."
            )
        rows, columns = np.linspace(np.min(ends, axis=0) - 0.5, np.max(ends, axis=0) + 0.5, 101).T
        return extent(
            *Reprojection(raster.grid.crs, self._crs)(*coordinates(raster.grid, rows, columns).T), self._crs
        )

    def holds(self, x: Array, y: Array) -> Array:
        return np.nan_to_num(self._band.at(x, y, self._crs)) != 0

    def covers(self, grid: Grid, window: Window) -> Array:
        return self.holds(*coordinates(grid, *window.indices()).T)


Mask = PolygonMask | RasterMask


def make_mask(given: MaskLike, samples: Placed, xy: Array, crs: CRS | None, grid: Grid | None) -> Mask:
    """For cells in `crs`. `xy` are the samples, in their own CRS."""
    if isinstance(given, str) and given == "hull" and not os.path.exists(given):
        given = hull_of(xy, samples.crs)
    elif isinstance(given, Band) and isinstance(given.path, str | os.PathLike) and is_vector(given.path):
        layer = given.band if isinstance(given.band, str) else None
        given = read_vector(existing(given.path), "Polygon or LineString", ReadOptions(layer))
    elif isinstance(given, Band | Labelled) or (
        isinstance(given, str | os.PathLike) and not is_vector(given) and is_raster(given)
    ):
        return RasterMask(given, samples, crs)
    return PolygonMask(cast(PolygonsLike, given), samples, crs, grid)


def _bounds(parts: Array, crs: CRS | None) -> tuple[float, float, float, float]:
    turn = systems.full_turn(crs)
    # Edges are filled in, since a long one has no vertex to show that its longitudes are taken.
    x, y = shapely.get_coordinates(shapely.segmentize(parts, turn / 16) if turn else parts).T
    west, south, east, north = extent(x, y, crs)
    whole = turn and np.ptp(shapely.bounds(parts)[:, ::2], axis=1).max() >= turn * (1 - 1e-9)
    return (-turn / 2, south, turn / 2, north) if turn and whole and west != 0 else (west, south, east, north)


def _clipped(shapes: Array, crs: CRS | None, grid: Grid) -> Array:
    """What geographic polygons have near a grid, since a local projection cannot show the whole world."""
    rows, columns = (np.linspace(-1, size, 101) for size in grid.shape)
    turn = systems.full_turn(crs) or 360
    west, south, east, north = extent(*Reprojection(grid.crs, crs)(*coordinates(grid, rows, columns).T), crs)
    across = 0.05 * (east - west)
    down = 0.05 * (north - south)
    boxes = turned_copies(
        np.array([shapely.box(west - across, south - down, east + across, north + down)]), turn
    )
    valid = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    return shapely.intersection(valid[:, None], boxes).ravel()
