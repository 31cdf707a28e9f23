"""The calls that a model and a stack of models have in common."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, cast

import geopandas
import xarray as xr
from numpy.typing import DTypeLike
from pyproj import CRS

from geokrige.aliases import FeaturesLike, Numbers, OneOrMore, StrPath
from geokrige.api.job import Delivery, MapJob, simulation_map, write_report
from geokrige.api.keywords import PlotKeywords, RegionKeywords, SimulateKeywords, check_keywords
from geokrige.api.options import file_options, map_options, output_options, region_options
from geokrige.api.values import CrossValidation
from geokrige.errors import InputError, listing
from geokrige.gis.masks import MaskLike
from geokrige.gis.output.geotiff import check_dtype
from geokrige.gis.rasters.templates import GridLike, is_grid
from geokrige.mapping.geotiff_maps import write_map
from geokrige.mapping.options import Chunks, FileOptions, TimesLike
from geokrige.mapping.points import predict_table
from geokrige.mapping.preview import preview
from geokrige.mapping.region import find_region
from geokrige.mapping.simulation import Realisations, simulate_points
from geokrige.mapping.targets import Targets
from geokrige.mapping.xarray_datasets import as_dataset
from geokrige.model.fitted import FittedModel
from geokrige.model.storage.write import save_model
from geokrige.model.validation.cross_validation import cross_validate
from geokrige.model.validation.folds import Folds
from geokrige.notices import collect_notices
from geokrige.report.variograms import model_variograms

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ModelBase:
    """An immutable front of a fitted model, with one layer or several."""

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
        outputs = output_options(variance=True, std=std, quantiles=quantiles, exceedance=exceedance)
        with collect_notices():
            return predict_table(self._fitted, targets, outputs)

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
        times : list of dates or slice, optional
            For a space-time model, the times to map. By default they are the samples' own, of which a slice
            takes those from its start to its stop.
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
            return MapJob.of_model(self._fitted, options, Delivery(chunks)).dataset()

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
            region = find_region([layer.samples for layer in self._fitted.present], options.region)
            job = MapJob(self._fitted, options, Delivery(files=files), region)
            return write_map(job.tiled(), files)

    def cross_validate(
        self,
        folds: int | None = None,
        *,
        block_size: float | None = None,
        seed: int | None = None,
        stations: bool = False,
        days: float | None = None,
    ) -> CrossValidation:
        """Predict each sample without its fold. The variogram is not refitted per fold.

        A stack is scored over the readings of all its layers, and has each one's own result in ``layers``.

        Parameters
        ----------
        folds : int, optional
            The number of random folds. By default each sample is left out in turn.
        block_size : float, optional
            Deal out squares of this side, in working units, instead of samples; to ten folds by default.
        seed : int, optional
            The seed with which samples are dealt to folds; 0 by default.
        stations : bool
            With dates or secondaries, leave out whole stations. Otherwise a secondary's readings stay, also
            at the place that is left out, and the scores hold only where it was measured.
        days : float, optional
            With dates, leave out each station's runs of so many days.
        """
        result = cross_validate(self._fitted, Folds(folds, block_size, seed, stations, days))
        layers = {name: CrossValidation(**vars(scores)) for name, scores in result.layers.items()}
        return CrossValidation(**vars(replace(result, layers=layers)))

    def simulate(
        self,
        grid_or_targets: GridLike | FeaturesLike | None = None,
        *,
        count: int = 1,
        seed: int | None = None,
        **options: Unpack[SimulateKeywords],
    ) -> xr.DataArray:
        """Draw realisations that honour the samples, with the trend's uncertainty.

        Parameters
        ----------
        grid_or_targets : optional
            A grid, as in `to_xarray`, or points, as in `predict`. Under a space-time model, realisations are
            right jointly over the grid's ``times`` or the points' dates. A stack's layers are independent.
        count : int
        seed : int, optional
            The same seed gives the same realisations. The one in use is in the result's attributes.
        **options
            For a grid: ``resolution``, ``bounds``, ``mask``, ``levels``, ``times`` and ``chunks``; and
            ``out``, with ``dtype``, ``cog``, ``overwrite`` and ``client``, to stream to
            ``OUT_simulation.tif``.

        Returns
        -------
        DataArray
            On (realization, y, x) or (realization, target), back-transformed. Any dimension of layers, times
            or levels comes after ``realization``.
        """
        check_keywords("simulate", options, SimulateKeywords)
        if isinstance(cast(object, grid_or_targets), int):
            raise InputError(f"simulate takes a grid or targets first. Write count={grid_or_targets}.")
        with collect_notices():
            if grid_or_targets is None or is_grid(grid_or_targets):
                values, seed = self._simulate_grid(grid_or_targets, count, seed, options)
            elif options:
                raise InputError(f"{listing(options)} applies to grids, not to points. Leave it out.")
            else:
                values, seed = self._simulate_points(cast(FeaturesLike, grid_or_targets), count, seed)
        return values.transpose("realization", ...).assign_attrs(seed=seed)

    def _simulate_grid(
        self, grid: GridLike | None, count: int, seed: int | None, options: SimulateKeywords
    ) -> tuple[xr.DataArray, int]:
        """Return realisations over a grid, and their seed."""
        files = file_options(**options)
        tiled, seed = simulation_map(self._fitted, region_options(grid, **options), count, seed)
        dataset = as_dataset(tiled, options.get("chunks"), files)
        return dataset["simulation"].assign_attrs(dataset.attrs), seed

    def _simulate_points(
        self, points: FeaturesLike, count: int, seed: int | None
    ) -> tuple[xr.DataArray, int]:
        """Return realisations at points, and their seed."""
        realisations = Realisations(self._fitted, count, seed)
        targets = Targets(points, self._fitted)
        dimensions = realisations.axes.dimensions
        shape = (*map(len, dimensions.values()), len(targets))
        values = simulate_points(realisations, targets).reshape(shape)
        coordinates = {"x": ("target", targets.xyz[:, 0]), "y": ("target", targets.xyz[:, 1])}
        if targets.times is not None:
            coordinates["time"] = ("target", targets.times)
        array = xr.DataArray(values, {**dimensions, **coordinates}, (*dimensions, "target"), "simulation")
        return array, realisations.seed

    def plot_variogram(self, *, ax: Axes | None = None) -> Axes:
        """Draw the empirical variogram with the model, and return the matplotlib axes.

        A space-time model has a curve for each time lag, and a stack has one for each layer. Unless the
        layers are dates of one quantity on one scale, each is divided by the variance of its samples.
        """
        # Matplotlib is slow to import.
        from geokrige.report.variogram_plots import model_variogram_plot  # noqa: PLC0415

        return model_variogram_plot(model_variograms(self._fitted), ax)

    def plot(self, grid: GridLike | None = None, **options: Unpack[RegionKeywords]) -> Figure:
        """Draw the prediction and the variance with the samples, and return the matplotlib figure.

        There is a pair of maps for each layer, time and level. Of more than twelve, an evenly spread
        selection is drawn, and the figure says so. The dates and levels of one quantity share their colours.

        Parameters
        ----------
        grid : Grid, path or xarray object, optional
            As in `to_xarray`. A fine grid is coarsened to the picture's size.
        **options
            ``resolution``, ``bounds``, ``mask``, ``levels`` and ``times``, as in `to_xarray`. By default the
            level is the samples' median z, and a space-time model's time is the one with the most samples,
            unless they are all equal. In a stack of dates, ``times`` picks among them.
        """
        from geokrige.report.map_plots import map_figure  # noqa: PLC0415  Matplotlib is slow to import.

        check_keywords("plot", options, PlotKeywords)
        with collect_notices():
            return map_figure(preview(self._fitted, region_options(grid, **options)))

    def report(self, path: StrPath, *, overwrite: bool = False, **options: Unpack[PlotKeywords]) -> Path:
        """Write one self-contained HTML page of the maps, variogram, coefficients and validation.

        A stack's page has a row for each layer too, and for dates the scores over time. The options are
        those of `plot`, and bear on the maps alone. The page's path is returned.
        """
        check_keywords("report", options, PlotKeywords)
        return write_report(self._fitted, path, overwrite, region_options(**options))

    def save(self, path: StrPath, *, overwrite: bool = False) -> Path:
        """Write versioned JSON for `geokrige.load`. Covariate files are referred to, not copied."""
        return save_model(self._fitted, path, overwrite)
