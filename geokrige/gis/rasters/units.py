"""The units of coordinates, in the spellings of UDUNITS, PROJ, GDAL and ESRI."""

from __future__ import annotations

import math
import re
from typing import Literal, cast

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
_MULTIPLE = re.compile(r"\s*(?P<factor>\d+\.?\d*(?:[eE][-+]?\d+)?)?\s*\*?(?P<unit>.*)", re.DOTALL)
_UDUNITS_LENGTHS = {"m": 1.0, "km": 1e3, "ft": FOOT, "US_survey_foot": SURVEY_FOOT}

Direction = Literal["e", "n", "w", "s"]


def metres(units: object) -> float | None:
    """Return the size of a unit of length in metres, or None for anything else."""
    return _size(units, _METRES)


def radians(units: object) -> float | None:
    """Return the size of a unit of angle in radians, or None for anything else."""
    return math.pi / 180 if compass(units) else _size(units, _RADIANS)


def compass(units: object) -> Direction | None:
    """Return which way degrees count in units such as ``degrees_east`` or ``degreeN``, or else None."""
    match = _COMPASS.fullmatch(_normalised(str(units)))
    return cast(Direction, match[1][0]) if match else None


def length_name(size: float) -> str:
    """Return the UDUNITS name for a unit of so many metres."""
    for name, known_size in _UDUNITS_LENGTHS.items():
        if math.isclose(size, known_size, rel_tol=5e-7):
            return name
    return f"{size:.9g} m"


def _normalised(text: str) -> str:
    """Return a unit's name as the tables spell it: in lower case, without spaces or punctuation."""
    return re.sub(r"[\s_.()-]", "", text.casefold()).replace("feet", "foot")


def _size(units: object, sizes: dict[str, float]) -> float | None:
    """Return a unit's size from a table. The unit may be a plural, or a multiple such as ``1000 m``."""
    match = _MULTIPLE.fullmatch(str(units))
    assert match is not None  # every part of the pattern is optional
    name = _normalised(match["unit"])
    if name not in sizes and len(name) > 2:  # "ms" is no plural of "m"
        name = name.removesuffix("s")
    if name not in sizes:
        return None
    return sizes[name] * float(match["factor"] or 1)
