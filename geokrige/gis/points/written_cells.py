"""Columns of cells as they are written: Arrow strings from text, or a sheet's own mixture of types."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.aliases import Array

ArrowArray: TypeAlias = pa.Array | pa.ChunkedArray


def is_blank(cell: object) -> bool:
    """Return whether a cell is empty or holds only white space."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def may_hold_text(column: pd.Series) -> bool:
    """Return whether a column holds strings or Python objects, other than geometry."""
    return column.dtype.kind == "O" and column.dtype.name != "geometry"


def as_column(texts: ArrowArray) -> pd.Series:
    """Return Arrow strings as a column, without making Python strings of them."""
    return pd.Series(pd.arrays.ArrowStringArray(texts.cast(pa.large_string())))


def texts_of(cells: pd.Series) -> pa.Array:
    """Return the cells that are text as Arrow strings, with a null for each of the others."""
    if isinstance(cells.dtype, pd.StringDtype):
        texts = pa.array(cells.array, from_pandas=True).cast(pa.large_string())
        return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    encoded = [cell.encode(errors="replace") if isinstance(cell, str) else None for cell in cells.tolist()]
    return pa.array(encoded, pa.large_string())


def as_mask(booleans: ArrowArray) -> Array:
    """Return Arrow booleans as a NumPy mask, in which a null is False."""
    return np.array(pc.fill_null(booleans, False), bool)


def matching(texts: ArrowArray, pattern: str) -> Array:
    """Return a mask of the texts in which a regular expression matches somewhere."""
    return as_mask(pc.match_substring_regex(texts, pattern))


def blanks(cells: pd.Series) -> Array:
    """Return a mask of the cells that are missing or hold only white space."""
    return cells.isna().to_numpy(bool) | as_mask(pc.equal(pc.utf8_trim_whitespace(texts_of(cells)), ""))


def distinct(cells: pd.Series) -> tuple[list[Any], Array]:
    """Return the unique cells, and each row's code: its position among them. A missing cell is None."""
    if cells.dtype == object and pd.api.types.infer_dtype(cells) != "string":
        uniques, codes = _factorize_mixed(cells)
    else:
        codes, index = pd.factorize(cells)
        uniques = index.tolist()
    if (codes >= 0).all():
        return uniques, codes
    return [*uniques, None], np.where(codes < 0, len(uniques), codes)


def _factorize_mixed(cells: pd.Series) -> tuple[list[Any], Array]:
    """Tell cells apart by type and text, since hashing would take True for 1, and fails on a list."""
    seen: dict[tuple[type, str], tuple[int, object]] = {}
    codes = [
        -1 if missing else seen.setdefault((type(cell), str(cell)), (len(seen), cell))[0]
        for cell, missing in zip(cells.tolist(), cells.isna())
    ]
    return [cell for _, cell in seen.values()], np.array(codes, int)
