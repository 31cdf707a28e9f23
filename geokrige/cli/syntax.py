"""The forms that the flags' values are written in."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from geokrige.gis.covariates import Band

Flags = dict[str, Any]  # as Click parsed them, without those that were not given


def pairs(texts: Iterable[str]) -> list[tuple[str, str]]:
    """Split each NAME=VALUE at its first equals sign. Without one, the value is empty."""
    parts = [text.partition("=") for text in texts]
    return [(name, value) for name, _, value in parts]


def raster(text: str) -> str | Band:
    """Return the path or band that FILE[:BAND] names. A file whose own name has a colon is taken whole."""
    path, _, band = text.rpartition(":")
    if os.path.exists(text) or not path:
        return text
    if band.isdecimal():
        return Band(path, int(band))
    return Band(path, band) if os.path.exists(path) else text


def named_raster(text: str) -> tuple[str | None, str | Band]:
    """Return the name, if any, and the raster of [NAME=]FILE[:BAND]. A file's own name may have a "=" too."""
    without_band = re.sub(r":[^:/\\]*$", "", text)
    match = re.fullmatch(r"([^=/\\:]+)=(.+)", text)
    if match is None or os.path.exists(without_band):
        return None, raster(text)
    return match[1], raster(match[2])


def file_and_column(text: str) -> tuple[str | None, str]:
    """Return the file, if any, and the column of [FILE:]COLUMN. A column's own name may have a colon too."""
    path, _, column = text.rpartition(":")
    if os.path.exists(path) or Path(path).suffix:
        return path, column
    return None, text
