"""Headers that stand in a comment above the samples, as in ``# x y depth``."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from geokrige.errors import InputError, listing
from geokrige.gis.columns import coordinate_pairs
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.text.headerless import is_sample
from geokrige.gis.points.text.headers import (
    MOST_TITLE_ROWS,
    ROWS_TO_JUDGE_BY,
    HeaderTest,
    Row,
    header_tests,
    is_number,
)
from geokrige.gis.points.text.lines import (
    COMMENT,
    PUNCTUATION,
    RULE,
    SEPARATORS,
    TextLayout,
    is_content,
    separator_of_samples,
    spaced_names,
    split,
    with_phrases,
)
from geokrige.notices import notice

_LABEL = re.compile(r"\s*(?:columns?|fields?|format|variables)\s*[:=]", re.IGNORECASE)


def layout_from_comment(
    head: list[str], test: HeaderTest, source: str, options: ReadOptions
) -> TextLayout | None:
    """Return the layout by the last comment above the samples that names their coordinates, or None."""
    search = _CommentSearch(head, test, source, options)
    return search.parted_like_the_body() or search.with_a_name_for_each_column()


class _CommentSearch:
    """The search of a text's first lines for a comment that passes a test for headers."""

    def __init__(self, head: list[str], test: HeaderTest, source: str, options: ReadOptions) -> None:
        self.head = head
        self.test = test
        self.test_of_words = with_phrases(test, options.wanted)
        self.source = source
        self.content = [position for position, line in enumerate(head) if is_content(line)]
        self.least_numbers = 1 if options.key else 2  # readings with a key need no coordinates

    def parted_like_the_body(self) -> TextLayout | None:
        """Return the layout by a comment that has the same punctuation between its names as the samples."""
        for separator, position in self._punctuated_comments():
            line = self.head[position]
            marked = split(line, separator)
            names = split(_uncommented(line), separator)
            if self.test(names) and len(names) == len(marked):
                starts_with_axis = _is_axis(names[0])
                if starts_with_axis or not self.test(marked):
                    return self._accept(position, separator, names, commented=starts_with_axis)
            if self.test(marked):  # a name may itself begin with the mark, as "#" and "% clay" do
                return TextLayout(separator, position + 1, marked, is_header=self.test)
        return None

    def with_a_name_for_each_column(self) -> TextLayout | None:
        """Return the layout by a comment that can be parted into as many names as the samples have cells."""
        first = self._first_sample(SEPARATORS)
        samples = [self.head[position] for position in self.content if position >= first]
        separator = separator_of_samples(samples, self.least_numbers) if samples else " "
        if separator is None:
            return None
        widths = {len(split(line, separator)) for line in samples[:ROWS_TO_JUDGE_BY]}
        for position in self._comments_above(first):
            layout = self._layout_by(position, separator, widths)
            if layout is not None:
                return layout
        return None

    def _layout_by(self, position: int, separator: str, widths: set[int]) -> TextLayout | None:
        """Return the layout by one comment, if it is a header for rows of one of these widths."""
        line = _uncommented(self.head[position])
        any_width = not self.content or (separator == " " and self._is_ruled(position))
        spaced = spaced_names(line)
        for names in [*spaced, split(line, ","), split(line, ";")]:
            if (any_width or len(names) in widths) and self.test_of_words(names):
                return self._accept(position, separator, names, line if names in spaced else "")
        if separator == " ":  # the mark may be the first column's name
            marked = split(self.head[position], " ")
            if len(marked) in widths and self.test_of_words(marked):
                return TextLayout(" ", position + 1, marked, self.head[position].rstrip(), self.test_of_words)
        return None

    def _is_ruled(self, position: int) -> bool:
        """Return whether the line after one is a rule, which shows the columns by itself."""
        return position + 1 < len(self.head) and bool(re.match(RULE, self.head[position + 1]))

    def _first_sample(self, separators: str) -> int:
        """Return the position of the first line that one of some separators makes a sample, or the end."""
        for position in self.content:
            rows = (split(self.head[position], separator) for separator in separators)
            if any(is_sample(row, self.least_numbers) for row in rows):
                return position
        return len(self.head)

    def _comments_above(self, end: int) -> list[int]:
        """Return the positions of the comments above a line, the nearest first."""
        comments = [position for position in reversed(range(end)) if COMMENT.match(self.head[position])]
        return comments[:MOST_TITLE_ROWS]

    def _punctuated_comments(self) -> Iterator[tuple[str, int]]:
        """Yield each separator but the space with each comment above the lines that it parts, last first."""
        for separator in PUNCTUATION:
            for comment in self._comments_above(self._first_sample(separator)):
                below = [position for position in self.content if position > comment][:ROWS_TO_JUDGE_BY]
                if not below or any(separator in self.head[position] for position in below):
                    yield separator, comment

    def _accept(
        self, position: int, separator: str, names: Row, line: str = "", commented: bool = True
    ) -> TextLayout:
        """Return the layout with a comment's names as header, and give a notice of that."""
        notice(f"The header of {self.source} was taken from the comment on line {position + 1}.")
        return TextLayout(separator, position + 1, names, line, self.test_of_words, commented)


def refuse_unknown_names(
    above: Sequence[str], separator: str, width: int, source: str, options: ReadOptions
) -> None:
    """Refuse samples whose last comment suggests that the first two columns may not be the coordinates."""
    comments = [line for line in above if COMMENT.match(line) and re.search(r"[^\W_]", line)]
    line = _uncommented(comments[-1]) if comments else ""
    example = "as in read_points(x=1, y=2) or --x 1 --y 2."
    for names in (split(line, separator), *spaced_names(line)):
        if len(names) == width and not any(map(is_number, names)):
            raise InputError(
                f"The comment above the samples of {source} may name its columns, {listing(names, 30)}, but "
                "none is named like a coordinate. Give the east and north columns by those names or by "
                f"number, {example}"
            )
    if any(test(re.split(r"[\s,;]+", line)) for test in header_tests(options)):
        raise InputError(
            f"The comment above the samples of {source} names coordinates, but not {width} columns: "
            f"{line.strip()[:80]!r}. Give the numbers of the east and north columns, {example}"
        )


def _uncommented(line: str) -> str:
    """Return a comment with spaces for its mark and label, so that the names stay above their columns."""
    for pattern in (COMMENT, _LABEL):
        if match := pattern.match(line):
            line = " " * match.end() + line[match.end() :]
    return line.rstrip("\r\n")


def _is_axis(name: str) -> bool:
    """Return whether a name is a usual one for any coordinate, and so completes a pair."""
    return bool(coordinate_pairs([name, "x", "lat"]) or coordinate_pairs([name, "lon", "y"]))
