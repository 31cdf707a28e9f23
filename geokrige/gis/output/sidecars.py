"""The files that belong with a file, and would describe the wrong data if it alone were replaced."""

from __future__ import annotations

import html
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from geokrige.gis.paths import for_system

DATABASE_LOGS = ("-wal", "-shm", "-journal")
_RASTER_ENDINGS = (".aux.xml", ".ovr", ".msk", ".ovr.aux.xml", ".msk.ovr", ".msk.aux.xml", ".aux", ".vat.dbf")
# These are added to the whole name.
_ENDINGS = {".tif": _RASTER_ENDINGS, ".tiff": _RASTER_ENDINGS, ".gpkg": (*DATABASE_LOGS, ".aux.xml")}
# These take the suffix's place, so that files with the same stem share them.
_SUFFIXES = {".tif": (".tfw", ".tifw", ".wld", ".aux", ".rrd"), ".csv": (".csvt", ".prj")}
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qpj", ".qix", ".sbn", ".sbx")
_SHARED = {*_SHAPEFILE, *_SUFFIXES[".tif"], ".csvt", ".qml", ".hdr", ".pgw", ".jgw", ".j2w", ".bpw", ".stx"}
_SHARED |= {".xsd", ".gfs", ".mid", ".map", ".id", ".ind", ".sgrd", ".rdc", ".gri"}
_SELF_CONTAINED = (".gpkg", ".geojson", ".json", ".fgb", ".parquet", ".xlsx", ".zip", ".nc")
_PRJ_OWNERS = (".shp", ".asc", ".bil", ".flt", ".sdat", ".grd", ".xyz", ".txt", ".tsv", ".dat")
_WORLD_OWNERS = (".tiff", ".png", ".jpg", ".jpeg", ".jp2", ".bmp", ".gif", ".img")
_OWNERS = {".prj": _PRJ_OWNERS, ".tfw": (".tiff",), **dict.fromkeys((".wld", ".aux", ".rrd"), _WORLD_OWNERS)}


def _beside(path: Path) -> dict[str, Path]:
    """The files whose names start with a file's stem, by the rest of their names in lower case."""
    stem = path.stem
    names = []
    with suppress(OSError):
        names = os.listdir(for_system(path.parent))
    # Spelled with the stem as given, a name in another case exists only where the folder ignores case.
    rests = [name[len(stem) :] for name in names if name[: len(stem)].lower() == stem.lower()]
    files = {rest: path.with_name(stem + rest) for rest in rests}
    return {rest.lower(): file for rest, file in files.items() if os.path.lexists(for_system(file))}


def stale_sidecars(path: Path) -> list[Path]:
    """The existing files that must go when an output takes this name."""
    own = path.suffix.lower()
    found = _beside(path)
    endings = [own + ending for ending in _ENDINGS.get(own, ())]
    if os.path.lexists(for_system(path)):
        endings += [end for end in _SUFFIXES.get(own, ()) if found.keys().isdisjoint(_OWNERS.get(end, ()))]
    return [found[end] for end in endings if end in found and not os.path.isdir(for_system(found[end]))]


def parts(path: Path, depth: int = 0) -> Iterator[Path]:
    """An input, and the existing files that are read with it."""
    yield path
    own = path.suffix.lower()
    if os.path.isdir(path):
        with suppress(OSError):
            yield from (file for file in path.iterdir() if own or file.suffix.lower() in _SHAPEFILE)
        return
    endings = {own + ending for ending in (*_RASTER_ENDINGS, *DATABASE_LOGS, ".xml", "w")}
    endings |= {".qml"} if own in _SELF_CONTAINED else _SHARED
    for name in {path, Path(os.path.realpath(path))}:
        yield from (file for ending, file in _beside(name).items() if ending in endings)
    if own == ".vrt" and depth < 8:
        with suppress(OSError):
            text = path.read_text("utf-8", "replace")
            for source in set(
                re.findall(r"<(?:SourceFilename|SourceDataset|SrcDataSource)[^>]*>([^<]+)", text)
            ):
                yield from parts(path.parent / html.unescape(source), depth + 1)
