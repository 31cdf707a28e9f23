"""A raster file, or one variable of it: where it lies, and its cells as they are stored."""

from __future__ import annotations

import math
import os
import uuid
from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.gdal import shared_dataset
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.netcdf import Placement, open_as_stored
from geokrige.gis.rasters.subdatasets import open_file
from geokrige.gis.rasters.values import glimpse_of, is_transparency

_MOST_WATCHED_FILES = 8  # a mosaic lists thousands
_CF_DRIVERS = ("netCDF", "HDF5", "HDF5Image", "Zarr")


@dataclass(frozen=True, eq=False)
class StoredBand:
    dtype: str
    attrs: dict[Hashable, object]  # for the decoder
    has_mask: bool  # whether it has a mask band
    description: str | None
    units: str | None
    tags: dict[str, str]


class Source:
    """It holds no open file, and describes the file as it was when it was first opened."""

    def __init__(
        self, path: str, variable: str | None, dataset: DatasetReader, placement: Placement | None
    ) -> None:
        self.path = path
        self.variable = variable
        self.placement = placement
        self.driver = dataset.driver
        self.key = uuid.uuid4()
        self._watched = list(dict.fromkeys([path, f"{path}.aux.xml", *dataset.files[:_MOST_WATCHED_FILES]]))
        self._stamps = self._stamps_now()
        self.bands = _stored_bands(dataset)
        self.tags = dict(dataset.tags())
        self.tagged_alpha = [k for k, use in enumerate(dataset.colorinterp, 1) if use == ColorInterp.alpha]
        self.block: tuple[int, int] = dataset.block_shapes[0]
        if placement is None:
            crs = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
            self.grid = Grid(dataset.shape, dataset.transform, crs)
        else:
            storage = placement.storage
            self.grid = placement.layout.grid
            blocks = (*storage.sizes[:-2], *self.block)
            self.block = blocks[storage.y], blocks[storage.x]
            count = math.prod(storage.steps)
            self.bands = self.bands if count == len(self.bands) else self.bands[:1] * count

    @property
    def name(self) -> str:
        return Path(self.path).name

    def _stamps_now(self) -> list[tuple[int, int, int] | None]:
        def stamp(path: str) -> tuple[int, int, int] | None:
            try:
                status = os.stat(path)
            except (OSError, ValueError):
                return None
            return status.st_mtime_ns, status.st_size, status.st_ino

        return [stamp(path) for path in self._watched]

    def is_current(self) -> bool:
        return self._stamps == self._stamps_now()

    def opened(self) -> AbstractContextManager[DatasetReader]:
        if self.placement:
            return shared_dataset(self.key, lambda: open_as_stored(self.path, self.variable))
        return shared_dataset(self.key, lambda: open_file(self.path, self.variable, self.driver))

    def cells(self, band: int, rows: slice, columns: slice, mask: bool = False) -> Array:
        """A band's stored numbers, or those of its mask band."""
        with self.opened() as dataset:
            try:
                if self.placement:
                    return self.placement.storage.read(dataset, band, rows, columns)
                window = (rows.start, rows.stop), (columns.start, columns.stop)
                return (dataset.read_masks if mask else dataset.read)(band, window=window)
            except RasterioError as error:
                raise InputError(
                    f"Cannot read {self.path}: {error.__cause__ or error}. It may be cut short."
                ) from None

    def glimpse(self, band: int) -> Array:
        with self.opened():
            return glimpse_of(lambda rows, columns: self.cells(band, rows, columns), self.grid.shape)

    @cached_property
    def alpha(self) -> list[int]:
        """The bands that truly hold transparency."""
        return [k for k in self.tagged_alpha if len(self.bands) > 1 and is_transparency(self.glimpse(k))]

    def hidden(self, band: int, rows: slice, columns: slice) -> Array | None:
        """The cells that an alpha band or a mask band hides, if there is one.

        GDAL's own mask obeys only one of alpha, a mask band and nodata, and alpha only of two types.
        """
        masks = [~(self.cells(k, rows, columns) > 0) for k in self.alpha if band not in self.alpha]
        if self.bands[band - 1].has_mask and not self.placement:
            masks.append(self.cells(band, rows, columns, mask=True) == 0)
        return np.logical_or.reduce(masks) if masks else None


def _stored_bands(dataset: DatasetReader) -> list[StoredBand]:
    # In other formats, a fill value among the tags is left over from a conversion.
    obeyed = ["valid_range", "valid_min", "valid_max", "_Unsigned"]
    obeyed += ["_FillValue", "missing_value", "nodata", "fill_value"] * (dataset.driver in _CF_DRIVERS)
    bands = []
    shared = dataset.tags()
    for band, dtype, nodata, scale, offset, flags, description, units in zip(
        dataset.indexes,
        dataset.dtypes,
        dataset.nodatavals,
        dataset.scales,
        dataset.offsets,
        dataset.mask_flag_enums,
        dataset.descriptions,
        dataset.units,
    ):
        tags = dataset.tags(band)
        attrs: dict[Hashable, object] = {
            key: tags.get(key, shared.get(key)) for key in obeyed if key in tags or key in shared
        }
        attrs |= {"nodatavals": nodata, "scale_factor": scale, "add_offset": offset}
        has_mask = MaskFlags.alpha not in flags and flags not in ([MaskFlags.all_valid], [MaskFlags.nodata])
        bands.append(StoredBand(dtype, attrs, has_mask, description, units or None, tags))
    return bands
