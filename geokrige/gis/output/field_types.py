"""A table's cells and CRS in the forms that file formats can hold without loss."""

from __future__ import annotations

import datetime
import json
import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
from pyproj import CRS

_GDAL_TYPE_TESTS = (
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
    """Return the code of just this CRS, such as "EPSG:4326", or None.

    A looser match, such as pyogrio makes, may have another datum.
    """
    authority = crs.to_authority()
    if authority is None:
        return None
    registered = CRS.from_authority(*authority)
    same_datum = crs.datum is not None and registered.datum == crs.datum
    if same_datum or registered.equals(crs, ignore_axis_order=True):
        return ":".join(authority)
    return None


def json_value(cell: object) -> object:
    """Return a cell in the types that JSON has. What is missing or not finite becomes None."""
    if isinstance(cell, np.ndarray | list | tuple):
        return [json_value(item) for item in cell]
    if isinstance(cell, dict):
        return {str(key): json_value(item) for key, item in cell.items()}
    return _json_scalar(cell)


def _json_scalar(cell: object) -> float | str | None:
    """Return a single value as a number, a boolean, text or None."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return None
    if isinstance(cell, float | np.floating):
        # By way of text, single precision keeps its short digits.
        return float(str(cell)) if math.isfinite(cell) else None
    if isinstance(cell, np.integer | np.bool_):
        return _json_scalar(cell.item())
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, bytes):
        return cell.hex().upper()
    # GDAL refuses a file with an integer of more than 64 bits.
    if isinstance(cell, int) and abs(cell) < 2**63:
        return cell
    return str(cell)


def as_text(column: pd.Series) -> pd.Series:
    """Return a column as text, with None for what is missing, and JSON for lists and dictionaries."""
    return pd.Series([_cell_text(cell) for cell in column.array], column.index, object)


def _cell_text(cell: object) -> str | None:
    """Return the text of one cell, or None if it is missing."""
    value = json_value(cell)
    if value is None:
        return None
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return str(value)


def arrow_column(column: pd.Series) -> pa.Array:
    """Return a column as an Arrow array in a type that GDAL has, or else as text."""
    with suppress(*ARROW_ERRORS):
        array = pa.array(column, from_pandas=True)
        if isinstance(array, pa.ChunkedArray):
            array = array.combine_chunks()
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        if pa.types.is_unsigned_integer(array.type):
            return array.cast(pa.int64())
        if pa.types.is_timestamp(array.type):
            return array.cast(_gdal_timestamp(array.type.tz))
        if any(is_type(array.type) for is_type in _GDAL_TYPE_TESTS):
            return array
    return pa.array(as_text(column), pa.string())


def _gdal_timestamp(zone: str | None) -> pa.DataType:
    """Return the type for times in a zone. GDAL knows milliseconds, and offsets but not named zones."""
    if zone is not None and zone[0] not in "+-":
        zone = "UTC"
    return pa.timestamp("ms", zone)
