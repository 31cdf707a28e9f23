"""Whether two inputs can be laid over each other."""

from __future__ import annotations

import re
from contextlib import suppress

from pyproj import CRS
from pyproj.exceptions import ProjError

from geokrige.errors import InputError
from geokrige.gis import crs as systems
from geokrige.gis.crs import Placed, Reprojection
from geokrige.notices import notice


def check_agreement(a: Placed, b: Placed) -> None:
    """Refuse to guess when only one of them is on the Earth, and tell of a shift that cannot be made."""
    if systems.on_earth(a.crs) != systems.on_earth(b.crs):
        lacking = b if systems.on_earth(a.crs) else a
        other = a if lacking is b else b
        if lacking.crs is None:
            raise InputError(
                f"There is no CRS for {lacking.name}, but there is for {other.name}: "
                f"{systems.label(other.crs)}. {lacking.remedy}"
            )
        raise InputError(
            f"The CRS of {lacking.name} is a site grid, {lacking.crs.name}, which is not tied to that of "
            f"{other.name}: {systems.label(other.crs)}. Give both in one of them. If the site grid is "
            f"really a known CRS: {lacking.remedy}"
        )
    if a.crs is None or b.crs is None:
        return
    if systems.on_earth(a.crs):
        _check_datums(a, b)
    elif _site_grid(a.crs) != _site_grid(b.crs):
        notice(
            f"The site grid of {a.name}, {a.crs.name} in {systems.unit(a.crs)}, is not that of {b.name}, "
            f"{b.crs.name} in {systems.unit(b.crs)}. Their coordinates are taken as they are; convert one "
            "if the grids differ."
        )


def _site_grid(crs: CRS) -> tuple[str, float]:
    """Return what tells one site grid from another: the letters and digits of its name, and its unit."""
    name = re.sub(r"[\W_]", "", crs.name.casefold())
    return name, round(crs.axis_info[0].unit_conversion_factor, 5)


def _check_datums(a: Placed, b: Placed) -> None:
    """Give a notice if PROJ knows no shift between two datums. It then applies none, and says nothing."""
    transformer = Reprojection(b.crs, a.crs).transformer
    ellipsoids = [crs.ellipsoid for crs in (a.crs, b.crs) if crs and crs.ellipsoid]
    if transformer is None or len(ellipsoids) < 2:
        return
    # Weather models and MODIS put WGS 84 latitudes on a sphere, so no shift is what they mean.
    if any(ellipsoid.semi_major_metre == ellipsoid.semi_minor_metre for ellipsoid in ellipsoids):
        return
    if abs(ellipsoids[0].semi_major_metre - ellipsoids[1].semi_major_metre) <= 1:
        return
    operation = transformer.description
    if b.point is not None:  # of several shifts, each serves its own area
        with suppress(ProjError):
            transformer.transform(*b.point)
            operation = transformer.get_last_used_operation().description
    if "ballpark" in operation.lower():
        notice(
            f"No datum shift is known between {a.name}, in {systems.label(a.crs)}, and {b.name}, in "
            f"{systems.label(b.crs)}, so positions may be off by hundreds of metres. Declare each CRS by "
            "its EPSG code, or give both in one.",
            topic=f"datums {sorted(ellipsoid.name for ellipsoid in ellipsoids)}",
        )
