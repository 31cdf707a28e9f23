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
from geokrige.gis.points.decimal_marks import BLANKS, number_pattern
from geokrige.gis.points.geometry.angles import read_angle
from geokrige.gis.points.geometry.column_names import WKT_COLUMNS, degree_pairs, plane_pairs
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.written_cells import is_blank

MOST_TITLE_ROWS = 200
ROWS_TO_JUDGE_BY = 20  # below a row, to tell whether it is a header

Row = list[Any]  # text, or the numbers and dates of a sheet
HeaderTest = Callable[[Row], bool]

_NUMBER = re.compile(f"{number_pattern('.', ',')}|{number_pattern(',', '.')}", re.ASCII | re.IGNORECASE)


def is_number(cell: object) -> bool:
    """Return whether a cell is a number, or text that reads as one with either decimal mark."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell.strip().replace("−", "-")))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def is_missing(cell: object) -> bool:
    """Return whether a cell is blank, or has a word for that such as NA."""
    return cell is None or fold(cell) in BLANKS


def is_coordinate(cell: object) -> bool:
    """Return whether a cell is a number, or is clearly an angle."""
    if is_number(cell):
        return True
    angle = read_angle(cell)
    return angle is not None and angle.marked


def column_name(cell: object) -> str:
    """Return the name that a header's cell gives its column. A sheet's date becomes ISO text."""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else str(cell).strip()


def header_tests(options: ReadOptions) -> list[HeaderTest]:
    """Return ways to know the header, in the order to try: a title may hold words like a prefixed name."""
    wanted = [fold(name) for name in options.wanted]
    if not wanted:
        return [_has_usual_names, _has_affixed_names]
    # A row that holds a given number is as likely to be a sample.
    words = [name for name in wanted if not is_coordinate(name)]
    if not words:
        return []
    tests: list[HeaderTest] = [partial(_has_names, wanted)]
    if len(words) < len(wanted):
        tests.append(partial(_has_names, words))
    return tests


def recognises_no_header(row: Row) -> bool:
    """Pass no row. This is the test for a header that was found by its position, and not by its names."""
    return False


def _names(row: Row) -> list[str]:
    """Return the cells that are short enough to be names, as text."""
    return [str(cell) for cell in row if cell is not None and len(str(cell)) < 200]


def _has_names(wanted: list[str], row: Row) -> bool:
    """Return whether a row has some folded names. One that it has twice is also "x (1)" and "x (2)"."""
    counts = Counter(map(fold, _names(row)))
    numbered = {f"{name} ({k + 1})" for name, count in counts.items() if count > 1 for k in range(count)}
    return len(row) > 1 and set(wanted) <= {*counts, *numbered}


def _has_usual_names(row: Row) -> bool:
    """Return whether a row names both coordinates in the usual words, or a column of WKT beside others."""
    names = set(map(fold, _names(row)))
    return bool(coordinate_pairs(names)) or (len(names) > 1 and not names.isdisjoint(WKT_COLUMNS))


def _has_affixed_names(row: Row) -> bool:
    """Return whether a row names both coordinates with a prefix or suffix."""
    return bool(degree_pairs(_names(row)) or plane_pairs(_names(row)))


def find_header(rows: Sequence[Row], is_header: HeaderTest, options: ReadOptions) -> int | None:
    """Return the position of the first row that passes the test and is no sample, or None.

    A sample may have words such as North and East too, but it has numbers beside them and none below.
    """
    for position, row in enumerate(rows):
        if not is_header(row):
            continue
        if options.wanted or sum(map(is_coordinate, row)) < 2:
            return position
        below = [other for other in rows[position + 1 : position + 1 + ROWS_TO_JUDGE_BY] if other]
        if not below and not all(map(is_coordinate, row[:2])):
            return position
        if is_header([cell for column, cell in enumerate(row) if _holds_places(below, column)]):
            return position
    return None


def _holds_places(rows: Sequence[Row], column: int) -> bool:
    """Return whether at least half of a column's filled cells are coordinates or may be WKT."""
    cells = [row[column] for row in rows if column < len(row) and not is_missing(row[column])]
    return 2 * sum(is_coordinate(cell) or "(" in str(cell) for cell in cells) >= max(len(cells), 1)


def no_header(source: str, rows: list[Row], options: ReadOptions) -> InputError:
    """Return the refusal of a table without a known header, which quotes the row most like one."""
    likeliest = max(rows, key=lambda row: (_has_words(row), len(_filled(row))), default=[])
    names = [column_name(cell)[:40] for cell in likeliest]
    if not likeliest:
        seen = "It is empty."
    elif len(likeliest) > 1 and not _has_words(likeliest):
        seen = f"Its first numbers, {listing(names, 8)}, are a header or come below some text."
    else:
        seen = f"Its header seems to be: {listing(names, 30)}."
    garbled = next(filter(None, (encoding_hint(name, names) for name in options.wanted)), "")
    if options.key:
        return InputError(
            f"No row of {source} names the column {options.key!r}. {seen}"
            f"{garbled or suggestion(options.key, names)} Name the key with on (--on), as a pair if its "
            "name differs between the two tables."
        )
    if options.wanted:
        wanted = f"the columns {options.x!r} and {options.y!r}"
    else:
        wanted = "coordinate columns such as x and y, or lon and lat"
    return InputError(
        f"No row of {source} names {wanted}. {seen}{garbled} Name them with read_points(x=..., y=...) or --x "
        "and --y, by name or by number. If the places are in another file, pass locations and on."
    )


def _filled(row: Row) -> Row:
    """Return the cells that are not blank."""
    return [cell for cell in row if not is_blank(cell)]


def _has_words(row: Row) -> bool:
    """Return whether a row has several filled cells, and not only numbers."""
    filled = _filled(row)
    return len(filled) > 1 and not all(map(is_coordinate, filled))
