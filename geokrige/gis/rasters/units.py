"""The units of coordinates, in the spellings of UDUNITS, PROJ, GDAL and ESRI."""

from __future__ import annotations

import math
import re
from typing import Literal

FOOT = 0.3048
SURVEY_FOOT = 1200 / 3937

_METRES = {
    spelling: size
    for size, spellings in (
        (1.0, "m metre meter"),
        (1e3, "km kilometre kilometer"),
        (1e2, "hm hectometre hectometer"),
        (1e-1, "dm decimetre decimeter"),
        (1e-2, "cm centimetre centimeter"),
        (1e-3, "mm millimetre millimeter"),
        (FOOT, "ft foot internationalfoot internationalft footinternational intlft"),
        (SURVEY_FOOT, "ussurveyfoot ussurveyft surveyfoot usfoot usft ftus footus footussurvey sft"),
        (0.9144, "yd yard internationalyard"),
        (1609.344, "mi mile statutemile internationalmile"),
        (5280 * SURVEY_FOOT, "ussurveymile usmi"),
        (1852.0, "nmi nmile nauticalmile"),
    )
    for spelling in spellings.split()
}
_RADIANS = {
    spelling: size
    for size, spellings in (
        (1.0, "rad radian"),
        (1e-3, "mrad milliradian"),
        (1e-6, "urad µrad μrad microradian"),
        (math.pi / 180, "° deg degree arcdeg arcdegree decimaldegree angulardegree"),
        (math.pi / 10_800, "arcmin arcminute"),
        (math.pi / 648_000, "arcsec arcsecond"),
    )
    for spelling in spellings.split()
}
_COMPASS = re.compile(r"(?:°|degs?|(?:decimal)?degrees?)(e|east|n|north|w|west|s|south)")


def _word(text: str) -> str:
    return re.sub(r"[\s_.()-]", "", text.casefold()).replace("feet", "foot")


def _size(units: object, sizes: dict[str, float]) -> float | None:
    """A unit may be a multiple, as in ``1000 m``."""
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)?\s*\*?(.*)", str(units), re.DOTALL)
    assert match is not None
    word = _word(match[2])
    size = sizes.get(word) or (sizes.get(word.removesuffix("s")) if len(word) > 2 else None)
    return size and size * float(match[1] or 1)


def metres(units: object) -> float | None:
    """The size of a unit of length. None for anything else."""
    return _size(units, _METRES)


def radians(units: object) -> float | None:
    """The size of a unit of angle. None for anything else."""
    return math.pi / 180 if compass(units) else _size(units, _RADIANS)


def compass(units: object) -> Literal["e", "n", "w", "s"] | None:
    """Which way degrees of longitude or latitude count, as in ``degrees_east`` or ``degreeN``."""
    match = _COMPASS.fullmatch(_word(str(units)))
    return next((way for way in ("e", "n", "w", "s") if match and match[1][0] == way), None)


def length_name(size: float) -> str:
    """The UDUNITS name for a length in metres."""
    names = ((1.0, "m"), (1e3, "km"), (FOOT, "ft"), (SURVEY_FOOT, "US_survey_foot"))
    return next((name for known, name in names if math.isclose(size, known, rel_tol=5e-7)), f"{size:.9g} m")
