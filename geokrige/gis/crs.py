"""Reference systems, and the frame in which distances are measured. x is east everywhere."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geokrige.arrays import Array
from geokrige.errors import InputError, notice

WGS84 = CRS.from_epsg(4326)
MOST_SCALE_ERROR = 0.01


def as_crs(value: Any) -> CRS | None:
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


def require_both(
    a: CRS | None, a_name: str, a_remedy: str, b: CRS | None, b_name: str, b_remedy: str
) -> None:
    """Refuse to guess when only one of two inputs has a CRS."""
    if (a is None) != (b is None):
        lacking, remedy, other, crs = (
            (a_name, a_remedy, b_name, b) if a is None else (b_name, b_remedy, a_name, a)
        )
        raise InputError(f"There is no CRS for {lacking}, but there is for {other}: {label(crs)}. {remedy}")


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


def _geocentric(longitude: Array, latitude: Array, crs: CRS) -> Array:
    """Metres from the Earth's centre, for degrees on a CRS's ellipsoid."""
    assert crs.ellipsoid is not None
    major, minor = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
    lam, phi = np.radians(longitude), np.radians(np.where(np.abs(latitude) <= 90 + 1e-9, latitude, np.nan))
    cosine, sine = np.cos(phi), np.sin(phi)
    normal = 1 / np.hypot(major * cosine, minor * sine)
    across = major**2 * normal * cosine
    return np.column_stack([across * np.cos(lam), across * np.sin(lam), minor**2 * normal * sine])


def _scales(crs: CRS, x: Array, y: Array) -> Array:
    """The projection's largest and smallest scale factor at each point; NaN where it fails."""
    datum = crs.geodetic_crs if full_turn(crs.geodetic_crs) == 360 else WGS84
    assert datum is not None
    back, step = Reprojection(crs, datum), 10 / crs.axis_info[0].unit_conversion_factor
    here, east, north = (
        _geocentric(*back(x + dx, y + dy), datum) for dx, dy in ((0, 0), (step, 0), (0, step))
    )
    jacobian = np.stack([east - here, north - here], axis=2) / 10
    if not np.isfinite(jacobian).all():
        return np.array([np.nan])
    return 1 / np.maximum(np.linalg.svd(jacobian, compute_uv=False), 1e-9)


def scale_error(crs: CRS, x: Array, y: Array) -> float:
    return float(np.nan_to_num(np.abs(_scales(crs, x, y) - 1).max(), nan=np.inf))


def _outline(x: Array, y: Array) -> tuple[Array, Array]:
    """A few hundred points that stand for all: an even subset and the extremes."""
    ends = [pick(axis) for axis in (x, y, np.abs(y), x + y, x - y) for pick in (np.argmin, np.argmax)]
    rows = np.union1d(np.arange(0, len(x), -(-len(x) // 300)), ends)
    return x[rows], y[rows]


def _local_projections(longitude: Array, latitude: Array) -> Iterator[CRS]:
    """The UTM zone, then conformal projections for round, tall and wide regions."""
    longitude = unwrap(longitude, 360)
    east = ((longitude.min() + longitude.max()) / 2 + 180) % 360 - 180
    north, sixth = (latitude.min() + latitude.max()) / 2, np.ptp(latitude) / 7
    if latitude.min() >= -80 and latitude.max() <= 84:
        yield CRS.from_epsg((32601 if north >= 0 else 32701) + int((east + 180) // 6) % 60)
    if np.ptp(longitude) > 90 and abs(north) > 60:
        east, north = 0, np.sign(north) * 90
    centre = f"+lon_0={round(east)} +lat_0={round(north)} +datum=WGS84 +units=m"
    shapes = {"stereographic": "stere", "transverse Mercator": "tmerc"}
    if 10 < abs(north) < 80:
        shapes["conic"] = f"lcc +lat_1={latitude.min() + sixth:.1f} +lat_2={latitude.max() - sixth:.1f}"
    for factor in (1, 0.991):
        for name, shape in shapes.items():
            described = CRS(f"+proj={shape} {centre}" + f" +k_0={factor}" * (name != "conic")).to_json_dict()
            yield CRS.from_json_dict(described | {"name": f"Local {name} at {round(east)}°, {round(north)}°"})


@dataclass(frozen=True, eq=False)
class Frame:
    """Where distances are measured: a projected CRS, the bare plane, or chords if the CRS is geographic."""

    crs: CRS | None
    output: CRS | None  # the default CRS of grids
    chosen: bool  # whether the user named the output's CRS

    @property
    def chords(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def unit(self) -> str:
        return "metre" if self.chords else unit(self.crs)

    def __str__(self) -> str:
        return f"chords through the Earth, from {label(self.crs)}" if self.chords else label(self.crs)

    def points(self, x: Array, y: Array, z: Array | float | None = None) -> Array:
        """The solvers' (x, y, z) rows, from coordinates in the frame's CRS."""
        if self.crs is not None and self.crs.is_geographic:
            return _geocentric(x, y, self.crs)
        points = np.empty((len(x), 3))
        points[:, 0], points[:, 1], points[:, 2] = x, y, 0 if z is None else z
        return points


def choose_frame(x: Array, y: Array, source: CRS | None, requested: CRS | None) -> Frame:
    """The working-CRS rule."""
    if source is None:
        return Frame(None, None, False)
    x, y = _outline(x, y)
    if (
        source.is_projected
        and np.abs(x).max() <= 180
        and np.abs(y).max() <= 90
        and np.abs(x).min() > np.ptp(x) > 0
    ):
        notice(
            f"The samples are declared in {label(source)}, but their coordinates look like degrees. Check "
            "their CRS."
        )
    if requested is not None and requested.is_projected:
        error = scale_error(requested, *Reprojection(source, requested)(x, y))
        if error > MOST_SCALE_ERROR:
            amount = f"up to {error:.0%}" if error < 100 else "beyond measure"
            notice(
                f"{label(requested)} distorts distances over the samples ({amount}). Leave out crs to have "
                "one chosen."
            )
        return Frame(requested, requested, True)
    working = source
    if not source.is_projected or scale_error(source, x, y) > MOST_SCALE_ERROR:
        longitude, latitude = Reprojection(source, WGS84)(x, y)
        if not np.isfinite(longitude).all():
            raise InputError(
                f"Some samples are nowhere on Earth in {label(source)}. Check their CRS and coordinates."
            )
        fitting = (
            crs
            for crs in _local_projections(longitude, latitude)
            if scale_error(crs, *Reprojection(WGS84, crs)(longitude, latitude)) <= MOST_SCALE_ERROR
        )
        working = next(fitting, source if full_turn(source) == 360 else WGS84)
    return Frame(working, requested or working, requested is not None)
