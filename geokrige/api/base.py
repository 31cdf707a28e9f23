"""The calls that a model and a stack of models have in common."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import geopandas
import xarray as xr
from numpy.typing import DTypeLike
from pyproj import CRS

from geokrige.aliases import FeaturesLike, Numbers, OneOrMore, StrPath
from geokrige.api.jobs import map_model
from geokrige.api.options import map_options, output_options
from geokrige.fitting.model import FittedModel
from geokrige.fitting.storage.write import save_model
from geokrige.gis.masks import MaskLike
from geokrige.gis.output.geotiff import check_dtype
from geokrige.gis.rasters.templates import GridLike
from geokrige.mapping.files import write_map
from geokrige.mapping.options import Chunks, FileOptions, TimesLike
from geokrige.mapping.points import predict_table
from geokrige.mapping.tiles import prediction_map
from geokrige.notices import collect_notices

if TYPE_CHECKING:
    from distributed import Client


class ModelBase:
    _fitted: FittedModel

    def __init__(self, fitted: FittedModel) -> None:
        object.__setattr__(self, "_fitted", fitted)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model is immutable. Fit another.")

    @property
    def crs(self) -> CRS | None:
        """The working CRS. It is geographic where distances are chords, and None on a bare plane."""
        return self._fitted.frame.crs

    def predict(
        self,
        targets: FeaturesLike,
        *,
        quantiles: OneOrMore | None = None,
        exceedance: OneOrMore | None = None,
        std: bool = False,
    ) -> geopandas.GeoDataFrame:
        """Predict at points, or average over polygons.

        Parameters
        ----------
        targets : path, GeoDataFrame, DataFrame, shapely geometries or array
            Those without a CRS of their own are in the working CRS. For a space-time model, each has its date
            in the column that the samples had theirs in, or in ``date`` or ``time``.
        quantiles, exceedance, std
            More columns, as in `to_xarray`.

        Returns
        -------
        GeoDataFrame
            The targets, in order, with ``prediction`` and ``variance``. A stack's columns are
            ``<layer>_prediction`` and so on. A target that cannot be predicted has NaN.
        """
        with collect_notices():
            return predict_table(self._fitted, targets, output_options(True, std, quantiles, exceedance))

    def to_xarray(
        self,
        grid: GridLike | None = None,
        *,
        resolution: OneOrMore | None = None,
        bounds: Numbers | None = None,
        mask: MaskLike | None = None,
        levels: OneOrMore | None = None,
        times: TimesLike | None = None,
        block: bool = False,
        variance: bool = True,
        std: bool = False,
        quantiles: OneOrMore | None = None,
        exceedance: OneOrMore | None = None,
        chunks: Chunks | None = None,
    ) -> xr.Dataset:
        """Map onto a grid, in memory or lazily.

        Parameters
        ----------
        grid : Grid, path or xarray object, optional
            By default the first covariate's grid. It may have two-dimensional longitude and latitude.
        resolution : float or (float, float), optional
            The cell size, in the output CRS's units. The grid then covers `bounds`, else the mask,
            else the samples.
        bounds : (west, south, east, north), optional
        mask : path, GeoDataFrame, polygon, raster or "hull", optional
            Cells whose centres are outside it are NaN. Closed lines enclose an area, a raster counts where it
            is valid and not zero, and ``"hull"`` is the samples' convex hull.
        levels : list of float, optional
            For a three-dimensional model, the z of each plane.
        times : list of dates, optional
            For a space-time model, the times to map. By default they are the samples' own.
        block : bool
            Predict each cell's average instead of its centre.
        variance, std : bool
            Whether to give ``variance``, and its square root as ``standard_deviation``.
        quantiles : list of float, optional
            Adds ``quantile_0.05`` and so on.
        exceedance : list of float, optional
            Adds ``exceedance_500``, the probability of a value above 500, and so on.
        chunks : int, pair, dict or "auto", optional
            Makes the result lazy, on Dask.

        Returns
        -------
        Dataset
            ``prediction`` and ``variance`` on (y, x), after any layer and z dimensions.
        """
        options = map_options(
            grid,
            resolution=resolution,
            bounds=bounds,
            mask=mask,
            levels=levels,
            times=times,
            block=block,
            variance=variance,
            std=std,
            quantiles=quantiles,
            exceedance=exceedance,
        )
        with collect_notices():
            return map_model(self._fitted, options, chunks)

    def to_geotiff(
        self,
        prefix: StrPath,
        grid: GridLike | None = None,
        *,
        resolution: OneOrMore | None = None,
        bounds: Numbers | None = None,
        mask: MaskLike | None = None,
        levels: OneOrMore | None = None,
        times: TimesLike | None = None,
        block: bool = False,
        variance: bool = True,
        std: bool = False,
        quantiles: OneOrMore | None = None,
        exceedance: OneOrMore | None = None,
        dtype: DTypeLike = "float32",
        cog: bool = False,
        overwrite: bool = False,
        client: Client | None = None,
    ) -> dict[str, Path]:
        """Stream a map to ``PREFIX_prediction.tif``, ``PREFIX_variance.tif`` and a QGIS style for each.

        Parameters
        ----------
        prefix : path
        grid, resolution, bounds, mask, levels, times, block, variance, std, quantiles, exceedance
            As in `to_xarray`.
        dtype : {"float32", "float64"}
        cog : bool
            Write Cloud Optimized GeoTIFFs.
        overwrite : bool
        client : dask.distributed.Client, optional
            Compute the tiles on its cluster. The files are written here.

        Returns
        -------
        dict
            The path of each layer, by its name.
        """
        options = map_options(
            grid,
            resolution=resolution,
            bounds=bounds,
            mask=mask,
            levels=levels,
            times=times,
            block=block,
            variance=variance,
            std=std,
            quantiles=quantiles,
            exceedance=exceedance,
        )
        files = FileOptions(prefix, check_dtype(dtype), cog, overwrite, client)
        with collect_notices():
            return write_map(prediction_map(self._fitted, options), files)

    def save(self, path: StrPath, *, overwrite: bool = False) -> Path:
        """Write versioned JSON for `geokrige.load`. Covariate files are referred to, not copied."""
        return save_model(self._fitted, path, overwrite)
