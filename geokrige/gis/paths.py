"""Paths, as users give them and as the libraries must be given them."""

from __future__ import annotations

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geokrige.aliases import StrPath
from geokrige.errors import InputError

# Windows refuses a longer name for a folder, and 12 characters more for a file, unless it is marked as long.
_LONGEST_ON_WINDOWS = 247
# SQLite opens no database whose path, with its journal's ending, is over 512 bytes.
_LONGEST_FOR_SQLITE = 480
# pyogrio cuts a name at ! and ; and drops control characters. GDAL finds an archive by braces or its suffix.
_MISREAD = re.compile(r"[!;?{}\\\x00-\x1f\ud800-\udfff]|\.zip/|^//|^/vsi", re.IGNORECASE)


def _expanded(path: StrPath) -> Path:
    """Return a path with the home folder for a leading ``~/``. A file's own name may start with a tilde."""
    text = os.fspath(path)
    if len(Path(text).parts) > 1 or text == "~":
        text = os.path.expanduser(text)
    expanded = Path(text)
    # A tilde that is left must not come first, where a library would expand it.
    return expanded.absolute() if str(expanded).startswith("~") else expanded


def for_system(path: StrPath) -> Path:
    """Return the path in a form that Windows accepts at any length. Elsewhere it is the path itself."""
    if sys.platform == "win32":
        return Path(_marked_as_long(os.path.abspath(path)))
    return Path(path)


def _marked_as_long(name: str) -> str:
    """Return an absolute Windows path with the prefix that lifts the limit on length, if it needs that."""
    # There is room for the hidden folder and the sidecars that writing a file needs.
    if len(name) < _LONGEST_ON_WINDOWS - 50 or not re.match(r"[A-Za-z]:|\\\\[^?.]", name):
        return name
    if name.startswith("\\\\"):  # on a network share
        return "\\\\?\\UNC" + name[1:]
    return "\\\\?\\" + name


def existing(path: StrPath) -> Path:
    """Return the path of an input, and refuse one that does not exist."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    expanded = _expanded(path)
    for candidate in (expanded, Path(path).absolute(), for_system(expanded)):
        if os.path.exists(candidate):
            return candidate
    raise InputError(f"There is no file {expanded}. Check the path; the current folder is {Path.cwd()}.")


def as_path(path: StrPath) -> Path:
    """Return the path of an output, and refuse what cannot be a path."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"Expected a path to write to, not {path!r}.")
    return _expanded(path)


def is_local(path: str) -> bool:
    """Tell whether a name is a plain path, rather than a URL or a GDAL connection string."""
    return os.path.exists(path) or not re.match(r"/vsi|\w\w+:", path)


def for_gdal(path: StrPath) -> str:
    """Return the name under which rasterio is given a local file.

    It is absolute, so it has no scheme or driver prefix, and rasterio passes it on as it is. pyogrio parses
    even such a name: see `for_pyogrio`.
    """
    name = str(for_system(path).absolute())
    if sys.platform != "win32" and name.startswith(("/vsi", "//")):  # GDAL's own file systems, or a host
        name = "/." + name
    try:
        return os.fsencode(name).decode()
    except UnicodeError:
        raise InputError(
            f"The path {name!a} is not UTF-8, which GDAL needs. Rename the file or its folder."
        ) from None


def is_plain(path: Path) -> bool:
    """Tell whether pyogrio, GDAL and SQLite all take a path for just that file."""
    name = path.absolute().as_posix()
    return not _MISREAD.search(name) and len(os.fsencode(os.path.realpath(path))) <= _LONGEST_FOR_SQLITE


def plain_name(name: str) -> str:
    """Return a file's name with stand-ins for the characters that a library would misread."""
    return _MISREAD.sub("_", name)


@contextmanager
def plain_folder() -> Iterator[Path]:
    """Yield a temporary folder for files whose own path is not plain."""
    with tempfile.TemporaryDirectory(prefix="geokrige-", ignore_cleanup_errors=True) as name:
        if not is_plain(Path(name)):
            raise InputError(
                f"GDAL would misread the name of the temporary folder {name}. Set TMPDIR to a folder with a "
                "plainer name."
            )
        yield Path(name)


@contextmanager
def for_pyogrio(path: Path) -> Iterator[str]:
    """Yield the name under which pyogrio reads a local file: its own if that is plain, or else a copy's."""
    if is_plain(path):
        yield for_gdal(path)
        return
    with plain_folder() as folder:
        path = for_system(path)
        if path.is_dir():
            shutil.copytree(path, folder / plain_name(path.name), copy_function=shutil.copyfile)
        else:
            _copy_with_sidecars(path, folder)
        yield for_gdal(folder / plain_name(path.name))


def _copy_with_sidecars(path: Path, folder: Path) -> None:
    """Copy a file under a plain name, with its database logs and the files that share its stem."""
    for ending in ("", "-wal", "-journal"):
        source = os.path.realpath(path) + ending  # SQLite keeps its log beside the file that a link leads to
        if os.path.isfile(source):
            shutil.copyfile(source, folder / plain_name(path.name + ending))
    if path.suffix.lower() in (".gpkg", ".zip"):
        return
    for other in path.parent.iterdir():
        if other != path and other.stem.casefold() == path.stem.casefold() and other.is_file():
            shutil.copyfile(other, folder / plain_name(other.name))
