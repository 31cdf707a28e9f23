"""Compiled loops, kept on disk so that a second process does not compile them again."""

from __future__ import annotations

import zlib
from pathlib import Path
from typing import Any

import numba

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


def compiled(function: Any) -> Any:
    """Compile on first use, to run without the GIL."""
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"contract", "reassoc", "nsz"},
        "error_model": "numpy",
    }
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        return numba.njit(**options)(function)


def inlined(function: Any) -> Any:
    """A small helper of compiled loops."""
    return numba.njit(inline="always")(function)
