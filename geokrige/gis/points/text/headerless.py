"""Where the samples begin, in a table whose columns have no known names or are picked by number.

No row of samples may be taken for a header.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from geokrige.gis.columns import column_number, fold
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.text.headers import ROWS_TO_JUDGE_BY, Row, is_coordinate, is_missing, is_number
from geokrige.gis.points.written_cells import is_blank

_NUMBERS_OF_LETTERS = {"x": 1, "y": 2, "z": 3}


class Start(NamedTuple):
    """The positions among some rows of the first sample, and of the header above it if there is one."""

    first: int
    header: int | None


def is_sample(row: Row, least: int = 2) -> bool:
    """Return whether a row has several cells, and `least` numbers or angles among them."""
    return len(row) > 1 and sum(map(is_coordinate, row)) >= least


def picked_columns(options: ReadOptions) -> list[int | None]:
    """Return the positions that x and y ask for, counting from 0, with None for a name that is no number."""
    numbers = [_NUMBERS_OF_LETTERS.get(fold(name)) or column_number(name) for name in (options.x, options.y)]
    return [None if number is None else number - 1 for number in numbers]


def wants_plain_numbers(options: ReadOptions) -> bool:
    """Return whether x and y are both given as plain numbers."""
    return bool(options.wanted) and all(map(is_number, options.wanted))


def wants_column_numbers(options: ReadOptions) -> bool:
    """Return whether x and y are both given as the numbers of columns, as in 3 or "column 3"."""
    return bool(options.wanted) and all(column_number(name) is not None for name in options.wanted)


def find_start(rows: Sequence[Row], options: ReadOptions) -> Start | None:
    """Return where the samples begin.

    Return None if the rows are not samples, or if words above them may be a header that is not known. Such a
    header is accepted only where the coordinates are picked by number.
    """
    filled = [position for position, row in enumerate(rows) if not all(map(is_blank, row))]
    first = next((position for position in filled if is_sample(rows[position])), None)
    if options.key or first is None:
        return None
    if len(filled) > 1 and _counts_columns(rows[filled[0]], rows[filled[1]]):
        return Start(filled[1], filled[0]) if wants_plain_numbers(options) else None
    start = _start_near(rows, filled, first, options)
    has_text_above = start.first > filled[0]
    if has_text_above and not (wants_plain_numbers(options) or wants_column_numbers(options)):
        return None
    return start


def _start_near(rows: Sequence[Row], filled: list[int], first: int, options: ReadOptions) -> Start:
    """Return where the samples begin, given the positions of the filled rows and the first with numbers."""
    columns = [0, 1]
    if options.wanted:
        columns = [column for column in picked_columns(options) if column is not None]
    below = [rows[position] for position in filled if position > first][:ROWS_TO_JUDGE_BY]
    if _has_words_over_numbers(rows[first], below, columns) or _is_header_of_numbers(
        rows[first], below, options
    ):
        return Start(first + 1, first)
    above = [position for position in filled if position < first]
    while above and _is_sample_with_blanks(rows[above[-1]], rows[first], columns):
        first = above.pop()
    header = next((position for position in above if len(rows[position]) == len(rows[first])), None)
    return Start(first, None) if header is None else Start(header + 1, header)


def _counts_columns(row: Row, following: Row) -> bool:
    """Return whether a row is the 0, 1, 2 that pandas writes over an array, and the next is not like it."""
    cells = [str(cell).strip() for cell in row]
    if cells[:1] == [""]:
        cells = cells[1:]
    alike = all(str(cell).strip().isdecimal() and len(str(cell).strip()) < 3 for cell in following[:2])
    return len(cells) > 1 and cells == list(map(str, range(len(cells)))) and not alike


def _is_word(cell: object) -> bool:
    """Return whether a cell is neither a coordinate nor missing."""
    return not is_coordinate(cell) and not is_missing(cell)


def _has_words_over_numbers(row: Row, below: Sequence[Row], columns: list[int]) -> bool:
    """Return whether a row has a word in one of some columns, where a row below has a coordinate."""
    return any(
        _is_word(row[column])
        and row[column] != "*"  # Geosoft's blank
        and any(column < len(other) and is_coordinate(other[column]) for other in below)
        for column in columns
        if column < len(row)
    )


def _is_header_of_numbers(row: Row, below: Sequence[Row], options: ReadOptions) -> bool:
    """Return whether a row has the given numbers as names, beside a word that heads a column of numbers."""
    if not wants_plain_numbers(options) or picked_columns(options)[0] is None:
        return False
    if not below or not set(map(fold, options.wanted)) <= set(map(fold, row)):
        return False
    return any(_is_word(cell) and all(map(is_number, cells)) for cell, *cells in zip(row, *below))


def _is_sample_with_blanks(row: Row, sample: Row, columns: list[int]) -> bool:
    """Return whether a row with too few numbers for a sample is like the sample below it all the same."""
    return (
        len(row) == len(sample)
        and not _has_words_over_numbers(row, [sample], columns)
        and not all(map(_is_word, row))
    )
