"""A table as CSV or GeoJSON."""

from __future__ import annotations

import json
import os
from contextlib import suppress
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


def _spreadsheet_safe(cell: object) -> object:
    """Spreadsheets run text that starts like a formula; a leading apostrophe keeps it text."""
    if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(cell)
        except ValueError:
            return "'" + cell
    return cell


def csv_text(table: pd.DataFrame, path: Path) -> str:
    plain = pd.DataFrame(table).copy()
    if isinstance(table, geopandas.GeoDataFrame):
        plain = plain.drop(columns=table.geometry.name)
        plain = plain.assign(**_place_columns(table.geometry, plain))
        if table.crs is not None and not table.crs.is_engineering and crs_code(table.crs) is None:
            notice(
                f"The coordinates in {path.name} are in a CRS that has no code, {table.crs.name}, and CSV "
                "cannot record it. Write .gpkg to keep it."
            )
    for name in [name for name, column in plain.items() if column.dtype.kind in "OSU"]:
        plain[name] = as_text(plain[name]).map(_spreadsheet_safe)
    # Before Python 3.13, a line break in a cell is quoted only if it is part of the rows' own ending.
    pieces = plain.rename(columns=_spreadsheet_safe).to_csv(index=False, lineterminator="\r\n").split('"')
    pieces[::2] = [unquoted.replace("\r\n", os.linesep) for unquoted in pieces[::2]]
    return '"'.join(pieces)


def _place_columns(shapes: geopandas.GeoSeries, table: pd.DataFrame) -> dict[str, Array]:
    """The geometry as columns, unless the table has them. None takes the name of one that it has."""
    if not (shapes.dropna().geom_type == "Point").all():
        groups = [{"wkt": shapes.to_wkt(rounding_precision=-1).to_numpy()}]
    else:
        groups = [{"x": shapes.x.to_numpy(), "y": shapes.y.to_numpy()}]
        groups += [{"z": shapes.z.to_numpy()}] if shapes.has_z.any() else []
    columns: dict[str, Array] = {}
    for group in groups:
        if all(name in table and _holds(table[name], values) for name, values in group.items()):
            continue
        while not group.keys().isdisjoint(table.columns):
            group = {f"geometry_{name}": values for name, values in group.items()}
        columns |= group
    return columns


def _holds(column: pd.Series, values: Array) -> bool:
    if values.dtype != float:
        return column.tolist() == values.tolist()
    own = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    return np.allclose(own[~np.isnan(values)], values[~np.isnan(values)], rtol=1e-12, atol=0)


def geojson_text(table: geopandas.GeoDataFrame, path: Path) -> str:
    """GDAL's writer would drop a CRS that has no code, round numbers, and parse text that looks like JSON."""
    shapes, crs = _in_named_crs(table.geometry, path)
    columns = {
        name: list(map(json_value, table[name].array)) for name in table if name != table.geometry.name
    }
    features = (
        {
            "type": "Feature",
            "properties": {name: values[row] for name, values in columns.items()},
            "geometry": None
            if shape is None or shape.is_empty
            else json_value(shapely.geometry.mapping(shape)),
        }
        for row, shape in enumerate(shapes)
    )
    head = {
        "type": "FeatureCollection",
        "name": path.stem,
        "crs": {"type": "name", "properties": {"name": crs}},
    }
    rows = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    return f'{json.dumps(head)[:-1]}, "features": [\n{rows}\n]}}\n'


def _in_named_crs(shapes: geopandas.GeoSeries, path: Path) -> tuple[geopandas.GeoSeries, str]:
    crs: CRS | None = shapes.crs
    code = None if crs is None else crs_code(crs)
    if crs is not None and code is None and not crs.is_engineering:
        with suppress(ProjError):  # on another planet, or with no known shift from its datum
            Transformer.from_crs(crs, systems.WGS84, allow_ballpark=False)
            moved = shapes.to_crs(systems.WGS84)
            if np.isfinite(shapely.get_coordinates(moved.to_numpy())).all():
                shapes = moved
                code = "EPSG:4326"
    if code in ("EPSG:4326", "OGC:CRS84"):
        return shapes, "urn:ogc:def:crs:OGC:1.3:CRS84"
    if code is not None:
        return shapes, f"urn:ogc:def:crs:{code.replace(':', '::')}"
    kind = "no CRS" if crs is None else f"a CRS with no code ({crs.name})"
    notice(
        f"The coordinates in {path.name} have {kind}, but many programs take any GeoJSON for longitude and "
        "latitude. For those, write .gpkg."
    )
    return shapes, _NO_CRS if crs is None else crs.to_wkt()
