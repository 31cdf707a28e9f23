"""Conditional simulation, as kriging of what an unconditional field leaves at the samples.

With u an unconditional realisation, u + krige(z − u) honours the samples and has the kriging
errors' covariance. Kriging estimates the trend of z − u too, which brings in its uncertainty. A
local variance stretches each realisation about the kriged mean.
"""

from __future__ import annotations

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.fitting.groups import LayerGroup
from geokrige.fitting.model import FittedModel
from geokrige.fitting.readings import Axes
from geokrige.inference.simulation.joint_fields import JointFields
from geokrige.inference.simulation.random_fields import Fields
from geokrige.inference.transforms.families import Indicator
from geokrige.mapping.matrices import check_matrix
from geokrige.mapping.metadata import model_tags
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.points import predict_targets
from geokrige.mapping.predictor import Design, Predictor
from geokrige.mapping.region import Region
from geokrige.mapping.targets import Targets
from geokrige.mapping.tiles import TiledMap
from geokrige.memo import Memo
from geokrige.option_checks import whole_number
from geokrige.solvers.interface import Estimate, Solver, prior_spread
from geokrige.threads import each, serial_blas

MOST_REALISATIONS = 50_000


class Simulator(Predictor):
    """A predictor whose layers are realisations."""

    draws = True

    def __init__(self, group: LayerGroup, count: int, seed: int | None) -> None:
        super().__init__(group, Outputs(variance=False))
        self.samples = group.samples
        self.needs_points = True
        self.needs_variance = False
        if isinstance(self.samples.transform, Indicator):
            raise InputError(
                "simulate cannot be combined with an indicator transform. Simulate the values and apply "
                "the threshold."
            )
        if self.samples.frame.time:
            raise InputError(
                "simulate cannot be combined with space_time. Fit one date by itself, and simulate that."
            )
        self.count = whole_number("count", count, 1, MOST_REALISATIONS)
        self.seed = (
            int(np.random.default_rng().integers(2**31)) if seed is None else whole_number("seed", seed, 0)
        )
        if self.count * len(group.spots.rows) > 2e8:
            raise InputError(
                f"count={count:,} is too many for {len(group.spots.rows):,} samples at once. Make several "
                "calls "
                "with other seeds."
            )
        self._local = group.local_variances[0]
        self.positions = list(range(self.count))
        self._fields: Memo[Fields] = Memo(1)
        self._solver: Memo[Solver] = Memo(1)

    @property
    def solver(self) -> Solver:
        """Of what each unconditional realisation leaves at the samples, and under a local variance of
        the samples themselves too."""
        return self._solver.get(None, self._build)

    @property
    def fields(self) -> Fields:
        return self._fields.get(
            None, lambda: Fields(self.group.solver.kernel, self.samples.points, self.seed)
        )

    def _at_samples(self, number: int) -> tuple[Array, Array]:
        """A realisation's nugget at the samples, and its trend coefficients under the prior."""
        random = self.fields.random(number, 1)
        samples = self.group.solver.samples
        prior = samples.prior
        nugget = random.normal(size=len(samples)) * self.group.variogram.nugget**0.5
        return nugget, prior_spread(prior) @ random.normal(size=len(prior))

    def _build(self) -> Solver:
        samples = self.group.solver.samples
        kernel = self.group.solver.kernel
        fields = self.fields
        joint = JointFields(fields, kernel, samples) if kernel.kinds > 1 else None

        def readings(number: int) -> Array:
            nugget, coefficients = self._at_samples(number)
            errors = fields.random(number, 2).normal(size=len(samples)) * np.sqrt(samples.error_variance)
            field = (
                joint.readings(number, nugget) if joint else fields.evaluate(number, samples.points) + nugget
            )
            return field + samples.trend @ coefficients + errors

        drawn = np.array(each(readings, range(self.count))).T
        values = samples.values - drawn * (not self.group.certain)
        with serial_blas():
            return self.group.solver.with_values(
                np.hstack([values, samples.values]) if self._local else values
            )

    def finish(self, estimate: Estimate, design: Design) -> list[list[Array]]:
        self.honour(estimate, design)
        assert design.points is not None
        points = design.points.copy()
        result = []
        points[design.hits] = self.solver.samples.points[design.hit_samples]
        points = points[design.usable]
        stretch = self._local and np.sqrt(design.factors(self._local))
        for number, kriged in enumerate(estimate.prediction[: self.count]):
            field = np.where(design.usable, 0.0, np.nan)
            if not self.group.certain:
                at_samples, coefficients = (
                    self._at_samples(number)
                    if len(design.hits) or len(self.samples.prior[1])
                    else (np.empty(0), self.samples.prior[0] * 0)
                )
                nugget = (
                    self.fields.random(number, 3, *design.key).normal(size=len(field))
                    * self.group.variogram.nugget**0.5
                )
                nugget[design.hits] = at_samples[design.hit_samples]
                field += nugget + design.trend @ coefficients[: design.trend.shape[1]]
                field[design.usable] += self.fields.evaluate(number, points)
            field += kriged
            if stretch is not None:
                field = estimate.prediction[-1] + stretch * (field - estimate.prediction[-1])
            values = self.samples.transform.back(field + design.known)
            values[self.on_zeros(design)] = 0
            result.append([values])
        return result


def simulation_map(model: FittedModel, simulator: Simulator, region: Region) -> TiledMap:
    numbers = simulator.positions
    axes = Axes([f"realization {k}" for k in numbers], {"realization": np.array(numbers)})
    tags = model_tags(model) | {"seed": str(simulator.seed)}
    return TiledMap([simulator], region, axes, ["simulation"], tags)


def simulate_points(simulator: Simulator, targets: Targets) -> Array:
    """The (realisations, targets). Targets at one place get one value."""
    if targets.polygons:
        raise InputError(
            "simulate takes a grid or points, not polygons. Simulate a grid with them as mask, and average "
            "it."
        )
    check_matrix("simulate", 2 * simulator.count, len(targets))
    values = predict_targets(simulator, targets)[:, 0]
    first, inverse = np.unique(targets.xyz, axis=0, return_index=True, return_inverse=True)[1:]
    return values[:, first[inverse.ravel()]]
