"""NetCDF files that GDAL cannot place, opened with xarray: stations, and curvilinear grids."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TypeGuard

import xarray as xr

from geokrige.aliases import StrPath
from geokrige.errors import InputError


def is_netcdf(given: object) -> TypeGuard[StrPath]:
    """Return whether something is the path of an existing file with one of NetCDF's suffixes."""
    return (
        isinstance(given, str | os.PathLike)
        and Path(given).suffix.lower() in (".nc", ".nc4", ".cdf")
        and os.path.isfile(given)
    )


def is_classic_netcdf(path: StrPath) -> bool:
    """Return whether a file starts as one of the two classic formats does, which SciPy can read."""
    with open(path, "rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02")


def open_netcdf(path: StrPath) -> xr.Dataset:
    """Open a file lazily, with its values and times as they are stored."""
    try:
        return xr.open_dataset(
            os.path.abspath(path),
            engine="scipy" if is_classic_netcdf(path) else "netcdf4",
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
        )
    except Exception as error:  # each engine has errors of its own
        raise InputError(f"Cannot read {Path(path).name} as NetCDF: {error}. Export it again.") from None
