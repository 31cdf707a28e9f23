"""From stored numbers to true values."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from geokrige.aliases import Array

Attributes = Mapping[Hashable, Any]

_FILL = 1e30  # no measurement is this large: it is a fill value, declared or not


def unpack(raw: Array, attrs: Attributes) -> Array:
    """True values from an array whose CF fill value, scale and offset have not been applied."""
    fills = [
        fill
        for key in ("_FillValue", "missing_value", "nodata")
        if attrs.get(key) is not None
        for fill in np.ravel(attrs[key])
    ]
    with np.errstate(over="ignore"):
        invalid = np.isin(raw, np.array(fills, dtype=raw.dtype if raw.dtype.kind == "f" else float))
    return true_values(
        raw.astype(float), invalid, float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    )


def true_values(values: Array, invalid: Array, scale: float, offset: float) -> Array:
    values[invalid | ~(np.abs(values) < _FILL)] = np.nan
    return values if (scale, offset) == (1, 0) else values * scale + offset
