"""Columns of fixed width, found by the gaps that run down through every line."""

from __future__ import annotations

import itertools
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.aliases import Array
from geokrige.gis.points.cells import as_column, matching
from geokrige.gis.points.headers import Row
from geokrige.gis.points.layouts import spaced_names

_WIDEST = 5_000
_CHARACTERS_AT_ONCE = 4_000_000
_TWO_NUMBERS = r"[-+]?[0-9][0-9.,eE+-]*\s+[-+]?[0-9][0-9.,eE+-]*"

Span = tuple[int, int]


def read_aligned(
    lines: pa.Array, header: str, rule: str, regular: bool
) -> tuple[Row | None, list[pd.Series]] | None:
    """The names and the columns, or None unless the lines are clearly set in columns.

    `regular` says that every line has a word for each name, so that spaces alone would part them too,
    unless a blank cell makes up for a name of two words.
    """
    width = max(pc.max(pc.utf8_length(lines)).as_py(), len(header), len(rule))
    if width > _WIDEST or "\t" in header or matching(lines, "\t").any():
        return None
    used = _used(lines, width)
    dashes = [found.span() for found in re.finditer("[-=_]+", rule)]
    if len(dashes) > 1:
        cuts = _cuts_by_rule(dashes, used)
    elif not ("  " in header.strip() or matching(lines, r"\S  +\S").any()):
        return None  # words of one length line up by chance
    else:
        cuts = _cuts_by_gaps(used, header.ljust(width)) if header else [a for a, _ in _runs(used)[1:]]
    if not cuts:
        return None
    spans = list(itertools.pairwise([0, *cuts, width]))
    columns = [pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(lines, a, b)) for a, b in spans]
    # Two numbers in one cell are two cells, unless a rule says otherwise or they are degrees and minutes.
    if (regular or len(dashes) < 2) and any(_has_two_numbers(column, regular) for column in columns):
        return None
    if len(dashes) < 2:
        wide, blank = (any(matching(column, gap).any() for column in columns) for gap in ("  ", "^$"))
        if wide or (regular and not blank):
            return None
    names = _names(header, spans, len(dashes) > 1) if header else None
    return None if header and not names else (names, list(map(as_column, columns)))


def _has_two_numbers(column: pa.Array, regular: bool) -> bool:
    if regular:
        return bool(matching(column, rf"(?:^| ){_TWO_NUMBERS}(?: |$)").any())
    angles = matching(column, r"^[-+]?\d{1,3} [0-5]\d(?:[.,]\d+)?$")
    return bool((matching(column, f"^{_TWO_NUMBERS}$") & ~angles).any())


def _used(lines: pa.Array, width: int) -> Array:
    """The positions at which some line has a character."""
    used = np.zeros(width, bool)
    step = _CHARACTERS_AT_ONCE // width
    for start in range(0, len(lines), step):
        characters = np.array(lines[start : start + step].to_pylist(), f"U{width}").view(np.uint32)
        used |= (characters.reshape(-1, width) > ord(" ")).any(axis=0)
    return used


def _runs(used: Array) -> list[Span]:
    edges = np.flatnonzero(np.diff(used, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def _cuts_by_rule(dashes: list[Span], used: Array) -> list[int] | None:
    """In each gap of the rule, or one place off: a comment's mark may have moved it."""
    cuts = []
    for (_, end), (start, _) in itertools.pairwise(dashes):
        free = [place for place in (*range(end, start), end - 1, start) if not used[place]]
        if not free:
            return None
        cuts.append(free[0])
    return cuts if cuts == sorted(set(cuts)) else None


def _cuts_by_gaps(used: Array, header: str) -> list[int] | None:
    """A stretch without a name belongs to the one before it, and a word without cells to its neighbour."""
    named = np.array([letter != " " for letter in header])
    spans: list[Span] = []
    for start, end in _runs(used | named):
        close = bool(spans) and start > 1 and named[start] and named[start - 2]
        lone = close and not (used[start:end].any() and used[slice(*spans[-1])].any())
        if spans and (lone or not named[start:end].any()):
            spans[-1] = spans[-1][0], end
        else:
            spans.append((start, end))
    # A name that reaches across a wide gap in the header is two names, whose cells overlap.
    if any(not header[a:b].strip() or "  " in header[a:b].strip() for a, b in spans):
        return None
    return [start for start, _ in spans[1:]]


def _names(header: str, spans: list[Span], ruled: bool) -> Row | None:
    """Above a rule, the names need not stand over their columns if there is one for each."""
    for names in spaced_names(header) if ruled else ():
        if len(names) == len(spans):
            return names
    if any(" " not in header[cut - 1 : cut + 1] for cut, _ in spans[1:] if cut < len(header)):
        return None
    return [header[start:end].strip() for start, end in spans]
