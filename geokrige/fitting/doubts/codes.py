"""No-data codes that were not declared."""

from __future__ import annotations

import numpy as np
from pyproj import CRS
from scipy.special import pdtrc

from geokrige.aliases import Array
from geokrige.fitting.doubts.rows import name_rows
from geokrige.gis import grid as grids
from geokrige.gis.covariates import Covariate
from geokrige.gis.crs import Reprojection
from geokrige.gis.rasters.sampling import sample
from geokrige.notices import notice

LIST_AS_MISSING = "set it to NaN, or list it in read_points(missing=) or --missing"
_CODES = np.array(
    [
        *(-99, -99.9, -99.99, -888, -999, -999.25, -999.9, -999.99, -7777, -8888, -9998, -9999, -9999.9),
        *(-32767, -32768, -99999, -999999, -9999999, -2147483648),
        *(999, 999.9, 9999, 9999.9, 32767, 65535, 99999, 999999, 2147483647),
    ]
)


def _step(values: Array) -> float:
    """The unit that values are rounded to, or a small one."""
    for step in (1.0, 0.1, 0.01, 0.001):
        if np.allclose(values / step, np.rint(values / step), rtol=2e-7, atol=1e-6):
            return step
    return 1e-4


def likely_codes(values: Array) -> list[float]:
    """The customary no-data codes that occur more often than the values around them can explain."""
    huge = [float(end) for end in {values.min(initial=0), values.max(initial=0)} if abs(end) > 1e19]
    ordered = np.sort(values)
    slack = 1e-7 * np.abs(_CODES)
    starts = np.searchsorted(ordered, _CODES - slack)
    stops = np.searchsorted(ordered, _CODES + slack, "right")
    found = [end for end in huge if np.median(np.abs(values)) < 1e-6 * abs(end)]
    for code, start, stop in zip(_CODES[stops > starts], starts[stops > starts], stops[stops > starts]):
        others = np.delete(ordered, slice(start, stop))
        if not len(others):
            continue
        widths = abs(code) * np.array([0.1, 0.02, 0.005])
        step = _step(others[:: -(-len(others) // 1000)])
        near = np.count_nonzero(np.abs(others - code)[:, None] < widths, axis=0)
        chance = (np.maximum(near / widths, 0.25 / widths[0]) * step / 2).max()
        apart = np.abs(others - code).min() > 0.5 * np.ptp(others) + 1 or (
            code < 0 and others.min() > code / 2
        )
        if apart or pdtrc(stop - start - 1, chance) < 0.002:
            found.append(float(ordered[start]))
    return found


def doubt_codes(values: Array, rows: Array | None, name: str, remedy: str) -> None:
    for code in likely_codes(values):
        coded = values == code
        notice(
            f"{coded.sum():,} value{'s' * int(coded.sum() > 1)} of {name} "
            f"{'are' if coded.sum() > 1 else 'is'} {code:.10g}, which looks like a no-data code"
            f"{'' if rows is None else ': ' + name_rows(rows[coded])}. If it is one, {remedy}."
        )


def doubt_raster_codes(covariate: Covariate, xyz: Array, rows: Array, crs: CRS | None) -> None:
    """A code in any of the four cells around a sample is blended into its value, where it no longer shows."""
    raster = covariate.raster
    assert raster is not None
    columns, lines = grids.pixels(raster.grid, *Reprojection(crs, raster.grid.crs)(xyz[:, 0], xyz[:, 1]))
    shifts = np.array(
        [(-0.5, -0.5), (-0.5, 0.5), (0.5, -0.5), (0.5, 0.5)] if covariate.bilinear else [(0, 0)]
    )
    cells = sample(raster, (columns + shifts[:, :1]).ravel(), (lines + shifts[:, 1:]).ravel(), False)
    known = np.isfinite(cells)
    cells = cells[known]
    rows = np.tile(rows, len(shifts))[known]
    # Cells repeat, on a lake or under close samples, so only a code beyond all other values counts.
    codes = likely_codes(np.unique(cells))
    others = cells[~np.isin(cells, codes)]
    for code in (
        code for code in codes if not others.min(initial=np.inf) < code < others.max(initial=-np.inf)
    ):
        notice(
            f"Covariate {covariate.name!r} is {code:.10g}, which looks like a no-data code, at or beside the "
            f"samples in {name_rows(rows[cells == code])}. If it is one, declare it as nodata, with "
            f"`rio edit-info --nodata {code:.10g} FILE` or .rio.write_nodata({code:.10g})."
        )
