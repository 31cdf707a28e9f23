"""Which meshes carry which sources, and where each source's remainder is cut off.

The sources are in Z order, so every cube of the octree is a run of them. A cube with a remainder that
reaches few of its sources is summed pair by pair. Any other gets a mesh of its own, which leaves a shorter
remainder, and is cut into smaller cubes. So the meshes follow the sources, however they cluster.

A length is named by its *depth*: that of the octree's cubes which are as wide.
"""

from __future__ import annotations

import itertools
import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from geokrige.aliases import Array
from geokrige.solvers.summation.meshes import RIM, Mesh
from geokrige.solvers.summation.splitting import Profile

# By fineness: a mesh's steps within its softening distance, and the halvings from a compact model's range,
# where it has a kink, to that distance.
_STEPS = (5, 7, 10, 14, 20)
_KINK_HALVINGS = (4, 5, 5, 6, 6)
FINEST = len(_STEPS) - 1

_RINGING = 14  # steps over which the splines feel the break where an endless kernel wraps around
_MOST_NODES = 20_000_000
_HOLE_SOFTENING = 2.0  # the longest softening distance at which a mesh follows a hole's wave

# Costs are in nanoseconds, roughly.
_PAIR_COST = 4.0
_PAIR_COST_PER_LAYER = 0.3
_MESH_COST = 6e5


class _Dimensions(NamedTuple):
    """What differs between sources on a plane and in a volume."""

    node_cost: float  # which also stands for the memory that a node takes
    spline_cost: float  # for each source on a mesh
    pairs: int  # that a remainder takes, for each pair within one cube
    margin: int  # of an endless kernel's mesh, in softening distances
    widest: int  # the most halvings from the cube that one mesh covers to its band's outer distance
    deepest: int  # the most halvings from a band's outer distance to its inner


_BY_DIMENSIONS = {
    2: _Dimensions(node_cost=30.0, spline_cost=150.0, pairs=8, margin=4, widest=4, deepest=4),
    3: _Dimensions(node_cost=80.0, spline_cost=900.0, pairs=14, margin=2, widest=3, deepest=2),
}


class Band(NamedTuple):
    """A run of sources on a mesh, with the covariance softened at `inner` less that softened at `outer`."""

    run: slice
    mesh: Mesh
    inner: float
    outer: float


class _Choice(NamedTuple):
    """One way to sum some sources' remainders, and its cost."""

    cost: float
    bands: list[Band]
    remainders: list[tuple[float, slice]]  # the runs that are summed pair by pair, each after its cutoff


def _joined(choices: list[_Choice]) -> _Choice:
    """Return the choice that does all of some others."""
    return _Choice(
        sum(choice.cost for choice in choices),
        [band for choice in choices for band in choice.bands],
        [remainder for choice in choices for remainder in choice.remainders],
    )


def _cheapest(*choices: _Choice) -> _Choice:
    """Return the first of the choices that cost least."""
    return min(choices, key=attrgetter("cost"))


def _z_codes(cubes: Array, bits: int) -> Array:
    """Return the bits of each row's whole numbers, interleaved. They are looked up ten at a time."""
    dimensions = cubes.shape[1]
    spread = np.zeros(1024, np.int64)
    for bit in range(10):
        spread |= ((np.arange(1024) >> bit) & 1) << (bit * dimensions)
    codes = np.zeros(len(cubes), np.int64)
    for axis in range(dimensions):
        for shift in range(0, bits, 10):
            codes |= spread[(cubes[:, axis] >> shift) & 1023] << (shift * dimensions + axis)
    return codes


class Plan:
    """The cheapest way that was found to sum one structure over some sources.

    Parameters
    ----------
    profile : Profile
    places : ndarray
        The sources in the structure's scaled distances, from their lowest corner.
    nugget : float
        The variance that no neighbour explains, against which the meshes' errors count.
    layers, fineness : int
        As `Sources` takes them.

    Attributes
    ----------
    order, places : ndarray
        The Z order, and the sources in it. Every run is a slice of these.
    endless : bool
        Whether the structure reaches across the sources. The first band then holds them all, and has no
        outer distance.
    bands : list of Band
    remainders : dict
        For each cutoff, the runs whose remainders end there.
    """

    def __init__(self, profile: Profile, places: Array, nugget: float, layers: int, fineness: int) -> None:
        self.profile = profile
        self.dimensions = 3 if places[:, 2].any() else 2
        self._rules = _BY_DIMENSIONS[self.dimensions]
        self._layers = layers
        self._steps = _STEPS[fineness]
        self._kink_halvings = _KINK_HALVINGS[fineness]
        self._bits = 60 // self.dimensions  # the greatest depth

        # The octree's root holds all sources. If the structure ends, its support is a whole depth.
        extent = float(places.max()) * (1 + 1e-9) or 1.0
        self.endless = profile.support > extent / (1 if profile.family.compact else 4)
        support_depth = 0 if self.endless else math.ceil(math.log2(extent / profile.support))
        self._side = extent if self.endless else profile.support * 2.0**support_depth
        smallest_cubes = (places[:, : self.dimensions] * (2**self._bits / self._side)).astype(np.int64)
        codes = _z_codes(smallest_cubes, self._bits)
        self.order = np.argsort(codes, kind="stable")
        self.places = places.take(self.order, axis=0)
        self._codes = codes[self.order]
        self._unexplained = nugget + self._semivariance(self._typical_spacing()) + 1e-300

        self._known_choices: dict[tuple[int, int, int, int], _Choice] = {}
        self._known_steps: dict[float, float] = {}
        whole = slice(0, len(places))
        if self.endless:
            choice = self._with_endless_band(whole)
        else:
            choice = self._best(whole, 0, min(support_depth, self._bits))
        self._known_choices.clear()
        self.bands = choice.bands
        self.remainders: dict[float, list[slice]] = {}
        for cutoff, run in choice.remainders:
            self.remainders.setdefault(cutoff, []).append(run)

    def ring(self, number: int) -> Band:
        """Return an endless kernel's next wider and coarser band, for places beyond the one before."""
        first = self.bands[0]
        inner = first.inner * float(self._rules.margin) ** number
        return self._band(first.run, self._box(first.run), inner, math.inf).bands[0]

    def _width(self, depth: int) -> float:
        """Return the length that a depth names."""
        return self._side / 2.0**depth

    def _semivariance(self, distance: float) -> float:
        """Return the structure's γ at one distance."""
        return max(self.profile.level - self.profile(np.array([distance])).item(), 0)

    def _typical_spacing(self) -> float:
        """Return the median distance between sources that follow each other, from about a thousand."""
        rows = np.arange(0, len(self.places), len(self.places) // 1000 + 1)
        return np.median(np.linalg.norm(self.places[rows] - self.places[rows - 1], axis=1))

    def _step(self, inner: float) -> float:
        """Return the step of a mesh for a softening distance. One that holds more variance is finer."""
        if inner not in self._known_steps:
            excess = self._semivariance(inner) / self._unexplained / 4
            self._known_steps[inner] = inner / self._steps / min(max(excess**0.14, 1), 2.5)
        return self._known_steps[inner]

    def _cube_edges(self, run: slice, depth: int) -> Array:
        """Return where each cube of a depth begins within a run, and where the last ends."""
        cubes = self._codes[run] >> (self.dimensions * (self._bits - depth))
        return np.concatenate([[0], np.flatnonzero(cubes[1:] != cubes[:-1]) + 1, [len(cubes)]])

    def _box(self, run: slice) -> Array:
        """Return the lowest corner of a run's sources, and the highest."""
        return np.array([(column.min(), column.max()) for column in self.places[run].T]).T

    def _spline_cost(self, run: slice) -> float:
        """Return the cost of putting a run on any mesh, and of reading it there."""
        return (run.stop - run.start) * self._rules.spline_cost * self._layers

    def _pair_by_pair(self, run: slice, depth: int) -> _Choice:
        """Return the choice of summing a run's remainders without any further mesh."""
        counts = np.diff(self._cube_edges(run, depth)).astype(float)
        pairs = float(counts @ (counts - 0.8)) * self._rules.pairs
        cost = pairs * (_PAIR_COST + _PAIR_COST_PER_LAYER * self._layers)
        return _Choice(cost, [], [(self._width(depth), run)])

    def _band(self, run: slice, box: Array, inner: float, outer: float) -> _Choice:
        """Return the choice of one band alone, whose cost is infinite if its mesh is too large."""
        step = self._step(inner)
        halo = np.zeros(3)
        halo[: self.dimensions] = outer if outer < math.inf else self._rules.margin * inner
        low = box[0] - halo
        high = box[1] + halo
        # An endless kernel needs twice the room, so that no lag wraps around.
        steps = (high - low) / step if outer < math.inf else 2 * ((box[1] - low) / step + _RINGING)
        sides = [1, 1, 1]
        for axis in range(self.dimensions):
            sides[axis] = 2 * next_fast_len(math.ceil(min(steps[axis], 1e8) / 2) + RIM + 1, real=True)
        x, y, z = sides
        cost = math.inf
        if x * y * z <= _MOST_NODES:
            cost = _MESH_COST + x * y * z * self._rules.node_cost * self._layers + self._spline_cost(run)
        return _Choice(cost, [Band(run, Mesh(low, high, step, (z, y, x)), inner, outer)], [])

    def _with_band(self, run: slice, cube: int, outer: float, depths: range, best: _Choice) -> _Choice:
        """Return the cheapest band to any of some depths, with all that follows it, or else `best`."""
        box = self._box(run)
        bands = {}
        for depth in depths:
            band = self._band(run, box, self._width(depth), outer)
            if band.cost >= best.cost:
                break
            bands[depth] = band
        # A band whose nodes cost little beside its sources leaves no use for a coarser one.
        cheap = 2 * _MESH_COST + 1.5 * self._spline_cost(run)
        coarsest = max((depth for depth, band in bands.items() if band.cost < cheap), default=depths.start)
        for depth, band in bands.items():
            if depth >= coarsest and band.cost < best.cost:
                best = _cheapest(best, _joined([band, self._best(run, cube, depth)]))
        return best

    def _with_endless_band(self, whole: slice) -> _Choice:
        """Return the best choice that starts with all sources on one mesh.

        That mesh is fine enough for a hole's wave, and for a kink that the map may see.
        """
        longest = math.inf
        if self.profile.family.name == "hole":
            longest = _HOLE_SOFTENING
        elif self.profile.family.compact:
            longest = 2.0**-self._kink_halvings * max(self.profile.support / self._side / 4, 1)
        coarsest = min(math.ceil(math.log2(max(self._side / longest, 4))), self._bits)
        best = _Choice(math.inf, [], [])
        while not best.bands:  # failing that, as fine as fits
            best = self._with_band(whole, 0, math.inf, range(coarsest, max(coarsest + 1, 8)), best)
            coarsest -= 1
        return best

    def _best(self, run: slice, cube: int, depth: int) -> _Choice:
        """Return the cheapest choice for a run in one cube of depth `cube`, with remainders of `depth`."""
        key = (run.start, run.stop, cube, depth)
        if key not in self._known_choices:
            self._known_choices[key] = self._compare(run, cube, depth)
        return self._known_choices[key]

    def _compare(self, run: slice, cube: int, depth: int) -> _Choice:
        """Return the cheapest of three ways: pair by pair, one more band, or smaller cubes."""
        best = self._pair_by_pair(run, depth)
        any_band = _MESH_COST + self._spline_cost(run)  # the least that one can cost
        if best.cost < 1.5 * any_band or depth == self._bits:
            return best

        kinked = self.profile.family.compact and self._width(depth) >= self.profile.support
        widest = depth - (2 if kinked else self._rules.widest)  # the cube that one mesh may cover
        if cube >= widest:
            if kinked:
                best = self._with_kinked_band(run, cube, depth, best)
            else:
                depths = self._depths(depth + 1, depth + self._rules.deepest)
                best = self._with_band(run, cube, self._width(depth), depths, best)
            if best.cost < 6 * any_band or cube >= depth - 2:
                return best

        smaller = max(cube + 1, widest)
        edges = (run.start + self._cube_edges(run, smaller)).tolist()
        if len(edges) * _MESH_COST > 8 * best.cost + 9 * _MESH_COST:  # too many to be worth comparing
            return best
        parts = [self._best(slice(start, stop), smaller, depth) for start, stop in itertools.pairwise(edges)]
        return _cheapest(best, _joined(parts))

    def _with_kinked_band(self, run: slice, cube: int, depth: int, best: _Choice) -> _Choice:
        """Return the cheapest band that is fine enough for a compact model's kink, or else `best`.

        Such a mesh may not fit. If summing pair by pair would then take for ever, a coarser one is taken.
        """
        unbearable = 50 * (_MESH_COST + self._spline_cost(run)) + 1e10
        for halvings in range(self._kink_halvings, 0, -1):
            depths = self._depths(depth + halvings, depth + self._kink_halvings + 1)
            best = self._with_band(run, cube, self._width(depth), depths, best)
            if best.bands or best.cost <= unbearable:
                break
        return best

    def _depths(self, first: int, last: int) -> range:
        """Return the depths from `first` to `last` that the octree has."""
        return range(first, min(last, self._bits) + 1)
