"""Σ weight × covariance over many sources, as a function that can be read anywhere.

Each structure is summed by itself, as bands on meshes plus short remainders. `splitting.py` defines those,
and `plan.py` lays them out. Weights are (layers, sources).
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.summation import meshes
from geokrige.solvers.summation.plan import Band, Plan
from geokrige.solvers.summation.remainders import add_remainders, make_bins
from geokrige.solvers.summation.splitting import Profile
from geokrige.threads import each, slices, stream

_MOST_RINGS = 40
_MOST_BYTES = 2e8  # of the meshes of the layers that are summed at a time
_MOST_KEPT_BYTES = 3 * _MOST_BYTES


def exact_sums(kernel: Kernel, sources: Array, weights: Array, targets: Array, level: float) -> Array:
    """Return the (layers, targets) sums, found pair by pair in blocks that stay in cache."""
    result = np.zeros((len(weights), len(targets)))
    for run in slices(len(targets), max(2**16 // max(len(sources), 1), 64)):
        for part in slices(len(sources), 1024):
            result[:, run] += weights[:, part] @ kernel.cross(targets[run], sources[part], level).T
    return result


def exact_product(kernel: Kernel, points: Array, weights: Array) -> Array:
    """Return the sums at the sources themselves, found pair by pair on all cores."""

    def strip(rows: slice) -> Array:
        """Return what some rows of the lower triangle add to the sums, with their mirror image."""
        part = np.zeros((len(weights), rows.stop))
        part[:, rows] = weights[:, rows] @ kernel.cross(points[rows], points[rows])
        for columns in slices(rows.start, 512):
            block = kernel.cross(points[rows], points[columns])
            part[:, columns] = weights[:, rows] @ block
            part[:, rows] += weights[:, columns] @ block.T
        return part

    result = np.zeros(weights.shape)
    for part in stream(strip, slices(len(points), 192)):
        result[:, : part.shape[1]] += part
    return result


class Sources:
    """Points that are prepared for sums of about `layers` rows of weights at a time.

    Each step of `fineness` makes the sums about ten times as accurate, and twice as costly.
    """

    def __init__(self, kernel: Kernel, points: Array, layers: int = 1, fineness: int = 0) -> None:
        self.kernel = kernel
        self.points = points
        self.fineness = fineness
        self.structures = [
            _StructureSources(kernel, index, points, layers, fineness)
            for index in np.flatnonzero(kernel.tables.sills).tolist()
        ]

    def times(self, weights: Array) -> Array:
        """Return the sums at the sources themselves, found on all cores, with the kernel's own level."""
        result = np.zeros(weights.shape)
        for structure in self.structures:
            bytes_per_layer = 8 * (structure.nodes + 3 * len(self.points))
            for layers in slices(len(weights), int(_MOST_BYTES / bytes_per_layer)):
                result[layers, structure.plan.order] += _StructureSums(
                    structure, weights[layers]
                ).at_sources()
        return result + self.offset(weights, self.kernel.level)

    def sums(self, weights: Array) -> Sums:
        """Return the sums of some weights, with the kernel's own level, to be read anywhere."""
        return Sums(self, weights, self.kernel.level)

    def offset(self, weights: Array, level: float) -> Array:
        """Return what a level adds to each layer's sums, beyond the structures' own sills."""
        sills = sum(structure.profile.level for structure in self.structures)
        return (level - sills) * weights.sum(axis=1, keepdims=True)


class Sums:
    """For each row of weights, the sum of weight × (level − γ) over the sources."""

    def __init__(self, sources: Sources, weights: Array, level: float) -> None:
        self._offset = sources.offset(weights, level)
        self._by_structure = [_StructureSums(structure, weights) for structure in sources.structures]

    def prepare(self) -> None:
        """Convolve the meshes at once, on all cores, if they can all be kept."""
        for sums in self._by_structure:
            if 8 * sums.sources.nodes * len(self._offset) < _MOST_KEPT_BYTES:
                sums.convolve_all()

    def at(self, points: Array) -> Array:
        """Return the (layers, points) sums, on the calling thread. Points near the last are quickest."""
        result = np.empty((len(self._offset), len(points)))
        for run in slices(len(points), 16_384):
            result[:, run] = self._offset
            for sums in self._by_structure:
                result[:, run] += sums.at(sums.sources.place(points[run]))
        return result


def _bytes_of(array: Array) -> float:
    """Return the memory that an array holds."""
    return array.nbytes


class _StructureSources:
    """The sources as one structure sees them.

    Attributes
    ----------
    bins : list of Bins
        The sources whose remainders end at each cutoff.
    boxes : ndarray
        The (bands, 2, 3) lowest and highest corners of the meshes.
    nodes : int
        The size of all meshes together.
    """

    def __init__(self, kernel: Kernel, index: int, points: Array, layers: int, fineness: int) -> None:
        self.profile = Profile(kernel, index)
        self._metric = kernel.tables.metrics[index]
        self._origin = points[0]
        places = (points - self._origin) @ self._metric.T
        self._corner = places.min(axis=0)
        self.plan = Plan(self.profile, places - self._corner, kernel.nugget, layers, fineness)
        self.bins = [
            make_bins(self.plan.places, np.r_[tuple(runs)], cutoff, self.profile.softening(cutoff))
            for cutoff, runs in self.plan.remainders.items()
        ]
        self.boxes = np.array([(band.mesh.low, band.mesh.high) for band in self.plan.bands]).reshape(-1, 2, 3)
        self.nodes = sum(math.prod(band.mesh.shape) for band in self.plan.bands)
        self._spectra: Memo[Array] = Memo(5e7, _bytes_of)

    def place(self, points: Array) -> Array:
        """Return points in the plan's coordinates."""
        return (points - self._origin) @ self._metric.T - self._corner

    def convolve(self, band: Band, weights: Array) -> Array:
        """Return a band's spline coefficients, for weights in the plan's order."""
        mesh = band.mesh
        covariance = partial(self.profile.band, inner=band.inner, outer=band.outer)
        key = (band.inner, band.outer, mesh.shape)
        spectrum = self._spectra.get(key, lambda: meshes.spectrum(covariance, mesh.step, mesh.shape))
        return meshes.convolve(mesh, spectrum, self.plan.places[band.run], weights[:, band.run])


class _StructureSums:
    """One structure's share of some sums. Places are in its plan's coordinates."""

    def __init__(self, sources: _StructureSources, weights: Array) -> None:
        self.sources = sources
        self._weights = weights.take(sources.plan.order, axis=1)
        self._binned_weights = [self._weights.take(bins.rows, axis=1) for bins in sources.bins]
        self._splines: Memo[Array] = Memo(max(_MOST_KEPT_BYTES, 6 * weights.nbytes), _bytes_of)

    def convolve_all(self) -> None:
        """Find the splines of all bands, on all cores."""
        each(self._spline, self.sources.plan.bands)

    def at_sources(self) -> Array:
        """Return the sums at the sources in the plan's order, found on all cores."""
        places = self.sources.plan.places
        self.convolve_all()
        return np.hstack(each(lambda run: self.at(places[run]), slices(len(places), 8192)))

    def at(self, places: Array) -> Array:
        """Return the (layers, places) sums."""
        sources = self.sources
        plan = sources.plan
        profile = sources.profile
        result = np.zeros((len(self._weights), len(places)))
        box = np.array([(np.fmin.reduce(column), np.fmax.reduce(column)) for column in places.T]).T
        overlaps = (sources.boxes[:, 0] <= box[1]) & (sources.boxes[:, 1] >= box[0])
        for index in np.flatnonzero(overlaps.all(axis=1)):
            self._add_band(plan.bands[index], places, result)
        for bins, weights in zip(sources.bins, self._binned_weights):
            add_remainders(profile.tables, profile.level, bins, weights, places, result)

        # No mesh serves places off the sources' plane, nor those beyond an endless kernel's last ring.
        unserved = np.arange(0)
        if plan.dimensions == 2 and box[:, 2].any():
            unserved = np.flatnonzero(places[:, 2])
        if plan.endless and not plan.bands[0].mesh.holds(box).all():
            outside = np.flatnonzero(~plan.bands[0].mesh.holds(places) & np.isfinite(places).all(axis=1))
            beyond_rings = self._add_rings(places, np.setdiff1d(outside, unserved), result)
            unserved = np.concatenate([unserved, beyond_rings])
        if len(unserved):
            result[:, unserved] = exact_sums(
                profile.kernel, plan.places, self._weights, places[unserved], profile.level
            )
        return result

    def _spline(self, band: Band) -> Array:
        """Return a band's spline coefficients, which are kept while there is room."""
        return self._splines.get(
            (band.run.start, band.inner), lambda: self.sources.convolve(band, self._weights)
        )

    def _add_band(self, band: Band, places: Array, out: Array) -> None:
        """Add a band's sums to `out`, at the places that its mesh holds."""
        mesh = band.mesh
        meshes.add_values(mesh.low, mesh.high, mesh.step, self._spline(band), places, out)

    def _add_rings(self, places: Array, rows: Array, out: Array) -> Array:
        """Add an endless kernel's sums at some rows beyond its first mesh, and return the rows still left."""
        if self.sources.profile.family.name == "hole":  # no coarser mesh can follow its wave
            return rows
        for number in range(1, _MOST_RINGS):
            if not len(rows):
                break
            band = self.sources.plan.ring(number)
            inside = band.mesh.holds(places[rows])
            if inside.any():
                part = np.zeros((len(out), inside.sum()))
                self._add_band(band, places[rows[inside]], part)
                out[:, rows[inside]] += part
            rows = rows[~inside]
        return rows
