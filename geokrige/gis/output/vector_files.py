"""A table as a GeoPackage or a FlatGeobuf."""

from __future__ import annotations

import re
import shutil
import sqlite3
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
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
from geokrige.gis.output.transaction import staged, write_failure
from geokrige.gis.paths import for_gdal, is_plain, plain_folder
from geokrige.notices import notice

Columns = dict[str, pa.Array]
Options = Mapping[str, object]
_GDAL_UTC = 100  # other offsets count quarters of an hour from it


def write_layer(table: geopandas.GeoDataFrame, path: Path, overwrite: bool) -> None:
    packaged = path.suffix.lower() == ".gpkg"
    # The standard keeps names that start with gpkg for itself, SQLite others, and GDAL refuses punctuation.
    layer = re.sub(
        r"(?i)^(?=gpkg|sqlite_|rtree_|[^\w])", "layer_", path.stem.encode(errors="replace").decode()
    )
    with (
        staged([path], overwrite) as folder,
        nullcontext(folder) if is_plain(folder / "draft.gpkg") else plain_folder() as scratch,
    ):
        draft = scratch / f"draft{path.suffix.lower()}"
        try:
            others = carry_over(path, draft, layer) if packaged else []
            _write(table, draft, layer, path.name)
            if others:
                put_first(draft, layer)
            # GDAL only logs a write that fails as a file is closed.
            if len(table) and len(pyogrio.read_bounds(for_gdal(draft), layer=layer)[0]) != len(table):
                raise OSError(0, "the file was cut short")
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, sqlite3.Error) as error:
            raise write_failure(path, error) from None
        shutil.move(draft, folder / path.name, copy_function=shutil.copyfile)
    if others:
        notice(
            f"{path} also holds {', '.join(others)}, which were kept. The results are its layer {layer!r}. "
            "For a file with nothing else, choose another name."
        )


def _write(table: geopandas.GeoDataFrame, draft: Path, layer: str, source: str) -> None:
    shapes = shapely.to_wkb(table.geometry.to_numpy())
    kinds = set(table.geometry.dropna().geom_type)
    columns = {name: arrow_column(table[name]) for name in table.columns if name != table.geometry.name}
    options = {
        "layer": layer,
        "geometry_type": kinds.pop() + " Z" * bool(table.has_z.any()) if len(kinds) == 1 else "Unknown",
        "crs": table.crs and (crs_code(table.crs) or table.crs.to_wkt()),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        if draft.suffix == ".gpkg":
            _write_geopackage(for_gdal(draft), shapes, columns, options, source)
        else:
            _write_flatgeobuf(for_gdal(draft), shapes, columns, options)


def _write_geopackage(name: str, shapes: Array, columns: Columns, options: Options, source: str) -> None:
    names = _distinct(list(columns), source)
    # A column that became the layer's key would reorder the rows.
    geometry, key = (_unused(usual, names) for usual in ("geom", "fid"))
    pyogrio.write_arrow(
        pa.table([*columns.values(), pa.array(shapes, pa.binary())], [*names, geometry]),
        name,
        driver="GPKG",
        geometry_name=geometry,
        layer_options={"GEOMETRY_NAME": geometry, "FID": key, "OVERWRITE": "YES"},
        **options,
    )


def _write_flatgeobuf(name: str, shapes: Array, columns: Columns, options: Options) -> None:
    """From NumPy arrays, since GDAL matches Arrow's to fields by name, in any case, and skips OGC_FID."""
    arrays = {field: _filled(column) for field, column in columns.items()}
    offsets = {}
    for field, column in columns.items():
        if getattr(column.type, "tz", None):
            shift = column.to_pandas().dt.tz.utcoffset(None)
            arrays[field] = arrays[field] + np.timedelta64(shift, "ms")
            offsets[field] = np.full(len(shapes), _GDAL_UTC + int(shift.total_seconds() / 900))
    pyogrio.raw.write(
        name,
        shapes,
        list(arrays.values()),
        list(columns),
        [column.is_null().to_numpy(zero_copy_only=False) for column in columns.values()],
        driver="FlatGeobuf",
        promote_to_multi=False,
        gdal_tz_offsets=offsets,
        layer_options={"SPATIAL_INDEX": "NO"},  # which would reorder the rows
        **options,
    )


def _filled(column: pa.Array) -> Array:
    if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
        column = column.fill_null(pa.scalar(0).cast(column.type))
    elif pa.types.is_binary(column.type) or pa.types.is_date(column.type):
        return as_text(column.to_pandas()).to_numpy()
    return column.to_numpy(zero_copy_only=False, writable=True)


def _unused(name: str, taken: list[str]) -> str:
    return _unused(f"{name}_1", taken) if name in map(str.lower, taken) else name


def _distinct(names: list[str], source: str) -> list[str]:
    """SQLite does not tell names apart by case. The last, which is a result, keeps its name."""
    names = list(names)
    for place, name in enumerate(names):
        if twin := next((n for n in names[place + 1 :] if n.encode().lower() == name.encode().lower()), None):
            names[place] = free_name(name, names)
            notice(
                f"{source} cannot hold both {name!r} and {twin!r}, so {name!r} is written as "
                f"{names[place]!r}. To keep the name, write another format."
            )
    return names
