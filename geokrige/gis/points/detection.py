"""Results below a detection limit, replaced by a share of that limit."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import listing
from geokrige.gis.points.cells import distinct, matching, texts_of
from geokrige.gis.points.kinds import among_numbers
from geokrige.gis.points.numbers import read_both_ways
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.qualifiers import detection_limit, estimate, is_above_range, lacks_limit
from geokrige.notices import notice

SHARES = {"half": 0.5, "limit": 1.0, "zero": 0.0}
_WORDS = {"half": "half their detection limit", "limit": "their detection limit", "zero": "zero"}


def substitute(
    table: pd.DataFrame,
    cells: pd.DataFrame,
    rows: Array | None,
    marks: set[str],
    options: ReadOptions,
    labels: Collection[Hashable],
) -> pd.DataFrame:
    """`table` holds those `rows` of the file's `cells`, less the no-data codes. `labels` are left alone."""
    assert options.non_detects is not None
    table = table.copy(deep=False)
    counts = []
    estimated = 0
    for name, column in table.items():
        if name in labels or column.dtype.kind != "O" or column.dtype.name == "geometry":
            continue
        if not matching(texts_of(column), r"\d").any():
            continue
        kinds, codes = distinct(cells[name])
        own = codes if rows is None else codes[rows]
        present = column.notna().to_numpy()
        limits = [detection_limit(cell) for cell in kinds]
        estimates = [estimate(cell) for cell in kinds]
        below, near = (
            np.array([bool(text) for text in found])[own] & present for found in (limits, estimates)
        )
        if not (below.any() or near.any()):
            continue
        bare = pd.Series([a or b or cell for a, b, cell in zip(limits, estimates, kinds)], dtype=object)
        reading = read_both_ways(_like(bare.iloc[codes], cells[name])).take(rows)
        bad = reading.unreadable & present
        results = [lacks_limit(c) or is_above_range(c) for c in kinds]
        if 2 * (bad & ~np.array(results)[own]).sum() >= (present & ~reading.blank).sum():
            continue  # classes such as <2, 2-5 and 5-10, or names
        numbers = reading.values(str(name), options.decimal, marks)
        numbers = np.where(present, numbers * np.where(below, SHARES[options.non_detects], 1), np.nan)
        table[name] = among_numbers(numbers, column, bad).set_axis(table.index)
        counts.append(f"{(below & ~bad).sum():,} of {(present & ~reading.blank).sum():,} in {name!r}")
        estimated += int((near & ~bad).sum())
    source = cells.attrs["source"]
    if counts:
        notice(
            f"Non-detects in {source} were set to {_WORDS[options.non_detects]}: {listing(counts)}."
            + f" {estimated:,} estimates marked J were taken as they are." * bool(estimated)
        )
    else:
        notice(f"non_detects changed nothing: no column of numbers in {source} has a cell such as <0.5.")
    _doubt_flags(table, source)
    return table


def _like(cells: pd.Series, original: pd.Series) -> pd.Series:
    cells = cells.set_axis(original.index)
    cells.attrs = original.attrs
    return cells


def _doubt_flags(table: pd.DataFrame, source: str) -> None:
    flagged = [
        name
        for name, column in table.items()
        if column.dtype.kind == "O"
        and column.dtype.name != "geometry"
        and matching(texts := texts_of(column), r"^ *(?:<|UJ?|ND) *$").any()
        and not matching(texts, r"\d|\S{4}").any()
    ]
    if flagged:
        notice(
            f"In {source}, {listing(map(repr, flagged))} may flag non-detects in a column of its own, which "
            "non_detects does not read. Their numbers were left as they are. Write them as <0.5 to have "
            "them replaced."
        )
