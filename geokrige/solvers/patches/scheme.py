"""What the patch solver asks of a way to divide the readings among patches."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.memo import Memo
from geokrige.solvers.factor import Factor
from geokrige.solvers.interface import Coefficients, SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.system import System
from geokrige.threads import slices

TARGETS_AT_A_TIME = 4096
_MOST_PROBES = 500

# A patch's key, the rows of the points that it serves, and its weight at each of them.
Share = tuple[Hashable, Array, Array]


@dataclass(frozen=True, eq=False)
class Patch:
    """The part of a local system that does not depend on the values."""

    rows: Array  # of the readings that it holds
    factor: Factor
    nbytes: float  # the memory that it takes, with the inverse that a variance adds


class Scheme(ABC):
    """A way to divide some readings among overlapping patches, each of which is known by a key.

    A subclass is built from a kernel and the samples alone.
    """

    cache_bytes = 1.5e8  # for the patches that are kept
    most_in_cell: float = 40  # see `Solver`
    tree_tolerance = 1e-4  # of the tile tree, which is far less than a patch leaves out

    def __init__(self, kernel: Kernel, samples: SampleArrays) -> None:
        self.kernel = kernel
        self.samples = samples
        self._patches: Memo[Patch] = Memo(self.cache_bytes, _patch_bytes)

    @abstractmethod
    def cover(self, points: Array) -> Iterator[Share]:
        """Yield each patch that serves some of the points. The weights at a point sum to one."""

    @abstractmethod
    def build(self, key: Hashable) -> Patch:
        """Choose a patch's readings, and factor their covariance."""

    @abstractmethod
    def rows_around(self, points: Array) -> Array:
        """Return the rows of the readings that suffice for all of some points at once."""

    @abstractmethod
    def estimate_trend(self) -> Coefficients:
        """Return the trend that all patches share, by an approximation of generalised least squares."""

    def patch(self, key: Hashable) -> Patch:
        """Return a patch, which is built only if it is not kept."""
        return self._patches.get(key, lambda: self.build(key))

    def system(self, key: Hashable, patch: Patch, trend: Coefficients) -> System:
        """Return the system of a patch's values, about a trend that is known."""
        return System(self.kernel, self.samples.take(patch.rows), patch.factor, trend, patch.rows)

    def with_values(self, values: Array) -> Self:
        """Return the scheme of other values at the same places. The two share their patches' factors."""
        scheme = copy.copy(self)
        scheme.samples = replace(self.samples, values=values)
        return scheme

    def patch_of_all(self, points: Array) -> Hashable | None:
        """Return the key of a patch that can stand for `rows_around` these points, if there is one."""
        return None

    def patch_of_lattice(self, lattice: Lattice) -> Hashable | None:
        """Return the key of a patch that serves a whole lattice alone, if there is one."""
        return None

    def visiting_order(self, points: Array) -> Array:
        """Return an order of the points in which those of one patch mostly follow each other."""
        return cKDTree(points, balanced_tree=False, compact_nodes=False).indices

    def runs(self, points: Array) -> list[Array]:
        """Return the rows of the points, in runs for one thread each."""
        order = self.visiting_order(points)
        return [order[run] for run in slices(len(order), TARGETS_AT_A_TIME)]


def thinned(points: Array) -> Array:
    """Return a few hundred of the points, which are random but the same on every call."""
    return points[np.random.default_rng(0).permutation(len(points))[:_MOST_PROBES]]


def effort(count: int) -> float:
    """Return how much more work each patch may take, from 1 to 16, since few readings make few patches."""
    return float(np.clip(100_000 / count, 1, 16))


def _patch_bytes(patch: Patch) -> float:
    """Weigh a patch for the cache, which could not be pickled with a lambda."""
    return patch.nbytes
