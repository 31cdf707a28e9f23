"""Σ weight × covariance over many sources, as a function that can be read anywhere."""

from __future__ import annotations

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


def _bytes(array: Array) -> float:
    return array.nbytes


def exact_sums(kernel: Kernel, sources: Array, weights: Array, targets: Array, level: float) -> Array:
    """The (layers, targets) sums, pair by pair, in blocks that stay in cache."""
    result = np.zeros((len(weights), len(targets)))
    for run in slices(len(targets), max(2**16 // max(len(sources), 1), 64)):
        for part in slices(len(sources), 1024):
            result[:, run] += weights[:, part] @ kernel.cross(targets[run], sources[part], level).T
    return result


def exact_product(kernel: Kernel, points: Array, weights: Array) -> Array:
    """The sums at the sources themselves, on all cores. A block serves for its mirror image too."""

    def strip(own: slice) -> Array:
        part = np.zeros((len(weights), own.stop))
        here = points[own]
        part[:, own] = weights[:, own] @ kernel.cross(here, here)
        for other in slices(own.start, 512):
            block = kernel.cross(here, points[other])
            part[:, other] = weights[:, own] @ block
            part[:, own] += weights[:, other] @ block.T
        return part

    result = np.zeros(weights.shape)
    for part in stream(strip, slices(len(points), 192)):
        result[:, : part.shape[1]] += part
    return result


class _Structure:
    """The sources as one structure sees them."""

    def __init__(self, kernel: Kernel, index: int, points: Array, layers: int, fineness: int) -> None:
        self.profile = Profile(kernel, index)
        self._metric = kernel.tables.metrics[index]
        self.alone = kernel.in_scaled_distances(index)
        self._origin = points[0]
        places = (points - self._origin) @ self._metric.T
        self._corner = places.min(axis=0)
        self.plan = plan = Plan(self.profile, places - self._corner, kernel.nugget, layers, fineness)
        self.bins = [
            make_bins(plan.places, np.r_[tuple(runs)], cutoff, self.profile.core(cutoff))
            for cutoff, runs in plan.remainders.items()
        ]
        self.boxes = np.array([band.mesh[:2] for band in plan.bands]).reshape(-1, 2, 3)
        self.nodes = sum(int(np.prod(band.mesh.shape)) for band in plan.bands)
        self._spectra: Memo[Array] = Memo(5e7, _bytes)

    def place(self, points: Array) -> Array:
        return (points - self._origin) @ self._metric.T - self._corner

    def convolve(self, band: Band, weights: Array) -> Array:
        mesh = band.mesh
        kernel = partial(self.profile.band, inner=band.inner, outer=band.outer)
        factors = self._spectra.get(
            (band.inner, band.outer, mesh.shape), lambda: meshes.spectrum(kernel, mesh.step, mesh.shape)
        )
        return meshes.convolve(mesh, factors, self.plan.places[band.run], weights[:, band.run])


class _Term:
    """One structure's share of a sum."""

    def __init__(self, structure: _Structure, weights: Array) -> None:
        self._structure = structure
        self._weights = weights.take(structure.plan.order, axis=1)
        self._binned = [self._weights.take(bins.rows, axis=1) for bins in structure.bins]
        self._nodes: Memo[Array] = Memo(max(3 * _MOST_BYTES, 6 * weights.nbytes), _bytes)

    def nodes(self, band: Band) -> Array:
        return self._nodes.get(
            (band.run.start, band.inner), partial(self._structure.convolve, band, self._weights)
        )

    def _add(self, band: Band, places: Array, out: Array) -> None:
        meshes.add_values(*band.mesh[:3], self.nodes(band), places, out)

    def add(self, places: Array, out: Array) -> Array:
        """Add the sums at some places to `out`, and return the rows that no mesh can serve."""
        structure = self._structure
        plan = self._structure.plan
        profile = self._structure.profile
        ends = np.array([(np.fmin.reduce(column), np.fmax.reduce(column)) for column in places.T]).T
        for index in np.flatnonzero(
            ((structure.boxes[:, 0] <= ends[1]) & (structure.boxes[:, 1] >= ends[0])).all(axis=1)
        ):
            self._add(plan.bands[index], places, out)
        for bins, weights in zip(structure.bins, self._binned):
            add_remainders(profile.tables, profile.level, bins, weights, places, out)
        left = np.flatnonzero(places[:, 2]) if plan.dimensions == 2 and ends[:, 2].any() else np.arange(0)
        if not plan.endless or _within(plan.bands[0], ends).all():
            return left
        rows = np.setdiff1d(
            np.flatnonzero(~_within(plan.bands[0], places) & np.isfinite(places).all(axis=1)), left
        )
        for number in range(1, 0 if profile.family.name == "hole" else _MOST_RINGS):
            if not len(rows):
                break
            band = plan.ring(number)
            if (inside := _within(band, places[rows])).any():
                part = np.zeros((len(out), inside.sum()))
                self._add(band, places[rows[inside]], part)
                out[:, rows[inside]] += part
            rows = rows[~inside]
        return np.concatenate([left, rows])


def _within(band: Band, places: Array) -> Array:
    return np.asarray(((places >= band.mesh.low) & (places <= band.mesh.high)).all(axis=1))


class Sources:
    """Points that are prepared for sums of about `layers` rows of weights at a time.

    Each step of `fineness` makes the sums about ten times as accurate, and twice as costly.
    """

    def __init__(self, kernel: Kernel, points: Array, layers: int = 1, fineness: int = 0) -> None:
        self.kernel = kernel
        self.points = points
        self.fineness = fineness
        self.structures = [
            _Structure(kernel, index, points, layers, fineness)
            for index in np.flatnonzero(kernel.tables.sills).tolist()
        ]

    def times(self, weights: Array) -> Array:
        """The sums at the sources themselves, on all cores, with the kernel's own level."""
        result = np.zeros(weights.shape)
        for structure in self.structures:
            for layers in slices(
                len(weights), int(_MOST_BYTES / 8 / (structure.nodes + 3 * len(self.points)))
            ):
                result[layers, structure.plan.order] += _at_sources(structure, weights[layers])
        return result + _offset(self, weights, self.kernel.level)

    def sums(self, weights: Array) -> Sums:
        return Sums(self, weights, self.kernel.level)


def _at_sources(structure: _Structure, weights: Array) -> Array:
    term = _Term(structure, weights)
    places = structure.plan.places

    def sums(run: slice) -> Array:
        out = np.zeros((len(weights), run.stop - run.start))
        term.add(places[run], out)
        return out

    each(term.nodes, structure.plan.bands)
    return np.hstack(each(sums, slices(len(places), 8192)))


def _offset(sources: Sources, weights: Array, level: float) -> Array:
    """What a level adds beyond the structures' own sills."""
    return (level - sum(s.profile.level for s in sources.structures)) * weights.sum(axis=1, keepdims=True)


class Sums:
    """For each row of weights, the sum of weight × (level − γ) over the sources."""

    def __init__(self, sources: Sources, weights: Array, level: float) -> None:
        self._sources = sources
        self._weights = weights
        self._offset = _offset(sources, weights, level)
        self._terms = [_Term(structure, weights) for structure in sources.structures]

    def prepare(self) -> None:
        """Convolve the meshes now, on all cores, if they can all be kept."""
        for structure, term in zip(self._sources.structures, self._terms):
            if 8 * structure.nodes * len(self._weights) < 3 * _MOST_BYTES:
                each(term.nodes, structure.plan.bands)

    def at(self, points: Array) -> Array:
        """The (layers, points) sums, on the calling thread. Points that lie near the last are quickest."""
        result = np.empty((len(self._weights), len(points)))
        for run in slices(len(points), 16_384):
            result[:, run] = self._offset
            for structure, term in zip(self._sources.structures, self._terms):
                part = np.zeros((len(result), run.stop - run.start))
                if len(left := term.add(structure.place(points[run]), part)):
                    alone = structure.alone
                    sources = structure.plan.places
                    weights = self._weights.take(structure.plan.order, axis=1)
                    part[:, left] = exact_sums(
                        alone, sources, weights, structure.place(points[run][left]), alone.level
                    )
                result[:, run] += part
        return result
