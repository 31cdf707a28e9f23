"""GeoTIFFs, streamed tile by tile and put in place together."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
import rasterio.shutil
from numpy.typing import DTypeLike
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetWriter

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError
from geokrige.gis.gdal import GDAL_LOCK, bounded_gdal, open_dataset
from geokrige.gis.grid import Grid
from geokrige.gis.output.statistics import Spread, Statistics
from geokrige.gis.output.styles import style
from geokrige.gis.output.transaction import draft_of, staged, write_failure
from geokrige.gis.paths import as_path, for_gdal
from geokrige.option_checks import choice
from geokrige.threads import each, thread_count
from geokrige.window import Window

OVERVIEWS_ABOVE = 1024  # cells along the longer side


@dataclass(frozen=True)
class Description:
    """What a file says of itself."""

    bands: list[str]
    units: str | None
    tags: dict[str, str]
    band_tags: list[dict[str, str]]
    times: Array | None = None  # of the bands


class Cut(NamedTuple):
    """A window of some bands that follow each other, for each file."""

    window: Window
    first: int  # band, from 0
    layers: dict[str, Array]
    statistics: dict[str, tuple[Statistics, Spread]]


def check_dtype(dtype: DTypeLike) -> str:
    try:
        name: object = np.dtype(dtype).name
    except TypeError:
        name = dtype
    return choice("dtype", name, ["float32", "float64"])


def layer_paths(prefix: StrPath, layers: Iterable[str]) -> dict[str, Path]:
    path = as_path(prefix)
    if os.fspath(prefix).endswith(("/", os.sep)) or path.name in ("", ".."):
        raise InputError(
            f"{os.fspath(prefix)!r} is a folder. Add the start of a file name, as in {path / 'map'}."
        )
    stem = re.sub(r"\.tiff?$", "", path.name, flags=re.IGNORECASE)
    return {layer: path.with_name(f"{stem}_{layer}.tif") for layer in layers}


def with_styles(paths: Iterable[Path]) -> list[Path]:
    return [file for path in paths for file in (path, path.with_suffix(".qml"))]


def value_range(path: Path) -> tuple[float, float]:
    """The extremes over all bands of a file that was written here."""
    with open_dataset(for_gdal(draft_of(path))) as file:
        ends = [
            float(tags[key])
            for tags in map(file.tags, file.indexes)
            for key in ("STATISTICS_MINIMUM", "STATISTICS_MAXIMUM")
            if key in tags
        ]
    return min(ends), max(ends)


def _text(value: str) -> str:
    """GDAL stores text as XML, which has no place for control characters."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", value)


def write_geotiffs(
    paths: dict[str, Path],
    grid: Grid,
    descriptions: dict[str, Description],
    tiles: Iterable[Cut],
    *,
    block: int,
    dtype: str,
    cog: bool,
    overwrite: bool,
) -> None:
    profile = {
        "driver": "GTiff",
        "height": grid.shape[0],
        "width": grid.shape[1],
        "dtype": dtype,
        "nodata": np.nan,
    }
    profile |= {"crs": grid.crs and grid.crs.to_wkt(), "transform": grid.transform, "interleave": "band"}
    profile |= {
        "tiled": True,
        "blockxsize": block,
        "blockysize": block,
        "compress": "deflate",
        "predictor": 3,
        "zlevel": 1,
    }
    with ExitStack() as staging, bounded_gdal(), _quiet_about(grid):
        drafts = {
            name: staging.enter_context(staged(with_styles([path]), overwrite)) / path.name
            for name, path in paths.items()
        }
        spreads: dict[str, Spread] = {}
        runs: dict[str, dict[int, Statistics]] = {name: {} for name in paths}
        try:
            with ExitStack() as stack:
                files: dict[str, DatasetWriter] = {}
                for name, path in drafts.items():
                    with GDAL_LOCK:
                        # GDAL cannot foresee a compressed file's size, so by default it never writes BigTIFF.
                        files[name] = rasterio.open(
                            for_gdal(path),
                            "w",
                            count=len(descriptions[name].bands),
                            bigtiff="if_safer",
                            **profile,
                        )
                    stack.callback(_close, files[name])
                for window, first, layers, statistics in tiles:
                    span = (
                        (window.row, window.row + window.height),
                        (window.column, window.column + window.width),
                    )
                    for name, file in files.items():
                        with GDAL_LOCK:  # a thread that reads may flush this file's blocks from the cache
                            file.write(
                                layers[name],
                                list(range(first + 1, first + 1 + len(layers[name]))),
                                window=span,
                            )
                        own = runs[name]
                        more, spread = statistics[name]
                        own[first] = own[first] + more if first in own else more
                        spreads[name] = spreads[name] + spread if name in spreads else spread
                totals = {name: Statistics.joined(own.values()) for name, own in runs.items()}
                for name, file in files.items():
                    with GDAL_LOCK:
                        _describe(file, descriptions[name], totals[name])
            each(lambda path: _finish(path, cog, block), drafts.values())
        except (RasterioError, CPLE_BaseError) as error:
            raise write_failure(next(iter(paths.values())), error.__cause__ or error) from None
        for name, path in drafts.items():
            text = style(
                name,
                spreads[name],
                totals[name].lowest.min(),
                totals[name].highest.max(),
                descriptions[name].times,
            )
            path.with_suffix(".qml").write_text(text, encoding="utf-8")


def _quiet_about(grid: Grid) -> AbstractContextManager[object]:
    """rasterio warns of unit cells at the origin. All threads share the filters, so set none otherwise."""
    if [abs(term) for term in grid.transform[:6]] != [1, 0, 0, 0, 1, 0]:
        return nullcontext()
    return warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)


def _close(file: DatasetWriter) -> None:
    with GDAL_LOCK, rasterio.Env():  # outside an Env, GDAL prints its errors
        file.close()


def _describe(file: DatasetWriter, description: Description, statistics: Statistics) -> None:
    file.update_tags(**{key: _text(value) for key, value in description.tags.items()})
    for band, (name, tags) in enumerate(zip(description.bands, description.band_tags)):
        file.set_band_description(band + 1, _text(name))
        file.update_tags(
            band + 1,
            **{key: _text(value) for key, value in tags.items()},
            **statistics.tags(band, file.width * file.height),
        )
        if description.units:
            file.set_band_unit(band + 1, _text(description.units))


def _finish(path: Path, cog: bool, block: int) -> None:
    """Add overviews or rewrite as a COG, and make sure that every block reached the disk."""
    levels = 0
    longest = _verify(path, 0)
    if longest > (512 if cog else OVERVIEWS_ABOVE):
        levels = ((longest - 1) // 512).bit_length()
        with (
            # rasterio holds the GIL meanwhile, so the threads must be GDAL's own.
            rasterio.Env(ZLEVEL_OVERVIEW=1, GDAL_TIFF_OVR_BLOCKSIZE=block, GDAL_NUM_THREADS=thread_count()),
            rasterio.open(for_gdal(path), "r+") as file,
        ):
            file.build_overviews([2 << level for level in range(levels)], Resampling.average)
        _verify(path, levels)
    if cog:
        draft = path.rename(path.with_suffix(".draft"))
        if (
            sidecar := path.with_name(path.name + ".aux.xml")
        ).exists():  # holds a CRS that GeoTIFF's keys cannot
            sidecar.rename(draft.with_name(draft.name + ".aux.xml"))
        rasterio.shutil.copy(
            for_gdal(draft),
            for_gdal(path),
            driver="COG",
            compress="deflate",
            predictor="yes",
            level=1,
            bigtiff="if_safer",
        )
        rasterio.shutil.delete(for_gdal(draft))
        _verify(path, levels)


def _verify(path: Path, levels: int) -> int:
    """GDAL only logs a write that fails as a file is closed. Returns the longer side."""
    size = path.stat().st_size
    for level in range(levels - 1, -2, -1):
        with rasterio.open(for_gdal(path), **({"overview_level": level} if level >= 0 else {})) as file:
            whole = level >= 0 or "STATISTICS_VALID_PERCENT" in file.tags(file.count)
            for band in file.indexes:
                for (row, column), _ in file.block_windows(band):
                    start, length = (
                        int(file.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", band) or 0)
                        for item in ("OFFSET", "SIZE")
                    )
                    whole &= length > 0 and start + length <= size
            if not whole:
                raise OSError(0, "the file was cut short")
            longest = max(file.shape)
    return longest
