"""Paths, as users give them."""

from __future__ import annotations

import os
import re
from pathlib import Path

from geokrige.aliases import StrPath
from geokrige.errors import InputError


def existing(path: StrPath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    found = Path(path).expanduser()
    if not os.path.exists(found):
        raise InputError(f"There is no file {found}. Check the path; the current folder is {Path.cwd()}.")
    return found


def as_path(path: StrPath) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"Expected a path to write to, not {path!r}.")
    return Path(path).expanduser()


def is_local(path: str) -> bool:
    """Whether a name is a plain path, rather than a URL or a GDAL connection string."""
    return os.path.exists(path) or not re.match(r"/vsi|\w\w+:", path)


def for_gdal(path: StrPath) -> str:
    """The name under which rasterio and pyogrio are given a local file."""
    return str(Path(path).absolute())
