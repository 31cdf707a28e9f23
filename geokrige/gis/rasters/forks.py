"""Keep a forked process from reading through the files that xarray holds open for its parent."""

from __future__ import annotations

import os

from xarray.backends import file_manager

from geokrige.gis.gdal import GDAL_LOCK

_cache_owner = os.getpid()  # the process that opened the files in xarray's cache
_inherited_files: list[object] = []  # closing one could move the position that it shares with the parent


def reopen_after_fork() -> None:
    """Take the parent's files out of xarray's cache, once in each process, so that xarray opens them anew."""
    global _cache_owner
    if _cache_owner == os.getpid():
        return
    with GDAL_LOCK:
        if _cache_owner == os.getpid():  # another thread came first
            return
        cache = file_manager.FILE_CACHE
        for key in list(cache):
            if "r" in key:  # a key is made of the opener, its arguments and the mode
                _inherited_files.append(cache.pop(key))
        _cache_owner = os.getpid()
