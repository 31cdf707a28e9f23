"""The files that belong with a file, and would describe the wrong data if it alone were replaced."""

from __future__ import annotations

import html
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from geokrige.gis.paths import for_system

# An ending is added to the whole name, as in map.tif.ovr.
DATABASE_LOGS = ("-wal", "-shm", "-journal")
_RASTER_ENDINGS = (".aux.xml", ".ovr", ".msk", ".ovr.aux.xml", ".msk.ovr", ".msk.aux.xml", ".aux", ".vat.dbf")
_OUTPUT_ENDINGS = {".tif": _RASTER_ENDINGS, ".tiff": _RASTER_ENDINGS, ".gpkg": (*DATABASE_LOGS, ".aux.xml")}
_INPUT_ENDINGS = (*_RASTER_ENDINGS, *DATABASE_LOGS, ".xml", "w")  # the last makes a world file, as map.tifw

# A suffix takes the place of the file's own, as in map.tfw, so files with the same stem share it.
_OUTPUT_SUFFIXES = {".tif": (".tfw", ".tifw", ".wld", ".aux", ".rrd"), ".csv": (".csvt", ".prj")}
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qpj", ".qix", ".sbn", ".sbx")
_INPUT_SUFFIXES = {
    *_SHAPEFILE,
    *_OUTPUT_SUFFIXES[".tif"],
    *(".csvt", ".qml", ".hdr", ".pgw", ".jgw", ".j2w", ".bpw", ".stx"),
    *(".xsd", ".gfs", ".mid", ".map", ".id", ".ind", ".sgrd", ".rdc", ".gri"),
}
_SELF_CONTAINED = (".gpkg", ".geojson", ".json", ".fgb", ".parquet", ".xlsx", ".zip", ".nc")

# For each shared suffix, the other formats that it may belong to. It stays if one of those is beside it.
_IMAGES = (".tiff", ".png", ".jpg", ".jpeg", ".jp2", ".bmp", ".gif", ".img")
_OTHER_OWNERS = {
    ".prj": (".shp", ".asc", ".bil", ".flt", ".sdat", ".grd", ".xyz", ".txt", ".tsv", ".dat"),
    ".tfw": (".tiff",),
    ".wld": _IMAGES,
    ".aux": _IMAGES,
    ".rrd": _IMAGES,
}

_VRT_SOURCE = re.compile(r"<(?:SourceFilename|SourceDataset|SrcDataSource)[^>]*>([^<]+)")
_DEEPEST_VRT = 8  # virtual files may name each other in a circle


def stale_sidecars(path: Path) -> list[Path]:
    """Return the existing files that must go when an output takes this name."""
    suffix = path.suffix.lower()
    siblings = _siblings(path)
    stale = [suffix + ending for ending in _OUTPUT_ENDINGS.get(suffix, ())]
    if os.path.lexists(for_system(path)):
        for shared in _OUTPUT_SUFFIXES.get(suffix, ()):
            if siblings.keys().isdisjoint(_OTHER_OWNERS.get(shared, ())):
                stale.append(shared)
    files = [siblings[rest] for rest in stale if rest in siblings]
    return [file for file in files if not os.path.isdir(for_system(file))]


def input_files(path: Path, depth: int = 0) -> Iterator[Path]:
    """Yield an input and the existing files that are read with it. `depth` counts the VRTs that led here."""
    yield path
    if os.path.isdir(path):
        yield from _folder_contents(path)
        return
    yield from _input_sidecars(path)
    if path.suffix.lower() == ".vrt" and depth < _DEEPEST_VRT:
        with suppress(OSError):
            for source in set(_VRT_SOURCE.findall(path.read_text("utf-8", "replace"))):
                yield from input_files(path.parent / html.unescape(source), depth + 1)


def _folder_contents(folder: Path) -> Iterator[Path]:
    """Yield all files of a folder that is a format, such as a .gdb, or the shapefiles of a plain folder."""
    with suppress(OSError):
        for file in folder.iterdir():
            if folder.suffix or file.suffix.lower() in _SHAPEFILE:
                yield file


def _input_sidecars(path: Path) -> Iterator[Path]:
    """Yield the sidecars of an input, and of the file behind it if it is a link."""
    suffix = path.suffix.lower()
    rests = {suffix + ending for ending in _INPUT_ENDINGS}
    rests |= {".qml"} if suffix in _SELF_CONTAINED else _INPUT_SUFFIXES
    for owner in {path, Path(os.path.realpath(path))}:
        for rest, file in _siblings(owner).items():
            if rest in rests:
                yield file


def _siblings(path: Path) -> dict[str, Path]:
    """Return the files whose names start with a file's stem, by the rest of their names in lower case."""
    try:
        names = os.listdir(for_system(path.parent))
    except OSError:
        return {}
    stem = path.stem
    rests = [name[len(stem) :] for name in names if name[: len(stem)].lower() == stem.lower()]
    # Spelled with the stem as given, a name in another case exists only where the folder ignores case.
    files = {rest: path.with_name(stem + rest) for rest in rests}
    return {rest.lower(): file for rest, file in files.items() if os.path.lexists(for_system(file))}
