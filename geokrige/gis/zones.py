"""A polygon layer's field as a covariate."""

from __future__ import annotations

import os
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
from geokrige.gis.paths import existing
from geokrige.gis.points.numbers import as_numbers
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_vector
from geokrige.gis.polygons import reproject
from geokrige.gis.rasters.files import is_raster
from geokrige.gis.shapes import MULTIPOLYGON, POLYGON, shape_kinds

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
_FEW_POLYGONS = 8
_FEW_POINTS = 256


class Zones:
    """Polygons with a value each. Where they overlap, the later one counts. `labels` name classes in
    words."""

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
        """Numbered as another layer's classes were. A word that it did not have is a class of its own."""
        if labels == self.labels or not (labels and self.labels):
            return self
        numbers = pd.Index(labels).get_indexer(pd.Index(self.labels))[self.values.astype(int)]
        return Zones(self.shapes, numbers.astype(float), labels, self.crs, self.field, self.path)

    def at(self, x: Array, y: Array, crs: CRS | None) -> Array:
        """NaN outside every polygon."""
        x, y = Reprojection(crs, self.crs)(x, y)
        if turn := systems.full_turn(self.crs):
            west = shapely.total_bounds(self.shapes)[0]
            x = np.where((x < west) | (x > west + turn), (x - west) % turn + west, x)
        result = np.full(len(x), np.nan)
        self._fill(x, y, np.flatnonzero(np.isfinite(x) & np.isfinite(y)), result)
        return result

    def _fill(self, x: Array, y: Array, rows: Array, result: Array) -> None:
        if not len(rows):
            return
        east = x[rows]
        north = y[rows]
        low = np.array([east.min(), north.min()])
        high = np.array([east.max(), north.max()])
        pad = 1e-6 * (high - low).max() + 1e-9 * np.abs(high).max() + 1e-12
        box = (*(low - pad), *(high + pad))
        near = np.sort(self._tree.query(shapely.box(*box)))
        first = (
            east < (low[0] + high[0]) / 2 if np.argmax(high - low) == 0 else north < (low[1] + high[1]) / 2
        )
        if len(near) > _FEW_POLYGONS and len(rows) > _FEW_POINTS and first.any():
            for half in (first, ~first):
                self._fill(x, y, rows[half], result)
            return
        # Preparing changes a geometry, so each thread takes its own clipped copies.
        parts = shapely.clip_by_rect(self.shapes[near], *box)
        for part, value, (left, bottom, right, top) in zip(parts, self.values[near], shapely.bounds(parts)):
            if len(
                inside := np.flatnonzero(
                    (east >= left) & (east <= right) & (north >= bottom) & (north <= top)
                )
            ):
                shapely.prepare(part)
                result[rows[inside[shapely.intersects_xy(part, east[inside], north[inside])]]] = value


def is_vector(given: object) -> bool:
    if isinstance(given, str | os.PathLike):
        return (
            Path(given).suffix.lower() in VECTOR_SUFFIXES and os.path.exists(given) and not is_raster(given)
        )
    return isinstance(given, geopandas.GeoDataFrame)


def read_zones(given: StrPath | geopandas.GeoDataFrame, field: str | int | None) -> Zones:
    """`field` may be left out if the layer has only one."""
    path = existing(given).absolute() if isinstance(given, str | os.PathLike) else None
    frame, source = (
        (
            read_vector(path, "Polygon", ReadOptions(field=field if isinstance(field, str) else None)),
            path.name,
        )
        if path
        else (given, "the GeoDataFrame")
    )
    assert isinstance(frame, geopandas.GeoDataFrame)
    shapes = frame.geometry.to_numpy()
    fields = [name for name in frame.columns if name != frame.active_geometry_name]
    if not np.isin(shape_kinds(shapes), (POLYGON, MULTIPOLYGON, -1)).all():
        raise InputError(
            f"A vector layer as covariate must be polygons, and {source} has other shapes. For points, "
            "krige them to a raster first; for lines, make a raster of the distance to them."
        )
    if not isinstance(field, str) and (field is not None or len(fields) != 1):
        raise InputError(
            f"{source} is a polygon layer, so a covariate needs the name of one of its fields: "
            f"{listing(fields, 30) or 'it has none'}. Pass Band(path, field), or --covariate FILE:FIELD."
        )
    name = find_column(fields[0] if field is None else field, fields, source)
    words = frame[name].astype("string").str.strip()
    words = words.mask(words == "")
    labels = tuple[str, ...]()
    if frame[name].dtype.kind not in "biuf" and pd.to_numeric(words.dropna(), errors="coerce").isna().any():
        labels = tuple(sorted(words.dropna().unique()))
        values = np.where(words.isna(), np.nan, pd.Index(labels, dtype="string").get_indexer(words))
    else:
        values = as_numbers(frame[name], str(name))
    kept = np.isfinite(values) & (shapely.area(shapes) != 0) & (shape_kinds(shapes) >= 0)
    crs = systems.as_crs(frame.crs)
    if not kept.any():
        raise InputError(f"No polygon of {source} has a value in {name!r}. Name another field.")
    return Zones(
        reproject(shapes[kept], crs, crs, source),
        values[kept],
        labels,
        crs,
        str(name),
        str(path) if path else None,
    )
