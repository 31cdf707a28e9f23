"""A job's tiles, gathered into an xarray Dataset or streamed to GeoTIFFs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from geokrige.arrays import Array
from geokrige.engine import cluster, summary
from geokrige.engine.kriger import Events, report_events
from geokrige.engine.region import Region
from geokrige.engine.tiles import MapJob
from geokrige.errors import InputError, notice
from geokrige.gis import geotiff
from geokrige.gis import grid as grids
from geokrige.gis.covariates import files_of
from geokrige.gis.files import check_writable
from geokrige.gis.geotiff import Description, Statistics
from geokrige.solvers.lattice import Window
from geokrige.threads import stream

MOST_BYTES_IN_MEMORY = 8 * 2**30
MOST_BANDS = 65_535
Item = TypeVar("Item")


def progress(items: Iterable[Item], total: int, action: str, unit: str) -> Iterable[Item]:
    """A bar on a terminal, once the work has taken a second."""
    from tqdm import tqdm

    return tqdm(items, desc=action, total=total, unit=unit, delay=1, leave=False, disable=None)


@dataclass(frozen=True, eq=False)
class Map:
    """A job with its labels. `axes` names the dimensions that its layers unfold into."""

    job: MapJob
    region: Region
    axes: dict[str, Any]
    labels: list[str]
    names: list[str]  # of the outputs
    tags: dict[str, str]

    @property
    def leading(self) -> dict[str, Any]:
        return self.axes | ({} if self.region.levels is None else {"z": np.array(self.region.levels)})

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.leading.values()), *self.job.grid.shape)

    def _conclude(self, events: Events, lowest: Array, highest: Array) -> None:
        """Say what went wrong, given each band's extremes."""
        report_events(events, "cells")
        if not (lowest <= highest).any():
            raise InputError(
                "Every cell of the map is nodata: the grid misses the mask, a covariate, or every search "
                "radius. Check their extents and CRS."
            )
        lowest, highest = (ends.reshape(self.job.layers, -1) for ends in (lowest, highest))
        for kriger, positions in self.job.krigers:
            for layer, position in zip(kriger.layers, positions):
                values, low, high = layer.survey.values, lowest[position].min(), highest[position].max()
                wild = max(values.min() - low, high - values.max()) > 3 * np.ptp(values) > 0
                if wild and not summary.is_indicator(layer):
                    return notice(
                        f"The map of {layer.survey.name!r} runs from {low:.4g} to {high:.4g}, far outside "
                        f"the samples' {values.min():.4g} to {values.max():.4g}. Look for a trend that "
                        "extrapolates, or a missing nugget."
                    )

    def to_xarray(self, chunks: Any = None) -> Any:
        job = self.job
        if chunks is not None and chunks is not False:
            values = cluster.lazy_values(job, chunks, grids.flips(self.region.grid))
            return self._dataset([layer.reshape(self.shape) for layer in values])
        shape = (len(self.names), job.bands, *job.grid.shape)
        if (size := 8 * math.prod(shape)) > MOST_BYTES_IN_MEMORY:
            raise InputError(
                f"This map, {job.grid}, would take {size / 2**30:,.0f} GiB of memory; the limit is "
                f"{MOST_BYTES_IN_MEMORY // 2**30} GiB. Stream it to files with to_geotiff or out, or pass "
                "chunks."
            )
        values, events, windows = np.empty(shape), Counter[str | float](), job.windows()
        ends = np.full((2, job.bands), np.nan)

        def fill(window: Window) -> tuple[Events, list[Array]]:
            tile = job.tile(window)
            values[:, :, *window.within(job.window)] = tile.values
            return tile.events, [pick.reduce(tile.values[0], axis=(1, 2)) for pick in (np.fmin, np.fmax)]

        job.prepare()
        with closing(stream(fill, windows)) as results:
            for happened, (low, high) in progress(results, len(windows), "Kriging", "tile"):
                events.update(happened)
                ends[:] = np.fmin(ends[0], low), np.fmax(ends[1], high)
        self._conclude(events, *ends)
        return self._dataset([layer.reshape(self.shape) for layer in values])

    def open(self, paths: dict[str, Path], dtype: str) -> Any:
        from geokrige.gis.lazy import open_lazily

        return self._dataset(
            [open_lazily(paths[name], self.shape, geotiff.check_dtype(dtype)) for name in self.names]
        )

    def _dataset(self, layers: list[Any]) -> Any:
        from geokrige.gis import datasets

        variables = {
            name: (values, summary.attributes(self.job, name)) for name, values in zip(self.names, layers)
        }
        dataset = datasets.on_grid(self.job.grid, variables, self.leading, self.tags)
        return datasets.oriented(dataset, self.region.grid, self.region.template)

    def to_geotiff(self, prefix: Any, dtype: Any, cog: bool, overwrite: bool, client: Any) -> dict[str, Path]:
        job, dtype = self.job, geotiff.check_dtype(dtype)
        paths = geotiff.layer_paths(prefix, self.names)
        check_writable(geotiff.with_styles(paths.values()), overwrite, files_of(job.setup.fields))
        if job.bands > MOST_BANDS:
            raise InputError(
                f"The map has {job.bands:,} bands; a GeoTIFF's limit is {MOST_BANDS:,}. Write fewer layers "
                "at a time."
            )
        if dtype == "float32":
            _check_single_precision(job)
        windows, work = job.windows(), partial(_for_file, job, dtype)
        if client is None:
            job.prepare()

        def tiles(
            results: Iterable[_Piece],
        ) -> Iterator[tuple[Window, dict[str, Array], dict[str, Statistics]]]:
            events, total = Counter[str | float](), None
            for window, values, statistics, happened in progress(results, len(windows), "Kriging", "tile"):
                events.update(happened)
                total = statistics[0] if total is None else total + statistics[0]
                yield window, dict(zip(self.names, values)), dict(zip(self.names, statistics))
            assert total is not None
            self._conclude(events, total.lowest, total.highest)

        with closing(
            stream(work, windows) if client is None else cluster.stream_from(client, work, windows)
        ) as results:
            descriptions = {name: self._description(name) for name in self.names}
            block = min(job.tile_size, 256)
            geotiff.write_geotiffs(
                paths,
                job.grid,
                descriptions,
                tiles(results),
                block=block,
                dtype=dtype,
                cog=cog,
                overwrite=overwrite,
            )
        for name, path in geotiff.layer_paths(prefix, ["variance", "standard_deviation"]).items():
            if "prediction" in paths and name not in paths and path.exists():
                notice(f"{path} is from an earlier run and does not belong to the new prediction.")
        return paths

    def _description(self, name: str) -> Description:
        attributes, levels = summary.attributes(self.job, name), self.region.levels
        variograms = {
            i: str(layer.variogram) for k, own in self.job.krigers for i, layer in zip(own, k.layers)
        }
        bands, band_tags = [], []
        for index, label in enumerate(self.labels):
            for level in levels or [None]:
                bands.append(
                    (label if self.axes else f"{label} {name}")
                    + ("" if level is None else f" z={level:.15g}")
                )
                band_tags.append({"variogram": variograms[index]} if index in variograms else {})
        tags = self.tags | {"layer": name, "description": attributes["description"]}
        return Description(bands, attributes.get("units"), tags, band_tags)


_Piece = tuple[Window, Array, list[Statistics], Events]


def _for_file(job: MapJob, dtype: str, window: Window) -> _Piece:
    tile = job.tile(window)
    with np.errstate(over="ignore"):
        values = tile.values.astype(dtype, copy=False)
    if np.isinf(values).any():
        raise InputError(
            f"The map has values too large for {dtype}. Pass dtype='float64', or look for a trend that "
            "extrapolates."
        )
    return window, values, [Statistics.of(layer) for layer in values], tile.events


def _check_single_precision(job: MapJob) -> None:
    for kriger, _ in job.krigers:
        for survey in (layer.survey for layer in kriger.layers):
            spread = np.ptp(survey.values)
            if 0 < spread < 1e-17:
                raise InputError(
                    f"The variance of {survey.name!r} is too small for float32. Pass dtype='float64'."
                )
            if 0 < spread < 1e-5 * np.abs(survey.values).max():
                notice(
                    f"{survey.name!r} varies only in digits that float32 rounds away. Pass dtype='float64'."
                )
