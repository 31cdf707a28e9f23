"""A polygon layer's field as a covariate."""

from __future__ import annotations

import os
from collections.abc import Hashable
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.columns import find_column
from geokrige.gis.crs import Reprojection
from geokrige.gis.geometry_types import MULTIPOLYGON, NO_SHAPE, POLYGON, shape_kinds
from geokrige.gis.paths import existing
from geokrige.gis.points.numbers import as_numbers
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_vector
from geokrige.gis.polygons import reproject
from geokrige.gis.rasters.file_bands import is_raster

VECTOR_SUFFIXES = (
    ".shp",
    ".gpkg",
    ".geojson",
    ".json",
    ".fgb",
    ".parquet",
    ".geoparquet",
    ".zip",
    ".gml",
    ".kml",
    ".gdb",
    ".sqlite",
)
# Points are split in halves until they, or the polygons near them, are this few.
_FEW_POLYGONS = 8
_FEW_POINTS = 256


class Zones:
    """Polygons with a value each. Where they overlap, the later one counts.

    For a field of words, each value is a position in `labels`.
    """

    def __init__(
        self,
        shapes: Array,
        values: Array,
        labels: tuple[str, ...],
        crs: CRS | None,
        field: str,
        path: str | None,
    ) -> None:
        self.shapes = shapes
        self.values = values
        self.labels = labels
        self.crs = crs
        self.field = field
        self.path = path
        self._tree = shapely.STRtree(shapes)

    def with_labels(self, labels: tuple[str, ...]) -> Zones:
        """Return these zones with their classes numbered as another layer's were.

        The words that it did not have are one class of their own, −1.
        """
        if labels == self.labels or not (labels and self.labels):
            return self
        numbers = pd.Index(labels).get_indexer(pd.Index(self.labels))[self.values.astype(int)]
        return Zones(self.shapes, numbers.astype(float), labels, self.crs, self.field, self.path)

    def at(self, x: Array, y: Array, crs: CRS | None) -> Array:
        """Return the value at each point, and NaN outside every polygon."""
        x, y = Reprojection(crs, self.crs)(x, y)
        if turn := systems.full_turn(self.crs):
            west = shapely.total_bounds(self.shapes)[0]
            x = np.where((x < west) | (x > west + turn), (x - west) % turn + west, x)
        values = np.full(len(x), np.nan)
        self._look_up(x, y, np.flatnonzero(np.isfinite(x) & np.isfinite(y)), values)
        return values

    def _look_up(self, x: Array, y: Array, rows: Array, values: Array) -> None:
        """Write the zones' values at some of the points into `values`, halving the area while that pays."""
        if not len(rows):
            return
        east = x[rows]
        north = y[rows]
        low = np.array([east.min(), north.min()])
        high = np.array([east.max(), north.max()])
        margin = 1e-6 * (high - low).max() + 1e-9 * np.abs(high).max() + 1e-12  # so that none is on the edge
        box = (*(low - margin), *(high + margin))
        near = np.sort(self._tree.query(shapely.box(*box)))
        longer_axis = np.argmax(high - low)
        along = east if longer_axis == 0 else north
        in_first_half = along < (low[longer_axis] + high[longer_axis]) / 2
        if len(near) > _FEW_POLYGONS and len(rows) > _FEW_POINTS and in_first_half.any():
            self._look_up(x, y, rows[in_first_half], values)
            self._look_up(x, y, rows[~in_first_half], values)
            return
        # Preparing changes a geometry, so each thread takes its own clipped copies.
        parts = shapely.clip_by_rect(self.shapes[near], *box)
        for part, value, (left, bottom, right, top) in zip(parts, self.values[near], shapely.bounds(parts)):
            in_bounds = np.flatnonzero((east >= left) & (east <= right) & (north >= bottom) & (north <= top))
            if len(in_bounds):
                shapely.prepare(part)
                is_inside = shapely.intersects_xy(part, east[in_bounds], north[in_bounds])
                values[rows[in_bounds[is_inside]]] = value


def is_vector(given: object) -> bool:
    """Tell whether an input is a GeoDataFrame, or the path of a vector layer that exists."""
    if not isinstance(given, str | os.PathLike):
        return isinstance(given, geopandas.GeoDataFrame)
    return Path(given).suffix.lower() in VECTOR_SUFFIXES and os.path.exists(given) and not is_raster(given)


def read_zones(given: StrPath | geopandas.GeoDataFrame, field: str | int | None) -> Zones:
    """Return the polygons of a layer that have a value in a field. The only field need not be named."""
    if isinstance(given, str | os.PathLike):
        path = existing(given).absolute()
        source = path.name
        table = read_vector(path, "Polygon", ReadOptions(field=field if isinstance(field, str) else None))
    else:
        path = None
        source = "the GeoDataFrame"
        table = given
    assert isinstance(table, geopandas.GeoDataFrame)
    shapes = table.geometry.to_numpy()
    kinds = shape_kinds(shapes)
    if not np.isin(kinds, (POLYGON, MULTIPOLYGON, NO_SHAPE)).all():
        raise InputError(
            f"A vector layer as covariate must be polygons, and {source} has other shapes. For points, "
            "krige them to a raster first; for lines, make a raster of the distance to them."
        )
    column = _find_field(table, field, source)
    values, labels = _values_and_labels(table[column], str(column))
    usable = np.isfinite(values) & (shapely.area(shapes) != 0) & (kinds != NO_SHAPE)
    crs = systems.as_crs(table.crs)
    if not usable.any():
        raise InputError(f"No polygon of {source} has a value in {column!r}. Name another field.")
    mended = reproject(shapes[usable], crs, crs, source)
    return Zones(mended, values[usable], labels, crs, str(column), str(path) if path else None)


def _find_field(table: geopandas.GeoDataFrame, field: str | int | None, source: str) -> Hashable:
    """Return the column that a name means, or the layer's only one if there is no name."""
    fields = [name for name in table.columns if name != table.active_geometry_name]
    if isinstance(field, str):
        return find_column(field, fields, source)
    if field is None and len(fields) == 1:
        return find_column(fields[0], fields, source)
    raise InputError(
        f"{source} is a polygon layer, so a covariate needs the name of one of its fields: "
        f"{listing(fields, 30) or 'it has none'}. Pass Band(path, field), or --covariate FILE:FIELD."
    )


def _values_and_labels(column: pd.Series, name: str) -> tuple[Array, tuple[str, ...]]:
    """Return a field's numbers and no labels, or for words, their positions and the sorted words."""
    words = column.astype("string").str.strip()
    words = words.mask(words == "")
    if column.dtype.kind in "biuf" or pd.to_numeric(words.dropna(), errors="coerce").notna().all():
        return as_numbers(column, name), ()
    labels = tuple(sorted(words.dropna().unique()))
    positions = pd.Index(labels, dtype="string").get_indexer(words)
    return np.where(words.isna(), np.nan, positions), labels
