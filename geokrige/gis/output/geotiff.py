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
from numpy.typing import DTypeLike
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetWriter

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError
from geokrige.gis.gdal import GDAL_LOCK, bounded_gdal, open_dataset
from geokrige.gis.grid import Grid
from geokrige.gis.output.geotiff_finishing import finish_geotiff
from geokrige.gis.output.statistics import QuantileSketch, Statistics
from geokrige.gis.output.styles import qml_style
from geokrige.gis.output.transaction import draft_of, staged, write_failure
from geokrige.gis.paths import as_path, for_gdal
from geokrige.option_checks import choice
from geokrige.threads import each
from geokrige.window import Window


@dataclass(frozen=True)
class Description:
    """What a file says of itself."""

    bands: list[str]
    units: str | None
    tags: dict[str, str]
    band_tags: list[dict[str, str]]
    times: Array | None = None  # of the bands


class OutputTile(NamedTuple):
    """One window of some consecutive bands, with its values and their statistics for each output."""

    window: Window
    first: int  # band, from 0
    layers: dict[str, Array]
    statistics: dict[str, tuple[Statistics, QuantileSketch]]


def check_dtype(dtype: DTypeLike) -> str:
    """Return "float32" or "float64" for any spelling of those types, and refuse every other."""
    try:
        name: object = np.dtype(dtype).name
    except TypeError:
        name = dtype
    return choice("dtype", name, ["float32", "float64"])


def output_paths(prefix: StrPath, layers: Iterable[str]) -> dict[str, Path]:
    """Return the file of each output, such as map_variance.tif for the prefix map or map.tif."""
    path = as_path(prefix)
    if os.fspath(prefix).endswith(("/", os.sep)) or path.name in ("", ".."):
        raise InputError(
            f"{os.fspath(prefix)!r} is a folder. Add the start of a file name, as in {path / 'map'}."
        )
    stem = re.sub(r"\.tiff?$", "", path.name, flags=re.IGNORECASE)
    return {output: path.with_name(f"{stem}_{output}.tif") for output in layers}


def with_styles(paths: Iterable[Path]) -> list[Path]:
    """Return each GeoTIFF's path followed by that of its QGIS style."""
    return [file for path in paths for file in (path, path.with_suffix(".qml"))]


def value_range(path: Path) -> tuple[float, float]:
    """Return the extremes over all bands of a file that was written here, even while it is a draft."""
    with open_dataset(for_gdal(draft_of(path))) as file:
        extremes = [
            float(tags[key])
            for tags in map(file.tags, file.indexes)
            for key in ("STATISTICS_MINIMUM", "STATISTICS_MAXIMUM")
            if key in tags
        ]
    return min(extremes), max(extremes)


def write_geotiffs(
    paths: dict[str, Path],
    grid: Grid,
    descriptions: dict[str, Description],
    tiles: Iterable[OutputTile],
    *,
    block: int,
    dtype: str,
    cog: bool,
    overwrite: bool,
) -> None:
    """Write a GeoTIFF and a QGIS style for each output. They take their names only if all are whole.

    `paths` and `descriptions` are by output, and `block` is the side of the files' blocks in cells.
    """
    with ExitStack() as staging, bounded_gdal(), _without_identity_warning(grid):
        drafts = []
        for output, path in paths.items():
            folder = staging.enter_context(staged(with_styles([path]), overwrite))
            drafts.append(_Draft(output, folder / path.name, descriptions[output]))
        try:
            _write_tiles(drafts, tiles, grid, block, dtype)
            each(lambda draft: finish_geotiff(draft.path, grid.shape, block, cog), drafts)
        except (RasterioError, CPLE_BaseError) as error:
            raise write_failure(next(iter(paths.values())), error.__cause__ or error) from None
        for draft in drafts:
            draft.write_style()


def _write_tiles(
    drafts: list[_Draft], tiles: Iterable[OutputTile], grid: Grid, block: int, dtype: str
) -> None:
    """Create the files, stream the tiles into them, add their metadata, and close them."""
    with ExitStack() as stack:
        files = []
        for draft in drafts:
            file = _create(draft.path, grid, len(draft.description.bands), block, dtype)
            stack.callback(_close, file)
            files.append(file)
        for tile in tiles:
            for draft, file in zip(drafts, files):
                _write_window(file, tile.layers[draft.output], tile.first, tile.window)
                draft.add_statistics(tile)
        for draft, file in zip(drafts, files):
            _write_metadata(file, draft.description, draft.statistics())


class _Draft:
    """The file of one output while it is written, with the statistics of its tiles so far."""

    def __init__(self, output: str, path: Path, description: Description) -> None:
        self.output = output
        self.path = path
        self.description = description
        self._by_first_band: dict[int, Statistics] = {}
        self._spread = QuantileSketch(np.empty(0), np.empty(0))

    def add_statistics(self, tile: OutputTile) -> None:
        """Merge a tile's statistics with those of the earlier tiles of the same bands."""
        statistics, spread = tile.statistics[self.output]
        if tile.first in self._by_first_band:
            statistics = self._by_first_band[tile.first] + statistics
        self._by_first_band[tile.first] = statistics
        self._spread += spread

    def statistics(self) -> Statistics:
        """Return the statistics of every band, whose tiles must have come in the order of the bands."""
        return Statistics.joined(self._by_first_band.values())

    def write_style(self) -> None:
        """Write the QGIS style beside the file, with a ramp that is stretched to its values."""
        statistics = self.statistics()
        lowest = statistics.lowest.min()
        highest = statistics.highest.max()
        style = qml_style(self.output, self._spread, lowest, highest, self.description.times)
        self.path.with_suffix(".qml").write_text(style, encoding="utf-8")


def _without_identity_warning(grid: Grid) -> AbstractContextManager[object]:
    """Return a context that silences rasterio's warning about unit cells at the origin.

    All threads share the warning filters, so for any other grid it sets none.
    """
    if [abs(term) for term in grid.transform[:6]] != [1, 0, 0, 0, 1, 0]:
        return nullcontext()
    return warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)


def _create(path: Path, grid: Grid, band_count: int, block: int, dtype: str) -> DatasetWriter:
    """Create a tiled and compressed GeoTIFF, with NaN for nodata."""
    with GDAL_LOCK:
        return rasterio.open(
            for_gdal(path),
            "w",
            driver="GTiff",
            height=grid.shape[0],
            width=grid.shape[1],
            count=band_count,
            dtype=dtype,
            nodata=np.nan,
            crs=None if grid.crs is None else grid.crs.to_wkt(),
            transform=grid.transform,
            interleave="band",
            tiled=True,
            blockxsize=block,
            blockysize=block,
            compress="deflate",
            predictor=3,  # the one for floating point
            zlevel=1,
            # GDAL cannot foresee a compressed file's size, so by default it never writes BigTIFF.
            bigtiff="if_safer",
        )


def _write_window(file: DatasetWriter, values: Array, first_band: int, window: Window) -> None:
    """Write one window of consecutive bands, of which the first is counted from 0."""
    bands = list(range(first_band + 1, first_band + 1 + len(values)))
    rows = (window.row, window.row + window.height)
    columns = (window.column, window.column + window.width)
    with GDAL_LOCK:  # a thread that reads may flush this file's blocks from the cache
        file.write(values, bands, window=(rows, columns))


def _write_metadata(file: DatasetWriter, description: Description, statistics: Statistics) -> None:
    """Write the file's tags, and each band's name, tags, statistics and unit."""
    with GDAL_LOCK:
        file.update_tags(**{key: _xml_safe(value) for key, value in description.tags.items()})
        for band, (name, tags) in enumerate(zip(description.bands, description.band_tags), 1):
            file.set_band_description(band, _xml_safe(name))
            file.update_tags(
                band,
                **{key: _xml_safe(value) for key, value in tags.items()},
                **statistics.tags(band - 1, file.width * file.height),
            )
            if description.units:
                file.set_band_unit(band, _xml_safe(description.units))


def _xml_safe(text: str) -> str:
    """Return text with spaces for its control characters. GDAL stores it as XML, which cannot hold them."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", text)


def _close(file: DatasetWriter) -> None:
    """Close a file inside an Env, because outside one GDAL prints its errors."""
    with GDAL_LOCK, rasterio.Env():
        file.close()
