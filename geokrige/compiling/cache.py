"""A disk cache of machine code that only ever saves time: what cannot be trusted is compiled again.

This module builds on private classes of Numba. It calls them, and does not count on them to call it, so
that a change in them ends in an exception, and never in a check that is skipped. An entry goes back to Numba
only if its bytes are whole, and were made from the same sources, for the same types and processor.
"""

from __future__ import annotations

import pickle
import secrets
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize


def attach_cache(dispatcher: Any, function: Callable[..., object], source_checksum: int) -> None:
    """Give a function's dispatcher a checked cache, in the place where `cache=True` puts Numba's own."""
    dispatcher._cache = _CheckedCache(function, source_checksum)  # noqa: SLF001


def _ensure_folder(locator: Any) -> None:
    """Make a locator's folder, and raise OSError if it cannot be written.

    Numba tries a folder with tempfile, which on Windows goes on for hours where writing is denied.
    """
    folder = Path(locator.get_cache_path())
    folder.mkdir(parents=True, exist_ok=True)
    probe = folder / secrets.token_hex(8)
    probe.touch()
    probe.unlink()


def _with_quick_probe(locator: type) -> type[object]:
    """Return a subclass of one of Numba's finders of a cache folder, which tries it by `_ensure_folder`."""
    return type(locator.__name__, (locator,), {"ensure_cache_path": _ensure_folder})


class _Packer(caching.CompileResultCacheImpl):
    """Numba's means to choose a cache folder, and to turn a compiled function into data and back."""

    _locator_classes = [  # noqa: RUF012
        _with_quick_probe(locator)
        for locator in caching.CompileResultCacheImpl._locator_classes  # noqa: SLF001
    ]


class _CheckedCache(caching.NullCache):
    """One function's cache. Its base class answers any other call of a dispatcher by doing nothing."""

    def __init__(self, function: Callable[..., object], source_checksum: int) -> None:
        super().__init__()
        self._packer = _Packer(function)
        locator = self._packer.locator
        # Numba compiles the values that a function encloses into it.
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        self._origin = (
            numba.__version__,
            locator.get_source_stamp(),
            source_checksum,
            function.__code__.co_code,
            serialize.dumps(enclosed),
        )
        self._files = caching.IndexDataCacheFile(
            locator.get_cache_path(), f"{self._packer.filename_base}.crc", self._origin
        )

    def load_overload(self, *arguments: Any, **keywords: Any) -> object:
        """Return the function as it was compiled for some types, or None to have it compiled."""
        try:
            return self._load(*arguments, **keywords)
        except Exception:  # there is no entry, damaged bytes fail to unpickle, or Numba has changed
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Keep a freshly compiled function, if that is possible."""
        with suppress(Exception):  # the disk is full, or Numba has changed
            self._save(*arguments, **keywords)

    def _load(self, signature: Hashable, context: Any) -> object:
        """Rebuild the function from its entry, if the entry passes the checks."""
        context.refresh()  # which registers the symbols that the machine code calls
        key = (signature, context.codegen().magic_tuple())
        checksum, data = self._files.load(key)
        if zlib.crc32(data) != checksum:
            return None
        origin, saved_key, packed = pickle.loads(data)
        # Two processes that compile at once can give the same file to different signatures.
        if origin != self._origin or saved_key != key:
            return None
        return self._packer.rebuild(context, packed)

    def _save(self, signature: Hashable, result: Any) -> None:
        """Write an entry that holds, under one checksum, the machine code and all that it depends on."""
        if not self._packer.check_cachable(result):
            return
        _ensure_folder(self._packer.locator)
        key = (signature, result.codegen.magic_tuple())
        data = serialize.dumps((self._origin, key, self._packer.reduce(result)))
        entry = (zlib.crc32(data), data)
        try:
            self._files.save(key, entry)
        except Exception:  # the index may be damaged
            self._files.flush()
            self._files.save(key, entry)
