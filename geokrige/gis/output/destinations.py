"""Refuse, before any work is done, what could not be written afterwards or would destroy something."""

from __future__ import annotations

import errno
import os
import re
import secrets
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from geokrige.aliases import StrPath
from geokrige.errors import OutputError
from geokrige.gis.output.sidecars import DATABASE_LOGS, input_files, stale_sidecars
from geokrige.gis.paths import as_path, for_system

if sys.platform != "win32":
    import fcntl

_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*\x00-\x1f]|[. ]$|^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *(\.|$)', re.IGNORECASE
)
_LONGEST_NAME = 240  # bytes; most file systems allow 255, and a sidecar's name is longer than its file's
# SQLite locks this range of bytes in a database.
_SQLITE_LOCK_START = 2**30
_SQLITE_LOCK_LENGTH = 512


def check_writable(paths: Iterable[Path], overwrite: bool, inputs: Iterable[StrPath] = ()) -> None:
    """Raise an OutputError if a file cannot be written, or if writing it would lose an input of the job."""
    paths = list(paths)
    protected = [for_system(file) for given in dict.fromkeys(inputs) for file in input_files(as_path(given))]
    for path in paths:
        _check_name(path)
        if os.path.isdir(for_system(path)):
            raise OutputError(f"{path} is a folder. Choose another name.")
        _check_no_input_is_lost(path, protected)
        _check_replaceable(path, overwrite)
    for folder in dict.fromkeys(map(_nearest_folder, paths)):
        _probe_folder(folder)


def check_distinct(paths: Iterable[Path]) -> None:
    """Refuse two outputs that are one file, by way of a link to a folder or of letter case."""
    spellings: dict[str, list[str]] = {}  # the names so far, by their form without case
    for path in paths:
        name = os.path.join(os.path.realpath(path.parent), path.name)
        earlier = spellings.setdefault(name.casefold(), [])
        if name in earlier or (earlier and _probe_folder(_nearest_folder(path)).ignores_case):
            raise OutputError(
                f"Two outputs of this job would be the same file, {path}. Give each its own name."
            )
        earlier.append(name)


def hidden_folder(parent: Path, prefix: str) -> Path:
    """Create and return a hidden folder that inherits its parent's rights.

    On Windows, tempfile's are for their owner only, and so is any file moved out of them. It also tries
    two billion names where writing is denied.
    """
    # A program that may have to kill this one names the job, so that it can tell what to clear away.
    job = re.sub(r"\W", "", os.environ.get("GEOKRIGE_JOB", ""))
    folder = for_system(parent) / f".geokrige-{prefix}{job}{secrets.token_hex(4)}"
    os.mkdir(folder)
    return folder


def _check_name(path: Path) -> None:
    """Refuse a name that is too long, or a path with a part that Windows does not allow."""
    if len(os.fsencode(path.name)) > _LONGEST_NAME:
        raise OutputError(f"The name {path.name[:40]}… is too long for a file. Choose a shorter one.")
    if sys.platform == "win32":
        names = path.parts[1:] if path.anchor else path.parts
        for name in names:
            if name != ".." and _NOT_ON_WINDOWS.search(name):
                raise OutputError(
                    f'Windows does not allow the name {name!r}. Choose one without < > : " | ? *, that '
                    "does not end in a dot or a space and is not a device's, such as CON or NUL."
                )


def _check_no_input_is_lost(path: Path, protected: list[Path]) -> None:
    """Refuse an output that would replace a protected file, or remove one as a stale sidecar."""
    for lost in (path, *stale_sidecars(path)):
        if any(_is_same_file(for_system(lost), file) for file in protected):
            raise OutputError(f"{lost} is an input of this job and would be lost. Choose another name.")


def _check_replaceable(path: Path, overwrite: bool) -> None:
    """Refuse an existing file that is not to be overwritten, is read-only, or is being edited."""
    file = for_system(path)
    if os.path.lexists(file) and not overwrite:
        raise OutputError(
            f"{path} exists. Pass overwrite=True (--overwrite) to replace it, or choose another name."
        )
    if sys.platform == "win32" and os.path.exists(file) and not os.access(file, os.W_OK):
        raise OutputError(f"{path} is read-only. Clear that in its properties, or choose another name.")
    if _is_open_database(file):
        raise OutputError(
            f"{path} is open in another program, such as QGIS, whose edits would be lost. Close it "
            "there, or choose another name."
        )


def _is_same_file(one: Path, other: Path) -> bool:
    """Return whether two paths lead to the same existing file."""
    try:
        if os.stat(one).st_ino == 0:  # some network drives number every file 0
            return one.resolve() == other.resolve()
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return False


def _nearest_folder(path: Path) -> Path:
    """Return the nearest of a path's parents that exists already."""
    parents = path.absolute().parents
    return next((parent for parent in parents if os.path.lexists(for_system(parent))), parents[-1])


class _WritableFolder(NamedTuple):
    """What a trial write has shown of a folder."""

    ignores_case: bool


def _probe_folder(folder: Path) -> _WritableFolder:
    """Write something in a folder and remove it again. Raise an OutputError if that cannot be done."""
    try:
        probe = hidden_folder(folder, "")
        ignores_case = os.path.exists(probe.with_name(probe.name.upper()))
        os.rmdir(probe)
    except OSError as error:
        raise OutputError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None
    return _WritableFolder(ignores_case)


def _is_open_database(file: Path) -> bool:
    """Return whether another process is writing a GeoPackage."""
    if sys.platform == "win32":  # it needs no test, because it refuses the renaming
        return False
    if not any(os.path.exists(f"{file}{log}") for log in DATABASE_LOGS):
        return False
    with suppress(OSError), open(file, "rb+") as handle:
        try:
            fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB, _SQLITE_LOCK_LENGTH, _SQLITE_LOCK_START)
        except OSError as error:
            return error.errno in (errno.EACCES, errno.EAGAIN)
    return False
