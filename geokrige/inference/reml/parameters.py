"""A variogram's free parameters as a vector for an optimiser, in units free of the data's own."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.variogram.components import Component
from geokrige.variogram.models import Variogram, assemble, components_of

LONGEST_RANGE = 30.0  # in extents
_LEAST_NUGGET = 1e-7


@dataclass(frozen=True)
class Units:
    """The data's own scales. Within the fit, the extent and the residual variance are both 1."""

    length: float
    variance: float
    spacing: float  # between neighbouring samples, in extents
    vertical: float | None  # in three dimensions, the vertical extent over the horizontal

    def convert(self, variogram: Variogram, inward: bool) -> Variogram:
        length, variance = (1 / self.length, 1 / self.variance) if inward else (self.length, self.variance)
        structures = []
        for s in components_of(variogram):
            factors = {"psill": variance, "scale": length, "range": length}
            factors["slope"] = variance / length ** (s.shape or 1)
            structures.append(
                s.changed(**{k: v * factors[k] for k, v in s.given.items() if k in factors and v is not None})
            )
        return assemble(structures)


class Slot(NamedTuple):
    structure: int
    name: str
    lowest: float
    highest: float


class Parameters:
    """Sizes, ranges and shapes enter by their logarithms. Free anisotropy enters as the vector
    −log(ratio)·(cos 2·angle, sin 2·angle), which is smooth where the structure is isotropic.

    With `profile`, one size is held at 1, since the likelihood finds the common factor in closed form.
    """

    def __init__(self, template: Variogram, units: Units, may_profile: bool) -> None:
        self.given = template
        self.units = units
        self.template = units.convert(template, inward=True)
        structures = components_of(self.template)
        free_sizes = [i for i, s in enumerate(structures) if s.size is None]
        self.profile = may_profile and bool(free_sizes) and not any(s.size for s in structures)
        self.anchor = max(free_sizes, key=lambda i: not structures[i].is_nugget) if self.profile else -1
        self.slots = [Slot(i, *slot) for i, s in enumerate(structures) for slot in self._slots(i, s)]
        self.count = len(self.slots) + self.profile

    def _slots(self, index: int, structure: Component) -> list[tuple[str, float, float]]:
        free = structure.free
        log = math.log
        slots = []
        if structure.size is None and index != self.anchor:
            slots.append(("size", log(_LEAST_NUGGET), log(1e5)))
        if "scale" in free:
            slots.append(("range", log(self.units.spacing / 2), log(LONGEST_RANGE)))
        if structure.family.shape_name in free:
            low, high = {"nu": (0.15, 8), "alpha": (0.2, 2), "exponent": (0.05, 1.95)}[
                structure.family.shape_name
            ]
            slots.append((structure.family.shape_name, log(low), log(high)))
        if "angle" in free and "ratio" in free:
            slots += [("cosine", -3.0, 3.0), ("sine", -3.0, 3.0)]
        elif "angle" in free or "ratio" in free:
            slots.append(("angle", -10.0, 10.0) if "angle" in free else ("ratio", -4.0, 0.0))
        if "vertical" in free:
            slots.append(("vertical", log(self.units.vertical or 1) - 7, log(self.units.vertical or 1) + 7))
        return slots

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(slot.lowest, slot.highest) for slot in self.slots]

    def variogram(self, vector: Array, factor: float = 1.0) -> Variogram:
        """The variogram in the fit's units, with its free sizes times `factor`."""
        structures = []
        for index, structure in enumerate(components_of(self.template)):
            raw = {slot.name: float(x) for slot, x in zip(self.slots, vector) if slot.structure == index}
            found = {name: math.exp(x) for name, x in raw.items()}
            if "cosine" in raw:
                found["ratio"] = math.exp(-math.hypot(raw["cosine"], raw["sine"]))
                raw["angle"] = math.atan2(raw["sine"], raw["cosine"]) / 2
                del found["cosine"], found["sine"]
            if "angle" in raw:
                found["angle"] = math.degrees(raw["angle"]) % 180
            if "alpha" in found:
                found["alpha"] = min(found["alpha"], 2.0)
            if "ratio" in found:
                found["ratio"] = min(found["ratio"], 1.0)
            if structure.size is None:
                found[structure.family.parameters[0]] = found.pop("size", 1.0) * factor
            elif not structure.family.bounded and "exponent" in found:
                slope = components_of(self.given)[index].need("slope")
                found["slope"] = slope * self.units.length ** found["exponent"] / self.units.variance
            if structure.family.name == "hole" and "range" in found:
                found["scale"] = found.pop("range") / math.pi
            structures.append(structure.changed(**found))
        return assemble(structures)

    def result(self, vector: Array, factor: float) -> Variogram:
        """The variogram in the data's units, with the given parameters exactly as they were given."""
        fitted = components_of(self.units.convert(self.variogram(vector, factor), inward=False))
        return assemble(
            found.changed(**{name: value for name, value in asked.given.items() if value is not None})
            for found, asked in zip(fitted, components_of(self.given))
        )

    def vector(self, ranges: list[float], nugget: float, like: list[Component] | None = None) -> Array:
        """A starting point: a range for each continuous structure, the nugget's share of the variance,
        and the anisotropy of some structures that are fitted already."""
        structures = components_of(self.template)
        continuous = [i for i, s in enumerate(structures) if not s.is_nugget]
        each = (1 - nugget) / max(len(continuous), 1)
        start = []
        for slot in self.slots:
            turn = continuous.index(slot.structure) if slot.structure in continuous else 0
            model = like[min(turn, len(like) - 1)] if like else None
            stretch, angle = (
                (-math.log(model.ratio or 1), math.radians(model.angle or 0)) if model else (0, 0)
            )
            size = (each if slot.structure in continuous else nugget) / (each if self.profile else 1)
            options = {
                "size": math.log(size),
                "range": math.log(ranges[min(turn, len(ranges) - 1)]),
                "cosine": stretch * math.cos(2 * angle) + 1e-3,
                "sine": stretch * math.sin(2 * angle),
                "angle": angle,
                "ratio": -0.3,
                "vertical": math.log((model and model.vertical) or self.units.vertical or 1),
            }
            start.append(min(max(options.get(slot.name, 0.0), slot.lowest), slot.highest))
        return np.array(start)

    def starts(self) -> list[Array]:
        """A coarse search, since the likelihood can have several peaks."""
        spacing = self.units.spacing
        continuous = sum(not s.is_nugget for s in components_of(self.template))
        ranges = np.geomspace(min(4 * spacing, 0.2), 1.0, 4)
        starts = [
            self.vector([float(x) for x in longest * 6.0 ** np.arange(1 - max(continuous, 1), 1)], nugget)
            for longest in ranges
            for nugget in (0.05, 0.4)
        ]
        angles = [index for index, slot in enumerate(self.slots) if slot.name == "angle"]
        if angles:
            turn = np.isin(np.arange(len(self.slots)), angles) * np.pi / 4
            starts = [start + step * turn for start in starts[::2] for step in range(4)]
        return list({start.tobytes(): start for start in starts}.values())

    def at_bounds(self, vector: Array) -> list[tuple[Slot, bool]]:
        """The slots that ended at a bound, and whether it is the upper one."""
        return [
            (slot, x > slot.lowest + 0.05)
            for slot, x in zip(self.slots, vector)
            if not slot.lowest + 0.05 < x < slot.highest - 0.05
        ]
