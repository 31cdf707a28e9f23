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
from geokrige.gis.geometry_types import MULTIPOLYGON, POLYGON, refuse_other_shapes
from geokrige.gis.grid import Grid, coordinates, extent
from geokrige.gis.paths import existing
from geokrige.gis.points.features import as_features
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_vector
from geokrige.gis.polygons import reproject, turned_copies
from geokrige.gis.rasters.coordinate_names import Labelled
from geokrige.gis.rasters.file_bands import is_raster
from geokrige.gis.zones import is_vector
from geokrige.window import Window

PolygonsLike = StrPath | Geometry | Sequence[Geometry] | SupportsArray
MaskLike = PolygonsLike | Band
Bounds = tuple[float, float, float, float]  # west, south, east, north

_PROBES = 101  # along each side of a rectangle of cells, to find its extent in another CRS
_READ_SIDE = 2048  # of the squares in which a raster mask is searched for its extent


class PolygonMask:
    """The cells whose centres lie inside any of some polygons, in the grid's CRS."""

    def __init__(self, given: PolygonsLike, samples: Placed, crs: CRS | None, grid: Grid | None) -> None:
        name = "the mask"
        if isinstance(given, str | os.PathLike):
            name = f"the mask {existing(given).name}"
            given = _read_outlines(given)
        shapes, source_crs = _checked_polygons(given, samples, crs, name)
        try:
            moved = reproject(shapes, source_crs, crs, name)
        except InputError:
            if grid is None or not systems.full_turn(source_crs):
                raise
            moved = reproject(_clipped(shapes, source_crs, grid), source_crs, crs, name)
        parts = shapely.get_parts(moved)
        parts = parts[~shapely.is_empty(parts)]
        if not len(parts):
            raise InputError(f"There is no polygon with an area in {name}, or none near the grid.")
        turn = systems.full_turn(crs)
        self.bounds = _bounds(parts, crs)
        self.tree = shapely.STRtree(turned_copies(parts, turn) if turn else parts)

    def covers(self, grid: Grid, window: Window) -> Array:
        """Tell for each of a window's cells, row by row, whether it is to be mapped."""
        # The polygons are clipped well outside the window, so that the cut edges touch none of its cells.
        rows = np.array([window.row - 2.0, window.row + window.height + 1])
        columns = np.array([window.column - 2.0, window.column + window.width + 1])
        corners = coordinates(grid, rows, columns)
        box = (*corners.min(axis=0), *corners.max(axis=0))
        with GDAL_LOCK:
            near = self.tree.geometries[self.tree.query(shapely.box(*box))]
            parts = shapely.clip_by_rect(near, *box)
            parts = parts[~shapely.is_empty(parts)]
            if not len(parts):
                return np.zeros(window.size, bool)
            transform = grid.transform @ Affine.translation(window.column, window.row)
            # Two cells more, since rasterio takes a transform at the origin for a missing one.
            padded = rasterize(
                parts,
                (window.height + 2, window.width + 2),
                transform=transform @ Affine.translation(-2, -2),
                dtype="uint8",
            )
            return padded[2:, 2:].astype(bool).ravel()

    def holds(self, x: Array, y: Array) -> Array:
        """Tell for each point, given in the grid's CRS, whether it lies in the mask."""
        inside = np.zeros(len(x), bool)
        point_rows, _ = self.tree.query(shapely.points(x, y), "intersects")
        inside[point_rows] = True
        return inside


class RasterMask:
    """The cells whose centres lie on a raster's valid cells that are not zero."""

    def __init__(self, given: object, samples: Placed, crs: CRS | None) -> None:
        if isinstance(given, xr.DataArray) and given.dtype == bool:
            given = given.astype("uint8")
        bands = as_covariates(cast(CovariatesLike, given))
        if len(bands) != 1 or bands[0].placed is None:
            raise InputError(
                f"A raster as mask needs one band, not: {listing(band.name for band in bands)}. Pick one "
                "with Band(path, band) or --mask FILE:BAND."
            )
        self._band = replace(bands[0], name="mask", bilinear=False)
        self._crs = crs
        check_agreement(cast(Placed, self._band.placed), samples)
        self.grid = self._band.raster.grid if self._band.raster else None

    @cached_property
    def bounds(self) -> Bounds:
        """The bounds of the cells that count, in the grid's CRS."""
        raster = self._band.raster
        if raster is None:
            raise InputError("This mask gives a map no extent. Pass bounds (--bounds) or a grid too.")
        whole = Window(0, 0, *raster.grid.shape)
        corners = []  # the first and the last row and column that count, in each part
        with bounded_gdal():
            for part in whole.cut(_READ_SIDE):
                counts = np.nan_to_num(raster.read(*part.within(whole))) != 0
                rows = part.row + np.flatnonzero(counts.any(axis=1))
                columns = part.column + np.flatnonzero(counts.any(axis=0))
                if len(rows):
                    corners += [(rows[0], columns[0]), (rows[-1], columns[-1])]
        if not corners:
            raise InputError(
                "Every cell of the mask is zero or nodata. It must be non-zero where the map is wanted."
            )
        rows, columns = np.linspace(np.min(corners, axis=0) - 0.5, np.max(corners, axis=0) + 0.5, _PROBES).T
        return _extent_in(self._crs, raster.grid, rows, columns)

    def holds(self, x: Array, y: Array) -> Array:
        """Tell for each point, given in the grid's CRS, whether it lies in the mask."""
        return np.nan_to_num(self._band.at(x, y, self._crs)) != 0

    def covers(self, grid: Grid, window: Window) -> Array:
        """Tell for each of a window's cells, row by row, whether it is to be mapped."""
        x, y = coordinates(grid, *window.indices()).T
        return self.holds(x, y)


Mask = PolygonMask | RasterMask


def make_mask(given: MaskLike, samples: Placed, xy: Array, crs: CRS | None, grid: Grid | None) -> Mask:
    """Return the mask that an option means, for cells in `crs`. `xy` are the samples, in their own CRS."""
    if isinstance(given, str) and given == "hull" and not os.path.exists(given):
        given = hull_of(xy, samples.crs)
    elif isinstance(given, Band) and isinstance(given.path, str | os.PathLike) and is_vector(given.path):
        given = _read_outlines(given.path, layer=given.band if isinstance(given.band, str) else None)
    elif _is_raster_input(given):
        return RasterMask(given, samples, crs)
    return PolygonMask(cast(PolygonsLike, given), samples, crs, grid)


def _is_raster_input(given: MaskLike) -> bool:
    """Tell whether a mask is given as a raster's band, an xarray object or a raster's path."""
    if isinstance(given, str | os.PathLike):
        return not is_vector(given) and is_raster(given)
    return isinstance(given, Band | Labelled)


def _read_outlines(path: StrPath, layer: str | None = None) -> PolygonsLike:
    """Read a file's layer of polygons or boundary lines."""
    return read_vector(existing(path), "Polygon or LineString", ReadOptions(layer))


def _checked_polygons(
    given: PolygonsLike, samples: Placed, crs: CRS | None, name: str
) -> tuple[Array, CRS | None]:
    """Return a mask's polygons, with its lines filled, and their CRS. Bare geometries are in `crs`."""
    try:
        features = as_features(given, "Polygon", crs, name)
    except InputError:
        features = None
    if features is None or features.shapes is None:
        raise InputError(
            "A mask is a polygon layer's path, a GeoDataFrame, a shapely polygon, a raster or 'hull'."
        )
    check_agreement(
        Placed(features.crs, name, "Declare it with GeoDataFrame.set_crs, or add a .prj."), samples
    )
    shapes = with_lines_filled(features.shapes, name)
    refuse_other_shapes(shapes, (POLYGON, MULTIPOLYGON), name, "A mask must be polygons")
    shapes = shapes[shapely.length(shapes) > 0]
    systems.check_coordinates(shapely.get_coordinates(shapes), features.crs, name)
    return shapes, features.crs


def _bounds(parts: Array, crs: CRS | None) -> Bounds:
    """Return the bounds of polygons. One that goes round the globe gives longitudes from −180° or 0°."""
    turn = systems.full_turn(crs)
    if not turn:
        x, y = shapely.get_coordinates(parts).T
        return extent(x, y, crs)
    # Edges are filled in, since a long one has no vertex to show that its longitudes are taken.
    x, y = shapely.get_coordinates(shapely.segmentize(parts, turn / 16)).T
    west, south, east, north = extent(x, y, crs)
    wests, _, easts, _ = shapely.bounds(parts).T
    circles_the_globe = (easts - wests).max() >= turn * (1 - 1e-9)
    if circles_the_globe and west != 0:
        return -turn / 2, south, turn / 2, north
    return west, south, east, north


def _extent_in(crs: CRS | None, grid: Grid, rows: Array, columns: Array) -> Bounds:
    """Return the bounds, in a CRS, of the places at some of a grid's rows and columns."""
    x, y = Reprojection(grid.crs, crs)(*coordinates(grid, rows, columns).T)
    return extent(x, y, crs)


def _clipped(shapes: Array, crs: CRS | None, grid: Grid) -> Array:
    """Return the parts of geographic polygons near a grid. A local projection cannot show the whole world."""
    rows = np.linspace(-1, grid.shape[0], _PROBES)
    columns = np.linspace(-1, grid.shape[1], _PROBES)
    west, south, east, north = _extent_in(crs, grid, rows, columns)
    margin_x = 0.05 * (east - west)
    margin_y = 0.05 * (north - south)
    box = shapely.box(west - margin_x, south - margin_y, east + margin_x, north + margin_y)
    boxes = turned_copies(np.array([box]), systems.full_turn(crs) or 360)
    valid = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    return shapely.intersection(valid[:, None], boxes).ravel()
