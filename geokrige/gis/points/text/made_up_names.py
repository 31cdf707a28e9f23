"""Names for the columns of a table that has no header."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from geokrige.errors import InputError, listing
from geokrige.gis.points.geometry.angles import read_angle
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.text.headerless import picked_columns, wants_column_numbers
from geokrige.gis.points.text.headers import Row, is_coordinate
from geokrige.notices import notice

ROWS_TO_NAME_BY = 50

_GIVE_NUMBERS = "Give the numbers of the east and north columns, counting from 1"
_PARTS_OF_AN_ANGLE = re.compile(r"[-+]?\d{1,3} [0-5]?\d(?:\.\d+)? (?:[NSEW] |[0-5]?\d(?:\.\d+)? )")


def name_columns(rows: Sequence[Row], width: int, source: str, options: ReadOptions) -> list[str]:
    """Return x, y and z for the coordinates, and numbers for the rest. `rows` are the first samples."""
    if options.wanted:
        east, north = _given_coordinates(rows, width, source, options)
    else:
        east, north = _guessed_coordinates(rows, width, source)
    if options.wanted and not wants_column_numbers(options):
        names = _names(width, 0, 1)  # x="y", y="x" swaps two columns that keep their names
    else:
        names = _names(width, east, north)
    message = f"{source} has no header, so its columns were named {listing(names, 6)}."
    if not options.wanted:
        message += (
            f" Column {east + 1} was taken as the easting or longitude, and column {north + 1} as the "
            f"northing or latitude. If it is the other way round, pass x={north + 1}, y={east + 1} "
            "(--x, --y)."
        )
    notice(message)
    return names


def _names(width: int, x: int, y: int) -> list[str]:
    """Return the names, given the positions of x and y. z is the column after both, or the only other."""
    names = [f"column {position + 1}" for position in range(width)]
    names[x] = "x"
    names[y] = "y"
    others = [position for position in range(width) if position not in (x, y)]
    if max(x, y) + 1 < width:
        names[max(x, y) + 1] = "z"
    elif len(others) == 1:
        names[others[0]] = "z"
    return names


def _refusal(rows: Sequence[Row], source: str, reason: str) -> InputError:
    """Return a refusal that quotes the first row before its reason."""
    first = listing((str(cell)[:20] for cell in rows[0]), 8)
    return InputError(f"{source} has no header, and begins: {first}. {reason}")


def _given_coordinates(rows: Sequence[Row], width: int, source: str, options: ReadOptions) -> tuple[int, int]:
    """Return the positions that x and y ask for, which must be two of the table's."""
    east, north = picked_columns(options)
    if east is None or north is None or east == north or not (0 <= east < width and 0 <= north < width):
        raise _refusal(
            rows,
            source,
            f"x={options.x!r} and y={options.y!r} are not two of its {width} columns. {_GIVE_NUMBERS}, as in "
            "x=1, y=2 (--x 1 --y 2).",
        )
    return east, north


def _guessed_coordinates(rows: Sequence[Row], width: int, source: str) -> tuple[int, int]:
    """Return the positions of east and north, which are the first two. Refuse if anything speaks against."""
    if _are_parts_of_angles(rows):
        raise _refusal(
            rows,
            source,
            "That may be degrees, minutes and seconds in columns of their own. If so, join each angle's "
            "parts with colons, as in 45:30:00N; if not, pass x=1, y=2 (--x 1 --y 2).",
        )
    numeric = _numeric_columns(rows, width)
    # One angle beside a plain number is as likely to be a time of day.
    with_colons = [column for column in numeric[:2] if any(":" in str(cell) for cell in _cells(rows, column))]
    times = with_colons if len(with_colons) == 1 else []
    if numeric[:2] != [0, 1] or times or _starts_with_point_numbers(rows):
        likelier = [column + 1 for column in numeric if column not in (0, *times)]
        x, y = [*likelier, 2, 3][:2]
        raise _refusal(
            rows,
            source,
            f"Its first two columns may not be the coordinates. {_GIVE_NUMBERS}, as in "
            f"read_points(x={x}, y={y}) or --x {x} --y {y}.",
        )
    latitude_first = _hemispheres(rows, 0) & {"n", "s"} and _hemispheres(rows, 1) & {"e", "w"}
    return (1, 0) if latitude_first else (0, 1)


def _cells(rows: Sequence[Row], column: int) -> Row:
    """Return a column's cells, from the rows that are long enough to have one."""
    return [row[column] for row in rows if column < len(row)]


def _numeric_columns(rows: Sequence[Row], width: int) -> list[int]:
    """Return the positions, among the first fifty, at which at least half the rows have a coordinate."""
    return [
        column
        for column in range(min(width, 50))
        if 2 * sum(map(is_coordinate, _cells(rows, column))) >= len(rows)
    ]


def _hemispheres(rows: Sequence[Row], column: int) -> set[str]:
    """Return the hemispheres' letters that a column's angles have."""
    return {angle.hemisphere for angle in map(read_angle, _cells(rows, column)) if angle} - {""}


def _whole_number(cell: object) -> int | None:
    """Return the number in a cell that has only digits, or None."""
    text = str(cell).strip()
    return int(text) if text.isdecimal() and len(text) < 19 else None


def _starts_with_point_numbers(rows: Sequence[Row]) -> bool:
    """Return whether the first column may number the points, as in a surveyor's point, north, east, z."""
    rows = [row for row in rows if len(row) > 3 and all(map(is_coordinate, row[1:3]))]
    numbers = [number for number in map(_whole_number, _cells(rows, 0)) if number is not None]
    if len(rows) < 2 or len(numbers) < len(rows):
        return False
    fractions_follow = any(
        _whole_number(str(cell).lstrip(" +-")) is None for row in rows for cell in row[1:3]
    )
    return fractions_follow or all(b - a == 1 for a, b in itertools.pairwise(numbers))


def _are_parts_of_angles(rows: Sequence[Row]) -> bool:
    """Return whether all rows begin like degrees and minutes, and some with a hemisphere or a padded part."""
    texts = [" ".join(map(str, row[:4])) + " " for row in rows if len(row) > 4]
    return all(map(_PARTS_OF_AN_ANGLE.match, texts)) and any(
        re.search(r" [NSEW] | 0\d", text) for text in texts
    )
