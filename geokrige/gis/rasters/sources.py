"""A raster file, or one variable of it: where it lies, and its cells as they are stored."""

from __future__ import annotations

import math
import os
import uuid
from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.gdal import shared_dataset
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.decoding import representative_cells
from geokrige.gis.rasters.netcdf import Placement, open_as_stored
from geokrige.gis.rasters.subdatasets import open_file
from geokrige.gis.rasters.valid_range import RANGE_ATTRIBUTES

_MOST_WATCHED_FILES = 8  # a mosaic lists thousands
_CF_DRIVERS = ("netCDF", "HDF5", "HDF5Image", "Zarr")


@dataclass(frozen=True, eq=False)
class StoredBand:
    """What a file says of one of its bands."""

    dtype: str
    attrs: dict[Hashable, object]  # for the decoder
    has_mask: bool  # whether it has a mask band
    description: str | None
    units: str | None
    tags: dict[str, str]


class StoredCells(NamedTuple):
    """A window's stored numbers, and which of them are hidden if the band has any kind of mask."""

    stored: Array
    hidden: Array | None

    @property
    def nbytes(self) -> int:
        """The memory that both arrays take."""
        return self.stored.nbytes + (0 if self.hidden is None else self.hidden.nbytes)


class Source:
    """A raster file, or one variable of it, as it was when it was first opened. It holds no open file.

    Only a NetCDF variable has a `placement`, which then overrules GDAL's grid and bands.
    """

    def __init__(
        self, path: str, variable: str | None, dataset: DatasetReader, placement: Placement | None
    ) -> None:
        self.path = path
        self.variable = variable
        self.placement = placement
        self.driver = dataset.driver
        self.key = uuid.uuid4()  # in the caches of open files and of cells
        self._watched = list(dict.fromkeys([path, f"{path}.aux.xml", *dataset.files[:_MOST_WATCHED_FILES]]))
        self._stamps = [_stamp(file) for file in self._watched]
        self.bands = _stored_bands(dataset)
        self.tags = dict(dataset.tags())
        self.tagged_alpha = [
            band for band, colour in enumerate(dataset.colorinterp, 1) if colour == ColorInterp.alpha
        ]
        self.block_shape: tuple[int, int] = dataset.block_shapes[0]
        if placement is None:
            crs = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
            self.grid = Grid(dataset.shape, dataset.transform, crs)
        else:
            self.grid = placement.layout.grid
            order = placement.order
            block_sizes = (*order.sizes[:-2], *self.block_shape)
            self.block_shape = (block_sizes[order.y], block_sizes[order.x])
            step_count = math.prod(order.step_sizes)
            if step_count != len(self.bands):  # GDAL has made its bands of x or y
                self.bands = [self.bands[0]] * step_count

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return Path(self.path).name

    def is_current(self) -> bool:
        """Return whether the file and its sidecars are untouched since it was first opened."""
        return self._stamps == [_stamp(file) for file in self._watched]

    def opened(self) -> AbstractContextManager[DatasetReader]:
        """Return a context that holds the dataset for this thread. Reads inside it share one opening."""
        if self.placement:
            return shared_dataset(self.key, lambda: open_as_stored(self.path, self.variable))
        return shared_dataset(self.key, lambda: open_file(self.path, self.variable, self.driver))

    def read(self, band: int, rows: slice, columns: slice) -> StoredCells:
        """Return a window's stored numbers, and the cells that an alpha band or a mask band hides."""
        with self.opened():
            return StoredCells(self._read_band(band, rows, columns), self._hidden(band, rows, columns))

    def representative_cells(self, band: int) -> Array:
        """Return some stored numbers from all over a band."""
        with self.opened():
            return representative_cells(partial(self._read_band, band), self.grid.shape)

    @cached_property
    def alpha(self) -> list[int]:
        """The numbers of the bands that truly hold transparency."""
        if len(self.bands) < 2:
            return []
        return [band for band in self.tagged_alpha if _is_transparency(self.representative_cells(band))]

    def _read_band(self, band: int, rows: slice, columns: slice, mask: bool = False) -> Array:
        """Return a window of a band's stored numbers, or of its mask band."""
        with self.opened() as dataset:
            try:
                if self.placement:
                    return self.placement.order.read(dataset, band, rows, columns)
                window = ((rows.start, rows.stop), (columns.start, columns.stop))
                if mask:
                    return dataset.read_masks(band, window=window)
                return dataset.read(band, window=window)
            except RasterioError as error:
                raise InputError(
                    f"Cannot read {self.path}: {error.__cause__ or error}. It may be cut short."
                ) from None

    def _hidden(self, band: int, rows: slice, columns: slice) -> Array | None:
        """Return the cells that an alpha band or a mask band hides, or None if there is neither.

        GDAL's own mask obeys only one of alpha, a mask band and nodata, and alpha only of two types.
        """
        masks = []
        if band not in self.alpha:
            for alpha_band in self.alpha:
                masks.append(~(self._read_band(alpha_band, rows, columns) > 0))
        if self.bands[band - 1].has_mask and not self.placement:
            masks.append(self._read_band(band, rows, columns, mask=True) == 0)
        return np.logical_or.reduce(masks) if masks else None


def _stamp(path: str) -> tuple[int, int, int] | None:
    """Return what changes when a file is rewritten or replaced, or None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def _is_transparency(cells: Array) -> bool:
    """Return whether a band that is tagged as alpha is one. GDAL so tags the last of any four bands of bytes.

    Transparency is opaque in much of what it shows, or has few levels. A measurement is neither.
    """
    levels, counts = np.unique(cells[cells > 0], return_counts=True)
    if len(levels) <= 4:
        return True
    opaque = counts[-1]
    return opaque >= 0.25 * counts.sum() and opaque == counts.max()


def _stored_bands(dataset: DatasetReader) -> list[StoredBand]:
    """Return what a dataset says of each band. Its own tags stand in for those that a band lacks."""
    obeyed = [*RANGE_ATTRIBUTES, "_Unsigned"]
    # In other formats, a fill value among the tags is left over from a conversion.
    if dataset.driver in _CF_DRIVERS:
        obeyed += ["_FillValue", "missing_value", "nodata", "fill_value"]
    dataset_tags = dataset.tags()
    bands = []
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
        attrs: dict[Hashable, object] = {"nodatavals": nodata, "scale_factor": scale, "add_offset": offset}
        for key in obeyed:
            if key in tags or key in dataset_tags:
                attrs[key] = tags.get(key, dataset_tags.get(key))
        has_mask = MaskFlags.alpha not in flags and flags not in ([MaskFlags.all_valid], [MaskFlags.nodata])
        bands.append(StoredBand(dtype, attrs, has_mask, description, units or None, tags))
    return bands
