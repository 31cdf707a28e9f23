"""A table as CSV or GeoJSON."""

from __future__ import annotations

import json
import os
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geokrige.aliases import Array
from geokrige.gis import crs as systems
from geokrige.gis.output.field_types import as_text, crs_code, json_value
from geokrige.notices import notice

_NO_CRS = 'LOCAL_CS["Undefined Cartesian SRS",UNIT["unknown",1]]'  # as GDAL names it
_WGS84_URN = "urn:ogc:def:crs:OGC:1.3:CRS84"


def csv_text(table: pd.DataFrame, path: Path) -> str:
    """Return a table as CSV, with any geometry as columns. `path` is only named in notices."""
    plain = pd.DataFrame(table).copy()
    if isinstance(table, geopandas.GeoDataFrame):
        plain = plain.drop(columns=table.geometry.name)
        plain = plain.assign(**_geometry_columns(table.geometry, plain))
        if table.crs is not None and not table.crs.is_engineering and crs_code(table.crs) is None:
            notice(
                f"The coordinates in {path.name} are in a CRS that has no code, {table.crs.name}, and CSV "
                "cannot record it. Write .gpkg to keep it."
            )
    text_columns = [name for name, column in plain.items() if column.dtype.kind in "OSU"]
    for name in text_columns:
        plain[name] = as_text(plain[name]).map(_spreadsheet_safe)
    # Before Python 3.13, a line break in a cell is quoted only if it is part of the rows' own ending.
    text = plain.rename(columns=_spreadsheet_safe).to_csv(index=False, lineterminator="\r\n")
    return _with_native_line_ends(text)


def _spreadsheet_safe(cell: object) -> object:
    """Return a cell with an apostrophe before any text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(cell)
        except ValueError:
            return "'" + cell
    return cell


def _with_native_line_ends(text: str) -> str:
    """Return CSV whose rows end as this system's lines do. Line breaks inside quotes stay as they are."""
    segments = text.split('"')
    segments[::2] = [unquoted.replace("\r\n", os.linesep) for unquoted in segments[::2]]
    return '"'.join(segments)


def _geometry_columns(shapes: geopandas.GeoSeries, table: pd.DataFrame) -> dict[str, Array]:
    """Return the geometry as columns, unless the table has them. None takes the name of one that it has."""
    columns: dict[str, Array] = {}
    for group in _column_groups(shapes):
        if all(name in table and _has_values(table[name], values) for name, values in group.items()):
            continue
        while not group.keys().isdisjoint(table.columns):
            group = {f"geometry_{name}": values for name, values in group.items()}
        columns |= group
    return columns


def _column_groups(shapes: geopandas.GeoSeries) -> list[dict[str, Array]]:
    """Return points as x and y, and perhaps z, and other shapes as WKT. A group is renamed as a whole."""
    if not (shapes.dropna().geom_type == "Point").all():
        return [{"wkt": shapes.to_wkt(rounding_precision=-1).to_numpy()}]
    groups = [{"x": shapes.x.to_numpy(), "y": shapes.y.to_numpy()}]
    if shapes.has_z.any():
        groups.append({"z": shapes.z.to_numpy()})
    return groups


def _has_values(column: pd.Series, values: Array) -> bool:
    """Return whether a column holds the same texts, or the same numbers wherever there is a point."""
    if values.dtype != float:
        return column.tolist() == values.tolist()
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    placed = ~np.isnan(values)
    return np.allclose(numbers[placed], values[placed], rtol=1e-12, atol=0)


def geojson_text(table: geopandas.GeoDataFrame, path: Path) -> str:
    """Return a table as GeoJSON, with a line for each feature, and named after the stem of `path`.

    GDAL's writer would drop a CRS that has no code, round numbers, and parse text that looks like JSON.
    """
    shapes, crs_name = _in_named_crs(table.geometry, path)
    columns = {
        name: list(map(json_value, table[name].array)) for name in table if name != table.geometry.name
    }
    lines = []
    for row, shape in enumerate(shapes):
        feature = {
            "type": "Feature",
            "properties": {name: values[row] for name, values in columns.items()},
            "geometry": _geojson_geometry(shape),
        }
        lines.append(json.dumps(feature, ensure_ascii=False))
    header = {
        "type": "FeatureCollection",
        "name": path.stem,
        "crs": {"type": "name", "properties": {"name": crs_name}},
    }
    opening = json.dumps(header).removesuffix("}")
    features = ",\n".join(lines)
    return f'{opening}, "features": [\n{features}\n]}}\n'


def _geojson_geometry(shape: shapely.Geometry | None) -> object:
    """Return a shape as GeoJSON's dictionary, or None if it is missing or empty."""
    if shape is None or shape.is_empty:
        return None
    return json_value(shapely.geometry.mapping(shape))


def _in_named_crs(shapes: geopandas.GeoSeries, path: Path) -> tuple[geopandas.GeoSeries, str]:
    """Return shapes and GeoJSON's name for their CRS. One without a code gives way to WGS 84 if it can."""
    crs: CRS | None = shapes.crs
    code = None if crs is None else crs_code(crs)
    if code in ("EPSG:4326", "OGC:CRS84"):
        return shapes, _WGS84_URN
    if code is not None:
        return shapes, f"urn:ogc:def:crs:{code.replace(':', '::')}"
    reprojected = _in_wgs84(shapes)
    if reprojected is not None:
        return reprojected, _WGS84_URN
    kind = "no CRS" if crs is None else f"a CRS with no code ({crs.name})"
    notice(
        f"The coordinates in {path.name} have {kind}, but many programs take any GeoJSON for longitude and "
        "latitude. For those, write .gpkg."
    )
    return shapes, _NO_CRS if crs is None else crs.to_wkt()


def _in_wgs84(shapes: geopandas.GeoSeries) -> geopandas.GeoSeries | None:
    """Return shapes in WGS 84, or None if there is no exact way there for all of them."""
    if shapes.crs is None or shapes.crs.is_engineering:
        return None
    try:
        # This fails on another planet, or with no known shift from the datum.
        Transformer.from_crs(shapes.crs, systems.WGS84, allow_ballpark=False)
        reprojected = shapes.to_crs(systems.WGS84)
    except ProjError:
        return None
    if not np.isfinite(shapely.get_coordinates(reprojected.to_numpy())).all():
        return None
    return reprojected
