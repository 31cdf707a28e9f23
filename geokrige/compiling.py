"""Compiled loops, kept on disk so that a second process does not compile them again."""

from __future__ import annotations

import os
import pickle
import secrets
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, serialize
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., object])

# By the id of each compiled function: the files whose code it can run.
_sources: dict[int, frozenset[str]] = {}

# A child that is forked while another thread compiles would wait for that thread for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


class _CheckedEntries(caching.IndexDataCacheFile):
    """Entries that carry a checksum and their key. Numba runs whatever machine code it finds in a file."""

    def load(self, key: Hashable) -> object:
        with suppress(Exception):  # damaged bytes can fail to unpickle in any way
            checksum, data = super().load(key)
            if zlib.crc32(data) == checksum:
                # Two processes that compile at once can give the same file to different signatures.
                saved_key, entry = pickle.loads(data)
                return entry if saved_key == key else None
        return None

    def save(self, key: Hashable, entry: object) -> None:
        data = serialize.dumps((key, entry))
        try:
            super().save(key, (zlib.crc32(data), data))
        except Exception:  # the index is damaged, or the disk is full
            self.flush()
            super().save(key, (zlib.crc32(data), data))


def _ensure_folder(locator: Any) -> None:
    """Numba tries a folder with tempfile, which on Windows goes on for hours where writing is denied."""
    folder = Path(locator.get_cache_path())
    folder.mkdir(parents=True, exist_ok=True)
    probe = folder / secrets.token_hex(8)
    probe.touch()
    probe.unlink()


class _CacheParts(caching.CompileResultCacheImpl):
    _locator_classes = [  # noqa: RUF012
        cast("type[object]", type(locator.__name__, (locator,), {"ensure_cache_path": _ensure_folder}))
        for locator in caching.CompileResultCacheImpl._locator_classes  # noqa: SLF001
    ]


class _Cache(caching.FunctionCache):
    """A cache that only ever saves time: what cannot be read is compiled, and need not be written."""

    _impl_class = _CacheParts

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedEntries(self.cache_path, f"{self._impl.filename_base}.crc", stamp)

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


def _files_behind(function: Callable[..., object]) -> frozenset[str]:
    callees = (_sources.get(id(value), ()) for value in function.__globals__.values())
    return frozenset({function.__code__.co_filename}).union(*callees)


def _compile(function: Function, **options: bool) -> Function:
    # Numba notices a change only in a function's own file, and would go on running the old code of
    # what it calls. So the name of each cache entry carries a checksum of the other files too.
    files = _files_behind(function)
    others = (Path(name) for name in sorted(files - {function.__code__.co_filename}))
    function.__qualname__ += f"_{zlib.crc32(b''.join(p.read_bytes() for p in others if p.exists())):08x}"
    jit: Callable[..., Any] = numba.njit  # whose annotations lack some options
    result = jit(
        nogil=True,
        fastmath={"contract", "reassoc", "nsz"},
        error_model="numpy",
        no_cfunc_wrapper=True,
        # A callee that is not inlined exists twice: as compiled alone, and as optimised again inside its
        # caller, with sums in another order. A fresh process would run the first and a later one the second.
        forceinline=True,
        **options,
    )(function)
    with suppress(RuntimeError, OSError):  # no folder can be written
        result._cache = _Cache(function)  # noqa: SLF001  As cache=True sets Numba's own.
    _sources[id(result)] = files
    return cast(Function, result)


def compiled(function: Function) -> Function:
    """Compile on first use, to run without the GIL."""
    return _compile(function)


def internal(function: Function) -> Function:
    """For compiled callers only, which spares compiling an entry from Python."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Callable[..., Any]:
    """A small helper of compiled loops."""
    result = numba.njit(inline="always")(function)
    _sources[id(result)] = _files_behind(function)
    return result


@contextmanager
def on_first_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if the block has to compile, which takes seconds."""
    pending = [callback]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: event.Event) -> None:
            return None

    with event.install_listener("numba:compile", Listener()):
        yield
