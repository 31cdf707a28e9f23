"""Point clouds in LAS and LAZ, through laspy."""

from __future__ import annotations

import os
import struct
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError

from geokrige.errors import InputError, listing
from geokrige.gis.points import limits
from geokrige.gis.points.options import ReadOptions
from geokrige.notices import notice

_INSTALL = 'Install it with: pip install "laspy[lazrs]"'
_POINTS_AT_ONCE = 1_000_000
_CLASSES = {
    0: "never classified", 1: "unclassified", 2: "ground", 3: "low vegetation", 4: "medium vegetation",
    5: "high vegetation", 6: "building", 7: "low noise", 9: "water", 17: "bridge", 18: "high noise",
    40: "sea floor", 41: "water surface",
}  # fmt: skip


def _chunks(path: Path, start: int) -> int:
    """How many chunks a LAZ file claims. lazrs ends the process if it cannot make room for them."""
    with path.open("rb") as file:
        file.seek(start)
        if (table := int.from_bytes(file.read(8), "little", signed=True)) == -1:  # written as a stream
            file.seek(-8, os.SEEK_END)
            table = int.from_bytes(file.read(8), "little", signed=True)
        if not 0 < table < path.stat().st_size:
            return 0
        file.seek(table + 4)
        return int.from_bytes(file.read(4), "little")


def _check_header(path: Path, source: str) -> None:
    """laspy reads as many records as a header claims, however short the file."""
    with path.open("rb") as file:
        head = file.read(247).ljust(247, b"\0")
        size = path.stat().st_size
    if head[:4] != b"LASF":
        raise InputError(
            f"{source} is not a LAS point cloud. If it is a well log, which has the same suffix, export its "
            "samples with their coordinates as CSV."
        )
    start, records = struct.unpack_from("<LL", head, 96)
    extended = struct.unpack_from("<L", head, 243)[0] if head[25] >= 4 else 0
    compressed = head[104] & 0x80
    if start > size or 54 * records + 60 * extended > size or (compressed and _chunks(path, start) > size):
        raise InputError(f"The header of {source} is damaged, or the file is cut short. Copy it again.")


def _check_count(count: int, most: int, source: str) -> None:
    if count > most:
        raise InputError(
            f"{source} is too large: it has {count:,} points. The limit is {limits.MOST_ROWS:,}, or "
            f"{limits.MOST_CLOUD_POINTS:,} if where (--where) keeps no more than that. Thin it or cut it "
            "into tiles, with PDAL or LAStools for example."
        )


def read_cloud(path: Path, source: str, options: ReadOptions) -> tuple[pd.DataFrame, CRS | None]:
    """A column for each of the points' dimensions. Geometry takes more room, so it is made after `where`."""
    try:
        import laspy  # noqa: PLC0415  An extra.
    except ImportError:
        raise InputError(f"{source} is a point cloud, and reading one needs laspy. {_INSTALL}") from None
    _check_header(path, source)
    # The parallel decoder trusts the size of a chunk, and a damaged one would end the process.
    decoders = [one for one in laspy.LazBackend.detect_available() if one != laspy.LazBackend.LazrsParallel]
    try:
        with path.open("rb") as file, laspy.open(file, closefd=False, laz_backend=decoders) as reader:
            header = reader.header
            _check_count(
                header.point_count, limits.MOST_CLOUD_POINTS if options.where else limits.MOST_ROWS, source
            )
            if header.are_points_compressed and not decoders:
                raise InputError(f"{source} is compressed, and laspy needs lazrs to read it. {_INSTALL}")
            names = [
                dimension.name.lower() if dimension.name in ("X", "Y", "Z") else dimension.name
                for dimension in header.point_format.dimensions
                if dimension.num_elements == 1
            ]
            limits.check_bytes(
                header.point_count * header.point_format.size, limits.MOST_LAYER_BYTES, source, True
            )
            chunks = [
                pd.DataFrame({name: np.array(points[name]) for name in names})
                for points in reader.chunk_iterator(_POINTS_AT_ONCE)
            ]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in lazrs is no Exception
        raise InputError(
            f"Cannot read {source} as a point cloud: {error}. Copy or export it again."
        ) from None
    table = pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame(columns=names, dtype=float)
    if len(table) != header.point_count:
        raise InputError(
            f"{source} is cut short: it has {len(table):,} of its {header.point_count:,} points. Copy it "
            "again."
        )
    try:
        return table, header.parse_crs()
    except (ProjError, ValueError):
        notice(
            f"The CRS of {source} is not a known one. Declare it with read_points(crs=...) or --points-crs."
        )
        return table, None


def cloud_points(
    table: pd.DataFrame, crs: CRS | None, source: str, options: ReadOptions
) -> geopandas.GeoDataFrame:
    """The rows that `where` has kept, with the height as their geometry's Z too."""
    _check_count(len(table), limits.MOST_ROWS, source)
    chosen = {str(name).lower() for name in options.where or ()}
    counts = table["classification"].value_counts().sort_index()
    if len(counts) > 1 and "classification" not in chosen:
        classes = listing(
            f"{count:,} of class {number:g}" + (f" ({_CLASSES[number]})" if number in _CLASSES else "")
            for number, count in counts.items()
        )
        notice(
            f"{source} mixes classes of points: {classes}. To keep one, such as the ground, pass "
            "where={'classification': 2} to read_points (--where classification=2)."
        )
    if "withheld" not in chosen and (withheld := int((table["withheld"] == 1).sum())):
        notice(
            f"{withheld:,} points of {source} are marked as withheld. To leave them out, pass "
            "where={'withheld': 0} to read_points (--where withheld=0)."
        )
    xyz = table[["x", "y", "z"]].to_numpy(float)
    return geopandas.GeoDataFrame(table, geometry=shapely.points(xyz), crs=crs)
