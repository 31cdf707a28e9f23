"""A map's tiles, streamed to GeoTIFFs."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.output import geotiff
from geokrige.gis.output.geotiff import Description, OutputTile
from geokrige.gis.output.statistics import QuantileSketch, Statistics
from geokrige.mapping import cluster
from geokrige.mapping.coverage import check_coverage
from geokrige.mapping.options import FileOptions
from geokrige.mapping.result_checks import Extremes, MapChecker
from geokrige.mapping.tiled_map import TiledMap, TileTask
from geokrige.mapping.tiles import Tile
from geokrige.notices import notice
from geokrige.progress import progress
from geokrige.threads import stream

_MOST_BANDS = 65_535
_LARGEST_BLOCK = 256  # the cells along the side of a GeoTIFF's block
_LEAST_FLOAT32_SPAN = 1e-17  # of the samples' values, whose square is about the variance
_LEAST_FLOAT32_RELATIVE_SPAN = 1e-5


class _FileTile(NamedTuple):
    """A tile in the files' data type, with what they record of its values."""

    run: int
    tile: Tile
    statistics: list[tuple[Statistics, QuantileSketch]]  # of each output


def write_map(tiled: TiledMap, files: FileOptions) -> dict[str, Path]:
    """Compute a map into a GeoTIFF for each output, and return their paths."""
    paths = files.paths(tiled.outputs, [*tiled.source.model.files, *tiled.region.files])
    if tiled.bands > _MOST_BANDS:
        raise InputError(
            f"The map has {tiled.bands:,} bands; a GeoTIFF's limit is {_MOST_BANDS:,}. Write fewer layers "
            "at a time."
        )
    if files.dtype == "float32":
        _check_single_precision(tiled)
    check_coverage(tiled)
    tasks = tiled.tasks()
    with closing(_stream_tiles(tiled, tasks, files)) as tiles:
        geotiff.write_geotiffs(
            paths,
            tiled.grid,
            {name: _description(tiled, name) for name in tiled.outputs},
            _checked(tiled, progress(tiles, len(tasks), "Kriging", "tile")),
            block=min(tiled.tile_size, _LARGEST_BLOCK),
            dtype=files.dtype,
            cog=files.cog,
            overwrite=files.overwrite,
        )
    _notice_stale_files(files, paths)
    return paths


def _stream_tiles(
    tiled: TiledMap, tasks: list[TileTask], files: FileOptions
) -> Generator[_FileTile, None, None]:
    """Build the solvers, and return the pieces' tiles in order, from threads or from a cluster."""
    work = partial(_file_tile, tiled, files.dtype)
    if files.client is None:
        tiled.prepare()
        return stream(work, tasks)
    tiled.solve_once()
    return cluster.stream_from(files.client, work, tasks)


def _file_tile(tiled: TiledMap, dtype: str, task: TileTask) -> _FileTile:
    """Compute one piece and its statistics, so that the thread that writes need not."""
    tile = tiled.compute(task)
    with np.errstate(over="ignore"):
        values = tile.values.astype(dtype, copy=False)
    if np.isinf(values).any():
        raise InputError(
            f"The map has values too large for {dtype}. Pass dtype='float64', or look for a trend that "
            "extrapolates."
        )
    statistics = [(Statistics.of(output), QuantileSketch.of(output)) for output in values]
    return _FileTile(task.run, replace(tile, values=values), statistics)


def _checked(tiled: TiledMap, tiles: Iterable[_FileTile]) -> Iterator[OutputTile]:
    """Pass the tiles on, and check the whole after the last, while the files are still drafts."""
    checker = MapChecker(tiled)
    for run, tile, statistics in tiles:
        prediction, _ = statistics[0]
        checker.add(run, tile.events, Extremes(prediction.lowest, prediction.highest))
        yield OutputTile(
            tile.window,
            tiled.bands_of(run).start,
            dict(zip(tiled.outputs, tile.values)),
            dict(zip(tiled.outputs, statistics)),
        )
    checker.check_whole()


def _description(tiled: TiledMap, output: str) -> Description:
    """Return what one output's file says of itself and of each band."""
    covariances: dict[int, object] = {}  # by the layer's position
    for predictor in tiled.predictors:
        covariances |= dict.fromkeys(predictor.positions, predictor.group.layer.covariance)
    band_names = []
    band_tags = []
    for position, layer in enumerate(tiled.axes.names):
        name = layer if tiled.axes.stacked else f"{layer} {output}"
        for level in tiled.region.levels or [None]:
            band_names.append(name if level is None else f"{name} z={level:.15g}")
            band_tags.append({"variogram": str(covariances[position])} if position in covariances else {})
    attributes = tiled.attributes(output)
    tags = tiled.tags | {"layer": output, "description": attributes["description"]}
    times = tiled.axes.times if tiled.bands == tiled.layers else None
    return Description(band_names, attributes.get("units"), tags, band_tags, times)


def _check_single_precision(tiled: TiledMap) -> None:
    """Refuse values whose variance float32 cannot hold, and tell of those whose differences it loses."""
    for samples in tiled.members:
        span = np.ptp(samples.values)
        if 0 < span < _LEAST_FLOAT32_SPAN:
            raise InputError(
                f"The variance of {samples.name!r} is too small for float32. Pass dtype='float64'."
            )
        if 0 < span < _LEAST_FLOAT32_RELATIVE_SPAN * np.abs(samples.values).max():
            notice(f"{samples.name!r} varies only in digits that float32 rounds away. Pass dtype='float64'.")


def _notice_stale_files(files: FileOptions, written: dict[str, Path]) -> None:
    """Tell of a variance or a standard deviation that an earlier job left beside the new prediction."""
    if "prediction" not in written or "prediction" in files.names:
        return
    for name, path in geotiff.output_paths(files.prefix, ["variance", "standard_deviation"]).items():
        if name not in written and path.exists():
            notice(f"{path} is from an earlier run and does not belong to the new prediction.")
