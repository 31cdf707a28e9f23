"""Results as tables and layers, in memory and in files."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import geopandas
import pandas as pd
import pyogrio
import shapely
from pyproj import CRS

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError
from geokrige.gis.output.transaction import check_writable, staged, write_failure, write_text
from geokrige.gis.paths import as_path
from geokrige.gis.points.features import Features


def point_frame(
    columns: dict[str, Array], xyz: Array, crs: CRS | None, index: Array | None = None
) -> geopandas.GeoDataFrame:
    return geopandas.GeoDataFrame(columns, geometry=shapely.points(xyz), crs=crs, index=index)


def with_columns(features: Features, columns: dict[str, Array]) -> geopandas.GeoDataFrame:
    """The features with more columns. Theirs of the same names are kept as ``input_<name>``."""
    if features.bare is not None:
        return point_frame(columns, features.bare, features.crs)
    return features.table.rename(columns={name: f"input_{name}" for name in columns}).assign(**columns)


def _spreadsheet_safe(cell: object) -> object:
    """Spreadsheets run text that starts like a formula; a leading apostrophe keeps it text."""
    if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(cell)
        except ValueError:
            return "'" + cell
    return cell


TABLE_SUFFIXES = (".csv", ".gpkg", ".geojson", ".fgb", ".parquet")


def check_table(path: StrPath, overwrite: bool, inputs: Iterable[StrPath] = ()) -> Path:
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
    if path.suffix.lower() == ".csv":
        plain = pd.DataFrame(table)
        if (name := getattr(table, "active_geometry_name", None)) is not None:
            shapes, plain = table.geometry, plain.drop(columns=name)
            if not (shapes.dropna().geom_type == "Point").all():
                plain["wkt"] = shapes.to_wkt(rounding_precision=-1)
            elif not {"x", "y"} & set(plain.columns):
                plain["x"], plain["y"] = shapes.x, shapes.y
        return write_text(
            path,
            plain.map(_spreadsheet_safe).rename(columns=_spreadsheet_safe).to_csv(index=False),
            overwrite,
        )
    mixed = [name for name, column in table.items() if column.dtype == object]
    table = table.astype(dict.fromkeys(mixed, "string"))
    with staged([path], overwrite) as folder:
        try:
            if path.suffix.lower() == ".parquet":
                table.to_parquet(folder / path.name)
            else:  # FlatGeobuf's index would reorder the rows
                table.to_file(
                    folder / path.name,
                    index=False,
                    **({"SPATIAL_INDEX": "NO"} if path.suffix.lower() == ".fgb" else {}),
                )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise write_failure(path, error) from None
    return path
