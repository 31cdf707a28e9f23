"""Columns of cells as they are written: Arrow strings from text, or a sheet's own mixture of kinds."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.aliases import Array

Texts: TypeAlias = pa.Array | pa.ChunkedArray


def as_column(texts: Texts) -> pd.Series:
    return pd.Series(pd.arrays.ArrowStringArray(texts.cast(pa.large_string())))


def texts_of(cells: pd.Series) -> pa.Array:
    """The cells that are text, with a null for each of the others."""
    if isinstance(cells.dtype, pd.StringDtype):
        texts = pa.array(cells.array, from_pandas=True).cast(pa.large_string())
        return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    encoded = [cell.encode(errors="replace") if isinstance(cell, str) else None for cell in cells.tolist()]
    return pa.array(encoded, pa.large_string())


def flags(found: Texts) -> Array:
    return np.array(pc.fill_null(found, False), bool)


def matching(texts: Texts, pattern: str) -> Array:
    return flags(pc.match_substring_regex(texts, pattern))


def blanks(cells: pd.Series) -> Array:
    return cells.isna().to_numpy(bool) | flags(pc.equal(pc.utf8_trim_whitespace(texts_of(cells)), ""))


def distinct(cells: pd.Series) -> tuple[list[Any], Array]:
    """The different cells, and each row's place among them. A missing one is None."""
    if cells.dtype == object and pd.api.types.infer_dtype(cells) != "string":
        # Hashing would take True for 1, and fails on a list.
        found: dict[tuple[type, str], tuple[int, object]] = {}
        codes = np.array(
            [
                -1 if gap else found.setdefault((type(cell), str(cell)), (len(found), cell))[0]
                for cell, gap in zip(cells.tolist(), cells.isna())
            ],
            int,
        )
        kinds = [cell for _, cell in found.values()]
    else:
        codes, index = pd.factorize(cells)
        kinds = index.tolist()
    return (kinds, codes) if (codes >= 0).all() else ([*kinds, None], np.where(codes < 0, len(kinds), codes))
