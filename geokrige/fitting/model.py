"""What the fitting step hands on: layers with their variograms, and the solvers that they share."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.fitting.adaptive.choices import Choice
from geokrige.fitting.options import TrendOptions
from geokrige.fitting.reach import Reach
from geokrige.fitting.readings import Axes
from geokrige.fitting.samples import Samples
from geokrige.gis.frame import Frame
from geokrige.inference.choice import Candidate
from geokrige.inference.local_variance import LocalVariance
from geokrige.memo import Memo
from geokrige.solvers.choose import make_solver
from geokrige.solvers.interface import Accuracy, Solver
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.neighborhoods import Neighborhood, Patches
from geokrige.solvers.patches.solver import ONE_PATCH
from geokrige.threads import slices
from geokrige.variogram.families import Nugget
from geokrige.variogram.models import Variogram, is_zero

_RUN = 128  # more layers than this are mapped a quarter as many at a time


@dataclass(frozen=True, eq=False)
class Layer:
    samples: Samples
    variogram: Variogram
    neighborhood: Neighborhood
    candidates: tuple[Candidate, ...]
    notices: tuple[str, ...]
    local_variance: LocalVariance | None = None
    choices: tuple[Choice, ...] = ()


class LayerGroup:
    """Layers with the same places and variogram, and their one solver, which is built on first use."""

    def __init__(self, layers: dict[int, Layer]) -> None:
        self.positions, self.members = list(layers), [layer.samples for layer in layers.values()]
        self.local_variances = [layer.local_variance for layer in layers.values()]
        first = layers[self.positions[0]]
        self.samples, self.neighborhood, self.fitted_variogram = (
            first.samples,
            first.neighborhood,
            first.variogram,
        )
        # A zero variogram has no system. Least squares gives the same prediction, with no variance.
        self.certain = is_zero(first.variogram) and not self.samples.noise.all()
        self.variogram = Nugget(1) if self.certain else first.variogram
        self._solver: Memo[Solver] = Memo(1)
        self._index: Memo[cKDTree] = Memo(1)
        self._reach: Memo[Reach] = Memo(1)

    @property
    def solver(self) -> Solver:
        return self._solver.get(None, self._build)

    @property
    def iterated(self) -> bool:
        """Whether the solver finds its prediction by iteration, if it can."""
        return isinstance(self.neighborhood, Patches) and len(self.samples) > ONE_PATCH

    @property
    def accuracy(self) -> Accuracy | None:
        return self.solver.accuracy() if self.iterated else None

    def _build(self) -> Solver:
        arrays = self.samples.arrays
        if len(self.members) > 1:
            arrays = replace(arrays, values=np.hstack([member.arrays.values for member in self.members]))
        return make_solver(Kernel(self.variogram), arrays, self.neighborhood)

    @property
    def reach(self) -> Reach:
        return self._reach.get(None, lambda: Reach(self.samples, self.variogram))

    @property
    def index(self) -> cKDTree:
        """For finding the samples near a place."""
        return self._index.get(
            None, lambda: cKDTree(self.samples.points, balanced_tree=False, compact_nodes=False)
        )


@dataclass(frozen=True, eq=False)
class FittedModel:
    layers: list[Layer | None]  # None for one that had too few samples
    axes: Axes
    groups: list[LayerGroup]

    @classmethod
    def of(cls, layers: list[Layer | None], axes: Axes) -> FittedModel:
        alike: dict[Hashable, dict[int, Layer]] = {}
        for position, layer in enumerate(layers):
            if layer is not None:
                key = len(layers) > 1 and _fingerprint(layer.samples), layer.variogram, layer.neighborhood
                alike.setdefault(key, {})[position] = layer
        return cls(layers, axes, [LayerGroup(group) for group in alike.values()])

    @property
    def present(self) -> list[Layer]:
        return [layer for layer in self.layers if layer]

    def runs(self) -> list[slice]:
        """Runs of layers to work on in turn, so that only a few runs' solvers are held at a time."""
        whole = len(self.layers) <= _RUN or any(group.iterated for group in self.groups)
        return slices(len(self.layers), len(self.layers) if whole else _RUN // 4)

    def of_run(self, run: slice) -> FittedModel:
        """Some of the layers, with solvers of their own."""
        if run.stop - run.start == len(self.layers):
            return self
        return FittedModel.of(self.layers[run], Axes.stack(self.axes.names[run]))

    @property
    def first(self) -> Layer:
        """The only layer, or the one that stands for what all layers share."""
        return next(layer for layer in self.layers if layer)

    @property
    def frame(self) -> Frame:
        return self.first.samples.frame

    @property
    def trend_options(self) -> TrendOptions:
        return self.first.samples.trend_options


def _fingerprint(samples: Samples) -> Hashable:
    """Equal for layers whose kriging systems differ only in the values."""
    places = hashlib.sha256(
        np.column_stack([samples.xyz, samples.arrays.noise, samples.covariates]).tobytes()
    ).digest()
    return (
        places,
        samples.trend_options.key,
        samples.shrinkage and (samples.shrinkage.curved, samples.shrinkage.deviations.tobytes()),
    )
