"""A table's cells and CRS in the forms that file formats can hold without loss."""

from __future__ import annotations

import datetime
import json
import math

import numpy as np
import pandas as pd
import pyarrow as pa
from pyproj import CRS

_HELD = (
    pa.types.is_boolean,
    pa.types.is_signed_integer,
    pa.types.is_float32,
    pa.types.is_float64,
    pa.types.is_string,
    pa.types.is_large_string,
    pa.types.is_binary,
    pa.types.is_date,
)
ARROW_ERRORS = (pa.ArrowException, OverflowError, TypeError, ValueError)


def crs_code(crs: CRS) -> str | None:
    """The code of just this CRS. A looser match, such as pyogrio makes, may have another datum."""
    found = crs.to_authority()
    if found is None:
        return None
    known = CRS.from_authority(*found)
    alike = known.equals(crs, ignore_axis_order=True) or (crs.datum is not None and known.datum == crs.datum)
    return ":".join(found) if alike else None


def json_value(cell: object) -> object:
    if isinstance(cell, np.ndarray | list | tuple):
        return [json_value(item) for item in cell]
    if isinstance(cell, dict):
        return {str(key): json_value(item) for key, item in cell.items()}
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return None
    if isinstance(cell, float | np.floating):
        return float(str(cell)) if math.isfinite(cell) else None
    if isinstance(cell, np.integer | np.bool_):
        return json_value(cell.item())
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, bytes):
        return cell.hex().upper()
    # GDAL refuses a file with an integer of more than 64 bits.
    return cell if isinstance(cell, int) and abs(cell) < 2**63 else str(cell)


def as_text(column: pd.Series) -> pd.Series:
    values = map(json_value, column.array)
    texts = [json.dumps(v, ensure_ascii=False) if isinstance(v, list | dict) else v for v in values]
    return pd.Series([None if text is None else str(text) for text in texts], column.index, object)


def arrow_column(column: pd.Series) -> pa.Array:
    """In a type that GDAL has, or else as text."""
    try:
        array = pa.array(column, from_pandas=True)
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
        if pa.types.is_unsigned_integer(array.type):
            return array.cast(pa.int64())
        if pa.types.is_timestamp(array.type):  # GDAL knows milliseconds, and offsets but not zones
            zone = array.type.tz
            return array.cast(pa.timestamp("ms", zone if zone is None or zone[0] in "+-" else "UTC"))
        if any(test(array.type) for test in _HELD):
            return array
    except ARROW_ERRORS:
        pass
    return pa.array(as_text(column), pa.string())
