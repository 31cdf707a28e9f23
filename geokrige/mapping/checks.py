"""The checks of a finished map."""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.fitting.events import notice_events
from geokrige.inference.transforms import Indicator
from geokrige.mapping.tiles import TiledMap
from geokrige.notices import notice
from geokrige.solvers.interface import Events


def check_map(tiled: TiledMap, events: Events, lowest: Array, highest: Array) -> None:
    """Say what went wrong, given each band's extremes."""
    notice_events(events, "cells")
    if not (lowest <= highest).any():
        raise InputError(
            "Every cell of the map is nodata: the grid misses the mask, a covariate, or every search "
            "radius. Check their extents and CRS."
        )
    lowest, highest = (ends.reshape(tiled.layers, -1) for ends in (lowest, highest))
    for predictor in tiled.predictors:
        for samples, position in zip(predictor.group.members, predictor.positions):
            values, low, high = samples.values, lowest[position].min(), highest[position].max()
            wild = max(values.min() - low, high - values.max()) > 3 * np.ptp(values) > 0
            if wild and not isinstance(samples.transform, Indicator):
                return notice(
                    f"The map of {samples.name!r} runs from {low:.4g} to {high:.4g}, far outside "
                    f"the samples' {values.min():.4g} to {values.max():.4g}. Look for a trend that "
                    "extrapolates, or a missing nugget."
                )
