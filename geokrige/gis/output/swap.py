"""Give finished drafts their names: all of them, or none."""

from __future__ import annotations

import os
import shutil
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path

from geokrige.errors import OutputError, listing
from geokrige.gis.output.destinations import hidden_folder
from geokrige.gis.paths import for_system

_ACCESS_DENIED = 5
_SHARING_VIOLATION = 32


def swap(drafts: dict[Path, Path], stale: list[Path]) -> None:
    """Move each name's draft into place and remove the stale files, or else put everything back."""
    shelves: dict[Path, Path] = {}  # for each folder, where its earlier files wait
    changed: dict[Path, Path | None] = {}  # for each name that no longer holds its earlier file, that file
    stuck: list[Path] = []
    steps = [*((path, None) for path in stale if path not in drafts), *drafts.items()]
    try:
        for path, draft in steps:
            file = for_system(path)
            earlier = None
            if os.path.lexists(file) and len(steps) > 1:
                if path.parent not in shelves:
                    shelves[path.parent] = hidden_folder(path.parent, "earlier-")
                earlier = shelves[path.parent] / path.name
                if draft is None or not _link(file, earlier):
                    _move(file, earlier)
                    changed[path] = earlier
            if draft is not None:
                _move(draft, file)
                changed[path] = earlier
    except BaseException as error:
        stuck = [name for name in reversed(changed) if not _put_back(for_system(name), changed[name])]
        if not stuck and not isinstance(error, OSError):
            raise
        raise _failure(path, error, {name: changed[name] for name in stuck}) from None
    finally:
        for parent, shelf in shelves.items():
            if not any(name.parent == parent and changed[name] for name in stuck):
                remove_folder(shelf)
            elif path not in changed:
                with suppress(OSError):  # a second name for a file that was never replaced
                    (shelf / path.name).unlink()


def remove_folder(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):  # Windows does not delete a read-only file
        for file in folder.iterdir():
            if not file.is_symlink():
                file.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def _link(file: Path, copy: Path) -> bool:
    """Keep a file under a second name, so that its own is never empty, even after a power cut.

    On Windows that name could not be deleted again while the file is open or read-only.
    """
    if sys.platform == "win32" or file.is_symlink() or not file.stat().st_mode & stat.S_IWUSR:
        return False
    try:
        os.link(file, copy)
    except OSError:
        return False
    return True


def _move(source: Path, target: Path) -> None:
    """On Windows, virus scanners and indexers hold a file for a moment after it is written."""
    for pause in (0.05, 0.2, 0.5):
        try:
            return os.replace(source, target)
        except OSError as error:
            if getattr(error, "winerror", None) not in (_ACCESS_DENIED, _SHARING_VIOLATION):
                raise
            time.sleep(pause)
    os.replace(source, target)


def _put_back(file: Path, earlier: Path | None) -> bool:
    try:
        if earlier is None:
            os.unlink(file)
        elif os.path.lexists(file):
            _move(earlier, file)
        else:
            os.rename(earlier, file)
    except OSError:
        return False
    return True


def _failure(path: Path, error: BaseException, stuck: dict[Path, Path | None]) -> OutputError:
    remedy = (
        "If it is open in another program, such as QGIS, close it there. Or choose another name."
        if isinstance(error, PermissionError)
        else "Check the free space on the disk."
    )
    kept = [earlier for earlier in stuck.values() if earlier]
    new = [name for name, earlier in stuck.items() if not earlier]
    state = (
        f"The earlier {listing((file.name for file in kept), 99)} could not be put back, and can be found in "
        f"{listing({file.parent for file in kept})}: move them back from there."
        if kept
        else "Earlier files are intact."
    )
    state += f" Delete the new {listing(new, 99)}, which could not be removed." if new else ""
    cause = getattr(error, "strerror", None) or repr(error)
    return OutputError(f"Could not write {path}: {cause}. {remedy} {state}")
