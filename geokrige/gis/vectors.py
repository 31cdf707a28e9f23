"""Vector files, read through pyogrio."""

from __future__ import annotations

import contextlib
import io
import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import geopandas
import pyogrio

from geokrige.errors import InputError, listing, notice
from geokrige.gis.tables import decode

_IN_ARCHIVES = (".shp", ".gpkg", ".geojson", ".fgb")


def existing(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    path = Path(path).expanduser()
    if not os.path.exists(path):
        raise InputError(f"There is no file {path}. Check the path; the current folder is {Path.cwd()}.")
    return path


def read_vector(
    path: Path, kind: str, layer: Any = None, encoding: str | None = None
) -> geopandas.GeoDataFrame:
    """One layer of a file: the one named, or else the only one whose geometry is of `kind`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = _read(path, kind, layer, encoding)
    except InputError:
        raise
    except Exception as error:  # GDAL, GEOS, Arrow and zip each have errors of their own
        hint = (
            "A shapefile needs its .shx and .dbf beside it."
            if path.suffix.lower() == ".shp"
            else "Export it again."
        )
        raise InputError(
            f"Cannot read {path.name} as a vector layer: {str(error).rstrip('.')}. {hint}"
        ) from None
    for warning in caught:
        if issubclass(warning.category, UserWarning | RuntimeWarning):
            message = str(warning.message)
            notice(message if path.name in message else f"Reading {path.name}: {message}")
    if not isinstance(frame, geopandas.GeoDataFrame):
        raise InputError(
            f"{path.name} is a table without geometry. Export it as a {kind.lower()} layer, or as CSV."
        )
    return frame


def _read(path: Path, kind: str, layer: Any, encoding: str | None) -> Any:
    suffix = path.suffix.lower()
    if suffix in (".parquet", ".geoparquet", ".pq"):
        if layer is not None or encoding is not None:
            raise InputError("layer and encoding do not apply to GeoParquet. Leave them out.")
        return geopandas.read_parquet(path)
    sources: list[Any] = [str(path.absolute())]
    if suffix in (".geojson", ".json"):
        text = decode(path.read_bytes(), encoding, path.name)
        if layer is not None:
            raise InputError("layer does not apply to GeoJSON, which has only one. Leave it out.")
        return _read_geojson(text.strip(), path.name)
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = [
                name
                for name in archive.namelist()
                if name.lower().endswith(_IN_ARCHIVES) and "__MACOSX" not in name
            ]
        sources = [f"/vsizip/{path.absolute()}/{name}" for name in members] or sources
    layers = [(source, name, str(shape)) for source in sources for name, shape in pyogrio.list_layers(source)]
    names = [name for _, name, _ in layers]
    if layer is not None:
        layers = [entry for entry in layers if entry[1] == layer]
        if not layers:
            raise InputError(f"{path.name} has no layer {layer!r}. It has: {listing(names)}.")
    elif len(layers) > 1:
        for wanted in (*kind.split(" or "), "Unknown"):
            if matching := [entry for entry in layers if wanted in entry[2]]:
                break
        layers = matching
    if len(layers) != 1:
        options = listing(name for _, name, _ in layers) if layers else listing(names)
        remedy = (
            "Choose one with read_points(layer=...) or --layer."
            if kind == "Point"
            else "Read the one you want with geopandas, or export it."
        )
        raise InputError(f"{path.name} has {len(layers) or 'no'} {kind.lower()} layers: {options}. {remedy}")
    source, name, _ = layers[0]
    frame = pyogrio.read_dataframe(source, layer=name, encoding=encoding)
    if encoding is None and suffix in (".shp", ".zip") and not path.with_suffix(".cpg").exists():
        frame = frame.rename(columns=_mend)
        for column in frame.columns[
            [dtype.kind == "O" and dtype.name != "geometry" for dtype in frame.dtypes]
        ]:
            frame[column] = frame[column].map(_mend)
    return frame


def _read_geojson(text: str, source: str) -> Any:
    """GDAL skips a feature that it cannot understand, without a word. That is looked for here."""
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


def _mend(text: Any) -> Any:
    """Without a .cpg file, text comes back as Latin-1, when it is really UTF-8 or Windows-1252."""
    if isinstance(text, str) and not text.isascii():
        for encoding in ("utf-8", "cp1252"):
            with contextlib.suppress(UnicodeError):
                return text.encode("latin-1").decode(encoding)
    return text
