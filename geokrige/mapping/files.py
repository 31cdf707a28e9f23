"""A map's tiles, streamed to GeoTIFFs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.output import geotiff
from geokrige.gis.output.geotiff import Description, OutputTile
from geokrige.gis.output.statistics import QuantileSketch, Statistics
from geokrige.mapping import cluster
from geokrige.mapping.checks import check_coverage, check_map
from geokrige.mapping.options import FileOptions
from geokrige.mapping.tiled_map import Piece, TiledMap
from geokrige.mapping.tiles import Tile
from geokrige.notices import notice
from geokrige.progress import progress
from geokrige.solvers.events import Events
from geokrige.threads import stream

MOST_BANDS = 65_535


def write_map(tiled: TiledMap, files: FileOptions) -> dict[str, Path]:
    paths = files.paths(tiled.outputs, [*tiled.source.model.files, *tiled.region.files])
    if tiled.bands > MOST_BANDS:
        raise InputError(
            f"The map has {tiled.bands:,} bands; a GeoTIFF's limit is {MOST_BANDS:,}. Write fewer layers "
            "at a time."
        )
    if files.dtype == "float32":
        _check_single_precision(tiled)
    check_coverage(tiled)
    pieces = tiled.pieces()
    work = partial(_tile_for_file, tiled, files.dtype)
    if files.client is None:
        tiled.prepare()
    else:
        tiled.solve_once()
    results = (
        stream(work, pieces) if files.client is None else cluster.stream_from(files.client, work, pieces)
    )
    with closing(results):
        geotiff.write_geotiffs(
            paths,
            tiled.grid,
            {name: _description(tiled, name) for name in tiled.outputs},
            _checked(tiled, progress(results, len(pieces), "Kriging", "tile")),
            block=min(tiled.tile_size, 256),
            dtype=files.dtype,
            cog=files.cog,
            overwrite=files.overwrite,
        )
    for name, path in geotiff.output_paths(files.prefix, ["variance", "standard_deviation"]).items():
        if "prediction" in paths.keys() - files.names.keys() and name not in paths and path.exists():
            notice(f"{path} is from an earlier run and does not belong to the new prediction.")
    return paths


def _tile_for_file(
    tiled: TiledMap, dtype: str, piece: Piece
) -> tuple[Tile, list[tuple[Statistics, QuantileSketch]]]:
    tile = tiled.piece(piece)
    with np.errstate(over="ignore"):
        values = tile.values.astype(dtype, copy=False)
    if np.isinf(values).any():
        raise InputError(
            f"The map has values too large for {dtype}. Pass dtype='float64', or look for a trend that "
            "extrapolates."
        )
    return replace(tile, values=values), [
        (Statistics.of(output), QuantileSketch.of(output)) for output in values
    ]


def _checked(
    tiled: TiledMap, results: Iterable[tuple[Tile, list[tuple[Statistics, QuantileSketch]]]]
) -> Iterator[OutputTile]:
    """Pass the tiles on, and check the whole after the last, while the files are still drafts."""
    events = Events()
    ends = np.full((2, tiled.bands), np.nan)
    for (tile, statistics), piece in zip(results, tiled.pieces()):
        bands = tiled.bands_of(piece.run)
        first = statistics[0][0]
        events.add(tile.events)
        ends[:, bands] = np.fmin(ends[0, bands], first.lowest), np.fmax(ends[1, bands], first.highest)
        yield OutputTile(
            tile.window,
            bands.start,
            dict(zip(tiled.outputs, tile.values)),
            dict(zip(tiled.outputs, statistics)),
        )
    check_map(tiled, events, *ends)


def _description(tiled: TiledMap, output: str) -> Description:
    attributes = tiled.attributes(output)
    bands = []
    band_tags = []
    variograms = {position: p.group.layer.covariance for p in tiled.predictors for position in p.positions}
    for position, name in enumerate(tiled.axes.names):
        for level in tiled.region.levels or [None]:
            bands.append(
                (name if tiled.axes.stacked else f"{name} {output}")
                + ("" if level is None else f" z={level:.15g}")
            )
            band_tags.append({"variogram": str(variograms[position])} if position in variograms else {})
    tags = tiled.tags | {"layer": output, "description": attributes["description"]}
    return Description(
        bands,
        attributes.get("units"),
        tags,
        band_tags,
        tiled.axes.times if tiled.bands == tiled.layers else None,
    )


def _check_single_precision(tiled: TiledMap) -> None:
    for samples in (member for predictor in tiled.predictors for member in predictor.group.members):
        spread = np.ptp(samples.values)
        if 0 < spread < 1e-17:
            raise InputError(
                f"The variance of {samples.name!r} is too small for float32. Pass dtype='float64'."
            )
        if 0 < spread < 1e-5 * np.abs(samples.values).max():
            notice(f"{samples.name!r} varies only in digits that float32 rounds away. Pass dtype='float64'.")
