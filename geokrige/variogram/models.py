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
        return sum(c.need("psill") for c in components_of(self) if c.is_nugget) + 0.0

    @property
    def sill(self) -> float:
        """The total sill, nugget included; infinite for an unbounded model."""
        return sum(c.need("psill") for c in components_of(self)) if self.bounded else math.inf

    def __call__(self, distance: OneOrMore, *, angle: float | None = None) -> Array:
        """Semivariance at distances along `angle`, by default along each structure's major axis."""
        lags = np.abs(np.asarray(distance, dtype=float))
        return sum((c.semivariances(lags, angle) for c in components_of(self)), np.zeros(lags.shape))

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
        return tuple(
            (
                c.family.name,
                c.size,
                c.scale or c.range,
                c.shape,
                c.angle,
                c.ratio,
                c.given.get("vertical", ()),
            )
            for c in components_of(self)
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
    return [structure._component for structure in variogram.structures]


def assemble(components: Iterable[Component]) -> Variogram:
    """The sum of some components. A single one is its family's own class."""
    structures = [object.__new__(Structure._classes[c.family.name])._hold(c) for c in components]
    return structures[0] if len(structures) == 1 else Variogram(*structures)


def as_variogram(given: Variogram | str) -> Variogram:
    return given if isinstance(given, Variogram) else Variogram.parse(given)


def shortest_range(variogram: Variogram) -> float:
    """The least horizontal distance over which a structure loses its correlation."""
    spans = [
        (s.range or math.pi * s.scale) * (s.ratio or 1) for s in variogram.structures if s.scale and s.psill
    ]
    return min(spans, default=math.inf)


def is_zero(variogram: Variogram) -> bool:
    return not any(component.size for component in components_of(variogram))


def longest_range(variogram: Variogram) -> float:
    """The distance beyond which no correlation is left."""
    spans = [s.range or 10 * math.pi * s.scale for s in variogram.structures if s.scale and s.psill]
    return max(spans, default=0.0) if variogram.bounded else math.inf
