"""Bands of arrays and xarray objects."""

from __future__ import annotations

import numpy as np
import xarray as xr

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.grid import Grid
from geokrige.gis.rasters.layout import Labelled, gridded_variables, layout_of
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.values import Attributes, unpack


class ArrayRaster(Raster):
    """In memory or on Dask. `attrs` may hold CF packing not yet undone."""

    def __init__(self, data: Array | xr.Variable, grid: Grid, attrs: Attributes) -> None:
        self.data, self.grid, self.attrs, self.units = data, grid, dict(attrs), attrs.get("units")

    def read(self, rows: slice, columns: slice) -> Array:
        window = self.data[rows, columns]
        if isinstance(window, xr.Variable) and window.chunks:
            window = window.compute(scheduler="synchronous")
        return unpack(np.asarray(window), self.attrs)


def array_bands(data: Labelled) -> dict[str, Raster]:
    """Each variable, and each step of a band dimension, as a raster."""
    layout = layout_of(data)
    bands: dict[str, Raster] = {}
    for name, array in gridded_variables(data, {layout.y, layout.x}).items():
        array = array.squeeze(
            [dim for dim in array.dims if dim not in (layout.y, layout.x) and array.sizes[dim] == 1]
        )
        extra = [dim for dim in array.dims if dim not in (layout.y, layout.x)]
        if extra not in ([], ["band"]):
            raise InputError(
                f"Covariate {name!r} varies along {listing(extra)}. Select one step, or make them variables "
                "of a Dataset."
            )
        variable, described = array.transpose(..., layout.y, layout.x).variable, array.attrs.get("long_name")
        if not extra:
            name = described if array.name is None and isinstance(described, str) else name
            bands[name] = ArrayRaster(variable, layout.grid, array.attrs)
        for index in range(array.sizes["band"] if extra else 0):
            own = (
                described[index]
                if isinstance(described, tuple) and len(set(described)) == len(variable)
                else None
            )
            bands[own or f"{name}_{index + 1}"] = ArrayRaster(variable[index], layout.grid, array.attrs)
    if not bands:
        raise InputError("The Dataset has no variable on its grid to serve as a covariate.")
    return bands
