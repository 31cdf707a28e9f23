"""Find a text table's separator, header and first sample from its first lines."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from geokrige.errors import InputError
from geokrige.gis.points import limits
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.text.comment_headers import layout_from_comment, refuse_unknown_names
from geokrige.gis.points.text.gslib import gslib_layout
from geokrige.gis.points.text.headerless import find_start, wants_plain_numbers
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
from geokrige.gis.points.text.lines import (
    COMMENT,
    PUNCTUATION,
    SEPARATORS,
    TextLayout,
    is_annotation,
    is_content,
    lines_of,
    separator_of_samples,
    split,
    with_phrases,
)
from geokrige.gis.points.written_cells import is_blank
from geokrige.notices import notice

_MOST_COMMENTS = 50_000  # an agency's export lists every station above its header
_LONGEST_LINE = 2_000_000
_ENOUGH_CHARACTERS = 200_000  # of a very wide table, of which a few rows then do


class _Parted(NamedTuple):
    """The first lines as one separator parts them. A comment is an empty row."""

    rows: list[Row]
    line_numbers: list[int]  # on which each row ends, counting from 1


def find_layout(text: str, source: str, options: ReadOptions) -> TextLayout:
    """Return a text table's layout, or refuse it if nothing shows which columns are wanted."""
    head = _head(text, source)
    if layout := gslib_layout(text, head, source):
        return layout
    parted_by = cache(partial(_part, head))
    for test in header_tests(options):
        if layout := _layout_from_row(head, parted_by, test, options):
            return layout
        if layout := layout_from_comment(head, test, source, options):
            return layout
    if layout := _layout_without_names(head, source, options):
        return layout
    raise _no_header(parted_by, source, options)


def _head(text: str, source: str) -> list[str]:
    """Return enough of the first lines to hold the comments, the titles, the header and some samples."""
    head = []
    rows = 0
    characters = 0
    for line in itertools.islice(lines_of(text), _MOST_COMMENTS):
        limits.check_shape(1, max(map(line.count, PUNCTUATION)), source)
        head.append(line[:_LONGEST_LINE])
        if line.strip() and not COMMENT.match(line):
            rows += 1
            characters += len(line)
        if rows > MOST_TITLE_ROWS or (characters > _ENOUGH_CHARACTERS and rows > 3):
            break
    return head


def _part(head: list[str], separator: str) -> _Parted:
    """Return the rows that a separator makes of some lines. A quoted cell may span several."""
    lines = ["\n" if is_annotation(line) else line for line in head]
    if separator == " ":
        return _Parted([split(line, " ") for line in lines], list(range(1, len(lines) + 1)))
    parted = _Parted([], [])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        parted.rows.append(row)
        parted.line_numbers.append(reader.line_num)
    return parted


def _layout_from_row(
    head: list[str], parted_by: Callable[[str], _Parted], test: HeaderTest, options: ReadOptions
) -> TextLayout | None:
    """Return the layout by the first separator with which some row passes as the header, or None."""
    for separator in SEPARATORS:
        rows, line_numbers = parted_by(separator)
        is_header = with_phrases(test, options.wanted) if separator == " " else test
        position = find_header(rows, is_header, options)
        if position is not None:
            number = line_numbers[position]
            return TextLayout(separator, number, rows[position], head[number - 1].rstrip("\r\n"), is_header)
    return None


def _layout_without_names(head: list[str], source: str, options: ReadOptions) -> TextLayout | None:
    """Return the layout of samples that have no header, or whose coordinates are given by number, or None."""
    separator = separator_of_samples(list(filter(is_content, head)))
    if separator is None:
        return None
    rows, line_numbers = _part(head, separator)
    start = find_start(rows, options)
    if start is None:
        return None
    if start.header is not None:
        number = line_numbers[start.header]
        line = head[number - 1].rstrip("\r\n")
        notice(f"Line {number} of {source} was taken as its header: {line.strip()[:60]!r}.")
        return TextLayout(separator, number, rows[start.header], line, recognises_no_header)
    titles = sum(not all(map(is_blank, row)) for row in rows[: start.first])
    if titles:
        notice(f"{titles:,} lines of text above the first sample of {source} were skipped.")
    lines_above = line_numbers[start.first - 1] if start.first else 0
    if wants_plain_numbers(options):  # a comment may still give the columns their names
        for test in header_tests(ReadOptions()):
            if layout := layout_from_comment(head, test, source, ReadOptions()):
                return layout
    if not options.wanted:
        refuse_unknown_names(head[:lines_above], separator, len(rows[start.first]), source, options)
    return TextLayout(separator, lines_above if titles else 0, commented=True)


def _no_header(parted_by: Callable[[str], _Parted], source: str, options: ReadOptions) -> InputError:
    """Return the refusal of a table, with its first rows parted at spaces only if nothing else parts them."""

    def first_rows(separator: str) -> list[Row]:
        return list(filter(None, parted_by(separator).rows))[:ROWS_TO_JUDGE_BY]

    rows = [row for separator in PUNCTUATION for row in first_rows(separator)]
    if max(map(len, rows), default=0) < 2:
        rows = first_rows(" ")
    return no_header(source, rows, options)
