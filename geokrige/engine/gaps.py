"""A raster's valid cells as samples, for filling its gaps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geokrige.engine.intake import Column, check_count
from geokrige.engine.jobs import Source
from geokrige.errors import InputError, listing
from geokrige.gis.covariates import DECLARE_RASTER
from geokrige.gis.grid import centres, flips
from geokrige.gis.points import Features
from geokrige.gis.rasters import Raster

MOST_GAP_CELLS = 250_000_000  # over all layers


def gap_source(
    rasters: Sequence[tuple[str, Raster]], axes: dict[str, Any], name: str, options: dict[str, Any]
) -> Source:
    grid = rasters[0][1].grid
    refused = [key for key in ("grid", "resolution", "bounds", "levels", "z") if options.get(key) is not None]
    refused += ["block"] * bool(options.get("block")) + ["an indicator transform"] * (
        "indicator" in str(options.get("transform")).lower()
    )
    if refused:
        raise InputError(
            f"Gap filling keeps the raster's own cells and values, so it cannot take {listing(refused)}."
        )
    if (cells := len(rasters) * grid.shape[0] * grid.shape[1]) > MOST_GAP_CELLS:
        raise InputError(
            f"{name} has {cells:,} cells in all; the limit for gap filling is {MOST_GAP_CELLS:,}. Fill it "
            "in parts."
        )
    if any(raster.grid != grid for _, raster in rasters):
        raise InputError(f"The variables of {name} are on different grids. Fill them one at a time.")
    values = np.array([raster.read(*(slice(0, size) for size in grid.shape)) for _, raster in rasters])
    valid = np.isfinite(values).any(axis=0)
    if not valid.any():
        raise InputError(f"Every cell of {name} is nodata, so there is nothing to fill its gaps from.")
    check_count(int(valid.sum()))
    rows, columns = np.nonzero(valid)
    xy = np.column_stack(centres(grid, rows, columns))
    features = Features(
        pd.DataFrame(index=range(len(xy))), None, xy, grid.crs, name, DECLARE_RASTER, gaps=True
    )
    layers = [Column(label, layer[valid], raster.units) for (label, raster), layer in zip(rasters, values)]
    return Source(
        features, layers, axes, values[:, *(slice(None, None, -1 if flip else 1) for flip in flips(grid))]
    )
