"""Decorators that compile loops with Numba, and keep them on disk for the next process.

Numba's public `cache=True` overlooks changes in the files that a function calls, and runs whatever machine
code it finds in a damaged file. So `cache.py` takes its place, with the help of Numba's private classes.
Every use of a private part is optional: where one has changed, the loops are compiled in each process.
"""

from __future__ import annotations

import importlib
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# By the id of each compiled function: the files whose code it can run.
_source_files: dict[int, frozenset[str]] = {}


def compiled(function: Function) -> Function:
    """Compile a function on its first use, to run without the GIL."""
    return _compile(function, switches=["no_cfunc_wrapper"])


def internal(function: Function) -> Function:
    """Compile a function that only compiled code calls, which spares compiling an entry from Python."""
    return _compile(function, switches=["no_cfunc_wrapper", "no_cpython_wrapper"])


def inlined(function: Function) -> Callable[..., Any]:
    """Have Numba copy a small function into each compiled loop that calls it."""
    dispatcher = numba.njit(inline="always")(function)
    _source_files[id(dispatcher)] = _files_behind(function)
    return dispatcher


@contextmanager
def on_first_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if the block has to compile, which takes seconds."""
    with ExitStack() as stack:
        with suppress(Exception):  # the job does not depend on the callback
            stack.enter_context(_first_compile_listener(callback))
        yield


@contextmanager
def _first_compile_listener(callback: Callable[[], None]) -> Iterator[None]:
    """Listen to Numba's events while the block runs, and call back when the first compilation starts."""
    from numba.core import event  # noqa: PLC0415  Here, so that the caller can do without it.

    class Listener(event.Listener):
        has_called = False

        def on_start(self, _: event.Event) -> None:
            if not self.has_called:
                self.has_called = True
                callback()

        def on_end(self, _: event.Event) -> None:
            return None

    with event.install_listener("numba:compile", Listener()):
        yield


def _compile(function: Function, switches: list[str]) -> Function:
    """Return Numba's dispatcher for a function. `switches` are undocumented options that only save time."""
    files = _files_behind(function)
    # This file counts too, since its options shape the machine code.
    checksum = _checksum(files | {__file__})
    # The name goes into the machine code's symbols, which must differ when the code of a callee does.
    function.__qualname__ += f"_{_checksum(files - {function.__code__.co_filename}):08x}"
    jit: Callable[..., Any] = numba.njit  # whose annotations lack some options
    dispatcher = jit(
        nogil=True,
        fastmath={"contract", "reassoc", "nsz"},
        error_model="numpy",
        # A callee that is not inlined exists twice: as compiled alone, and as optimised again inside its
        # caller, with sums in another order. A fresh process would run the first and a later one the second.
        forceinline=True,
        **{option: True for option in switches if _has_option(option)},
    )(function)
    if _attach_cache is not None:
        with suppress(Exception):  # no folder can be written, or Numba has changed
            _attach_cache(dispatcher, function, checksum)
    _source_files[id(dispatcher)] = files
    return cast(Function, dispatcher)


def _files_behind(function: Callable[..., object]) -> frozenset[str]:
    """Return the function's own file, and those of all the compiled functions that its module can call."""
    files = {function.__code__.co_filename}
    for value in function.__globals__.values():
        files.update(_source_files.get(id(value), ()))
    return frozenset(files)


def _checksum(files: Iterable[str]) -> int:
    """Return the CRC of the files' contents. A frozen or zipped program has none of them on disk."""
    paths = [Path(name) for name in sorted(files)]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths if path.exists()))


def _has_option(name: str) -> bool:
    """Tell whether Numba knows an undocumented option. It would refuse an unknown one only on first use."""
    try:
        return hasattr(importlib.import_module("numba.core.cpu").CPUTargetOptions, name)
    except (ImportError, AttributeError):
        return False


def _import_cache() -> Callable[[object, Callable[..., object], int], None] | None:
    """Return the function that gives a dispatcher its cache, or None if Numba lacks what it builds on."""
    try:
        from geokrige.compiling.cache import attach_cache  # noqa: PLC0415  It may fail.
    except Exception:
        return None
    return attach_cache


def _finish_compiling_before_forks() -> None:
    """Hold the compiler's lock over a fork. A child would wait for ever for a thread that was compiling."""
    with suppress(ImportError, AttributeError):  # Windows does not fork, and the lock is private
        lock = importlib.import_module("numba.core.compiler_lock").global_compiler_lock
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


_attach_cache = _import_cache()
_finish_compiling_before_forks()
