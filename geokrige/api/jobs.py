"""The steps of whole jobs, which the functions, the accessor and the command line share."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr

from geokrige.aliases import StrPath, ValuesLike
from geokrige.api.keywords import FitKeywords
from geokrige.api.options import fit_options, time_options
from geokrige.errors import InputError, listing
from geokrige.fitting.fit import factored
from geokrige.fitting.inputs import InputLike, read_input
from geokrige.fitting.model import FittedModel
from geokrige.fitting.options import FitOptions
from geokrige.fitting.places import locate_readings
from geokrige.fitting.plans import fit_prepared, prepare
from geokrige.fitting.readings import Readings
from geokrige.fitting.selection import select_samples
from geokrige.gis.crs import as_crs
from geokrige.gis.output.destinations import check_writable
from geokrige.gis.output.transaction import write_text
from geokrige.gis.paths import as_path
from geokrige.gis.rasters.curvilinear import Curvilinear, curvilinear
from geokrige.inference.empirical.semivariances import Binning, EmpiricalVariogram
from geokrige.mapping.curvilinear import check_curved, map_curved
from geokrige.mapping.datasets import deliver
from geokrige.mapping.options import Chunks, FileOptions, MapOptions, RegionOptions
from geokrige.mapping.region import find_region
from geokrige.mapping.tiles import TiledMap, prediction_map
from geokrige.notices import notice
from geokrige.report.results import gather_results


def start_fit(
    points: InputLike, value: ValuesLike | None, keywords: FitKeywords
) -> tuple[Readings, FitOptions]:
    """The readings come first, since their dates decide what a dated raster stands for."""
    readings = read_input(points, value, as_crs(keywords.get("crs")), time_options(**keywords))
    return readings, fit_options(readings.axes.times is not None, **keywords)


def map_model(model: FittedModel, mapping: MapOptions, chunks: Chunks | None) -> xr.Dataset:
    if grid := curvilinear(mapping.region.grid):
        check_curved(mapping, chunks, None)
        return map_curved(model, grid, mapping, None)
    return deliver(prediction_map(model, mapping), chunks)


def krige_curved(
    readings: Readings,
    fitting: FitOptions,
    grid: Curvilinear,
    mapping: MapOptions,
    chunks: Chunks | None,
    files: FileOptions | None,
) -> tuple[FittedModel, xr.Dataset]:
    check_curved(mapping, chunks, files)
    model = fit_readings(readings, fitting)
    return model, map_curved(model, grid, mapping, files)


def fit_readings(readings: Readings, options: FitOptions) -> FittedModel:
    return factored(fit_prepared(prepare(readings, options), options))


def krige_readings(
    readings: Readings, fitting: FitOptions, mapping: MapOptions
) -> tuple[FittedModel, TiledMap]:
    """The region is found first, so that a wrong one is refused before the fit."""
    if readings.support is not None:
        _check_downscaling(fitting, mapping.region, readings.features.source)
    if readings.known_cells is not None and not np.isnan(readings.known_cells).any():
        notice(
            f"There is no gap in {readings.features.source}, so it stays as it is. To downscale it, pass "
            "a finer grid."
        )
    prepared = prepare(readings, fitting)
    region = find_region(prepared.present, mapping.region)
    model = fit_prepared(prepared, fitting)
    return model, prediction_map(model, mapping, region, readings.known_cells)


def _check_downscaling(fitting: FitOptions, region: RegionOptions, source: str) -> None:
    if region.grid is None and region.resolution is None and not any(c.raster for c in fitting.trend.sampled):
        raise InputError(
            f"{source} is a raster, not a point layer. To downscale it, pass a finer covariate, grid "
            "(--like) or resolution. To fill its gaps, use `geokrige fill` or raster.krige()."
        )


def check_gap_filling(fitting: FitOptions, mapping: MapOptions) -> None:
    region = mapping.region
    options = {"grid": region.grid, "resolution": region.resolution, "bounds": region.bounds}
    refused = [name for name, value in options.items() if value is not None]
    refused += (
        ["levels"] * (region.levels is not None) + ["z"] * (fitting.z is not None) + ["block"] * mapping.block
    )
    refused += ["an indicator transform"] * (fitting.transform.family == "indicator")
    if refused:
        raise InputError(
            f"Gap filling keeps the raster's own cells and values, so it cannot take {listing(refused)}."
        )


def bin_readings(readings: Readings, options: FitOptions, binning: Binning) -> EmpiricalVariogram:
    if readings.axes.stacked:
        raise InputError("empirical_variogram takes one value at a time, not a list.")
    if options.adapts:
        raise InputError(
            "transform='auto' and smooth need a fit. Name the transform and leave out smooth, or use "
            "fit(...).empirical_variogram()."
        )
    samples = select_samples(locate_readings(readings, options), 0, options)
    if options.trend.mean is None:
        samples.trend.check(samples.arrays.trend)
    return samples.empirical_variogram(binning)


def write_report(model: FittedModel, path: StrPath, overwrite: bool, region: RegionOptions) -> Path:
    from geokrige.report.page import render  # noqa: PLC0415  Matplotlib is slow to import.

    check_writable([as_path(path)], overwrite, [*model.first.samples.files, *region.files])
    return write_text(path, render(gather_results(model, region)), overwrite)
