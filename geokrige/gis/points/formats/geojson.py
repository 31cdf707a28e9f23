"""GeoJSON, with the CRS and the properties that GDAL would get wrong."""

from __future__ import annotations

import datetime
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyogrio
from pyproj import CRS
from pyproj.exceptions import ProjError

from geokrige.errors import InputError
from geokrige.gis.columns import fold, free_name
from geokrige.gis.crs import WGS84
from geokrige.gis.points.formats.gdal_fields import read_fields
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Provenance, Table
from geokrige.gis.points.text.encodings import decode
from geokrige.notices import notice

JsonObject = dict[str, Any]

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,3}0*)?(Z|[+-]\d\d:\d\d)?")


def read_geojson(path: Path, kind: str, options: ReadOptions) -> Table:
    """Return a file's features, in the CRS that its ``crs`` member names or else in WGS 84."""
    text = decode(path.read_bytes(), options.encoding, path.name).strip()
    if options.layer is not None:
        raise InputError("layer does not apply to GeoJSON, which has only one. Leave it out.")
    # Parsing is slow, and mostly GDAL's alone will do.
    document = _parse(text) if options.passing or '"crs"' in text else {}
    # GDAL takes a member that it cannot understand for WGS 84, and would download one that is a link.
    crs_member = document.pop("crs", None)
    frame = _read_with_gdal(json.dumps(document) if crs_member else text, path.name)
    features = document.get("features", [])
    if options.passing and len(features) == len(frame):
        frame = _with_written_properties(frame, features)
    if crs_member:
        crs = _named_crs(crs_member, path)
        if crs is None and options.crs is None:
            crs = _assumed_crs(frame, crs_member, path.name)
        frame = frame.set_crs(crs, allow_override=True)
    return Table(frame, Provenance(path.name))


def _parse(text: str) -> JsonObject:
    """Return the JSON object in a text, or an empty one if it holds another JSON value."""
    document = json.loads(text)
    return document if isinstance(document, dict) else {}


def _read_with_gdal(text: str, source: str) -> geopandas.GeoDataFrame:
    """Return the features, and refuse one that GDAL cannot understand: it would skip that without a word."""
    try:
        frame = read_fields(text.encode(), None, None, passing=False)
        if len(frame) == text.count('"geometry"') and frame.geometry.notna().all():
            return frame
    except pyogrio.errors.DataSourceError:
        frame = None
    for number, feature in enumerate(_parse(text).get("features", ()), 1):
        if feature.get("type") != "Feature":
            raise InputError(
                f"Feature {number} of {source} has the type {feature.get('type')!r}. It must be 'Feature'."
            )
        geometry = feature.get("geometry")
        if frame is None or not geometry or not geometry.get("coordinates"):
            continue
        if frame.geometry.iloc[number - 1] is None:
            raise InputError(
                f"Feature {number} of {source} has a geometry that is not GeoJSON: "
                f"{json.dumps(geometry)[:80]}. Check its type, and that its coordinates are numbers without "
                "quotes."
            )
    if frame is None:
        raise InputError(f"{source} is JSON, but not GeoJSON: it needs a 'type' such as 'FeatureCollection'.")
    return frame


def _with_written_properties(
    frame: geopandas.GeoDataFrame, features: list[JsonObject]
) -> geopandas.GeoDataFrame:
    """Return the layer with its properties as written. GDAL rewrites dates, and drops some types."""
    rows = [feature.get("properties") or {} for feature in features]
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name) for row in rows] for name in names}
    if "id" not in columns and any("id" in feature for feature in features):
        columns = {"id": [feature.get("id") for feature in features]} | columns
    typed = {name: _as_typed(cells, frame.get(name)) for name, cells in columns.items()}
    table = pd.DataFrame(typed, frame.index).rename(columns={"geometry": free_name("geometry", columns)})
    return geopandas.GeoDataFrame(table, geometry=frame.geometry)


def _as_typed(cells: list[Any], by_gdal: pd.Series | None) -> pd.Series:
    """Return a property's values as the one type that loses nothing of them, or else as they are."""
    filled = [cell for cell in cells if cell is not None]
    types = set(map(type, filled))
    if types == {bool} or (types == {int} and max(map(abs, filled)) < 2**63):
        return pd.Series(pd.array(cells))
    if types in ({float}, {int, float}):
        return pd.Series(cells, dtype=float)
    if types == {str} and all(map(_ISO_DATE.fullmatch, filled)):
        with suppress(ValueError):
            return pd.Series([cell and datetime.date.fromisoformat(cell) for cell in cells], dtype=object)
    if by_gdal is not None and by_gdal.dtype.kind == "M" and all(map(_ISO_TIME.fullmatch, filled)):
        return by_gdal
    return pd.Series(cells, dtype=object)


def _named_crs(member: object, path: Path) -> CRS | None:
    """Return the CRS that a ``crs`` member gives by a name, a code, WKT, a PROJ string or a link, or None."""
    properties = member.get("properties", member) if isinstance(member, dict) else {"name": member}
    if not isinstance(properties, dict):
        return None
    for key, value in properties.items():
        if key == "type":
            continue
        with suppress(ProjError, OSError, ValueError):
            text = _linked_definition(str(value), path) if key in ("href", "url") else str(value)
            crs = CRS.from_user_input(text)
            # PROJ takes a few letters for the closest name that it knows.
            if re.search(r"[:=\[]|^\d+$", text) or fold(crs.name) == fold(text):
                return WGS84 if crs.equals(WGS84, ignore_axis_order=True) else crs
    return None


def _linked_definition(link: str, path: Path) -> str:
    """Return the code that a link holds, or the text of the file beside `path` that it names."""
    code = re.search(r"(?i)(epsg|esri)(?:\.io|/0)?[/:]+(\d+)", link)
    return ":".join(code.groups()) if code else path.with_name(link).read_text("utf-8")


def _assumed_crs(frame: geopandas.GeoDataFrame, member: object, source: str) -> CRS | None:
    """Return WGS 84 for an unknown CRS if the coordinates can be degrees, or else None, with a notice."""
    may_be_degrees = not (np.abs(frame.total_bounds) > [360, 90, 360, 90]).any()
    notice(
        f"The crs member of {source} names no known CRS: {json.dumps(member)[:100]}. The layer is taken to "
        f"{'be in WGS 84' if may_be_degrees else 'have none'}. Declare it with read_points(crs=...) or "
        "--points-crs."
    )
    return WGS84 if may_be_degrees else None
