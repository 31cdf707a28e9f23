"""How to know the row that names a table's columns."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from geokrige.errors import InputError, listing, suggestion
from geokrige.gis.columns import coordinate_pairs, encoding_hint, fold
from geokrige.gis.points.angles import read_angle
from geokrige.gis.points.blocks import is_blank
from geokrige.gis.points.names import degree_pairs, plane_pairs
from geokrige.gis.points.numbers import BLANKS, number_pattern
from geokrige.gis.points.options import ReadOptions

WKT_COLUMNS = ("wkt", "geometry", "geom", "the_geom")
MOST_TITLE_ROWS = 200

Row = list[Any]  # text, or the numbers and dates of a sheet
IsHeader = Callable[[Row], bool]

_NUMBER = re.compile(f"{number_pattern('.', ',')}|{number_pattern(',', '.')}", re.ASCII | re.IGNORECASE)


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell.strip().replace("−", "-")))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def is_gap(cell: object) -> bool:
    return cell is None or fold(cell) in BLANKS


def is_coordinate(cell: object) -> bool:
    return is_number(cell) or bool((angle := read_angle(cell)) and angle.marked)


def header_tests(options: ReadOptions) -> list[IsHeader]:
    """Ways to know the header, in the order to try them: a title may hold words like a prefixed name."""
    given = [fold(name) for name in options.wanted]

    def names(row: Row) -> list[str]:
        return [str(cell) for cell in row if cell is not None and len(str(cell)) < 200]

    def has_given(row: Row, given: list[str] = given) -> bool:
        found = Counter(map(fold, names(row)))
        numbered = {f"{name} ({k + 1})" for name, count in found.items() if count > 1 for k in range(count)}
        return set(given) <= {*found, *numbered} and len(row) > 1

    def has_usual(row: Row) -> bool:
        found = set(map(fold, names(row)))
        return bool(coordinate_pairs(found)) or (len(found) > 1 and not found.isdisjoint(WKT_COLUMNS))

    def has_affixed(row: Row) -> bool:
        return bool(degree_pairs(names(row)) or plane_pairs(names(row)))

    if not given:
        return [has_usual, has_affixed]
    # A row that holds a given number is as likely to be a sample.
    words = [name for name in given if not is_coordinate(name)]
    if not words:
        return []
    return [has_given, partial(has_given, given=words)] if len(words) < len(given) else [has_given]


def find_header(rows: Sequence[Row], is_header: IsHeader, options: ReadOptions) -> int | None:
    """A sample may have words such as North and East too, but it has numbers beside them and none below."""
    for place, row in enumerate(rows):
        if not is_header(row):
            continue
        if options.wanted or sum(map(is_coordinate, row)) < 2:
            return place
        below = [other for other in rows[place + 1 : place + 21] if other]
        if not below and not all(map(is_coordinate, row[:2])):
            return place
        if is_header([cell for k, cell in enumerate(row) if _heads_places(below, k)]):
            return place
    return None


def _heads_places(below: Sequence[Row], column: int) -> bool:
    cells = [row[column] for row in below if column < len(row) and not is_gap(row[column])]
    return 2 * sum(is_coordinate(cell) or "(" in str(cell) for cell in cells) >= max(len(cells), 1)


def column_name(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else str(cell).strip()


def no_header(source: str, rows: list[Row], options: ReadOptions) -> InputError:
    def likeness(row: Row) -> tuple[bool, int]:
        filled = [cell for cell in row if not is_blank(cell)]
        return len(filled) > 1 and not all(map(is_coordinate, filled)), len(filled)

    widest = max(rows, key=likeness, default=[])
    names = [column_name(cell)[:40] for cell in widest]
    seen = f"Its header seems to be: {listing(names, 30)}." if widest else "It is empty."
    if len(widest) > 1 and not likeness(widest)[0]:
        seen = f"Its first numbers, {listing(names, 8)}, are a header or come below some text."
    garbled = next(filter(None, (encoding_hint(name, names) for name in options.wanted)), "")
    if options.key:
        return InputError(
            f"No row of {source} names the column {options.key!r}. {seen}"
            f"{garbled or suggestion(options.key, names)} Name the key with on (--on), as a pair if its "
            "name differs between the two tables."
        )
    wanted = (
        f"the columns {options.x!r} and {options.y!r}"
        if options.wanted
        else "coordinate columns such as x and y, or lon and lat"
    )
    return InputError(
        f"No row of {source} names {wanted}. {seen}{garbled} Name them with read_points(x=..., y=...) or --x "
        "and --y, by name or by number. If the places are in another file, pass locations and on."
    )
