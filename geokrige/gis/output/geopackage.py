"""A layer in a GeoPackage, which may hold other layers already."""

from __future__ import annotations

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from geokrige.errors import OutputError
from geokrige.gis.paths import for_system

_TABLES = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"
_HOUSEKEEPING = ("gpkg_", "gpkgext_", "rtree_", "sqlite_")


def carry_over(path: Path, draft: Path, layer: str) -> list[str]:
    """Start a draft as a copy of the earlier file if that holds other layers, and return their names."""
    file = for_system(path)
    if not file.is_file():
        return []
    with file.open("rb") as handle:
        if handle.read(15) != b"SQLite format 3":
            return []
    # Opening a database changes it if it has a log, so only the copy is opened.
    for ending in ("", "-wal", "-journal"):
        if os.path.isfile(part := os.path.realpath(file) + ending):
            shutil.copyfile(part, f"{draft}{ending}")
    try:
        with closing(sqlite3.connect(draft)) as database:
            database.execute("PRAGMA journal_mode=DELETE")
            tables = [name for (name,) in database.execute(_TABLES)]
    except sqlite3.OperationalError as error:
        raise OutputError(
            f"Cannot tell what else {path} holds: {error}. Choose another name, or delete it."
        ) from None
    except sqlite3.DatabaseError:  # damaged beyond reading, so there is nothing to keep
        tables = []
    others = [name for name in tables if not name.startswith(_HOUSEKEEPING) and name.lower() != layer.lower()]
    for ending in ("-wal", "-shm", "-journal") if others else ("", "-wal", "-shm", "-journal"):
        Path(f"{draft}{ending}").unlink(missing_ok=True)
    return others


def put_first(draft: Path, layer: str) -> None:
    """Readers that are given no layer's name take the first that the file lists."""
    with closing(sqlite3.connect(draft)) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(
                f"UPDATE {table} SET rowid = (SELECT min(rowid) - 1 FROM {table}) WHERE table_name = ?",
                [layer],
            )
