"""How much a projection distorts distances, and projections that suit a region."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.gis.crs import WGS84, Reprojection, full_turn, unwrap

_STEP_METRES = 10  # over which a projection's scale is measured
# A scale of 1 at the centre only grows outwards. One just within 1% below it reaches farther.
_CENTRAL_SCALES = (1, 0.991)


def geocentric(longitude: Array, latitude: Array, crs: CRS) -> Array:
    """Return rows of metres from the Earth's centre, for degrees on a CRS's ellipsoid.

    With the semi-axes a and b, the longitude λ, the latitude φ and w = 1 / √(a² cos² φ + b² sin² φ), a point
    is at (a² w cos φ cos λ, a² w cos φ sin λ, b² w sin φ).
    """
    assert crs.ellipsoid is not None
    a = crs.ellipsoid.semi_major_metre
    b = crs.ellipsoid.semi_minor_metre
    lam = np.radians(longitude)
    phi = np.radians(np.where(np.abs(latitude) <= 90 + 1e-9, latitude, np.nan))
    cos_phi = np.cos(phi)
    sin_phi = np.sin(phi)
    w = 1 / np.hypot(a * cos_phi, b * sin_phi)
    from_axis = a**2 * w * cos_phi
    return np.column_stack([from_axis * np.cos(lam), from_axis * np.sin(lam), b**2 * w * sin_phi])


def scale_error(crs: CRS, x: Array, y: Array) -> float:
    """Return the largest share by which a projection stretches or shrinks a distance at some points.

    The scale factors at a point are the inverse singular values of the Jacobian of the geocentric position
    by x and y. Where the projection fails, the error is infinite.
    """
    datum = crs.geodetic_crs if full_turn(crs.geodetic_crs) == 360 else WGS84
    assert datum is not None
    to_degrees = Reprojection(crs, datum)
    step = _STEP_METRES / crs.axis_info[0].unit_conversion_factor
    here = geocentric(*to_degrees(x, y), datum)
    along_x = geocentric(*to_degrees(x + step, y), datum) - here
    along_y = geocentric(*to_degrees(x, y + step), datum) - here
    jacobian = np.stack([along_x, along_y], axis=2) / _STEP_METRES
    if not np.isfinite(jacobian).all():
        return np.inf
    scales = 1 / np.maximum(np.linalg.svd(jacobian, compute_uv=False), 1e-9)
    return float(np.abs(scales - 1).max())


def local_projections(longitude: Array, latitude: Array) -> Iterator[CRS]:
    """Yield the UTM zone of some points, and then conformal projections for round, tall and wide regions."""
    longitude = unwrap(longitude, 360)
    east = ((longitude.min() + longitude.max()) / 2 + 180) % 360 - 180
    north = (latitude.min() + latitude.max()) / 2
    if latitude.min() >= -80 and latitude.max() <= 84:  # where UTM is defined
        first_zone = 32601 if north >= 0 else 32701
        yield CRS.from_epsg(first_zone + int((east + 180) // 6) % 60)
    if np.ptp(longitude) > 90 and abs(north) > 60:  # around a pole
        east = 0
        north = np.sign(north) * 90
    for scale in _CENTRAL_SCALES:
        yield _centred("stereographic", f"stere +k_0={scale}", east, north)
        yield _centred("transverse Mercator", f"tmerc +k_0={scale}", east, north)
        if 10 < abs(north) < 80:
            inset = np.ptp(latitude) / 7  # of the standard parallels, from the region's edges
            parallels = f"+lat_1={latitude.min() + inset:.1f} +lat_2={latitude.max() - inset:.1f}"
            yield _centred("conic", f"lcc {parallels}", east, north)


def _centred(name: str, projection: str, east: float, north: float) -> CRS:
    """Return a projection, given in PROJ's words, centred on the nearest whole degrees and named for them."""
    crs = CRS(f"+proj={projection} +lon_0={round(east)} +lat_0={round(north)} +datum=WGS84 +units=m")
    return CRS.from_json_dict(
        crs.to_json_dict() | {"name": f"Local {name} at {round(east)}°, {round(north)}°"}
    )
