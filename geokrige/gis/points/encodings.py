"""Bytes to text."""

from __future__ import annotations

import codecs

from geokrige.errors import InputError
from geokrige.notices import notice

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, encoding: str | None, source: str) -> str:
    """Text by the encoding given, else by a byte-order mark, else as UTF-8, else as Windows-1252."""
    guess = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if guess is None and data[:400].count(0) > len(data[:400]) / 4:
        guess = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(encoding or guess or "utf-8")
        except UnicodeDecodeError:
            if encoding or guess:
                raise
            text = data.decode("cp1252")
            notice(
                f"{source} is not UTF-8, so it was read as Windows-1252. If its text looks wrong, pass "
                "encoding."
            )
    except (UnicodeError, LookupError, TypeError) as error:
        raise InputError(
            f"Cannot decode {source}: {error}. Pass its encoding (--encoding), or save it as UTF-8."
        ) from None
    return text.lstrip("\ufeff").rstrip("\x00\x1a")
