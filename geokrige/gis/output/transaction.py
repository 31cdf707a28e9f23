"""Write files so that a failure loses nothing and leaves nothing half done."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from geokrige.aliases import StrPath
from geokrige.errors import GeokrigeError, OutputError
from geokrige.gis.output.destinations import check_distinct, check_writable, hidden_folder
from geokrige.gis.output.sidecars import stale_sidecars
from geokrige.gis.output.swap import remove_folder, swap
from geokrige.gis.paths import as_path, for_system
from geokrige.threads import ForkSafeLock


@dataclass
class _Transaction:
    """The drafts that are to take their names together, and what to clear away afterwards."""

    cleanup: ExitStack
    drafts: dict[Path, Path] = field(default_factory=dict)  # by their final names
    overwrite: dict[Path, bool] = field(default_factory=dict)  # for each name that was asked for

    def new_draft_folder(self, parent: Path) -> Path:
        """Create a hidden folder in `parent`. Any parents that this creates go again if they stay empty."""
        for ancestor in reversed([parent, *parent.parents]):
            if not os.path.exists(for_system(ancestor)):
                self.cleanup.callback(_remove_if_empty, for_system(ancestor))
        for_system(parent).mkdir(parents=True, exist_ok=True)
        folder = hidden_folder(parent.absolute(), "partial-")
        self.cleanup.callback(remove_folder, folder)
        return folder

    def add_drafts(self, folder: Path, parent: Path) -> None:
        """Flush every file in a folder to the disk, and enter it as the draft of its name in `parent`."""
        for name in sorted(os.listdir(folder)):
            with open(folder / name, "rb+") as file:
                os.fsync(file.fileno())
            self.drafts[parent / name] = folder / name

    def commit(self) -> None:
        """Give the drafts their names, and remove the sidecars of the files that they replace."""
        with _commit_lock:
            for path, overwrite in self.overwrite.items():
                check_writable([path], overwrite)  # another job may have finished in the meantime
            stale = dict.fromkeys(file for path in self.overwrite for file in stale_sidecars(path))
            with _signals_deferred():
                swap(self.drafts, list(stale))


_current: ContextVar[_Transaction | None] = ContextVar("transaction", default=None)
_commit_lock = ForkSafeLock()  # two threads that write the same names must not mix their files


@contextmanager
def together() -> Iterator[_Transaction]:
    """Give the files that are staged in this block their names at its end, if nothing has failed.

    A block inside another one joins that, so its files wait for the end of the outermost.
    """
    outer = _current.get()
    if outer is not None:
        yield outer
        return
    with ExitStack() as cleanup:
        transaction = _Transaction(cleanup)
        token = _current.set(transaction)
        cleanup.callback(_current.reset, token)
        yield transaction
        transaction.commit()


@contextmanager
def staged(paths: list[Path], overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder to write some files in, which all take their final names if nothing fails.

    The paths share a folder. The sidecars of the files that they replace go with those files.
    """
    with together() as transaction:
        check_distinct([*transaction.drafts, *paths])
        check_writable(paths, overwrite)
        parent = paths[0].parent
        try:
            folder = transaction.new_draft_folder(parent)
            yield folder
            transaction.add_drafts(folder, parent)
        except OSError as error:
            if isinstance(error, GeokrigeError):
                raise
            raise write_failure(paths[0], error.strerror or error.__cause__ or error) from None
        transaction.overwrite |= dict.fromkeys(paths, overwrite)


def draft_of(path: Path) -> Path:
    """Return where a written file can be read. It has its own name only once its transaction has ended."""
    transaction = _current.get()
    return path if transaction is None else transaction.drafts.get(path, path)


def write_text(path: StrPath, text: str, overwrite: bool) -> Path:
    """Write a text file in UTF-8, wholly or not at all, and return its path."""
    return write_bytes(path, text.encode(errors="replace"), overwrite)


def write_bytes(path: StrPath, data: bytes, overwrite: bool) -> Path:
    """Write a file, wholly or not at all, and return its path."""
    path = as_path(path)
    with staged([path], overwrite) as folder:
        (folder / path.name).write_bytes(data)
    return path


def write_failure(path: Path, cause: object) -> OutputError:
    """Return the error for a draft that could not be written."""
    return OutputError(
        f"Could not write {path}: {cause}. Check the free space on the disk. Earlier files are intact."
    )


def cut_short() -> OSError:
    """Return the error for a draft that proves incomplete, which `staged` reports as a failed write."""
    return OSError(0, "the file was cut short")


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill until a few renames are through."""
    if threading.current_thread() is not threading.main_thread():  # no other may set handlers
        yield
        return
    arrived: list[int] = []
    handlers = {}
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not None:  # a handler from outside Python could not be put back
            handlers[number] = signal.signal(number, lambda number, _: arrived.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for pending in arrived:
            signal.raise_signal(pending)


def _remove_if_empty(folder: Path) -> None:
    """Remove a folder, unless something has been put in it."""
    with suppress(OSError):
        folder.rmdir()
