"""The families of structures. Their formulas are in `shapes.py`."""

from __future__ import annotations

import math

from geokrige.variogram import shapes
from geokrige.variogram.models import ANISOTROPY, Nugget, Structure, Unbounded


class Spherical(Structure):
    """Correlation 1 − 1.5 h/a + 0.5 (h/a)³ up to the range a. See `Structure` for parameters."""

    _family = "spherical"
    _compact = True


class Circular(Structure):
    """Correlation 1 − (2/π)(t √(1 − t²) + arcsin t), t = h/a, up to a. Valid on the plane only."""

    _family = "circular"
    _compact = True


class Pentaspherical(Structure):
    """Correlation 1 − 15/8 t + 5/4 t³ − 3/8 t⁵, t = h/a, up to the range a."""

    _family = "pentaspherical"
    _compact = True


class Cubic(Structure):
    """Correlation 1 − 7 t² + 35/4 t³ − 7/2 t⁵ + 3/4 t⁷, t = h/a, up to the range a."""

    _family = "cubic"
    _compact = True


class Exponential(Structure):
    """Correlation exp(−h/a), with range 3a."""

    _family = "exponential"

    def _range_per_scale(self) -> float:
        return 3.0


class Gaussian(Structure):
    """Correlation exp(−(h/a)²), with range √3 a."""

    _family = "gaussian"

    def _range_per_scale(self) -> float:
        return math.sqrt(3)


class Stable(Structure):
    """Correlation exp(−(h/a)^alpha), with range 3^(1/alpha) a."""

    _family = "stable"
    _parameters = ("psill", "scale", "range", "alpha", *ANISOTROPY)
    _positional = ()
    _shape_name = "alpha"

    @property
    def alpha(self) -> float | None:
        """The exponent, up to 2."""
        return self._shape

    def _range_per_scale(self) -> float | None:
        return self.alpha and 3 ** (1 / self.alpha)


class Matern(Structure):
    """Correlation 2^(1−nu)/Γ(nu) (h/a)^nu K_nu(h/a)."""

    _family = "matern"
    _parameters = ("psill", "scale", "range", "nu", *ANISOTROPY)
    _positional = ()
    _shape_name = "nu"

    @property
    def nu(self) -> float | None:
        """The smoothness: 0.5 is the exponential model."""
        return self._shape

    def _range_per_scale(self) -> float | None:
        return self.nu and shapes.matern_range(self.nu)


class Hole(Structure):
    """Correlation sin(h/a)/(h/a). It takes `scale` only."""

    _family = "hole"
    _parameters = ("psill", "scale", *ANISOTROPY)


class Power(Unbounded):
    """γ = slope · h^exponent, with an exponent below 2."""

    _family = "power"
    _parameters = ("slope", "exponent", *ANISOTROPY)
    _positional = ("slope", "exponent")
    _shape_name = "exponent"

    @property
    def exponent(self) -> float | None:
        """The power of the distance."""
        return self._shape


class Linear(Unbounded):
    """γ = slope · h."""

    _family = "linear"
    _parameters = ("slope", *ANISOTROPY)
    _positional = ("slope",)


FAMILIES: dict[str, type[Structure]] = {
    kind._family: kind
    for kind in (
        *(Nugget, Spherical, Circular, Pentaspherical, Cubic, Exponential),
        *(Gaussian, Stable, Matern, Hole, Power, Linear),
    )
}
