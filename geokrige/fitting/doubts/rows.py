"""The input's rows, as messages name them."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import listing


def name_rows(rows: Array) -> str:
    distinct = np.unique(rows)
    return f"row{'s' * (len(distinct) > 1)} {listing(distinct + 1, 5)}, counting from 1"
