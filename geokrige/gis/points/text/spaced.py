"""The body of a table whose cells are parted by spaces, or stand in columns of fixed width."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.points import limits
from geokrige.gis.points.text.fixed_width import read_fixed_width
from geokrige.gis.points.text.headers import Row
from geokrige.gis.points.text.lines import COMMENT, LINE_MARKER, RULE, TextLayout, spaced_names, split
from geokrige.gis.points.text.separated import as_columns
from geokrige.gis.points.written_cells import as_column, as_mask, matching
from geokrige.notices import notice


class Body(NamedTuple):
    """A table's columns of text, and the header that suits them, if it has one."""

    header: Row | None
    columns: list[pd.Series]
    survey_lines: pd.Series | None = None  # for each row, if the file has Geosoft's markers


class _Samples(NamedTuple):
    """The lines of a body that are samples, and what the other lines say about them."""

    lines: pa.Array
    words: pa.Array  # a list for each line
    line_numbers: Array  # in the file, counting from 1
    rule: str  # the line of dashes under the header, if there is one
    survey_lines: pd.Series | None


def read_spaced(text: str, layout: TextLayout, source: str) -> Body:
    """Return the cells of a body, which is read in columns of fixed width if spaces alone leave it open."""
    headers = _possible_headers(layout)
    samples = _find_samples(text, layout, headers, source)
    quoted_rows = _split_if_quoted(text, samples.lines)
    counts = np.array(
        pc.list_value_length(samples.words) if quoted_rows is None else list(map(len, quoted_rows))
    )
    header_width = len(headers[0]) if headers else 0
    width = int(counts[0]) if len(counts) else header_width
    header = next((names for names in headers if len(names) == width), None)
    regular = bool((counts == width).all()) and (header is not None or not headers)
    if quoted_rows is None and _may_have_fixed_width(samples, layout, regular):
        fixed = read_fixed_width(samples.lines, layout.header_line, samples.rule, regular)
        if fixed is not None:
            names, columns = fixed
            notice(f"{source} was read as {len(columns)} columns of fixed width.")
            return Body(names, columns, samples.survey_lines)
    if not regular:
        raise _irregular(counts, header_width if headers else width, samples.line_numbers, source)
    limits.check_shape(len(counts), width, source)
    return Body(header, _columns(samples.words, quoted_rows, width), samples.survey_lines)


def _possible_headers(layout: TextLayout) -> list[Row]:
    """Return the header as it was found, and the other ways to part its line."""
    headers = [] if layout.header is None else [layout.header]
    if layout.header_line:
        headers += spaced_names(layout.header_line)
    return headers


def _find_samples(text: str, layout: TextLayout, headers: list[Row], source: str) -> _Samples:
    """Return a body's lines without the blanks, comments, rules and markers of survey lines."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    trimmed = pc.ascii_trim_whitespace(lines)
    words = pc.ascii_split_whitespace(trimmed)
    empty = as_mask(pc.equal(trimmed, ""))
    rules = matching(lines, RULE) & matching(lines, "[-=_]{3}")
    comments = matching(lines, f"^{COMMENT.pattern}")
    markers = matching(lines, LINE_MARKER)
    if not layout.commented:
        comments &= ~_may_be_marked_samples(trimmed, words, headers)
        if len(headers[0]) <= 2:  # a marker's two words would be a full row
            markers[:] = False
    rows = np.flatnonzero(~(empty | comments | rules | markers))
    survey_lines = _survey_lines(words, markers, rows, source)
    second_sample = rows[1] if len(rows) > 1 else len(lines)
    top_rules = np.flatnonzero(rules[:second_sample])
    rule = lines[top_rules[0]].as_py() if len(top_rules) and layout.header_line else ""
    if len(rows) < len(lines):
        lines = lines.take(rows)
        words = words.take(rows)
    return _Samples(lines, words, rows + layout.start + 1, rule, survey_lines)


def _may_be_marked_samples(trimmed: pa.Array, words: pa.Array, headers: list[Row]) -> Array:
    """Return a mask of the lines that are samples even if they start with a comment's mark, as #12 does."""
    counts = np.array(pc.list_value_length(words))
    full = np.isin(counts, list(map(len, headers))) & matching(trimmed, r"[0-9]")
    mark_stands_alone = matching(trimmed, r"^(?:#+|%+|/+)\s")
    return full | (~mark_stands_alone & (counts >= len(headers[0])))


def _survey_lines(words: pa.Array, markers: Array, rows: Array, source: str) -> pd.Series | None:
    """Return the name in the last marker above each of some rows, or None if there are no markers."""
    if not markers.any():
        return None
    notice(f"The {markers.sum():,} markers of survey lines in {source} were read as a column.")
    names = pa.concat_arrays([pa.array([""], pa.large_string()), pc.list_element(words.filter(markers), 1)])
    return as_column(names.take(np.cumsum(markers)[rows]))


def _split_if_quoted(text: str, lines: pa.Array) -> list[Row] | None:
    """Return each line's cells if some cell is quoted, and None if the words are the cells."""
    if '"' not in text or not matching(lines, r'(?:^|\s)"').any():
        return None
    return [split(line, " ") for line in lines.to_pylist()]


def _may_have_fixed_width(samples: _Samples, layout: TextLayout, regular: bool) -> bool:
    """Return whether to look for columns of fixed width. Regular rows of bare numbers need none."""
    if not len(samples.lines):
        return False
    if not layout.header_line:  # a header that does not stand over the columns cannot show them
        return layout.header is None and not regular
    return bool(samples.rule or not regular or matching(samples.lines, r"[^\s0-9.,eE+-]").any())


def _columns(words: pa.Array, quoted_rows: list[Row] | None, width: int) -> list[pd.Series]:
    """Return the columns of regular rows: of those that were split with their quotes, or else of words."""
    if quoted_rows is not None:
        return as_columns(iter(quoted_rows), width)
    return [as_column(pc.list_element(words, position)) for position in range(width)]


def _irregular(counts: Array, width: int, line_numbers: Array, source: str) -> InputError:
    """Return the refusal of the first row whose number of cells is not `width`."""
    row = int(np.argmax(counts != width))
    line = f"Line {line_numbers[row]} of {source}"
    if counts[row] < width:
        return InputError(
            f"{line} has too few fields, {counts[row]} for {width} columns, and spaces cannot show which is "
            "empty. Write NA there, or quote the header's names if they have spaces."
        )
    return InputError(
        f"{line} has too many fields: {counts[row]} fields for {width} columns, which do not line up either. "
        "Quote the cells that have spaces, or part the columns with commas or tabs."
    )
