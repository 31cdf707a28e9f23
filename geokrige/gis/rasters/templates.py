"""The grid of anything that has one."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Protocol, TypeGuard

from affine import Affine
from rasterio.io import DatasetReader

from geokrige.aliases import CrsLike, FeaturesLike, StrPath
from geokrige.errors import InputError
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.coordinate_names import Labelled
from geokrige.gis.rasters.file_bands import file_bands, is_raster
from geokrige.gis.rasters.layout import layout_of
from geokrige.notices import notice


class Gridded(Protocol):
    """An open rasterio dataset, or an odc-geo GeoBox."""

    @property
    def shape(self) -> Iterable[int]:
        """The sizes of the dimensions, which end with the rows and the columns."""

    @property
    def transform(self) -> Affine:
        """The map from (column, row) to (x, y)."""

    @property
    def crs(self) -> CrsLike | None:
        """The CRS of x and y, if it is known."""


GridLike = Grid | StrPath | Labelled | Gridded


def grid_of(template: GridLike) -> Grid:
    """Return the regular grid of a raster file, an xarray object, or anything with a shape and transform."""
    if isinstance(template, Grid):
        return template
    if isinstance(template, str | os.PathLike):
        return _grid_of_file(template)
    if isinstance(template, Labelled):
        return layout_of(template).grid
    if isinstance(template, DatasetReader) and _has_unreliable_transform(template):
        return _grid_of_file(template.name)
    if all(hasattr(template, name) for name in ("shape", "transform", "crs")):
        return Grid(tuple(template.shape)[-2:], template.transform, template.crs or None)
    raise InputError(f"A grid is a Grid, a raster's path or an xarray object, not {type(template).__name__}.")


def _grid_of_file(path: StrPath) -> Grid:
    """Return the grid of a file's first band, with notices if its CRS is assumed or its cells are uneven."""
    raster = next(iter(file_bands(path).values()))
    raster.announce_crs()
    if raster.uneven is not None:
        notice(
            f"The coordinates of {raster.source.name} are not evenly spaced, so its grid is taken to be "
            "as many even cells between the same ends. For values at its own cells, use Model.predict."
        )
    return raster.grid


def _has_unreliable_transform(dataset: DatasetReader) -> bool:
    """Return whether a dataset is NetCDF, or is placed only by control points or a sensor model."""
    if dataset.driver == "netCDF":
        return True
    return dataset.transform.is_identity and dataset.crs is None and bool(dataset.gcps[0] or dataset.rpcs)


def is_grid(given: GridLike | FeaturesLike) -> TypeGuard[GridLike]:
    """Return whether targets are a grid, rather than points or polygons."""
    if isinstance(given, str | os.PathLike):
        return is_raster(given)
    if isinstance(given, Labelled):
        return True
    # A table has a `transform` too, but that is a method.
    return hasattr(given, "transform") and not callable(given.transform)
