"""The body of a table whose cells are parted by spaces, or stand in columns of fixed width."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.points import limits
from geokrige.gis.points.aligned import read_aligned
from geokrige.gis.points.cells import as_column, flags, matching
from geokrige.gis.points.headers import Row
from geokrige.gis.points.layouts import COMMENT, LINE_MARKER, RULE, Layout, spaced_names, split
from geokrige.gis.points.separated import as_columns
from geokrige.notices import notice


def read_spaced(
    body: str, layout: Layout, source: str
) -> tuple[Row | None, list[pd.Series], pd.Series | None]:
    """The header, the columns, and each row's survey line if the file has Geosoft's markers."""
    text = body.replace("\r\n", "\n").replace("\r", "\n") if "\r" in body else body
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    trimmed = pc.ascii_trim_whitespace(lines)
    words = pc.ascii_split_whitespace(trimmed)
    counts = np.array(pc.list_value_length(words))
    empty = flags(pc.equal(trimmed, ""))
    headers = [] if layout.header is None else [layout.header]
    headers += spaced_names(layout.header_line) if layout.header_line else []
    comments = matching(lines, f"^{COMMENT.pattern}")
    if not layout.commented:  # a full row that starts with a mark is a sample, such as well #12
        apart = matching(trimmed, r"^(?:#+|%+|/+)\s")
        full = np.isin(counts, list(map(len, headers))) & matching(lines, r"[0-9]")
        comments &= ~full & (apart | (counts < len(headers[0])))
    rules = matching(lines, RULE) & matching(lines, "[-=_]{3}")
    markers = matching(lines, LINE_MARKER) & (layout.commented or len(headers[0]) > 2)
    rows = np.flatnonzero(~(empty | comments | rules | markers))
    surveyed = _survey_lines(words, markers, rows, source)
    ruled = np.flatnonzero(rules[: rows[1] if len(rows) > 1 else None])
    rule = lines[ruled[0]].as_py() if len(ruled) and layout.header_line else ""
    if len(rows) < len(lines):
        lines = lines.take(rows)
        words = words.take(rows)
        counts = counts[rows]
    quoted = None
    if '"' in text and matching(lines, r'(?:^|\s)"').any():
        quoted = [split(line, " ") for line in lines.to_pylist()]
        counts = np.array([len(row) for row in quoted])
    width = int(counts[0]) if len(rows) else len(headers[0]) if headers else 0
    header = next((names for names in headers if len(names) == width), None)
    regular = bool((counts == width).all()) and (header is not None or not headers)
    doubtful = rule or not regular or (headers and matching(lines, r"[^\s0-9.,eE+-]").any())
    fixed = doubtful and quoted is None and len(rows) and (not headers or layout.header_line)
    if fixed and (found := read_aligned(lines, layout.header_line, rule, regular)):
        notice(f"{source} was read as {len(found[1])} columns of fixed width.")
        return found[0], found[1], surveyed
    if not regular:
        raise _irregular(counts, len(headers[0]) if headers else width, rows + layout.start + 1, source)
    limits.check_shape(len(rows), width, source)
    if quoted is not None:
        return header, as_columns(iter(quoted), width), surveyed
    return header, [as_column(pc.list_element(words, place)) for place in range(width)], surveyed


def _survey_lines(words: pa.Array, markers: Array, rows: Array, source: str) -> pd.Series | None:
    if not markers.any():
        return None
    notice(f"The {markers.sum():,} markers of survey lines in {source} were read as a column.")
    names = pa.concat_arrays([pa.array([""], pa.large_string()), pc.list_element(words.filter(markers), 1)])
    return as_column(names.take(np.cumsum(markers)[rows]))


def _irregular(counts: Array, width: int, numbers: Array, source: str) -> InputError:
    row = int(np.argmax(counts != width))
    seen = f"Line {numbers[row]} of {source} has too {'few' if counts[row] < width else 'many'} fields"
    if counts[row] < width:
        return InputError(
            f"{seen}, {counts[row]} for {width} columns, and spaces cannot show which is empty. Write NA "
            "there, or quote the header's names if they have spaces."
        )
    return InputError(
        f"{seen}: {counts[row]} fields for {width} columns, which do not line up either. Quote the cells "
        "that have spaces, or part the columns with commas or tabs."
    )
