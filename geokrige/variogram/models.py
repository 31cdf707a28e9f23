"""The variogram models: immutable values that nest with ``+``."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from geokrige.arrays import Array
from geokrige.errors import InputError, listing, number, suggestion
from geokrige.variogram import shapes

MOST_STRUCTURES = 16
AUTO = "auto"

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
ANISOTROPY = ("angle", "ratio", "vertical")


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
        if sum(isinstance(structure, Nugget) for structure in structures) > 1:
            raise InputError("A variogram has one nugget at most. Add them into one.")
        object.__setattr__(self, "structures", structures)

    @staticmethod
    def parse(text: str) -> Variogram:
        """Read text such as ``"nugget(0.05) + spherical(psill=0.59, range=900)"``."""
        from geokrige.variogram.text import parse

        return parse(text)

    @staticmethod
    def from_gstat(psill: float, model: str, range: float = 0, nugget: float = 0, **more: Any) -> Variogram:
        """Convert the arguments of gstat's ``vgm``, with ``kappa`` and ``anis`` by keyword."""
        from geokrige.variogram.convert import from_gstat

        return from_gstat(psill, model, range, nugget, **more)

    @staticmethod
    def from_pykrige(variogram_model: str, variogram_parameters: Any, **anisotropy: float) -> Variogram:
        """Convert PyKrige's arguments, with ``anisotropy_scaling`` and ``anisotropy_angle`` by keyword."""
        from geokrige.variogram.convert import from_pykrige

        return from_pykrige(variogram_model, variogram_parameters, **anisotropy)

    @staticmethod
    def from_gstools(model: Any, **parameters: Any) -> Variogram:
        """Convert a GSTools model, or its class name with its keyword arguments."""
        from geokrige.variogram.convert import from_gstools

        return from_gstools(model, **parameters)

    @property
    def complete(self) -> bool:
        """Whether nothing is left to fit."""
        return not any(structure._free for structure in self.structures)

    @property
    def bounded(self) -> bool:
        """Whether the variogram levels off at a sill."""
        return not any(isinstance(structure, Unbounded) for structure in self.structures)

    @property
    def nugget(self) -> float:
        """The jump at distance zero."""
        return sum(s._need("psill") for s in self.structures if isinstance(s, Nugget)) + 0.0

    @property
    def sill(self) -> float:
        """The total sill, nugget included; infinite for an unbounded model."""
        return sum(s._need("psill") for s in self.structures) if self.bounded else math.inf

    def __call__(self, distance: Any, *, angle: float | None = None) -> Array:
        """Semivariance at distances along `angle`, by default along each structure's major axis."""
        distance = np.abs(np.asarray(distance, dtype=float))
        return sum((s._along(distance, angle) for s in self.structures), np.zeros(distance.shape))

    def __add__(self, other: Variogram) -> Variogram:
        if not isinstance(other, Variogram):
            return NotImplemented
        return Variogram(*self.structures, *other.structures)

    def __format__(self, spec: str) -> str:
        return " + ".join(structure._text(spec) for structure in self.structures)

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Variogram.parse({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variogram) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return Variogram.parse, (str(self),)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A variogram is immutable. Build another.")

    def _key(self) -> tuple[Any, ...]:
        return tuple(
            (s._family, s._size, s.scale or s.range, s._shape, s.angle, s.ratio, s._given.get("vertical"))
            for s in self.structures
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

    _family: ClassVar[str]
    _parameters: ClassVar[tuple[str, ...]] = ("psill", "scale", "range", *ANISOTROPY)
    _positional: ClassVar[tuple[str, ...]] = ("psill",)
    _shape_name: ClassVar[str | None] = None
    _compact: ClassVar[bool] = False
    _given: dict[str, Any]

    def __init__(self, *values: float | None, **parameters: float | str | None) -> None:
        family = self._family
        if len(values) > len(self._positional):
            raise InputError(f"Name the parameters of {family}(). It takes: {listing(self._parameters)}.")
        for name, positional in zip(self._positional, values):
            if name in parameters:
                raise InputError(f"{family}() got {name} twice. Give it once.")
            parameters[name] = positional
        for name in parameters.keys() - set(self._parameters):
            raise InputError(
                f"{family}() has no parameter {name!r}. It takes: {listing(self._parameters)}."
                + suggestion(name, self._parameters)
            )
        given: dict[str, Any] = {}
        for name in self._parameters:
            value = parameters.get(name)
            if isinstance(value, str) and value == AUTO:
                given |= {name: AUTO} if name in ANISOTROPY else {}
            elif value is not None:
                given[name] = _checked(family, name, value)
        if "scale" in given and "range" in given:
            raise InputError(f"{family}() takes scale or range, not both.")
        object.__setattr__(self, "_given", given)
        super().__init__(self)

    @property
    def psill(self) -> float | None:
        """The partial sill."""
        return self._given.get("psill")

    @property
    def scale(self) -> float | None:
        """The `a` of the formula, which is gstat's range."""
        factor = self._range_per_scale()
        if "range" in self._given and factor:
            return self._given["range"] / factor
        return self._given.get("scale")

    @property
    def range(self) -> float | None:
        """Where the correlation falls to e⁻³, or to zero for compact models."""
        factor = self._range_per_scale()
        if "scale" in self._given and factor:
            return self._given["scale"] * factor
        return self._given.get("range")

    @property
    def angle(self) -> float | None:
        """The major axis, in degrees clockwise from north."""
        value = self._given.get("angle", 0.0 if self._given.get("ratio", 1) == 1 else AUTO)
        return None if value == AUTO else value

    @property
    def ratio(self) -> float | None:
        """The minor range over the major."""
        value = self._given.get("ratio", AUTO if "angle" in self._given else 1.0)
        return None if value == AUTO else value

    @property
    def vertical(self) -> float | None:
        """The vertical range over the major range."""
        value = self._given.get("vertical", 1.0)
        return None if value == AUTO else value

    @property
    def _size(self) -> float | None:
        return self._given.get(self._parameters[0])

    @property
    def _shape(self) -> float | None:
        return self._given.get(self._shape_name or "")

    @property
    def _free(self) -> list[str]:
        """The names of the parameters that are left to fit."""
        names = [name for name in self._parameters if name != "range" and getattr(self, name) is None]
        return [name for name in names if name != "scale" or "range" not in self._given]

    def _with(self, **changes: float | str | None) -> Structure:
        return type(self)(**(self._given | changes))

    def _range_per_scale(self) -> float | None:
        return 1.0 if self._compact else None

    def _need(self, name: str) -> float:
        value = getattr(self, name)
        if value is None:
            raise InputError(f"{self} has no {name} yet. Give it, or take the fitted model.variogram.")
        return value

    def _metric(self) -> Array:
        """The matrix that takes an (east, north, up) lag to one whose length is the scaled distance."""
        turn = math.radians(self._need("angle"))
        sine, cosine = math.sin(turn), math.cos(turn)
        axes = np.array([[sine, cosine, 0], [cosine, -sine, 0], [0, 0, 1]])
        lengths = np.array([[1], [self._need("ratio")], [self._need("vertical")]])
        return axes / lengths / (self._need("scale") if "scale" in self._parameters else 1)

    def _along(self, distance: Array, angle: float | None) -> Array:
        turn = math.radians(self._need("angle") if angle is None else angle)
        stretch = np.linalg.norm(self._metric() @ [math.sin(turn), math.cos(turn), 0])
        shape = [self._need(self._shape_name)] if self._shape_name else []
        return self._need(self._parameters[0]) * getattr(shapes, self._family)(distance * stretch, *shape)

    def _text(self, spec: str) -> str:
        def show(value: Any) -> str:
            if value == AUTO:
                return AUTO
            return repr(float(format(value, spec))).removesuffix(".0")

        named = len(self._parameters) > 1
        inside = ", ".join(f"{name}=" * named + show(value) for name, value in self._given.items())
        return f"{self._family}({inside})" if inside else self._family


def _checked(family: str, name: str, value: Any) -> float:
    value = number(f"{name} of {family}()", value)
    lowest, closed, highest = _DOMAINS[name]
    if value < lowest or value > highest or (value == lowest and not closed):
        low = f"{'at least' if closed else 'above'} {0 if lowest < 1e-8 else lowest:g}"
        high = f" and {'below' if name == 'exponent' else 'at most'} {highest:g}" if highest < 1e3 else ""
        hint = " It is the minor range over the major." if name == "ratio" else ""
        span = "of ordinary size" if abs(value) > 1e5 or 0 < value < 1e-8 else low + high
        raise InputError(f"{name} of {family}() must be {span}, not {value:g}.{hint}")
    return value + 0.0


class Nugget(Structure):
    """Real variation at distances below the sample spacing: γ = psill wherever h > 0."""

    _family = "nugget"
    _parameters = ("psill",)

    def _along(self, distance: Array, angle: float | None) -> Array:
        return self._need("psill") * np.sign(distance)


class Unbounded(Structure):
    """A structure with a slope in place of a sill and a scale."""

    @property
    def slope(self) -> float | None:
        """The semivariance at distance 1."""
        return self._size
