"""GeoJSON."""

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
from geokrige.gis.points.encodings import decode
from geokrige.gis.points.fields import read_fields
from geokrige.gis.points.options import ReadOptions
from geokrige.notices import notice

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,3}0*)?(Z|[+-]\d\d:\d\d)?")


def read_geojson(path: Path, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    source = path.name
    text = decode(path.read_bytes(), options.encoding, path.name).strip()
    if options.layer is not None:
        raise InputError("layer does not apply to GeoJSON, which has only one. Leave it out.")
    document = json.loads(text) if options.passing or '"crs"' in text else None
    # GDAL takes a member that it cannot understand for WGS 84, and would download one that is a link.
    member = document.pop("crs", None) if isinstance(document, dict) else None
    frame = _read_features(json.dumps(document) if member else text, source)
    if options.passing and isinstance(document, dict) and len(document.get("features", ())) == len(frame):
        frame = _with_properties(frame, document.get("features", []))
    if not member:
        return frame
    crs = _named_crs(member, path)
    if crs is None and options.crs is None:
        degrees = not (np.abs(frame.total_bounds) > [360, 90, 360, 90]).any()
        crs = WGS84 if degrees else None
        notice(
            f"The crs member of {source} names no known CRS: {json.dumps(member)[:100]}. The layer is taken "
            f"to {'be in WGS 84' if degrees else 'have none'}. Declare it with read_points(crs=...) or "
            "--points-crs."
        )
    return frame.set_crs(crs, allow_override=True)


def _with_properties(frame: geopandas.GeoDataFrame, features: list[dict[str, Any]]) -> geopandas.GeoDataFrame:
    """The properties as they are written. GDAL rewrites text that looks like a date, and drops some kinds."""
    rows = [feature.get("properties") or {} for feature in features]
    columns = {name: [row.get(name) for row in rows] for name in {key: None for row in rows for key in row}}
    if "id" not in columns and any("id" in feature for feature in features):
        columns = {"id": [feature.get("id") for feature in features]} | columns
    table = pd.DataFrame(
        {name: _typed(cells, frame.get(name)) for name, cells in columns.items()}, frame.index
    )
    table = table.rename(columns={"geometry": free_name("geometry", columns)})
    return geopandas.GeoDataFrame(table, geometry=frame.geometry)


def _typed(cells: list[Any], by_gdal: pd.Series | None) -> pd.Series:
    filled = [cell for cell in cells if cell is not None]
    kinds = set(map(type, filled))
    if kinds == {bool} or (kinds == {int} and max(map(abs, filled)) < 2**63):
        return pd.Series(pd.array(cells))
    if kinds in ({float}, {int, float}):
        return pd.Series(cells, dtype=float)
    if kinds == {str} and all(map(_ISO_DATE.fullmatch, filled)):
        with suppress(ValueError):
            return pd.Series([cell and datetime.date.fromisoformat(cell) for cell in cells], dtype=object)
    timed = by_gdal is not None and by_gdal.dtype.kind == "M"
    return by_gdal if timed and all(map(_ISO_TIME.fullmatch, filled)) else pd.Series(cells, dtype=object)


def _named_crs(member: object, path: Path) -> CRS | None:
    """By a name, a code, WKT or a PROJ string, or by a link that holds a code or leads to a file nearby."""
    properties = member.get("properties", member) if isinstance(member, dict) else {"name": member}
    for key, value in properties.items() if isinstance(properties, dict) else ():
        text = str(value)
        with suppress(ProjError, OSError, ValueError):
            if key in ("href", "url"):
                code = re.search(r"(?i)(epsg|esri)(?:\.io|/0)?[/:]+(\d+)", text)
                text = ":".join(code.groups()) if code else path.with_name(text).read_text("utf-8")
            crs = CRS.from_user_input(text)
            # PROJ takes a few letters for the closest name that it knows.
            if key != "type" and (re.search(r"[:=\[]|^\d+$", text) or fold(crs.name) == fold(text)):
                return WGS84 if crs.equals(WGS84, ignore_axis_order=True) else crs
    return None


def _read_features(text: str, source: str) -> geopandas.GeoDataFrame:
    """GDAL skips a feature that it cannot understand, without a word. That is looked for here."""
    try:
        frame = read_fields(text.encode(), None, None, passing=False)
        if len(frame) == text.count('"geometry"') and frame.geometry.notna().all():
            return frame
    except pyogrio.errors.DataSourceError:
        frame = None
    document = json.loads(text)
    for number, feature in enumerate(document.get("features", ()) if isinstance(document, dict) else (), 1):
        geometry = feature.get("geometry")
        if feature.get("type") != "Feature":
            raise InputError(
                f"Feature {number} of {source} has the type {feature.get('type')!r}. It must be 'Feature'."
            )
        if (
            frame is not None
            and geometry
            and geometry.get("coordinates")
            and frame.geometry.iloc[number - 1] is None
        ):
            raise InputError(
                f"Feature {number} of {source} has a geometry that is not GeoJSON: "
                f"{json.dumps(geometry)[:80]}. Check its type, and that its coordinates are numbers without "
                "quotes."
            )
    if frame is None:
        raise InputError(f"{source} is JSON, but not GeoJSON: it needs a 'type' such as 'FeatureCollection'.")
    return frame
