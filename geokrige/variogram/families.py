"""The exported classes of structures, one for each family. Their formulas are in `shapes.py`.

`Structure` takes any parameters, so that it can refuse wrong ones helpfully. The signatures here are for
type checkers and editors.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict, Unpack

from geokrige.variogram.components import Parameter
from geokrige.variogram.models import Structure


class Anisotropy(TypedDict, total=False):
    """The keywords that make a structure's range depend on the direction."""

    angle: Parameter
    ratio: Parameter
    vertical: Parameter


class Ranged(Structure):
    """A structure with a partial sill, and a scale or a range."""

    if TYPE_CHECKING:

        def __init__(
            self,
            psill: Parameter = None,
            *,
            scale: Parameter = None,
            range: Parameter = None,
            **anisotropy: Unpack[Anisotropy],
        ) -> None: ...


class Unbounded(Structure):
    """A structure with a slope in place of a sill and a scale."""

    @property
    def slope(self) -> float | None:
        """The semivariance at distance 1."""
        return self._component.size


class Nugget(Structure, family="nugget"):
    """Real variation at distances below the sample spacing: γ = psill wherever h > 0."""

    if TYPE_CHECKING:

        def __init__(self, psill: Parameter = None) -> None: ...


class Spherical(Ranged, family="spherical"):
    """Correlation 1 − 1.5 h/a + 0.5 (h/a)³ up to the range a. See `Structure` for parameters."""


class Circular(Ranged, family="circular"):
    """Correlation 1 − (2/π)(t √(1 − t²) + arcsin t), t = h/a, up to a. Valid on the plane only."""


class Pentaspherical(Ranged, family="pentaspherical"):
    """Correlation 1 − 15/8 t + 5/4 t³ − 3/8 t⁵, t = h/a, up to the range a."""


class Cubic(Ranged, family="cubic"):
    """Correlation 1 − 7 t² + 35/4 t³ − 7/2 t⁵ + 3/4 t⁷, t = h/a, up to the range a."""


class Exponential(Ranged, family="exponential"):
    """Correlation exp(−h/a), with range 3a."""


class Gaussian(Ranged, family="gaussian"):
    """Correlation exp(−(h/a)²), with range √3 a."""


class Stable(Structure, family="stable"):
    """Correlation exp(−(h/a)^alpha), with range 3^(1/alpha) a."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            psill: Parameter = None,
            scale: Parameter = None,
            range: Parameter = None,
            alpha: Parameter = None,
            **anisotropy: Unpack[Anisotropy],
        ) -> None: ...

    @property
    def alpha(self) -> float | None:
        """The exponent, up to 2."""
        return self._component.shape


class Matern(Structure, family="matern"):
    """Correlation 2^(1−nu)/Γ(nu) (h/a)^nu K_nu(h/a)."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            psill: Parameter = None,
            scale: Parameter = None,
            range: Parameter = None,
            nu: Parameter = None,
            **anisotropy: Unpack[Anisotropy],
        ) -> None: ...

    @property
    def nu(self) -> float | None:
        """The smoothness: 0.5 is the exponential model."""
        return self._component.shape


class Hole(Structure, family="hole"):
    """Correlation sin(h/a)/(h/a). It takes `scale` only."""

    if TYPE_CHECKING:

        def __init__(
            self, psill: Parameter = None, *, scale: Parameter = None, **anisotropy: Unpack[Anisotropy]
        ) -> None: ...


class Power(Unbounded, family="power"):
    """γ = slope · h^exponent, with an exponent below 2."""

    if TYPE_CHECKING:

        def __init__(
            self, slope: Parameter = None, exponent: Parameter = None, **anisotropy: Unpack[Anisotropy]
        ) -> None: ...

    @property
    def exponent(self) -> float | None:
        """The power of the distance."""
        return self._component.shape


class Linear(Unbounded, family="linear"):
    """γ = slope · h."""

    if TYPE_CHECKING:

        def __init__(self, slope: Parameter = None, **anisotropy: Unpack[Anisotropy]) -> None: ...
