"""Conditional simulation, as kriging of what an unconditional field leaves at the samples.

With u an unconditional realisation, u + krige(z − u) honours the samples and has the kriging errors'
covariance. Kriging estimates the trend of z − u too, which brings in its uncertainty. A local variance
stretches each realisation about the kriged mean.

Under a space-time model u is one field over all times, so realisations are right jointly in time. The layers
of a stack have no model between them, and are drawn independently.
"""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.simulation.random_fields import RandomField
from geokrige.inference.transforms.families import Indicator
from geokrige.mapping.map_layers import MapLayers
from geokrige.mapping.matrices import check_matrix
from geokrige.mapping.outputs import Outputs
from geokrige.mapping.points import results_at
from geokrige.mapping.predictor import Design, Predictor
from geokrige.mapping.targets import Targets
from geokrige.memo import Memo
from geokrige.model.fitted import FittedModel
from geokrige.model.layer_groups import LayerGroup
from geokrige.option_checks import whole_number
from geokrige.samples.axes import Axes
from geokrige.solvers.interface import Estimate, Solver, prior_spread
from geokrige.threads import each, serial_blas

MOST_REALISATIONS = 50_000
_MOST_DRAWN_READINGS = 2e8  # over the realisations of one layer
_EARLIEST = np.datetime64("-9999-01-01", "s")  # from which a time is counted, as a key must not be negative


class _Stream(IntEnum):
    """The independent streams of random numbers that a realisation draws on, beside its field's."""

    AT_READINGS = 1
    MEASUREMENT_ERRORS = 2
    NUGGET_AT_TARGETS = 3


class Conditioning:
    """The unconditional realisations of one layer, and the solver of what they leave at its readings."""

    def __init__(self, group: LayerGroup, count: int, seed: int) -> None:
        self.group = group
        self.count = count
        self._seed = seed
        self._field: Memo[RandomField] = Memo(1)
        self._solver: Memo[Solver] = Memo(1)

    @property
    def field(self) -> RandomField:
        """All of u but the nugget of one reading or target."""
        solver = self.group.solver
        return self._field.get(None, lambda: RandomField(solver.kernel, solver.samples, self._seed))

    @property
    def solver(self) -> Solver:
        """The solver of z − u for each realisation, and last of z itself if there is a local variance."""
        return self._solver.get(None, self._build_solver)

    def nugget_and_coefficients(self, number: int) -> tuple[Array, Array]:
        """Return a realisation's nugget at the readings, and its trend coefficients under the prior."""
        random = self.field.random(number, _Stream.AT_READINGS)
        readings = self.group.solver.samples
        nugget = random.normal(size=len(readings)) * self.group.variogram.nugget**0.5
        return nugget, prior_spread(readings.prior) @ random.normal(size=len(readings.prior))

    def _draw_readings(self, number: int) -> Array:
        """Return what a realisation would have given as readings, measurement errors included."""
        readings = self.group.solver.samples
        nugget, coefficients = self.nugget_and_coefficients(number)
        errors = self.field.random(number, _Stream.MEASUREMENT_ERRORS).normal(size=len(readings))
        errors *= np.sqrt(readings.error_variance)
        return self.field.at_readings(number, nugget) + readings.trend @ coefficients + errors

    def _build_solver(self) -> Solver:
        """Condition all realisations at once, as columns of values."""
        observed = self.group.solver.samples.values
        if self.group.certain:
            values = np.tile(observed, self.count)
        else:
            values = observed - np.array(each(self._draw_readings, range(self.count))).T
        if self.group.layer.local_variance:
            values = np.hstack([values, observed])
        with serial_blas():
            return self.group.solver.with_values(values)


class Simulator(Predictor):
    """A predictor whose layers are the realisations of one plane, from position `first` on."""

    draws = True

    def __init__(self, conditioning: Conditioning, first: int, time: np.datetime64 | None = None) -> None:
        positions = list(range(first, first + conditioning.count))
        super().__init__(conditioning.group, Outputs(variance=False), positions, time)
        self.conditioning = conditioning
        self.needs_points = True
        self.needs_variance = False

    @property
    def solver(self) -> Solver:
        """The solver of what each realisation leaves at the readings."""
        return self.conditioning.solver

    def finish(self, estimate: Estimate, design: Design) -> list[list[Array]]:
        """Return each realisation, on the values' own scale."""
        self.honour(estimate, design)
        assert design.points is not None
        points = design.points.copy()
        points[design.hits] = self.solver.samples.points[design.hit_samples]
        points = points[design.usable]
        local = self.group.layer.local_variance
        stretch = None if local is None else np.sqrt(design.factors(local))
        zeros = self.on_zeros(design)
        results = []
        for number in range(self.conditioning.count):
            field = self._unconditional(number, design, points) + estimate.prediction[number]
            if stretch is not None:
                kriged = estimate.prediction[-1]
                field = kriged + stretch * (field - kriged)
            values = self.group.samples.transform.back(field + design.known)
            values[zeros] = 0
            results.append([values])
        return results

    def _unconditional(self, number: int, design: Design, usable_points: Array) -> Array:
        """Return u at some targets, or NaN at those that are unusable."""
        values = np.where(design.usable, 0.0, np.nan)
        if self.group.certain:
            return values
        field = self.conditioning.field
        key = design.key if self.time is None else (*design.key, int((self.time - _EARLIEST).astype(int)))
        nugget = field.random(number, _Stream.NUGGET_AT_TARGETS, *key).normal(size=len(values))
        nugget *= self.group.variogram.nugget**0.5
        if len(design.hits) or len(self.group.samples.prior.root):
            at_readings, coefficients = self.conditioning.nugget_and_coefficients(number)
            nugget[design.hits] = at_readings[design.hit_samples]
            values += design.trend @ coefficients[: design.trend.shape[1]]
        values += nugget
        values[design.usable] += field.at_targets(number, usable_points)
        return values


class Realisations(MapLayers):
    """`count` realisations of every plane. Without a `seed`, one is drawn."""

    def __init__(self, model: FittedModel, count: int, seed: int | None, times: Array | None = None) -> None:
        super().__init__(model, times)
        if isinstance(model.first.samples.transform, Indicator):
            raise InputError(
                "simulate cannot be combined with an indicator transform. Simulate the values and apply "
                "the threshold."
            )
        self.depth = whole_number("count", count, 1, MOST_REALISATIONS)
        if seed is None:
            seed = int(np.random.default_rng().integers(2**31))
        self.seed = whole_number("seed", seed, 0)
        readings = max(layer.reading_count for layer in model.present)
        if self.depth * readings > _MOST_DRAWN_READINGS:
            raise InputError(
                f"count={count:,} is too many for {readings:,} samples at once. Make several calls with "
                "other seeds."
            )
        # A model of one layer is conditioned once, for all the times that it is mapped at.
        self._shared = None if model.axes.stacked else Conditioning(model.groups[0], self.depth, self.seed)

    @cached_property
    def axes(self) -> Axes:
        """The realisations of the first plane, then those of the next, and so on."""
        planes = self.planes
        names = [f"realization {number}" for number in range(self.depth)]
        if planes.stacked:
            names = [f"{plane} {name}" for plane in planes.names for name in names]
        dimensions = planes.dimensions | {"realization": np.arange(self.depth)}
        return Axes(names, dimensions, planes.times if planes.stacked and self.depth == 1 else None)

    @property
    def outputs(self) -> list[str]:
        """The one thing that a realisation has."""
        return ["simulation"]

    @property
    def tags(self) -> dict[str, str]:
        """The model's, and the seed."""
        return super().tags | {"seed": str(self.seed)}

    def _predictors(self, planes: slice) -> list[Predictor]:
        """Return a simulator for each plane that is not empty."""
        simulators: list[Predictor] = []
        for plane in range(planes.start, planes.stop):
            first = (plane - planes.start) * self.depth
            if self._shared is not None:
                simulators.append(
                    Simulator(self._shared, first, None if self.times is None else self.times[plane])
                )
            elif self.model.layers[plane] is not None:
                seed = int(np.random.SeedSequence([self.seed, plane]).generate_state(1, np.uint64)[0])
                (group,) = self.model.only(plane).groups
                simulators.append(Simulator(Conditioning(group, self.depth, seed), first))
        return simulators


def simulate_points(realisations: Realisations, targets: Targets) -> Array:
    """Return the (layers, targets) values. Targets at one place and time get one value."""
    if targets.polygons:
        raise InputError(
            "simulate takes a grid or points, not polygons. Simulate a grid with them as mask, and average "
            "it."
        )
    check_matrix("simulate", 2 * len(realisations.axes.names), len(targets))
    values = results_at(realisations, targets)[:, 0]
    _, first, inverse = np.unique(targets.coordinates, axis=0, return_index=True, return_inverse=True)
    return values[:, first[inverse.ravel()]]
