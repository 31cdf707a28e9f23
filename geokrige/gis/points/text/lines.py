"""The lines of a text table: how they are parted into cells, and which of them are not rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from geokrige.gis.points.geometry.angles import read_angle
from geokrige.gis.points.text.headerless import is_sample
from geokrige.gis.points.text.headers import HeaderTest, Row

PUNCTUATION = ",;\t|"  # the separators other than the space
SEPARATORS = PUNCTUATION + " "

COMMENT = re.compile(r"\s*(?:#+|%+|/+|!|>(?: |$))")
LINE_MARKER = r"(?i)^\s*(?:line|tie|base|trend|test|random|special)\s+(\S+)\s*$"  # of Geosoft's survey lines
RULE = r"^\s*/?\s*[-=_]{2,}(?:[\s+|]+[-=_]+)*\s*$"

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


@dataclass(frozen=True)
class TextLayout:
    """What the first lines of a text table say about its body."""

    separator: str  # a space stands for any run of spaces and tabs
    start: int  # how many lines come before the body
    header: Row | None = None
    header_line: str = ""  # as it stands above the columns, with spaces for a comment's mark
    is_header: HeaderTest | None = None
    commented: bool = False  # the header is no row of the body's kind, so every marked line is a comment
    units: dict[str, str] | None = None


def lines_of(text: str) -> Iterator[str]:
    """Yield a text's lines with their ends, without splitting all of it first."""
    return (match[0] for match in _LINE.finditer(text))


def split(line: str, separator: str) -> Row:
    """Return a line's cells, which may be quoted."""
    line = line.strip().replace("\t", " ") if separator == " " else line.rstrip("\r\n")
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def is_annotation(line: str) -> bool:
    """Return whether a line is a comment or the marker of a survey line."""
    return bool(COMMENT.match(line) or re.match(LINE_MARKER, line))


def is_content(line: str) -> bool:
    """Return whether a line is neither blank nor an annotation."""
    return bool(line.strip()) and not is_annotation(line)


def spaced_names(line: str) -> list[Row]:
    """Return the ways to part a header at its spaces: at each, except before a unit, or only at wide ones."""
    with_units = re.findall(r"\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\])(?!\S))?", line)
    return [split(line, " "), with_units, re.split(r"\s{2,}|\t", line.strip())]


def with_phrases(is_header: HeaderTest, wanted: tuple[str, ...]) -> HeaderTest:
    """Return a test for a row that was parted at spaces, where a wanted name may be several of its words."""
    lengths = {len(name.split()) for name in wanted} - {0, 1}

    def test(row: Row) -> bool:
        phrases = [" ".join(row[k : k + length]) for length in lengths for k in range(len(row) - length + 1)]
        return is_header([*row, *phrases])

    return test


def separator_of_samples(lines: list[str], least: int = 2) -> str | None:
    """Return the first separator that makes samples, with `least` numbers, of most of the last lines."""
    counts = {
        separator: sum(_parts_a_sample(separator, line, least) for line in lines[-50:])
        for separator in "\t;| ,"
    }
    best = max(counts.values())
    return next((separator for separator, count in counts.items() if count and 2 * count > best), None)


def _parts_a_sample(separator: str, line: str, least: int) -> bool:
    """Return whether a separator makes a sample of a line. Between spaces, commas must be decimal commas."""
    if not is_sample(split(line, separator), least):
        return False
    if separator != " " or "," not in line:
        return True
    commas_part_angles = all(read_angle(cell) and " " in cell for cell in split(line, ",")[:2])
    return not commas_part_angles and not re.search(r"[0-9],\s|\s,", line)
