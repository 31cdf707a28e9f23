"""What the first lines of a text table say about the rest: its separator, its header and its first sample."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from geokrige.errors import InputError, listing
from geokrige.gis.columns import coordinate_pairs
from geokrige.gis.points import limits
from geokrige.gis.points.angles import read_angle
from geokrige.gis.points.blocks import is_blank
from geokrige.gis.points.headers import (
    MOST_TITLE_ROWS,
    IsHeader,
    Row,
    find_header,
    header_tests,
    is_coordinate,
    is_number,
    no_header,
)
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.unnamed import find_start, is_sample
from geokrige.notices import notice

COMMENT = re.compile(r"\s*(?:#+|%+|/+|!|>(?: |$))")
LINE_MARKER = r"(?i)^\s*(?:line|tie|base|trend|test|random|special)\s+(\S+)\s*$"  # of Geosoft's survey lines
RULE = r"^\s*/?\s*[-=_]{2,}(?:[\s+|]+[-=_]+)*\s*$"

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_LABEL = re.compile(r"\s*(?:columns?|fields?|format|variables)\s*[:=]", re.IGNORECASE)
_MOST_COMMENTS = 50_000  # an agency's export lists every station above its header
_SEPARATORS = ",;\t| "


@dataclass(frozen=True)
class Layout:
    separator: str  # a space stands for any run of spaces and tabs
    start: int  # how many lines come before the body
    header: Row | None = None
    header_line: str = ""  # as it stands above the columns, with spaces for a comment's mark
    is_header: IsHeader | None = None
    commented: bool = False  # the header is no row of the body's kind, so every marked line is a comment
    units: dict[str, str] | None = None


def lines_of(text: str) -> Iterator[str]:
    return (found[0] for found in _LINE.finditer(text))


def _head(text: str, source: str) -> list[str]:
    head = []
    rows = 0
    size = 0
    for line in itertools.islice(lines_of(text), _MOST_COMMENTS):
        limits.check_shape(1, max(map(line.count, ",;\t|")), source)
        head.append(line[:2_000_000])
        if line.strip() and not COMMENT.match(line):
            rows = rows + 1
            size = size + len(line)
        if rows > MOST_TITLE_ROWS or (size > 200_000 and rows > 3):
            break
    return head


def split(line: str, separator: str) -> Row:
    line = line.strip().replace("\t", " ") if separator == " " else line.rstrip("\r\n")
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _is_aside(line: str) -> bool:
    return bool(COMMENT.match(line) or re.match(LINE_MARKER, line))


def _rows(head: Sequence[str], separator: str) -> tuple[list[Row], list[int]]:
    """The rows, in which comments are empty, and the number of the line on which each ends."""
    lines = ["\n" if _is_aside(line) else line for line in head]
    if separator == " ":
        return [split(line, " ") for line in lines], list(range(1, len(lines) + 1))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    found = [(row, reader.line_num) for row in reader]
    return [row for row, _ in found], [end for _, end in found]


def _with_phrases(is_header: IsHeader, options: ReadOptions) -> IsHeader:
    """Between spaces, a name that is asked for may be several of a line's words."""
    lengths = {len(name.split()) for name in options.wanted} - {0, 1}
    return lambda row: is_header(
        [*row, *(" ".join(row[k : k + n]) for n in lengths for k in range(len(row) - n + 1))]
    )


def spaced_names(line: str) -> list[Row]:
    """The ways to part a header at its spaces: at each, except before a unit, or only at wide ones."""
    words = split(line, " ")
    with_units = re.findall(r"\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\])(?!\S))?", line)
    return [words, with_units, re.split(r"\s{2,}|\t", line.strip())]


def find_layout(text: str, source: str, options: ReadOptions) -> Layout:
    head = _head(text, source)
    tests = header_tests(options)
    if layout := _gslib(text, head, source):
        return layout
    parsed: dict[str, tuple[list[Row], list[int]]] = {}
    for test in tests:
        for separator in _SEPARATORS:
            rows, ends = parsed[separator] = parsed.get(separator) or _rows(head, separator)
            is_header = _with_phrases(test, options) if separator == " " else test
            if (place := find_header(rows, is_header, options)) is not None:
                line = head[ends[place] - 1].rstrip("\r\n")
                return Layout(separator, ends[place], rows[place], line, is_header)
        if layout := _in_comment(head, test, source, options):
            return layout
    if layout := _without_names(head, source, options):
        return layout
    seen = [row for mark in _SEPARATORS[:-1] for row in [row for row in _rows(head, mark)[0] if row][:20]]
    if max(map(len, seen), default=0) < 2:
        seen = [row for row in _rows(head, " ")[0] if row][:20]
    raise no_header(source, seen, options)


def _without_names(head: list[str], source: str, options: ReadOptions) -> Layout | None:
    """Of samples that have no header, or whose coordinates are given by number."""
    separator = _separator_of_samples([line for line in head if line.strip() and not _is_aside(line)])
    if separator is None:
        return None
    rows, ends = _rows(head, separator)
    if (start := find_start(rows, options)) is None:
        return None
    if start.header is not None:
        line = head[ends[start.header] - 1].rstrip("\r\n")
        notice(f"Line {ends[start.header]} of {source} was taken as its header: {line.strip()[:60]!r}.")
        return Layout(separator, ends[start.header], rows[start.header], line, lambda row: False)
    if titles := sum(not all(map(is_blank, row)) for row in rows[: start.first]):
        notice(f"{titles:,} lines of text above the first sample of {source} were skipped.")
    first = ends[start.first - 1] if start.first else 0
    if options.wanted and all(map(is_number, options.wanted)):
        for test in header_tests(ReadOptions()):
            if layout := _in_comment(head, test, source, ReadOptions()):
                return layout
    if not options.wanted:
        _refuse_unknown_names(head[:first], separator, len(rows[start.first]), source, options)
    return Layout(separator, first if titles else 0, commented=True)


def _separator_of_samples(lines: list[str], least: int = 2) -> str | None:
    """The first separator that makes samples of most lines."""
    lines = lines[-50:]

    def suits(separator: str, line: str) -> bool:
        row = split(line, separator)
        if separator == " ":  # where commas are about, they must be decimal commas
            spaced_angles = "," in line and all(read_angle(c) and " " in c for c in split(line, ",")[:2])
            return is_sample(row, least) and not spaced_angles and not re.search(r"[0-9],\s|\s,", line)
        return is_sample(row, least)

    counts = {separator: sum(suits(separator, line) for line in lines) for separator in "\t;| ,"}
    best = max(counts.values())
    return next((separator for separator, count in counts.items() if count and 2 * count > best), None)


def _uncommented(line: str) -> str:
    """With spaces in place of the mark, so that the names stay above their columns."""
    for pattern in (COMMENT, _LABEL):
        if found := pattern.match(line):
            line = " " * found.end() + line[found.end() :]
    return line.rstrip("\r\n")


def _is_axis(name: str) -> bool:
    return bool(coordinate_pairs([name, "x", "lat"]) or coordinate_pairs([name, "lon", "y"]))


def _marked_lines(head: list[str], body: list[int], least: int) -> Iterator[tuple[str, int]]:
    """For each separator but the space, the comments above the first sample that it parts, last first."""
    for mark in _SEPARATORS[:-1]:
        first = next((k for k in body if is_sample(split(head[k], mark), least)), len(head))
        for place in [k for k in range(first) if COMMENT.match(head[k])][::-1][:MOST_TITLE_ROWS]:
            below = [k for k in body if k > place][:20]
            if not below or any(mark in head[k] for k in below):
                yield mark, place


def _in_comment(head: list[str], test: IsHeader, source: str, options: ReadOptions) -> Layout | None:
    """The last comment above the samples that names their coordinates, and as many columns as they have."""
    body = [place for place, line in enumerate(head) if line.strip() and not _is_aside(line)]
    least = 1 if options.key else 2
    sampled = (k for k in body if any(is_sample(split(head[k], mark), least) for mark in _SEPARATORS))
    first = next(sampled, len(head))
    comments = [place for place in range(first) if COMMENT.match(head[place])][::-1][:MOST_TITLE_ROWS]
    samples = [head[place] for place in body if place >= first]
    separator = _separator_of_samples(samples, least)
    is_header = _with_phrases(test, options)
    widths = {mark: {len(split(line, mark)) for line in samples[:20]} for mark in _SEPARATORS}

    def taken(place: int, mark: str, names: Row, line: str = "", commented: bool = True) -> Layout:
        notice(f"The header of {source} was taken from the comment on line {place + 1}.")
        return Layout(mark, place + 1, names, line, is_header, commented)

    # A name may itself begin with the mark, as "#" and "% clay" do.
    for mark, place in _marked_lines(head, body, least):
        row = split(head[place], mark)
        bare = split(_uncommented(head[place]), mark)
        if test(bare) and len(bare) == len(row) and (_is_axis(bare[0]) or not test(row)):
            return taken(place, mark, bare, commented=_is_axis(bare[0]))
        if test(row):
            return Layout(mark, place + 1, row, is_header=test)
    for place in comments if separator or not samples else ():
        mark = separator or " "
        line = _uncommented(head[place])
        ruled = mark == " " and place + 1 < len(head) and re.match(RULE, head[place + 1])
        for names in [*spaced_names(line), *(split(line, other) for other in ",;")]:
            if (len(names) in widths[mark] or ruled or not body) and is_header(names):
                return taken(place, mark, names, line if names in spaced_names(line) else "")
        if mark == " " and len(names := split(head[place], " ")) in widths[mark] and is_header(names):
            return Layout(mark, place + 1, names, head[place].rstrip(), is_header)
    return None


def _refuse_unknown_names(
    above: list[str], separator: str, width: int, source: str, options: ReadOptions
) -> None:
    """A comment with a word for each column may say that the first two are not the coordinates."""
    comments = [line for line in above if COMMENT.match(line) and re.search(r"[^\W_]", line)]
    line = _uncommented(comments[-1]) if comments else ""
    by_number = "as in read_points(x=1, y=2) or --x 1 --y 2."
    for names in (split(line, separator), *spaced_names(line)):
        if len(names) == width and not any(map(is_number, names)):
            raise InputError(
                f"The comment above the samples of {source} may name its columns, {listing(names, 30)}, but "
                "none is named like a coordinate. Give the east and north columns by those names or by "
                f"number, {by_number}"
            )
    if any(test(re.split(r"[\s,;]+", line)) for test in header_tests(options)):
        raise InputError(
            f"The comment above the samples of {source} names coordinates, but not {width} columns: "
            f"{line.strip()[:80]!r}. Give the numbers of the east and north columns, {by_number}"
        )


def _gslib(text: str, head: list[str], source: str) -> Layout | None:
    """A title, the number of columns, a line for each one's name, and then the samples."""
    counts = re.fullmatch(r"\s*([0-9]{1,4})(?:\s+[-+.0-9eE]+)*\s*", head[1]) if len(head) > 2 else None
    if not counts or (width := int(counts[1])) < 2:
        return None
    *named, sample = list(itertools.islice(lines_of(text), 2, width + 3))
    if len(named) < width or any(
        not line.strip() or is_coordinate(line.split()[0].strip(",")) for line in named
    ):
        return None
    separator = "," if "," in sample and len(split(sample, ",")) == width else " "
    if not all(map(is_number, split(sample, separator)[:1])):
        return None
    parts = [re.split(r"\s{2,}|\t", line.strip(), maxsplit=1) for line in named]  # Geo-EAS adds a unit
    names = [part[0] for part in parts]
    notice(f"{source} was read as a GSLIB file with the columns {listing(names)}.")
    units = {part[0]: part[1] for part in parts if part[1:]}
    return Layout(separator, width + 2, names, "", lambda row: False, commented=True, units=units)
