"""Columns of written cells, each as the kind that it holds: numbers, booleans or text."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from geokrige.aliases import Array
from geokrige.gis.points.blocks import is_blank
from geokrige.gis.points.cells import distinct, flags, matching, texts_of
from geokrige.gis.points.numbers import EXACT_IN_FLOAT, Reading, read_both_ways
from geokrige.gis.points.options import ReadOptions

_WHOLE = re.compile(r" *[+-]?[0-9]+ *")
_PADDING = re.compile(r"\A[^\S\r\n]+|[^\S\r\n]+\Z")


def _has_comma_among_digits(cells: pd.Series) -> bool:
    texts = texts_of(cells)
    found = texts.filter(flags(pc.match_substring(texts, ","))).unique()
    return any(not any(map(str.isalpha, text.as_py().replace("e", "").replace("E", ""))) for text in found)


def read_cells(cells: pd.DataFrame, decimal: str | None) -> tuple[dict[str, Reading], set[str]]:
    """Each column read both ways, and the decimal marks that the columns of numbers show."""
    plain = decimal != "," and not any(_has_comma_among_digits(column) for _, column in cells.items())
    readings = {str(name): read_both_ways(column, plain) for name, column in cells.items()}
    numeric = [reading for reading in readings.values() if 2 * reading.unreadable.sum() < len(cells)]
    return readings, set().union(*(reading.evidence for reading in numeric))


def typed_table(
    cells: pd.DataFrame, rows: Array | None, options: ReadOptions, keys: Collection[str] = ()
) -> tuple[pd.DataFrame, set[str]]:
    """Some rows, or all, and the file's decimal marks. The others help to find those, and refuse nothing."""
    readings, marks = read_cells(cells, options.decimal)
    columns = {}
    for name in list(readings):
        reading = readings.pop(name).take(rows)
        columns[name] = (_key(reading) if name in keys else _column(name, reading, marks, options)).set_axis(
            reading.cells.index
        )
    return pd.DataFrame(columns, copy=False), marks


def _key(reading: Reading) -> pd.Series:
    """A key is a name, unless it is written just as a whole number would be."""
    kinds = distinct(reading.cells[~reading.blank])[0]
    if kinds and all(re.fullmatch(r"0|[1-9][0-9]{0,17}", str(cell).strip()) for cell in kinds):
        return _integers(reading)
    return as_written(reading.cells)


def _integers(reading: Reading) -> pd.Series:
    kinds, codes = distinct(reading.cells[~reading.blank])
    values = np.zeros(len(reading.blank), np.int64)
    values[~reading.blank] = np.array([int(cell) for cell in kinds], np.int64)[codes]
    return pd.Series(pd.arrays.IntegerArray(values, reading.blank.copy()))


def _column(name: str, reading: Reading, marks: set[str], options: ReadOptions) -> pd.Series:
    """Numbers where the cells are numbers and nothing is lost by it, and else the cells themselves."""
    cells = reading.cells
    bad = reading.unreadable
    filled = cells[~reading.blank] if reading.blank.any() else cells
    if cells.dtype == object and len(filled) and all(isinstance(cell, bool) for cell in filled):
        return pd.Series([None if gap else cell for cell, gap in zip(cells, reading.blank)], dtype="boolean")
    if bad.sum() > len(cells) / 2 or _has_leading_zeros(filled, options.decimal):
        return as_written(cells)
    plain = options.decimal is None and "," not in marks  # so that text can still be read as numbers later
    if options.passing and (not len(filled) or (bad.any() and plain)):
        return as_written(cells)
    numbers = reading.values(name, options.decimal, marks)
    if options.passing and plain and _are_labels(cells, numbers):
        return as_written(cells)
    long = (np.abs(numbers) >= EXACT_IN_FLOAT).any()
    if (options.passing or long) and all(_WHOLE.fullmatch(str(cell)) for cell in distinct(filled)[0]):
        if (np.abs(numbers) >= 2.0**64).any() or (long and any(abs(int(cell)) >= 2**63 for cell in filled)):
            return as_written(cells)
        return _integers(reading)
    return among_numbers(numbers, cells, bad)


def among_numbers(numbers: Array, cells: pd.Series, bad: Array) -> pd.Series:
    """Text among numbers stays, so that it is refused by row if the column is ever used."""
    if not bad.any():
        return pd.Series(numbers)
    mixed = numbers.astype(object)
    mixed[bad] = cells[bad].to_numpy(object)
    return pd.Series(mixed)


def _has_leading_zeros(filled: pd.Series, decimal: str | None) -> bool:
    """As codes have. Beside a decimal mark they are only padding."""
    texts = texts_of(filled)
    return bool(
        matching(texts, r"(?m)^ *0[0-9]+ *$").any()
        and not matching(texts, "," if decimal is None else "[.,]").any()
    )


def _are_labels(cells: pd.Series, numbers: Array) -> bool:
    """Whether two different texts, such as plots 1.1 and 1.10, would become one number."""
    texts = {c.strip(): n for c, n in zip(cells.tolist(), numbers.tolist()) if isinstance(c, str) and n == n}
    return len(set(texts.values())) < len(texts)


def as_written(cells: pd.Series) -> pd.Series:
    kinds, codes = distinct(cells)
    kept = [None if is_blank(c) else _PADDING.sub("", c) if isinstance(c, str) else c for c in kinds]
    numeric = any(isinstance(cell, int | float) for cell in kept)
    return pd.Series(kept, dtype=object if numeric or not kept else None).iloc[codes].reset_index(drop=True)
