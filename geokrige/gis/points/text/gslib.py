"""GSLIB and Geo-EAS files: a title, the number of columns, a line for each one's name, and the samples."""

from __future__ import annotations

import itertools
import re

from geokrige.errors import listing
from geokrige.gis.points.text.headers import is_coordinate, is_number, recognises_no_header
from geokrige.gis.points.text.lines import TextLayout, lines_of, split
from geokrige.notices import notice

_COLUMN_COUNT = re.compile(r"\s*([0-9]{1,4})(?:\s+[-+.0-9eE]+)*\s*")  # a grid's dimensions may follow


def gslib_layout(text: str, head: list[str], source: str) -> TextLayout | None:
    """Return the layout of a GSLIB file, or None for any other text. `head` holds its first lines."""
    count = _COLUMN_COUNT.fullmatch(head[1]) if len(head) > 2 else None
    width = int(count[1]) if count else 0
    if width < 2:
        return None
    *name_lines, sample = itertools.islice(lines_of(text), 2, width + 3)
    if len(name_lines) < width or not all(map(_is_name, name_lines)):
        return None
    separator = "," if "," in sample and len(split(sample, ",")) == width else " "
    if not all(map(is_number, split(sample, separator)[:1])):
        return None
    names = []
    units = {}
    for line in name_lines:
        name, *unit = re.split(r"\s{2,}|\t", line.strip(), maxsplit=1)  # Geo-EAS adds a unit
        names.append(name)
        if unit:
            units[name] = unit[0]
    notice(f"{source} was read as a GSLIB file with the columns {listing(names)}.")
    return TextLayout(
        separator, width + 2, names, is_header=recognises_no_header, commented=True, units=units
    )


def _is_name(line: str) -> bool:
    """Return whether a line begins with a word."""
    return bool(line.strip()) and not is_coordinate(line.split()[0].strip(","))
