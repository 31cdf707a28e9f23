"""The reader for each format."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import geopandas
import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.paths import plain_folder
from geokrige.gis.points import limits
from geokrige.gis.points.archives import COMPRESSED, Packed, find_packed, names_member
from geokrige.gis.points.clouds import cloud_points, read_cloud
from geokrige.gis.points.delimited import as_text, read_delimited
from geokrige.gis.points.formats.stations import read_station_file
from geokrige.gis.points.geojson import read_geojson
from geokrige.gis.points.headers import header_tests
from geokrige.gis.points.layers import read_layer
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.parquet import read_parquet
from geokrige.gis.points.rows import Rows, numbered_afresh
from geokrige.gis.points.workbooks import read_workbook
from geokrige.notices import collect_notices, notice

_TEXT = (
    ".csv", ".tsv", ".txt", ".dat", ".xyz", ".xy", ".asc", ".prn", ".pts", ".rdb", ".gslib", ".geoeas",
    ".eas", ".out",
)  # fmt: skip
_WORKBOOKS = (".xlsx", ".xlsm")
_CLOUDS = (".las", ".laz")
_VECTOR_READERS: dict[str, Callable[[Path, str, ReadOptions], pd.DataFrame]] = {
    **dict.fromkeys((".parquet", ".geoparquet", ".pq"), read_parquet),
    **dict.fromkeys((".geojson", ".json"), read_geojson),
    **dict.fromkeys((".nc", ".nc4", ".cdf"), read_station_file),
}
_UNPACKED_TO_A_FILE = (*_WORKBOOKS, *_CLOUDS, *_VECTOR_READERS, ".gpkg", ".fgb", ".kml", ".gml")


def is_text(path: Path) -> bool:
    if path.suffix.lower() in COMPRESSED:
        return Path(path.stem).suffix.lower() not in _UNPACKED_TO_A_FILE
    return path.suffix.lower() in _TEXT


def has_layers(path: Path) -> bool:
    return not is_text(path) and path.suffix.lower() not in (*_CLOUDS, *_VECTOR_READERS)


def load_rows(path: Path, kind: str, options: ReadOptions) -> Rows:
    """`kind` is the geometry that picks one of several layers: "Point or Polygon", say."""
    try:
        packed = find_packed(path, options.layer, (*_TEXT, *_WORKBOOKS, *_CLOUDS))
        rows = _load_file(path, kind, options) if packed is None else _load_packed(packed, kind, options)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    rows.cells.attrs["source"] = path.name
    return rows


def _load_packed(packed: Packed, kind: str, options: ReadOptions) -> Rows:
    path = packed.path
    if names_member(options.layer, packed):
        options = replace(options, layer=None)
    if packed.suffix in (".tar", ".zip", ".shp", ".xls", ".ods", *COMPRESSED):
        raise InputError(f"{path.name} holds a {packed.suffix} file. Unpack it, and pass the table inside.")
    if packed.suffix not in _UNPACKED_TO_A_FILE:
        options.refuse(path, "layer")
        text = as_text(packed.read(), path.name, options.encoding)
        return Rows(read_delimited(text, path.name, options), options, written=True)
    with plain_folder() as folder:
        # Under the archive's own name, since a member's may be no valid name here.
        copy = folder / (path.stem if packed.member is None else path.stem + packed.suffix)
        copy.write_bytes(packed.read())
        return _load_file(copy, kind, options)


def _load_file(path: Path, kind: str, options: ReadOptions) -> Rows:
    suffix = path.suffix.lower()
    source = path.name
    if suffix in (".xls", ".ods"):
        raise InputError(f"{source} is in a format that is not read. Save it as .xlsx or CSV.")
    if suffix in _TEXT:
        options.refuse(path, "layer")
        limits.check_bytes(path.stat().st_size, limits.MOST_TEXT_BYTES, source)
        text = as_text(path.read_bytes(), source, options.encoding)
        return Rows(read_delimited(text, source, options), options, written=True)
    if suffix in _WORKBOOKS:
        options.refuse(path, "encoding")
        return Rows(read_workbook(path, source, options), options, written=True)
    if suffix in _CLOUDS:
        options.refuse(path, "layer", "x", "y", "encoding", "decimal", "non_detects")
        table, crs = read_cloud(path, source, options)
        return Rows(table, options, shaped=partial(cloud_points, crs=crs, source=source, options=options))
    frame = _read_vector(path, kind, options)
    if isinstance(frame, geopandas.GeoDataFrame):
        options.refuse(path, "x", "y", *["decimal"] * (options.non_detects is None and not options.key))
    elif not options.wanted and not any(test(list(frame.columns)) for test in header_tests(options)):
        raise InputError(
            f"{source} is a table without geometry. Name its coordinates with x and y (--x, --y), or take "
            "its places from another file with locations and on (--locations, --on)."
        )
    else:
        options.refuse(path, *["decimal"] * (options.non_detects is None and not options.key))
    return Rows(numbered_afresh(frame) if options.where or options.key else frame, options)


def read_vector(path: Path, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    """A file that has geometry of its own."""
    frame = _read_vector(path, kind, options)
    if not isinstance(frame, geopandas.GeoDataFrame):
        raise InputError(
            f"{path.name} is a table without geometry. Export it as a {kind.lower()} "
            f"layer{', or as CSV' * (kind == 'Point')}."
        )
    return frame


def _read_vector(path: Path, kind: str, options: ReadOptions) -> pd.DataFrame:
    """The libraries' errors become refusals, and their warnings notices."""
    try:
        with warnings.catch_warnings(record=True) as caught, collect_notices(silent=True) as notices:
            warnings.simplefilter("always")
            frame = _VECTOR_READERS.get(path.suffix.lower(), read_layer)(path, kind, options)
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
            notices.append(message if path.name in message else f"Reading {path.name}: {message}")
    for message in dict.fromkeys(notices):
        notice(message)
    return frame
