"""Open a raster file, or one of the variables in it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from geokrige.errors import InputError
from geokrige.gis.gdal import open_dataset
from geokrige.gis.paths import for_gdal, is_local, plain_folder


def open_file(path: str, variable: str | None = None, driver: str | None = None) -> DatasetReader:
    """Open a raster file, or one variable of it, for reading. `driver` is the file's, where that is known."""
    # The valid range is left to the decoder: GDAL takes it for stored units even where it is not.
    options = {"HONOUR_VALID_RANGE": "FALSE"} if driver == "netCDF" else {}
    try:
        if variable is None:
            return open_dataset(_gdal_name(path), **options)
        with _quotable_name(path) as name:
            if driver == "netCDF":
                return open_dataset(f'NETCDF:"{name}":{variable}', **options)
            with open_dataset(name) as dataset:
                return open_dataset(subdatasets(dataset)[variable])
    except (RasterioError, KeyError) as error:
        raise InputError(f"Cannot open {path} as a raster: {error}") from None


def open_as_hdf5(path: str, variable: str) -> DatasetReader:
    """Open a variable of a NetCDF-4 file with GDAL's HDF5 driver, or raise a RasterioError."""
    hdf5_variable = variable.lstrip("/").replace(" ", "_")
    with _quotable_name(path) as name:
        return open_dataset(f'HDF5:"{name}"://{hdf5_variable}')


def subdatasets(dataset: DatasetReader) -> dict[str, str]:
    """Return GDAL's name for each variable. Those of rasterio lack the quotes that a colon needs."""
    names = [name for key, name in dataset.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    return {name.rsplit(":", 1)[-1].strip('"'): name for name in names}


def _gdal_name(path: str) -> str:
    """Return the name by which GDAL opens a local file. Any other name stays as it is."""
    return for_gdal(path) if is_local(path) else path


@contextmanager
def _quotable_name(path: str) -> Iterator[str]:
    """Yield a name for a file that can stand between the quotes of a subdataset's name.

    Those know no escape, so a file with a quote in its path is reached through a temporary link.
    """
    name = _gdal_name(path)
    if '"' not in name or not os.path.exists(path):
        yield name
        return
    with plain_folder() as folder:  # Windows allows no quote in a name, so it needs no link.
        link = folder / os.path.basename(path).replace('"', "_")
        link.symlink_to(name)
        yield for_gdal(link)
