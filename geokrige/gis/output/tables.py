"""Results as tables and layers, in memory and in files."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import geopandas
import pandas as pd
import pyarrow as pa
import shapely
from pyproj import CRS

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError
from geokrige.gis.columns import free_name
from geokrige.gis.output.destinations import check_writable
from geokrige.gis.output.field_types import ARROW_ERRORS, as_text
from geokrige.gis.output.text_formats import csv_text, geojson_text
from geokrige.gis.output.transaction import staged, write_text
from geokrige.gis.output.vector_files import write_layer
from geokrige.gis.paths import as_path
from geokrige.gis.points.features import Features
from geokrige.gis.points.provenance import attrs_of_result

TABLE_SUFFIXES = (".csv", ".gpkg", ".geojson", ".fgb", ".parquet")


def point_frame(
    columns: dict[str, Array], xyz: Array, crs: CRS | None, index: Array | None = None
) -> geopandas.GeoDataFrame:
    """Return a layer of points, from coordinates of shape (n, 2 or 3) and some columns."""
    return geopandas.GeoDataFrame(columns, geometry=shapely.points(xyz), crs=crs, index=index)


def with_columns(features: Features, columns: dict[str, Array]) -> geopandas.GeoDataFrame:
    """Return the features with more columns. Theirs of the same names are kept as ``input_<name>``."""
    if features.bare is not None:
        return point_frame(columns, features.bare, features.crs)
    table = features.table
    for name in columns.keys() & set(table.columns):
        table = table.rename(columns={name: free_name(name, table.columns)})
    table = table.assign(**columns)
    table.attrs = attrs_of_result(table.attrs)
    return table


def check_table(path: StrPath, overwrite: bool, inputs: Iterable[StrPath] = ()) -> Path:
    """Return the path for a table, after refusing an unknown suffix or a file that may not be written."""
    path = as_path(path)
    if path.suffix.lower() not in TABLE_SUFFIXES:
        raise InputError(
            f"Cannot write a table to {path.name}. End its name in one of: {', '.join(TABLE_SUFFIXES)}."
        )
    check_writable([path], overwrite, inputs)
    return path


def write_table(table: pd.DataFrame, path: StrPath, overwrite: bool) -> Path:
    """Write a DataFrame as CSV, or a GeoDataFrame in the format that the suffix names."""
    path = check_table(path, overwrite)
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        _write_parquet(table, path, overwrite)
        return path
    table = table.reset_index([name for name in table.index.names if name and name not in table])
    if suffix == ".csv":
        write_text(path, csv_text(table, path), overwrite)
    elif suffix == ".geojson":
        write_text(path, geojson_text(table, path), overwrite)
    else:
        write_layer(table, path, overwrite)
    return path


def _write_parquet(table: pd.DataFrame, path: Path, overwrite: bool) -> None:
    """Write Parquet, with text for any column whose mixture of types Arrow cannot hold."""
    table = table.copy()
    for name in table.columns[table.dtypes == "object"]:
        try:
            pa.array(table[name], from_pandas=True)
        except ARROW_ERRORS:  # numbers among text
            table[name] = as_text(table[name])
    # Arrow would take a name for a URI.
    with staged([path], overwrite) as folder, open(folder / path.name, "wb") as file:
        table.to_parquet(file)
