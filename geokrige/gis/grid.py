"""A grid is a shape, an affine transform and a CRS."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from affine import Affine
from pyproj import CRS

from geokrige.aliases import Array, CrsLike, Numbers, OneOrMore
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.option_checks import each_number, number, whole_number

MOST_CELLS = 20_000_000_000
LONGEST_SIDE = 5_000_000


@dataclass(frozen=True, repr=False, init=False)
class Grid:
    """`transform` leads from (column, row) at cell corners to (x, y). `geokrige.Grid` adds `like`."""

    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None = None

    def __init__(
        self, shape: Sequence[int], transform: Affine | Sequence[float], crs: CrsLike | None = None
    ) -> None:
        try:
            height, width = shape
            affine = Affine(*map(float, tuple(transform)[:6]))
        except (TypeError, ValueError):
            raise InputError("A Grid takes a shape (rows, columns) and an Affine transform.") from None
        if affine.is_degenerate or not np.isfinite(tuple(affine)).all():
            raise InputError("The grid's transform gives its cells no area. Check its cell size.")
        object.__setattr__(
            self, "shape", (whole_number("rows", height, 1), whole_number("columns", width, 1))
        )
        object.__setattr__(self, "transform", affine)
        object.__setattr__(self, "crs", systems.as_crs(crs))

    @classmethod
    def from_bounds(cls, bounds: Numbers, resolution: OneOrMore, crs: CrsLike | None = None) -> Self:
        """Cover (west, south, east, north) with cells of exactly `resolution`, one size or (x, y).

        The north-west corner is kept, and the extent grows east and south to whole cells.
        """
        crs = systems.as_crs(crs)
        across, down = cell_size(resolution)
        west, south, east, north = check_bounds(bounds, crs)
        if (turn := systems.full_turn(crs)) and max(across, down) > turn / 4:
            raise InputError(
                f"resolution={across:g} is in the unit of {systems.label(crs)}: {systems.unit(crs)}. "
                "Give it in that unit, or choose a projected crs."
            )
        rows = (north - south) / down
        columns = (east - west) / across
        check_size(rows, columns, across, crs)
        shape = max(math.ceil(rows - 1e-7), 1), max(math.ceil(columns - 1e-7), 1)
        return cls(shape, Affine(across, 0, west, 0, -down, north), crs)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(west, south, east, north)."""
        x, y = coordinates(self, np.array([0, self.shape[0]]) - 0.5, np.array([0, self.shape[1]]) - 0.5).T
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def resolution(self) -> tuple[float, float]:
        """The width and height of a cell."""
        a, b, _, d, e, _ = tuple(self.transform)[:6]
        return math.hypot(a, d), math.hypot(b, e)

    def __repr__(self) -> str:
        across, down = self.resolution
        rows, columns = self.shape
        size = f"{across:.6g}" + f" by {down:.6g}" * (not math.isclose(across, down))
        unit = systems.unit(self.crs)
        crs = systems.label(self.crs)
        return f"{rows:,} rows × {columns:,} columns of {size} {unit}, {crs}"


def cell_size(resolution: OneOrMore) -> tuple[float, float]:
    across, down = (
        np.asarray(resolution).tolist() if np.shape(resolution) == (2,) else (resolution, resolution)
    )
    return number("resolution", across, above=0), number("resolution", down, above=0)


def check_bounds(bounds: Numbers, crs: CRS | None) -> tuple[float, float, float, float]:
    if np.shape(bounds) != (4,):
        raise InputError(f"bounds must be (west, south, east, north), not {bounds!r}.")
    west, south, east, north = sides = each_number("each of bounds", bounds)
    text = f"({listing(f'{side:.10g}' for side in sides)})"
    if turn := systems.full_turn(crs):
        east += turn * (east < 0 < west)  # across the date line
        if max(abs(south), abs(north)) > turn / 3.9 or east - west > 1.05 * turn:
            raise InputError(
                f"bounds={text} are not degrees, but the grid is in {systems.label(crs)}. Pass a "
                "projected crs."
            )
    if not (west < east and south < north):
        raise InputError(f"bounds={text} enclose nothing. Their order is (west, south, east, north).")
    return west, south, east, north


def check_size(rows: float, columns: float, resolution: float, crs: CRS | None) -> None:
    if rows * columns > MOST_CELLS or max(rows, columns) > LONGEST_SIDE:
        raise InputError(
            f"A resolution of {resolution:g} {systems.unit(crs)} gives {rows * columns:.3g} cells "
            f"({rows:,.0f} × {columns:,.0f}); the limit is {MOST_CELLS:,} cells, and {LONGEST_SIDE:,} to a "
            f"side. The resolution is in the unit of the output CRS, {systems.label(crs)}."
        )


def is_rotated(grid: Grid) -> bool:
    return bool(grid.transform.b or grid.transform.d)


def flips(grid: Grid) -> tuple[bool, bool]:
    """Whether the rows, and the columns, run against north-up order."""
    return (False, False) if is_rotated(grid) else (grid.transform.e > 0, grid.transform.a < 0)


def north_up(grid: Grid) -> Grid:
    """The same cells, with rows from the north and columns from the west."""
    if not any(flips(grid)):
        return grid
    west, _, _, north = grid.bounds
    across, down = grid.resolution
    return Grid(grid.shape, Affine(across, 0, west, 0, -down, north), grid.crs)


def coordinates(grid: Grid, rows: Array, columns: Array, width: int = 2) -> Array:
    """(x, y) for every pair of a row and a column, where whole numbers are cell centres."""
    a, b, c, d, e, f = tuple(grid.transform)[:6]
    rows, columns, result = rows[:, None] + 0.5, columns + 0.5, np.empty((len(rows), len(columns), width))
    result[..., 0] = c + a * columns + b * rows if b else c + a * columns
    result[..., 1] = f + e * rows + d * columns if d else f + e * rows
    return result.reshape(-1, width)


def centres(grid: Grid, rows: Array, columns: Array) -> tuple[Array, Array]:
    """(x, y) of single cells."""
    a, b, c, d, e, f = tuple(grid.transform)[:6]
    return c + a * (columns + 0.5) + b * (rows + 0.5), f + e * (rows + 0.5) + d * (columns + 0.5)


def pixels(grid: Grid, x: Array, y: Array) -> tuple[Array, Array]:
    """The (column, row) of points, where whole numbers are cell edges. Longitudes wrap to the grid."""
    a, b, c, d, e, f = tuple(grid.transform)[:6]
    if turn := systems.full_turn(grid.crs):
        middle = c + (a * grid.shape[1] + b * grid.shape[0]) / 2
        x = x - turn * np.floor((x - middle) / turn + 0.5)
    x = x - c
    y = y - f
    determinant = a * e - b * d
    return ((e * x - b * y) / determinant, (a * y - d * x) / determinant) if b or d else (x / a, y / e)


def extent(x: Array, y: Array, crs: CRS | None) -> tuple[float, float, float, float]:
    """The bounds of the points that have a place, taking the short way across the date line."""
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        raise InputError(f"The area to map cannot be shown in {systems.label(crs)}. Choose another crs.")
    x = x[known]
    y = y[known]
    if turn := systems.full_turn(crs):
        x = systems.unwrap(x, turn)
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def carried(grid: Grid, crs: CRS | None) -> Grid:
    """A north-up grid in a CRS that covers another, at about its cell size."""
    move = systems.Reprojection(grid.crs, crs)
    rows, columns = grid.shape
    x, y = move(*coordinates(grid, np.linspace(0, rows, 65) - 0.5, np.linspace(0, columns, 65) - 0.5).T)
    bounds = extent(x, y, crs)
    x = x.reshape(65, 65)
    y = y.reshape(65, 65)
    x_down, x_across = np.gradient(x)
    y_down, y_across = np.gradient(y)
    area = np.nanmedian(np.abs(x_down * y_across - x_across * y_down)) * 64**2 / (rows * columns)
    return Grid.from_bounds(bounds, float(f"{area**0.5:.3g}"), crs)


def window_of(grid: Grid, bounds: Numbers) -> Grid:
    """The cells of a north-up grid's mesh that cover some bounds."""
    west, south, east, north = check_bounds(bounds, grid.crs)
    across, down = grid.resolution
    left = grid.transform.c
    top = grid.transform.f
    west = left + math.floor((west - left) / across + 1e-7) * across
    north = top - math.floor((top - north) / down + 1e-7) * down
    return Grid.from_bounds((west, south, east, north), (across, down), grid.crs)


def resampled(grid: Grid, rows: int, columns: int) -> Grid:
    """The same extent in other cells."""
    return Grid(
        (rows, columns),
        grid.transform @ Affine.scale(grid.shape[1] / columns, grid.shape[0] / rows),
        grid.crs,
    )
