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

# These are error codes of Windows.
_ACCESS_DENIED = 5
_SHARING_VIOLATION = 32
_RETRY_PAUSES = (0.05, 0.2, 0.5)  # seconds

# For each name that no longer holds its earlier file: that file's backup, or None if there is none.
_Changes = dict[Path, Path | None]


def swap(drafts: dict[Path, Path], stale: list[Path]) -> None:
    """Move each name's draft into place and remove the stale files, or else put everything back."""
    names = [path for path in stale if path not in drafts] + list(drafts)
    if not names:
        return
    # A single rename either happens or does not, so it needs no backup.
    journal = _Journal(with_backups=len(names) > 1)
    unrestored: _Changes = {}
    path = names[0]
    try:
        for path in names:
            journal.replace(path, drafts.get(path))
    except BaseException as error:
        unrestored = journal.roll_back()
        if not unrestored and not isinstance(error, OSError):
            raise
        raise _failure(path, error, unrestored) from None
    finally:
        journal.discard_backups(unrestored, last=path)


class _Journal:
    """The names that a swap has changed so far, with what it takes to put them back."""

    def __init__(self, with_backups: bool) -> None:
        self._with_backups = with_backups
        self._backup_folders: dict[Path, Path] = {}  # by the folder whose earlier files they hold
        self._changes: _Changes = {}

    def replace(self, path: Path, draft: Path | None) -> None:
        """Back up the file at a name, and put a draft there. Without a draft, the name is left empty."""
        file = for_system(path)
        backup = None
        if self._with_backups and os.path.lexists(file):
            if path.parent not in self._backup_folders:
                self._backup_folders[path.parent] = hidden_folder(path.parent, "earlier-")
            backup = self._backup_folders[path.parent] / path.name
            linked = draft is not None and _link(file, backup)
            if not linked:
                _move(file, backup)
                self._changes[path] = backup
        if draft is not None:
            _move(draft, file)
            self._changes[path] = backup

    def roll_back(self) -> _Changes:
        """Undo the changes, the latest first, and return those that could not be undone."""
        unrestored = {}
        for path, backup in reversed(self._changes.items()):
            try:
                _restore(for_system(path), backup)
            except OSError:
                unrestored[path] = backup
        return unrestored

    def discard_backups(self, unrestored: _Changes, last: Path) -> None:
        """Remove the backup folders, but for those that hold a file which could not be put back.

        `last` is the name that the swap had reached.
        """
        still_needed = {path.parent for path, backup in unrestored.items() if backup}
        for parent, folder in self._backup_folders.items():
            if parent not in still_needed:
                remove_folder(folder)
            elif last not in self._changes:
                with suppress(OSError):  # a second name for a file that was never replaced
                    (folder / last.name).unlink()


def remove_folder(folder: Path) -> None:
    """Delete a folder and its files as far as that can be done, without raising an error."""
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):  # Windows does not delete a read-only file
        for file in folder.iterdir():
            if not file.is_symlink():
                file.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def _link(file: Path, backup: Path) -> bool:
    """Try to give a file a second name, and return whether that worked.

    Its own name is then never empty, even after a power cut. On Windows the second name could not be deleted
    again while the file is open or read-only.
    """
    if sys.platform == "win32" or file.is_symlink() or not file.stat().st_mode & stat.S_IWUSR:
        return False
    try:
        os.link(file, backup)
    except OSError:
        return False
    return True


def _move(source: Path, target: Path) -> None:
    """Rename a file over another, trying again while a virus scanner or an indexer on Windows holds it."""
    for pause in _RETRY_PAUSES:
        try:
            return os.replace(source, target)
        except OSError as error:
            if getattr(error, "winerror", None) not in (_ACCESS_DENIED, _SHARING_VIOLATION):
                raise
            time.sleep(pause)
    os.replace(source, target)


def _restore(file: Path, backup: Path | None) -> None:
    """Put a backup under its own name again, or delete the new file if the name was empty before."""
    if backup is None:
        os.unlink(file)
    elif os.path.lexists(file):
        _move(backup, file)
    else:
        os.rename(backup, file)


def _failure(path: Path, error: BaseException, unrestored: _Changes) -> OutputError:
    """Return the error for a failed swap, which says what the user must put back or delete by hand."""
    cause = getattr(error, "strerror", None) or repr(error)
    sentences = [f"Could not write {path}: {cause}."]
    if isinstance(error, PermissionError):
        sentences.append(
            "If it is open in another program, such as QGIS, close it there. Or choose another name."
        )
    else:
        sentences.append("Check the free space on the disk.")
    backups = [backup for backup in unrestored.values() if backup]
    if backups:
        names = listing([backup.name for backup in backups], 99)
        folders = listing({backup.parent for backup in backups})
        sentences.append(
            f"The earlier {names} could not be put back, and can be found in {folders}: move them back from "
            "there."
        )
    else:
        sentences.append("Earlier files are intact.")
    new_files = [name for name, backup in unrestored.items() if not backup]
    if new_files:
        sentences.append(f"Delete the new {listing(new_files, 99)}, which could not be removed.")
    return OutputError(" ".join(sentences))
