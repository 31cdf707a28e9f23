"""Tables that stand side by side under one header row. Their rows have nothing to do with each other."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import groupby

from geokrige.errors import listing
from geokrige.gis.columns import fold
from geokrige.notices import notice

Cells = list[object]
Columns = list[tuple[str, Cells]]  # each one's name and cells


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def one_table(columns: Columns, has_places: Callable[[list[str]], bool], source: str) -> Columns:
    """The table with the coordinates. Another beside it is joined by the names they share, or left out."""
    runs = groupby(columns, lambda column: not column[0] and all(map(is_blank, column[1])))
    blocks = [list(run) for empty, run in runs if not empty]
    apart = len(blocks) > 1
    blocks = blocks if apart else _split_at_repeat(blocks[0])
    placed = [block for block in blocks if has_places([name for name, _ in block])]
    if len(blocks) == 1 or not placed:
        return columns
    places = placed[0]
    kept: Columns = []
    joins: list[tuple[Columns, Cells, int]] = []
    for block in blocks:
        names = listing(name for name, _ in block)
        if any(block is other for other in placed):
            kept += block
        elif (key := _key(places, block)) is not None and not joins:
            joins.append((block, *key))
        elif key is not None or _is_separate(places, block, apart):
            notice(
                f"The columns {names} of {source} are another table, beside the one with the coordinates, "
                "and were left out. If their rows do belong together, make one table of them, with no "
                "empty column and no name twice."
            )
        else:
            kept += block
            if apart and 0 < _length(block) < _length(places) - 1:
                notice(
                    f"The columns {names} of {source} stand apart and end after {_length(block):,} rows. "
                    "They were read as part of the rows with the coordinates. If that is right, remove the "
                    "empty column; if not, move them to another file."
                )
    if joins:
        return _join(kept, *joins[0], source)
    return columns if len(kept) == sum(map(len, blocks)) else _rows(kept, range(_length(kept)))


def _split_at_repeat(block: Columns) -> list[Columns]:
    """With no empty column between them, a second table shows by starting with the first one's name."""
    names = [fold(name) for name, _ in block]
    if not names[0] or names.count(names[0]) != 2:
        return [block]
    second = names.index(names[0], 1)
    return [block[:second], block[second:]]


def _length(block: Columns) -> int:
    ends = (
        next((row for row in range(len(cells), 0, -1) if not is_blank(cells[row - 1])), 0)
        for _, cells in block
    )
    return max(ends)


def _labels(cells: Cells) -> list[str]:
    return ["" if is_blank(cell) else fold(cell) for cell in cells]


def _is_text(cells: Cells) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(isinstance(cell, str) and bool(re.search(r"[^\W\d_eE]", cell)) for cell in filled) > len(
        filled
    )


def _key(places: Columns, block: Columns) -> tuple[Cells, int] | None:
    """The places' names and the block's column that refers to them, unless the two agree row by row."""
    if _agree(places, block):
        return None
    for first, (name, cells) in enumerate(places):
        own = list(filter(None, _labels(cells)))
        if len(set(own)) < len(own):
            continue
        for index, (other_name, other_cells) in enumerate(block):
            alike = fold(name) == fold(other_name) and (0 in (first, index) or _is_text(cells))
            if alike or (index == 0 and _is_text(cells)):
                other = set(_labels(other_cells)) - {""}
                if 2 * len(other.intersection(own)) > min(len(other), len(own)):
                    return cells, index
    return None


def _agree(places: Columns, block: Columns) -> bool:
    """Whether the block starts by repeating a column of the places, as a wide table may for its readers."""
    labels = _labels(block[0][1])
    return any(all(a in ("", b) for a, b in zip(labels, _labels(cells))) for _, cells in places)


def _is_separate(places: Columns, block: Columns, apart: bool) -> bool:
    if _agree(places, block):
        return False
    name, cells = block[0]
    extra = _length(block) - _length(places)
    if extra > 1:
        return True
    labelled = apart and len(block) > 1 and _is_text(cells)
    return labelled and (extra != 0 or fold(name) == fold(places[0][0]))


def _rows(columns: Columns, rows: Sequence[int | None]) -> Columns:
    return [(name, [None if row is None else cells[row] for row in rows]) for name, cells in columns]


def _join(places: Columns, block: Columns, names: Cells, key: int, source: str) -> Columns:
    """A row for each of the block's, then one for each place that it does not mention."""
    row_of = {label: row for row, label in enumerate(_labels(names)) if label}
    own = [row for row in range(_length(block)) if not all(is_blank(cells[row]) for _, cells in block)]
    labels = _labels(block[key][1])
    matched = [row_of.get(labels[row]) for row in own]
    unused = sorted(set(range(_length(places))).difference(matched))
    notice(
        f"{source} holds two tables side by side. The columns {listing(name for name, _ in block)} were "
        f"joined to the coordinates by {block[key][0]!r}, not by row."
    )
    joined = _rows(places, [*matched, *unused])
    place = next(index for index, (_, cells) in enumerate(places) if cells is names)
    joined[place][1][: len(own)] = [block[key][1][row] for row in own]
    rest = [
        column
        for index, column in enumerate(block)
        if index != key or fold(column[0]) != fold(places[place][0])
    ]
    return joined + _rows(rest, [*own, *[None] * len(unused)])
