"""Maps at the size of a picture, for as many layers, times and levels as one figure can show."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis import grid as grids
from geokrige.gis.crs import Reprojection
from geokrige.gis.dates import date_names
from geokrige.gis.grid import Grid
from geokrige.mapping.grid_cells import locator
from geokrige.mapping.levels_and_times import asked_dates
from geokrige.mapping.map_layers import Predictions
from geokrige.mapping.options import RegionOptions, TimesLike
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.region import Region, find_region
from geokrige.mapping.tiled_map import TiledMap
from geokrige.mapping.xarray_datasets import as_dataset
from geokrige.model.fitted import FittedModel
from geokrige.model.layer import Layer
from geokrige.samples.axes import Axes
from geokrige.samples.samples import Samples
from geokrige.window import Window

Item = TypeVar("Item")

LOCAL_SPREAD = "factor on the standard deviation"
_MOST_CELLS = 500  # along a side
_MOST_PANELS = 12  # which shows a year of months whole
_FEWEST_LEVELS = 3  # the top, the middle and the bottom, however many layers there are
_LOCAL_VARIANCE_TIMES = 4


@dataclass(frozen=True, eq=False)
class Panel:
    """The maps of one layer, at one time and on one level."""

    name: str  # the layer's
    date: str | None  # under a space-time model
    level: float | None
    quantity: str  # panels of the same one can share their colour scales
    maps: dict[str, Array]  # by output
    samples: tuple[Array, Array]  # their columns and rows in the grid


@dataclass(frozen=True, eq=False)
class Preview:
    """Some panels on one grid."""

    grid: Grid
    panels: list[Panel]
    caption: str  # says what is left out, if anything is


class _Plane(NamedTuple):
    """What one panel is a map of."""

    layer: Layer
    time: np.datetime64 | None
    level: float | None


@dataclass(frozen=True, eq=False)
class _Selection:
    """The part of a model that a figure shows."""

    model: FittedModel  # of the layers that are shown
    region: Region  # with a coarse grid, and the times and levels that are shown
    is_series: bool
    caption: str

    @property
    def planes(self) -> list[_Plane]:
        """Each layer at each time and level, in the order of a map's bands."""
        times = [None] if self.region.times is None else list(self.region.times)
        levels = self.region.levels or [None]
        return [_Plane(layer, t, level) for layer in self.model.present for t in times for level in levels]

    def panel(self, plane: _Plane, maps: dict[str, Array]) -> Panel:
        """Return a plane's maps with their labels, and with the samples of its layer and time."""
        samples = plane.layer.samples
        grid = self.region.grid
        xyz = samples.xyz
        date = None
        if plane.time is not None:
            xyz = xyz[samples.times == plane.time]
            (date,) = date_names(np.array([plane.time]))
        x, y = Reprojection(samples.frame.crs, grid.crs)(xyz[:, 0], xyz[:, 1])
        quantity = "" if self.is_series else samples.name
        return Panel(samples.name, date, plane.level, quantity, maps, grids.pixels(grid, x, y))


def is_time_series(axes: Axes) -> bool:
    """Return whether a stack's layers are dates of one quantity. Any others may each be a different one."""
    if not axes.stacked or axes.times is None:
        return False
    return not np.isnat(axes.times).any() and len(np.unique(axes.times)) == len(axes.times)


def evenly_spread(items: Sequence[Item], most: int) -> list[Item]:
    """Return up to `most` of some items, at even steps from the first to the last."""
    indices = np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
    return [items[index] for index in indices]


def preview(model: FittedModel, options: RegionOptions) -> Preview:
    """Return the prediction and the variance of each layer, time and level that a figure has room for."""
    selection = _select(model, options, [layer.samples for layer in model.present])
    region = selection.region
    dataset = as_dataset(TiledMap(Predictions(selection.model, Outputs(), region.times), region))
    predictions = dataset["prediction"].to_numpy().reshape(-1, *region.grid.shape)
    variances = dataset["variance"].to_numpy().reshape(-1, *region.grid.shape)
    panels = [
        selection.panel(plane, {"prediction": prediction, "variance": variance})
        for plane, prediction, variance in zip(selection.planes, predictions, variances, strict=True)
    ]
    return Preview(region.grid, panels, selection.caption)


def preview_local_variance(model: FittedModel, options: RegionOptions) -> Preview | None:
    """Return the factor on the standard deviation, for those of `preview`'s layers where it is not constant.

    It changes in time under a space-time model, so there it is given at several times by default.
    """
    if not any(map(_has_local_variance, model.present)):
        return None
    sample_times = model.first.samples.times
    if model.frame.time and sample_times is not None and options.times is None:
        options = replace(options, times=evenly_spread(list(np.unique(sample_times)), _LOCAL_VARIANCE_TIMES))
    selection = _select(model, options, [_with_rasters_only(layer.samples) for layer in model.present])
    panels = [
        replace(selection.panel(plane, {LOCAL_SPREAD: _local_spread(plane, selection.region)}), quantity="")
        for plane in selection.planes
        if _has_local_variance(plane.layer)
    ]
    caption = selection.caption
    if len(panels) < len(selection.planes):
        caption = "On the other layers that are mapped, the factor is the same everywhere."
    return Preview(selection.region.grid, panels, caption) if panels else None


def _has_local_variance(layer: Layer) -> bool:
    """Return whether a layer's factor on the variance changes from place to place."""
    return layer.local_variance is not None and bool(layer.local_variance.bumps)


def _with_rasters_only(samples: Samples) -> Samples:
    """Return samples with only the covariates that give a grid. A column among the rest would forbid one."""
    rasters = tuple(covariate for covariate in samples.regressors.covariates if covariate.raster)
    return replace(samples, regressors=replace(samples.regressors, sampled=rasters))


def _local_spread(plane: _Plane, region: Region) -> Array:
    """Return the square root of the local variance's factor in each cell, and NaN outside the mask."""
    frame = plane.layer.samples.frame
    local_variance = plane.layer.local_variance
    assert local_variance is not None
    third_axis = plane.level or 0.0
    if frame.time and plane.time is not None:
        third_axis = float(frame.time.days(plane.time))
    window = Window(0, 0, *region.grid.shape)
    points = locator(region.grid, frame, third_axis)(*window.indices())
    is_shown = np.isfinite(points).all(axis=1)
    if region.mask is not None:
        is_shown &= region.mask.covers(region.grid, window)
    factors = np.sqrt(local_variance.at(points, in_rows=True))
    return np.where(is_shown, factors, np.nan).reshape(region.grid.shape)


def _select(model: FittedModel, options: RegionOptions, all_samples: list[Samples]) -> _Selection:
    """Choose the layers, times and levels to show. The grid covers `all_samples`, as a whole map's does."""
    asked = list(range(len(model.layers)))
    if options.times is not None and model.axes.stacked:
        asked = _layers_of_dates(model.axes, options.times)
        options = replace(options, times=None)
    positions = [position for position in asked if model.layers[position]]
    empty = [model.axes.names[position] for position in asked if not model.layers[position]]
    if not positions:
        raise InputError(f"There is nothing to draw: {listing(empty)} had too few samples for a model.")

    region = _whole_region(all_samples, options)
    times = [] if region.times is None else list(region.times)
    levels = region.levels or ()
    shown_levels = evenly_spread(levels, max(_MOST_PANELS // len(positions), _FEWEST_LEVELS))
    room = _MOST_PANELS // max(len(shown_levels), 1)
    shown_times = evenly_spread(times, room)
    shown_positions = evenly_spread(positions, room)

    is_series = is_time_series(model.axes)
    counts = {
        "dates" if is_series else "layers": (len(shown_positions), len(positions)),
        "times": (len(shown_times), len(times)),
        "levels": (len(shown_levels), len(levels)),
    }
    shown_region = Region(
        _coarsened(region.grid),
        region.mask,
        tuple(shown_levels) or None,
        times=np.array(shown_times) if shown_times else None,
    )
    return _Selection(_some_layers(model, shown_positions), shown_region, is_series, _caption(counts, empty))


def _layers_of_dates(axes: Axes, times: TimesLike) -> list[int]:
    """Return the positions of a stack's layers of some dates, and refuse a date that it lacks."""
    if axes.times is None:
        raise InputError(
            f"times picks among dates, but the stack's layers are {listing(axes.names, 5)}. Leave it out, or "
            "draw one layer with stack[name].plot()."
        )
    dates = asked_dates(times, axes.times)
    lacking = dates[~np.isin(dates, axes.times)]
    if len(lacking):
        first, last = date_names(np.unique(axes.times[~np.isnat(axes.times)])[[0, -1]])
        raise InputError(
            f"The stack has no layer for {listing(date_names(lacking), 5)}. Its dates run from {first} to "
            f"{last}. For a time between them, fit with space_time=True."
        )
    return [int(position) for date in dates for position in np.flatnonzero(axes.times == date)]


def _whole_region(all_samples: list[Samples], options: RegionOptions) -> Region:
    """Return a map's region. By default it has one level, the samples' median z, and one time."""
    if options.levels is None and all_samples[0].frame.z:
        heights = np.concatenate([samples.xyz[:, 2] for samples in all_samples])
        options = replace(options, levels=float(np.median(heights)))
    region = find_region(all_samples, options)
    if region.times is None or options.times is not None:
        return region
    return replace(region, times=np.array([_best_sampled_time(all_samples[0])]))


def _best_sampled_time(samples: Samples) -> np.datetime64:
    """Return the time with the most samples. Those whose values are all equal, as on a dry day, come last."""
    by_time = pd.Series(samples.values).groupby(samples.times)
    counts = by_time.size()
    varies = by_time.max() > by_time.min()
    if varies.any():
        counts = counts[varies]
    return cast(np.datetime64, counts.idxmax().to_datetime64())


def _coarsened(grid: Grid) -> Grid:
    """Return a north-up grid of the same extent, with no more cells than a picture can show."""
    grid = grids.north_up(grid)
    factor = max(max(grid.shape) / _MOST_CELLS, 1)
    return grids.resampled(grid, math.ceil(grid.shape[0] / factor), math.ceil(grid.shape[1] / factor))


def _some_layers(model: FittedModel, positions: list[int]) -> FittedModel:
    """Return a model of some layers. If that is all of them, it keeps the solvers that it has built."""
    if positions == list(range(len(model.layers))):
        return model
    names = [model.axes.names[position] for position in positions]
    return FittedModel.of([model.layers[position] for position in positions], Axes.of_names(names))


def _caption(counts: dict[str, tuple[int, int]], empty: list[str]) -> str:
    """Say what a figure leaves out. `counts` holds how many there are, shown and in all, of each kind."""
    sentences = [
        f"{shown} of {total:,} {kind} are shown, evenly spread."
        for kind, (shown, total) in counts.items()
        if shown < total
    ]
    if empty:
        sentences.append(f"Too few samples for a map: {listing(empty, 3)}.")
    return " ".join(sentences)
