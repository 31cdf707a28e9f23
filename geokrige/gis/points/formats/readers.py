"""Choose the reader for a file by its suffix."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import geopandas

from geokrige.errors import InputError
from geokrige.gis.paths import plain_folder
from geokrige.gis.points import limits
from geokrige.gis.points.formats.archives import COMPRESSED, Packed, find_packed
from geokrige.gis.points.formats.delimited import as_text, read_delimited
from geokrige.gis.points.formats.gdal_layers import read_layer
from geokrige.gis.points.formats.geojson import read_geojson
from geokrige.gis.points.formats.parquet import read_parquet
from geokrige.gis.points.formats.point_clouds import cloud_points, read_cloud
from geokrige.gis.points.formats.stations import read_station_file
from geokrige.gis.points.formats.workbooks import read_workbook
from geokrige.gis.points.loaded_rows import Rows, renumbered
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Provenance, Table
from geokrige.gis.points.text.headers import header_tests
from geokrige.notices import collect_notices, notice

_TEXT = (
    ".csv", ".tsv", ".txt", ".dat", ".xyz", ".xy", ".asc", ".prn", ".pts", ".rdb", ".gslib", ".geoeas",
    ".eas", ".out",
)  # fmt: skip
_WORKBOOKS = (".xlsx", ".xlsm")
_UNREAD_WORKBOOKS = (".xls", ".ods")
_CLOUDS = (".las", ".laz")
# Any other suffix is left to GDAL.
_VECTOR_READERS: dict[str, Callable[[Path, str, ReadOptions], Table]] = {
    **dict.fromkeys((".parquet", ".geoparquet", ".pq"), read_parquet),
    **dict.fromkeys((".geojson", ".json"), read_geojson),
    **dict.fromkeys((".nc", ".nc4", ".cdf"), read_station_file),
}
_UNPACKED_TO_A_FILE = (*_WORKBOOKS, *_CLOUDS, *_VECTOR_READERS, ".gpkg", ".fgb", ".kml", ".gml")


def is_text(path: Path) -> bool:
    """Return whether a file is read as a text table, compressed or not."""
    if path.suffix.lower() in COMPRESSED:
        return Path(path.stem).suffix.lower() not in _UNPACKED_TO_A_FILE
    return path.suffix.lower() in _TEXT


def has_layers(path: Path) -> bool:
    """Return whether a file's format can hold several layers, sheets or tables."""
    return not is_text(path) and path.suffix.lower() not in (*_CLOUDS, *_VECTOR_READERS)


def load_rows(path: Path, kind: str, options: ReadOptions) -> Rows:
    """Return all rows of a file of any format.

    `kind` is the geometry that picks one of several layers: "Point or Polygon", say.
    """
    try:
        packed = find_packed(path, options.layer, (*_TEXT, *_WORKBOOKS, *_CLOUDS))
        rows = _load_file(path, kind, options) if packed is None else _load_packed(packed, kind, options)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    # The reader may have been given an unpacked copy.
    provenance = replace(rows.table.provenance, source=path.name, files=(str(path.absolute()),))
    return replace(rows, table=Table(rows.table.cells, provenance))


def read_vector(path: Path, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    """Return the layer in a file that has geometry of its own, and refuse a table without."""
    frame = _read_vector(path, kind, options).cells
    if not isinstance(frame, geopandas.GeoDataFrame):
        alternative = ", or as CSV" if kind == "Point" else ""
        raise InputError(
            f"{path.name} is a table without geometry. Export it as a {kind.lower()} layer{alternative}."
        )
    return frame


def _load_packed(packed: Packed, kind: str, options: ReadOptions) -> Rows:
    """Return the rows of a packed file. Text is unpacked in memory, and other formats to a temporary file."""
    path = packed.path
    if packed.is_named(options.layer):
        options = replace(options, layer=None)
    if packed.suffix in (".tar", ".zip", ".shp", *_UNREAD_WORKBOOKS, *COMPRESSED):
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
    """Return the rows of a file that is not packed, and refuse the options that its format cannot use."""
    suffix = path.suffix.lower()
    if suffix in _UNREAD_WORKBOOKS:
        raise InputError(f"{path.name} is in a format that is not read. Save it as .xlsx or CSV.")
    if suffix in _TEXT:
        options.refuse(path, "layer")
        limits.check_bytes(path.stat().st_size, limits.MOST_TEXT_BYTES, path.name)
        text = as_text(path.read_bytes(), path.name, options.encoding)
        return Rows(read_delimited(text, path.name, options), options, written=True)
    if suffix in _WORKBOOKS:
        options.refuse(path, "encoding")
        return Rows(read_workbook(path, options), options, written=True)
    if suffix in _CLOUDS:
        options.refuse(path, "layer", "x", "y", "encoding", "decimal", "non_detects")
        frame, crs = read_cloud(path, options)
        make_geometry = partial(cloud_points, crs=crs, source=path.name, options=options)
        return Rows(Table(frame, Provenance(path.name)), options, make_geometry=make_geometry)
    return _load_vector(path, kind, options)


def _load_vector(path: Path, kind: str, options: ReadOptions) -> Rows:
    """Return the rows of a file whose columns have types. One without geometry must have coordinates."""
    table = _read_vector(path, kind, options)
    unused = []
    if isinstance(table.cells, geopandas.GeoDataFrame):
        unused += ["x", "y"]
    elif not options.wanted and not any(test(list(table.cells.columns)) for test in header_tests(options)):
        raise InputError(
            f"{path.name} is a table without geometry. Name its coordinates with x and y (--x, --y), or take "
            "its places from another file with locations and on (--locations, --on)."
        )
    if options.non_detects is None and not options.key:  # else there may be numbers to read from text
        unused.append("decimal")
    options.refuse(path, *unused)
    if options.where or options.key:
        table = replace(table, cells=renumbered(table.cells))
    return Rows(table, options)


def _read_vector(path: Path, kind: str, options: ReadOptions) -> Table:
    """Call a vector format's reader. The libraries' errors become refusals, and their warnings notices."""
    suffix = path.suffix.lower()
    try:
        with warnings.catch_warnings(record=True) as caught, collect_notices(silent=True) as notices:
            warnings.simplefilter("always")
            table = _VECTOR_READERS.get(suffix, read_layer)(path, kind, options)
    except InputError:
        raise
    except Exception as error:  # GDAL, GEOS, Arrow and zip each have errors of their own
        hint = "A shapefile needs its .shx and .dbf beside it." if suffix == ".shp" else "Export it again."
        raise InputError(
            f"Cannot read {path.name} as a vector layer: {str(error).rstrip('.')}. {hint}"
        ) from None
    for warning in caught:
        if issubclass(warning.category, UserWarning | RuntimeWarning):
            message = str(warning.message)
            notices.append(message if path.name in message else f"Reading {path.name}: {message}")
    for message in dict.fromkeys(notices):
        notice(message)
    return table
