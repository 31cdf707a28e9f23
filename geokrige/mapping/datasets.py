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
from geokrige.mapping.checks import check_coverage, check_map
from geokrige.mapping.files import write_map
from geokrige.mapping.options import Chunks, FileOptions
from geokrige.mapping.tiled_map import Piece, TiledMap
from geokrige.progress import progress
from geokrige.solvers.events import Events
from geokrige.threads import stream

MOST_BYTES_IN_MEMORY = 8 * 2**30


def deliver(tiled: TiledMap, chunks: Chunks | None = None, files: FileOptions | None = None) -> xr.Dataset:
    if files is not None:
        sizes = None if chunks is None else dict(zip("yx", cluster.spatial_chunks(tiled, chunks)))
        paths = write_map(tiled, files)
        dataset = _label(
            tiled, [open_lazily(paths[name], tiled.shape, files.dtype) for name in tiled.outputs]
        )
        return dataset if sizes is None else dataset.chunk(sizes)
    check_coverage(tiled)
    values = _compute(tiled) if chunks is None or chunks is False else cluster.lazy_values(tiled, chunks)
    return _label(tiled, [output.reshape(tiled.shape) for output in values])


def _compute(tiled: TiledMap) -> Array:
    """The (outputs, bands, rows, columns)."""
    shape = (len(tiled.outputs), tiled.bands, *tiled.grid.shape)
    if (size := 8 * math.prod(shape)) > MOST_BYTES_IN_MEMORY:
        raise InputError(
            f"This map, {tiled.grid}, would take {size / 2**30:,.0f} GiB of memory; the limit is "
            f"{MOST_BYTES_IN_MEMORY // 2**30} GiB. Stream it to files with to_geotiff or out, or pass "
            "chunks."
        )
    values = np.empty(shape)
    events = Events()
    pieces = tiled.pieces()
    ends = np.full((2, tiled.bands), np.nan)

    def fill(piece: Piece) -> tuple[Events, slice, list[Array]]:
        tile = tiled.piece(piece)
        bands = tiled.bands_of(piece.run)
        values[:, bands, *tile.window.within(tiled.window)] = tile.values
        return tile.events, bands, [pick.reduce(tile.values[0], axis=(1, 2)) for pick in (np.fmin, np.fmax)]

    tiled.prepare()
    with bounded_gdal(), closing(stream(fill, pieces)) as results:
        for happened, bands, (low, high) in progress(results, len(pieces), "Kriging", "tile"):
            events.add(happened)
            ends[:, bands] = np.fmin(ends[0, bands], low), np.fmax(ends[1, bands], high)
    check_map(tiled, events, *ends)
    return values


def _label(tiled: TiledMap, outputs: Sequence[object]) -> xr.Dataset:
    variables = {name: (values, tiled.attributes(name)) for name, values in zip(tiled.outputs, outputs)}
    dataset = on_grid(tiled.grid, variables, tiled.leading, tiled.tags)
    return oriented(dataset, tiled.region.grid, tiled.region.axes)
