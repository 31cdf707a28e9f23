"""Coordinate columns whose names have more in them than the usual word, such as GAUGE_LONGITUDE."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator

from geokrige.gis.columns import Name, fold

WKT_COLUMNS = ("wkt", "geometry", "geom", "the_geom")

Axis = tuple[str, ...]  # the words for it, each before those that it contains

_LONGITUDE = ("longitude", "longitud", "long", "lon", "lng")
_LATITUDE = ("latitude", "latitud", "lat")
_EAST = ("eastings", "easting", "east", "xlocation", "xloc", "x")
_NORTH = ("northings", "northing", "north", "ylocation", "yloc", "y")
# These may differ between the two names of a pair.
_COMPASS_POINTS = {"e", "w", "n", "s", "east", "west", "north", "south"}
# With these a column holds something else: an error, a part of an angle, a rotated pole's degrees, a flux.
_OTHER_QUANTITY = re.compile(
    r"r|rot|rotated|d|delta|err|error|sd|std|sigma|unc|uncertainty|acc|accuracy|precision|offset|index|idx|"
    r"min|minutes?|sec|seconds?|max|dms|dir|hem|hemisphere|flag|wind|velocity|flux|slope|size"
)
_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


def words(name: object) -> list[str]:
    """Return the words of a name in lower case, however they are joined: StationLat, LAT_DD, lat83."""
    spaced = _CAMEL_CASE_JOINT.sub(" ", unicodedata.normalize("NFKC", str(name)))
    return re.findall(r"[^\W\d_]+|\d+", fold(spaced))


def degree_pairs(columns: Iterable[Name]) -> list[tuple[Name, Name]]:
    """Return the longitudes and latitudes that are named alike, or else the only two named so at all."""
    columns = list(columns)
    alike = _pairs_named_alike(columns, _LONGITUDE, _LATITUDE)
    if alike:
        return alike
    # On its own, "long" is as likely to be the adjective.
    longitude = tuple(word for word in _LONGITUDE if word != "long")
    xs = [column for column in columns if _affix(column, longitude, within_words=False) is not None]
    ys = [column for column in columns if _affix(column, _LATITUDE, within_words=False) is not None]
    return [(xs[0], ys[0])] if len(xs) == len(ys) == 1 and xs != ys else []


def plane_pairs(columns: Iterable[Name]) -> list[tuple[Name, Name]]:
    """Return the eastings and northings that are named alike, such as well_x and well_y."""
    return _pairs_named_alike(list(columns), _EAST, _NORTH)


def _pairs_named_alike(columns: list[Name], x_axis: Axis, y_axis: Axis) -> list[tuple[Name, Name]]:
    """Return the pairs of columns whose names differ only in the word for the axis."""

    def affixes(axis: Axis) -> list[tuple[Name, str]]:
        named = [(column, _affix(column, axis, within_words=True)) for column in columns]
        return [(column, affix) for column, affix in named if affix is not None]

    xs = affixes(x_axis)
    ys = affixes(y_axis)
    return [(x, y) for x, x_affix in xs for y, y_affix in ys if x_affix == y_affix and x != y]


def _affix(name: object, axis: Axis, within_words: bool) -> str | None:
    """Return what a name says besides the axis, or None if it does not name a coordinate on that axis."""
    parts = words(name)
    mention = next(_mentions(parts, axis, within_words), None)
    if mention is None:
        return None
    position, word = mention
    parts[position] = parts[position].replace(word, "", 1)
    if any(map(_OTHER_QUANTITY.fullmatch, parts)):
        return None
    return "".join(part for part in parts if part not in _COMPASS_POINTS)


def _mentions(parts: list[str], axis: Axis, within_words: bool) -> Iterator[tuple[int, str]]:
    """Yield the position of each part that names the axis, and the word that does.

    Whole words come first. `within_words` adds those at either end of a part, as in LATDD.
    """
    for position, part in enumerate(parts):
        if part in axis:
            yield position, part
    if not within_words:
        return
    for position, part in enumerate(parts):
        for word in axis:
            if len(word) > 1 and (part.startswith(word) or part.endswith(word)):
                yield position, word
