"""Keep a forked process from reading through the files that xarray holds open for its parent."""

from __future__ import annotations

import os

from xarray.backends import file_manager

from geokrige.gis.gdal import GDAL_LOCK

_processes = [os.getpid()]
_inherited: list[object] = []  # closing one could move the position that it shares with the parent


def reopen_after_fork() -> None:
    """xarray opens a file again when it is not in its cache, so that is all it takes."""
    if _processes[-1] == os.getpid():
        return
    with GDAL_LOCK:
        if _processes[-1] != os.getpid():
            cache = file_manager.FILE_CACHE
            # A key is made of the opener, its arguments and the mode.
            _inherited.extend(cache.pop(key) for key in list(cache) if "r" in key)
            _processes.append(os.getpid())
