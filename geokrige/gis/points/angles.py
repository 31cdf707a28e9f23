"""Degrees as people write them: with minutes and seconds, and with a hemisphere's letter."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.points.cells import distinct
from geokrige.gis.points.numbers import as_numbers, read_both_ways

_SIGNS = str.maketrans("º˚⁰′’‘´`″”“−–\u00a0", "°°°'''''\"\"\"-- ")
_PART = r"([0-9]+(?:[.,][0-9]+)?)"
_ANGLE = re.compile(
    rf"([nsew])? ?([+-])? ?{_PART}"
    rf"(?:(?: ?(?:°|deg|[d:*_-]) ?| ){_PART}"
    rf"(?:(?: ?(?:min|['m:_-]) ?| ){_PART} ?(?:\"|''|sec)?| ?(?:min|['m]))?"
    r"| ?(?:°|deg))? ?([nsew])?"
)
_SECONDS_LETTER = re.compile(r"(m ?[0-9.,]+)s")  # in 45d30m15s the s is no hemisphere


class Angle(NamedTuple):
    degrees: float
    hemisphere: str  # n, s, e or w, or nothing
    marked: bool  # by more than spaces, which may as well part two numbers


def read_angle(cell: object) -> Angle | None:
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = _SECONDS_LETTER.sub(r"\1sec", " ".join(cell.translate(_SIGNS).split())).lower()
    if not (found := _ANGLE.fullmatch(text)) or (found[1] and found[6]):
        return None
    side = found[1] or found[6] or ""
    parts = [part.replace(",", ".") for part in found.group(3, 4, 5) if part]
    digits = len(parts[0].partition(".")[0])
    width = 2 if side in ("n", "s") else 3
    if side and len(parts) == 1 and digits - width in (2, 4):  # run together, as in 453015N and 0001500W
        whole = parts[0]
        parts = [whole[:width], whole[width : digits - 2], whole[digits - 2 :]]
        parts = [part for part in parts if part]
    numbers = [float(part) for part in parts]
    if (
        len(parts[0].partition(".")[0]) > 3
        or (len(parts) == 2 and not side and "-" in text[1:])  # 10-20 is as likely to be a range
        or any("." in part for part in parts[:-1])
        or any(number >= 60 for number in numbers[1:-1])
        or (len(numbers) > 1 and numbers[-1] > 60)  # 60 itself comes of rounding
        or (found[2] and side and (found[2] == "-") != (side in "sw"))
    ):
        return None
    degrees = sum(number / 60**place for place, number in enumerate(numbers))
    marked = bool(side) or len(parts) == 3 or bool(re.search("[°:'d]", text))
    return Angle(-degrees if found[2] == "-" or side in ("s", "w") else degrees, side, marked)


def as_coordinates(column: pd.Series, name: str, sides: str, in_degrees: bool) -> tuple[Array, bool]:
    """A column's numbers, and whether some were written as angles. `sides` is "ew" or "ns".

    `in_degrees` says that the column is known to hold degrees, so that 45 30 is one angle.
    """
    if column.dtype.kind != "O":
        return as_numbers(column, name), False
    reading = read_both_ways(column)
    rows = np.flatnonzero(reading.unreadable)
    kinds, codes = distinct(column.iloc[rows])
    angles = [read_angle(cell) for cell in kinds]
    if not any(angle and (angle.marked or in_degrees) for angle in angles) and not any(
        re.search(r"\d ?[°º:]", str(cell)) for cell in kinds
    ):
        return as_numbers(column, name), False
    if (bad := np.array([angle is None for angle in angles])[codes]).any():
        raise InputError(
            f"Column {name!r} has text that is not an angle: {reading.show(rows[bad])}. Write it as "
            "45°30'15\"N or -0:15:00, with minutes and seconds below 60 and a sign or one of N, S, E and W, "
            "or list it in missing (--missing) to drop those rows."
        )
    known = [angle for angle in angles if angle]
    if (wrong := np.array([angle.hemisphere not in sides for angle in known])[codes]).any():
        axis, kind = ("x", "latitudes") if sides == "ew" else ("y", "longitudes")
        raise InputError(
            f"Column {name!r} is read as {axis}, but holds {kind}: {reading.show(rows[wrong])}. If the two "
            "are swapped, name the longitude as x and the latitude as y (--x, --y)."
        )
    values = np.where(np.isnan(reading.point), reading.comma, reading.point)
    values[rows] = np.array([angle.degrees for angle in known])[codes]
    return values, True


def hemisphere_signs(table: pd.DataFrame, name: str, sides: str) -> tuple[str, Array] | None:
    """The column after a coordinate, if it holds only the hemisphere, and where that is west or south."""
    following = list(table.columns).index(name) + 1
    if following == len(table.columns) or table.dtypes.iloc[following].kind != "O":
        return None
    if table.dtypes.iloc[following].name == "geometry":
        return None
    kinds, codes = distinct(table.iloc[:, following])
    letters = ["" if cell is None else str(cell).strip().lower() for cell in kinds]
    words = {"ew": ("e", "east", "w", "west"), "ns": ("n", "north", "s", "south")}[sides]
    if not set(letters) <= {"", *words} or not set(letters) & set(words[2:]):
        return None
    return str(table.columns[following]), np.isin(letters, words[2:])[codes]
