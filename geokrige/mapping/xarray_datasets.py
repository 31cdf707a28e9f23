"""A map as an xarray Dataset: in memory, lazy, or opened from its files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing

import numpy as np
import xarray as xr

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.gdal import bounded_gdal
from geokrige.gis.output.lazy import open_lazily
from geokrige.gis.output.xarray_maps import on_grid, oriented
from geokrige.mapping import cluster
from geokrige.mapping.coverage import check_coverage
from geokrige.mapping.geotiff_maps import write_map
from geokrige.mapping.options import Chunks, FileOptions
from geokrige.mapping.result_checks import Extremes, MapChecker
from geokrige.mapping.tiled_map import TiledMap, TileTask
from geokrige.progress import progress
from geokrige.solvers.events import Events
from geokrige.threads import stream

MOST_BYTES_IN_MEMORY = 8 * 2**30


def as_dataset(tiled: TiledMap, chunks: Chunks | None = None, files: FileOptions | None = None) -> xr.Dataset:
    """Return a map as a Dataset: opened from the `files` that it is written to, lazy, or else in memory."""
    if chunks is False:
        chunks = None
    if files is not None:
        return _write_and_open(tiled, chunks, files)
    check_coverage(tiled)
    values = _compute(tiled) if chunks is None else cluster.lazy_values(tiled, chunks)
    return _labelled(tiled, [output.reshape(tiled.shape) for output in values])


def _write_and_open(tiled: TiledMap, chunks: Chunks | None, files: FileOptions) -> xr.Dataset:
    """Write a map's GeoTIFFs, and return a Dataset that reads them on demand."""
    sizes = None
    if chunks is not None:  # wrong ones are refused before the work
        along_y, along_x = cluster.spatial_chunks(tiled, chunks)
        sizes = {"y": along_y, "x": along_x}
    paths = write_map(tiled, files)
    outputs = [open_lazily(paths[name], tiled.shape, files.dtype) for name in tiled.outputs]
    dataset = _labelled(tiled, outputs)
    return dataset if sizes is None else dataset.chunk(sizes)


def _compute(tiled: TiledMap) -> Array:
    """Compute a whole map in memory, and return its (outputs, bands, rows, columns)."""
    shape = (len(tiled.outputs), tiled.bands, *tiled.grid.shape)
    size = 8 * math.prod(shape)
    if size > MOST_BYTES_IN_MEMORY:
        raise InputError(
            f"This map, {tiled.grid}, would take {size / 2**30:,.0f} GiB of memory; the limit is "
            f"{MOST_BYTES_IN_MEMORY // 2**30} GiB. Stream it to files with to_geotiff or out, or pass "
            "chunks."
        )
    values = np.empty(shape)

    def fill(task: TileTask) -> tuple[int, Events, Extremes]:
        """Compute one piece into the values, and return what the checks need of it."""
        tile = tiled.compute(task)
        values[:, tiled.bands_of(task.run), *tile.window.within(tiled.window)] = tile.values
        return task.run, tile.events, Extremes.of(tile.values[0])

    tasks = tiled.tasks()
    checker = MapChecker(tiled)
    tiled.prepare()
    with bounded_gdal(), closing(stream(fill, tasks)) as results:
        for run, events, extremes in progress(results, len(tasks), "Kriging", "tile"):
            checker.add(run, events, extremes)
    checker.check_whole()
    return values


def _labelled(tiled: TiledMap, outputs: Sequence[object]) -> xr.Dataset:
    """Return the outputs' arrays with their coordinates and attributes, facing as the grid was given."""
    variables = {name: (values, tiled.attributes(name)) for name, values in zip(tiled.outputs, outputs)}
    dataset = on_grid(tiled.grid, variables, tiled.leading, tiled.tags)
    return oriented(dataset, tiled.region.grid, tiled.region.axes)
