"""The random field of one term of a covariance, with a sill of 1.

A continuous structure is a mixture of fields on meshes, which every realisation draws anew. A nugget in space
alone, or in time alone, is one normal value for each place or each time, hashed from its coordinates.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri

from geokrige.aliases import Array
from geokrige.inference.simulation.mesh_fields import add_spline_noise, add_wave_band, draw_meshes
from geokrige.inference.simulation.mixture import Mixture, WaveBand, fit_mixture
from geokrige.solvers.covariance_terms import Term
from geokrige.threads import serial_blas

_SECONDS_IN_DAY = 86_400
_VECTOR = 16  # points, which fill a whole number of the processor's vectors


class TermField(Protocol):
    """A field whose value at a point depends on that point and the random stream alone."""

    def draw(self, points: Array, random: np.random.Generator) -> Array:
        """Return one realisation at some points. It takes as much of the stream whatever the points are."""


def term_field(term: Term, sample_points: Array) -> TermField:
    """Return the field with a term's correlation. The samples give it its origin, extent and stations."""
    if term.structure.is_nugget:
        if term.sees_space:
            return _StationOffsets(term, sample_points)
        return _TimeOffsets(sample_points)
    if term.sees_space:
        return _ContinuousField(term, sample_points)
    return _TimeSeries(term, sample_points)


class _ContinuousField:
    """The field of a continuous structure."""

    def __init__(self, term: Term, sample_points: Array) -> None:
        self._origin = sample_points[0]
        self._metric = term.metric
        self._bounded = term.structure.family.bounded
        with serial_blas():
            sides = np.ptp((sample_points - self._origin) @ term.metric.T, axis=0)
            self._mixture = fit_mixture(term.structure, float(np.linalg.norm(sides)))

    def draw(self, points: Array, random: np.random.Generator) -> Array:
        """Return one realisation at some points."""
        count = len(points)
        # Padding to whole vectors keeps the last points out of a scalar loop, which is slow and rounds
        # otherwise. It also puts the origin last.
        lags = np.zeros((3, (count // _VECTOR + 1) * _VECTOR))
        lags[:, :count] = (points - self._origin).T
        # A product of matrices could round one point differently among other points.
        metric = self._metric
        scaled = metric[:, :1] * lags[0] + metric[:, 1:2] * lags[1] + metric[:, 2:] * lags[2]
        values = _draw_mixture(self._mixture, scaled, random)
        if self._bounded:
            return values[:count]
        # An unbounded field's level is arbitrary, and so large that a solver would lose digits to it.
        return values[:count] - values[-1]


class _TimeSeries:
    """The field of a continuous structure in time alone, which is evaluated once for each distinct time."""

    def __init__(self, term: Term, sample_points: Array) -> None:
        # Time becomes the first scaled axis, since a family that is valid on the plane only has no waves
        # along the third.
        self._field = _ContinuousField(term._replace(metric=term.metric[::-1]), sample_points)

    def draw(self, points: Array, random: np.random.Generator) -> Array:
        """Return one realisation at some points."""
        days, positions = _distinct_days(points)
        return self._field.draw(np.outer(days, [0, 0, 1]), random)[positions]


class _TimeOffsets:
    """A nugget in time alone, which is the same everywhere within one second."""

    def __init__(self, sample_points: Array) -> None:
        self._first_day = sample_points[0, 2]

    def draw(self, points: Array, random: np.random.Generator) -> Array:
        """Return one realisation at some points."""
        days, positions = _distinct_days(points)
        seconds = np.rint((days - self._first_day) * _SECONDS_IN_DAY)
        return _hashed_normals(seconds[:, None], random)[positions]


class _StationOffsets:
    """A nugget in space alone, which is the same at one place at all times."""

    def __init__(self, term: Term, sample_points: Array) -> None:
        self._tolerance = 1 / term.metric[0, 0]
        places = np.unique(sample_points[:, :2], axis=0)
        self._tree = cKDTree(places)
        # Places within the tolerance of each other are one station, for which the first of them stands.
        earlier, later = self._tree.query_pairs(self._tolerance, output_type="ndarray").T
        first = np.arange(len(places))
        np.minimum.at(first, later, earlier)
        self._stations = places[first]

    def draw(self, points: Array, random: np.random.Generator) -> Array:
        """Return one realisation at some points."""
        places = points[:, :2].copy()
        distances, nearest = self._tree.query(places, distance_upper_bound=2 * self._tolerance)
        at_station = distances <= self._tolerance
        places[at_station] = self._stations[nearest[at_station]]
        # A place is known by its square, whose diagonal is the tolerance, so that rounding does not move it.
        squares = np.rint(places * (math.sqrt(2) / self._tolerance))
        return _hashed_normals(squares, random)


def _distinct_days(points: Array) -> tuple[Array, Array]:
    """Return the distinct times of some points, and each point's position among them."""
    days = points[:, 2]
    if (days == days[:1]).all():  # as on a map, which then needs no sorting
        return days[:1], np.zeros(len(days), int)
    return np.unique(days, return_inverse=True)


def _hashed_normals(labels: Array, random: np.random.Generator) -> Array:
    """Return a standard normal value for each row of labels: one for equal rows, and else independent."""
    words = np.full(len(labels), random.integers(2**64, dtype=np.uint64))
    for column in labels.T:
        bits = (column + 0.0).view(np.uint64)  # the sum turns −0 into 0
        words = _scramble(words ^ _scramble(bits))
    return ndtri(((words >> np.uint64(12)) + 0.5) / 2**52)


def _scramble(words: Array) -> Array:
    """Return 64 bits that look random for each word, by the output function of SplitMix64."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def _draw_mixture(mixture: Mixture, points: Array, random: np.random.Generator) -> Array:
    """Return one realisation of a mixture at (3, n) points in scaled distances."""
    splines = len(mixture.spacings)
    meshes = draw_meshes(np.append(mixture.spacings, [band.spacing for band in mixture.bands]), random)
    values = np.zeros(points.shape[1])
    if splines:
        add_spline_noise(points, meshes[:splines], mixture.variances, values)
    for band, mesh in zip(mixture.bands, meshes[splines:]):
        add_wave_band(points, mesh, _draw_waves(band, random), band.dimension == 2, values)
    return values


def _draw_waves(band: WaveBand, random: np.random.Generator) -> Array:
    """Return the rows that `add_wave_band` takes, with wave numbers stratified and directions even."""
    ranks = np.arange(band.waves)
    strata_shift, azimuth_shift, height_shift = random.random(3)

    chances = band.variances**band.tempering
    cumulative = np.cumsum(chances)
    drawn = np.searchsorted(cumulative, (ranks + 1 - strata_shift) / band.waves * cumulative[-1])

    # Steps of irrational size fill the sphere evenly, in any run of neighbouring wave numbers.
    azimuths = 2 * np.pi * (azimuth_shift + 0.7548776662 * ranks)
    heights = np.zeros(band.waves)
    if band.dimension == 3:
        heights = 2 * ((height_shift + 0.5698402910 * ranks) % 1) - 1
    radii = np.sqrt(1 - heights**2)
    directions = np.column_stack([radii * np.cos(azimuths), radii * np.sin(azimuths), heights])

    cycles = band.k[drawn] / (2 * np.pi)
    phases = random.random(band.waves)
    amplitudes = np.sqrt(2 * band.variances[drawn] / chances[drawn] * cumulative[-1] / band.waves)
    return np.column_stack([directions * cycles[:, None], phases, amplitudes])
