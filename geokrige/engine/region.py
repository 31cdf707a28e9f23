"""The grid, mask and levels that a map's options mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geokrige.engine.survey import Survey
from geokrige.errors import InputError, notice, number
from geokrige.gis import crs as systems
from geokrige.gis import grid as grids
from geokrige.gis.grid import Grid
from geokrige.gis.polygons import Mask

_DEFAULT_SIDE = 500


@dataclass(frozen=True, eq=False)
class Region:
    grid: Grid  # as it was asked for; the work is done on its north-up twin
    mask: Mask | None
    levels: tuple[float, ...] | None
    template: Any = None  # an xarray object whose coordinates the result takes


def _levels(levels: Any, z: str | None) -> tuple[float, ...] | None:
    if levels is None and z is None:
        return None
    if z is None:
        raise InputError("levels needs a three-dimensional model. Fit it with z, or leave levels out.")
    if levels is None or not np.size(levels):
        raise InputError(
            "The model is three-dimensional, so a map needs levels (--levels): the z of each plane."
        )
    return tuple(number("each of levels", level) for level in np.ravel(levels).tolist())


def _round_size(span: float) -> float:
    """A round cell size that gives some hundreds of cells along a span."""
    if not span:
        raise InputError(
            "The samples are all at one place, which gives no grid. Pass bounds, a mask or a grid."
        )
    power = 10.0 ** math.floor(math.log10(span / _DEFAULT_SIDE))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= span / _DEFAULT_SIDE * 0.999)


def find_region(
    surveys: Sequence[Survey],
    grid: Any = None,
    resolution: Any = None,
    bounds: Any = None,
    mask: Any = None,
    levels: Any = None,
) -> Region:
    setup = surveys[0].setup
    frame, levels = setup.frame, _levels(levels, setup.z)
    first = next((field.raster.grid for field in setup.fields if field.raster), None)
    template, crs = grid if hasattr(grid, "coords") and hasattr(grid, "sizes") else None, frame.output
    if grid is not None:
        if resolution is not None or bounds is not None:
            raise InputError(
                "grid (--like) fixes the cells, so it cannot be combined with resolution or bounds. Leave "
                "one out."
            )
        grid = Grid.like(grid)
        systems.require_both(
            grid.crs,
            "the grid",
            "Give the Grid a crs, or use .rio.write_crs(...).",
            frame.crs,
            setup.source,
            setup.remedy,
        )
        grids.check_size(grid.shape[0], grid.shape[1], grid.resolution[0], grid.crs)
    elif resolution is None and first is not None:
        wanted = frame.output if frame.chosen else first.crs
        grid = (
            grids.north_up(first)
            if systems.same(wanted, first.crs) and not grids.is_rotated(first)
            else grids.carried(first, wanted)
        )
        grid = grid if bounds is None else grids.window_of(grid, bounds)
    crs = crs if grid is None else grid.crs
    polygons = None if mask is None else Mask(mask, crs, setup.remedy)
    xyz = np.concatenate([survey.xyz for survey in surveys])
    x, y = systems.Reprojection(frame.crs, crs)(xyz[:, 0], xyz[:, 1])
    if grid is None:
        west, south, east, north = (
            grids.check_bounds(bounds, crs)
            if bounds is not None
            else polygons.bounds
            if polygons
            else grids.extent(x, y, crs)
        )
        across, down = grids.cell_size(
            _round_size(max(east - west, north - south)) if resolution is None else resolution
        )
        # Samples on a line have no width, and get one cell.
        wide, tall = across / 2 * (east - west < across * 1e-6), down / 2 * (north - south < down * 1e-6)
        grid = Grid.from_bounds((west - wide, south - tall, east + wide, north + tall), (across, down), crs)
        if grid.shape == (1, 1) and len(xyz) > 1:
            notice(
                f"The grid is a single cell of {across:g} {systems.unit(crs)}. The resolution is in that "
                "unit."
            )
    columns, rows = grids.pixels(grid, x, y)
    _warn_if_apart(grid, columns[np.isfinite(rows)], rows[np.isfinite(rows)])
    return Region(grid, polygons, levels, template)


def _warn_if_apart(grid: Grid, columns: np.ndarray, rows: np.ndarray) -> None:
    apart = not len(rows)
    for places, size in zip((rows, columns), grid.shape) if len(rows) else ():
        apart |= max(places.min() - size, -places.max()) > max(np.ptp(rows), np.ptp(columns), *grid.shape)
    if apart:
        box = ", ".join(f"{side:.8g}" for side in grid.bounds)
        notice(
            f"The grid, ({box}) in {systems.label(grid.crs)}, lies far from every sample. Check its bounds "
            "and CRS."
        )
