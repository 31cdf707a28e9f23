"""Bands of arrays and xarray objects."""

from __future__ import annotations

import os
import sys
from functools import partial
from itertools import product
from typing import cast

import numpy as np
import xarray as xr
from affine import Affine
from numpy.typing import DTypeLike

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis import crs as systems
from geokrige.gis.grid import Grid, coordinates, pixels
from geokrige.gis.rasters.coordinates import Labelled
from geokrige.gis.rasters.files import FileRaster, file_bands
from geokrige.gis.rasters.forks import reopen_after_fork
from geokrige.gis.rasters.layout import Layout, gridded_variables, layout_of
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.sampling import sample
from geokrige.gis.rasters.times import date_in_name, dates_along
from geokrige.gis.rasters.values import (
    Attributes,
    Decoder,
    decoder_for,
    glimpse_of,
    numbers,
    refuse_unless_real,
)
from geokrige.notices import notice

_BY_BAND = ("scales", "offsets", "nodatavals", "units", "long_name")  # rioxarray gives these as tuples
_MOST_COPIED_CELLS = 25_000_000


class ArrayRaster(Raster):
    """In memory or on Dask. `attrs` may hold CF packing not yet undone, and `encoding` what has been."""

    def __init__(
        self,
        data: Array | xr.Variable,
        grid: Grid,
        attrs: Attributes,
        encoding: Attributes | None = None,
        name: str = "the array",
    ) -> None:
        self.data = _fetched(data)
        self.grid = grid
        self.name = name
        self.attrs = dict(attrs)
        self.encoding = dict(encoding or {})
        self.units = units if isinstance(units := attrs.get("units"), str) and units else None
        self._decoder: Decoder | None = None

    def stored(self, rows: slice, columns: slice) -> Array:
        window = self.data[rows, columns]
        if isinstance(window, xr.Variable):
            reopen_after_fork()
            window = window.compute(scheduler="synchronous") if window.chunks else window
        return _as_numbers(np.asarray(window), self.encoding, self.name)

    def decoder(self) -> Decoder:
        if self._decoder is None:
            dtype = _as_numbers(np.empty(0, self.data.dtype), self.encoding, self.name).dtype
            attrs = self.attrs
            encoding = self.encoding
            if "rasterio_dtype" in encoding:  # these came as text from GDAL, so their types say nothing
                attrs = attrs | {k: str(numbers(v)) for k, v in attrs.items() if str(k).startswith("valid_")}
            # Integers are as they were stored. Floats may have been made from integers, to hold NaN.
            stored = encoding.get("dtype", dtype) if dtype.kind == "f" else dtype
            self._decoder = decoder_for(
                attrs,
                np.dtype(cast(DTypeLike, stored)).name,
                lambda: glimpse_of(self.stored, self.data.shape),
                self.name,
                applied=encoding,
                computed=dtype.kind == "f" and "dtype" not in encoding,
                netcdf="dtype" in encoding
                and not {"rasterio_dtype", "compressor", "compressors"} & encoding.keys(),
            )
        return self._decoder

    def announce(self) -> None:
        if doubt := self.decoder().doubt:
            notice(doubt)

    def read(self, rows: slice, columns: slice) -> Array:
        return self.decoder()(self.stored(rows, columns))


def _as_numbers(values: Array, encoding: Attributes, name: str) -> Array:
    steps = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}
    if values.dtype.kind == "m" and (step := steps.get(str(encoding.get("units")))):
        return values / np.timedelta64(1, step)  # type: ignore[call-overload]  # as the file has them
    if values.dtype.kind in "mOSU":
        try:
            return (
                np.where(np.isnat(values), np.nan, values.astype(float))
                if values.dtype.kind == "m"
                else values.astype(float)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"{name} holds text, not numbers. Convert it to numbers, or leave it out."
            ) from None
    refuse_unless_real(values.dtype.name, name)
    return values


def _fetched(data: Array | xr.Variable) -> Array | xr.Variable:
    """An array that is persisted on a cluster, in memory. A task cannot wait there for another's result."""
    distributed = sys.modules.get("distributed")
    if distributed and isinstance(data, xr.Variable) and data.chunks:
        futures = distributed.futures_of(list(data.data.dask.values()))
        if futures:
            return data.compute(scheduler=futures[0].client)
    return data


class _Masked(Raster):
    """An array under the alpha or mask band of the file that it was opened from, which rioxarray may skip.

    A cell that has been given another value since is left alone.
    """

    def __init__(self, array: ArrayRaster, file: FileRaster) -> None:
        self.array = array
        self.grid = array.grid
        self.units = array.units
        self.hidden = _HiddenCells(file)

    def announce(self) -> None:
        self.array.announce()

    def read(self, rows: slice, columns: slice) -> Array:
        values = self.array.read(rows, columns)
        x, y = coordinates(self.grid, np.r_[rows], np.r_[columns]).T
        hidden = sample(self.hidden, *pixels(self.hidden.grid, x, y), bilinear=False).reshape(values.shape)
        return np.where(np.isclose(values, hidden, rtol=1e-6, atol=0), np.nan, values)


class _HiddenCells(Raster):
    """The values under a band's mask, and NaN elsewhere."""

    def __init__(self, file: FileRaster) -> None:
        self.file = file
        self.grid = file.grid

    def announce(self) -> None:
        pass

    def read(self, rows: slice, columns: slice) -> Array:
        source = self.file.source
        band = self.file.band
        with source.opened():
            stored = source.cells(band, rows, columns)
            hidden = source.hidden(band, rows, columns)
        return np.where(False if hidden is None else hidden, self.file.decoder()(stored), np.nan)


def _origin(array: xr.DataArray, grid: Grid) -> dict[int, FileRaster]:
    """The bands of the file that rioxarray opened an array from, if it is still there and in that CRS."""
    path = array.encoding.get("source")
    if "rasterio_dtype" not in array.encoding or not isinstance(path, str) or not os.path.isfile(path):
        return {}
    try:
        bands = file_bands(path).values()
    except InputError:
        return {}
    return {
        band.band: band for band in bands if band.grid.crs is None or systems.same(band.grid.crs, grid.crs)
    }


def _band_index(layer: xr.DataArray, position: int | None, count: int | None, size: int) -> int | None:
    """A layer's place among the `size` bands of its file, from which `count` have been selected."""
    number = layer.coords["band"].values if "band" in layer.coords else None
    if number is not None and number.ndim == 0 and number.dtype.kind in "iu" and 1 <= number <= size:
        return int(number) - 1
    return position if count == size else None


def _numbered_from_one(array: xr.DataArray) -> xr.DataArray:
    """Bands that count from 0 were numbered by hand, and their numbers say nothing of the file."""
    if "band" in array.coords and array["band"].dtype.kind in "iu" and (array["band"] < 1).any():
        return array.drop_vars("band")
    return array


def _of_band(layer: xr.DataArray, position: int | None, count: int | None) -> tuple[Attributes, Attributes]:
    """A layer's attributes and encoding, with its own entry of those that have one for each band."""
    attrs = dict(layer.attrs)
    encoding = dict(layer.encoding)
    for own, key in product((attrs, encoding), _BY_BAND):
        if isinstance(each := own.get(key), tuple | list | np.ndarray) and np.ndim(each) == 1 and len(each):
            index = 0 if len(set(each)) == 1 else _band_index(layer, position, count, len(each))
            if index is None and key in ("scales", "offsets") and own is attrs:
                raise InputError(
                    f"The array has {key} for {len(each)} bands, but no longer says which band it is. Keep "
                    "its band coordinate, or open it with mask_and_scale=True."
                )
            own[key] = None if index is None else each[index]
    return attrs, encoding


def layer_rasters(array: xr.DataArray, grid: Grid) -> list[Raster]:
    """A raster for each step through all dimensions but the last two, which are the grid's."""
    array, name = _numbered_from_one(array), "the array" if array.name is None else repr(array.name)
    files = _origin(array, grid)
    steps = list(np.ndindex(array.shape[:-2]))
    axis = array.dims.index("band") if "band" in array.dims else None
    rasters: list[Raster] = []
    for step in steps:
        layer = array[step]
        position, count = (None, None) if axis is None else (step[axis], array.shape[axis])
        attrs, encoding = _of_band(layer, position, count)
        plain = ArrayRaster(layer.variable, grid, attrs, encoding, name)
        index = 0 if len(files) == 1 else _band_index(layer, position, count, len(files))
        rasters.append(_under_masks(plain, None if index is None else files.get(index + 1)))
    return rasters


def _under_masks(array: ArrayRaster, file: FileRaster | None) -> Raster:
    if file is None:
        return array
    array.auxiliary = file.band in file.source.alpha
    if array.auxiliary or not (file.source.alpha or file.source.bands[file.band - 1].has_mask):
        return array
    masked = _Masked(array, file)
    height, width = array.grid.shape
    if height * width > _MOST_COPIED_CELLS:
        return masked
    array.announce()
    # An array in memory must not come to depend on its file.
    return ArrayRaster(masked.read(slice(0, height), slice(0, width)), array.grid, {"units": array.units})


def decoded(array: xr.DataArray) -> xr.DataArray:
    """An array of any shape as true values, with no attribute but its units. One on Dask stays there."""
    if not isinstance(array.dtype, np.dtype):  # one of pandas, such as its integers with gaps
        array = array.copy(data=array.values)
    if array.sizes.get("band"):
        bands = [decoded(_at_band(_numbered_from_one(array), k)) for k in range(array.sizes["band"])]
        joined = xr.Variable.concat([band.variable for band in bands], "band", combine_attrs="drop_conflicts")
        return xr.DataArray(joined.transpose(*array.dims), array.coords, name=array.name)
    attrs, encoding = _of_band(array, None, None)
    name = "the array" if array.name is None else repr(array.name)
    cells = xr.Variable(("rows", "columns"), array.data.reshape(-1, array.shape[-1] or 1))
    raster = ArrayRaster(cells, Grid((1, 1), Affine.identity()), attrs, encoding, name)
    raster.announce()
    decode = partial(_decode, raster.decoder(), encoding, name)
    values = array.data.map_blocks(decode, dtype=float) if array.chunks else decode(array.values)
    return xr.DataArray(
        values, array.coords, array.dims, array.name, {"units": raster.units} if raster.units else {}
    )


def _decode(decoder: Decoder, encoding: Attributes, name: str, values: Array) -> Array:
    return decoder(_as_numbers(values, encoding, name))


def _at_band(array: xr.DataArray, position: int) -> xr.DataArray:
    layer = array.isel(band=position).copy(deep=False)
    layer.attrs, layer.encoding = _of_band(layer, position, array.sizes["band"])
    return layer


def array_bands(data: Labelled, steps: bool = False, layout: Layout | None = None) -> dict[str, Raster]:
    """Each variable, and each step of a band dimension, as a raster. Coordinates come last.

    A dimension of dates is refused, unless such `steps` are wanted.
    """
    layout = layout or layout_of(data)
    spatial = {layout.y, layout.x}
    usual = gridded_variables(data, spatial)
    bands: dict[str, Raster] = {}
    for name, array in (usual | gridded_variables(data, spatial, auxiliary=True)).items():
        single = [dim for dim in array.dims if dim not in spatial and array.sizes[dim] == 1]
        array = array.squeeze(single)
        stepped = bool(single)
        extra = [dim for dim in array.dims if dim not in spatial]
        if extra and name not in usual:
            continue
        times = dates_along(array, extra) if len(extra) == 1 or (stepped and not extra) else None
        if extra not in ([], ["band"]) and not (steps and times is not None):
            raise InputError(
                f"Covariate {name!r} varies along {listing(extra)}. Select one step, or make them variables "
                "of a Dataset." + " With time=, each date's layer takes its own step." * (times is not None)
            )
        rasters = layer_rasters(array.transpose(..., layout.y, layout.x), layout.grid)
        names = (
            _band_names(name, array)
            if extra in ([], ["band"])
            else [f"{name}_{k + 1}" for k in range(len(rasters))]
        )
        for k, (own, raster) in enumerate(zip(names, rasters)):
            raster.auxiliary |= name not in usual
            if found := (date_in_name(own) if extra else None) if times is None else (times[k], name):
                raster.time = found[0]
                raster.series = found[1] or name
            bands[own] = raster
    if not bands:
        raise InputError("The Dataset has no variable on its grid to serve as a covariate.")
    return bands


def _band_names(name: str, array: xr.DataArray) -> list[str]:
    described = array.attrs.get("long_name")
    if "band" not in array.dims:
        return [described if array.name is None and isinstance(described, str) else name]
    array, count = _numbered_from_one(array), array.sizes["band"]
    if not (isinstance(described, tuple) and len(set(described)) == len(described) == count):
        described = (None,) * count
    indices = [_band_index(array.isel(band=k), k, count, count) for k in range(count)]
    order = [k for k in indices if k is not None] if len(set(indices)) == count else range(count)
    return [described[index] or f"{name}_{k + 1}" for k, index in enumerate(order)]
