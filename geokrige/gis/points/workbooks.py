"""Excel workbooks."""

from __future__ import annotations

import warnings
from pathlib import Path

import pandas as pd

from geokrige.errors import InputError, listing
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.tables import MOST_TITLE_ROWS, clean_table, header_tests, no_header


def _unescaped(cell: object) -> object:
    """Excel stores a carriage return as _x000D_, which openpyxl leaves in the text."""
    return cell.replace("_x000D_", "\r") if isinstance(cell, str) else cell


def read_workbook(path: Path, options: ReadOptions) -> pd.DataFrame:
    import openpyxl  # noqa: PLC0415  Slow to import.

    options.refuse(path, "encoding")
    layer, x, y = options.layer, options.x, options.y
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles and extensions that hold no data
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # other programs often record a wrong size
                sheets[sheet.title] = [
                    list(map(_unescaped, row)) for row in sheet.iter_rows(values_only=True)
                ]
    except Exception as error:  # a damaged workbook can fail in any of its zip and XML layers
        raise InputError(
            f"Cannot read {path.name} as a workbook: {error}. Save it again as .xlsx or CSV."
        ) from None
    if layer is not None:
        if layer not in sheets:
            raise InputError(f"{path.name} has no sheet {layer!r}. It has: {listing(sheets)}.")
        sheets = {layer: sheets[layer]}
    for is_header in header_tests(x, y):
        if found := [name for name, rows in sheets.items() if any(map(is_header, rows[:MOST_TITLE_ROWS]))]:
            break
    if len(found) > 1:
        raise InputError(
            f"{path.name} has several sheets with coordinates: {listing(found)}. Choose one with layer "
            "(--layer)."
        )
    if not found:
        raise no_header(path.name, [row for rows in sheets.values() for row in rows[:20]], x, y)
    rows = sheets[found[0]]
    width = max(map(len, rows))
    return clean_table((row + [None] * (width - len(row)) for row in rows), is_header, path.name, options)
