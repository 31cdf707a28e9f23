"""Find columns by name, as people write them, and rows by their place in the file."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Hashable, Iterable
from contextlib import suppress
from numbers import Integral
from typing import TypeVar

import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError, listing, suggestion

Name = TypeVar("Name", bound=Hashable)
Given = TypeVar("Given")

_LONGITUDE = {"lon", "long", "lng", "longitude", "longitud", "decimallongitude", "navlon"}
_LATITUDE = {"lat", "latitude", "latitud", "decimallatitude", "navlat"}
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
_ENCODINGS = (
    "utf-8", "cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "big5", "cp1253", "cp1254", "cp1255",
    "cp1256", "cp1257", "cp1258", "cp874", "cp850", "cp852", "cp866", "koi8-r", "euc-jp", "iso8859-2",
    "mac-roman",
)  # fmt: skip
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[ _-](?:dd|deg|degrees|wgs84|m|ft)$")


def fold(name: object) -> str:
    """A name without the differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _stem(name: object) -> str:
    return re.sub(r"[\W_]", "", _UNIT.sub("", fold(name)))


def columns_named(name: object, columns: Iterable[Name]) -> list[Name]:
    """By the name itself, else in any letter case, else without the mark of a header that is a comment."""
    columns = list(columns)
    bare = fold(name).lstrip("#%/ ")
    return (
        [c for c in columns if c == name]
        or [c for c in columns if fold(c) == fold(name)]
        or [c for c in columns[:1] if bare and fold(c).lstrip("#%/ ") == bare]
    )


def encoding_hint(name: object, columns: Iterable[object]) -> str:
    """The sentence that points to `encoding` if a name may be there but garbled, or nothing."""
    foreign = [column for column in map(str, columns) if not column.isascii()][:500]
    wanted = fold(name)
    if wanted.isascii() or not foreign:
        return ""
    for encoding, column, misread in itertools.product(_ENCODINGS, foreign, ("cp1252", "latin-1", "utf-8")):
        with suppress(UnicodeError):
            data = column.encode(misread)
            found = fold(data.decode(encoding, "ignore"))
            # A shapefile cuts its names at ten bytes.
            if found == wanted or (len(data) in (9, 10) and not found.isascii() and wanted.startswith(found)):
                return (
                    f" The names are garbled: with read_points(encoding={encoding!r}) or --encoding "
                    f"{encoding}, {column!r} reads {data.decode(encoding, 'ignore')!r}."
                )
    if set("".join(map(fold, foreign))).issuperset(letter for letter in wanted if not letter.isascii()):
        return ""
    return suggestion(name, foreign) + (
        " If the names look garbled, pass the file's encoding to read_points (--encoding)."
    )


def find_column(name: object, columns: Iterable[Name], source: str) -> Name:
    columns = list(columns)
    matches = columns_named(name, columns)
    if len(matches) > 1:
        raise InputError(f"{source} has several columns named like {name!r}: {listing(matches)}. Rename one.")
    if not matches:
        known = [column for column in columns if column != "geometry"]
        raise InputError(
            f"Column {name!r} is not in {source}. It has: "
            f"{listing(known, 30) or 'no columns'}." + (encoding_hint(name, known) or suggestion(name, known))
        )
    return matches[0]


def column_number(name: object) -> int | None:
    """The number in 3, "3" or "column 3"."""
    found = (
        re.fullmatch(r"(?:column ?)?([0-9]{1,9})", fold(name)) if isinstance(name, str | Integral) else None
    )
    return int(found[1]) if found else None


def by_number(name: Given, table: pd.DataFrame) -> Given | str:
    """The name that a column's number stands for, in a table that had no header. Any other stays."""
    number = column_number(name)
    names = table.attrs.get("numbered")
    return names[number - 1] if number and isinstance(names, list) and number <= len(names) else name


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
    known = {fold(other) for other in taken}
    name = f"input_{name}"
    while fold(name) in known:
        name = f"input_{name}"
    return name


def file_rows(table: pd.DataFrame | pd.Series) -> Array | None:
    """Each row's place in the file that it was read from, if the reader kept only some."""
    selected = table.attrs.get("selected") is True and table.index.dtype.kind == "i"
    return table.index.to_numpy() if selected and table.index.name is None else None
