"""Degrees as people write them: with minutes and seconds, and with a hemisphere's letter."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.points.decimal_marks import parse_column
from geokrige.gis.points.numbers import as_numbers
from geokrige.gis.points.provenance import Table
from geokrige.gis.points.written_cells import distinct, may_hold_text

Hemispheres = Literal["ew", "ns"]  # of an axis, with the positive one first

_TO_PLAIN_SIGNS = str.maketrans("º˚⁰′’‘´`″”“−–\u00a0", "°°°'''''\"\"\"-- ")
_PART = r"[0-9]+(?:[.,][0-9]+)?"
_ANGLE = re.compile(
    rf"(?P<before>[nsew])? ?(?P<sign>[+-])? ?(?P<degrees>{_PART})"
    rf"(?:(?: ?(?:°|deg|[d:*_-]) ?| )(?P<minutes>{_PART})"
    rf"(?:(?: ?(?:min|['m:_-]) ?| )(?P<seconds>{_PART}) ?(?:\"|''|sec)?| ?(?:min|['m]))?"
    r"| ?(?:°|deg))? ?(?P<after>[nsew])?"
)
_SECONDS_LETTER = re.compile(r"(m ?[0-9.,]+)s")  # in 45d30m15s the s is no hemisphere
_POSITIVE_WORDS = {"ew": ("e", "east"), "ns": ("n", "north")}
_NEGATIVE_WORDS = {"ew": ("w", "west"), "ns": ("s", "south")}


class Angle(NamedTuple):
    """An angle in signed decimal degrees, and how it was written."""

    degrees: float
    hemisphere: str  # n, s, e or w, or nothing
    marked: bool  # by more than spaces, which may as well part two numbers


def read_angle(cell: object) -> Angle | None:
    """Return the angle in a text such as 45°30'15"N, -0:15:00 or 453015N, or None if it holds none."""
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = _SECONDS_LETTER.sub(r"\1sec", " ".join(cell.translate(_TO_PLAIN_SIGNS).split())).lower()
    match = _ANGLE.fullmatch(text)
    if not match or (match["before"] and match["after"]):
        return None
    hemisphere = match["before"] or match["after"] or ""
    parts = _parts(match, hemisphere)
    if not _are_sexagesimal(parts) or _is_misleading(text, parts, match["sign"], hemisphere):
        return None
    degrees = sum(float(part) / 60**position for position, part in enumerate(parts))
    negative = match["sign"] == "-" or hemisphere in ("s", "w")
    marked = bool(hemisphere) or len(parts) == 3 or bool(re.search("[°:'d]", text))
    return Angle(-degrees if negative else degrees, hemisphere, marked)


def _parts(match: re.Match[str], hemisphere: str) -> list[str]:
    """Return the degrees, minutes and seconds that are there, also if run together as in 0001500W."""
    parts = [part.replace(",", ".") for part in match.group("degrees", "minutes", "seconds") if part]
    digits = len(parts[0].partition(".")[0])
    degree_digits = 2 if hemisphere in ("n", "s") else 3
    if not hemisphere or len(parts) > 1 or digits - degree_digits not in (2, 4):
        return parts
    packed = parts[0]
    parts = [packed[:degree_digits], packed[degree_digits : digits - 2], packed[digits - 2 :]]
    return [part for part in parts if part]


def _are_sexagesimal(parts: list[str]) -> bool:
    """Return whether numbers can be degrees, minutes and seconds. The last may have been rounded to 60."""
    return (
        len(parts[0].partition(".")[0]) <= 3
        and not any("." in part for part in parts[:-1])
        and all(float(part) < 60 for part in parts[1:-1])
        and (len(parts) == 1 or float(parts[-1]) <= 60)
    )


def _is_misleading(text: str, parts: list[str], sign: str | None, hemisphere: str) -> bool:
    """Return whether a sign contradicts the hemisphere, or the text may be a range, as 10-20 may."""
    if hemisphere:
        return bool(sign) and (sign == "-") != (hemisphere in "sw")
    return len(parts) == 2 and "-" in text[1:]


def as_coordinates(table: Table, name: str, hemispheres: Hemispheres, in_degrees: bool) -> tuple[Array, bool]:
    """Return a column's numbers, and whether some were written as angles.

    `in_degrees` says that the column is known to hold degrees, so that 45 30 is one angle.
    """
    column = table.cells[name]
    if column.dtype.kind != "O":
        return as_numbers(column, name, table.file_rows), False
    parsed = parse_column(column, table.file_rows)
    rows = np.flatnonzero(parsed.unreadable)
    texts, codes = distinct(column.iloc[rows])
    angles = [read_angle(text) for text in texts]
    if not any(_is_meant_as_angle(text, angle, in_degrees) for text, angle in zip(texts, angles)):
        return as_numbers(column, name, table.file_rows), False
    invalid = np.array([angle is None for angle in angles])[codes]
    if invalid.any():
        raise InputError(
            f"Column {name!r} has text that is not an angle: {parsed.quote(rows[invalid])}. Write it as "
            "45°30'15\"N or -0:15:00, with minutes and seconds below 60 and a sign or one of N, S, E and W, "
            "or list it in missing (--missing) to drop those rows."
        )
    valid = list(filter(None, angles))
    other_axis = np.array([angle.hemisphere not in hemispheres for angle in valid])[codes]
    if other_axis.any():
        mismatch = "x, but holds latitudes" if hemispheres == "ew" else "y, but holds longitudes"
        raise InputError(
            f"Column {name!r} is read as {mismatch}: {parsed.quote(rows[other_axis])}. If the two "
            "are swapped, name the longitude as x and the latitude as y (--x, --y)."
        )
    degrees = np.where(np.isnan(parsed.with_point), parsed.with_comma, parsed.with_point)
    degrees[rows] = np.array([angle.degrees for angle in valid])[codes]
    return degrees, True


def _is_meant_as_angle(text: object, angle: Angle | None, in_degrees: bool) -> bool:
    """Return whether a text is an angle beyond question, or has the signs of one even if it is faulty."""
    return bool((angle and (angle.marked or in_degrees)) or re.search(r"\d ?[°º:]", str(text)))


def hemisphere_column(frame: pd.DataFrame, name: str, hemispheres: Hemispheres) -> tuple[str, Array] | None:
    """Return the name of the column after a coordinate and a mask of where it says west or south.

    Return None unless that column holds only hemispheres, and some of them are west or south.
    """
    following = list(frame.columns).index(name) + 1
    if following == len(frame.columns) or not may_hold_text(frame.iloc[:, following]):
        return None
    uniques, codes = distinct(frame.iloc[:, following])
    words = ["" if cell is None else str(cell).strip().lower() for cell in uniques]
    negative = _NEGATIVE_WORDS[hemispheres]
    if not set(words) <= {"", *_POSITIVE_WORDS[hemispheres], *negative} or set(words).isdisjoint(negative):
        return None
    return str(frame.columns[following]), np.isin(words, negative)[codes]
