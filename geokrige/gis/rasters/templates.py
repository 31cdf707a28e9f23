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
from geokrige.gis.rasters.coordinates import Labelled
from geokrige.gis.rasters.files import file_bands, is_raster
from geokrige.gis.rasters.layout import layout_of
from geokrige.notices import notice


class Gridded(Protocol):
    """An open rasterio dataset, or an odc-geo GeoBox."""

    @property
    def shape(self) -> Iterable[int]: ...
    @property
    def transform(self) -> Affine: ...
    @property
    def crs(self) -> CrsLike | None: ...


GridLike = Grid | StrPath | Labelled | Gridded


def grid_of(template: GridLike) -> Grid:
    if isinstance(template, Grid):
        return template
    if isinstance(template, str | os.PathLike):
        raster = next(iter(file_bands(template).values()))
        raster.announce_crs()
        if raster.uneven is not None:
            notice(
                f"The coordinates of {raster.source.name} are not evenly spaced, so its grid is taken to be "
                "as many even cells between the same ends. For values at its own cells, use Model.predict."
            )
        return raster.grid
    if isinstance(template, Labelled):
        return layout_of(template).grid
    if all(hasattr(template, name) for name in ("shape", "transform", "crs")):
        if isinstance(template, DatasetReader) and (
            template.driver == "netCDF"
            or (
                template.transform.is_identity
                and template.crs is None
                and (template.gcps[0] or template.rpcs)
            )
        ):
            return grid_of(template.name)  # its transform cannot be trusted
        return Grid(tuple(template.shape)[-2:], template.transform, template.crs or None)
    raise InputError(f"A grid is a Grid, a raster's path or an xarray object, not {type(template).__name__}.")


def is_grid(given: GridLike | FeaturesLike) -> TypeGuard[GridLike]:
    """Whether targets are a grid, rather than points."""
    if isinstance(given, str | os.PathLike):
        return is_raster(given)
    return isinstance(given, Labelled) or not callable(getattr(given, "transform", callable))
