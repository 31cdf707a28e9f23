"""Tables whose columns have no names, or are picked by number. No row of samples is taken for a header."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from geokrige.errors import InputError, listing
from geokrige.gis.columns import column_number, fold
from geokrige.gis.points.angles import read_angle
from geokrige.gis.points.blocks import is_blank
from geokrige.gis.points.headers import Row, is_coordinate, is_gap, is_number
from geokrige.gis.points.options import ReadOptions
from geokrige.notices import notice

_BY_NUMBER = "Give the numbers of the east and north columns, counting from 1"


class Start(NamedTuple):
    """Where the samples begin among some rows, and the header above them, if there is one."""

    first: int
    header: int | None


def is_sample(row: Row, least: int = 2) -> bool:
    return len(row) > 1 and sum(map(is_coordinate, row)) >= least


def _counts_columns(row: Row, following: Row) -> bool:
    """0, 1, 2 is the header that pandas writes for an array, unless the next row is much like it."""
    cells = [str(cell).strip() for cell in row]
    cells = cells[1:] if cells[:1] == [""] else cells
    alike = all(str(cell).strip().isdecimal() and len(str(cell).strip()) < 3 for cell in following[:2])
    return len(cells) > 1 and cells == list(map(str, range(len(cells)))) and not alike


def _picked(options: ReadOptions) -> list[int | None]:
    """The positions that x and y ask for, counting from 0."""
    numbers = [
        {"x": 1, "y": 2, "z": 3}.get(fold(name)) or column_number(name) for name in (options.x, options.y)
    ]
    return [None if number is None else number - 1 for number in numbers]


def find_start(rows: Sequence[Row], options: ReadOptions) -> Start | None:
    """None where the rows are not samples, or where words above them may be a header that is not known."""
    filled = [place for place, row in enumerate(rows) if not all(map(is_blank, row))]
    if options.key or not any(is_sample(rows[place]) for place in filled):
        return None
    by_number = bool(options.wanted) and all(map(is_number, options.wanted))
    numbered = bool(options.wanted) and all(column_number(name) is not None for name in options.wanted)
    if len(filled) > 1 and _counts_columns(rows[filled[0]], rows[filled[1]]):
        return Start(filled[1], filled[0]) if by_number else None
    places = [place for place in (_picked(options) if options.wanted else (0, 1)) if place is not None]
    first = next(place for place in filled if is_sample(rows[place]))
    following = [rows[place] for place in filled if place > first][:20]

    def has_words(row: Row, model: Sequence[Row]) -> bool:
        """Where the rows below have their coordinates."""
        return any(
            k < len(row)
            and not is_coordinate(row[k])
            and not (is_gap(row[k]) or row[k] == "*")
            and any(k < len(other) and is_coordinate(other[k]) for other in model)
            for k in places
        )

    # Years as the names of columns, or columns whose names are the given numbers.
    named = by_number and set(map(fold, options.wanted)) <= set(map(fold, rows[first]))
    worded = any(
        not is_coordinate(cell) and not is_gap(cell) and all(map(is_number, below))
        for cell, *below in zip(rows[first], *following)
        if below
    )
    if has_words(rows[first], following) or (named and worded and _picked(options)[0] is not None):
        return Start(first + 1, first) if by_number or numbered else None
    above = [place for place in filled if place < first]
    width = len(rows[first])
    while above and len(rows[above[-1]]) == width and not has_words(rows[above[-1]], [rows[first]]):
        if not any(is_coordinate(cell) or is_gap(cell) for cell in rows[above[-1]]):
            break
        first = above.pop()  # a sample with gaps
    if not above:
        return Start(first, None)
    if not (by_number or numbered):
        return None
    headers = [place for place in above if len(rows[place]) == width]
    return Start(headers[0] + 1, headers[0]) if headers else Start(first, None)


def _sides(rows: Sequence[Row], place: int) -> set[str]:
    angles = (read_angle(row[place]) for row in rows if place < len(row))
    return {angle.hemisphere for angle in angles if angle} - {""}


def _whole(cell: object) -> int | None:
    return int(text) if (text := str(cell).strip()).isdecimal() and len(text) < 19 else None


def _starts_with_labels(rows: Sequence[Row]) -> bool:
    """Whether the first column may number the points, as in a surveyor's point, north, east, height."""
    rows = [row for row in rows if len(row) > 3 and all(map(is_coordinate, row[1:3]))]
    numbers = [number for row in rows if (number := _whole(row[0])) is not None]
    if len(rows) < 2 or len(numbers) < len(rows):
        return False
    fractions = any(_whole(str(cell).lstrip(" +-")) is None for row in rows for cell in row[1:3])
    return fractions or all(b - a == 1 for a, b in itertools.pairwise(numbers))


def _are_parts_of_angles(rows: Sequence[Row]) -> bool:
    texts = [" ".join(map(str, row[:4])) + " " for row in rows if len(row) > 4]
    parts = all(
        re.match(r"[-+]?\d{1,3} [0-5]?\d(?:\.\d+)? (?:[NSEW] |[0-5]?\d(?:\.\d+)? )", text) for text in texts
    )
    return parts and any(re.search(r" [NSEW] | 0\d", text) for text in texts)


def _coordinates(rows: Sequence[Row], width: int, source: str, options: ReadOptions) -> tuple[int, int]:
    begins = f"{source} has no header, and begins: {listing((str(cell)[:20] for cell in rows[0]), 8)}."
    if options.wanted:
        east, north = _picked(options)
        if (
            east is None
            or north is None
            or east == north
            or not 0 <= min(east, north) <= max(east, north) < width
        ):
            raise InputError(
                f"{begins} x={options.x!r} and y={options.y!r} are not two of its {width} columns. "
                f"{_BY_NUMBER}, as in x=1, y=2 (--x 1 --y 2)."
            )
        return east, north
    numeric = [
        k
        for k in range(min(width, 50))
        if 2 * sum(k < len(r) and is_coordinate(r[k]) for r in rows) >= len(rows)
    ]
    if _are_parts_of_angles(rows):
        raise InputError(
            f"{begins} That may be degrees, minutes and seconds in columns of their own. If so, join each "
            "angle's parts with colons, as in 45:30:00N; if not, pass x=1, y=2 (--x 1 --y 2)."
        )
    # One angle beside a plain number is as likely to be a time of day.
    clocks = [k for k in numeric[:2] if any(":" in str(row[k]) for row in rows if k < len(row))]
    if numeric[:2] != [0, 1] or len(clocks) == 1 or _starts_with_labels(rows):
        x, y = [*(k + 1 for k in numeric if k and [k] != clocks), 2, 3][:2]
        raise InputError(
            f"{begins} Its first two columns may not be the coordinates. {_BY_NUMBER}, as in "
            f"read_points(x={x}, y={y}) or --x {x} --y {y}."
        )
    return (1, 0) if _sides(rows, 0) & {"n", "s"} and _sides(rows, 1) & {"e", "w"} else (0, 1)


def name_columns(rows: Sequence[Row], width: int, source: str, options: ReadOptions) -> list[str]:
    """x, y and z, and numbers for the rest. `rows` are the first samples."""
    east, north = _coordinates(rows, width, source, options)
    names = [f"column {place + 1}" for place in range(width)]
    # x="y", y="x" swaps two columns that keep their names.
    lettered = not options.wanted or any(column_number(name) is None for name in options.wanted)
    x, y = (0, 1) if options.wanted and lettered else (east, north)
    rest = [place for place in range(width) if place not in (x, y)]
    names[x] = "x"
    names[y] = "y"
    for place in [place for place in rest if place > max(x, y)][:1] or (rest if len(rest) == 1 else []):
        names[place] = "z"
    message = f"{source} has no header, so its columns were named {listing(names, 6)}."
    if not options.wanted:
        message += (
            f" Column {east + 1} was taken as the easting or longitude, and column {north + 1} as the "
            f"northing or latitude. If it is the other way round, pass x={north + 1}, y={east + 1} "
            "(--x, --y)."
        )
    notice(message)
    return names
