"""The no-data codes that `missing` lists, blanked out of a table."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.gis.points.decimal_marks import EXACT_IN_FLOAT, parse_column
from geokrige.gis.points.options import Missing
from geokrige.gis.points.written_cells import may_hold_text

_FLOAT32_ROUNDING = 1e-7


def blank_out(table: pd.DataFrame, missing: Missing, keep_integers: bool) -> pd.DataFrame:
    """Return the table with its no-data codes, numbers or text, as missing values."""
    codes = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else list(missing)
    if not codes:
        return table
    words = {str(code).strip().lower() for code in codes}
    numbers = parse_column(codes).with_point
    numbers = numbers[~np.isnan(numbers)]
    table = table.copy()
    for name, column in table.items():
        if column.dtype.kind in "iuf":
            table[name] = _blank_numbers(column, numbers, keep_integers)
        elif may_hold_text(column):
            parsed = parse_column(column)
            coded = np.isin(parsed.with_point, numbers) | np.isin(parsed.with_comma, numbers)
            table[name] = column.mask(coded | column.astype(str).str.strip().str.lower().isin(words))
    return table


def _blank_numbers(column: pd.Series, codes: Array, keep_integers: bool) -> pd.Series:
    """Return a numeric column without the codes. Integers stay integers where floats would round them."""
    values = column.to_numpy(dtype=float, na_value=np.nan)
    # A fractional or huge code that went through a float32 field comes back a little off.
    tolerance = np.where((codes % 1 != 0) | (abs(codes) > 1e30), _FLOAT32_ROUNDING, 0.0)
    coded = np.isclose(values[:, None], codes, rtol=tolerance, atol=0).any(axis=1)
    if column.dtype.kind != "f" and coded.any() and (keep_integers or (abs(values) >= EXACT_IN_FLOAT).any()):
        column = column.convert_dtypes()
    return column.mask(coded)
