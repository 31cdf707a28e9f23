"""Excel workbooks."""

from __future__ import annotations

import warnings
import zipfile
from pathlib import Path

import pandas as pd

from geokrige.errors import InputError, listing
from geokrige.gis.points import limits
from geokrige.gis.points.blocks import is_blank
from geokrige.gis.points.headers import MOST_TITLE_ROWS, Row, find_header, header_tests, no_header
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.tables import clean_table
from geokrige.gis.points.unnamed import find_start, name_columns
from geokrige.notices import notice


def _unescaped(cell: object) -> object:
    """Excel stores a carriage return as _x000D_, which openpyxl leaves in the text."""
    return cell.replace("_x000D_", "\r") if isinstance(cell, str) else cell


def _sheets(path: Path, source: str) -> dict[str, list[Row]]:
    import openpyxl  # noqa: PLC0415  Slow to import.

    sheets: dict[str, list[Row]] = {}
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles and extensions that hold no data
            size = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
            limits.check_bytes(size, limits.MOST_WORKBOOK_BYTES, source, packed=True)
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # other programs often record a wrong size
                rows = sheets.setdefault(sheet.title, [])
                width = 0
                for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                    if cells.count(None) < len(cells):
                        rows.append(list(map(_unescaped, cells)))
                        width = max(width, len(cells))
                    limits.check_shape(number, 1, source)
                    limits.check_shape(len(rows), width, source)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail in any of its zip and XML layers
        raise InputError(
            f"Cannot read {source} as a workbook: {error}. Save it again as .xlsx or CSV."
        ) from None
    return sheets


def _columns(rows: list[Row], width: int) -> list[pd.Series]:
    return [pd.Series([row[k] if k < len(row) else None for row in rows], dtype=object) for k in range(width)]


def read_workbook(path: Path, source: str, options: ReadOptions) -> pd.DataFrame:
    """The cells of the sheet that is named, or else of the only one with the columns that are needed."""
    sheets = _sheets(path, source)
    layer = options.layer
    if layer is not None:
        if layer not in sheets:
            raise InputError(f"{source} has no sheet {layer!r}. It has: {listing(sheets)}.")
        sheets = {layer: sheets[layer]}
    for is_header in header_tests(options):
        places = {
            name: find_header(rows[:MOST_TITLE_ROWS], is_header, options) for name, rows in sheets.items()
        }
        if found := {name: place for name, place in places.items() if place is not None}:
            if options.key and len(found) > 1:  # the places may be on another sheet of the same workbook
                placed = header_tests(ReadOptions())
                found = {n: k for n, k in found.items() if not any(t(sheets[n][k]) for t in placed)} or found
            rows = sheets[name := _only(list(found), source, options)]
            place = found[name]
            width = max(map(len, rows))
            header = rows[place] + [None] * (width - len(rows[place]))
            return clean_table(header, _columns(rows[place + 1 :], width), is_header, source, options)
    starts = {name: find_start(rows[:MOST_TITLE_ROWS], options) for name, rows in sheets.items()}
    if not (numeric := {name: start for name, start in starts.items() if start}):
        seen = [row for rows in sheets.values() for row in rows[:20]]
        raise no_header(source, seen, options)
    rows = sheets[name := _only(list(numeric), source, options)]
    start = numeric[name]
    width = max(k + 1 for row in rows for k, cell in enumerate(row) if not is_blank(cell))
    columns = _columns(rows[start.first :], width)
    if start.header is None:
        names = name_columns(rows[start.first : start.first + 50], width, source, options)
        return clean_table(names, columns, None, source, options)
    header = (rows[start.header] + [None] * width)[:width]
    notice(f"The row {listing(header, 6)} of {source} was taken as its header.")
    return clean_table(header, columns, lambda row: False, source, options)


def _only(names: list[str], source: str, options: ReadOptions) -> str:
    if len(names) > 1:
        raise InputError(
            f"{source} has several sheets with {repr(options.key) if options.key else 'coordinates'}: "
            f"{listing(names)}. Choose one with layer (--layer)."
        )
    return names[0]
