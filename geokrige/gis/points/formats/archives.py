"""Compressed files and zip archives, unpacked within a limit."""

from __future__ import annotations

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, cast

from geokrige.errors import InputError, listing
from geokrige.gis.columns import fold
from geokrige.gis.points import limits
from geokrige.notices import notice

COMPRESSED: dict[str, Callable[[Path], object]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
LAYERS_IN_ARCHIVES = (".shp", ".gpkg", ".geojson", ".fgb")

_OTHER_GDAL_LAYERS = (".tab", ".mif", ".gdbtable", ".kml", ".gml")
_NOTES = ("readme", "read_me", "read me", "licen", "metadata", "citation", "copyright")
_CHUNK = 2**22
_KEPT_WHILE_MEASURING = 2**27
# Zip raises RuntimeError for a password, and NotImplementedError, a kind of it, for an unknown method.
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Packed:
    """The file inside a compressed file, or one member of a zip archive."""

    path: Path
    member: str | None = None

    @property
    def suffix(self) -> str:
        """The suffix of the file inside, in lower case."""
        return _suffix(self.path.stem if self.member is None else self.member)

    def is_named(self, layer: str | None) -> bool:
        """Return whether `layer` names this member, rather than a sheet or a layer in it."""
        if not self.member:
            return False
        member = PurePosixPath(self.member)
        return fold(layer) in map(fold, (member, member.name, member.stem))

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        """Open the stream of unpacked bytes."""
        with _refusing_damage(self.path):
            if self.member is None:
                with cast(IO[bytes], COMPRESSED[self.path.suffix.lower()](self.path)) as stream:
                    yield stream
            else:
                with zipfile.ZipFile(self.path) as archive:
                    size = archive.getinfo(self.member).file_size
                    limits.check_bytes(size, limits.MOST_TEXT_BYTES, self.path.name, packed=True)
                    with archive.open(self.member) as stream:
                        yield stream

    def read(self) -> bytes:
        """Return the unpacked bytes.

        A stream need not declare its size, or not truly, so a large one is measured before it is kept.
        """
        chunks = []
        size = 0
        with self._opened() as stream:
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                limits.check_bytes(size, limits.MOST_TEXT_BYTES, self.path.name, packed=True)
                if size <= _KEPT_WHILE_MEASURING:
                    chunks.append(chunk)
                else:
                    chunks.clear()
        if size <= _KEPT_WHILE_MEASURING:
            return b"".join(chunks)
        with self._opened() as stream:
            return stream.read(size)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    """Turn the errors of a damaged or encrypted archive into a refusal."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"Cannot unpack {path.name}: {str(error).rstrip('.') or 'it ends early'}. If it is whole, unpack "
            "it yourself and pass the file inside."
        ) from None


def members(path: Path) -> dict[str, int]:
    """Return a zip archive's files, with the sizes that they unpack to. Zip gives no more than that."""
    with _refusing_damage(path), zipfile.ZipFile(path) as archive:
        return {
            entry.filename: entry.file_size
            for entry in archive.infolist()
            if not entry.filename.endswith("/") and "__MACOSX" not in entry.filename
        }


def find_packed(path: Path, layer: str | None, suffixes: Collection[str]) -> Packed | None:
    """Return what is to be unpacked from a file, if anything. Zipped layers are left to GDAL.

    `suffixes` are those of the tables that a zip archive may hold.
    """
    if path.suffix.lower() in COMPRESSED:
        return Packed(path)
    if path.suffix.lower() != ".zip" or not path.is_file():
        return None
    files = list(members(path))
    tables = [name for name in files if _suffix(name) in suffixes]
    has_layers = any(_suffix(name) in LAYERS_IN_ARCHIVES + _OTHER_GDAL_LAYERS for name in files)
    if layer is not None:
        named = _tables_named(layer, tables, by_stem=not has_layers)
        if named:
            return Packed(path, _only_table(named, path))
        # In a workbook, it may still be the name of a sheet.
        if tables and not has_layers and _suffix(tables[0]) not in (".xlsx", ".xlsm"):
            names = listing(map(PurePosixPath, tables))
            raise InputError(f"{path.name} has no table {layer!r}. It has: {names}.")
    if has_layers or not tables:
        return None
    return Packed(path, _only_table(tables, path))


def _suffix(name: str) -> str:
    """Return the suffix of a member's name, in lower case."""
    return PurePosixPath(name).suffix.lower()


def _tables_named(layer: str, tables: list[str], by_stem: bool) -> list[str]:
    """Return the members whose path is `layer`, or else whose file name is, or with `by_stem` its stem."""
    paths = {name: PurePosixPath(name) for name in tables}
    exact = [name for name, path in paths.items() if str(path) == layer]
    return exact or [
        name
        for name, path in paths.items()
        if fold(layer) == fold(path.name) or (by_stem and fold(layer) == fold(path.stem))
    ]


def _only_table(tables: list[str], path: Path) -> str:
    """Return the one member that is not a note or a hidden file, and refuse to choose among several."""
    data = [
        name for name in tables if not fold(PurePosixPath(name).name).startswith((*_NOTES, "."))
    ] or tables
    if len(data) > 1:
        names = listing(map(PurePosixPath, data))
        raise InputError(f"{path.name} has several tables: {names}. Choose one with layer (--layer).")
    if len(tables) > 1:
        name = PurePosixPath(data[0])
        notice(f"Of the files in {path.name}, {name} was read. To read another, pass layer (--layer).")
    return data[0]
