"""Point layers, from any source to plain coordinates."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.arrays import Array
from geokrige.errors import InputError, choice, listing, notice
from geokrige.gis import crs as systems
from geokrige.gis.columns import (
    coordinate_columns,
    coordinate_pairs,
    find_column,
    fold,
    is_latitude,
    is_longitude,
)
from geokrige.gis.numbers import as_numbers, blank_out
from geokrige.gis.tables import WKT_COLUMNS, read_csv, read_xlsx
from geokrige.gis.vectors import existing, read_vector

DECLARE_POINTS = "Declare it with read_points(path, crs=...), GeoDataFrame.set_crs or --points-crs."
DECLARE_ARRAY = "Declare it by passing crs=..., or pass a GeoDataFrame."
POINT, MULTIPOINT = 0, 4


def read_points(
    path: str | os.PathLike[str],
    *,
    layer: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
    missing: Any = None,
    decimal: str | None = None,
) -> geopandas.GeoDataFrame:
    """Read a point layer: shapefile (zipped too), GeoPackage, GeoJSON, FlatGeobuf, GeoParquet, CSV or xlsx.

    Parameters
    ----------
    path : path
    layer : str, optional
        The layer or sheet, where the file has several with points.
    x, y : str, optional
        A table's coordinate columns, where their names are not the usual ones.
    crs : optional
        Declares the CRS of a file that has none. It does not reproject.
    encoding : str, optional
        The text encoding, where the file does not mark it.
    missing : list, optional
        No-data codes, numbers or text, which become NaN.
    decimal : {".", ","}, optional
        A table's decimal mark, where its numbers leave that ambiguous.

    Returns
    -------
    GeoDataFrame
        Every row of the file. Rows without a value or a place are dropped, and counted, by `fit`.
    """
    frame = read_features(path, "Point", layer, x, y, crs, encoding, missing, decimal)
    refuse_other_shapes(
        frame.geometry.to_numpy(), (POINT, MULTIPOINT), frame.attrs["source"], "Samples must be points"
    )
    return frame


def read_features(
    path: Any,
    kind: str,
    layer: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
    missing: Any = None,
    decimal: str | None = None,
) -> geopandas.GeoDataFrame:
    path, declared = existing(path), systems.as_crs(crs)
    suffix = path.suffix.lower()
    unused: dict[str, Any] = {"x": x, "y": y, "decimal": decimal}
    if suffix in (".xls", ".ods"):
        raise InputError(f"{path.name} is in a format that is not read. Save it as .xlsx or CSV.")
    if is_table := suffix in (".csv", ".tsv", ".txt", ".dat", ".xyz", ".xlsx", ".xlsm"):
        unused = {"encoding": encoding} if "xls" in suffix else {"layer": layer}
        decimal = None if decimal is None else choice("decimal", decimal, ".,")
    if names := [name for name, value in unused.items() if value is not None]:
        raise InputError(
            f"{listing(names)} cannot apply to {path.name}. Leave {'them' if names[1:] else 'it'} out."
        )
    if is_table:
        try:
            table = (
                read_xlsx(path, layer, x, y, decimal)
                if "xls" in suffix
                else read_csv(path.read_bytes(), path.name, x, y, encoding, decimal)
            )
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        frame = from_table(blank_out(table, missing), x, y, declared, path.name)
    else:
        frame = _declare(blank_out(read_vector(path, kind, layer, encoding), missing), declared, path.name)
    if frame.crs is not None and frame.crs.is_geographic:
        systems.check_coordinates(shapely.get_coordinates(frame.geometry.to_numpy()), frame.crs, path.name)
    frame.attrs["source"] = path.name
    return frame


def _declare(frame: geopandas.GeoDataFrame, declared: CRS | None, source: str) -> geopandas.GeoDataFrame:
    own = systems.as_crs(frame.crs)
    if declared is None:
        return frame if own is not None else frame.set_crs(None, allow_override=True)
    # GeoJSON is WGS 84 unless it says otherwise, so coordinates that cannot be degrees may be declared.
    impossible = (
        own is not None and own.is_geographic and np.abs(np.nan_to_num(frame.total_bounds[1::2])).max() > 90
    )
    if own is not None and not impossible and not systems.same(own, declared):
        raise InputError(
            f"{source} is in {systems.label(own)} already, so it cannot be declared as "
            f"{systems.label(declared)}. To reproject, pass crs to fit (--crs)."
        )
    return frame.set_crs(declared, allow_override=True)


def from_table(table: pd.DataFrame, x: Any, y: Any, crs: CRS | None, source: str) -> geopandas.GeoDataFrame:
    text = next((name for name in table.columns if fold(name) in WKT_COLUMNS), None)
    if text is not None and x is None and y is None and not coordinate_pairs(table.columns):
        try:
            shapes = [
                None if pd.isna(cell) else shapely.from_wkt(cell) if isinstance(cell, str) else cell
                for cell in table[text]
            ]
            return geopandas.GeoDataFrame(table.drop(columns=text), geometry=shapes, crs=crs)
        except (shapely.errors.ShapelyError, TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"Column {text!r} of {source} is not WKT: {error}") from None
    x, y = coordinate_columns(table.columns, x, y, crs is not None and crs.is_projected, source)
    if is_latitude(x) and is_longitude(y):
        raise InputError(f"x={x!r} and y={y!r} look swapped: x must be the longitude.")
    if crs is None and is_longitude(x) and is_latitude(y):
        notice(
            f"{source} has no CRS; its columns {x!r} and {y!r} are taken as WGS 84 longitude and latitude."
        )
        crs = systems.WGS84
    east, north = as_numbers(table[x], x), as_numbers(table[y], y)
    points = shapely.points(east, north)
    points[~(np.isfinite(east) & np.isfinite(north))] = None
    return geopandas.GeoDataFrame(table.drop(columns="geometry", errors="ignore"), geometry=points, crs=crs)


def shape_kinds(shapes: Array) -> Array:
    """Shapely's type numbers, with −1 for a missing or empty geometry."""
    return np.where(shapely.is_empty(shapes), -1, shapely.get_type_id(shapes))


def refuse_other_shapes(shapes: Array, allowed: tuple[int, ...], source: str, rule: str) -> None:
    other = ~np.isin(shape_kinds(shapes), (-1, *allowed))
    if other.any():
        kinds = listing(sorted({shape.geom_type for shape in shapes[other][:1000]}))
        raise InputError(
            f"{rule}, but {source} has {other.sum():,} of type {kinds}. Convert them, to centroids for "
            "example."
        )


@dataclass(frozen=True, eq=False)
class Features:
    """Rows with a geometry each, or bare coordinates."""

    table: pd.DataFrame
    shapes: Array | None
    bare: Array | None  # (n, 2 or 3), in place of shapes
    crs: CRS | None
    source: str
    remedy: str  # for a missing CRS
    gaps: bool = False  # whether rows without a value are expected, as in a raster to fill

    def __len__(self) -> int:
        return len(self.table)

    def coordinates(self) -> tuple[Array, Array]:
        """(x, y, z) of every point, and its row. A row without a place has none."""
        if self.bare is not None:
            xyz, rows = np.full((len(self), 3), np.nan), np.arange(len(self))
            xyz[:, : self.bare.shape[1]] = self.bare
        else:
            xyz, rows = shapely.get_coordinates(self.shapes, include_z=True, return_index=True)
        placed = np.isfinite(xyz[:, :2]).all(axis=1)
        systems.check_coordinates(xyz[:, :2], self.crs, self.source)
        return xyz[placed], rows[placed]

    def column(self, given: Any, option: str) -> tuple[Array, str]:
        """The numbers, one to a row, that a column name or an array stands for, and their name."""
        if isinstance(given, str):
            name = find_column(given, self.table.columns, self.source)
            return as_numbers(self.table[name], str(name)), str(name)
        if np.shape(given) != (len(self),):
            raise InputError(
                f"{option} must be a column's name or {len(self):,} numbers, one to a point, not of shape "
                f"{np.shape(given)}."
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


def as_features(given: Any, kind: str, crs: CRS | None, name: str) -> Features:
    """A path, GeoDataFrame, DataFrame, geometry or array. Those that cannot carry a CRS are in `crs`."""
    remedy = DECLARE_POINTS
    if isinstance(given, str | os.PathLike):
        given = read_features(given, kind)
    if isinstance(given, shapely.Geometry):
        given = [given]
    plain = isinstance(given, list | tuple | np.ndarray | pd.Series) and not isinstance(
        given, geopandas.GeoSeries
    )
    if (
        plain
        and np.iterable(given)
        and isinstance(next((item for item in given if item is not None), None), shapely.Geometry)
    ):
        given, remedy = geopandas.GeoSeries(list(given), crs=crs), DECLARE_ARRAY
    if isinstance(given, geopandas.GeoSeries):
        given = geopandas.GeoDataFrame(geometry=given.rename(None))
    if isinstance(given, pd.DataFrame):
        source = str(given.attrs.get("source", name))
        if not isinstance(given, geopandas.GeoDataFrame) or given.active_geometry_name is None:
            given, remedy = from_table(pd.DataFrame(given), None, None, None, source), DECLARE_ARRAY
            given = given if given.crs is not None else given.set_crs(crs)
        return Features(given, given.geometry.to_numpy(), None, systems.as_crs(given.crs), source, remedy)
    try:
        bare: Array = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        bare = np.empty(())
    if bare.ndim != 2 or bare.shape[1] not in (2, 3):
        raise InputError(
            f"{name.capitalize()} must be a path, a GeoDataFrame, a DataFrame or an (n, 2) array of x and y."
        )
    return Features(pd.DataFrame(index=range(len(bare))), None, bare, crs, name, DECLARE_ARRAY)


def point_frame(
    columns: dict[str, Any], xyz: Array, crs: CRS | None, index: Any = None
) -> geopandas.GeoDataFrame:
    return geopandas.GeoDataFrame(columns, geometry=shapely.points(xyz), crs=crs, index=index)


def with_columns(features: Features, columns: dict[str, Array]) -> geopandas.GeoDataFrame:
    """The features with more columns. Theirs of the same names are kept as ``input_<name>``."""
    if features.bare is not None:
        return point_frame(columns, features.bare, features.crs)
    return features.table.rename(columns={name: f"input_{name}" for name in columns}).assign(**columns)
