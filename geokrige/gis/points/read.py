"""Read a file with the reader for its format."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.aliases import CrsLike, StrPath
from geokrige.checks import choice
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.paths import existing
from geokrige.gis.points.coordinates import from_table
from geokrige.gis.points.delimited import read_delimited
from geokrige.gis.points.geojson import read_geojson
from geokrige.gis.points.layers import read_layer
from geokrige.gis.points.numbers import Missing, blank_out
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.parquet import read_parquet
from geokrige.gis.points.stations import read_station_file
from geokrige.gis.points.workbooks import read_workbook
from geokrige.gis.shapes import MULTIPOINT, POINT, refuse_other_shapes
from geokrige.notices import collect_notices, notice

TABLE_READERS: dict[str, Callable[[Path, ReadOptions], pd.DataFrame]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".xyz"), read_delimited),
    **dict.fromkeys((".xlsx", ".xlsm"), read_workbook),
}
_VECTOR_READERS: dict[str, Callable[[Path, str, ReadOptions], pd.DataFrame]] = {
    **dict.fromkeys((".parquet", ".geoparquet", ".pq"), read_parquet),
    **dict.fromkeys((".geojson", ".json"), read_geojson),
    **dict.fromkeys((".nc", ".nc4", ".cdf"), read_station_file),
}


def read_points(
    path: StrPath,
    *,
    layer: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: CrsLike | None = None,
    encoding: str | None = None,
    missing: Missing | None = None,
    decimal: Literal[".", ","] | None = None,
) -> geopandas.GeoDataFrame:
    """Read a point layer: shapefile (zipped too), GeoPackage, GeoJSON, FlatGeobuf, GeoParquet, CSV or xlsx.

    Parameters
    ----------
    path : path
    layer : str, optional
        The layer or sheet, where the file has several with points.
    x, y : str, optional
        A table's coordinate columns, where their names are not the usual ones.
    crs : optional
        Declares the CRS of a file that has none. It does not reproject.
    encoding : str, optional
        The text encoding, where the file does not mark it.
    missing : list, optional
        No-data codes, numbers or text, which become NaN.
    decimal : {".", ","}, optional
        A table's decimal mark, where its numbers leave that ambiguous.

    Returns
    -------
    GeoDataFrame
        Every row of the file. Rows without a value or a place are dropped, and counted, by `fit`.
        ``attrs["notices"]`` lists what was assumed in reading it.
    """
    frame = read_features(path, "Point", ReadOptions(layer, x, y, crs, encoding, missing, decimal))
    refuse_other_shapes(
        frame.geometry.to_numpy(), (POINT, MULTIPOINT), frame.attrs["source"], "Samples must be points"
    )
    return frame


def read_features(path: StrPath, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    """A file's rows. `kind` is the geometry that picks one of several layers: "Point or Polygon", say."""
    path = existing(path)
    with collect_notices() as notices:
        frame = _read(path, kind, options)
    frame.attrs |= {"source": path.name, "files": [str(path.absolute())], "notices": notices}
    return frame


def _read(path: Path, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    suffix, declared = path.suffix.lower(), systems.as_crs(options.crs)
    if suffix in (".xls", ".ods"):
        raise InputError(f"{path.name} is in a format that is not read. Save it as .xlsx or CSV.")
    if suffix in TABLE_READERS:
        if options.decimal is not None:
            choice("decimal", options.decimal, ".,")
        try:
            table = TABLE_READERS[suffix](path, options)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        table = blank_out(table, options.missing, options.passing)
        frame = from_table(table, options.x, options.y, declared, path.name)
    else:
        options.refuse(path, "x", "y", "decimal")
        layer = blank_out(read_vector(path, kind, options), options.missing, options.passing)
        frame = _declare(layer, declared, path.name)
    if frame.crs is not None and frame.crs.is_geographic:
        systems.check_coordinates(shapely.get_coordinates(frame.geometry.to_numpy()), frame.crs, path.name)
    return frame


def _declare(frame: geopandas.GeoDataFrame, declared: CRS | None, source: str) -> geopandas.GeoDataFrame:
    own = systems.as_crs(frame.crs)
    if declared is None:
        return frame if own is not None else frame.set_crs(None, allow_override=True)
    # GeoJSON is WGS 84 unless it says otherwise, so coordinates that cannot be degrees may be declared.
    impossible = (
        own is not None and own.is_geographic and np.abs(np.nan_to_num(frame.total_bounds[1::2])).max() > 90
    )
    if systems.on_earth(own) and not impossible and not systems.same(own, declared):
        raise InputError(
            f"{source} is in {systems.label(own)} already, so it cannot be declared as "
            f"{systems.label(declared)}. To reproject, pass crs to fit (--crs)."
        )
    return frame.set_crs(declared, allow_override=True)


def read_vector(path: Path, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    """A file that has geometry of its own. Its library's errors become refusals, and its warnings notices."""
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
    if not isinstance(frame, geopandas.GeoDataFrame):
        raise InputError(
            f"{path.name} is a table without geometry. Export it as a {kind.lower()} layer, or as CSV."
        )
    return frame
