"""Results below a detection limit, replaced by a share of that limit."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.gis.points.decimal_marks import ParsedColumn, numbers_or_text, parse_column
from geokrige.gis.points.lab.qualifiers import detection_limit, estimate, is_above_range, lacks_limit
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Table
from geokrige.gis.points.written_cells import distinct, matching, may_hold_text, texts_of
from geokrige.notices import notice

_SHARES = {"half": 0.5, "limit": 1.0, "zero": 0.0}
_DESCRIPTIONS = {"half": "half their detection limit", "limit": "their detection limit", "zero": "zero"}


class _Results(NamedTuple):
    """A column of results without their qualifiers, and masks of what each row holds."""

    parsed: ParsedColumn
    present: Array  # not blanked out as a no-data code
    below_limit: Array
    estimated: Array
    unreadable: Array


def replace_non_detects(
    frame: pd.DataFrame,
    written: Table,
    selected: Array | None,
    file_marks: set[str],
    options: ReadOptions,
    untouched: Collection[Hashable],
) -> pd.DataFrame:
    """Return a frame with numbers for its non-detects and estimates, and give a notice of how many.

    `frame` holds the `selected` rows of the `written` table, with types and without their no-data codes.
    """
    assert options.non_detects is not None
    frame = frame.copy(deep=False)
    counts = []
    estimates = 0
    for name, column in frame.items():
        if name in untouched or not may_hold_text(column) or not matching(texts_of(column), r"\d").any():
            continue
        results = _read_results(written, name, selected, present=column.notna().to_numpy())
        if results is None:
            continue
        numbers = results.parsed.numbers(str(name), options.decimal, file_marks)
        shares = np.where(results.below_limit, _SHARES[options.non_detects], 1)
        numbers = np.where(results.present, numbers * shares, np.nan)
        frame[name] = numbers_or_text(numbers, column, results.unreadable).set_axis(frame.index)
        replaced = (results.below_limit & ~results.unreadable).sum()
        counts.append(f"{replaced:,} of {(results.present & ~results.parsed.blank).sum():,} in {name!r}")
        estimates += int((results.estimated & ~results.unreadable).sum())
    _note_replacements(counts, estimates, options.non_detects, written.source)
    _note_flag_columns(frame, written.source)
    return frame


def _read_results(written: Table, name: Hashable, selected: Array | None, present: Array) -> _Results | None:
    """Read a column's selected rows as results. Return None if it has no qualifiers, or holds no results."""
    uniques, all_codes = distinct(written.cells[name])
    codes = all_codes if selected is None else all_codes[selected]
    limits = [detection_limit(cell) for cell in uniques]
    estimates = [estimate(cell) for cell in uniques]
    below_limit = np.array(list(map(bool, limits)))[codes] & present
    estimated = np.array(list(map(bool, estimates)))[codes] & present
    if not (below_limit.any() or estimated.any()):
        return None
    unqualified = [limit or number or cell for limit, number, cell in zip(limits, estimates, uniques)]
    # The rows that are not selected help to find the decimal mark.
    parsed = parse_column(pd.Series(unqualified, dtype=object).iloc[all_codes], written.file_rows)
    parsed = parsed.take(selected)
    unreadable = parsed.unreadable & present
    other_results = np.array([lacks_limit(cell) or is_above_range(cell) for cell in uniques])[codes]
    if 2 * (unreadable & ~other_results).sum() >= (present & ~parsed.blank).sum():
        return None  # classes such as <2, 2-5 and 5-10, or names
    return _Results(parsed, present, below_limit, estimated, unreadable)


def _note_replacements(counts: list[str], estimates: int, rule: str, source: str) -> None:
    """Give a notice of the non-detects that were replaced in each column, or that there were none."""
    if not counts:
        notice(f"non_detects changed nothing: no column of numbers in {source} has a cell such as <0.5.")
        return
    message = f"Non-detects in {source} were set to {_DESCRIPTIONS[rule]}: {listing(counts)}."
    if estimates:
        message += f" {estimates:,} estimates marked J were taken as they are."
    notice(message)


def _note_flag_columns(frame: pd.DataFrame, source: str) -> None:
    """Give a notice of columns that seem to flag the non-detects of another."""
    names = [name for name, column in frame.items() if may_hold_text(column) and _holds_flags(column)]
    if names:
        notice(
            f"In {source}, {listing(map(repr, names))} may flag non-detects in a column of its own, which "
            "non_detects does not read. Their numbers were left as they are. Write them as <0.5 to have "
            "them replaced."
        )


def _holds_flags(column: pd.Series) -> bool:
    """Return whether a column has marks such as < or ND, and no digits or longer words."""
    texts = texts_of(column)
    return bool(matching(texts, r"^ *(?:<|UJ?|ND) *$").any() and not matching(texts, r"\d|\S{4}").any())
