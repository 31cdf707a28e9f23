"""Rows with a place each, from any source."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.aliases import Array, ColumnLike, FeaturesLike
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.columns import by_number, columns_named, file_rows, find_column, fold
from geokrige.gis.crs import Placed
from geokrige.gis.points.coordinates import from_table
from geokrige.gis.points.numbers import as_numbers
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_features
from geokrige.gis.shapes import MULTIPOINT, POINT, refuse_other_shapes, shape_kinds

DECLARE_POINTS = "Declare it with read_points(path, crs=...), GeoDataFrame.set_crs or --points-crs."
DECLARE_ARRAY = "Declare it by passing crs=..., or pass a GeoDataFrame."


@dataclass(frozen=True, eq=False)
class Features:
    """Rows with a geometry each, or bare coordinates."""

    table: pd.DataFrame
    shapes: Array | None
    bare: Array | None  # (n, 2 or 3), in place of shapes
    crs: CRS | None
    source: str
    remedy: str  # for a missing CRS
    notices: tuple[str, ...] = ()  # given when the file was read
    files: tuple[str, ...] = ()  # that the rows were read from
    units: Mapping[str, str] = field(default_factory=dict)  # by column
    time_column: str | None = None  # the column of dates that a station file itself names

    @property
    def placed(self) -> Placed:
        return Placed(self.crs, self.source, self.remedy)

    def __len__(self) -> int:
        return len(self.table)

    def in_file(self, rows: Array) -> Array:
        """Some rows' positions in their file, by which messages name them even if `where` left others out."""
        own = file_rows(self.table)
        return rows if own is None else own[rows]

    def coordinates(self) -> tuple[Array, Array]:
        """(x, y, z) of every point, and its row. A row without a place has none."""
        if self.bare is not None:
            xyz = np.full((len(self), 3), np.nan)
            rows = np.arange(len(self))
            xyz[:, : self.bare.shape[1]] = self.bare
        else:
            xyz, rows = shapely.get_coordinates(self.shapes, include_z=True, return_index=True)
        placed = np.isfinite(xyz[:, :2]).all(axis=1)
        systems.check_coordinates(xyz[:, :2], self.crs, self.source)
        return xyz[placed], rows[placed]

    def heights(self, xyz: Array, rows: Array, z: ColumnLike | bool) -> tuple[Array, str]:
        """The third coordinate of some points, and the name under which targets will carry theirs."""
        named = isinstance(z, str) and fold(z) != "geometry"
        if named and (fold(z) != "z" or "z" in map(fold, self.table.columns)):
            values, name = self.column(z, "z")
            return values[rows], name
        if not isinstance(z, str | bool):
            return self.column(z, "z")[0][rows], "z"
        if len(xyz) and np.isnan(xyz[:, 2]).all():
            raise InputError(
                f"z={z!r} asks for the points' own Z, but {self.source} has none. Name a column instead."
            )
        return xyz[:, 2], "geometry"

    def _is_shapes(self, name: object) -> bool:
        return getattr(self.table.dtypes[name], "name", None) == "geometry"

    def _own_heights(self, option: str) -> Array:
        if self.shapes is not None:
            refuse_other_shapes(self.shapes, (POINT, MULTIPOINT), self.source, "Samples must be points")
        xyz, rows = self.coordinates()
        heights = np.full(len(self), np.nan)
        if np.isnan(xyz[:, 2]).all():
            raise InputError(
                f"{option}='geometry' asks for the points' own Z, but {self.source} has none. Name a column "
                f"instead. It has: {listing(c for c in self.table if not self._is_shapes(c)) or 'none'}."
            )
        heights[rows] = xyz[:, 2]
        if not np.array_equal(heights[rows], xyz[:, 2], equal_nan=True):
            raise InputError(
                f"{self.source} has MultiPoints with several heights, and {option} needs one to a row. Pass "
                "read_points(path).explode()."
            )
        return heights

    def for_value(self, value: object) -> Features:
        """With a row for each point of a MultiPoint, if the value is the points' own Z."""
        if self.shapes is None or not isinstance(value, str) or fold(value) != "geometry":
            return self
        if not np.isin(kinds := shape_kinds(self.shapes), (-1, POINT, MULTIPOINT)).all():
            return self
        if MULTIPOINT not in kinds:
            return self
        points, rows = shapely.get_parts(np.where(kinds < 0, shapely.Point(), self.shapes), return_index=True)
        table = self.table.iloc[rows].set_axis(self.in_file(rows))
        table.attrs = self.table.attrs | {"selected": True}
        return replace(self, table=table, shapes=points)

    def column(self, given: object, option: str) -> tuple[Array, str]:
        """The numbers, one to a row, that a column name or an array stands for, and their name."""
        given = by_number(given, self.table)
        if isinstance(given, str):
            found = [name for name in columns_named(given, self.table.columns) if not self._is_shapes(name)]
            if not found and fold(given) == "geometry":
                return self._own_heights(option), "z"
            try:
                name = find_column(given, self.table.columns, self.source)
            except InputError as error:
                if found or self.shapes is None or not shapely.has_z(self.shapes).any():
                    raise
                raise InputError(
                    f"{error} The points have heights of their own: pass 'geometry' as the column's name to "
                    "use those."
                ) from None
            return as_numbers(self.table[name], str(name)), str(name)
        if (shape := np.shape(cast(Array, given))) != (len(self),):
            raise InputError(
                f"{option} must be a column's name or {len(self):,} numbers, one to a point, not of shape "
                f"{shape}."
            )
        if (
            isinstance(given, pd.Series)
            and not given.index.equals(self.table.index)
            and self.bare is None
            and given.index.sort_values().equals(self.table.index.sort_values())
        ):
            raise InputError(
                f"{option} has the points' index in another order. Sort it like the points, or pass "
                ".to_numpy()."
            )
        name = getattr(given, "name", None)
        return as_numbers(given, option), option if name is None else str(name)


def as_features(given: FeaturesLike, kind: str, crs: CRS | None, name: str) -> Features:
    """A path, GeoDataFrame, DataFrame, geometry or array. Those that cannot carry a CRS are in `crs`.

    Samples are of the kind "Point". The columns of any other kind are read to be passed on unchanged.
    """
    if isinstance(given, str | os.PathLike):
        return _from_frame(read_features(given, kind, ReadOptions(passing=kind != "Point")), crs, name)
    if isinstance(given, geopandas.GeoSeries):
        return _from_frame(geopandas.GeoDataFrame(geometry=given.rename(None)), crs, name)
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, crs, name)
    items = [given] if isinstance(given, shapely.Geometry) else given
    if (
        isinstance(items, list | tuple | np.ndarray | pd.Series)
        and np.iterable(items)
        and isinstance(next((item for item in items if item is not None), None), shapely.Geometry)
    ):
        frame = geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(list(items), crs=crs))
        return replace(_from_frame(frame, crs, name), remedy=DECLARE_ARRAY)
    try:
        bare: Array = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        bare = np.empty(())
    if bare.ndim != 2 or bare.shape[1] not in (2, 3):
        raise InputError(
            f"{name.capitalize()} must be a path, a GeoDataFrame, a DataFrame or an (n, 2) array of x and y."
        )
    return Features(pd.DataFrame(index=range(len(bare))), None, bare, crs, name, DECLARE_ARRAY)


def _from_frame(frame: pd.DataFrame, crs: CRS | None, name: str) -> Features:
    source = str(frame.attrs.get("source", name))
    remedy = DECLARE_POINTS
    notices, files = (_texts(frame.attrs.get(key)) for key in ("notices", "files"))
    if not isinstance(frame, geopandas.GeoDataFrame) or frame.active_geometry_name is None:
        frame = from_table(pd.DataFrame(frame), None, None, None, source, crs)
        remedy = DECLARE_ARRAY
    shapes = frame.geometry.to_numpy()
    units = frame.attrs.get("units")
    time_column = frame.attrs.get("time")
    if not (files and isinstance(time_column, str) and time_column in frame.columns):
        time_column = None
    return Features(
        frame,
        shapes,
        None,
        systems.as_crs(frame.crs),
        source,
        remedy,
        notices,
        files,
        units if isinstance(units, dict) else {},
        time_column,
    )


def files_behind(points: object) -> tuple[str, ...]:
    """Return the files that a frame from `read_points` came from, and none for anything else."""
    return _texts(points.attrs.get("files")) if isinstance(points, pd.DataFrame) else ()


def _texts(attribute: object) -> tuple[str, ...]:
    """A frame's attrs are its owner's too, and may hold anything under the same key."""
    return tuple(item for item in attribute if isinstance(item, str)) if isinstance(attribute, list) else ()
