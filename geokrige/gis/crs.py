"""Reference systems, and the moves between them. x is east everywhere."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple, TypeGuard

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geokrige.aliases import Array, CrsLike
from geokrige.errors import InputError

WGS84 = CRS.from_epsg(4326)
# What GeoPackage and GeoTIFF hold for "none". pyproj names its own, real, systems "undefined" too.
_PLACEHOLDER = re.compile(r"undefined[ _](geographic[ _]|cartesian[ _])?srs", re.IGNORECASE)
_NAMELESS = re.compile(r"undefined|unknown|unnamed|", re.IGNORECASE)
_COMPASS = {"east": (1, 0), "west": (-1, 0), "north": (0, 1), "south": (0, -1)}


def as_crs(value: CrsLike | None) -> CRS | None:
    """Return the horizontal part of anything that names a CRS, or None for a mere placeholder."""
    if value is None:
        return None
    try:
        crs = value if isinstance(value, CRS) else CRS.from_user_input(value)
        if crs.is_compound:
            crs = crs.sub_crs_list[0]
        if len(crs.axis_info) > 2 and not crs.is_geocentric:
            crs = crs.to_2d()
    except (ProjError, TypeError, ValueError):
        raise InputError(
            f"{str(value)[:80]!r} is not a known CRS. Give a code such as 'EPSG:32613', or WKT."
        ) from None
    if _PLACEHOLDER.search(crs.name) or (crs.is_engineering and _NAMELESS.fullmatch(crs.name)):
        return None
    if not (crs.is_projected or crs.is_geographic or crs.is_engineering):
        raise InputError(f"{crs.name} is neither projected nor geographic. Give a horizontal CRS.")
    return crs


@lru_cache(maxsize=64)
def _epsg(crs: CRS) -> int | None:
    """Return the EPSG code that matches a CRS, if any does. The search is slow, so its answers are kept."""
    return crs.to_epsg()


def label(crs: CRS | None) -> str:
    """Return the name by which messages speak of a CRS."""
    if crs is None:
        return "no CRS"
    if _epsg(crs):
        return f"EPSG:{_epsg(crs)} ({crs.name})"
    if _NAMELESS.fullmatch(crs.name) and crs.is_projected and crs.coordinate_operation:
        return f"a custom {crs.coordinate_operation.method_name}"
    return crs.name


def on_earth(crs: CRS | None) -> TypeGuard[CRS]:
    """Tell whether there is a CRS, and it is no local site grid, which cannot be reprojected."""
    return crs is not None and not crs.is_engineering


def compass(crs: CRS | None) -> Array | None:
    """Return the (east, north) of the x axis and of the y axis as rows, or None for the usual axes."""
    if crs is None or not crs.is_projected:
        return None
    directions = [axis.direction.lower() for axis in crs.axis_info[:2]]
    if len(directions) < 2 or set(directions) == {"east", "north"} or not set(directions) <= _COMPASS.keys():
        return None
    axes = np.array([_COMPASS[direction] for direction in directions], float)
    return axes if np.linalg.det(axes) else None  # at a pole, both axes point south or north


def unit(crs: CRS | None) -> str:
    """Return the name of the coordinates' unit, for messages."""
    return "map unit" if crs is None else crs.axis_info[0].unit_name


def same(a: CRS | None, b: CRS | None) -> bool:
    """Tell whether two CRS give a place the same coordinates, however each is written."""
    if a is b or a is None or b is None:
        return a is b
    if a.srs == b.srs or a.equals(b, ignore_axis_order=True):
        return True
    return a.is_projected == b.is_projected and _epsg(a) is not None and _epsg(a) == _epsg(b)


@lru_cache(maxsize=64)
def _transformer(source: CRS, target: CRS) -> Transformer:
    """Return pyproj's transformer between two CRS, with x first in both."""
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise InputError(f"There is no way from {label(source)} to {label(target)}: {error}") from None


class Reprojection:
    """A function that takes (x, y) from one CRS to another, and is safe in threads.

    A point that cannot be transformed becomes NaN. `transformer` is None where nothing has to be done.
    """

    def __init__(self, source: CRS | None, target: CRS | None) -> None:
        self.transformer: Transformer | None = None
        if on_earth(source) and on_earth(target) and not same(source, target):
            self.transformer = _transformer(source, target)

    def __call__(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the coordinates in the target CRS."""
        if self.transformer is None:
            return x, y
        if len(x) == 1:  # pyproj would take an array of one number for a scalar
            east, north = self.transformer.transform(list(x), list(y))
        else:
            east, north = self.transformer.transform(x, y)
        failed = ~(np.isfinite(east) & np.isfinite(north))
        return np.where(failed, np.nan, east), np.where(failed, np.nan, north)


def full_turn(crs: CRS | None) -> float | None:
    """Return the period of a geographic CRS's longitudes, such as 360, or None for any other CRS."""
    if crs is None or not crs.is_geographic:
        return None
    return round(2 * np.pi / crs.axis_info[0].unit_conversion_factor, 6)


def unwrap(longitudes: Array, turn: float) -> Array:
    """Return longitudes with their cut moved into the widest gap, if that clearly shortens their span."""
    ordered = np.unique(longitudes % turn)
    gaps = np.diff(ordered, append=ordered[0] + turn)
    span = np.ptp(longitudes)
    is_worldwide = span <= turn and gaps.max() < turn / 4
    if span <= turn / 2 or is_worldwide:
        return longitudes
    west = ordered[(gaps.argmax() + 1) % len(ordered)]
    if west >= turn / 2:
        west -= turn
    # The margin keeps rounding from sending the westernmost longitude a whole turn east.
    return west + (longitudes - west + 1e-9) % turn - 1e-9


def check_coordinates(xy: Array, crs: CRS | None, name: str) -> None:
    """Refuse degrees that cannot be degrees."""
    turn = full_turn(crs)
    known = np.isfinite(xy).all(axis=1)
    if turn is None or not known.any():
        return
    x, y = np.abs(xy[known]).T
    if x.max() <= turn and y.max() <= turn / 4:
        return
    if x.max() <= turn / 4 and y.max() <= turn:
        remedy = "Longitude and latitude look swapped: x must be the longitude."
    elif ((x > turn) | (y > turn / 4)).mean() < 0.5:
        remedy = "Mend those rows, or list their no-data code in missing (--missing)."
    else:
        remedy = (
            "They look like metres or feet: declare the true CRS with read_points(crs=...) or --points-crs."
        )
    raise InputError(
        f"The coordinates of {name} are declared as degrees, in {label(crs)}, but the longitude reaches "
        f"{x.max():,.10g} and the latitude {y.max():,.10g}. {remedy}"
    )


class Placed(NamedTuple):
    """An input with a CRS or without one, as messages speak of it."""

    crs: CRS | None
    name: str
    remedy: str = ""  # how its CRS is declared
    point: tuple[float, float] | None = None  # one of its places
