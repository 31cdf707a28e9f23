"""The input's rows, as messages name them."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import listing


def name_rows(rows: Array) -> str:
    """Return the first few of some rows as text, counting from 1."""
    distinct = np.unique(rows)
    noun = "rows" if len(distinct) > 1 else "row"
    return f"{noun} {listing(distinct + 1, 5)}, counting from 1"
