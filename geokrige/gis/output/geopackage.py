"""A layer in a GeoPackage, which may hold other layers already."""

from __future__ import annotations

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from geokrige.errors import OutputError
from geokrige.gis.output.sidecars import DATABASE_LOGS
from geokrige.gis.paths import for_system

_SQLITE_SIGNATURE = b"SQLite format 3"
_LIST_TABLES = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"
_SYSTEM_PREFIXES = ("gpkg_", "gpkgext_", "rtree_", "sqlite_")  # of the tables that are no layers


def carry_over(path: Path, draft: Path, layer: str) -> list[str]:
    """Start a draft as a copy of the earlier file if that holds other layers, and return their names."""
    file = for_system(path)
    if not _is_database(file):
        return []
    # Opening a database changes it if it has a log, so only the copy is opened.
    for ending in ("", "-wal", "-journal"):
        part = os.path.realpath(file) + ending
        if os.path.isfile(part):
            shutil.copyfile(part, f"{draft}{ending}")
    others = [name for name in _layer_names(draft, path) if name.lower() != layer.lower()]
    for ending in DATABASE_LOGS:
        Path(f"{draft}{ending}").unlink(missing_ok=True)
    if not others:
        draft.unlink(missing_ok=True)
    return others


def _is_database(file: Path) -> bool:
    """Return whether a file exists and starts as an SQLite database does."""
    if not file.is_file():
        return False
    with file.open("rb") as handle:
        return handle.read(len(_SQLITE_SIGNATURE)) == _SQLITE_SIGNATURE


def _layer_names(copy: Path, original: Path) -> list[str]:
    """Return the user's tables and views in a copy of a database, after merging its log into it."""
    try:
        with closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA journal_mode=DELETE")
            tables = [name for (name,) in database.execute(_LIST_TABLES)]
    except sqlite3.OperationalError as error:
        raise OutputError(
            f"Cannot tell what else {original} holds: {error}. Choose another name, or delete it."
        ) from None
    except sqlite3.DatabaseError:  # damaged beyond reading, so there is nothing to keep
        return []
    return [name for name in tables if not name.startswith(_SYSTEM_PREFIXES)]


def put_first(draft: Path, layer: str) -> None:
    """Make a layer the first that the file lists, which is the one that readers take by default."""
    with closing(sqlite3.connect(draft)) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(
                f"UPDATE {table} SET rowid = (SELECT min(rowid) - 1 FROM {table}) WHERE table_name = ?",
                [layer],
            )
