"""Find columns by name, as people write them, and rows by their place in the file."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Hashable, Iterable
from contextlib import suppress
from numbers import Integral
from typing import TypeVar

from geokrige.errors import InputError, listing, suggestion

Name = TypeVar("Name", bound=Hashable)

_LONGITUDE = {"lon", "long", "lng", "longitude", "longitud", "decimallongitude", "navlon"}
_LATITUDE = {"lat", "latitude", "latitud", "decimallatitude", "navlat"}
_EAST = {
    "x", "easting", "eastings", "east", "xcoord", "xcoordinate", "coordx", "pointx", "utmx", "xutm", "utme",
}  # fmt: skip
_NORTH = {
    "y", "northing", "northings", "north", "ycoord", "ycoordinate", "coordy", "pointy", "utmy", "yutm",
    "utmn",
}  # fmt: skip
_ENCODINGS = (
    "utf-8", "cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "big5", "cp1253", "cp1254", "cp1255",
    "cp1256", "cp1257", "cp1258", "cp874", "cp850", "cp852", "cp866", "koi8-r", "euc-jp", "iso8859-2",
    "mac-roman",
)  # fmt: skip
_MISREAD_AS = ("cp1252", "latin-1", "utf-8")
_COMMENT_MARKS = "#%/ "
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[ _-](?:dd|deg|degrees|wgs84|m|ft)$")


def fold(name: object) -> str:
    """Return a name without the differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _stem(name: object) -> str:
    """Return a folded name without its unit and punctuation, so that "X_UTM (m)" gives "xutm"."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", fold(name)))


def columns_named(name: object, columns: Iterable[Name]) -> list[Name]:
    """Return the columns that have a name exactly, else in any letter case, else after a comment's mark."""
    columns = list(columns)
    unmarked = fold(name).lstrip(_COMMENT_MARKS)
    return (
        [column for column in columns if column == name]
        or [column for column in columns if fold(column) == fold(name)]
        or [column for column in columns[:1] if unmarked and fold(column).lstrip(_COMMENT_MARKS) == unmarked]
    )


def encoding_hint(name: object, columns: Iterable[object]) -> str:
    """Return a sentence that points to `encoding` if a name may be there but garbled, or else nothing."""
    foreign = [column for column in map(str, columns) if not column.isascii()][:500]
    wanted = fold(name)
    if wanted.isascii() or not foreign:
        return ""
    for encoding, column, misread_as in itertools.product(_ENCODINGS, foreign, _MISREAD_AS):
        with suppress(UnicodeError):
            data = column.encode(misread_as)
            decoded = data.decode(encoding, "ignore")
            folded = fold(decoded)
            # A shapefile cuts its names at ten bytes.
            truncated = len(data) in (9, 10) and not folded.isascii() and wanted.startswith(folded)
            if folded == wanted or truncated:
                return (
                    f" The names are garbled: with read_points(encoding={encoding!r}) or --encoding "
                    f"{encoding}, {column!r} reads {decoded!r}."
                )
    letters = set("".join(map(fold, foreign)))
    if letters.issuperset(letter for letter in wanted if not letter.isascii()):
        return ""
    return suggestion(name, foreign) + (
        " If the names look garbled, pass the file's encoding to read_points (--encoding)."
    )


def find_column(name: object, columns: Iterable[Name], source: str) -> Name:
    """Return the one column that a name stands for, and refuse a name that fits none or several."""
    columns = list(columns)
    matches = columns_named(name, columns)
    if len(matches) > 1:
        raise InputError(f"{source} has several columns named like {name!r}: {listing(matches)}. Rename one.")
    if not matches:
        known = [column for column in columns if column != "geometry"]
        hint = encoding_hint(name, known) or suggestion(name, known)
        raise InputError(
            f"Column {name!r} is not in {source}. It has: {listing(known, 30) or 'no columns'}.{hint}"
        )
    return matches[0]


def column_number(name: object) -> int | None:
    """Return the number in 3, "3" or "column 3", and None for any other name."""
    if not isinstance(name, str | Integral):
        return None
    match = re.fullmatch(r"(?:column ?)?([0-9]{1,9})", fold(name))
    return int(match[1]) if match else None


def is_longitude(name: object) -> bool:
    """Return whether a name is one of the usual ones for longitude, with or without a unit."""
    return _stem(name) in _LONGITUDE


def is_latitude(name: object) -> bool:
    """Return whether a name is one of the usual ones for latitude, with or without a unit."""
    return _stem(name) in _LATITUDE


def coordinate_pairs(columns: Iterable[Name]) -> list[tuple[list[Name], list[Name]]]:
    """Return the columns named like longitude and latitude, then like x and y, where both axes have some."""
    stems = [(column, _stem(column)) for column in columns]
    pairs = []
    for x_names, y_names in ((_LONGITUDE, _LATITUDE), (_EAST, _NORTH)):
        xs = [column for column, stem in stems if stem in x_names]
        ys = [column for column, stem in stems if stem in y_names]
        if xs and ys:
            pairs.append((xs, ys))
    return pairs


def free_name(name: str, taken: Iterable[object]) -> str:
    """Return the name under which an input's column is kept when its own is needed for something else."""
    known = {fold(other) for other in taken}
    name = f"input_{name}"
    while fold(name) in known:
        name = f"input_{name}"
    return name
