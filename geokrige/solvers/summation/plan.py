"""Which meshes carry which sources, and where each source's remainder is cut off.

The sources are in Z order, so every cube of the octree is a run of them. A cube with a remainder that
reaches few of its sources is summed pair by pair. Any other gets a mesh of its own, which leaves a shorter
remainder, and is cut into smaller cubes. So the meshes follow the sources, however they cluster.
"""

from __future__ import annotations

import itertools
import math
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
# In nanoseconds, roughly. A node's cost also stands for the memory that it takes.
_PAIR = 4.0
_PAIR_LAYER = 0.3
_MESH = 6e5
_NODE = {2: 30.0, 3: 80.0}
_SPLINE = {2: 150.0, 3: 900.0}


class Band(NamedTuple):
    """A run of sources on a mesh, with the covariance softened at `inner` less that softened at `outer`."""

    run: slice
    mesh: Mesh
    inner: float
    outer: float


def _z_codes(cubes: Array, bits: int) -> Array:
    """The bits of each row's whole numbers, interleaved."""
    dimensions = cubes.shape[1]
    codes = np.zeros(len(cubes), np.int64)
    spread = sum((np.arange(1024) >> bit & 1) << bit * dimensions for bit in range(10))
    for axis in range(dimensions):
        for shift in range(0, bits, 10):
            codes |= spread[cubes[:, axis] >> shift & 1023] << shift * dimensions + axis  # type: ignore[index]
    return codes


class _Choice(NamedTuple):
    """The way to sum some sources' remainders, and its cost."""

    cost: float
    bands: list[Band]
    remainders: list[tuple[float, slice]]  # each with its cutoff


def _joined(choices: list[_Choice]) -> _Choice:
    return _Choice(
        sum(choice.cost for choice in choices),
        [band for choice in choices for band in choice.bands],
        [remainder for choice in choices for remainder in choice.remainders],
    )


class Plan:
    """For one structure. `places` are in its scaled distances, from their lowest corner.

    A length is named by its depth: that of the cubes which are as wide. `nugget` is the variance that no
    neighbour explains, against which the meshes' errors count.
    """

    def __init__(self, profile: Profile, places: Array, nugget: float, layers: int, fineness: int) -> None:
        self.profile = profile
        self._layers = layers
        self._steps = _STEPS[fineness]
        self.dimensions = dimensions = 3 if places[:, 2].any() else 2
        self._bits = 60 // dimensions
        extent = float(places.max()) * (1 + 1e-9) or 1.0
        self._kink = _KINK_HALVINGS[fineness]
        self.endless = profile.support > extent / (1 if profile.family.compact else 4)
        depth = 0 if self.endless else math.ceil(math.log2(extent / profile.support))
        self._side = extent if self.endless else profile.support * 2.0**depth
        codes = _z_codes((places[:, :dimensions] * (2**self._bits / self._side)).astype(np.int64), self._bits)
        self.order = np.argsort(codes, kind="stable")
        self.places = places.take(self.order, axis=0)
        self._codes = codes[self.order]
        some = np.arange(0, len(places), len(places) // 1000 + 1)
        spacing = np.median(np.linalg.norm(self.places[some] - self.places[some - 1], axis=1))
        self._unexplained = nugget + self._semivariance(spacing) + 1e-300
        self._margin = 4 if dimensions == 2 else 2  # of an endless kernel's mesh, in softening distances
        self._known: dict[tuple[int, int, int, int], _Choice] = {}
        self._step_at: dict[float, float] = {}
        whole = slice(0, len(places))
        choice = self._top(whole) if self.endless else self._best(whole, 0, min(depth, self._bits))
        self._known.clear()
        self.bands = choice.bands
        self.remainders = dict[float, list[slice]]()
        for cutoff, run in choice.remainders:
            self.remainders.setdefault(cutoff, []).append(run)

    def _width(self, depth: int) -> float:
        return self._side / 2.0**depth

    def _semivariance(self, distance: float) -> float:
        return max(self.profile.level - self.profile(np.array([distance])).item(), 0)

    def _step(self, inner: float) -> float:
        """A band that holds more of the variance needs more steps."""
        if inner not in self._step_at:
            excess = self._semivariance(inner) / self._unexplained / 4
            self._step_at[inner] = inner / self._steps / min(max(excess**0.14, 1), 2.5)
        return self._step_at[inner]

    def _starts(self, run: slice, depth: int) -> Array:
        """Where each cube begins within a run, and where the last ends."""
        cubes = self._codes[run] >> self.dimensions * (self._bits - depth)
        return np.concatenate([[0], np.flatnonzero(cubes[1:] != cubes[:-1]) + 1, [len(cubes)]])

    def _pairs(self, run: slice, depth: int) -> _Choice:
        counts = np.diff(self._starts(run, depth)).astype(float)
        pairs = float(counts @ (counts - 0.8)) * (8 if self.dimensions == 2 else 14)
        return _Choice(pairs * (_PAIR + _PAIR_LAYER * self._layers), [], [(self._width(depth), run)])

    def _ends(self, run: slice) -> Array:
        return np.array([(column.min(), column.max()) for column in self.places[run].T]).T

    def _band(self, run: slice, ends: Array, inner: float, outer: float) -> _Choice:
        used = np.arange(3) < self.dimensions
        step = self._step(inner)
        halo = (outer if outer < math.inf else self._margin * inner) * used
        low = ends[0] - halo
        high = ends[1] + halo
        sides = (high - low) / step if outer < math.inf else 2 * ((ends[1] - low) / step + _RINGING)
        x, y, z = (
            2 * next_fast_len(math.ceil(min(side, 1e8) / 2) + RIM + 1, real=True) if wanted else 1
            for side, wanted in zip(sides, used)
        )
        each = x * y * z * _NODE[self.dimensions] + (run.stop - run.start) * _SPLINE[self.dimensions]
        cost = _MESH + each * self._layers if x * y * z <= _MOST_NODES else math.inf
        return _Choice(cost, [Band(run, Mesh(low, high, step, (z, y, x)), inner, outer)], [])

    def _with_band(self, run: slice, cube: int, outer: float, depths: range, best: _Choice) -> _Choice:
        """The cheapest of some bands, each with what follows it, or else `best`."""
        ends = self._ends(run)
        bands = {}
        for depth in depths:
            if (band := self._band(run, ends, self._width(depth), outer)).cost >= best.cost:
                break
            bands[depth] = band
        # A band whose nodes cost little beside its sources leaves no use for a coarser one.
        slight = 2 * _MESH + 1.5 * (run.stop - run.start) * _SPLINE[self.dimensions] * self._layers
        least = max((depth for depth, band in bands.items() if band.cost < slight), default=depths.start)
        for depth, band in bands.items():
            if depth >= least and band.cost < best.cost:
                best = min(best, _joined([band, self._best(run, cube, depth)]), key=lambda c: c.cost)
        return best

    def _top(self, whole: slice) -> _Choice:
        """Put all sources on one mesh, fine enough for a hole's wave, and for a kink that the map may see."""
        longest = {"hole": 2.0}.get(self.profile.family.name, math.inf)
        if self.profile.family.compact:
            longest = 2.0**-self._kink * max(self.profile.support / self._side / 4, 1)
        best = _Choice(math.inf, [], [])
        least = min(math.ceil(math.log2(max(self._side / longest, 4))), self._bits)
        while not best.bands:  # failing that, as fine as fits
            best = self._with_band(whole, 0, math.inf, range(least, max(least + 1, 8)), best)
            least = least - 1
        return best

    def ring(self, number: int) -> Band:
        """An endless kernel's wider and coarser mesh, for the places that the last one does not reach."""
        top = self.bands[0]
        inner = top.inner * float(self._margin) ** number
        return self._band(top.run, self._ends(top.run), inner, math.inf).bands[0]

    def _best(self, run: slice, cube: int, depth: int) -> _Choice:
        """For the run in one cube, with remainders that reach as far as a depth's width."""
        key = run.start, run.stop, cube, depth
        if key not in self._known:
            self._known[key] = self._compare(run, cube, depth)
        return self._known[key]

    def _compare(self, run: slice, cube: int, depth: int) -> _Choice:
        best = self._pairs(run, depth)
        cutoff = self._width(depth)
        flat = self.dimensions == 2
        least = _MESH + (run.stop - run.start) * _SPLINE[self.dimensions] * self._layers
        kinked = self.profile.family.compact and cutoff >= self.profile.support
        if best.cost < 1.5 * least or depth == self._bits:
            return best
        widest = depth - (2 if kinked else 4 if flat else 3)  # the cube that one mesh may cover
        if cube >= widest:
            first, last = (self._kink, self._kink + 1) if kinked else (1, 4 if flat else 2)
            while first:
                depths = range(depth + first, min(depth + last, self._bits) + 1)
                best = self._with_band(run, cube, cutoff, depths, best)
                # A kink's mesh may not fit. Rather than take for ever, take a coarser one.
                first = first - 1 if kinked and not best.bands and best.cost > 50 * least + 1e10 else 0
            if best.cost < 6 * least or cube >= depth - 2:
                return best
        cube = max(cube + 1, widest)
        cuts = (run.start + self._starts(run, cube)).tolist()
        if len(cuts) * _MESH > 8 * best.cost + 9 * _MESH:
            return best
        parts = _joined([self._best(slice(*ends), cube, depth) for ends in itertools.pairwise(cuts)])
        return min(best, parts, key=lambda choice: choice.cost)
