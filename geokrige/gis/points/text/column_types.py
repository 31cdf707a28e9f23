"""Columns of written cells, each as the type that it holds: numbers, booleans or text."""

from __future__ import annotations

import math
import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from geokrige.aliases import Array
from geokrige.gis.points.decimal_marks import EXACT_IN_FLOAT, ParsedColumn, numbers_or_text, parse_column
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.written_cells import as_mask, distinct, is_blank, matching, texts_of

_WHOLE_NUMBER = re.compile(r" *[+-]?[0-9]+ *")
_PLAIN_INTEGER = re.compile(r"0|[1-9][0-9]{0,17}")  # as an int64 is printed
_PADDING = re.compile(r"\A[^\S\r\n]+|[^\S\r\n]+\Z")


def typed_table(
    cells: pd.DataFrame, selected: Array | None, options: ReadOptions, keys: Collection[str] = ()
) -> tuple[pd.DataFrame, set[str]]:
    """Return the selected rows, or all for None, with types, and the decimal marks that the file shows.

    The other rows help to find those marks, and are never refused.
    """
    no_commas = options.decimal != "," and not any(_has_numeric_comma(column) for _, column in cells.items())
    parsed = {str(name): parse_column(column, no_commas=no_commas) for name, column in cells.items()}
    file_marks = {
        mark
        for column in parsed.values()
        if 2 * column.unreadable.sum() < len(cells)
        for mark in column.evident_marks
    }
    columns = {}
    for name in list(parsed):
        column = parsed.pop(name).take(selected)  # popped, to free its memory
        typed = _as_key(column) if name in keys else _as_typed(name, column, file_marks, options)
        columns[name] = typed.set_axis(column.cells.index)
    return pd.DataFrame(columns, copy=False), file_marks


def _has_numeric_comma(cells: pd.Series) -> bool:
    """Return whether some cell has a comma, and no letter but an exponent's."""
    texts = texts_of(cells)
    with_commas = texts.filter(as_mask(pc.match_substring(texts, ","))).unique()
    return any(
        not any(map(str.isalpha, text.as_py().replace("e", "").replace("E", ""))) for text in with_commas
    )


def _as_key(column: ParsedColumn) -> pd.Series:
    """Return a key as text, unless every cell is written just as a whole number would be."""
    uniques, _ = distinct(column.cells[~column.blank])
    if uniques and all(_PLAIN_INTEGER.fullmatch(str(cell).strip()) for cell in uniques):
        return _as_integers(column)
    return _as_written(column.cells)


def _as_typed(name: str, column: ParsedColumn, file_marks: set[str], options: ReadOptions) -> pd.Series:
    """Return numbers where the cells are numbers and nothing is lost by it, and else the cells themselves."""
    cells = column.cells
    filled = cells[~column.blank] if column.blank.any() else cells
    if _are_booleans(filled):
        return pd.Series(
            [None if blank else cell for cell, blank in zip(cells, column.blank)], dtype="boolean"
        )
    unreadable = column.unreadable
    if unreadable.sum() > len(cells) / 2 or _has_leading_zeros(filled, options.decimal):
        return _as_written(cells)
    if options.passing and not len(filled):
        return _as_written(cells)
    # A column that is passed on may stay text only if it can be read as numbers later without the options.
    may_stay_text = options.passing and options.decimal is None and "," not in file_marks
    if may_stay_text and unreadable.any():
        return _as_written(cells)
    numbers = column.numbers(name, options.decimal, file_marks)
    if may_stay_text and _are_labels(cells, numbers):
        return _as_written(cells)
    return _as_numeric(column, filled, numbers, keep_integers=options.passing)


def _as_numeric(column: ParsedColumn, filled: pd.Series, numbers: Array, keep_integers: bool) -> pd.Series:
    """Return floats, or integers where those are to be kept or floats would round them.

    Integers beyond 64 bits stay text.
    """
    rounded = (np.abs(numbers) >= EXACT_IN_FLOAT).any()
    if not (keep_integers or rounded) or not _are_whole_numbers(filled):
        return numbers_or_text(numbers, column.cells, column.unreadable)
    if (np.abs(numbers) >= 2.0**64).any() or (rounded and any(abs(int(cell)) >= 2**63 for cell in filled)):
        return _as_written(column.cells)
    return _as_integers(column)


def _as_integers(column: ParsedColumn) -> pd.Series:
    """Return a column of whole numbers and blanks as nullable integers, read exactly from their text."""
    uniques, codes = distinct(column.cells[~column.blank])
    values = np.zeros(len(column.blank), np.int64)
    values[~column.blank] = np.array([int(cell) for cell in uniques], np.int64)[codes]
    return pd.Series(pd.arrays.IntegerArray(values, column.blank.copy()))


def _as_written(cells: pd.Series) -> pd.Series:
    """Return the cells without the spaces around them, and the blank ones as missing."""
    uniques, codes = distinct(cells)
    uniques = [_trimmed(cell) for cell in uniques]
    has_numbers = any(isinstance(cell, int | float) for cell in uniques)
    dtype = object if has_numbers or not uniques else None
    return pd.Series(uniques, dtype=dtype).iloc[codes].reset_index(drop=True)


def _trimmed(cell: object) -> object:
    """Return a cell without the spaces around it, or None if it is blank."""
    if is_blank(cell):
        return None
    return _PADDING.sub("", cell) if isinstance(cell, str) else cell


def _are_booleans(filled: pd.Series) -> bool:
    """Return whether there are cells, and all are a sheet's TRUE or FALSE."""
    return filled.dtype == object and len(filled) > 0 and all(isinstance(cell, bool) for cell in filled)


def _are_whole_numbers(filled: pd.Series) -> bool:
    """Return whether every cell is written as digits, with at most a sign."""
    uniques, _ = distinct(filled)
    return all(_WHOLE_NUMBER.fullmatch(str(cell)) for cell in uniques)


def _has_leading_zeros(filled: pd.Series, decimal: str | None) -> bool:
    """Return whether cells have leading zeros, as codes do. Beside a decimal mark they are only padding."""
    texts = texts_of(filled)
    marks = "," if decimal is None else "[.,]"
    return bool(matching(texts, r"(?m)^ *0[0-9]+ *$").any() and not matching(texts, marks).any())


def _are_labels(cells: pd.Series, numbers: Array) -> bool:
    """Return whether two different texts, such as plots 1.1 and 1.10, would become one number."""
    number_of_text = {
        cell.strip(): number
        for cell, number in zip(cells.tolist(), numbers.tolist())
        if isinstance(cell, str) and not math.isnan(number)
    }
    return len(set(number_of_text.values())) < len(number_of_text)
