"""A variogram's free parameters as a vector, in the fit's own units."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.inference.reml.standardising import Units
from geokrige.inference.reml.templates.template import Template
from geokrige.solvers.covariance_terms import EXACTLY, Term, model_terms
from geokrige.variogram.components import AUTO, Component
from geokrige.variogram.models import Variogram, assemble, components_of

_LONGEST_RANGE = 30.0  # in extents
_SIZE_BOUNDS = (1e-7, 1e5)
_SHAPE_BOUNDS = {"nu": (0.15, 8), "alpha": (0.2, 2), "exponent": (0.05, 1.95)}
_NEAR_BOUND = 0.05  # an entry within this of a bound counts as being at it
_NESTING = 6.0  # at a start, each structure's range over that of the one before

# The variances of the normal priors on the entries of anisotropy, and on log(range / extent) above 0.
_ANISOTROPY_VARIANCE = 0.6
_LONG_RANGE_VARIANCE = 4


class FreeParameter(NamedTuple):
    """One entry of the vector, with its bounds."""

    structure: int  # its index among the variogram's
    name: str  # size, range, nu, alpha, exponent, angle, ratio, cosine, sine or vertical
    lowest: float
    highest: float


class VariogramTemplate(Template[Variogram]):
    """A variogram with free parameters. The other templates are built from these.

    Sizes, which are sills or slopes, enter by their logarithms, as do ranges and shapes. Free anisotropy
    enters as (cosine, sine) = −log(ratio)·(cos 2·angle, sin 2·angle), which is smooth where the structure is
    isotropic.

    Parameters
    ----------
    given : Variogram
        In the data's units, with the parameters to fit left out.
    units : Units
    may_profile : bool
        Whether the variogram is the readings' whole covariance. Then, if no size is given, the template is
        `profiled`: one size is held at 1, and the likelihood finds the factor on all of them in closed form.
    with_depth : bool
        Whether a structure whose range is fitted has its vertical range fitted too.
    """

    def __init__(
        self, given: Variogram, units: Units, may_profile: bool = False, with_depth: bool = False
    ) -> None:
        self.given = _with_free_vertical(given) if with_depth else given
        self.units = units
        self._may_profile = may_profile
        self._with_depth = with_depth
        self._structures = components_of(units.to_fit(self.given))
        self._continuous = [index for index, part in enumerate(self._structures) if not part.is_nugget]
        self._held_at_one = self._size_to_hold() if may_profile else None
        self.profiled = self._held_at_one is not None
        self.parameters = [
            FreeParameter(index, *entry)
            for index in range(len(self._structures))
            for entry in self._free_entries(index)
        ]
        self.bounds = [(parameter.lowest, parameter.highest) for parameter in self.parameters]

    def with_structures(self, structures: Iterable[Component]) -> VariogramTemplate:
        """Return the template of other structures, for the same readings."""
        return VariogramTemplate(assemble(structures), self.units, self._may_profile, self._with_depth)

    def _size_to_hold(self) -> int | None:
        """Return the structure whose size stays 1, or None if given sizes leave no common factor to find."""
        free = [index for index, structure in enumerate(self._structures) if structure.size is None]
        if not free or any(structure.size for structure in self._structures):
            return None
        return max(free, key=lambda index: index in self._continuous)

    def _free_entries(self, index: int) -> Iterator[tuple[str, float, float]]:
        """Yield the name and the bounds of each entry that a structure has in the vector."""
        structure = self._structures[index]
        free = structure.free
        if structure.size is None and index != self._held_at_one:
            yield _logarithmic("size", *_SIZE_BOUNDS)
        if "scale" in free:
            yield _logarithmic("range", self.units.spacing / 2, _LONGEST_RANGE)
        shape_name = structure.family.shape_name
        if shape_name in free:
            yield _logarithmic(shape_name, *_SHAPE_BOUNDS[shape_name])
        if "angle" in free and "ratio" in free:
            yield "cosine", -3.0, 3.0
            yield "sine", -3.0, 3.0
        elif "angle" in free:
            yield "angle", -10.0, 10.0
        elif "ratio" in free:
            yield "ratio", -4.0, 0.0
        if "vertical" in free:
            middle = math.log(self.units.vertical or 1)
            yield "vertical", middle - 7, middle + 7

    @property
    def parameter_count(self) -> int:
        """The number of parameters that are fitted, the profiled factor among them."""
        return len(self.parameters) + self.profiled

    def complexity(self, freedom: float) -> float:
        """Charge for the parameters, and more for the families that need more evidence."""
        structures = components_of(self.given)
        complexity: float = self.parameter_count
        if any(structure.family.compact for structure in structures):
            # A compact model's likelihood has many peaks along its range, so it can chase noise.
            complexity += 1 + freedom / 2000
        if len(structures) == 2:
            # A model that is too smooth predicts worse than one that is too rough.
            complexity += math.log(2 * (structures[1].shape or 0.5))
        return complexity

    def penalty(self, vector: Array) -> tuple[float, list[float]]:
        """Ask for some evidence of strong anisotropy, and of ranges beyond the extent.

        A few samples leave both all but undetermined. With hundreds, the likelihood outweighs these priors.
        """
        total = 0.0
        gradient = [0.0] * len(vector)
        for index, (parameter, entry) in enumerate(zip(self.parameters, vector.tolist())):
            if parameter.name in ("cosine", "sine"):
                variance = _ANISOTROPY_VARIANCE
            elif parameter.name == "range" and entry > 0:
                variance = _LONG_RANGE_VARIANCE
            else:
                continue
            total += entry * entry / variance
            gradient[index] = 2 * entry / variance
        return total, gradient

    def standardised(self, vector: Array, factor: float = 1.0) -> Variogram:
        """Return the variogram in the fit's units, with its free sizes times `factor`."""
        return assemble(self._structure_at(index, vector, factor) for index in range(len(self._structures)))

    def _structure_at(self, index: int, vector: Array, factor: float) -> Component:
        """Return one structure in the fit's units, with its free parameters filled in."""
        structure = self._structures[index]
        entries = {
            parameter.name: float(entry)
            for parameter, entry in zip(self.parameters, vector)
            if parameter.structure == index
        }
        values = _decoded(entries)
        if structure.size is None:
            values[structure.family.parameters[0]] = values.pop("size", 1.0) * factor
        elif "exponent" in values:
            # A slope that is given in the data's units changes with the exponent in the fit's.
            slope = components_of(self.given)[index].need("slope")
            values["slope"] = slope * self.units.length ** values["exponent"] / self.units.variance
        if structure.family.name == "hole" and "range" in values:
            values["scale"] = values.pop("range") / math.pi
        return structure.changed(**values)

    def model(self, vector: Array, factor: float = 1.0) -> Variogram:
        """Return the variogram in the data's units, with the given parameters exactly as they were given."""
        fitted = self.units.to_data(self.standardised(vector, factor))
        structures = []
        for structure, asked in zip(components_of(fitted), components_of(self.given)):
            fixed = {name: value for name, value in asked.given.items() if value is not None}
            structures.append(structure.changed(**fixed))
        return assemble(structures)

    def terms(self, vector: Array) -> list[Term]:
        """Return the terms in the fit's units. The likelihood's fast path does without them."""
        return model_terms(self.standardised(vector), EXACTLY)

    def nested_ranges(self, longest: float) -> list[float]:
        """Return a range to start from for each continuous structure, rising to the longest."""
        count = max(len(self._continuous), 1)
        return (longest * _NESTING ** np.arange(1 - count, 1)).tolist()

    def start(self, ranges: Sequence[float], nugget: float, like: Sequence[Component] = ()) -> Array:
        """Return a vector within the bounds to search from.

        It has these `ranges`, in extents, the `nugget`'s share of the variance, and the anisotropy of the
        fitted structures `like`. Where there are too few ranges or structures, the last serves for the rest.
        """
        sill = (1 - nugget) / max(len(self._continuous), 1)
        unit = sill if self.profiled else 1
        vector = []
        for parameter in self.parameters:
            if parameter.structure in self._continuous:
                position = self._continuous.index(parameter.structure)
                size = sill
            else:
                position = 0
                size = nugget
            entries = self._anisotropy_entries(like[min(position, len(like) - 1)] if like else None)
            entries["size"] = math.log(size / unit)
            entries["range"] = math.log(ranges[min(position, len(ranges) - 1)])
            entry = entries.get(parameter.name, 0.0)  # a shape starts at 1
            vector.append(min(max(entry, parameter.lowest), parameter.highest))
        return np.array(vector)

    def _anisotropy_entries(self, like: Component | None) -> dict[str, float]:
        """Return entries that start near a fitted structure's anisotropy, or else near none."""
        stretch = 0.0
        angle = 0.0
        vertical = self.units.vertical or 1
        if like is not None:
            stretch = -math.log(like.ratio or 1)
            angle = math.radians(like.angle or 0)
            vertical = like.vertical or vertical
        return {
            "cosine": stretch * math.cos(2 * angle) + 1e-3,  # at isotropy itself there is no angle
            "sine": stretch * math.sin(2 * angle),
            "angle": angle,
            "ratio": -0.3,
            "vertical": math.log(vertical),
        }

    def starts(self) -> list[Array]:
        """Return starts at four ranges, each with a small and a large nugget, or else with four angles."""
        starts = [
            self.start(self.nested_ranges(longest), nugget)
            for longest in np.geomspace(min(4 * self.units.spacing, 0.2), 1.0, 4)
            for nugget in (0.05, 0.4)
        ]
        is_angle = np.array([parameter.name == "angle" for parameter in self.parameters])
        if is_angle.any():
            turn = np.where(is_angle, np.pi / 4, 0.0)
            starts = [start + turns * turn for start in starts[::2] for turns in range(4)]
        distinct = {start.tobytes(): start for start in starts}
        return list(distinct.values())

    def at_bounds(self, vector: Array) -> Iterator[tuple[FreeParameter, bool]]:
        """Yield each parameter that is at a bound, and whether that is the upper one."""
        for parameter, entry in zip(self.parameters, vector):
            if entry <= parameter.lowest + _NEAR_BOUND:
                yield parameter, False
            elif entry >= parameter.highest - _NEAR_BOUND:
                yield parameter, True


def _logarithmic(name: str, lowest: float, highest: float) -> tuple[str, float, float]:
    """Return the name and the bounds of an entry that is a parameter's logarithm."""
    return name, math.log(lowest), math.log(highest)


def _decoded(entries: dict[str, float]) -> dict[str, float]:
    """Return the parameters that one structure's entries of the vector stand for."""
    values = {name: math.exp(entry) for name, entry in entries.items() if name not in ("cosine", "sine")}
    if "cosine" in entries:
        values["ratio"] = math.exp(-math.hypot(entries["cosine"], entries["sine"]))
        values["angle"] = math.degrees(math.atan2(entries["sine"], entries["cosine"]) / 2) % 180
    elif "angle" in entries:
        values["angle"] = math.degrees(entries["angle"]) % 180
    # Rounding must not take these beyond what a structure accepts.
    if "alpha" in values:
        values["alpha"] = min(values["alpha"], 2.0)
    if "ratio" in values:
        values["ratio"] = min(values["ratio"], 1.0)
    return values


def _with_free_vertical(variogram: Variogram) -> Variogram:
    """Leave the vertical range to be fitted wherever the horizontal one is, unless it is given."""
    structures = []
    for structure in components_of(variogram):
        if {"scale", "slope"} & set(structure.free) and "vertical" not in structure.given:
            structures.append(structure.changed(vertical=AUTO))
        else:
            structures.append(structure)
    return assemble(structures)
