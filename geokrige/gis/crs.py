"""Reference systems, and the moves between them. x is east everywhere."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geokrige.aliases import Array, CrsLike
from geokrige.errors import InputError
from geokrige.notices import notice

WGS84 = CRS.from_epsg(4326)


def as_crs(value: CrsLike | None) -> CRS | None:
    """The horizontal part of anything that names a CRS. Placeholders for an unknown one give None."""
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
    if crs.is_engineering or crs.name.lower().startswith("undefined"):
        return None
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f"{crs.name} is neither projected nor geographic. Give a horizontal CRS.")
    return crs


@lru_cache(maxsize=64)
def _epsg(crs: CRS) -> int | None:
    return crs.to_epsg()


def label(crs: CRS | None) -> str:
    if crs is None:
        return "no CRS"
    return f"EPSG:{_epsg(crs)} ({crs.name})" if _epsg(crs) else crs.name


def unit(crs: CRS | None) -> str:
    return "map unit" if crs is None else crs.axis_info[0].unit_name


def same(a: CRS | None, b: CRS | None) -> bool:
    if a is b or a is None or b is None:
        return a is b
    if a.srs == b.srs or a.equals(b, ignore_axis_order=True):
        return True
    return a.is_projected == b.is_projected and _epsg(a) is not None and _epsg(a) == _epsg(b)


class Placed(NamedTuple):
    """An input with a CRS or without one, as messages speak of it."""

    crs: CRS | None
    name: str
    remedy: str = ""  # how its CRS is declared


def require_both(a: Placed, b: Placed) -> None:
    """Refuse to guess when only one of two inputs has a CRS."""
    if (a.crs is None) != (b.crs is None):
        lacking, other = (a, b) if a.crs is None else (b, a)
        raise InputError(
            f"There is no CRS for {lacking.name}, but there is for {other.name}: {label(other.crs)}. "
            f"{lacking.remedy}"
        )


@lru_cache(maxsize=64)
def _transformer(source: CRS, target: CRS) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise InputError(f"There is no way from {label(source)} to {label(target)}: {error}") from None


class Reprojection:
    """From one CRS to another, safe in threads. A point that cannot be transformed becomes NaN."""

    def __init__(self, source: CRS | None, target: CRS | None) -> None:
        self.transformer = (
            None if source is None or target is None or same(source, target) else _transformer(source, target)
        )

    def __call__(self, x: Array, y: Array) -> tuple[Array, Array]:
        if self.transformer is None:
            return x, y
        # pyproj takes an array of one number for a scalar.
        east, north = self.transformer.transform(*((list(x), list(y)) if len(x) == 1 else (x, y)))
        failed = ~(np.isfinite(east) & np.isfinite(north))
        return np.where(failed, np.nan, east), np.where(failed, np.nan, north)


def warn_if_datums_are_unrelated(source: CRS | None, target: CRS | None) -> None:
    """Where PROJ knows no shift between two datums it applies none, and says nothing."""
    transformer = Reprojection(source, target).transformer
    if (
        transformer is None
        or source is None
        or target is None
        or "ballpark" not in transformer.description.lower()
    ):
        return
    if (
        source.ellipsoid
        and target.ellipsoid
        and abs(source.ellipsoid.semi_major_metre - target.ellipsoid.semi_major_metre) > 1
    ):
        notice(
            f"No datum shift is known from {label(source)} to {label(target)}, so positions may be off by "
            "hundreds of metres. Declare the CRS by its EPSG code."
        )


def full_turn(crs: CRS | None) -> float | None:
    """The period of a geographic CRS's longitudes."""
    if crs is None or not crs.is_geographic:
        return None
    return round(2 * np.pi / crs.axis_info[0].unit_conversion_factor, 6)


def unwrap(longitudes: Array, turn: float) -> Array:
    """Longitudes with their cut moved into the widest gap, if that makes their span clearly shorter."""
    ordered = np.unique(longitudes % turn)
    gaps = np.diff(ordered, append=ordered[0] + turn)
    if np.ptp(longitudes) <= turn / 2 or (np.ptp(longitudes) <= turn and gaps.max() < turn / 4):
        return longitudes
    west = ordered[(gaps.argmax() + 1) % len(ordered)]
    west -= turn * (west >= turn / 2)
    return west + (longitudes - west + 1e-9) % turn - 1e-9


def check_coordinates(xy: Array, crs: CRS | None, name: str) -> None:
    """Refuse degrees that cannot be degrees."""
    turn, known = full_turn(crs), np.isfinite(xy).all(axis=1)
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
