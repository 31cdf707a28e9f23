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
    def name(self) -> str:
        return self.path.stem if self.member is None else PurePosixPath(self.member).name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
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
        """A stream need not declare its size, or not truly, so a large one is measured before it is kept."""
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
    """The files of a zip archive, with the sizes that they unpack to. Zip gives no more than it declares."""
    with _refusing_damage(path), zipfile.ZipFile(path) as archive:
        return {
            entry.filename: entry.file_size
            for entry in archive.infolist()
            if not entry.filename.endswith("/") and "__MACOSX" not in entry.filename
        }


def find_packed(path: Path, layer: str | None, suffixes: Collection[str]) -> Packed | None:
    """What is to be unpacked from a file, if anything. Zipped layers are left to GDAL."""
    if path.suffix.lower() in COMPRESSED:
        return Packed(path)
    if path.suffix.lower() != ".zip" or not path.is_file():
        return None
    names = [PurePosixPath(name) for name in members(path)]
    tables = [name for name in names if name.suffix.lower() in suffixes]
    layers = [name for name in names if name.suffix.lower() in LAYERS_IN_ARCHIVES + _OTHER_GDAL_LAYERS]
    paths = {PurePosixPath(name): name for name in members(path)}
    if layer is not None:
        named = [name for name in tables if str(name) == layer] or [
            name
            for name in tables
            if fold(layer) in (fold(name.name), *([] if layers else [fold(name.stem)]))
        ]
        if not named and tables and not layers and tables[0].suffix.lower() not in (".xlsx", ".xlsm"):
            raise InputError(f"{path.name} has no table {layer!r}. It has: {listing(tables)}.")
        if named:
            tables = named
            layers = []
    if layers or not tables:
        return None
    data = [name for name in tables if not fold(name.name).startswith((*_NOTES, "."))] or tables
    if len(data) > 1:
        raise InputError(f"{path.name} has several tables: {listing(data)}. Choose one with layer (--layer).")
    if len(tables) > 1:
        notice(f"Of the files in {path.name}, {data[0]} was read. To read another, pass layer (--layer).")
    return Packed(path, paths[data[0]])


def names_member(layer: str | None, packed: Packed) -> bool:
    """Whether `layer` was spent on choosing the member, rather than meant for a sheet or layer in it."""
    member = PurePosixPath(packed.member or "")
    return bool(packed.member) and fold(layer) in map(fold, (member, member.name, member.stem))
