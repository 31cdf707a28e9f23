"""The variogram models: immutable values that nest with ``+``."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import ClassVar, Self, Unpack

import numpy as np

from geokrige.aliases import Array, Numbers, OneOrMore
from geokrige.errors import InputError
from geokrige.variogram import convert
from geokrige.variogram.components import Component, Parameter, make_component
from geokrige.variogram.text import read_components

MOST_STRUCTURES = 16


class Variogram:
    """A sum of structures, such as ``Nugget(0.05) + Spherical(psill=0.59, range=900)``.

    A parameter that is left out is fitted. ``str()`` gives the text that `parse` reads.

    Examples
    --------
    >>> variogram = Variogram.parse("nugget(0.1) + spherical(psill=0.9, range=500)")
    >>> variogram([0, 250, 1000]).tolist()
    [0.0, 0.71875, 1.0]
    """

    structures: tuple[Structure, ...]

    def __init__(self, *structures: Structure) -> None:
        if not 0 < len(structures) <= MOST_STRUCTURES:
            raise InputError(f"A variogram has 1 to {MOST_STRUCTURES} structures, not {len(structures)}.")
        if sum(structure._component.is_nugget for structure in structures) > 1:
            raise InputError("A variogram has one nugget at most. Add them into one.")
        object.__setattr__(self, "structures", structures)

    @staticmethod
    def parse(text: str) -> Variogram:
        """Read text such as ``"nugget(0.05) + spherical(psill=0.59, range=900)"``."""
        return assemble(read_components(text))

    @staticmethod
    def from_gstat(
        psill: float, model: str, range: float = 0, nugget: float = 0, **more: Unpack[convert.GstatKeywords]
    ) -> Variogram:
        """Convert the arguments of gstat's ``vgm``, with ``kappa`` and ``anis`` by keyword."""
        return assemble(convert.from_gstat(psill, model, range, nugget, **more))

    @staticmethod
    def from_pykrige(
        variogram_model: str,
        variogram_parameters: Numbers | Mapping[str, float],
        **anisotropy: Unpack[convert.PykrigeKeywords],
    ) -> Variogram:
        """Convert PyKrige's arguments, with ``anisotropy_scaling`` and ``anisotropy_angle`` by keyword."""
        return assemble(convert.from_pykrige(variogram_model, variogram_parameters, **anisotropy))

    @staticmethod
    def from_gstools(
        model: str | convert.GstoolsModel, **parameters: Unpack[convert.GstoolsKeywords]
    ) -> Variogram:
        """Convert a GSTools model, or its class name with its keyword arguments."""
        return assemble(convert.from_gstools(model, dict(parameters)))

    @property
    def complete(self) -> bool:
        """Whether nothing is left to fit."""
        return not any(component.free for component in components_of(self))

    @property
    def bounded(self) -> bool:
        """Whether the variogram levels off at a sill."""
        return all(component.family.bounded for component in components_of(self))

    @property
    def nugget(self) -> float:
        """The jump at distance zero."""
        return sum((component.need("psill") for component in components_of(self) if component.is_nugget), 0.0)

    @property
    def sill(self) -> float:
        """The total sill, nugget included; infinite for an unbounded model."""
        if not self.bounded:
            return math.inf
        return sum(component.need("psill") for component in components_of(self))

    def __call__(self, distance: OneOrMore, *, angle: float | None = None) -> Array:
        """Return the semivariances at distances along `angle`, by default each structure's major axis."""
        lags = np.abs(np.asarray(distance, dtype=float))
        terms = [component.semivariances(lags, angle) for component in components_of(self)]
        return sum(terms, np.zeros(lags.shape))

    def __add__(self, other: Variogram) -> Variogram:
        if not isinstance(other, Variogram):
            return NotImplemented
        return Variogram(*self.structures, *other.structures)

    def __format__(self, spec: str) -> str:
        return " + ".join(component.text(spec) for component in components_of(self))

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Variogram.parse({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variogram) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[object, ...]:
        return Variogram.parse, (str(self),)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A variogram is immutable. Build another.")

    def _key(self) -> tuple[object, ...]:
        """Return what equal variograms share, whether they were given by their scales or their ranges."""
        return tuple(
            (
                component.family.name,
                component.size,
                component.scale or component.range,
                component.shape,
                component.angle,
                component.ratio,
                component.given.get("vertical", ()),  # left out, it differs from both 1 and "auto"
            )
            for component in components_of(self)
        )


class Structure(Variogram):
    """One term of a variogram.

    Parameters
    ----------
    psill : float, optional
        The partial sill.
    scale, range : float, optional
        One of the two: the `a` of the formula, or the distance at which the correlation
        falls to e⁻³ (to zero, for compact models).
    angle, ratio : float or "auto", optional
        The major axis in degrees clockwise from north, and the minor range over the major.
        With neither, the structure is isotropic; with one, the other is fitted.
    vertical : float or "auto", optional
        In three dimensions, the vertical range over the major range.
    """

    _classes: ClassVar[dict[str, type[Structure]]] = {}  # by family
    _family: ClassVar[str]
    _component: Component

    def __init_subclass__(cls, family: str | None = None) -> None:
        if family is not None:
            cls._family = family
            Structure._classes[family] = cls

    def __init__(self, *values: Parameter, **parameters: Parameter) -> None:
        self._hold(make_component(self._family, *values, **parameters))

    def _hold(self, component: Component) -> Self:
        """Make this object the structure of a component, and return it."""
        object.__setattr__(self, "_component", component)
        object.__setattr__(self, "structures", (self,))
        return self

    @property
    def psill(self) -> float | None:
        """The partial sill."""
        return self._component.get("psill")

    @property
    def scale(self) -> float | None:
        """The `a` of the formula, which is gstat's range."""
        return self._component.scale

    @property
    def range(self) -> float | None:
        """Where the correlation falls to e⁻³, or to zero for compact models."""
        return self._component.range

    @property
    def angle(self) -> float | None:
        """The major axis, in degrees clockwise from north."""
        return self._component.angle

    @property
    def ratio(self) -> float | None:
        """The minor range over the major."""
        return self._component.ratio

    @property
    def vertical(self) -> float | None:
        """The vertical range over the major range."""
        return self._component.vertical


def components_of(variogram: Variogram) -> list[Component]:
    """Return a variogram's structures in the form that the rest of the package works with."""
    return [structure._component for structure in variogram.structures]


def assemble(components: Iterable[Component]) -> Variogram:
    """Return the sum of some components. A single one is of its family's own class."""
    structures = []
    for component in components:
        # A component is checked already, so the class's own __init__ is passed over.
        structure = object.__new__(Structure._classes[component.family.name])
        structures.append(structure._hold(component))
    return structures[0] if len(structures) == 1 else Variogram(*structures)


def as_variogram(given: Variogram | str) -> Variogram:
    """Return a variogram as it is, or read it from its text."""
    return given if isinstance(given, Variogram) else Variogram.parse(given)


def shortest_range(variogram: Variogram) -> float:
    """Return the least horizontal distance over which a structure loses its correlation."""
    shortest = math.inf
    for structure in variogram.structures:
        if structure.scale and structure.psill:
            major = structure.range or math.pi * structure.scale  # where the hole model's first crosses zero
            shortest = min(shortest, major * (structure.ratio or 1))
    return shortest


def is_zero(variogram: Variogram) -> bool:
    """Tell whether no structure has a sill or a slope above zero."""
    return not any(component.size for component in components_of(variogram))


def longest_range(variogram: Variogram) -> float:
    """Return the distance beyond which no correlation is left."""
    if not variogram.bounded:
        return math.inf
    longest = 0.0
    for structure in variogram.structures:
        if structure.scale and structure.psill:
            major = structure.range or 10 * math.pi * structure.scale  # five of the hole model's waves
            longest = max(longest, major)
    return longest
