"""The errors, and the phrases that their messages share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class GeokrigeError(Exception):
    """The root of every error that geokrige raises on purpose."""

    def __getattribute__(self, name: str) -> object:
        # Dask pickles even the error that `raise ... from None` has dismissed. GDAL's do not unpickle, and
        # a worker's refusal would then arrive as a bare Exception.
        if name == "__context__" and self.__suppress_context__:
            return None
        return super().__getattribute__(name)


class InputError(GeokrigeError, ValueError):
    """Data or options that cannot give a right result."""


class OutputError(GeokrigeError, OSError):
    """A file that cannot be written. Earlier files are intact."""


class GeokrigeWarning(UserWarning):
    """Something was dropped, assumed or poorly determined, and the work went on."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    text = ", ".join(words[:most])
    if len(words) > most:
        text += f" and {len(words) - most:,} more"
    return text


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the closest known word, after a space, or "" if none is close."""
    spellings = {str(name).casefold(): str(name) for name in known}
    wanted = str(word).casefold()
    matches = difflib.get_close_matches(wanted, spellings, n=1, cutoff=0.5)
    if not matches:
        matches = [name for name in spellings if len(name) > 2 and wanted.startswith(name)]
    return f" Did you mean {spellings[matches[0]]!r}?" if matches else ""
