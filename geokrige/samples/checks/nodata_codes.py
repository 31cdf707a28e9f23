"""No-data codes that were not declared."""

from __future__ import annotations

import math

import numpy as np
from pyproj import CRS
from scipy.special import pdtrc

from geokrige.aliases import Array
from geokrige.gis import grid as grids
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Reprojection
from geokrige.gis.rasters.sampling import sample
from geokrige.notices import notice
from geokrige.samples.checks.rows import name_rows

LIST_AS_MISSING = "set it to NaN, or list it in read_points(missing=) or --missing"

_CUSTOMARY_CODES = np.array(
    [
        *(-99, -99.9, -99.99, -888, -999, -999.25, -999.9, -999.99, -7777, -8888, -9998, -9999, -9999.9),
        *(-32767, -32768, -99999, -999999, -9999999, -2147483648),
        *(999, 999.9, 9999, 9999.9, 32767, 65535, 99999, 999999, 2147483647),
    ]
)
_HUGE = 1e19  # beyond this lie the codes that are taken from the ends of floating-point types
_LEAST_CHANCE = 0.002  # of a real value occurring as often as a code does


def check_codes(values: Array, rows: Array | None, name: str, remedy: str) -> None:
    """Tell of each likely no-data code among some values, with its rows if those mean something."""
    for code in likely_codes(values):
        coded = values == code
        count = int(coded.sum())
        subject = f"{count:,} values of {name} are" if count > 1 else f"1 value of {name} is"
        where = "" if rows is None else f": {name_rows(rows[coded])}"
        notice(f"{subject} {code:.10g}, which looks like a no-data code{where}. If it is one, {remedy}.")


def check_raster_codes(covariate: Covariate, xyz: Array, rows: Array, crs: CRS | None) -> None:
    """Tell of a code in the cells around the samples, where blending would hide it."""
    raster = covariate.raster
    assert raster is not None
    columns, lines = grids.pixels(raster.grid, *Reprojection(crs, raster.grid.crs)(xyz[:, 0], xyz[:, 1]))
    corners = [(-0.5, -0.5), (-0.5, 0.5), (0.5, -0.5), (0.5, 0.5)]
    shifts = np.array(corners if covariate.bilinear else [(0, 0)])
    cells = sample(raster, (columns + shifts[:, :1]).ravel(), (lines + shifts[:, 1:]).ravel(), False)
    known = np.isfinite(cells)
    cells = cells[known]
    rows = np.tile(rows, len(shifts))[known]
    # Cells repeat, on a lake or under close samples, so only a code beyond all other values counts.
    codes = likely_codes(np.unique(cells))
    others = cells[~np.isin(cells, codes)]
    for code in codes:
        if others.min(initial=np.inf) < code < others.max(initial=-np.inf):
            continue
        notice(
            f"Covariate {covariate.name!r} is {code:.10g}, which looks like a no-data code, at or beside the "
            f"samples in {name_rows(rows[cells == code])}. If it is one, declare it as nodata, with "
            f"`rio edit-info --nodata {code:.10g} FILE` or .rio.write_nodata({code:.10g})."
        )


def likely_codes(values: Array) -> list[float]:
    """Return the customary no-data codes that occur more often than the values around them can explain."""
    codes = []
    for end in {values.min(initial=0), values.max(initial=0)}:
        if abs(end) > _HUGE and np.median(np.abs(values)) < 1e-6 * abs(end):
            codes.append(float(end))
    ordered = np.sort(values)
    rounding = 1e-7 * np.abs(_CUSTOMARY_CODES)  # of float32
    starts = np.searchsorted(ordered, _CUSTOMARY_CODES - rounding)
    stops = np.searchsorted(ordered, _CUSTOMARY_CODES + rounding, "right")
    for code, start, stop in zip(_CUSTOMARY_CODES, starts, stops):
        count = stop - start
        if 0 < count < len(ordered) and _stands_out(code, count, np.delete(ordered, slice(start, stop))):
            codes.append(float(ordered[start]))
    return codes


def _stands_out(code: float, count: int, others: Array) -> bool:
    """Return whether a code lies apart from the other values, or occurs too often for their density."""
    distances = np.abs(others - code)
    if distances.min() > 0.5 * np.ptp(others) + 1 or (code < 0 and others.min() > code / 2):
        return True
    widths = abs(code) * np.array([0.1, 0.02, 0.005])
    near = np.count_nonzero(distances[:, None] < widths, axis=0)
    density = np.maximum(near / widths, 0.25 / widths[0]).max() / 2
    expected = density * _rounding_unit(others[:: math.ceil(len(others) / 1000)])
    return bool(pdtrc(count - 1, expected) < _LEAST_CHANCE)


def _rounding_unit(values: Array) -> float:
    """Return the unit that values are rounded to, or a small one."""
    for unit in (1.0, 0.1, 0.01, 0.001):
        if np.allclose(values / unit, np.rint(values / unit), rtol=2e-7, atol=1e-6):
            return unit
    return 1e-4
