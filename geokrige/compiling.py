"""Compiled loops, kept on disk so that a second process does not compile them again."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Numba notices a change only in a function's own file, and would go on running the old code of
# what it calls. So the name of each cache entry carries a checksum of every file that can be called.
_PACKAGE = Path(__file__).parent
_CALLED = (
    "variogram/shapes.py",
    "solvers/kernel.py",
    "solvers/neighbors.py",
    "solvers/boxes.py",
    "solvers/members.py",
)
_CHECKSUM = zlib.crc32(
    b"".join((_PACKAGE / name).read_bytes() for name in _CALLED if (_PACKAGE / name).exists())
)


def compiled(function: Any, **options: Any) -> Any:
    """Compile on first use, to run without the GIL."""
    options |= {
        "nogil": True,
        "fastmath": {"contract", "reassoc", "nsz"},
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        return numba.njit(**options)(function)


def internal(function: Any) -> Any:
    """For compiled callers only, which spares compiling an entry from Python."""
    return compiled(function, no_cpython_wrapper=True)


@contextmanager
def on_first_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if the block has to compile, which takes seconds."""
    pending = [callback]

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: Any) -> None:
            return None

    with event.install_listener("numba:compile", Listener()):
        yield


def inlined(function: Any) -> Any:
    """A small helper of compiled loops."""
    return numba.njit(inline="always")(function)
