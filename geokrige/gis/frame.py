"""The frame in which distances are measured, and the rule that chooses it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.crs import WGS84, Placed, Reprojection, full_turn, label, unit, unwrap
from geokrige.notices import notice

MOST_SCALE_ERROR = 0.01


def _geocentric(longitude: Array, latitude: Array, crs: CRS) -> Array:
    """Metres from the Earth's centre, for degrees on a CRS's ellipsoid."""
    assert crs.ellipsoid is not None
    major = crs.ellipsoid.semi_major_metre
    minor = crs.ellipsoid.semi_minor_metre
    lam = np.radians(longitude)
    phi = np.radians(np.where(np.abs(latitude) <= 90 + 1e-9, latitude, np.nan))
    cosine = np.cos(phi)
    sine = np.sin(phi)
    normal = 1 / np.hypot(major * cosine, minor * sine)
    across = major**2 * normal * cosine
    return np.column_stack([across * np.cos(lam), across * np.sin(lam), minor**2 * normal * sine])


def _scales(crs: CRS, x: Array, y: Array) -> Array:
    """The projection's largest and smallest scale factor at each point; NaN where it fails."""
    datum = crs.geodetic_crs if full_turn(crs.geodetic_crs) == 360 else WGS84
    assert datum is not None
    back = Reprojection(crs, datum)
    step = 10 / crs.axis_info[0].unit_conversion_factor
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
    north = (latitude.min() + latitude.max()) / 2
    sixth = np.ptp(latitude) / 7
    if latitude.min() >= -80 and latitude.max() <= 84:
        yield CRS.from_epsg((32601 if north >= 0 else 32701) + int((east + 180) // 6) % 60)
    if np.ptp(longitude) > 90 and abs(north) > 60:
        east = 0
        north = np.sign(north) * 90
    centre = f"+lon_0={round(east)} +lat_0={round(north)} +datum=WGS84 +units=m"
    shapes = {"stereographic": "stere", "transverse Mercator": "tmerc"}
    if 10 < abs(north) < 80:
        shapes["conic"] = f"lcc +lat_1={latitude.min() + sixth:.1f} +lat_2={latitude.max() - sixth:.1f}"
    for factor in (1, 0.991):
        for name, shape in shapes.items():
            described = CRS(f"+proj={shape} {centre}" + f" +k_0={factor}" * (name != "conic")).to_json_dict()
            yield CRS.from_json_dict(described | {"name": f"Local {name} at {round(east)}°, {round(north)}°"})


class TimeAxis(NamedTuple):
    """The third axis of a space-time model: days since `epoch`."""

    epoch: np.datetime64
    columns: tuple[str, ...]  # that targets take their dates from
    date_format: str | None

    def days(self, dates: Array | np.datetime64) -> Array:
        """Return the days from the epoch to some dates."""
        return np.asarray((dates - self.epoch) / np.timedelta64(1, "D"))

    def dates(self, days: Array) -> Array:
        """Return the dates, to the second, that are some days from the epoch."""
        return self.epoch + np.rint(days * 86400).astype("m8[s]")


@dataclass(frozen=True, eq=False)
class Frame:
    """Where distances are measured: a projected CRS, the bare plane, or chords if the CRS is geographic."""

    crs: CRS | None
    output: CRS | None  # the default CRS of grids
    chosen: bool  # whether the user named the output's CRS
    source: str  # the name of the samples' input
    remedy: str  # how their CRS is declared
    z: str | None = None  # the column that targets take z from, or "geometry"; None in two dimensions
    files: tuple[str, ...] = ()  # that the model was read from, which no output may replace
    time: TimeAxis | None = None

    @cached_property
    def compass(self) -> Array | None:
        return systems.compass(self.crs)

    @property
    def chords(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def unit(self) -> str:
        return "metre" if self.chords else unit(self.crs)

    def __str__(self) -> str:
        return f"chords through the Earth, from {label(self.crs)}" if self.chords else label(self.crs)

    def coordinates(self, xyz: Array, times: Array | None) -> Array:
        """Return rows of x, y and the third axis: z, or in a space-time model each date's days."""
        if self.time is None or times is None:
            return xyz
        return np.column_stack([xyz[:, :2], self.time.days(times)])

    def points(self, x: Array, y: Array, z: Array | float | None = None) -> Array:
        """The solvers' (x, y, z) rows, from coordinates in the frame's CRS. On a plane, x is east."""
        if self.crs is not None and self.crs.is_geographic:
            return _geocentric(x, y, self.crs)
        points = np.empty((len(x), 3))
        points[:, 0] = x
        points[:, 1] = y
        points[:, 2] = 0 if z is None else z
        if self.compass is not None:
            points[:, :2] = points[:, :2] @ self.compass
        return points

    def own_axes(self, points: Array) -> Array:
        """Points along the CRS's own axes again, even if those run south or west."""
        return (
            points
            if self.compass is None
            else np.column_stack([points[:, :2] @ self.compass.T, points[:, 2]])
        )


def choose_frame(x: Array, y: Array, samples: Placed, requested: CRS | None) -> Frame:
    """The working-CRS rule."""
    source, name, remedy, _ = samples
    if not systems.on_earth(source):
        return Frame(requested or source, requested or source, False, name, remedy)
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
        return Frame(requested, requested, True, name, remedy)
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
    return Frame(working, requested or working, requested is not None, name, remedy)
