"""What every solver takes and gives.

Points are rows of (x, y, z) in working units. There are n samples, t targets, q trend terms, and
m layers of values that share the samples' places and the variogram.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import cKDTree

from geokrige.aliases import Array, Numbers
from geokrige.solvers.cell_averages import averaged
from geokrige.solvers.events import Events
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import FineLattice, Lattice
from geokrige.threads import each, slices
from geokrige.window import Window


@dataclass(frozen=True, eq=False)
class SampleArrays:
    """The readings that a solver or a likelihood takes. A solver's start with those of kind 0."""

    points: Array  # (n, 3)
    values: Array  # (n, m), less any known mean
    trend: Array  # (n, q); the first column is the intercept, and simple kriging has none
    error_variance: Array  # (n,)
    prior: Array  # (0 to q, q): R, with RᵀR the precision of a prior about zero on some coefficients
    globe: bool = False  # whether the points are from the Earth's centre, where north varies
    kinds: Array = field(default_factory=lambda: np.empty(0, int))  # (n,); left out, all are of kind 0
    other_terms: int = 0  # the last so many columns of the trend, which are the other variables' alone

    def __post_init__(self) -> None:
        if not len(self.kinds):
            object.__setattr__(self, "kinds", np.zeros(len(self.points), int))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def terms(self) -> int:
        """The number of the trend's columns that a target has values in."""
        return self.trend.shape[1] - self.other_terms

    @property
    def primaries(self) -> int:
        """The number of readings of kind 0."""
        return len(self) - int(np.count_nonzero(self.kinds))

    def take(self, rows: Array) -> SampleArrays:
        """Return some of the readings."""
        return SampleArrays(
            self.points.take(rows, axis=0),
            self.values.take(rows, axis=0),
            self.trend.take(rows, axis=0),
            self.error_variance.take(rows),
            self.prior,
            self.globe,
            self.kinds.take(rows),
            self.other_terms,
        )

    def followed_by(self, others: SampleArrays) -> SampleArrays:
        """Return these readings and then some others, which have the same trend."""
        return replace(
            self,
            points=np.concatenate([self.points, others.points]),
            values=np.concatenate([self.values, others.values]),
            trend=np.concatenate([self.trend, others.trend]),
            error_variance=np.concatenate([self.error_variance, others.error_variance]),
            kinds=np.concatenate([self.kinds, others.kinds]),
        )


def stacked(variables: Sequence[SampleArrays], scales: Numbers) -> SampleArrays:
    """Return several variables as one set of readings. Each is a kind, and is divided by its scale."""
    scaled = list(zip(variables, np.asarray(scales)))
    return SampleArrays(
        points=np.concatenate([variable.points for variable in variables]),
        values=np.concatenate([variable.values / scale for variable, scale in scaled]),
        trend=block_diag(*(variable.trend for variable in variables)),
        error_variance=np.concatenate([variable.error_variance / scale**2 for variable, scale in scaled]),
        prior=block_diag(*(variable.prior * scale for variable, scale in scaled)),
        globe=variables[0].globe,
        kinds=np.repeat(np.arange(len(variables)), [len(variable) for variable in variables]),
        other_terms=sum(variable.trend.shape[1] for variable in variables[1:]),
    )


@dataclass(frozen=True, eq=False)
class TargetArrays:
    """Points, or cells' averages as `cells.py` has them. Averages have no nugget."""

    points: Array  # (t, parts, 3)
    trend: Array  # (t, q)
    shares: Array  # (parts,), summing to one
    own: Array  # (t,) C(0) less the level: the nugget of a point, or minus the mean γ within an average
    on: Array  # (t,) the sample at the target's very place, which shares its nugget, or −1

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Array | slice) -> TargetArrays:
        arrays = (self.points, self.trend, self.own, self.on)
        points, trend, own, on = (
            a[rows] if isinstance(rows, slice) else a.take(rows, axis=0) for a in arrays
        )
        return TargetArrays(points, trend, self.shares, own, on)

    @property
    def centres(self) -> Array:
        if len(self.shares) == 1:
            return self.points[:, 0]
        return np.einsum("tpc,p->tc", self.points, self.shares)

    def among(self, rows: Array) -> TargetArrays:
        """The same targets, for a system that holds only these rows of the samples."""
        if self.on.max(initial=-1) < 0:
            return self
        return replace(self, on=positions(rows, self.on))

    def covariances(self, kernel: Kernel, samples: Array, level: float) -> Array:
        """The (t, n) covariances with the samples."""
        if len(self.shares) == 1 or not len(self):
            result = kernel.cross(self.points[:, 0], samples, level)
        else:
            places = np.ascontiguousarray(self.points.swapaxes(0, 1))
            rows = np.arange(len(samples))
            result = averaged(
                kernel.tables, level, np.ascontiguousarray(samples), rows, places, self.shares
            ).T.copy()
        if len(hits := (self.on >= 0).nonzero()[0]):
            result[hits, self.on[hits]] += kernel.nugget
        return result


def positions(rows: Array, wanted: Array) -> Array:
    """Where each wanted entry is in `rows`, or −1."""
    order = np.argsort(rows)
    found = order[np.searchsorted(rows, wanted, sorter=order).clip(max=len(rows) - 1)]
    return np.where(rows[found] == wanted, found, -1)


def point_targets(kernel: Kernel, points: Array, trend: Array, on: Array | None = None) -> TargetArrays:
    on = np.full(len(points), -1) if on is None else on
    return TargetArrays(points[:, None], trend, np.ones(1), np.full(len(points), kernel.nugget), on)


class Area(NamedTuple):
    """A weighted average over the pieces that a mesh cuts from a shape, each at its centroid."""

    points: Array  # (pieces, 3)
    shares: Array  # summing to one
    trends: Array  # (pieces, q)
    steps: Array  # (2, 3): the sides of a whole piece

    @property
    def trend(self) -> Array:
        return self.shares @ self.trends


@dataclass(eq=False)
class Estimate:
    prediction: Array  # (m, t)
    variance: Array | None  # (t,)
    events: Events = field(default_factory=Events)

    @classmethod
    def blank(cls, layers: int, count: int, variance: bool) -> Estimate:
        return cls(np.full((layers, count), np.nan), np.full(count, np.nan) if variance else None)


class Coefficients(NamedTuple):
    """The trend's estimate β, (q, m), and S with SSᵀ its covariance."""

    mean: Array
    root: Array

    def first(self, terms: int) -> Coefficients:
        """Return those of the first so many terms."""
        return Coefficients(self.mean[:terms], self.root[:terms])


PROMISED_ERROR = 0.01


class Accuracy(NamedTuple):
    """Of an iterated prediction: its RMS distance from global kriging's, in kriging standard deviations."""

    error: float
    steps: int


# A window of a lattice, the (cells, q) trend values, the cells wanted, and whether to find the variance.
# The estimate covers every cell, row by row; what it holds for the others is arbitrary.
TileSolver = Callable[[Window, Array, Array, bool], Estimate]


class Solver(ABC):
    """Kriging of one set of samples. Safe to call from several threads."""

    # The most samples that a lattice's cell may hold for its average to be right. Fuller ones are areas.
    most_in_cell: float = 40
    portable = False  # whether it is small beside the cost of building it, and so is sent to other processes

    def __init__(self, kernel: Kernel, samples: SampleArrays) -> None:
        self.kernel = kernel
        self.samples = samples

    @abstractmethod
    def refit(self, samples: SampleArrays) -> Solver:
        """A solver with the same settings on other samples."""

    @abstractmethod
    def coefficients(self) -> Coefficients:
        """The generalised least-squares trend over all samples."""

    @abstractmethod
    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        """Krige a moderate number of targets on the calling thread."""

    @abstractmethod
    def on_lattice(self, lattice: Lattice) -> TileSolver:
        """The function that kriges the tiles of one grid."""

    @abstractmethod
    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        """The (t, n) weights w and (t, q) multipliers λ of Cw + Fλ = c."""

    @abstractmethod
    def covariance(self, targets: TargetArrays) -> Array:
        """The errors' covariance at point targets, without their own nugget."""

    @abstractmethod
    def averages(self, areas: list[Area]) -> Estimate:
        """Krige some areas' averages on the calling thread."""

    @abstractmethod
    def leave_one_out(self) -> Estimate:
        """Each sample's reading from the others; the variance includes its measurement error."""

    def events(self) -> Events:
        """What happened before any target was kriged."""
        return Events()

    def accuracy(self) -> Accuracy | None:
        return None

    def prepare(self) -> None:  # noqa: B027
        """Do what all tiles need, while there is no tile to share the cores with."""

    def with_values(self, values: Array) -> Solver:
        return self.refit(replace(self.samples, values=values))

    def leave_out(self, folds: Array) -> Estimate:
        """Each fold's readings from the other folds."""
        samples = self.samples
        result = self.blank(len(samples), True)
        for fold in np.unique(folds):
            held = np.flatnonzero(folds == fold)
            targets = point_targets(self.kernel, samples.points[held], samples.trend[held])
            targets = replace(targets, own=targets.own + samples.error_variance[held])
            others = samples.take(np.flatnonzero(folds != fold))
            terms = np.vstack([others.trend, others.prior])
            if not terms.size or np.linalg.matrix_rank(terms) == terms.shape[1]:
                place(result, held, self.refit(others).predict(targets, True))
        return result

    def predict(
        self, targets: TargetArrays, variance: bool, fine_lattice: FineLattice | None = None
    ) -> Estimate:
        """Krige any number of targets, on all cores. A chart of them may make it quicker."""
        result = self.blank(len(targets), variance)
        order = self.visiting_order(targets)
        runs = [order[run] for run in slices(len(targets), 4096)]
        for rows, part in zip(runs, each(lambda rows: self.estimate(targets.take(rows), variance), runs)):
            place(result, rows, part)
        return result

    def visiting_order(self, targets: TargetArrays) -> Array:
        """An order in which neighbours in space are mostly neighbours in the list."""
        return cKDTree(targets.centres, balanced_tree=False, compact_nodes=False).indices

    def blank(self, count: int, variance: bool) -> Estimate:
        return Estimate.blank(self.samples.values.shape[1], count, variance)


def cell_targets(kernel: Kernel, lattice: Lattice, window: Window, trend: Array) -> TargetArrays:
    """Every cell of a window, row by row."""
    points = np.ascontiguousarray(lattice.places(window).swapaxes(0, 1))
    trend = np.ascontiguousarray(trend)
    return TargetArrays(points, trend, lattice.shares, lattice.own(kernel, window), np.full(len(points), -1))


def place(whole: Estimate, rows: Array | slice, part: Estimate) -> None:
    """Copy an estimate into some rows of a larger one."""
    whole.prediction[:, rows] = part.prediction
    if whole.variance is not None:
        whole.variance[rows] = part.variance
    whole.events.add(part.events)


def error_covariance(
    kernel: Kernel, samples: SampleArrays, targets: TargetArrays, rows: Array, weights: Array
) -> Array:
    """C_tt − Wc − (Wc)ᵀ + WCWᵀ: the errors' covariance for any weights W on some rows of the samples."""
    points = samples.points[rows]
    result = kernel.cross(targets.centres, targets.centres)
    mixed = targets.among(rows).covariances(kernel, points, kernel.level) @ weights.T
    result = result - mixed - mixed.T + (weights * (kernel.nugget + samples.error_variance[rows])) @ weights.T
    for run in slices(len(rows), 2**21 // max(len(rows), 1)):
        result += weights[:, run] @ (kernel.cross(points[run], points) @ weights.T)
    return result


def prior_spread(prior: Array) -> Array:
    """S, with SSᵀ the prior's covariance, and rows of zeros for the terms that have none."""
    spread = np.zeros(prior.shape[::-1])
    covered = prior.any(axis=0)
    spread[covered] = np.linalg.inv(prior[:, covered])
    return spread
