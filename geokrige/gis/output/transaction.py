"""Write files so that a failure loses nothing and leaves nothing half done."""

from __future__ import annotations

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geokrige.aliases import StrPath
from geokrige.errors import GeokrigeError, OutputError
from geokrige.gis.paths import as_path


def check_writable(paths: Iterable[Path], overwrite: bool, inputs: Iterable[StrPath] = ()) -> None:
    """Refuse, before any work is done, what could not be written afterwards."""
    for path in paths:
        if os.path.isdir(path):
            raise OutputError(f"{path} is a folder. Choose another name.")
        if os.path.lexists(path) and not overwrite:
            raise OutputError(
                f"{path} exists. Pass overwrite=True (--overwrite) to replace it, or choose another name."
            )
        if os.path.exists(path) and any(
            os.path.exists(other) and os.path.samefile(path, other) for other in inputs
        ):
            raise OutputError(f"{path} is an input of this job and would be lost. Choose another name.")
        if len(os.fsencode(path.name)) > 240:
            raise OutputError(f"The name {path.name[:40]}… is too long for a file. Choose a shorter one.")
        folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        try:
            os.rmdir(tempfile.mkdtemp(prefix=".geokrige-", dir=folder))
        except OSError as error:
            raise OutputError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None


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
def staged(paths: list[Path], overwrite: bool, stale: Iterable[Path] = ()) -> Iterator[Path]:
    """A hidden folder to write some files in, which all take their final names if nothing fails.

    The paths share a folder. `stale` files describe the earlier outputs and go with them.
    """
    check_writable(paths, overwrite)
    parent, folder = paths[0].parent, None
    made = [path for path in (parent, *parent.parents) if not path.exists()]
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=".geokrige-partial-", dir=parent))
        yield folder
        names = sorted(os.listdir(folder))
        for name in names:
            with open(folder / name, "rb+") as file:
                os.fsync(file.fileno())
        check_writable(paths, overwrite)  # another job may have finished in the meantime
        with _undisturbed():
            for path in stale:
                path.unlink(missing_ok=True)
            _swap(folder, parent, names)
    except OSError as error:
        if isinstance(error, GeokrigeError):
            raise
        raise write_failure(paths[0], error.strerror or error.__cause__ or error) from error
    finally:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)
        for path in made:
            with suppress(OSError):
                path.rmdir()


def _swap(folder: Path, parent: Path, names: list[str]) -> None:
    """Rename every file into place, or else put the earlier ones back."""
    earlier, done = Path(tempfile.mkdtemp(dir=folder)), []
    try:
        for name in names:
            if len(names) > 1 and os.path.lexists(parent / name):
                try:
                    os.link(parent / name, earlier / name)
                except OSError:  # a file system without hard links
                    shutil.copy2(parent / name, earlier / name)
            os.replace(folder / name, parent / name)
            done.append(name)
    except OSError:
        for name in done:
            if (earlier / name).exists():
                os.rename(earlier / name, parent / name)
            else:
                os.unlink(parent / name)
        raise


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
