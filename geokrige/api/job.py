"""The one job, from readings to a map, of which `krige`, the accessor and the command line are fronts.

A front turns its arguments into options and readings. All the rest happens here.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from geokrige.aliases import Array, StrPath, ValuesLike
from geokrige.api.keywords import FitKeywords
from geokrige.api.options import fit_options, time_options
from geokrige.errors import InputError, listing
from geokrige.fitting.options import FitOptions
from geokrige.fitting.pipeline import factored, fit_model, prepare_fit
from geokrige.gis.crs import as_crs
from geokrige.gis.output.destinations import check_writable
from geokrige.gis.output.transaction import write_text
from geokrige.gis.paths import as_path
from geokrige.gis.rasters.curvilinear_grids import Curvilinear, curvilinear
from geokrige.inference.empirical.semivariances import Binning, EmpiricalVariogram
from geokrige.mapping.curvilinear import check_curvilinear_options, map_curvilinear
from geokrige.mapping.map_layers import Predictions
from geokrige.mapping.options import Chunks, FileOptions, MapOptions, RegionOptions
from geokrige.mapping.region import Region, find_region
from geokrige.mapping.simulation import Realisations
from geokrige.mapping.tiled_map import TiledMap
from geokrige.mapping.xarray_datasets import as_dataset
from geokrige.mapping.zero_checks import check_chance_above_zero
from geokrige.model.fitted import FittedModel
from geokrige.notices import notice
from geokrige.report.results import gather_results
from geokrige.samples.inputs import InputLike, read_input
from geokrige.samples.places import locate_readings
from geokrige.samples.readings import Readings
from geokrige.samples.selection import select_samples


class Inputs(NamedTuple):
    """What a fit starts from."""

    readings: Readings
    options: FitOptions


class Delivery(NamedTuple):
    """Where a map goes: into memory, into lazy chunks, or into files."""

    chunks: Chunks | None = None
    files: FileOptions | None = None


def read_inputs(points: InputLike, value: ValuesLike | None, keywords: FitKeywords) -> Inputs:
    """Read the arguments of `fit`. The readings come first: their dates decide what a dated raster is."""
    readings = read_input(points, value, as_crs(keywords.get("crs")), time_options(**keywords))
    return Inputs(readings, fit_options(readings.axes.times is not None, **keywords))


def fit_inputs(inputs: Inputs) -> FittedModel:
    """Fit a model that is to be kept, rather than mapped at once."""
    return factored(fit_model(prepare_fit(*inputs), inputs.options))


@dataclass(frozen=True, eq=False)
class MapJob:
    """A fitted model and the map that is asked of it. Nothing is kriged until the map is taken."""

    model: FittedModel
    options: MapOptions
    delivery: Delivery
    region: Region | Curvilinear
    known_cells: Array | None = None

    def __post_init__(self) -> None:
        check_chance_above_zero(self.model, self.options.outputs, averages=self.options.block)

    @classmethod
    def of_model(cls, model: FittedModel, options: MapOptions, delivery: Delivery) -> MapJob:
        """Return the job of mapping a model that was fitted earlier."""
        samples = [layer.samples for layer in model.present]
        region = _curvilinear_grid(options, delivery) or find_region(samples, options.region)
        return cls(model, options, delivery, region)

    @classmethod
    def of_inputs(cls, inputs: Inputs, options: MapOptions, delivery: Delivery) -> MapJob:
        """Fit a model for a map. The region is found first, so that a wrong one is refused before the fit."""
        readings, fitting = inputs
        if readings.support is not None:
            _check_downscaling(inputs, options.region)
        if readings.known_cells is not None:
            options = _for_gap_filling(inputs, options)
        grid = _curvilinear_grid(options, delivery)
        prepared = prepare_fit(readings, fitting)
        region = grid or find_region(prepared.primaries, options.region)
        return cls(fit_model(prepared, fitting), options, delivery, region, readings.known_cells)

    def tiled(self) -> TiledMap:
        """Return the map of a regular grid, as work that is yet to be done."""
        assert isinstance(self.region, Region)
        predictions = Predictions(self.model, self.options.outputs, self.region.times)
        return TiledMap(predictions, self.region, self.options.block, self.known_cells)

    def dataset(self) -> xr.Dataset:
        """Compute the map, write any files, and return it."""
        if isinstance(self.region, Curvilinear):
            return map_curvilinear(self.model, self.region, self.options, self.delivery.files)
        return as_dataset(self.tiled(), *self.delivery)


def _curvilinear_grid(options: MapOptions, delivery: Delivery) -> Curvilinear | None:
    """Return the map's grid if it is curvilinear, once the other options are found to suit that."""
    grid = curvilinear(options.region.grid)
    if grid:
        check_curvilinear_options(options, *delivery)
    return grid


def _check_downscaling(inputs: Inputs, region: RegionOptions) -> None:
    """Refuse a raster as the points, unless something gives a finer grid."""
    has_raster = any(covariate.raster for covariate in inputs.options.trend.sampled)
    if region.grid is None and region.resolution is None and not has_raster:
        raise InputError(
            f"{inputs.readings.features.source} is a raster, not a point layer. To downscale it, pass a "
            "finer covariate, grid (--like) or resolution. To fill its gaps, use `geokrige fill` or "
            "raster.krige()."
        )


def _for_gap_filling(inputs: Inputs, options: MapOptions) -> MapOptions:
    """Return the options of a map on the raster's own cells and dates, and refuse any that would move it."""
    readings, fitting = inputs
    region = options.region
    given = {
        "grid": region.grid is not None,
        "resolution": region.resolution is not None,
        "bounds": region.bounds is not None,
        "levels": region.levels is not None,
        "times": region.times is not None,
        "z": fitting.z is not None,
        "block": options.block,
        "an indicator transform": fitting.transform.family == "indicator",
    }
    refused = [name for name, is_given in given.items() if is_given]
    if refused:
        raise InputError(
            f"Gap filling keeps the raster's own cells and values, so it cannot take {listing(refused)}."
        )
    assert readings.known_cells is not None
    if not np.isnan(readings.known_cells).any():
        notice(
            f"There is no gap in {readings.features.source}, so it stays as it is. To downscale it, pass "
            "a finer grid."
        )
    grid = readings.grid if readings.origin is None else readings.origin.data
    times = readings.axes.times if fitting.space_time else None
    return replace(options, region=replace(region, grid=grid, times=times))


def simulation_map(
    model: FittedModel, options: RegionOptions, count: int, seed: int | None
) -> tuple[TiledMap, int]:
    """Return realisations over a grid, as work that is yet to be done, and the seed that they take."""
    region = find_region([layer.samples for layer in model.present], options)
    realisations = Realisations(model, count, seed, region.times)
    return TiledMap(realisations, region), realisations.seed


def bin_inputs(inputs: Inputs, binning: Binning) -> EmpiricalVariogram:
    """Return the empirical variogram of one layer, without fitting anything."""
    readings, options = inputs
    if readings.axes.stacked:
        raise InputError("empirical_variogram takes one value at a time, not a list.")
    if options.adapts:
        raise InputError(
            "transform='auto' and smooth need a fit. Name the transform and leave out smooth, or use "
            "fit(...).empirical_variogram()."
        )
    places = locate_readings(readings, options)
    samples = select_samples(places, readings.layer(0), options.transform, options)
    if samples.free_terms:
        samples.check_trend()
    return samples.empirical_variogram(binning)


def write_report(model: FittedModel, path: StrPath, overwrite: bool, region: RegionOptions) -> Path:
    """Write the HTML page about a model, and return its path."""
    from geokrige.report.page import render  # noqa: PLC0415  Matplotlib is slow to import.

    check_writable([as_path(path)], overwrite, [*model.files, *region.files])
    return write_text(path, render(gather_results(model, region)), overwrite)
