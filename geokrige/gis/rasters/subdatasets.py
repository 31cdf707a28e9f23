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


@contextmanager
def quotable(path: str) -> Iterator[str]:
    """A name for a file that can stand between the quotes of a subdataset's name, which know no escape."""
    name = for_gdal(path) if is_local(path) else path
    if '"' not in name or not os.path.exists(path):
        yield name
        return
    with plain_folder() as folder:  # Windows allows no quote in a name, so it needs no link.
        link = folder / os.path.basename(path).replace('"', "_")
        link.symlink_to(name)
        yield for_gdal(link)


def subdatasets(dataset: DatasetReader) -> dict[str, str]:
    """GDAL's names, by variable. Those of rasterio lack the quotes that a path with a colon needs."""
    names = [name for key, name in dataset.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    return {name.rsplit(":", 1)[-1].strip('"'): name for name in names}


def open_file(path: str, variable: str | None = None, driver: str | None = None) -> DatasetReader:
    """`driver` is the file's, where that is known."""
    # The valid range is left to the decoder: GDAL takes it for stored units even where it is not.
    options = {"HONOUR_VALID_RANGE": "FALSE"} if driver == "netCDF" else {}
    try:
        if variable is None:
            return open_dataset(for_gdal(path) if is_local(path) else path, **options)
        with quotable(path) as name:
            if driver == "netCDF":
                return open_dataset(f'NETCDF:"{name}":{variable}', **options)
            with open_dataset(name) as dataset:
                return open_dataset(subdatasets(dataset)[variable])
    except (RasterioError, KeyError) as error:
        raise InputError(f"Cannot open {path} as a raster: {error}") from None
