"""A structure as the rest of the package works with it: a family and the parameters that are given.

The exported `Structure` classes wrap a `Component`, and show only what programs may rely on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError, listing, suggestion
from geokrige.option_checks import number
from geokrige.variogram import shapes

AUTO = "auto"
ANISOTROPY = ("angle", "ratio", "vertical")
Parameter = float | Literal["auto"] | None

# The values that each parameter may take: (lowest, whether the lowest itself is allowed, highest).
_DOMAINS = {
    "psill": (0, True, 1e150),
    "slope": (0, True, 1e150),
    "scale": (1e-100, False, 1e100),
    "range": (1e-100, False, 1e100),
    "nu": (0.05, True, 30),
    "alpha": (0.05, True, 2),
    "exponent": (0, False, 2 - 1e-9),
    "angle": (-1e6, True, 1e6),
    "ratio": (1e-9, True, 1),
    "vertical": (1e-12, True, 1e12),
}


@dataclass(frozen=True)
class Family:
    """Its formula is the function of the same name in `shapes.py`."""

    name: str
    parameters: tuple[str, ...] = ("psill", "scale", "range", *ANISOTROPY)  # the size comes first
    positional: tuple[str, ...] = ("psill",)
    shape_name: str | None = None
    compact: bool = False

    @property
    def bounded(self) -> bool:
        return self.parameters[0] == "psill"

    def range_per_scale(self, shape: float | None) -> float | None:
        match self.name:
            case "exponential":
                return 3.0
            case "gaussian":
                return math.sqrt(3)
            case "stable":
                return shape and 3 ** (1 / shape)
            case "matern":
                return shape and shapes.matern_range(shape)
        return 1.0 if self.compact else None


FAMILIES = {
    family.name: family
    for family in (
        Family("nugget", ("psill",)),
        *(Family(name, compact=True) for name in ("spherical", "circular", "pentaspherical", "cubic")),
        Family("exponential"),
        Family("gaussian"),
        Family("stable", ("psill", "scale", "range", "alpha", *ANISOTROPY), (), "alpha"),
        Family("matern", ("psill", "scale", "range", "nu", *ANISOTROPY), (), "nu"),
        Family("hole", ("psill", "scale", *ANISOTROPY)),
        Family("power", ("slope", "exponent", *ANISOTROPY), ("slope", "exponent"), "exponent"),
        Family("linear", ("slope", *ANISOTROPY), ("slope",)),
    )
}


@dataclass(frozen=True, eq=False)
class Component:
    """A parameter that is still to be fitted reads as None."""

    family: Family
    given: dict[str, float | None]  # None is an anisotropy that was asked for as "auto"

    @property
    def is_nugget(self) -> bool:
        return self.family.name == "nugget"

    @property
    def size(self) -> float | None:
        """The partial sill, or the slope."""
        return self.given.get(self.family.parameters[0])

    @property
    def shape(self) -> float | None:
        """ν, α or the exponent."""
        return self.given.get(self.family.shape_name or "")

    @property
    def scale(self) -> float | None:
        reach = self.given.get("range")
        factor = self.family.range_per_scale(self.shape)
        return reach / factor if reach and factor else self.given.get("scale")

    @property
    def range(self) -> float | None:
        scale = self.given.get("scale")
        factor = self.family.range_per_scale(self.shape)
        return scale * factor if scale and factor else self.given.get("range")

    @property
    def angle(self) -> float | None:
        return self.given.get("angle", 0.0 if self.given.get("ratio", 1) == 1 else None)

    @property
    def ratio(self) -> float | None:
        return self.given.get("ratio", None if "angle" in self.given else 1.0)

    @property
    def vertical(self) -> float | None:
        return self.given.get("vertical", 1.0)

    @property
    def free(self) -> list[str]:
        """The names of the parameters that are left to fit."""
        names = [name for name in self.family.parameters if name != "range" and self.get(name) is None]
        return [name for name in names if name != "scale" or "range" not in self.given]

    def get(self, name: str) -> float | None:
        return getattr(self, name) if name in ("scale", "range", *ANISOTROPY) else self.given.get(name)

    def need(self, name: str) -> float:
        value = self.get(name)
        if value is None:
            raise InputError(f"{self.text()} has no {name} yet. Give it, or take the fitted model.variogram.")
        return value

    def changed(self, **changes: float | str | None) -> Component:
        given = {name: AUTO if value is None else value for name, value in self.given.items()}
        return make_component(self.family.name, **(given | changes))

    def metric(self) -> Array:
        """The matrix that takes an (east, north, up) lag to one whose length is the scaled distance."""
        turn = math.radians(self.need("angle"))
        sine = math.sin(turn)
        cosine = math.cos(turn)
        axes = np.array([[sine, cosine, 0], [cosine, -sine, 0], [0, 0, 1]])
        lengths = np.array([[1], [self.need("ratio")], [self.need("vertical")]])
        return axes / lengths / (self.need("scale") if "scale" in self.family.parameters else 1)

    def semivariances(self, distance: Array, angle: float | None) -> Array:
        """At distances along an angle, or else along the major axis."""
        family = self.family
        if self.is_nugget:
            return self.need("psill") * np.sign(distance)
        turn = math.radians(self.need("angle") if angle is None else angle)
        stretch = np.linalg.norm(self.metric() @ [math.sin(turn), math.cos(turn), 0])
        shape = [self.need(family.shape_name)] if family.shape_name else []
        return self.need(family.parameters[0]) * getattr(shapes, family.name)(distance * stretch, *shape)

    def text(self, spec: str = "") -> str:
        def show(value: float | None) -> str:
            return AUTO if value is None else repr(float(format(value, spec))).removesuffix(".0")

        named = len(self.family.parameters) > 1
        inside = ", ".join(f"{name}=" * named + show(value) for name, value in self.given.items())
        return f"{self.family.name}({inside})" if inside else self.family.name


def make_component(family_name: str, /, *values: object, **parameters: object) -> Component:
    """Check the parameters of a structure, as they are written in a call or in text."""
    family = FAMILIES[family_name]
    if len(values) > len(family.positional):
        raise InputError(f"Name the parameters of {family_name}(). It takes: {listing(family.parameters)}.")
    for name, positional in zip(family.positional, values):
        if name in parameters:
            raise InputError(f"{family_name}() got {name} twice. Give it once.")
        parameters[name] = positional
    for name in parameters.keys() - set(family.parameters):
        raise InputError(
            f"{family_name}() has no parameter {name!r}. It takes: {listing(family.parameters)}."
            + suggestion(name, family.parameters)
        )
    given: dict[str, float | None] = {}
    for name in family.parameters:
        value = parameters.get(name)
        if isinstance(value, str) and value == AUTO:
            given |= {name: None} if name in ANISOTROPY else {}
        elif value is not None:
            given[name] = _checked(family_name, name, value)
    if "scale" in given and "range" in given:
        raise InputError(f"{family_name}() takes scale or range, not both.")
    return Component(family, given)


def _checked(family: str, name: str, given: object) -> float:
    value = number(f"{name} of {family}()", given)
    lowest, closed, highest = _DOMAINS[name]
    if value < lowest or value > highest or (value == lowest and not closed):
        low = f"{'at least' if closed else 'above'} {0 if lowest < 1e-8 else lowest:g}"
        high = f" and {'below' if name == 'exponent' else 'at most'} {highest:g}" if highest < 1e3 else ""
        hint = " It is the minor range over the major." if name == "ratio" else ""
        span = "of ordinary size" if abs(value) > 1e5 or 0 < value < 1e-8 else low + high
        raise InputError(f"{name} of {family}() must be {span}, not {value:g}.{hint}")
    return value + 0.0
