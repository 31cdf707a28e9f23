"""Compiled loops, kept on disk so that a second process does not compile them again."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., object])

# By the id of each compiled function: the files whose code it can run.
_sources: dict[int, frozenset[str]] = {}


def _files_behind(function: Callable[..., object]) -> frozenset[str]:
    callees = (_sources.get(id(value), ()) for value in function.__globals__.values())
    return frozenset({function.__code__.co_filename}).union(*callees)


def _compile(function: Function, **options: bool) -> Function:
    # Numba notices a change only in a function's own file, and would go on running the old code of
    # what it calls. So the name of each cache entry carries a checksum of the other files too.
    files = _files_behind(function)
    others = (Path(name) for name in sorted(files - {function.__code__.co_filename}))
    function.__qualname__ += f"_{zlib.crc32(b''.join(p.read_bytes() for p in others if p.exists())):08x}"
    jit = partial(
        numba.njit,
        nogil=True,
        fastmath={"contract", "reassoc", "nsz"},
        error_model="numpy",
        no_cfunc_wrapper=True,
        # A callee that is not inlined exists twice: as compiled alone, and as optimised again inside its
        # caller, with sums in another order. A fresh process would run the first and a later one the second.
        forceinline=True,
        **options,
    )
    try:
        result = jit(cache=True)(function)
    except RuntimeError:  # no folder can be written
        result = jit()(function)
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
