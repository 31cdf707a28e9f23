"""A column or array that must hold numbers, as floats."""

from __future__ import annotations

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.points.decimal_marks import parse_column
from geokrige.gis.points.lab.qualifiers import advice
from geokrige.gis.points.written_cells import distinct


def as_numbers(column: object, name: str, file_rows: Array | None = None) -> Array:
    """Return a copy of a column or array as floats, and refuse text that is not a number.

    The refusal names the rows by `file_rows`, their positions in a file, if those are given.
    """
    if isinstance(column, np.ma.MaskedArray):
        column = np.ma.filled(column.astype(float), np.nan)
    series = column if isinstance(column, pd.Series) else pd.Series(np.asarray(column))
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if series.dtype.kind in "cmM":
        raise InputError(f"Column {name!r} holds {series.dtype} values, not real numbers. Choose another.")
    parsed = parse_column(series, file_rows)
    unreadable = np.flatnonzero(parsed.unreadable)
    if len(unreadable):
        # The first of many such cells are enough to choose the advice by.
        examples, _ = distinct(series.iloc[unreadable[:100_000]])
        raise InputError(
            f"Column {name!r} has text that is not a number: {parsed.quote(unreadable)}. "
            f"{advice(examples[:1000])}"
        )
    return parsed.numbers(name)
