"""A table as a GeoPackage or a FlatGeobuf."""

from __future__ import annotations

import re
import shutil
import sqlite3
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import geopandas
import numpy as np
import pyarrow as pa
import pyogrio
import shapely

from geokrige.aliases import Array
from geokrige.gis.columns import free_name
from geokrige.gis.output.field_types import arrow_column, as_text, crs_code
from geokrige.gis.output.geopackage import carry_over, put_first
from geokrige.gis.output.transaction import cut_short, staged, write_failure
from geokrige.gis.paths import for_gdal, is_plain, plain_folder
from geokrige.notices import notice

_Columns = dict[str, pa.Array]
_WriterOptions = Mapping[str, object]

# The standard keeps names that start with gpkg for itself, SQLite others, and GDAL refuses punctuation.
_RESERVED_START = re.compile(r"gpkg|sqlite_|rtree_|\W", re.IGNORECASE)
# GDAL's code for a time zone counts quarters of an hour from that of UTC.
_GDAL_UTC = 100
_QUARTER_HOUR = 900  # seconds


def write_layer(table: geopandas.GeoDataFrame, path: Path, overwrite: bool) -> None:
    """Write a table as a layer that is named after its file. A GeoPackage keeps its other layers."""
    suffix = path.suffix.lower()
    layer = _layer_name(path)
    with staged([path], overwrite) as folder, _folder_for_pyogrio(folder) as scratch:
        draft = scratch / f"draft{suffix}"
        try:
            other_layers = carry_over(path, draft, layer) if suffix == ".gpkg" else []
            _write_draft(table, draft, layer, path.name)
            if other_layers:
                put_first(draft, layer)
            _check_complete(draft, layer, len(table))
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, sqlite3.Error) as error:
            raise write_failure(path, error) from None
        shutil.move(draft, folder / path.name, copy_function=shutil.copyfile)
    if other_layers:
        notice(
            f"{path} also holds {', '.join(other_layers)}, which were kept. The results are its layer "
            f"{layer!r}. For a file with nothing else, choose another name."
        )


def _layer_name(path: Path) -> str:
    """Return the stem of a file's name, with a prefix if no layer's name may start as it does."""
    stem = path.stem.encode(errors="replace").decode()
    return f"layer_{stem}" if _RESERVED_START.match(stem) else stem


def _folder_for_pyogrio(folder: Path) -> AbstractContextManager[Path]:
    """Return a context with this folder, or with a temporary one if pyogrio would misread its path."""
    return nullcontext(folder) if is_plain(folder / "draft.gpkg") else plain_folder()


def _check_complete(draft: Path, layer: str, row_count: int) -> None:
    """Raise an OSError unless every row can be read back. GDAL only logs a write that fails on closing."""
    if row_count:
        identifiers, _ = pyogrio.read_bounds(for_gdal(draft), layer=layer)
        if len(identifiers) != row_count:
            raise cut_short()


def _write_draft(table: geopandas.GeoDataFrame, draft: Path, layer: str, file_name: str) -> None:
    """Write a table in the format of the draft's suffix. Notices call the file by its final `file_name`."""
    shapes = shapely.to_wkb(table.geometry.to_numpy())
    columns = {name: arrow_column(table[name]) for name in table.columns if name != table.geometry.name}
    crs = None
    if table.crs is not None:
        crs = crs_code(table.crs) or table.crs.to_wkt()
    options = {"layer": layer, "geometry_type": _geometry_type(table.geometry), "crs": crs}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        if draft.suffix == ".gpkg":
            _write_geopackage(draft, shapes, columns, options, file_name)
        else:
            _write_flatgeobuf(draft, shapes, columns, options)


def _geometry_type(shapes: geopandas.GeoSeries) -> str:
    """Return pyogrio's name for the type that all the shapes have, or "Unknown" if they differ."""
    types = set(shapes.dropna().geom_type)
    if len(types) != 1:
        return "Unknown"
    name = types.pop()
    return f"{name} Z" if shapes.has_z.any() else name


def _write_geopackage(
    draft: Path, shapes: Array, columns: _Columns, options: _WriterOptions, file_name: str
) -> None:
    """Write a layer of a GeoPackage, replacing any layer of the same name."""
    names = _distinct_names(list(columns), file_name)
    geometry = _unused_name("geom", names)
    key = _unused_name("fid", names)  # a column that became the layer's key would reorder the rows
    pyogrio.write_arrow(
        pa.table([*columns.values(), pa.array(shapes, pa.binary())], [*names, geometry]),
        for_gdal(draft),
        driver="GPKG",
        geometry_name=geometry,
        layer_options={"GEOMETRY_NAME": geometry, "FID": key, "OVERWRITE": "YES"},
        **options,
    )


def _distinct_names(names: list[str], file_name: str) -> list[str]:
    """Return column names that differ in more than case, as SQLite needs.

    Of those that clash, the last keeps its name, because it is a result.
    """
    names = list(names)
    for position, name in enumerate(names):
        # As bytes, only ASCII letters have a case, which is how SQLite sees them.
        clashes = [
            later for later in names[position + 1 :] if later.encode().lower() == name.encode().lower()
        ]
        if clashes:
            names[position] = free_name(name, names)
            notice(
                f"{file_name} cannot hold both {name!r} and {clashes[0]!r}, so {name!r} is written as "
                f"{names[position]!r}. To keep the name, write another format."
            )
    return names


def _unused_name(name: str, taken: list[str]) -> str:
    """Return a name in lower case, with _1 added until no column has it in any case."""
    lowered = {other.lower() for other in taken}
    while name in lowered:
        name += "_1"
    return name


def _write_flatgeobuf(draft: Path, shapes: Array, columns: _Columns, options: _WriterOptions) -> None:
    """Write a FlatGeobuf from NumPy arrays.

    GDAL would match Arrow's arrays to fields by name, in any case, and skip one named OGC_FID.
    """
    arrays = {field: _as_numpy(column) for field, column in columns.items()}
    nulls = [column.is_null().to_numpy(zero_copy_only=False) for column in columns.values()]
    zone_codes = {}
    for field, column in columns.items():
        if getattr(column.type, "tz", None):
            # NumPy has these times in UTC, and GDAL takes local times with their zone.
            offset = column.to_pandas().dt.tz.utcoffset(None)
            arrays[field] = arrays[field] + np.timedelta64(offset, "ms")
            zone_codes[field] = np.full(len(shapes), _GDAL_UTC + int(offset.total_seconds() / _QUARTER_HOUR))
    pyogrio.raw.write(
        for_gdal(draft),
        shapes,
        list(arrays.values()),
        list(columns),
        nulls,
        driver="FlatGeobuf",
        promote_to_multi=False,
        gdal_tz_offsets=zone_codes,
        layer_options={"SPATIAL_INDEX": "NO"},  # which would reorder the rows
        **options,
    )


def _as_numpy(column: pa.Array) -> Array:
    """Return a column for pyogrio's NumPy writer, with bytes and dates as text.

    Integers and booleans keep their type by having zeros for their nulls, which are masked on writing.
    """
    if pa.types.is_binary(column.type) or pa.types.is_date(column.type):
        return as_text(column.to_pandas()).to_numpy()
    if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
        column = column.fill_null(pa.scalar(0).cast(column.type))
    return column.to_numpy(zero_copy_only=False, writable=True)
