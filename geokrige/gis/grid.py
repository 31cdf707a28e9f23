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
_ROUNDING = 1e-7  # the share of a cell by which bounds may pass a cell's edge without needing another
_PROBE_STEPS = 64  # along each side of a grid, for the points that show where it lies in another CRS


@dataclass(frozen=True, repr=False, init=False)
class Grid:
    """A raster's cells. `transform` leads from (column, row) at cell corners to (x, y).

    The exported `geokrige.Grid` adds `like`.
    """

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
        rows = whole_number("rows", height, 1)
        columns = whole_number("columns", width, 1)
        object.__setattr__(self, "shape", (rows, columns))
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
        turn = systems.full_turn(crs)
        if turn and max(across, down) > turn / 4:
            raise InputError(
                f"resolution={across:g} is in the unit of {systems.label(crs)}: {systems.unit(crs)}. "
                "Give it in that unit, or choose a projected crs."
            )
        rows = (north - south) / down
        columns = (east - west) / across
        check_size(rows, columns, across, crs)
        height = max(math.ceil(rows - _ROUNDING), 1)
        width = max(math.ceil(columns - _ROUNDING), 1)
        return cls((height, width), Affine(across, 0, west, 0, -down, north), crs)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The outer edges of the cells, as (west, south, east, north)."""
        rows, columns = self.shape
        x, y = coordinates(self, np.array([0, rows]) - 0.5, np.array([0, columns]) - 0.5).T
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def resolution(self) -> tuple[float, float]:
        """The width and height of a cell."""
        a, b, _, d, e, _ = tuple(self.transform)[:6]
        return math.hypot(a, d), math.hypot(b, e)

    def __repr__(self) -> str:
        across, down = self.resolution
        rows, columns = self.shape
        size = f"{across:.6g}"
        if not math.isclose(across, down):
            size += f" by {down:.6g}"
        unit = systems.unit(self.crs)
        crs = systems.label(self.crs)
        return f"{rows:,} rows × {columns:,} columns of {size} {unit}, {crs}"


def cell_size(resolution: OneOrMore) -> tuple[float, float]:
    """Return a cell's width and height from one size or two, and check them."""
    if np.shape(resolution) != (2,):
        side = number("resolution", resolution, above=0)
        return side, side
    across, down = np.asarray(resolution).tolist()
    return number("resolution", across, above=0), number("resolution", down, above=0)


def check_bounds(bounds: Numbers, crs: CRS | None) -> tuple[float, float, float, float]:
    """Return (west, south, east, north) as floats, with east beyond the date line if they cross it."""
    if np.shape(bounds) != (4,):
        raise InputError(f"bounds must be (west, south, east, north), not {bounds!r}.")
    sides = each_number("each of bounds", bounds)
    west, south, east, north = sides
    text = f"({listing(f'{side:.10g}' for side in sides)})"
    if turn := systems.full_turn(crs):
        if east < 0 < west:  # across the date line
            east += turn
        # A worldwide grid's outer cells may reach a little beyond the poles and a full turn.
        if max(abs(south), abs(north)) > turn / 3.9 or east - west > 1.05 * turn:
            raise InputError(
                f"bounds={text} are not degrees, but the grid is in {systems.label(crs)}. Pass a "
                "projected crs."
            )
    if not (west < east and south < north):
        raise InputError(f"bounds={text} enclose nothing. Their order is (west, south, east, north).")
    return west, south, east, north


def check_size(rows: float, columns: float, resolution: float, crs: CRS | None) -> None:
    """Refuse a grid so large that its resolution is probably in the wrong unit."""
    if rows * columns > MOST_CELLS or max(rows, columns) > LONGEST_SIDE:
        raise InputError(
            f"A resolution of {resolution:g} {systems.unit(crs)} gives {rows * columns:.3g} cells "
            f"({rows:,.0f} × {columns:,.0f}); the limit is {MOST_CELLS:,} cells, and {LONGEST_SIDE:,} to a "
            f"side. The resolution is in the unit of the output CRS, {systems.label(crs)}."
        )


def is_rotated(grid: Grid) -> bool:
    """Tell whether the rows and columns run askew to the CRS's axes."""
    return bool(grid.transform.b or grid.transform.d)


def flips(grid: Grid) -> tuple[bool, bool]:
    """Tell whether the rows, and the columns, run against north-up order."""
    if is_rotated(grid):
        return False, False
    return grid.transform.e > 0, grid.transform.a < 0


def north_up(grid: Grid) -> Grid:
    """Return the same cells, with rows from the north and columns from the west."""
    if not any(flips(grid)):
        return grid
    west, _, _, north = grid.bounds
    across, down = grid.resolution
    return Grid(grid.shape, Affine(across, 0, west, 0, -down, north), grid.crs)


def coordinates(grid: Grid, rows: Array, columns: Array, width: int = 2) -> Array:
    """Return (x, y) for every pair of a row and a column, where whole numbers are cell centres.

    With a `width` above 2, the result has further columns for the caller to fill.
    """
    a, b, c, d, e, f = tuple(grid.transform)[:6]
    points = np.empty((len(rows), len(columns), width))
    rows = rows[:, None] + 0.5
    columns = columns + 0.5
    # Without rotation, one row of x and one column of y serve all.
    points[..., 0] = c + a * columns + b * rows if b else c + a * columns
    points[..., 1] = f + e * rows + d * columns if d else f + e * rows
    return points.reshape(-1, width)


def centres(grid: Grid, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return the x and the y of single cells, each given by its row and its column."""
    a, b, c, d, e, f = tuple(grid.transform)[:6]
    return c + a * (columns + 0.5) + b * (rows + 0.5), f + e * (rows + 0.5) + d * (columns + 0.5)


def pixels(grid: Grid, x: Array, y: Array) -> tuple[Array, Array]:
    """Return the column and the row of points, where whole numbers are cell edges.

    Longitudes are wrapped to those of the grid.
    """
    a, b, c, d, e, f = tuple(grid.transform)[:6]
    if turn := systems.full_turn(grid.crs):
        middle = c + (a * grid.shape[1] + b * grid.shape[0]) / 2
        x = x - turn * np.floor((x - middle) / turn + 0.5)
    x = x - c
    y = y - f
    if not is_rotated(grid):
        return x / a, y / e
    determinant = a * e - b * d
    return (e * x - b * y) / determinant, (a * y - d * x) / determinant


def extent(x: Array, y: Array, crs: CRS | None) -> tuple[float, float, float, float]:
    """Return the bounds of the points that have a place, taking the short way across the date line."""
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        raise InputError(f"The area to map cannot be shown in {systems.label(crs)}. Choose another crs.")
    x = x[known]
    y = y[known]
    if turn := systems.full_turn(crs):
        x = systems.unwrap(x, turn)
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def carried(grid: Grid, crs: CRS | None) -> Grid:
    """Return a north-up grid in a CRS that covers another grid, at about its cell size."""
    rows, columns = grid.shape
    count = _PROBE_STEPS + 1
    probes = coordinates(grid, np.linspace(0, rows, count) - 0.5, np.linspace(0, columns, count) - 0.5)
    x, y = systems.Reprojection(grid.crs, crs)(*probes.T)
    bounds = extent(x, y, crs)
    # The Jacobian's determinant is the area between neighbouring probes.
    x_down, x_across = np.gradient(x.reshape(count, count))
    y_down, y_across = np.gradient(y.reshape(count, count))
    probe_area = np.nanmedian(np.abs(x_down * y_across - x_across * y_down))
    cell_area = probe_area * _PROBE_STEPS**2 / (rows * columns)
    return Grid.from_bounds(bounds, float(f"{cell_area**0.5:.3g}"), crs)


def window_of(grid: Grid, bounds: Numbers) -> Grid:
    """Return the cells of a north-up grid's mesh that cover some bounds, even beyond its own."""
    west, south, east, north = check_bounds(bounds, grid.crs)
    across, down = grid.resolution
    left = grid.transform.c
    top = grid.transform.f
    west = left + math.floor((west - left) / across + _ROUNDING) * across
    north = top - math.floor((top - north) / down + _ROUNDING) * down
    return Grid.from_bounds((west, south, east, north), (across, down), grid.crs)


def resampled(grid: Grid, rows: int, columns: int) -> Grid:
    """Return a grid of the same extent with another number of cells."""
    scale = Affine.scale(grid.shape[1] / columns, grid.shape[0] / rows)
    return Grid((rows, columns), grid.transform @ scale, grid.crs)
