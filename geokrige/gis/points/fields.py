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

from geokrige.gis.columns import free_name
from geokrige.gis.points.numbers import EXACT_IN_FLOAT


def restore(frame: pd.DataFrame, name: str, column: pa.ChunkedArray, passing: bool) -> None:
    """Put a column's integers or booleans back. Samples' integers stay floats where those are exact."""
    if pa.types.is_boolean(column.type):
        frame[name] = pd.array(column.to_pylist(), "boolean")
    elif pa.types.is_integer(column.type) and (passing or frame[name].abs().max() >= EXACT_IN_FLOAT):
        values = column.fill_null(0).to_numpy()
        frame[name] = pd.arrays.IntegerArray(values.copy(), column.is_null().to_numpy())


def read_fields(source: str | bytes, layer: str | None, encoding: str | None, passing: bool) -> pd.DataFrame:
    """A layer's rows. `passing` is for those whose columns go on to an output."""

    def opened() -> str | io.BytesIO:
        return source if isinstance(source, str) else io.BytesIO(source)

    # GDAL takes a GeoJSON property named id for the feature's number, and objects if it repeats.
    warnings.filterwarnings("ignore", "Several features with id")
    frame = pyogrio.read_dataframe(opened(), layer=layer, encoding=encoding, fid_as_index=True)
    numbers = frame.index.to_numpy()
    frame = frame.reset_index(drop=True)
    info = pyogrio.read_info(opened(), layer=layer, encoding=encoding)
    types = dict(zip(info["fields"], map(str, info["dtypes"])))
    floated = [
        name
        for name, kind in types.items()
        if kind.startswith(("int", "bool")) and name in frame and frame[name].dtype.kind == "f"
    ]
    hidden = ["geometry"] if "geometry" in types and info["geometry_type"] else []
    if floated or hidden:
        again = _read_again(opened(), layer, encoding, list(types), floated + hidden)
        for name in floated:
            restore(frame, name, again[name], passing)
        for name in hidden:
            frame.insert(0, free_name(name, frame.columns), again[name].to_pandas())
    if not passing:
        return frame
    for name, kind in types.items():
        if kind == "datetime64[D]" and name in frame and frame[name].dtype.kind == "M":
            frame[name] = pd.Series(frame[name].to_numpy().astype(kind).tolist(), dtype=object)
    # A GeoPackage's key is a column to its users, unless it only counts the rows.
    key = info["fid_column"]
    counts = np.array_equal(numbers, np.arange(1, len(frame) + 1))
    if key and key not in frame and not (counts and key == "fid"):
        frame.insert(0, key, numbers)
    return frame


def _read_again(
    source: str | io.BytesIO, layer: str | None, encoding: str | None, fields: list[str], wanted: list[str]
) -> dict[str, pa.ChunkedArray]:
    # GDAL picks fields without regard to case.
    alike = len({name.lower() for name in fields}) < len(fields)
    chosen = fields if alike else [name for name in fields if name in wanted]
    _, table = pyogrio.read_arrow(source, layer=layer, encoding=encoding, columns=chosen, read_geometry=False)
    return dict(zip(chosen, table.rename_columns(chosen).columns))
