"""``.krige`` on DataArray and Dataset. It keeps no state and only forwards."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

if TYPE_CHECKING:
    import xarray

    from geokrige.aliases import FeaturesLike, ValuesLike
    from geokrige.api.keywords import AccessorKeywords


class KrigeAccessor:
    """The callable that xarray makes for an object when its ``.krige`` is looked up."""

    def __init__(self, data: xarray.DataArray | xarray.Dataset) -> None:
        self._data = data

    def __call__(
        self,
        points: FeaturesLike | xarray.Dataset | list[str] | None = None,
        value: ValuesLike | None = None,
        **options: Unpack[AccessorKeywords],
    ) -> xarray.Dataset:
        """Krige onto this grid, fill its gaps, or map the points that it holds.

        ============================================  =================================================
        ``grid.krige(points, value)``                 krige onto this grid
        ``grid.krige(points, value, covariates=True)``  with its values, or named variables, as covariates
        ``raster.krige()``                            fill NaN cells from the valid ones
        ``coarse.krige(grid=dem, covariates=dem)``    downscale its cells, which are averages
        ``stations.krige(grid=...)``                  map points whose x and y share a dimension
        ============================================  =================================================

        The options are those of `geokrige.krige`. In the last three forms, `value` picks a Dataset's
        variable. The result has the target's own coordinates, names and axis order, and is lazy if
        the target is.
        """
        # The accessor is registered as xarray is imported, which must not wait for GDAL and Numba.
        from geokrige.api.xarray_front import krige_labelled  # noqa: PLC0415

        return krige_labelled(self._data, points, value, options)
