"""Point clouds in LAS and LAZ, through laspy."""

from __future__ import annotations

import os
import struct
from pathlib import Path
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from laspy import LasHeader, LasReader

_INSTALL = 'Install it with: pip install "laspy[lazrs]"'
_POINTS_AT_ONCE = 1_000_000
_CLASSES = {
    0: "never classified", 1: "unclassified", 2: "ground", 3: "low vegetation", 4: "medium vegetation",
    5: "high vegetation", 6: "building", 7: "low noise", 9: "water", 17: "bridge", 18: "high noise",
    40: "sea floor", 41: "water surface",
}  # fmt: skip

# Offsets in a LAS header.
_MINOR_VERSION = 25
_POINTS_START_AND_RECORD_COUNT = 96
_POINT_FORMAT = 104  # its highest bit says that the points are compressed
_EXTENDED_RECORD_COUNT = 243  # from version 1.4 on
# The least size of a variable-length record, and of an extended one.
_RECORD_BYTES = 54
_EXTENDED_RECORD_BYTES = 60


def read_cloud(path: Path, options: ReadOptions) -> tuple[pd.DataFrame, CRS | None]:
    """Return a column for each of the points' dimensions, and the CRS.

    Geometry takes more room, so `cloud_points` makes it only for the rows that `where` keeps.
    """
    source = path.name
    try:
        import laspy  # noqa: PLC0415  An extra.
    except ImportError:
        raise InputError(f"{source} is a point cloud, and reading one needs laspy. {_INSTALL}") from None
    _check_header(path)
    # The parallel decoder trusts the size of a chunk, and a damaged one would end the process.
    available = laspy.LazBackend.detect_available()
    decoders = [decoder for decoder in available if decoder != laspy.LazBackend.LazrsParallel]
    most_points = limits.MOST_CLOUD_POINTS if options.where else limits.MOST_ROWS
    try:
        with path.open("rb") as file, laspy.open(file, closefd=False, laz_backend=decoders) as reader:
            header = reader.header
            _check_count(header.point_count, most_points, source)
            if header.are_points_compressed and not decoders:
                raise InputError(f"{source} is compressed, and laspy needs lazrs to read it. {_INSTALL}")
            table = _read_dimensions(reader, source)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in lazrs is no Exception
        raise InputError(
            f"Cannot read {source} as a point cloud: {error}. Copy or export it again."
        ) from None
    if len(table) != header.point_count:
        raise InputError(
            f"{source} is cut short: it has {len(table):,} of its {header.point_count:,} points. Copy it "
            "again."
        )
    return table, _crs_of(header, source)


def cloud_points(
    table: pd.DataFrame, crs: CRS | None, source: str, options: ReadOptions
) -> geopandas.GeoDataFrame:
    """Return the rows that `where` has kept as a layer, with the height as their geometry's Z too."""
    _check_count(len(table), limits.MOST_ROWS, source)
    conditions = {str(name).lower() for name in options.where or ()}
    if "classification" not in conditions:
        _note_mixed_classes(table["classification"], source)
    withheld = int((table["withheld"] == 1).sum())
    if withheld and "withheld" not in conditions:
        notice(
            f"{withheld:,} points of {source} are marked as withheld. To leave them out, pass "
            "where={'withheld': 0} to read_points (--where withheld=0)."
        )
    xyz = table[["x", "y", "z"]].to_numpy(float)
    return geopandas.GeoDataFrame(table, geometry=shapely.points(xyz), crs=crs)


def _check_header(path: Path) -> None:
    """Refuse a header that claims more than the file can hold. laspy would try to read all of it."""
    length = _EXTENDED_RECORD_COUNT + 4
    with path.open("rb") as file:
        header = file.read(length).ljust(length, b"\0")
    if header[:4] != b"LASF":
        raise InputError(
            f"{path.name} is not a LAS point cloud. If it is a well log, which has the same suffix, export "
            "its samples with their coordinates as CSV."
        )
    points_start, records = struct.unpack_from("<LL", header, _POINTS_START_AND_RECORD_COUNT)
    record_bytes = _RECORD_BYTES * records
    if header[_MINOR_VERSION] >= 4:
        (extended_records,) = struct.unpack_from("<L", header, _EXTENDED_RECORD_COUNT)
        record_bytes += _EXTENDED_RECORD_BYTES * extended_records
    compressed = header[_POINT_FORMAT] & 0x80
    size = path.stat().st_size
    if max(points_start, record_bytes) > size or (compressed and _chunk_count(path, points_start) > size):
        raise InputError(f"The header of {path.name} is damaged, or the file is cut short. Copy it again.")


def _chunk_count(path: Path, points_start: int) -> int:
    """Return how many chunks a LAZ file claims. lazrs ends the process if it cannot make room for them."""
    with path.open("rb") as file:
        file.seek(points_start)
        chunk_table = int.from_bytes(file.read(8), "little", signed=True)
        if chunk_table == -1:  # written as a stream, with the offset at the end
            file.seek(-8, os.SEEK_END)
            chunk_table = int.from_bytes(file.read(8), "little", signed=True)
        if not 0 < chunk_table < path.stat().st_size:
            return 0
        file.seek(chunk_table + 4)  # past the table's version
        return int.from_bytes(file.read(4), "little")


def _check_count(count: int, most: int, source: str) -> None:
    """Refuse a cloud of more than `most` points."""
    if count > most:
        raise InputError(
            f"{source} is too large: it has {count:,} points. The limit is {limits.MOST_ROWS:,}, or "
            f"{limits.MOST_CLOUD_POINTS:,} if where (--where) keeps no more than that. Thin it or cut it "
            "into tiles, with PDAL or LAStools for example."
        )


def _read_dimensions(reader: LasReader, source: str) -> pd.DataFrame:
    """Return the dimensions that have one number to a point. In lower case, x, y and z come scaled."""
    point_format = reader.header.point_format
    names = [
        dimension.name.lower() if dimension.name in ("X", "Y", "Z") else dimension.name
        for dimension in point_format.dimensions
        if dimension.num_elements == 1
    ]
    size = reader.header.point_count * point_format.size
    limits.check_bytes(size, limits.MOST_LAYER_BYTES, source, packed=True)
    chunks = [
        pd.DataFrame({name: np.array(points[name]) for name in names})
        for points in reader.chunk_iterator(_POINTS_AT_ONCE)
    ]
    return pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame(columns=names, dtype=float)


def _crs_of(header: LasHeader, source: str) -> CRS | None:
    """Return the CRS in a header, or None, with a notice if it has one that is not known."""
    try:
        return header.parse_crs()
    except (ProjError, ValueError):
        notice(
            f"The CRS of {source} is not a known one. Declare it with read_points(crs=...) or --points-crs."
        )
        return None


def _note_mixed_classes(classification: pd.Series, source: str) -> None:
    """Give a notice if the points are of several classes, such as ground and trees."""
    counts = classification.value_counts().sort_index()
    if len(counts) > 1:
        classes = listing(
            f"{count:,} of class {number:g}" + (f" ({_CLASSES[number]})" if number in _CLASSES else "")
            for number, count in counts.items()
        )
        notice(
            f"{source} mixes classes of points: {classes}. To keep one, such as the ground, pass "
            "where={'classification': 2} to read_points (--where classification=2)."
        )
