"""Rows with a place each, from any source."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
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
from geokrige.gis.columns import columns_named, find_column, fold
from geokrige.gis.crs import Placed
from geokrige.gis.geometry_types import MULTIPOINT, POINT, refuse_other_shapes, shape_kinds
from geokrige.gis.points.geometry.from_columns import geometry_from_columns
from geokrige.gis.points.numbers import as_numbers
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Provenance, Table, name_for_number, positions_in_file
from geokrige.gis.points.read import read_features

DECLARE_POINTS = "Declare it with read_points(path, crs=...), GeoDataFrame.set_crs or --points-crs."
DECLARE_ARRAY = "Declare it by passing crs=..., or pass a GeoDataFrame."

_NO_SHAPE = -1  # among shape_kinds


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
    made_up_names: tuple[str, ...] = ()  # of the columns in their order, if the file had no header
    selected: bool = False  # some rows were left out, and the index holds the others' positions in the file

    def __len__(self) -> int:
        return len(self.table)

    @property
    def placed(self) -> Placed:
        """The CRS, with what a message about it needs."""
        return Placed(self.crs, self.source, self.remedy)

    @property
    def file_rows(self) -> Array | None:
        """Each row's position in its file, or None where that is its position in the table."""
        return positions_in_file(self.table.index, self.selected)

    def in_file(self, rows: Array) -> Array:
        """Return some rows' positions in their file, by which messages name them even after `where`."""
        positions = self.file_rows
        return rows if positions is None else positions[rows]

    def coordinates(self) -> tuple[Array, Array]:
        """Return the (x, y, z) of every point, and its row. A row without a place has none."""
        if self.bare is not None:
            xyz = np.full((len(self), 3), np.nan)
            xyz[:, : self.bare.shape[1]] = self.bare
            rows = np.arange(len(self))
        else:
            xyz, rows = shapely.get_coordinates(self.shapes, include_z=True, return_index=True)
        systems.check_coordinates(xyz[:, :2], self.crs, self.source)
        placed = np.isfinite(xyz[:, :2]).all(axis=1)
        return xyz[placed], rows[placed]

    def heights(self, xyz: Array, rows: Array, z: ColumnLike | bool) -> tuple[Array, str]:
        """Return the third coordinate of some points, and the name under which targets will carry theirs."""
        if not isinstance(z, str | bool):
            values, _ = self.column(z, "z")
            return values[rows], "z"
        if isinstance(z, str) and not self._means_geometry_z(z):
            values, name = self.column(z, "z")
            return values[rows], name
        if len(xyz) and np.isnan(xyz[:, 2]).all():
            raise InputError(
                f"z={z!r} asks for the points' own Z, but {self.source} has none. Name a column instead."
            )
        return xyz[:, 2], "geometry"

    def for_value(self, value: object) -> Features:
        """Return the features with a row for each point of a MultiPoint, if the value is the points' Z."""
        if self.shapes is None or not isinstance(value, str) or fold(value) != "geometry":
            return self
        kinds = shape_kinds(self.shapes)
        if MULTIPOINT not in kinds or not np.isin(kinds, (_NO_SHAPE, POINT, MULTIPOINT)).all():
            return self
        shapes = np.where(kinds == _NO_SHAPE, shapely.Point(), self.shapes)
        points, rows = shapely.get_parts(shapes, return_index=True)
        table = self.table.iloc[rows].set_axis(self.in_file(rows))
        return replace(self, table=table, shapes=points, selected=True)

    def column(self, given: object, option: str) -> tuple[Array, str]:
        """Return the numbers, one to a row, that a column's name or an array stands for, and their name."""
        given = name_for_number(given, self.made_up_names)
        if isinstance(given, str):
            return self._named_column(given, option)
        return self._given_numbers(given, option)

    def _named_column(self, given: str, option: str) -> tuple[Array, str]:
        """Return a column's numbers and its name in the table. "geometry" stands for the points' Z."""
        exists = any(not self._is_geometry(name) for name in columns_named(given, self.table.columns))
        if not exists and fold(given) == "geometry":
            return self._geometry_z(option), "z"
        try:
            name = find_column(given, self.table.columns, self.source)
        except InputError as error:
            if exists or self.shapes is None or not shapely.has_z(self.shapes).any():
                raise
            raise InputError(
                f"{error} The points have heights of their own: pass 'geometry' as the column's name to "
                "use those."
            ) from None
        return as_numbers(self.table[name], str(name), self.file_rows), str(name)

    def _given_numbers(self, given: object, option: str) -> tuple[Array, str]:
        """Return an array or Series as numbers and its name, after checking that it suits the rows."""
        shape = np.shape(cast(Array, given))
        if shape != (len(self),):
            raise InputError(
                f"{option} must be a column's name or {len(self):,} numbers, one to a point, not of shape "
                f"{shape}."
            )
        file_rows = None
        if isinstance(given, pd.Series):
            if self.bare is None and _is_reordered(given.index, self.table.index):
                raise InputError(
                    f"{option} has the points' index in another order. Sort it like the points, or pass "
                    ".to_numpy()."
                )
            file_rows = positions_in_file(given.index, _provenance_of(given, option).selected)
        name = getattr(given, "name", None)
        return as_numbers(given, option, file_rows), option if name is None else str(name)

    def _is_geometry(self, name: Hashable) -> bool:
        """Return whether a column holds shapes."""
        return getattr(self.table.dtypes[name], "name", None) == "geometry"

    def _means_geometry_z(self, name: str) -> bool:
        """Return whether a name asks for the points' own Z, as "z" does where no column is named so."""
        return fold(name) == "geometry" or (fold(name) == "z" and "z" not in map(fold, self.table.columns))

    def _geometry_z(self, option: str) -> Array:
        """Return each row's Z, and refuse a layer that has none or has several to a row."""
        if self.shapes is not None:
            refuse_other_shapes(self.shapes, (POINT, MULTIPOINT), self.source, "Samples must be points")
        xyz, rows = self.coordinates()
        if np.isnan(xyz[:, 2]).all():
            names = [name for name in self.table if not self._is_geometry(name)]
            raise InputError(
                f"{option}='geometry' asks for the points' own Z, but {self.source} has none. Name a column "
                f"instead. It has: {listing(names) or 'none'}."
            )
        heights = np.full(len(self), np.nan)
        heights[rows] = xyz[:, 2]
        if not np.array_equal(heights[rows], xyz[:, 2], equal_nan=True):
            raise InputError(
                f"{self.source} has MultiPoints with several heights, and {option} needs one to a row. Pass "
                "read_points(path).explode()."
            )
        return heights


def as_features(given: FeaturesLike, kind: str, crs: CRS | None, name: str) -> Features:
    """Return a path, GeoDataFrame, DataFrame, geometry or array as features.

    Those that cannot carry a CRS are in `crs`. Samples are of the kind "Point". The columns of any other
    kind are read to be passed on unchanged.
    """
    if isinstance(given, str | os.PathLike):
        return _from_frame(read_features(given, kind, ReadOptions(passing=kind != "Point")), crs, name)
    if isinstance(given, geopandas.GeoSeries):
        return _from_frame(geopandas.GeoDataFrame(geometry=given.rename(None)), crs, name)
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, crs, name)
    shapes = _as_shapes(given)
    if shapes is not None:
        frame = geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(shapes, crs=crs))
        return replace(_from_frame(frame, crs, name), remedy=DECLARE_ARRAY)
    return _from_array(given, crs, name)


def files_behind(points: object) -> tuple[str, ...]:
    """Return the files that a frame from `read_points` came from, and none for anything else."""
    return _provenance_of(points, "").files if isinstance(points, pd.DataFrame) else ()


def _provenance_of(given: pd.DataFrame | pd.Series, name: str) -> Provenance:
    """Return what `read_points` left on a frame, or on a column of one."""
    return Provenance.from_attrs(given.attrs, name)


def _from_frame(frame: pd.DataFrame, crs: CRS | None, name: str) -> Features:
    """Return a frame as features. One without geometry must have coordinate columns."""
    provenance = _provenance_of(frame, name)
    remedy = DECLARE_POINTS
    if not isinstance(frame, geopandas.GeoDataFrame) or frame.active_geometry_name is None:
        # A frame that has lost its geometry was rebuilt, so its columns may no longer be the file's.
        provenance = Provenance(provenance.source, provenance.files, provenance.notices)
        frame = geometry_from_columns(Table(pd.DataFrame(frame), provenance), default_crs=crs)
        remedy = DECLARE_ARRAY
    return Features(
        frame,
        shapes=frame.geometry.to_numpy(),
        bare=None,
        crs=systems.as_crs(frame.crs),
        source=provenance.source,
        remedy=remedy,
        notices=provenance.notices,
        files=provenance.files,
        units=provenance.units or {},
        time_column=provenance.time_column if provenance.time_column in frame.columns else None,
        made_up_names=provenance.made_up_names,
        selected=provenance.selected,
    )


def _as_shapes(given: object) -> list[shapely.Geometry | None] | None:
    """Return a geometry or a sequence of them as a list, and None for anything else."""
    if isinstance(given, shapely.Geometry):
        return [given]
    if not isinstance(given, list | tuple | np.ndarray | pd.Series) or not np.iterable(given):
        return None
    first = next((item for item in given if item is not None), None)
    return list(given) if isinstance(first, shapely.Geometry) else None


def _from_array(given: FeaturesLike, crs: CRS | None, name: str) -> Features:
    """Return coordinates of shape (n, 2 or 3) as features without columns."""
    try:
        bare: Array = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        bare = np.empty(())
    if bare.ndim != 2 or bare.shape[1] not in (2, 3):
        raise InputError(
            f"{name.capitalize()} must be a path, a GeoDataFrame, a DataFrame or an (n, 2) array of x and y."
        )
    return Features(pd.DataFrame(index=range(len(bare))), None, bare, crs, name, DECLARE_ARRAY)


def _is_reordered(index: pd.Index, other: pd.Index) -> bool:
    """Return whether two indexes have the same labels in different orders."""
    return not index.equals(other) and index.sort_values().equals(other.sort_values())
