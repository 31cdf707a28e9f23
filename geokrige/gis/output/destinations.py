"""Refuse, before any work is done, what could not be written afterwards or would destroy something."""

from __future__ import annotations

import errno
import os
import re
import secrets
import sys
from collections.abc import Iterable
from pathlib import Path

from geokrige.aliases import StrPath
from geokrige.errors import OutputError
from geokrige.gis.output.sidecars import DATABASE_LOGS, parts, stale_sidecars
from geokrige.gis.paths import as_path, for_system

if sys.platform != "win32":
    import fcntl

_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*\x00-\x1f]|[. ]$|^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *(\.|$)', re.IGNORECASE
)
_SQLITE_LOCKS = 512, 2**30  # how many bytes SQLite locks in a database, and from where


def check_writable(paths: Iterable[Path], overwrite: bool, inputs: Iterable[StrPath] = ()) -> None:
    paths = list(paths)
    needed = [for_system(part) for given in dict.fromkeys(inputs) for part in parts(as_path(given))]
    for path in paths:
        _check_name(path)
        file = for_system(path)
        if os.path.isdir(file):
            raise OutputError(f"{path} is a folder. Choose another name.")
        for lost in (path, *stale_sidecars(path)):
            if any(_same_file(for_system(lost), other) for other in needed):
                raise OutputError(f"{lost} is an input of this job and would be lost. Choose another name.")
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
    for folder in dict.fromkeys(map(_nearest_folder, paths)):
        _ignores_case(folder)


def check_distinct(paths: Iterable[Path]) -> None:
    """Refuse two outputs that are one file, by way of a link to a folder or of letter case."""
    seen: dict[str, list[str]] = {}
    for path in paths:
        name = os.path.join(os.path.realpath(path.parent), path.name)
        alike = seen.setdefault(name.casefold(), [])
        if name in alike or (alike and _ignores_case(_nearest_folder(path))):
            raise OutputError(
                f"Two outputs of this job would be the same file, {path}. Give each its own name."
            )
        alike.append(name)


def hidden_folder(parent: Path, prefix: str) -> Path:
    """A new folder that inherits its parent's rights.

    On Windows, tempfile's are for their owner only, and so is any file moved out of them. It also tries
    two billion names where writing is denied.
    """
    # A program that may have to kill this one names the job, so that it can tell what to clear away.
    job = re.sub(r"\W", "", os.environ.get("GEOKRIGE_JOB", ""))
    folder = for_system(parent) / f".geokrige-{prefix}{job}{secrets.token_hex(4)}"
    os.mkdir(folder)
    return folder


def _same_file(one: Path, other: Path) -> bool:
    try:
        # Some network drives number every file 0.
        numbered = os.stat(one).st_ino != 0
        return os.path.samefile(one, other) if numbered else one.resolve() == other.resolve()
    except (OSError, ValueError):
        return False


def _nearest_folder(path: Path) -> Path:
    parents = path.absolute().parents
    return next((parent for parent in parents if os.path.lexists(for_system(parent))), parents[-1])


def _ignores_case(folder: Path) -> bool:
    """Found by writing in the folder, which is refused if that cannot be done."""
    try:
        probe = hidden_folder(folder, "")
        ignores = os.path.exists(probe.with_name(probe.name.upper()))
        os.rmdir(probe)
    except OSError as error:
        raise OutputError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None
    return ignores


def _check_name(path: Path) -> None:
    if len(os.fsencode(path.name)) > 240:
        raise OutputError(f"The name {path.name[:40]}… is too long for a file. Choose a shorter one.")
    if sys.platform == "win32":
        for name in path.parts[bool(path.anchor) :]:
            if name != ".." and _NOT_ON_WINDOWS.search(name):
                raise OutputError(
                    f'Windows does not allow the name {name!r}. Choose one without < > : " | ? *, that '
                    "does not end in a dot or a space and is not a device's, such as CON or NUL."
                )


def _is_open_database(file: Path) -> bool:
    """Whether another process is writing a GeoPackage. Windows needs no test: it refuses the renaming."""
    if sys.platform != "win32" and any(os.path.exists(f"{file}{log}") for log in DATABASE_LOGS):
        try:
            with open(file, "rb+") as handle:
                try:
                    fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB, *_SQLITE_LOCKS)
                except OSError as error:
                    return error.errno in (errno.EACCES, errno.EAGAIN)
        except OSError:
            pass
    return False
