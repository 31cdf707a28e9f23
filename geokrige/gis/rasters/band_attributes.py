"""Which band of its file a part of an array is, and so which attributes and which name are its own.

rioxarray gives some attributes as tuples with an entry for each band of the file. Selecting or reordering the
bands leaves those tuples as they were.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from geokrige.errors import InputError
from geokrige.gis.rasters.attributes import Attributes

_PER_BAND = ("scales", "offsets", "nodatavals", "units", "long_name")


class BandPosition(NamedTuple):
    """Where a band lay along the band dimension of the array that it was taken from."""

    position: int
    out_of: int


def without_false_band_numbers(array: xr.DataArray) -> xr.DataArray:
    """Return the array without a band coordinate that counts from 0, which cannot be that of a file."""
    if "band" in array.coords and array["band"].dtype.kind in "iu" and (array["band"] < 1).any():
        return array.drop_vars("band")
    return array


def index_in_file(band: xr.DataArray, taken: BandPosition | None, file_count: int) -> int | None:
    """Return a band's index, from 0, among the `file_count` bands of its file, or None if it is unknown.

    The band coordinate tells. Failing that, the band's position does, if its array had all the bands.
    """
    if "band" in band.coords:
        number = band.coords["band"].values
        if number.ndim == 0 and number.dtype.kind in "iu" and 1 <= number <= file_count:
            return int(number) - 1
    if taken is not None and taken.out_of == file_count:
        return taken.position
    return None


def band_metadata(band: xr.DataArray, taken: BandPosition | None) -> tuple[Attributes, Attributes]:
    """Return a band's attributes and encoding, with its own entry of those that have one for each band."""
    attrs = _with_own_entries(band.attrs, band, taken, required=("scales", "offsets"))
    encoding = _with_own_entries(band.encoding, band, taken, required=())
    return attrs, encoding


def _with_own_entries(
    metadata: Attributes, band: xr.DataArray, taken: BandPosition | None, required: tuple[str, ...]
) -> dict[Hashable, object]:
    """Return a copy of some metadata with each per-band tuple replaced by the band's entry.

    An entry that cannot be told is None, or an error if its key is `required`.
    """
    result = dict(metadata)
    for key in _PER_BAND:
        entries = metadata.get(key)
        if not isinstance(entries, tuple | list | np.ndarray) or np.ndim(entries) != 1 or not len(entries):
            continue
        index = 0 if len(set(entries)) == 1 else index_in_file(band, taken, len(entries))
        if index is None and key in required:
            raise InputError(
                f"The array has {key} for {len(entries)} bands, but no longer says which band it is. Keep "
                "its band coordinate, or open it with mask_and_scale=True."
            )
        result[key] = None if index is None else entries[index]
    return result


def select_band(array: xr.DataArray, position: int) -> xr.DataArray:
    """Return the band at a position along the band dimension, with its own attributes and encoding."""
    band = array.isel(band=position).copy(deep=False)
    band.attrs, band.encoding = band_metadata(band, BandPosition(position, array.sizes["band"]))
    return band


def band_names(name: str, array: xr.DataArray) -> list[str]:
    """Return a name for each band of a variable: its description, or else `name` and its position."""
    descriptions = array.attrs.get("long_name")
    if "band" not in array.dims:
        if array.name is None and isinstance(descriptions, str):
            return [descriptions]
        return [name]
    count = array.sizes["band"]
    numbered = [f"{name}_{position + 1}" for position in range(count)]
    if not (isinstance(descriptions, tuple) and len(set(descriptions)) == len(descriptions) == count):
        return numbered
    return [descriptions[index] or fallback for index, fallback in zip(_file_order(array), numbered)]


def _file_order(array: xr.DataArray) -> list[int]:
    """Return each band's index in the file, for an array that has all the bands but may have moved them."""
    array = without_false_band_numbers(array)
    count = array.sizes["band"]
    indices = []
    for position in range(count):
        index = index_in_file(array.isel(band=position), None, count)
        indices.append(position if index is None else index)
    return indices if len(set(indices)) == count else list(range(count))
