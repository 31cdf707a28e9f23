"""A kernel, samples and targets, as the compiled kriging of moving windows takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.solvers.interface import SampleArrays, TargetArrays
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.tables import Tables


def plain(array: Array) -> Array:
    """Return an array in the one layout that the loops are compiled for."""
    return np.require(array, requirements=["C", "W"])


class PackedKernel(NamedTuple):
    """A kernel as the loop takes it. One kind needs only its `tables`, which is the fast path."""

    tables: Tables  # of the semivariances of one kind, or of each term's ρ for several
    sills: Array  # each term's B, with one more row for a target that shares no reading's nugget
    level: float
    nugget: float

    @classmethod
    def of(cls, kernel: Kernel) -> PackedKernel:
        """Pack a kernel."""
        sills = np.concatenate([kernel.sills, kernel.sills[:, :1]], axis=1)
        sills[-1, -1] = 0
        return cls(kernel.tables if kernel.kinds == 1 else kernel.units, sills, kernel.level, kernel.nugget)


class PackedSamples(NamedTuple):
    """The samples as the loop takes them."""

    points: Array
    kinds: Array
    data: Array  # [F z]
    diagonal: Array  # what the packed kernel leaves out of C: the errors, and the nugget of a single kind
    prior: Array

    @classmethod
    def of(cls, kernel: Kernel, samples: SampleArrays) -> PackedSamples:
        """Pack some samples."""
        diagonal = samples.error_variance
        if kernel.kinds == 1:
            diagonal = diagonal + kernel.nugget
        return cls(
            points=plain(samples.points),
            kinds=plain(samples.kinds.astype(np.int64, copy=False)),
            data=plain(np.hstack([samples.trend, samples.values])),
            diagonal=plain(diagonal),
            prior=plain(samples.prior),
        )


class PackedTargets(NamedTuple):
    """The fields of `TargetArrays`, with f in every column of F."""

    points: Array
    trend: Array
    shares: Array
    own: Array
    on: Array

    @classmethod
    def of(cls, targets: TargetArrays, samples: SampleArrays) -> PackedTargets:
        """Pack the targets of some samples."""
        trend = samples.in_all_terms(targets.trend)
        return cls(*map(plain, (targets.points, trend, targets.shares, targets.own, targets.on)))
