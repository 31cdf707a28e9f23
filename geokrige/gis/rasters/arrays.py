"""Bands of arrays and xarray objects."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from functools import partial
from typing import cast

import numpy as np
import xarray as xr
from affine import Affine
from numpy.typing import DTypeLike

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.attributes import Attributes, numbers_in
from geokrige.gis.rasters.band_attributes import (
    BandPosition,
    band_metadata,
    band_names,
    index_in_file,
    select_band,
    without_false_band_numbers,
)
from geokrige.gis.rasters.coordinate_names import Labelled
from geokrige.gis.rasters.decoding import Decoder, decoder_for, refuse_unless_real, representative_cells
from geokrige.gis.rasters.file_bands import FileRaster
from geokrige.gis.rasters.forks import reopen_after_fork
from geokrige.gis.rasters.layout import Layout, gridded_variables, layout_of
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.source_masks import MaskedRaster, source_bands
from geokrige.gis.rasters.times import date_in_name, dates_along
from geokrige.notices import notice

_MOST_COPIED_CELLS = 25_000_000
_DURATION_UNITS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}
_NOT_NETCDF = {"rasterio_dtype", "compressor", "compressors"}  # in an encoding, these mark GDAL and Zarr


class ArrayRaster(Raster):
    """A band in memory or on Dask.

    `attrs` may hold CF packing that is not yet undone, and `encoding` holds what xarray has undone.
    """

    def __init__(
        self,
        data: Array | xr.Variable,
        grid: Grid,
        attrs: Attributes,
        encoding: Attributes | None = None,
        name: str = "the array",
    ) -> None:
        self.data = _fetched_from_cluster(data)
        self.grid = grid
        self.name = name
        self.attrs = dict(attrs)
        self.encoding = dict(encoding or {})
        units = attrs.get("units")
        self.units = units if isinstance(units, str) and units else None
        self._decoder: Decoder | None = None

    def announce(self) -> None:
        """Refuse an array that holds no numbers, and give any notice about its valid range."""
        if message := self.decoder().notice:
            notice(message)

    def read(self, rows: slice, columns: slice) -> Array:
        """Return a window's true values, with NaN for nodata."""
        return self.decoder()(self._read_raw(rows, columns))

    def decoder(self) -> Decoder:
        """Return the band's decoder. It is made on first use, because that may read cells."""
        if self._decoder is None:
            self._decoder = self._make_decoder()
        return self._decoder

    def _make_decoder(self) -> Decoder:
        """Return a decoder for whatever xarray has left undone."""
        attrs = dict(self.attrs)
        if "rasterio_dtype" in self.encoding:
            # These came as text from GDAL, so their types say nothing.
            for key, value in self.attrs.items():
                if str(key).startswith("valid_"):
                    attrs[key] = str(numbers_in(value))
        dtype = _as_numbers(np.empty(0, self.data.dtype), self.encoding, self.name).dtype
        from_file = "dtype" in self.encoding
        # Integers are as they were stored. Floats may have been made from integers, to hold NaN.
        stored_dtype = self.encoding["dtype"] if from_file and dtype.kind == "f" else dtype
        return decoder_for(
            attrs,
            np.dtype(cast(DTypeLike, stored_dtype)).name,
            lambda: representative_cells(self._read_raw, self.data.shape),
            self.name,
            applied=self.encoding,
            computed=dtype.kind == "f" and not from_file,
            netcdf=from_file and _NOT_NETCDF.isdisjoint(self.encoding),
        )

    def _read_raw(self, rows: slice, columns: slice) -> Array:
        """Return a window's numbers as the array has them, before decoding."""
        window = self.data[rows, columns]
        if isinstance(window, xr.Variable):
            reopen_after_fork()
            if window.chunks:
                window = window.compute(scheduler="synchronous")
        return _as_numbers(np.asarray(window), self.encoding, self.name)


def _as_numbers(values: Array, encoding: Attributes, name: str) -> Array:
    """Return values as real numbers, converting durations and text, or refuse them."""
    if values.dtype.kind == "m":
        if unit := _DURATION_UNITS.get(str(encoding.get("units"))):  # as the file has them
            return values / np.timedelta64(1, unit)  # type: ignore[call-overload]
        return np.where(np.isnat(values), np.nan, values.astype(float))
    if values.dtype.kind in "OSU":
        try:
            return values.astype(float)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} holds text, not numbers. Convert it to numbers, or leave it out."
            ) from None
    refuse_unless_real(values.dtype.name, name)
    return values


def _fetched_from_cluster(data: Array | xr.Variable) -> Array | xr.Variable:
    """Return an array in memory if it is persisted on a cluster, where one task cannot wait for another."""
    distributed = sys.modules.get("distributed")
    if distributed and isinstance(data, xr.Variable) and data.chunks:
        futures = distributed.futures_of(list(data.data.dask.values()))
        if futures:
            return data.compute(scheduler=futures[0].client)
    return data


def _name_in_messages(array: xr.DataArray) -> str:
    """Return what notices and errors call an array."""
    return "the array" if array.name is None else repr(array.name)


def layer_rasters(array: xr.DataArray, grid: Grid) -> list[Raster]:
    """Return a raster for each index into all dimensions but the last two, which are the grid's."""
    array = without_false_band_numbers(array)
    in_file = source_bands(array, grid)
    rasters = []
    for index in np.ndindex(array.shape[:-2]):
        band = array[index]
        taken = None
        if "band" in array.dims:
            taken = BandPosition(index[array.dims.index("band")], array.sizes["band"])
        attrs, encoding = band_metadata(band, taken)
        raster = ArrayRaster(band.variable, grid, attrs, encoding, _name_in_messages(array))
        file_index = 0 if len(in_file) == 1 else index_in_file(band, taken, len(in_file))
        source = None if file_index is None else in_file.get(file_index + 1)
        rasters.append(raster if source is None else _with_file_masks(raster, source))
    return rasters


def _with_file_masks(array: ArrayRaster, file: FileRaster) -> Raster:
    """Return a band under the masks of the file that it came from. An alpha band is marked as auxiliary."""
    if file.band in file.source.alpha:
        array.auxiliary = True
        return array
    if not (file.source.alpha or file.source.bands[file.band - 1].has_mask):
        return array
    masked = MaskedRaster(array, file)
    height, width = array.grid.shape
    if height * width > _MOST_COPIED_CELLS:
        return masked
    array.announce()
    # An array in memory must not come to depend on its file.
    return ArrayRaster(masked.read(slice(0, height), slice(0, width)), array.grid, {"units": array.units})


def decoded(array: xr.DataArray) -> xr.DataArray:
    """Return an array of any shape as true values, with no attribute but its units.

    An array on Dask stays there.
    """
    if not isinstance(array.dtype, np.dtype):  # one of pandas, such as its integers with gaps
        array = array.copy(data=array.values)
    if array.sizes.get("band"):
        return _decoded_by_band(array)
    attrs, encoding = band_metadata(array, None)
    name = _name_in_messages(array)
    # The raster only supplies the decoder, so any two dimensions and any grid will do.
    cells = xr.Variable(("rows", "columns"), array.data.reshape(-1, array.shape[-1] or 1))
    raster = ArrayRaster(cells, Grid((1, 1), Affine.identity()), attrs, encoding, name)
    raster.announce()
    decode = partial(_decode_block, raster.decoder(), encoding, name)
    values = array.data.map_blocks(decode, dtype=float) if array.chunks else decode(array.values)
    units = {"units": raster.units} if raster.units else {}
    return xr.DataArray(values, array.coords, array.dims, array.name, units)


def _decoded_by_band(array: xr.DataArray) -> xr.DataArray:
    """Return the true values of an array whose bands may each be packed in their own way."""
    numbered = without_false_band_numbers(array)
    bands = [decoded(select_band(numbered, position)).variable for position in range(array.sizes["band"])]
    joined = xr.Variable.concat(bands, "band", combine_attrs="drop_conflicts")
    return xr.DataArray(joined.transpose(*array.dims), array.coords, name=array.name)


def _decode_block(decoder: Decoder, encoding: Attributes, name: str, values: Array) -> Array:
    """Return the true values of a whole array, or of one of Dask's blocks."""
    return decoder(_as_numbers(values, encoding, name))


def array_bands(data: Labelled, steps: bool = False, layout: Layout | None = None) -> dict[str, Raster]:
    """Return a raster for each variable, or for each of its bands, by name. Coordinates come last.

    A dimension of dates is refused, unless such `steps` are wanted.
    """
    layout = layout or layout_of(data)
    spatial = {layout.y, layout.x}
    main = gridded_variables(data, spatial)
    bands: dict[str, Raster] = {}
    for name, array in main.items():
        bands |= _variable_bands(name, array, layout, steps)
    for name, array in gridded_variables(data, spatial, auxiliary=True).items():
        if name in main or _varying_dims(array, layout):
            continue
        for band_name, raster in _variable_bands(name, array, layout, steps).items():
            raster.auxiliary = True
            bands[band_name] = raster
    if not bands:
        raise InputError("The Dataset has no variable on its grid to serve as a covariate.")
    return bands


def _varying_dims(array: xr.DataArray, layout: Layout) -> list[Hashable]:
    """Return the dimensions, other than the grid's, whose size is not one."""
    return [dim for dim in array.dims if dim not in (layout.y, layout.x) and array.sizes[dim] != 1]


def _variable_bands(name: str, array: xr.DataArray, layout: Layout, steps: bool) -> dict[str, Raster]:
    """Return the rasters of one variable by name, with their dates where a coordinate or a name gives any."""
    varying = _varying_dims(array, layout)
    single = [dim for dim in array.dims if dim not in (layout.y, layout.x, *varying)]
    array = array.squeeze(single)
    times = None
    if len(varying) == 1 or (single and not varying):
        times = dates_along(array, varying)
    if varying in ([], ["band"]):
        names = band_names(name, array)
    elif steps and times is not None:
        names = [f"{name}_{position + 1}" for position in range(len(times))]
    else:
        raise _extra_dimensions_error(name, varying, dated=times is not None)

    rasters = layer_rasters(array.transpose(..., layout.y, layout.x), layout.grid)
    if times is not None:
        for raster, time in zip(rasters, times):
            raster.time = time
            raster.series = name
    elif varying:
        _date_by_names(rasters, names, name)
    return dict(zip(names, rasters))


def _date_by_names(rasters: list[Raster], names: list[str], variable: str) -> None:
    """Give each raster the date in its name, if any. The rest of that name, or `variable`, is its series."""
    for raster, name in zip(rasters, names):
        if dated := date_in_name(name):
            raster.time, series = dated
            raster.series = series or variable


def _extra_dimensions_error(name: str, dims: list[Hashable], dated: bool) -> InputError:
    """Return the refusal of a covariate that varies along dimensions other than its grid and its bands."""
    message = (
        f"Covariate {name!r} varies along {listing(dims)}. Select one step, or make them variables of a "
        "Dataset."
    )
    if dated:
        message += " With time=, each date's layer takes its own step."
    return InputError(message)
