"""A structure as the rest of the package works with it: a family and the parameters that are given.

The exported `Structure` classes wrap a `Component`, and show only what programs may rely on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError, listing, suggestion
from geokrige.option_checks import number
from geokrige.variogram import shapes

AUTO = "auto"
ANISOTROPY = ("angle", "ratio", "vertical")
Parameter = float | Literal["auto"] | None


class _Domain(NamedTuple):
    """The values that a parameter may take."""

    lowest: float
    highest: float
    includes_lowest: bool = True


_DOMAINS = {
    "psill": _Domain(0, 1e150),
    "slope": _Domain(0, 1e150),
    "scale": _Domain(1e-100, 1e100, includes_lowest=False),
    "range": _Domain(1e-100, 1e100, includes_lowest=False),
    "nu": _Domain(0.05, 30),
    "alpha": _Domain(0.05, 2),
    "exponent": _Domain(0, 2 - 1e-9, includes_lowest=False),
    "angle": _Domain(-1e6, 1e6),
    "ratio": _Domain(1e-9, 1),
    "vertical": _Domain(1e-12, 1e12),
}


@dataclass(frozen=True)
class Family:
    """A kind of structure and its parameters. Its formula is the function of the same name in `shapes.py`."""

    name: str
    parameters: tuple[str, ...] = ("psill", "scale", "range", *ANISOTROPY)  # the size comes first
    positional: tuple[str, ...] = ("psill",)  # those that may be given without their names
    shape_name: str | None = None  # the parameter that the formula takes besides the distance
    compact: bool = False  # whether the correlation is zero beyond the scale

    @property
    def bounded(self) -> bool:
        """Whether the semivariance levels off at a sill."""
        return self.parameters[0] == "psill"

    def range_per_scale(self, shape: float | None) -> float | None:
        """Return the range of a structure whose scale is 1, or None if it has none or needs a shape."""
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
        Family(
            "stable", ("psill", "scale", "range", "alpha", *ANISOTROPY), positional=(), shape_name="alpha"
        ),
        Family("matern", ("psill", "scale", "range", "nu", *ANISOTROPY), positional=(), shape_name="nu"),
        Family("hole", ("psill", "scale", *ANISOTROPY)),
        Family(
            "power",
            ("slope", "exponent", *ANISOTROPY),
            positional=("slope", "exponent"),
            shape_name="exponent",
        ),
        Family("linear", ("slope", *ANISOTROPY), positional=("slope",)),
    )
}


@dataclass(frozen=True, eq=False)
class Component:
    """One structure's family and parameters. A parameter that is still to be fitted reads as None."""

    family: Family
    given: dict[str, float | None]  # None is an anisotropy that was asked for as "auto"

    @property
    def is_nugget(self) -> bool:
        """Whether this is the jump at distance zero."""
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
        """The distance that the formula divides by, as it was given or as the range implies."""
        given_range = self.given.get("range")
        factor = self.family.range_per_scale(self.shape)
        return given_range / factor if given_range and factor else self.given.get("scale")

    @property
    def range(self) -> float | None:
        """The distance at which the correlation falls to e⁻³ or to zero, as given or as the scale implies."""
        scale = self.given.get("scale")
        factor = self.family.range_per_scale(self.shape)
        return scale * factor if scale and factor else self.given.get("range")

    @property
    def angle(self) -> float | None:
        """The major axis, in degrees clockwise from north. A ratio other than 1 leaves it to be fitted."""
        is_isotropic = self.given.get("ratio", 1) == 1
        return self.given.get("angle", 0.0 if is_isotropic else None)

    @property
    def ratio(self) -> float | None:
        """The minor range over the major. An angle alone leaves it to be fitted."""
        return self.given.get("ratio", None if "angle" in self.given else 1.0)

    @property
    def vertical(self) -> float | None:
        """The vertical range over the major range."""
        return self.given.get("vertical", 1.0)

    @property
    def free(self) -> list[str]:
        """The names of the parameters that are left to fit."""
        names = [name for name in self.family.parameters if name != "range" and self.get(name) is None]
        return [name for name in names if name != "scale" or "range" not in self.given]

    def get(self, name: str) -> float | None:
        """Return a parameter as it was given or as the others imply, or None if it is left to fit."""
        return getattr(self, name) if name in ("scale", "range", *ANISOTROPY) else self.given.get(name)

    def need(self, name: str) -> float:
        """Return a parameter, and refuse one that is left to fit."""
        value = self.get(name)
        if value is None:
            raise InputError(f"{self.text()} has no {name} yet. Give it, or take the fitted model.variogram.")
        return value

    def changed(self, **changes: float | str | None) -> Component:
        """Return a copy with other parameters, which are checked. None leaves one to be fitted."""
        given = {name: AUTO if value is None else value for name, value in self.given.items()}
        return make_component(self.family.name, **(given | changes))

    def metric(self) -> Array:
        """Return the matrix that takes an (east, north, up) lag to one as long as the scaled distance."""
        azimuth = math.radians(self.need("angle"))
        sine = math.sin(azimuth)
        cosine = math.cos(azimuth)
        axes = np.array([[sine, cosine, 0], [cosine, -sine, 0], [0, 0, 1]])
        lengths = np.array([[1], [self.need("ratio")], [self.need("vertical")]])
        scale = self.need("scale") if "scale" in self.family.parameters else 1
        return axes / lengths / scale

    def semivariances(self, distance: Array, angle: float | None) -> Array:
        """Return the semivariances at distances along an angle, or else along the major axis."""
        family = self.family
        if self.is_nugget:
            return self.need("psill") * np.sign(distance)
        azimuth = math.radians(self.need("angle") if angle is None else angle)
        stretch = np.linalg.norm(self.metric() @ [math.sin(azimuth), math.cos(azimuth), 0])
        shape = [self.need(family.shape_name)] if family.shape_name else []
        formula = getattr(shapes, family.name)
        return self.need(family.parameters[0]) * formula(distance * stretch, *shape)

    def text(self, spec: str = "") -> str:
        """Return the structure as `read_components` reads it, with its numbers rounded by a format spec."""
        arguments = []
        for name, value in self.given.items():
            written = AUTO if value is None else number_text(value, spec)
            arguments.append(f"{name}={written}" if len(self.family.parameters) > 1 else written)
        if not arguments:
            return self.family.name
        return f"{self.family.name}({', '.join(arguments)})"


def number_text(value: float, spec: str) -> str:
    """Return the shortest text of a number, after rounding it by a format spec."""
    return repr(float(format(value, spec))).removesuffix(".0")


def make_component(family_name: str, /, *values: object, **parameters: object) -> Component:
    """Return a structure from its parameters, as they are written in a call or in text, and check them."""
    family = FAMILIES[family_name]
    arguments = _by_name(family, values, parameters)
    given: dict[str, float | None] = {}
    for name in family.parameters:
        value = arguments.get(name)
        if isinstance(value, str) and value == AUTO:
            if name in ANISOTROPY:  # any other parameter is fitted merely by being left out
                given[name] = None
        elif value is not None:
            given[name] = _checked(family_name, name, value)
    if "scale" in given and "range" in given:
        raise InputError(f"{family_name}() takes scale or range, not both.")
    return Component(family, given)


def _by_name(family: Family, values: tuple[object, ...], named: dict[str, object]) -> dict[str, object]:
    """Return all the arguments under their names, and refuse those that the family does not take."""
    if len(values) > len(family.positional):
        raise InputError(f"Name the parameters of {family.name}(). It takes: {listing(family.parameters)}.")
    arguments = dict(named)
    for name, value in zip(family.positional, values):
        if name in arguments:
            raise InputError(f"{family.name}() got {name} twice. Give it once.")
        arguments[name] = value
    for name in arguments:
        if name not in family.parameters:
            raise InputError(
                f"{family.name}() has no parameter {name!r}. It takes: {listing(family.parameters)}."
                + suggestion(name, family.parameters)
            )
    return arguments


def _checked(family: str, name: str, given: object) -> float:
    """Return a parameter as a float, and refuse one outside its domain."""
    value = number(f"{name} of {family}()", given)
    lowest, highest, includes_lowest = _DOMAINS[name]
    if value < lowest or value > highest or (value == lowest and not includes_lowest):
        hint = " It is the minor range over the major." if name == "ratio" else ""
        raise InputError(f"{name} of {family}() must be {_requirement(name, value)}, not {value:g}.{hint}")
    return value + 0.0  # which turns −0 into 0


def _requirement(name: str, value: float) -> str:
    """Say what a refused value must be. The bounds that only keep the arithmetic finite go unmentioned."""
    if abs(value) > 1e5 or 0 < value < 1e-8:
        return "of ordinary size"
    lowest, highest, includes_lowest = _DOMAINS[name]
    if lowest < 1e-8:
        lowest = 0
    text = f"at least {lowest:g}" if includes_lowest else f"above {lowest:g}"
    if name == "exponent":
        return f"{text} and below {highest:g}"
    if highest < 1e3:
        return f"{text} and at most {highest:g}"
    return text
