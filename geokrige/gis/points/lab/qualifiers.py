"""The marks that a laboratory puts on a result, such as the < of a non-detect."""

from __future__ import annotations

import re
from collections.abc import Iterable

_NUMBER = r"(?:[0-9][0-9.,' ]{0,30}|[.,][0-9]{1,20})(?:e[+-]?[0-9]+)?"
_LIMIT = r"(?:lod|loq|lor|m?dl|m?rl|pql|ld|lq|bg|ng|nwg|detection limit)"
_ABSENT = rf"(?:n\.?d\.?|n\.?n\.?|b\.?d\.?l?\.?|b[qr]l|bl[dq]|not detected|non-?detect|below {_LIMIT}|uj?)"
_LESS = r"(?:<=?|≤|＜|lt|less than)"
_BELOW = re.compile(
    rf"(?:{_ABSENT} *[(\[@]? *{_LESS}? *|{_LESS} *(?:{_LIMIT} *[(=]? *)?)({_NUMBER}) *[)\]]? *(?:{_ABSENT})?"
    rf"|({_NUMBER}) *\(?(?:{_ABSENT}|<)\)?"
)
_BARE = re.compile(rf"{_ABSENT}|{_LESS}? *{_LIMIT}|{_LESS}")
_ABOVE = re.compile(rf"(?:>=?|≥|＞) *{_NUMBER}")
_ESTIMATE = re.compile(rf"({_NUMBER}) *\(?j[+-]?\)?")


def _plain(cell: object) -> str:
    """Return a short text in lower case with single spaces, and an empty one for any other cell."""
    return " ".join(cell.lower().split()) if isinstance(cell, str) and len(cell) < 60 else ""


def detection_limit(cell: object) -> str | None:
    """Return the limit as it is written in <0.5, ND<2, ND(2) or 0.5 U, or None for any other cell."""
    match = _BELOW.fullmatch(_plain(cell))
    return (match[1] or match[2]).strip() if match else None


def estimate(cell: object) -> str | None:
    """Return the number in 1.2 J, which was detected but is too low to be measured well."""
    match = _ESTIMATE.fullmatch(_plain(cell))
    return match[1].strip() if match else None


def lacks_limit(cell: object) -> bool:
    """Return whether a cell says no more than "not detected"."""
    return bool(_BARE.fullmatch(_plain(cell)))


def is_above_range(cell: object) -> bool:
    """Return whether a cell gives only a lower bound, as >100 does."""
    return bool(_ABOVE.fullmatch(_plain(cell)))


def advice(cells: Iterable[object]) -> str:
    """Return what to do about text among a column's numbers, with one remedy for each kind of text."""
    remedies = {}  # by their order in the message
    for cell in cells:
        if detection_limit(cell) or estimate(cell):
            remedies[0] = (
                "A result below its detection limit, or estimated near it, is a low value and not a missing "
                "one. Pass non_detects='half', 'limit' or 'zero' to read_points (--non-detects)."
            )
        elif lacks_limit(cell):
            remedies[1] = (
                f"{str(cell).strip()!r} is a non-detect without its detection limit. Write the limit in, as "
                "in <0.5, and pass non_detects (--non-detects). Listing it in missing (--missing) drops the "
                "cleanest samples, so the map would be too high."
            )
        elif is_above_range(cell):
            remedies[2] = (
                f"{str(cell).strip()!r} is above the method's range, and nothing says how far. Replace it "
                "with a number, such as that bound; the map may then be too low there."
            )
        elif _plain(cell).startswith("<"):
            remedies[3] = (
                f"If {str(cell).strip()!r} is a non-detect, write only its detection limit after the sign, "
                "as in <0.5, and pass non_detects (--non-detects)."
            )
        else:
            remedies[4] = "Replace it with numbers, or list it in missing (--missing) to drop those rows."
    return " ".join(remedies[rank] for rank in sorted(remedies))
