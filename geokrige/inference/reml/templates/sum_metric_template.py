"""The sum-metric model of space and time as a vector."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.standardising import Units
from geokrige.inference.reml.templates.template import Template
from geokrige.inference.reml.templates.variogram_template import VariogramTemplate
from geokrige.solvers.covariance_terms import Term, model_terms
from geokrige.variogram.joint import SpaceTime, lacks_speed, parts_of
from geokrige.variogram.models import Variogram, components_of

_SPEED_BOUNDS = (-12.0, 12.0)


class SpaceTimeUnits(NamedTuple):
    """The readings' own scales, on the map and in time. The two have the same variance."""

    space: Units
    time: Units

    @property
    def speed(self) -> float:
        """The speed at which one time step counts as much as the stations' spacing."""
        return self.space.spacing * self.space.length / (self.time.spacing * self.time.length)


class _Label(NamedTuple):
    """What an entry of the vector stands for, by which it is known again in another template."""

    part: str
    of_nugget: bool
    name: str


class SumMetricTemplate(Template[SpaceTime]):
    """The vector holds each part's parameters, and then log(speed / `units.speed`) if the speed is free."""

    def __init__(self, given: SpaceTime, units: SpaceTimeUnits, tolerance: float) -> None:
        self.given = given
        self._units = units
        self._tolerance = tolerance
        self._fits_speed = lacks_speed(given)
        self._parts = {
            name: VariogramTemplate(variogram, units.time if name == "time" else units.space)
            for name, variogram in parts_of(given).items()
        }
        self.bounds = []
        self.labels = []
        self._slices = {}
        for name, part in self._parts.items():
            self._slices[name] = slice(len(self.bounds), len(self.bounds) + len(part.bounds))
            self.bounds += part.bounds
            structures = components_of(part.given)
            for parameter in part.parameters:
                self.labels.append(_Label(name, structures[parameter.structure].is_nugget, parameter.name))
        if self._fits_speed:
            self.bounds.append(_SPEED_BOUNDS)
            self.labels.append(_Label("joint", False, "speed"))

    def with_part(self, name: str, variogram: Variogram | None) -> SumMetricTemplate:
        """Return the template with one part replaced or left out, and with its speed free."""
        parts = {**parts_of(self.given), name: variogram}
        given = SpaceTime(parts.get("space"), parts.get("time"), parts.get("joint"))
        return SumMetricTemplate(given, self._units, self._tolerance)

    def model(self, vector: Array, factor: float = 1.0) -> SpaceTime:
        """Return the model in the data's units and in days."""
        parts = {name: part.model(vector[self._slices[name]]) for name, part in self._parts.items()}
        speed = self._units.speed * math.exp(vector[-1]) if self._fits_speed else self.given.speed
        return SpaceTime(parts.get("space"), parts.get("time"), parts.get("joint"), speed)

    def terms(self, vector: Array) -> list[Term]:
        """Return the terms of the standardised values, at lags in the data's units and in days."""
        terms = model_terms(self.model(vector), self._tolerance)
        return [term._replace(sills=term.sills / self._units.space.variance) for term in terms]

    def penalty(self, vector: Array) -> tuple[float, list[float]]:
        """Add up the parts' priors. The speed has none."""
        total = 0.0
        gradient = [0.0] * len(vector)
        for name, part in self._parts.items():
            entries = self._slices[name]
            penalty, gradient[entries] = part.penalty(vector[entries])
            total += penalty
        return total, gradient

    def starts(self) -> list[Array]:
        """Return starts at a short and a long range in space, each at three speeds if the speed is free."""
        starts = [self._start_of_parts(longest) for longest in (0.2, 1.0)]
        if not self._fits_speed:
            return starts
        return [np.append(start, log_speed) for start in starts for log_speed in (-2.5, 0, 2.5)]

    def _start_of_parts(self, longest_in_space: float) -> Array:
        """Return the parts' entries at a start, where they share the variance equally."""
        longest_in_time = min(12 * self._units.time.spacing, 1)
        entries = []
        for name, part in self._parts.items():
            ranges = part.nested_ranges(longest_in_time if name == "time" else longest_in_space)
            start = part.start(ranges, nugget=0.2)
            for index, parameter in enumerate(part.parameters):
                if parameter.name == "size":
                    start[index] -= math.log(len(self._parts))
            entries.append(start)
        return np.concatenate(entries)

    def carried_over(self, other: SumMetricTemplate, vector: Array) -> Array:
        """Return the vector with the values of another template's, which has all of these parameters."""
        entries = dict(zip(other.labels, vector))
        return np.array([entries[label] for label in self.labels])
