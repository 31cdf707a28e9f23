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
    cleanup: ExitStack
    drafts: dict[Path, Path] = field(default_factory=dict)  # by their final names
    overwrite: dict[Path, bool] = field(default_factory=dict)  # for each name that was asked for


_open: ContextVar[_Transaction | None] = ContextVar("transaction", default=None)
_swapping = ForkSafeLock()  # two threads that write the same names must not mix their files


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill until a few renames are through."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) is not None]
    before = {number: signal.signal(number, lambda number, _: arrived.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for pending in arrived:
            signal.raise_signal(pending)


@contextmanager
def together() -> Iterator[_Transaction]:
    """The files that are staged in this block take their names at its end, if nothing has failed."""
    if (outer := _open.get()) is not None:
        yield outer
        return
    with ExitStack() as cleanup:
        transaction = _Transaction(cleanup)
        cleanup.callback(_open.reset, _open.set(transaction))
        yield transaction
        with _swapping:
            for path, overwrite in transaction.overwrite.items():
                check_writable([path], overwrite)  # another job may have finished in the meantime
            stale = {file: None for path in transaction.overwrite for file in stale_sidecars(path)}
            with _undisturbed():
                swap(transaction.drafts, list(stale))


def draft_of(path: Path) -> Path:
    """Where a written file is now: it has its own name only once its transaction has ended."""
    transaction = _open.get()
    return path if transaction is None else transaction.drafts.get(path, path)


@contextmanager
def staged(paths: list[Path], overwrite: bool) -> Iterator[Path]:
    """A hidden folder to write some files in, which all take their final names if nothing fails.

    The paths share a folder. The sidecars of the files that they replace go with those files.
    """
    with together() as transaction:
        check_distinct([*transaction.drafts, *paths])
        check_writable(paths, overwrite)
        parent = paths[0].parent
        try:
            for above in reversed([for_system(path) for path in (parent, *parent.parents)]):
                if not os.path.exists(above):
                    transaction.cleanup.callback(_remove_if_empty, above)
            for_system(parent).mkdir(parents=True, exist_ok=True)
            folder = hidden_folder(parent.absolute(), "partial-")
            transaction.cleanup.callback(remove_folder, folder)
            yield folder
            for name in sorted(os.listdir(folder)):
                with open(folder / name, "rb+") as file:
                    os.fsync(file.fileno())
                transaction.drafts[parent / name] = folder / name
        except OSError as error:
            if isinstance(error, GeokrigeError):
                raise
            raise write_failure(paths[0], error.strerror or error.__cause__ or error) from None
        transaction.overwrite |= dict.fromkeys(paths, overwrite)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def write_failure(path: Path, cause: object) -> OutputError:
    return OutputError(
        f"Could not write {path}: {cause}. Check the free space on the disk. Earlier files are intact."
    )


def write_text(path: StrPath, text: str, overwrite: bool) -> Path:
    return write_bytes(path, text.encode(errors="replace"), overwrite)


def write_bytes(path: StrPath, data: bytes, overwrite: bool) -> Path:
    path = as_path(path)
    with staged([path], overwrite) as folder:
        (folder / path.name).write_bytes(data)
    return path
