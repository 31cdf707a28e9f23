"""Coordinate columns whose names have more in them than the usual word, such as GAUGE_LONGITUDE."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from geokrige.gis.columns import Name, fold

_LONGITUDE = ("longitude", "longitud", "long", "lon", "lng")
_LATITUDE = ("latitude", "latitud", "lat")
_EAST = ("eastings", "easting", "east", "xlocation", "xloc", "x")
_NORTH = ("northings", "northing", "north", "ylocation", "yloc", "y")
# These may differ between the two names of a pair.
_SIDES = {"e", "w", "n", "s", "east", "west", "north", "south"}
# With these a column holds something else: an error, a part of an angle, a rotated pole's degrees, a flux.
_OTHER = re.compile(
    r"r|rot|rotated|d|delta|err|error|sd|std|sigma|unc|uncertainty|acc|accuracy|precision|offset|index|idx|"
    r"min|minutes?|sec|seconds?|max|dms|dir|hem|hemisphere|flag|wind|velocity|flux|slope|size"
)


def words(name: object) -> list[str]:
    """The words of a name, however they are joined: StationLat, LAT_DD, lat83."""
    text = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", unicodedata.normalize("NFKC", str(name))
    )
    return re.findall(r"[^\W\d_]+|\d+", fold(text))


def _rest(name: object, axis: tuple[str, ...], joined: bool) -> str | None:
    """What a name says besides the axis, or None if it does not name the axis.

    `joined` also looks at the two ends of each word, as in LATDD.
    """
    parts = words(name)
    for whole in (True, False) if joined else (True,):
        for place, part in enumerate(parts):
            for word in axis:
                if part == word or (
                    not whole and len(word) > 1 and word in (part[: len(word)], part[-len(word) :])
                ):
                    rest = [*parts[:place], part.replace(word, "", 1), *parts[place + 1 :]]
                    if any(map(_OTHER.fullmatch, rest)):
                        return None
                    return "".join(other for other in rest if other not in _SIDES)
    return None


def _pairs(columns: list[Name], first: tuple[str, ...], second: tuple[str, ...]) -> list[tuple[Name, Name]]:
    xs, ys = (
        [(column, rest) for column in columns if (rest := _rest(column, axis, True)) is not None]
        for axis in (first, second)
    )
    return [(x, y) for x, one in xs for y, other in ys if one == other and x != y]


def degree_pairs(columns: Iterable[Name]) -> list[tuple[Name, Name]]:
    """The longitudes and latitudes that are named alike, or else the only two that are named so at all."""
    columns = list(columns)
    if alike := _pairs(columns, _LONGITUDE, _LATITUDE):
        return alike
    # On its own, "long" is as likely to be the adjective.
    xs, ys = (
        [column for column in columns if _rest(column, axis, False) is not None]
        for axis in (tuple(word for word in _LONGITUDE if word != "long"), _LATITUDE)
    )
    return [(xs[0], ys[0])] if len(xs) == len(ys) == 1 and xs != ys else []


def plane_pairs(columns: Iterable[Name]) -> list[tuple[Name, Name]]:
    return _pairs(list(columns), _EAST, _NORTH)
