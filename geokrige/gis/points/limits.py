"""How much a point file may hold. Each limit is checked before that much is in memory."""

from __future__ import annotations

from geokrige.errors import InputError

MOST_TEXT_BYTES = 1_000_000_000
MOST_WORKBOOK_BYTES = 500_000_000  # unpacked
MOST_LAYER_BYTES = 4_000_000_000  # unpacked: a shapefile's two large parts may have 2 GB each
MOST_ROWS = 20_000_000
MOST_COLUMNS = 70_000  # a column for each of the most layers that a stack may have, and some to spare
MOST_CELLS = 200_000_000
MOST_CLOUD_POINTS = 50_000_000  # of which `where` may keep MOST_ROWS

_REMEDY = "Split it by area or period, or leave out the rows and columns that are not needed."


def check_bytes(size: int, most: int, source: str, packed: bool = False) -> None:
    """Refuse a file of more than `most` bytes. `packed` says that `size` is what it unpacks to."""
    if size > most:
        raise InputError(
            f"{source} is too large: it {'unpacks to' if packed else 'has'} more than the limit of "
            f"{most / 1e6:,g} MB. {_REMEDY}"
        )


def check_shape(rows: int, columns: int, source: str) -> None:
    """Refuse a table that has too many rows, columns or cells."""
    for count, most, noun in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{source} is too large: it has more than the limit of {most:,} {noun}. {_REMEDY}"
            )
