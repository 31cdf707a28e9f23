"""The checks of results after they are computed: what happened on the way, and how far their values reach.

Grids in memory, in files and on Dask, the report's picture and scattered targets all pass here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.transforms.families import Indicator
from geokrige.mapping.predictor import Predictor
from geokrige.mapping.tiled_map import TiledMap
from geokrige.mapping.tiles import Tile
from geokrige.model.event_notices import notice_events
from geokrige.notices import collect_notices, notice, resume_notices
from geokrige.samples.samples import Samples
from geokrige.solvers.events import Events

# How far a map may go without a notice, in multiples of the span of the samples' values.
_MOST_BEYOND_SAMPLES = 3
_MOST_BELOW_ZERO = 0.005


class Extremes(NamedTuple):
    """The lowest and the highest prediction of each band or layer. They are not finite where it has none."""

    lowest: Array
    highest: Array

    @classmethod
    def of(cls, predictions: Array) -> Extremes:
        """Return the extremes of each item along the first axis, without its NaN."""
        others = tuple(range(1, predictions.ndim))
        return cls(
            np.fmin.reduce(predictions, axis=others, initial=np.nan),
            np.fmax.reduce(predictions, axis=others, initial=np.nan),
        )

    def pooled(self, count: int) -> Extremes:
        """Return the extremes of each of `count` equal runs of these."""
        return Extremes(
            np.fmin.reduce(self.lowest.reshape(count, -1), axis=1),
            np.fmax.reduce(self.highest.reshape(count, -1), axis=1),
        )


class MapChecker:
    """Gathers the events and the extremes of a map's tiles, and tells of anything amiss in them."""

    def __init__(self, tiled: TiledMap) -> None:
        self._tiled = tiled
        self._events = Events()
        self._extremes = Extremes(np.full(tiled.bands, np.nan), np.full(tiled.bands, np.nan))

    def add(self, run: int, events: Events, extremes: Extremes) -> None:
        """Take in one tile of a run of layers."""
        bands = self._tiled.bands_of(run)
        lowest, highest = self._extremes
        lowest[bands] = np.fmin(lowest[bands], extremes.lowest)
        highest[bands] = np.fmax(highest[bands], extremes.highest)
        self._events.add(events)

    def check_whole(self) -> None:
        """Give the notices of a finished map, and refuse one that is all nodata."""
        notice_events(self._events, "cells")
        if not (self._extremes.lowest <= self._extremes.highest).any():
            raise InputError(
                "Every cell of the map is nodata: the grid misses the mask, a covariate, or every search "
                "radius. Check their extents and CRS."
            )
        self.check_layers()

    def check_layers(self) -> None:
        """Hold the values of each layer so far, over all its levels, against its samples."""
        lowest, highest = self._extremes.pooled(self._tiled.layers)
        with collect_notices():
            for predictor in self._tiled.predictors:
                check_values(predictor, Extremes(lowest[predictor.positions], highest[predictor.positions]))


def check_chunk(tiled: TiledMap, run: int, tile: Tile) -> None:
    """Check one chunk of a lazy map. That is never finished, so a notice comes with the first to earn it."""
    checker = MapChecker(tiled)
    checker.add(run, tile.events, Extremes.of(tile.values[0]))
    with resume_notices(tiled.notices):
        notice_events(tile.events, "cells of a chunk")
        checker.check_layers()


def check_values(predictor: Predictor, extremes: Extremes) -> None:
    """Hold the extremes of each of a predictor's layers against its samples."""
    if predictor.draws:  # all its layers are of the same samples
        extremes = extremes.pooled(1)
    for samples, low, high in zip(predictor.group.members, extremes.lowest, extremes.highest):
        if isinstance(samples.transform, Indicator) or not np.ptp(samples.values):
            continue
        if not predictor.draws:
            _check_near_samples(samples, low, high)
        _check_sign(samples, low)


def _check_near_samples(samples: Samples, low: float, high: float) -> None:
    """Tell of predictions far outside the samples' values."""
    least = samples.values.min()
    most = samples.values.max()
    if max(least - low, high - most) > _MOST_BEYOND_SAMPLES * (most - least):
        notice(
            f"The map of {samples.name!r} runs from {low:.4g} to {high:.4g}, far outside the samples' "
            f"{least:.4g} to {most:.4g}. Look for a trend that extrapolates, a covariate with a no-data "
            "code that is not declared, or a missing nugget.",
            topic="wild values",
        )


def _check_sign(samples: Samples, low: float) -> None:
    """Tell of negative predictions where no sample is negative."""
    least = samples.values.min()
    if least >= 0 and low < -_MOST_BELOW_ZERO * np.ptp(samples.values):
        remedy = "'log' or 'sqrt'" if least > 0 else "'sqrt'"
        notice(
            f"No sample of {samples.name!r} is negative, but the map falls to {low:.4g}. If the quantity "
            f"cannot be below zero, fit it with adaptive=True (--adaptive) or transform={remedy}.",
            topic="negative values",
        )
