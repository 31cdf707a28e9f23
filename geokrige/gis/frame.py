"""The frame in which distances are measured, and the rule that chooses it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.crs import WGS84, Placed, Reprojection, full_turn, label, unit
from geokrige.gis.distortion import geocentric, local_projections, scale_error
from geokrige.notices import notice

MOST_SCALE_ERROR = 0.01
_CHECKED_POINTS = 300  # at which a projection's scale is measured, beside the extremes
_SECONDS_PER_DAY = 86_400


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
        return self.epoch + np.rint(days * _SECONDS_PER_DAY).astype("m8[s]")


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
        """The (east, north) of the x axis and of the y axis as rows, or None for the usual axes."""
        return systems.compass(self.crs)

    @property
    def chords(self) -> bool:
        """Whether distances are straight lines through the Earth."""
        return self.crs is not None and self.crs.is_geographic

    @property
    def unit(self) -> str:
        """The name of the unit of distances."""
        return "metre" if self.chords else unit(self.crs)

    def __str__(self) -> str:
        return f"chords through the Earth, from {label(self.crs)}" if self.chords else label(self.crs)

    def coordinates(self, xyz: Array, times: Array | None) -> Array:
        """Return rows of x, y and the third axis: z, or in a space-time model each date's days."""
        if self.time is None or times is None:
            return xyz
        return np.column_stack([xyz[:, :2], self.time.days(times)])

    def points(self, x: Array, y: Array, z: Array | float | None = None) -> Array:
        """Return the solvers' (x, y, z) rows, from coordinates in the frame's CRS. On a plane, x is east."""
        if self.crs is not None and self.crs.is_geographic:
            return geocentric(x, y, self.crs)
        points = np.empty((len(x), 3))
        points[:, 0] = x
        points[:, 1] = y
        points[:, 2] = 0 if z is None else z
        if self.compass is not None:
            points[:, :2] = points[:, :2] @ self.compass
        return points

    def own_axes(self, points: Array) -> Array:
        """Return the solvers' points along the CRS's own axes again, even if those run south or west."""
        if self.compass is None:
            return points
        return np.column_stack([points[:, :2] @ self.compass.T, points[:, 2]])


def choose_frame(x: Array, y: Array, samples: Placed, requested: CRS | None) -> Frame:
    """Return the frame for samples at x and y, in their own CRS.

    Its CRS is the requested one, if that is projected. Otherwise it is the first that keeps distances true
    of the samples' own and some local projections. If none does, distances are chords.
    """
    source = samples.crs
    if not systems.on_earth(source):
        return Frame(requested or source, requested or source, False, samples.name, samples.remedy)
    x, y = _representatives(x, y)
    if source.is_projected and _look_like_degrees(x, y):
        notice(
            f"The samples are declared in {label(source)}, but their coordinates look like degrees. Check "
            "their CRS."
        )
    if requested is not None and requested.is_projected:
        _notice_distortion(requested, *Reprojection(source, requested)(x, y))
        working = requested
    elif source.is_projected and scale_error(source, x, y) <= MOST_SCALE_ERROR:
        working = source
    else:
        working = _undistorted_crs(source, x, y)
    return Frame(working, requested or working, requested is not None, samples.name, samples.remedy)


def _representatives(x: Array, y: Array) -> tuple[Array, Array]:
    """Return a few hundred points that stand for all: an even subset, and the extremes in each direction."""
    directions = (x, y, np.abs(y), x + y, x - y)
    extremes = [pick(along) for along in directions for pick in (np.argmin, np.argmax)]
    stride = math.ceil(len(x) / _CHECKED_POINTS)
    rows = np.union1d(np.arange(0, len(x), stride), extremes)
    return x[rows], y[rows]


def _look_like_degrees(x: Array, y: Array) -> bool:
    """Return whether coordinates could be longitude and latitude, and are no small plot at the origin."""
    in_range = np.abs(x).max() <= 180 and np.abs(y).max() <= 90
    return bool(in_range and np.abs(x).min() > np.ptp(x) > 0)


def _notice_distortion(crs: CRS, x: Array, y: Array) -> None:
    """Tell if the CRS that was requested distorts distances at some points."""
    error = scale_error(crs, x, y)
    if error > MOST_SCALE_ERROR:
        amount = f"up to {error:.0%}" if error < 100 else "beyond measure"
        notice(
            f"{label(crs)} distorts distances over the samples ({amount}). Leave out crs to have one chosen."
        )


def _undistorted_crs(source: CRS, x: Array, y: Array) -> CRS:
    """Return a local projection that keeps distances true at some points, or else a CRS in degrees."""
    longitude, latitude = Reprojection(source, WGS84)(x, y)
    if not np.isfinite(longitude).all():
        raise InputError(
            f"Some samples are nowhere on Earth in {label(source)}. Check their CRS and coordinates."
        )
    for crs in local_projections(longitude, latitude):
        if scale_error(crs, *Reprojection(WGS84, crs)(longitude, latitude)) <= MOST_SCALE_ERROR:
            return crs
    return source if full_turn(source) == 360 else WGS84
