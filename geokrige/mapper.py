"""The calls that a model and a stack of models have in common."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geokrige.engine import scattered, storage
from geokrige.engine.jobs import Fitted
from geokrige.engine.kriger import Outputs
from geokrige.gis.points import with_columns

if TYPE_CHECKING:
    import geopandas
    import pyproj
    import xarray


class Mapper:
    _fitted: Fitted

    def __init__(self, fitted: Fitted) -> None:
        object.__setattr__(self, "_fitted", fitted)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model is immutable. Fit another.")

    @property
    def crs(self) -> pyproj.CRS | None:
        """The working CRS. It is geographic where distances are chords, and None on a bare plane."""
        return self._fitted.present[0].survey.setup.frame.crs

    def predict(
        self, targets: Any, *, quantiles: Any = None, exceedance: Any = None, std: bool = False
    ) -> geopandas.GeoDataFrame:
        """Predict at points, or average over polygons.

        Parameters
        ----------
        targets : path, GeoDataFrame, DataFrame, shapely geometries or array
            Those without a CRS of their own are in the working CRS.
        quantiles, exceedance, std
            More columns, as in `to_xarray`.

        Returns
        -------
        GeoDataFrame
            The targets, in order, with ``prediction`` and ``variance``. A stack's columns are
            ``<layer>_prediction`` and so on. A target that cannot be predicted has NaN.
        """
        fitted, survey = self._fitted, self._fitted.present[0].survey
        outputs = Outputs.read(survey.transform, True, std, quantiles, exceedance)
        places = scattered.Places(targets, survey.setup)
        results = np.full((len(fitted.layers), len(outputs.names), len(places)), np.nan)
        for kriger, positions in fitted.krigers:
            results[positions] = scattered.predict(kriger, places, outputs)
        prefixes = [f"{name}_" for name in fitted.names] if fitted.axes else [""]
        columns = {
            prefix + name: values
            for prefix, layer in zip(prefixes, results)
            for name, values in zip(outputs.names, layer)
        }
        return with_columns(places.features, columns)

    def to_xarray(
        self,
        grid: Any = None,
        *,
        resolution: Any = None,
        bounds: Any = None,
        mask: Any = None,
        levels: Any = None,
        block: bool = False,
        variance: bool = True,
        std: bool = False,
        quantiles: Any = None,
        exceedance: Any = None,
        chunks: Any = None,
    ) -> xarray.Dataset:
        """Map onto a grid, in memory or lazily.

        Parameters
        ----------
        grid : Grid, path or xarray object, optional
            By default the first covariate's grid.
        resolution : float or (float, float), optional
            The cell size, in the output CRS's units. The grid then covers `bounds`, else the mask,
            else the samples.
        bounds : (west, south, east, north), optional
        mask : path, GeoDataFrame or polygon, optional
            Cells whose centres are outside it are NaN.
        levels : list of float, optional
            For a three-dimensional model, the z of each plane.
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
        return self._fitted.map(locals()).to_xarray(chunks)

    def to_geotiff(
        self,
        prefix: str | os.PathLike[str],
        grid: Any = None,
        *,
        resolution: Any = None,
        bounds: Any = None,
        mask: Any = None,
        levels: Any = None,
        block: bool = False,
        variance: bool = True,
        std: bool = False,
        quantiles: Any = None,
        exceedance: Any = None,
        dtype: str = "float32",
        cog: bool = False,
        overwrite: bool = False,
        client: Any = None,
    ) -> dict[str, Path]:
        """Stream a map to ``PREFIX_prediction.tif``, ``PREFIX_variance.tif`` and a QGIS style for each.

        Parameters
        ----------
        prefix : path
        grid, resolution, bounds, mask, levels, block, variance, std, quantiles, exceedance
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
        return self._fitted.map(locals()).to_geotiff(prefix, dtype, cog, overwrite, client)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write versioned JSON for `geokrige.load`. Covariate files are referred to, not copied."""
        fitted = self._fitted
        return storage.save(path, fitted.layers, fitted.names if fitted.axes else None, overwrite)
