"""Find columns by name, as people write them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import TypeVar

from geokrige.errors import InputError, listing, suggestion

Name = TypeVar("Name", bound=Hashable)

_LONGITUDE = {"lon", "long", "lng", "longitude", "longitud", "decimallongitude"}
_LATITUDE = {"lat", "latitude", "latitud", "decimallatitude"}
_EAST = {
    "x",
    "easting",
    "eastings",
    "east",
    "xcoord",
    "xcoordinate",
    "coordx",
    "pointx",
    "utmx",
    "xutm",
    "utme",
}
_NORTH = {
    "y",
    "northing",
    "northings",
    "north",
    "ycoord",
    "ycoordinate",
    "coordy",
    "pointy",
    "utmy",
    "yutm",
    "utmn",
}
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[ _-](?:dd|deg|degrees|wgs84|m|ft)$")


def fold(name: object) -> str:
    """A name without the differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _stem(name: object) -> str:
    return re.sub(r"[\W_]", "", _UNIT.sub("", fold(name)))


def find_column(name: object, columns: Iterable[Name], source: str) -> Name:
    columns = list(columns)
    matches = [c for c in columns if c == name] or [c for c in columns if fold(c) == fold(name)]
    if len(matches) > 1:
        raise InputError(f"{source} has several columns named like {name!r}: {listing(matches)}. Rename one.")
    if not matches:
        known = [column for column in columns if column != "geometry"]
        raise InputError(
            f"Column {name!r} is not in {source}. It has: "
            f"{listing(known, 30) or 'no columns'}.{suggestion(name, known)}"
        )
    return matches[0]


def is_longitude(name: object) -> bool:
    return _stem(name) in _LONGITUDE


def is_latitude(name: object) -> bool:
    return _stem(name) in _LATITUDE


def coordinate_pairs(columns: Iterable[Name]) -> list[tuple[list[Name], list[Name]]]:
    """The columns named like longitude and latitude, then those named like x and y, where both are found."""
    stems = [(column, _stem(column)) for column in columns]
    found = [
        [column for column, stem in stems if stem in names]
        for names in (_LONGITUDE, _LATITUDE, _EAST, _NORTH)
    ]
    return [(x, y) for x, y in (found[:2], found[2:]) if x and y]


def free_name(name: str, taken: Iterable[object]) -> str:
    """The name under which an input's column is kept when its own is needed for something else."""
    known, name = {fold(other) for other in taken}, f"input_{name}"
    while fold(name) in known:
        name = f"input_{name}"
    return name
