"""Bytes to text."""

from __future__ import annotations

import codecs

from geokrige.errors import InputError
from geokrige.notices import notice

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or UTF-16 if the first bytes have many zeros."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def decode(data: bytes, encoding: str | None, source: str) -> str:
    """Return text by the encoding given, else by a byte-order mark, else as UTF-8, else as Windows-1252."""
    encoding = encoding or _evident_encoding(data)
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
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
