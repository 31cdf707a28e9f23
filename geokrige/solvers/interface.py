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

    def in_all_terms(self, trend: Array) -> Array:
        """Return targets' rows f of the trend, with zeros added for the other variables' terms."""
        if not self.other_terms:
            return trend
        return np.pad(trend, ((0, 0), (0, self.other_terms)))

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
    """Points, or cells' averages as `cell_averages.py` has them. Averages have no nugget."""

    points: Array  # (t, parts, 3)
    trend: Array  # (t, q), without the terms of any other variables
    shares: Array  # (parts,), summing to one
    own: Array  # (t,) C(0) less the level: the nugget of a point, or minus the mean γ within an average
    # (t,) the sample at the target's very place, which shares its nugget, or −1. With several kinds only the
    # sign counts, since every reading at that place shares it.
    on: Array

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Array | slice) -> TargetArrays:
        """Return some of the targets."""

        def taken(array: Array) -> Array:
            return array[rows] if isinstance(rows, slice) else array.take(rows, axis=0)

        return TargetArrays(
            taken(self.points), taken(self.trend), self.shares, taken(self.own), taken(self.on)
        )

    @property
    def centres(self) -> Array:
        """The (t, 3) points, or the centroids of the cells."""
        if len(self.shares) == 1:
            return self.points[:, 0]
        return np.einsum("tpc,p->tc", self.points, self.shares)

    def among(self, rows: Array) -> TargetArrays:
        """Return the same targets, for a system of one kind that holds only these rows of the samples."""
        if self.on.max(initial=-1) < 0:
            return self
        return replace(self, on=positions(rows, self.on))

    def covariances(self, kernel: Kernel, samples: Array, level: float) -> Array:
        """Return the (t, n) covariances with the points of some samples of kind 0."""
        if len(self.shares) == 1 or not len(self):
            result = kernel.cross(self.points[:, 0], samples, level)
        else:
            result = _averaged_covariances(kernel, np.ascontiguousarray(samples), self, level)
        hits = (self.on >= 0).nonzero()[0]
        if len(hits):
            result[hits, self.on[hits]] += kernel.nugget
        return result


def positions(rows: Array, wanted: Array) -> Array:
    """Return where each wanted entry is in `rows`, or −1 for those that are not there."""
    order = np.argsort(rows)
    closest = order[np.searchsorted(rows, wanted, sorter=order).clip(max=len(rows) - 1)]
    return np.where(rows[closest] == wanted, closest, -1)


def point_targets(kernel: Kernel, points: Array, trend: Array, on: Array | None = None) -> TargetArrays:
    """Return points as targets. Unless `on` says otherwise, none shares a sample's nugget."""
    on = np.full(len(points), -1) if on is None else on
    return TargetArrays(points[:, None], trend, np.ones(1), np.full(len(points), kernel.nugget), on)


def cell_targets(kernel: Kernel, lattice: Lattice, window: Window, trend: Array) -> TargetArrays:
    """Return every cell of a window as a target, row by row."""
    points = np.ascontiguousarray(lattice.places(window).swapaxes(0, 1))
    trend = np.ascontiguousarray(trend)
    return TargetArrays(points, trend, lattice.shares, lattice.own(kernel, window), np.full(len(points), -1))


def targets_among(kernel: Kernel, targets: TargetArrays, rows: Array) -> TargetArrays:
    """Return the same targets, for a system of any kernel that holds only these rows of the samples."""
    return targets.among(rows) if kernel.kinds == 1 else targets


class Area(NamedTuple):
    """A weighted average over the pieces that a mesh cuts from a shape, each at its centroid."""

    points: Array  # (pieces, 3)
    shares: Array  # summing to one
    trends: Array  # (pieces, q)
    steps: Array  # (2, 3): the sides of a whole piece

    @property
    def trend(self) -> Array:
        """The mean of each term over the area."""
        return self.shares @ self.trends


@dataclass(eq=False)
class Estimate:
    """What a solver finds at some targets. Those that it cannot krige hold NaN."""

    prediction: Array  # (m, t)
    variance: Array | None  # (t,)
    events: Events = field(default_factory=Events)

    @classmethod
    def blank(cls, layers: int, count: int, variance: bool) -> Estimate:
        """Return an estimate that is NaN at every target, to be filled with `place`."""
        return cls(np.full((layers, count), np.nan), np.full(count, np.nan) if variance else None)


def place(whole: Estimate, rows: Array | slice, part: Estimate) -> None:
    """Copy an estimate into some rows of a larger one."""
    whole.prediction[:, rows] = part.prediction
    if whole.variance is not None:
        whole.variance[rows] = part.variance
    whole.events.add(part.events)


class Coefficients(NamedTuple):
    """The trend's estimate β, (q, m), and S with SSᵀ its covariance."""

    mean: Array
    root: Array

    def first(self, terms: int) -> Coefficients:
        """Return those of the first so many terms."""
        return Coefficients(self.mean[:terms], self.root[:terms])


PROMISED_ERROR = 0.01  # the most that an iteration's `Accuracy.error` may be without a notice


class Accuracy(NamedTuple):
    """How close an iterated prediction came to global kriging's."""

    error: float  # the RMS distance, in kriging standard deviations
    steps: int


# It takes a window of a lattice, the (cells, q) trend values, the cells wanted, and whether to find the
# variance. The estimate covers every cell, row by row; what it holds for those not wanted is arbitrary.
TileSolver = Callable[[Window, Array, Array, bool], Estimate]


class Solver(ABC):
    """Kriging of one set of samples. It is safe to call from several threads."""

    # The most samples that a lattice's cell may hold for its average to be right. Fuller ones are areas.
    most_in_cell: float = 40
    portable = False  # whether it is small beside the cost of building it, and so is sent to other processes

    def __init__(self, kernel: Kernel, samples: SampleArrays) -> None:
        self.kernel = kernel
        self.samples = samples

    @abstractmethod
    def refit(self, samples: SampleArrays) -> Solver:
        """Return a solver with the same settings on other samples."""

    @abstractmethod
    def coefficients(self) -> Coefficients:
        """Return the primary's trend, by generalised least squares over all samples."""

    @abstractmethod
    def estimate(self, targets: TargetArrays, variance: bool) -> Estimate:
        """Krige a moderate number of targets on the calling thread."""

    @abstractmethod
    def on_lattice(self, lattice: Lattice) -> TileSolver:
        """Return the function that kriges the tiles of one grid."""

    @abstractmethod
    def weights(self, targets: TargetArrays) -> tuple[Array, Array]:
        """Return the (t, n) weights w and the primary's (t, q) multipliers λ of Cw + Fλ = c."""

    @abstractmethod
    def covariance(self, targets: TargetArrays) -> Array:
        """Return the errors' covariance at point targets, without their own nugget."""

    @abstractmethod
    def averages(self, areas: list[Area]) -> Estimate:
        """Krige some areas' averages on the calling thread."""

    @abstractmethod
    def leave_one_out(self) -> Estimate:
        """Krige each of the primary's readings from all others. The variance includes its own error."""

    def events(self) -> Events:
        """Return what happened before any target was kriged."""
        return Events()

    def accuracy(self) -> Accuracy | None:
        """Return how close the prediction is to global kriging's, or None if it was not iterated."""
        return None

    def prepare(self) -> None:  # noqa: B027
        """Do what all tiles need, while there is no tile to share the cores with."""

    def with_values(self, values: Array) -> Solver:
        """Return a solver of other values at the same places, in any number of layers."""
        return self.refit(replace(self.samples, values=values))

    def left_out(self, rows: Array) -> TargetArrays:
        """Return some of the primary's readings as targets, for a system that does not hold them.

        A reading's measurement error is part of its variance. It shares its nugget with the readings of
        other variables at its place.
        """
        samples = self.samples
        on = rows if self.kernel.kinds > 1 else None
        targets = point_targets(self.kernel, samples.points[rows], samples.trend[rows, : samples.terms], on)
        return replace(targets, own=targets.own + samples.error_variance[rows])

    def leave_out(self, folds: Array) -> Estimate:
        """Krige the primary's readings in each fold from all the readings outside it.

        `folds` may go on past the primary's readings, to take those of other variables out with them. Any
        that it does not reach, or gives −1, stay. A fold without which the trend is not determined gets NaN.
        """
        primaries = self.samples.primaries
        result = self.blank(primaries, True)
        for fold in np.unique(folds[:primaries]):
            rows = np.flatnonzero(folds == fold)
            held_out = rows[rows < primaries]
            others = self.samples.take(np.delete(np.arange(len(self.samples)), rows))
            design = np.vstack([others.trend, others.prior])
            if not design.size or np.linalg.matrix_rank(design) == design.shape[1]:
                place(result, held_out, self.refit(others).predict(self.left_out(held_out), True))
        return result

    def predict(
        self, targets: TargetArrays, variance: bool, fine_lattice: FineLattice | None = None
    ) -> Estimate:
        """Krige any number of targets, on all cores. Their places on a fine lattice may make it quicker."""
        result = self.blank(len(targets), variance)
        order = self.visiting_order(targets)
        runs = [order[run] for run in slices(len(targets), 4096)]
        for rows, part in zip(runs, each(lambda rows: self.estimate(targets.take(rows), variance), runs)):
            place(result, rows, part)
        return result

    def visiting_order(self, targets: TargetArrays) -> Array:
        """Return an order in which neighbours in space are mostly neighbours in the list."""
        return cKDTree(targets.centres, balanced_tree=False, compact_nodes=False).indices

    def blank(self, count: int, variance: bool) -> Estimate:
        """Return an estimate of this solver's layers that is NaN at so many targets."""
        return Estimate.blank(self.samples.values.shape[1], count, variance)


def with_loadings(kernel: Kernel, samples: SampleArrays) -> Array:
    """Return the samples as `averaged` takes them: their points, then any loading for each structure."""
    if kernel.simple:
        return samples.points
    return np.hstack([samples.points, kernel.loadings[samples.kinds]])


def _averaged_covariances(kernel: Kernel, sources: Array, targets: TargetArrays, level: float) -> Array:
    """Return the (targets, samples) covariances without the nugget, for samples as `averaged` takes them."""
    places = np.ascontiguousarray(targets.points.swapaxes(0, 1))
    return averaged(kernel.tables, level, sources, np.arange(len(sources)), places, targets.shares).T.copy()


def target_covariances(kernel: Kernel, samples: SampleArrays, targets: TargetArrays, level: float) -> Array:
    """Return the (targets, samples) covariances.

    A target that is `on` a sample shares the nugget of every reading at that place.
    """
    if kernel.simple:
        return targets.covariances(kernel, samples.points, level)
    result = _averaged_covariances(kernel, with_loadings(kernel, samples), targets, level)
    hits = np.flatnonzero(targets.on >= 0)
    if len(hits):
        same_place = kernel.correlation(-1).cross(targets.points[hits, 0], samples.points)
        result[hits] += same_place * kernel.sills[-1, 0, samples.kinds]
    return result


def times_covariance(kernel: Kernel, samples: SampleArrays, weights: Array) -> Array:
    """Return WC for rows of weights W, with C the samples' covariance, which is never held whole."""
    points = samples.points
    kinds = samples.kinds
    result = weights * samples.error_variance
    runs = slices(len(samples), 2**21 // max(len(samples), 1))
    if kernel.kinds == 1:
        result += weights * kernel.nugget
        for run in runs:
            result[:, run] += weights @ kernel.cross(points, points[run])
        return result
    for index, sills in enumerate(kernel.sills):
        correlation = kernel.correlation(index)
        for run in runs:
            result[:, run] += weights @ (correlation.cross(points, points[run]) * sills[kinds][:, kinds[run]])
    return result


def error_covariance(
    kernel: Kernel, samples: SampleArrays, targets: TargetArrays, rows: Array, weights: Array
) -> Array:
    """Return C_tt − Wc − (Wc)ᵀ + WCWᵀ, the errors' covariance for weights W on some rows of the samples."""
    used = samples.take(rows)
    c = target_covariances(kernel, used, targets_among(kernel, targets, rows), kernel.level)
    mixed = c @ weights.T
    between_predictions = times_covariance(kernel, used, weights) @ weights.T
    return kernel.cross(targets.centres, targets.centres) - mixed - mixed.T + between_predictions


def prior_spread(prior: Array) -> Array:
    """Return S, with SSᵀ the prior's covariance, and rows of zeros for the terms that have none."""
    spread = np.zeros(prior.shape[::-1])
    informed = prior.any(axis=0)
    spread[informed] = np.linalg.inv(prior[:, informed])
    return spread
