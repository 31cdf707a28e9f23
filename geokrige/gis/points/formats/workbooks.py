"""Excel workbooks."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from geokrige.errors import InputError, listing
from geokrige.gis.points import limits
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Table
from geokrige.gis.points.text.cleaning import clean_table
from geokrige.gis.points.text.headerless import find_start
from geokrige.gis.points.text.headers import (
    MOST_TITLE_ROWS,
    ROWS_TO_JUDGE_BY,
    HeaderTest,
    Row,
    find_header,
    header_tests,
    no_header,
    recognises_no_header,
)
from geokrige.gis.points.text.made_up_names import ROWS_TO_NAME_BY, name_columns
from geokrige.gis.points.written_cells import is_blank
from geokrige.notices import notice

Sheets = dict[str, list[Row]]  # the filled rows of each, by its name


def read_workbook(path: Path, options: ReadOptions) -> Table:
    """Return the cells of the sheet that is named, or else of the only one with the columns needed."""
    source = path.name
    sheets = _load_sheets(path)
    if options.layer is not None:
        if options.layer not in sheets:
            raise InputError(f"{source} has no sheet {options.layer!r}. It has: {listing(sheets)}.")
        sheets = {options.layer: sheets[options.layer]}
    for is_header in header_tests(options):
        headers = _find_headers(sheets, is_header, options)
        if headers:
            name = _only_sheet(headers, source, options)
            header, *rows = sheets[name][headers[name] :]
            width = max(map(len, sheets[name]))
            return clean_table(_padded(header, width), _columns(rows, width), is_header, source, options)
    return _read_without_names(sheets, source, options)


def _load_sheets(path: Path) -> Sheets:
    """Return every sheet's rows, with the values that Excel last computed for the formulas."""
    import openpyxl  # noqa: PLC0415  Slow to import.

    sheets = {}
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles and extensions that hold no data
            size = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
            limits.check_bytes(size, limits.MOST_WORKBOOK_BYTES, path.name, packed=True)
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # other programs often record a wrong size
                sheets[sheet.title] = _filled_rows(sheet.iter_rows(values_only=True), path.name)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail in any of its zip and XML layers
        raise InputError(
            f"Cannot read {path.name} as a workbook: {error}. Save it again as .xlsx or CSV."
        ) from None
    return sheets


def _filled_rows(sheet: Iterable[tuple[object, ...]], source: str) -> list[Row]:
    """Return the rows that have some cell, and refuse a sheet as soon as it grows past the limits."""
    rows = []
    width = 0
    for number, cells in enumerate(sheet, 1):
        if cells.count(None) < len(cells):
            rows.append(list(map(_unescaped, cells)))
            width = max(width, len(cells))
        limits.check_shape(number, 1, source)
        limits.check_shape(len(rows), width, source)
    return rows


def _unescaped(cell: object) -> object:
    """Restore a carriage return, which Excel stores as _x000D_ and openpyxl leaves so."""
    return cell.replace("_x000D_", "\r") if isinstance(cell, str) else cell


def _find_headers(sheets: Sheets, is_header: HeaderTest, options: ReadOptions) -> dict[str, int]:
    """Return the position of the header in each sheet that has one."""
    positions = {}
    for name, rows in sheets.items():
        position = find_header(rows[:MOST_TITLE_ROWS], is_header, options)
        if position is not None:
            positions[name] = position
    if not options.key:
        return positions
    # The locations may be on another sheet of the same workbook, and have the key too.
    without_places = {
        name: position
        for name, position in positions.items()
        if not any(has_places(sheets[name][position]) for has_places in header_tests(ReadOptions()))
    }
    return without_places or positions


def _read_without_names(sheets: Sheets, source: str, options: ReadOptions) -> Table:
    """Return the only sheet of samples that have no header, or whose coordinates are given by number."""
    found = {name: find_start(rows[:MOST_TITLE_ROWS], options) for name, rows in sheets.items()}
    starts = {name: start for name, start in found.items() if start is not None}
    if not starts:
        raise no_header(source, [row for rows in sheets.values() for row in rows[:ROWS_TO_JUDGE_BY]], options)
    name = _only_sheet(starts, source, options)
    rows = sheets[name]
    start = starts[name]
    width = max(number for row in rows for number, cell in enumerate(row, 1) if not is_blank(cell))
    samples = rows[start.first :]
    if start.header is None:
        names = name_columns(samples[:ROWS_TO_NAME_BY], width, source, options)
        return clean_table(names, _columns(samples, width), None, source, options)
    header = _padded(rows[start.header], width)
    notice(f"The row {listing(header, 6)} of {source} was taken as its header.")
    return clean_table(header, _columns(samples, width), recognises_no_header, source, options)


def _only_sheet(candidates: Iterable[str], source: str, options: ReadOptions) -> str:
    """Return the name of the one sheet that could be read, and refuse to choose among several."""
    names = list(candidates)
    if len(names) > 1:
        raise InputError(
            f"{source} has several sheets with {repr(options.key) if options.key else 'coordinates'}: "
            f"{listing(names)}. Choose one with layer (--layer)."
        )
    return names[0]


def _padded(row: Row, width: int) -> Row:
    """Return a row cut, or filled with None, to a width."""
    return (row + [None] * width)[:width]


def _columns(rows: list[Row], width: int) -> list[pd.Series]:
    """Return the first columns of some rows, with None where a row is too short."""
    return [pd.Series([row[k] if k < len(row) else None for row in rows], dtype=object) for k in range(width)]
