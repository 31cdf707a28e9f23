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
from typing import Any

from geokrige.errors import GeokrigeError, InputError, OutputError


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"Expected a path to write to, not {path!r}.")
    return Path(path).expanduser()


def check_writable(paths: Iterable[Path], overwrite: bool, inputs: Iterable[Any] = ()) -> None:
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


def write_text(path: Any, text: str, overwrite: bool) -> Path:
    return write_bytes(path, text.encode(errors="replace"), overwrite)


def write_bytes(path: Any, data: bytes, overwrite: bool) -> Path:
    path = as_path(path)
    with staged([path], overwrite) as folder:
        (folder / path.name).write_bytes(data)
    return path


def _spreadsheet_safe(cell: Any) -> Any:
    """Spreadsheets run text that starts like a formula; a leading apostrophe keeps it text."""
    if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(cell)
        except ValueError:
            return "'" + cell
    return cell


TABLE_SUFFIXES = (".csv", ".gpkg", ".geojson", ".fgb", ".parquet")


def check_table(path: Any, overwrite: bool, inputs: Iterable[Any] = ()) -> Path:
    path = as_path(path)
    if path.suffix.lower() not in TABLE_SUFFIXES:
        raise InputError(
            f"Cannot write a table to {path.name}. End its name in one of: {', '.join(TABLE_SUFFIXES)}."
        )
    check_writable([path], overwrite, inputs)
    return path


def write_table(table: Any, path: Any, overwrite: bool) -> Path:
    """Write a DataFrame as CSV, or a GeoDataFrame in the format that the suffix names."""
    import pandas as pd
    import pyogrio.errors

    path = check_table(path, overwrite)
    if path.suffix.lower() == ".csv":
        plain = pd.DataFrame(table)
        if (name := getattr(table, "active_geometry_name", None)) is not None:
            shapes, plain = table.geometry, plain.drop(columns=name)
            if not (shapes.dropna().geom_type == "Point").all():
                plain["wkt"] = shapes.to_wkt(rounding_precision=-1)
            elif not {"x", "y"} & set(plain.columns):
                plain["x"], plain["y"] = shapes.x, shapes.y
        return write_text(
            path,
            plain.map(_spreadsheet_safe).rename(columns=_spreadsheet_safe).to_csv(index=False),
            overwrite,
        )
    mixed = [name for name, column in table.items() if column.dtype == object]
    table = table.astype(dict.fromkeys(mixed, "string"))
    with staged([path], overwrite) as folder:
        try:
            if path.suffix.lower() == ".parquet":
                table.to_parquet(folder / path.name)
            else:  # FlatGeobuf's index would reorder the rows
                table.to_file(
                    folder / path.name,
                    index=False,
                    **({"SPATIAL_INDEX": "NO"} if path.suffix.lower() == ".fgb" else {}),
                )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise write_failure(path, error) from None
    return path
