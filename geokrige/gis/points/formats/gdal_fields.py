"""A layer's fields, with the types that they have in the file.

pyogrio and pyarrow hand over integers and booleans as floats once a NULL is among them, which rounds
a long identifier. Such fields are read again, as Arrow arrays.
"""

from __future__ import annotations

import io
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio

from geokrige.aliases import Array
from geokrige.gis.columns import free_name
from geokrige.gis.points.decimal_marks import EXACT_IN_FLOAT

_DAY = "datetime64[D]"


def read_fields(dataset: str | bytes, layer: str | None, encoding: str | None, passing: bool) -> pd.DataFrame:
    """Return a layer's rows. `passing` is for those whose columns go on to an output."""
    # GDAL takes a GeoJSON property named id for the feature's number, and objects if it repeats.
    warnings.filterwarnings("ignore", "Several features with id")
    frame = pyogrio.read_dataframe(_opened(dataset), layer=layer, encoding=encoding, fid_as_index=True)
    feature_ids = frame.index.to_numpy()
    frame = frame.reset_index(drop=True)
    info = pyogrio.read_info(_opened(dataset), layer=layer, encoding=encoding)
    types = dict(zip(info["fields"], map(str, info["dtypes"])))
    floated = _read_as(frame, "f", [name for name in types if types[name].startswith(("int", "bool"))])
    # The shapes take the place of a field that is named geometry.
    hidden = ["geometry"] if "geometry" in types and info["geometry_type"] else []
    if floated or hidden:
        arrays = _read_with_arrow(dataset, layer, encoding, list(types), floated + hidden)
        for name in floated:
            restore_type(frame, name, arrays[name], passing)
        for name in hidden:
            frame.insert(0, free_name(name, frame.columns), arrays[name].to_pandas())
    if passing:
        _restore_days(frame, types)
        _insert_key(frame, info["fid_column"], feature_ids)
    return frame


def restore_type(frame: pd.DataFrame, name: str, column: pa.ChunkedArray, passing: bool) -> None:
    """Put a column's integers or booleans back. Samples' integers stay floats where those are exact."""
    if pa.types.is_boolean(column.type):
        frame[name] = pd.array(column.to_pylist(), "boolean")
    elif pa.types.is_integer(column.type) and (passing or frame[name].abs().max() >= EXACT_IN_FLOAT):
        values = column.fill_null(0).to_numpy()
        frame[name] = pd.arrays.IntegerArray(values.copy(), column.is_null().to_numpy())


def _opened(dataset: str | bytes) -> str | io.BytesIO:
    """Return a dataset's name, or its bytes as a fresh stream."""
    return dataset if isinstance(dataset, str) else io.BytesIO(dataset)


def _read_as(frame: pd.DataFrame, dtype_kind: str, names: list[str]) -> list[str]:
    """Return those of some fields that came back with one kind of NumPy type."""
    return [name for name in names if name in frame and frame[name].dtype.kind == dtype_kind]


def _read_with_arrow(
    dataset: str | bytes, layer: str | None, encoding: str | None, fields: list[str], wanted: list[str]
) -> dict[str, pa.ChunkedArray]:
    """Return at least the wanted ones of a layer's fields, as Arrow arrays."""
    # GDAL picks fields without regard to case, so all are read if two differ only in that.
    ambiguous = len({name.lower() for name in fields}) < len(fields)
    names = fields if ambiguous else [name for name in fields if name in wanted]
    _, table = pyogrio.read_arrow(
        _opened(dataset), layer=layer, encoding=encoding, columns=names, read_geometry=False
    )
    return dict(zip(names, table.rename_columns(names).columns))


def _restore_days(frame: pd.DataFrame, types: dict[str, str]) -> None:
    """Turn the fields of days, which pandas makes midnights, back into dates."""
    for name in _read_as(frame, "M", [name for name in types if types[name] == _DAY]):
        frame[name] = pd.Series(frame[name].to_numpy().astype(_DAY).tolist(), dtype=object)


def _insert_key(frame: pd.DataFrame, name: str, feature_ids: Array) -> None:
    """Add a GeoPackage's key, which is a column to its users unless it only counts the rows."""
    only_counts = name == "fid" and np.array_equal(feature_ids, np.arange(1, len(frame) + 1))
    if name and name not in frame and not only_counts:
        frame.insert(0, name, feature_ids)
