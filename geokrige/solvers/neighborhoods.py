"""The neighbourhoods that users choose among."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from geokrige.errors import InputError
from geokrige.notices import notice
from geokrige.option_checks import choice, number, whole_number

MOST_GLOBAL_SAMPLES = 25_000
MOST_AUTO_GLOBAL_SAMPLES = 5_000
MOST_NEIGHBORS = 2_000
_MOST_SECTORS = 64
_BYTES_PER_PAIR = 24  # of samples, that global kriging takes


@dataclass(frozen=True)
class Global:
    """Krige every target from all samples.

    Parameters
    ----------
    tolerance : float
        On grids and at many points, the prediction stays within ``tolerance × √sill`` of the dense formula
        and the variance within ``tolerance × sill``. Zero uses the dense formula in every cell.
    """

    tolerance: float = 1e-5

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", number("tolerance", self.tolerance, least=0))
        if self.tolerance >= 1:
            raise InputError(f"tolerance is a share of the sill and must be below 1, not {self.tolerance:g}.")


@dataclass(frozen=True)
class Patches:
    """Find global kriging's prediction by iteration, and the variance in blended patches of samples."""


@dataclass(frozen=True)
class Nearest:
    """Krige each target from its nearest samples: the classical moving window.

    Parameters
    ----------
    count : int
        The most samples in a window (gstat's ``nmax``).
    radius : float, optional
        The farthest a sample may be, in working units (``maxdist``).
    minimum : int
        With fewer samples than this in its window, a target is nodata (``nmin``).
    sectors : int
        Equal sectors clockwise from north, each giving its nearest ``count / sectors`` samples.
    """

    count: int
    _: KW_ONLY
    radius: float | None = None
    minimum: int = 1
    sectors: int = 1

    def __post_init__(self) -> None:
        count = whole_number("count of Nearest", self.count, 1, MOST_NEIGHBORS)
        radius = None if self.radius is None else number("radius", self.radius, above=0)
        minimum = whole_number("minimum", 1 if self.minimum is None else self.minimum, 0, count)
        most_sectors = min(count, _MOST_SECTORS)
        sectors = whole_number("sectors", 1 if self.sectors is None else self.sectors, 1, most_sectors)
        if count % sectors:
            raise InputError(f"count={count} does not divide into sectors={sectors}. Use a multiple.")
        checked = {"count": count, "radius": radius, "minimum": minimum, "sectors": sectors}
        for name, value in checked.items():
            object.__setattr__(self, name, value)


Neighborhood = Global | Patches | Nearest
NeighborhoodLike = Neighborhood | Literal["auto", "global", "patches"]


def as_neighborhood(given: object) -> Neighborhood | None:
    """Return the neighbourhood that an option names, or None to choose by the number of samples."""
    if isinstance(given, Neighborhood):
        return given
    if not isinstance(given, str):
        raise InputError(f"neighborhood={given!r} must be 'auto', Global(), Patches() or Nearest(count).")
    named: dict[str, Neighborhood | None] = {"auto": None, "global": Global(), "patches": Patches()}
    return named[choice("neighborhood", given, named)]


def choose_neighborhood(asked: Neighborhood | None, count: int, space_time: bool = False) -> Neighborhood:
    """Return the neighbourhood that is asked for, or else the one that suits `count` samples."""
    if asked is None and count > MOST_AUTO_GLOBAL_SAMPLES:
        if space_time:
            method = (
                "each time is kriged from the readings near it, and from a summary of each station's others"
            )
        else:
            method = "global kriging's prediction is found by iteration, and the variance in blended patches"
        notice(
            f"Factoring {count:,} samples is costly, so {method}. Pass neighborhood='patches' or 'global' to "
            "choose."
        )
        return Patches()
    if isinstance(asked, Global) and count > MOST_GLOBAL_SAMPLES:
        gigabytes = _BYTES_PER_PAIR * count**2 / 1e9
        remedy = "Use neighborhood='patches'"
        if not space_time:
            remedy += ", which finds the same prediction by iteration"
        raise InputError(
            f"Global kriging of {count:,} samples needs about {gigabytes:,.0f} GB of memory; the limit is "
            f"{MOST_GLOBAL_SAMPLES:,} samples. {remedy}."
        )
    return asked or Global()
