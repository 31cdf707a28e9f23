"""Columns of fixed width, found by the gaps that run down through every line."""

from __future__ import annotations

import itertools
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.aliases import Array
from geokrige.gis.points.text.headers import Row
from geokrige.gis.points.text.lines import spaced_names
from geokrige.gis.points.written_cells import as_column, matching

_LONGEST_LINE = 5_000
_CHARACTERS_AT_ONCE = 4_000_000
_TWO_NUMBERS = r"[-+]?[0-9][0-9.,eE+-]*\s+[-+]?[0-9][0-9.,eE+-]*"
_DEGREES_AND_MINUTES = r"^[-+]?\d{1,3} [0-5]\d(?:[.,]\d+)?$"

Span = tuple[int, int]  # the start and end of some characters in a line


def read_fixed_width(
    lines: pa.Array, header: str, rule: str, regular: bool
) -> tuple[Row | None, list[pd.Series]] | None:
    """Return the names and the columns, or None unless the lines are clearly set in columns.

    `regular` says that every line has a word for each name, so that spaces alone would part them too,
    unless a blank cell makes up for a name of two words.
    """
    length = max(pc.max(pc.utf8_length(lines)).as_py(), len(header), len(rule))
    if length > _LONGEST_LINE or "\t" in header or matching(lines, "\t").any():
        return None
    dashes = [match.span() for match in re.finditer("[-=_]+", rule)]
    ruled = len(dashes) > 1
    cuts = _cuts_by_rule(dashes, _occupied(lines, length)) if ruled else _cuts_by_gaps(lines, header, length)
    if not cuts:
        return None
    spans = list(itertools.pairwise([0, *cuts, length]))
    columns = [pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(lines, start, end)) for start, end in spans]
    if not _are_convincing(columns, ruled, regular):
        return None
    names = _names(header, spans, ruled) if header else None
    if header and not names:
        return None
    return names, list(map(as_column, columns))


def _are_convincing(columns: list[pa.Array], ruled: bool, regular: bool) -> bool:
    """Return whether cutting at fixed positions gave one cell each, and more than spaces alone would give."""
    if (regular or not ruled) and any(_has_two_numbers(column, regular) for column in columns):
        return False
    if ruled:
        return True
    if any(matching(column, "  ").any() for column in columns):
        return False
    return not regular or any(matching(column, "^$").any() for column in columns)


def _has_two_numbers(column: pa.Array, regular: bool) -> bool:
    """Return whether some cell is really two. In irregular rows, degrees and minutes may be one."""
    if regular:
        return bool(matching(column, rf"(?:^| ){_TWO_NUMBERS}(?: |$)").any())
    return bool((matching(column, f"^{_TWO_NUMBERS}$") & ~matching(column, _DEGREES_AND_MINUTES)).any())


def _occupied(lines: pa.Array, length: int) -> Array:
    """Return a mask of the positions at which some line has a character."""
    occupied = np.zeros(length, bool)
    batch = _CHARACTERS_AT_ONCE // length
    for start in range(0, len(lines), batch):
        characters = np.array(lines[start : start + batch].to_pylist(), f"U{length}").view(np.uint32)
        occupied |= (characters.reshape(-1, length) > ord(" ")).any(axis=0)
    return occupied


def _runs(mask: Array) -> list[Span]:
    """Return the spans in which a mask is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def _cuts_by_rule(dashes: list[Span], occupied: Array) -> list[int] | None:
    """Return a free position in each gap of the rule, or one off: a comment's mark may have moved it."""
    cuts = []
    for (_, end), (start, _) in itertools.pairwise(dashes):
        free = [position for position in (*range(end, start), end - 1, start) if not occupied[position]]
        if not free:
            return None
        cuts.append(free[0])
    return cuts if cuts == sorted(set(cuts)) else None


def _cuts_by_gaps(lines: pa.Array, header: str, length: int) -> list[int] | None:
    """Return where each column but the first begins, by the gaps that the lines and the header share."""
    if "  " not in header.strip() and not matching(lines, r"\S  +\S").any():
        return None  # words of one length line up by chance
    occupied = _occupied(lines, length)
    if not header:
        return [start for start, _ in _runs(occupied)[1:]]
    spans = _named_spans(occupied, header.ljust(length))
    names = [header[start:end].strip() for start, end in spans]
    # A name that reaches across a wide gap in the header is two names, whose cells overlap.
    if any(not name or "  " in name for name in names):
        return None
    return [start for start, _ in spans[1:]]


def _named_spans(occupied: Array, header: str) -> list[Span]:
    """Return the spans of the columns under a header that is as long as the lines.

    A run of cells without a name belongs to the column before it. So does a word one space from the name
    before it, unless both have cells.
    """
    named = np.array([letter != " " for letter in header])
    spans = _runs(occupied | named)
    merged = spans[:1]
    for start, end in spans[1:]:
        previous_start, previous_end = merged[-1]
        follows_a_name = named[start] and named[start - 2]
        both_have_cells = occupied[start:end].any() and occupied[previous_start:previous_end].any()
        if not named[start:end].any() or (follows_a_name and not both_have_cells):
            merged[-1] = previous_start, end
        else:
            merged.append((start, end))
    return merged


def _names(header: str, spans: list[Span], ruled: bool) -> Row | None:
    """Return the names over the columns, or None if a cut goes through a word.

    Above a rule, the names need not stand over their columns if there is one for each.
    """
    if ruled:
        for names in spaced_names(header):
            if len(names) == len(spans):
                return names
    if any(" " not in header[cut - 1 : cut + 1] for cut, _ in spans[1:] if cut < len(header)):
        return None
    return [header[start:end].strip() for start, end in spans]
