"""The attributes of a variable, whether xarray gives them with their types or GDAL gives them as text."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

import numpy as np

Attributes = Mapping[Hashable, object]

_ITEM = re.compile(r"[^\s,{}\[\]()]+")  # what lies between spaces, commas and brackets


def numbers_in(attribute: object) -> list[float]:
    """Return the numbers in an attribute, which may be text such as GDAL's ``{0,200}``.

    The list is empty if the attribute is missing, or if any item of it is not a number.
    """
    if isinstance(attribute, bytes):
        attribute = attribute.decode(errors="replace")
    items = _ITEM.findall(attribute) if isinstance(attribute, str) else np.asarray(attribute).ravel()
    try:
        return [float(item) for item in items]
    except (TypeError, ValueError):
        return []
