"""GeoJSON."""

from __future__ import annotations

import io
import json
from pathlib import Path

import geopandas
import pyogrio

from geokrige.errors import InputError
from geokrige.gis.points.encodings import decode
from geokrige.gis.points.options import ReadOptions


def read_geojson(path: Path, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    """GDAL skips a feature that it cannot understand, without a word. That is looked for here."""
    source, text = path.name, decode(path.read_bytes(), options.encoding, path.name).strip()
    if options.layer is not None:
        raise InputError("layer does not apply to GeoJSON, which has only one. Leave it out.")
    try:
        frame = pyogrio.read_dataframe(io.BytesIO(text.encode()))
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
