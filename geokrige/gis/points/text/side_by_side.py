"""Tables that stand side by side under one header row. Their rows have nothing to do with each other."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from geokrige.errors import listing
from geokrige.gis.columns import fold
from geokrige.gis.points.text.headers import HeaderTest
from geokrige.gis.points.written_cells import is_blank
from geokrige.notices import notice


class Column(NamedTuple):
    """A column's name and its cells."""

    name: str
    cells: list[object]


Columns = list[Column]


class _Link(NamedTuple):
    """A table whose rows refer to the places by name, and the two columns that hold those names."""

    table: Columns
    key: Column
    key_of_places: Column


def one_table(columns: Columns, has_places: HeaderTest, source: str) -> Columns:
    """Return the table with the coordinates. Another beside it is joined by shared names, or left out."""
    tables = [list(run) for empty, run in groupby(columns, _is_empty) if not empty]
    apart = len(tables) > 1
    if not apart:
        tables = _split_at_repeated_name(tables[0])
    placed = [has_places(_names(table)) for table in tables]
    if len(tables) == 1 or not any(placed):
        return columns
    kept, link = _sort_out(tables, placed, apart, source)
    if link is not None:
        return _join(kept, link, source)
    if len(kept) == sum(map(len, tables)):
        return columns
    return _take(kept, range(_length(kept)))


def _sort_out(
    tables: list[Columns], placed: list[bool], apart: bool, source: str
) -> tuple[Columns, _Link | None]:
    """Return the columns whose rows are those of the places, and the first table that refers to them."""
    places = tables[placed.index(True)]
    kept: Columns = []
    first_link = None
    for table, has_places in zip(tables, placed):
        if has_places or _repeats_a_column(places, table):
            link = None
            separate = False
        else:
            link = _find_link(places, table)
            separate = link is not None or _is_separate(places, table, apart)
        if link is not None and first_link is None:
            first_link = link
        elif separate:
            notice(
                f"The columns {listing(_names(table))} of {source} are another table, beside the one with "
                "the coordinates, and were left out. If their rows do belong together, make one table of "
                "them, with no empty column and no name twice."
            )
        else:
            kept += table
            if apart and not has_places:
                _note_if_short(table, places, source)
    return kept, first_link


def _note_if_short(table: Columns, places: Columns, source: str) -> None:
    """Give a notice if columns that were kept end well before the places do."""
    if 0 < _length(table) < _length(places) - 1:
        notice(
            f"The columns {listing(_names(table))} of {source} stand apart and end after {_length(table):,} "
            "rows. They were read as part of the rows with the coordinates. If that is right, remove the "
            "empty column; if not, move them to another file."
        )


def _is_empty(column: Column) -> bool:
    """Return whether a column has neither a name nor a filled cell."""
    return not column.name and all(map(is_blank, column.cells))


def _names(table: Columns) -> list[str]:
    """Return a table's header."""
    return [column.name for column in table]


def _split_at_repeated_name(table: Columns) -> list[Columns]:
    """Return two tables if the first column's name comes again, which shows where a second one starts."""
    names = [fold(name) for name in _names(table)]
    if not names[0] or names.count(names[0]) != 2:
        return [table]
    second = names.index(names[0], 1)
    return [table[:second], table[second:]]


def _length(table: Columns) -> int:
    """Return the number of rows down to a table's last filled cell."""
    return max(
        next((row for row in range(len(cells), 0, -1) if not is_blank(cells[row - 1])), 0)
        for _, cells in table
    )


def _labels(column: Column) -> list[str]:
    """Return a column's cells as folded text, to compare them."""
    return ["" if is_blank(cell) else fold(cell) for cell in column.cells]


def _is_text(column: Column) -> bool:
    """Return whether most of a column's filled cells have a letter, other than an exponent's e."""
    filled = [cell for cell in column.cells if not is_blank(cell)]
    worded = [cell for cell in filled if isinstance(cell, str) and re.search(r"[^\W\d_eE]", cell)]
    return 2 * len(worded) > len(filled)


def _repeats_a_column(places: Columns, table: Columns) -> bool:
    """Return whether a table starts by repeating a column of the places, as a wide one may for readers."""
    labels = _labels(table[0])
    return any(all(a in ("", b) for a, b in zip(labels, _labels(column))) for column in places)


def _find_link(places: Columns, table: Columns) -> _Link | None:
    """Return a table's link to the places, if most of some column's labels are in a unique one of theirs."""
    for key_of_places in places:
        names = list(filter(None, _labels(key_of_places)))
        if len(set(names)) < len(names):
            continue
        for key in table:
            if _may_refer(key, key_of_places, key is table[0], key_of_places is places[0]):
                labels = set(_labels(key)) - {""}
                if 2 * len(labels.intersection(names)) > min(len(labels), len(names)):
                    return _Link(table, key, key_of_places)
    return None


def _may_refer(key: Column, key_of_places: Column, key_is_first: bool, other_is_first: bool) -> bool:
    """Return whether two columns may be keys, by their names, their being first, and their holding text."""
    if fold(key.name) == fold(key_of_places.name):
        return key_is_first or other_is_first or _is_text(key_of_places)
    return key_is_first and _is_text(key_of_places)


def _is_separate(places: Columns, table: Columns, apart: bool) -> bool:
    """Return whether a table without a link has rows of its own, by its length or by its own labels."""
    extra_rows = _length(table) - _length(places)
    if extra_rows > 1:
        return True
    labelled = apart and len(table) > 1 and _is_text(table[0])
    return labelled and (extra_rows != 0 or fold(table[0].name) == fold(places[0].name))


def _take(table: Columns, rows: Sequence[int | None]) -> Columns:
    """Return some rows of a table, with a blank row for each None."""
    return [Column(name, [None if row is None else cells[row] for row in rows]) for name, cells in table]


def _join(places: Columns, link: _Link, source: str) -> Columns:
    """Return a row for each of the linked table's, then one for each place that it does not mention."""
    table, key, key_of_places = link
    notice(
        f"{source} holds two tables side by side. The columns {listing(_names(table))} were joined to the "
        f"coordinates by {key.name!r}, not by row."
    )
    row_of_place = {label: row for row, label in enumerate(_labels(key_of_places)) if label}
    labels = _labels(key)
    rows = _filled_rows(table)
    matched = [row_of_place.get(labels[row]) for row in rows]
    unmentioned = sorted(set(range(_length(places))).difference(matched))
    joined = _take(places, [*matched, *unmentioned])
    # A row whose place is unknown keeps its own key.
    position = next(position for position, column in enumerate(places) if column is key_of_places)
    joined[position].cells[: len(rows)] = [key.cells[row] for row in rows]
    if fold(key.name) == fold(key_of_places.name):
        table = [column for column in table if column is not key]
    return joined + _take(table, [*rows, *[None] * len(unmentioned)])


def _filled_rows(table: Columns) -> list[int]:
    """Return the positions of the rows in which a table has some cell."""
    return [row for row in range(_length(table)) if not all(is_blank(cells[row]) for _, cells in table)]
