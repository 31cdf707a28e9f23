"""What follows a GeoTIFF's last tile: its overviews, its copy as a COG, and a check that it is whole."""

from __future__ import annotations

from pathlib import Path

import rasterio
import rasterio.shutil
from rasterio.enums import Resampling
from rasterio.io import DatasetReader

from geokrige.gis.output.transaction import cut_short
from geokrige.gis.paths import for_gdal
from geokrige.threads import thread_count

# Both are in cells along the longer side.
_OVERVIEWS_ABOVE = 1024  # a COG has overviews sooner, as soon as it is larger than the last of them
_LAST_OVERVIEW = 512


def finish_geotiff(path: Path, shape: tuple[int, int], block: int, cog: bool) -> None:
    """Add overviews to a large file, rewrite it as a COG if asked, and check it after each write."""
    _check_complete(path, 0)
    overviews = _overview_count(max(shape), cog)
    if overviews:
        _build_overviews(path, overviews, block)
        _check_complete(path, overviews)
    if cog:
        _rewrite_as_cog(path)
        _check_complete(path, overviews)


def _overview_count(longer_side: int, cog: bool) -> int:
    """Return how many halvings bring a file to the size of the last overview, or 0 if it needs none."""
    if longer_side <= (_LAST_OVERVIEW if cog else _OVERVIEWS_ABOVE):
        return 0
    return ((longer_side - 1) // _LAST_OVERVIEW).bit_length()


def _build_overviews(path: Path, count: int, block: int) -> None:
    """Add overviews to a file, each the average of the one before at half its size."""
    factors = [2**level for level in range(1, count + 1)]
    with (
        # rasterio holds the GIL meanwhile, so the threads must be GDAL's own.
        rasterio.Env(ZLEVEL_OVERVIEW=1, GDAL_TIFF_OVR_BLOCKSIZE=block, GDAL_NUM_THREADS=thread_count()),
        rasterio.open(for_gdal(path), "r+") as file,
    ):
        file.build_overviews(factors, Resampling.average)


def _rewrite_as_cog(path: Path) -> None:
    """Replace a GeoTIFF by its cloud-optimised copy."""
    original = path.rename(path.with_suffix(".draft"))
    sidecar = path.with_name(path.name + ".aux.xml")  # holds a CRS that GeoTIFF's keys cannot
    if sidecar.exists():
        sidecar.rename(original.with_name(original.name + ".aux.xml"))
    rasterio.shutil.copy(
        for_gdal(original),
        for_gdal(path),
        driver="COG",
        compress="deflate",
        predictor="yes",
        level=1,
        bigtiff="if_safer",
    )
    rasterio.shutil.delete(for_gdal(original))


def _check_complete(path: Path, overviews: int) -> None:
    """Raise an OSError unless every block, and the last band's statistics, reached the disk.

    GDAL only logs a write that fails as a file is closed.
    """
    file_size = path.stat().st_size
    for level in reversed(range(overviews)):
        with rasterio.open(for_gdal(path), overview_level=level) as overview:
            _check_blocks(overview, file_size)
    with rasterio.open(for_gdal(path)) as file:
        _check_blocks(file, file_size)
        if "STATISTICS_VALID_PERCENT" not in file.tags(file.count):
            raise cut_short()


def _check_blocks(file: DatasetReader, file_size: int) -> None:
    """Raise an OSError if a block of any band is empty, or ends beyond the end of the file."""
    for band in file.indexes:
        for (row, column), _ in file.block_windows(band):
            start = int(file.get_tag_item(f"BLOCK_OFFSET_{column}_{row}", "TIFF", band) or 0)
            length = int(file.get_tag_item(f"BLOCK_SIZE_{column}_{row}", "TIFF", band) or 0)
            if length <= 0 or start + length > file_size:
                raise cut_short()
