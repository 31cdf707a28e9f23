"""A fitted model of one value."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

import geopandas
import numpy as np
import pandas as pd
import xarray as xr

from geokrige.aliases import Array, FeaturesLike, StrPath
from geokrige.api.base import ModelBase
from geokrige.api.jobs import write_report
from geokrige.api.keywords import (
    BinningKeywords,
    PlotKeywords,
    RegionKeywords,
    SimulateKeywords,
    check_keywords,
)
from geokrige.api.options import binning_options, file_options, region_options
from geokrige.api.values import CrossValidation, EmpiricalVariogram, Weights
from geokrige.errors import InputError, listing
from geokrige.fitting import summary
from geokrige.fitting.folds import Folds
from geokrige.fitting.validation import cross_validate
from geokrige.gis.output.tables import point_frame
from geokrige.gis.rasters.templates import GridLike, is_grid
from geokrige.mapping.datasets import deliver
from geokrige.mapping.matrices import joint_covariance, kriging_weights
from geokrige.mapping.preview import preview
from geokrige.mapping.region import find_region
from geokrige.mapping.simulation import Simulator, simulate_points, simulation_map
from geokrige.mapping.targets import Targets
from geokrige.notices import collect_notices
from geokrige.report.results import lagged_results, variogram_results
from geokrige.solvers.neighborhoods import Neighborhood
from geokrige.variogram.models import Variogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Model(ModelBase):
    """Samples, a trend and a variogram, ready to predict. `geokrige.fit` and `geokrige.load` make one."""

    @property
    def variogram(self) -> Variogram | Any:
        """The variogram, with every parameter known. With a transform it is on that scale.

        It is a `Coregionalization` for co-kriging, and a `SpaceTime` for a space-time model.
        """
        return self._fitted.first.model

    @property
    def neighborhood(self) -> Neighborhood:
        """The neighbourhood in use."""
        return self._fitted.first.neighborhood

    @property
    def notices(self) -> tuple[str, ...]:
        """The warnings given while reading and fitting."""
        return self._fitted.first.notices

    @property
    def coefficients(self) -> pd.DataFrame:
        """The trend's ``estimate`` and ``std_error`` by term, in the covariates' own units."""
        names, estimates, errors = summary.coefficients(self._fitted)
        return pd.DataFrame({"estimate": estimates, "std_error": errors}, index=pd.Index(names, name="term"))

    @property
    def candidates(self) -> pd.DataFrame:
        """The variograms that were fitted and compared, best first."""
        rows = [vars(candidate) for candidate in self._fitted.first.candidates]
        return pd.DataFrame(rows, columns=["variogram", "parameters", "criterion", "converged"])

    @property
    def samples(self) -> geopandas.GeoDataFrame:
        """The samples in use, in the working CRS, with ``value`` and ``error_variance``, by input row."""
        samples = self._fitted.first.samples
        columns = {"value": samples.values.copy(), "error_variance": samples.error_variance.copy()}
        if samples.frame.time:
            columns["time"] = samples.frame.time.dates(samples.xyz[:, 2])
        return point_frame(columns, samples.places, self.crs, samples.rows.copy())

    def __repr__(self) -> str:
        notices = [("" if index else "Notices", text) for index, text in enumerate(self.notices)]
        return summary.table(summary.rows(self._fitted) + notices)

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

        Parameters
        ----------
        folds : int, optional
            The number of random folds. By default each sample is left out in turn.
        block_size : float, optional
            Deal out squares of this side, in working units, instead of samples; to ten folds by default.
        seed : int, optional
            Of the dealing; 0 by default.
        stations : bool
            In a space-time model, leave out whole stations.
        days : float, optional
            In a space-time model, leave out each station's runs of so many days.
        """
        return CrossValidation(
            **vars(cross_validate(self._fitted.groups[0], Folds(folds, block_size, seed, stations, days)))
        )

    def weights(self, targets: FeaturesLike) -> Weights:
        """The kriging weights and Lagrange multipliers of point targets, on the transformed scale."""
        return Weights(*kriging_weights(self._fitted.groups[0], Targets(targets, self._fitted)))

    def covariance(self, targets: FeaturesLike) -> Array:
        """The joint covariance of the kriging errors at point targets, on the transformed scale."""
        return joint_covariance(self._fitted.groups[0], Targets(targets, self._fitted))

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
            A grid, as in `to_xarray`, or points, as in `predict`.
        count : int
        seed : int, optional
            The same seed gives the same realisations. The one in use is in the result's attributes.
        **options
            For a grid: ``resolution``, ``bounds``, ``mask``, ``levels`` and ``chunks``; and ``out``,
            with ``dtype``, ``cog``, ``overwrite`` and ``client``, to stream to ``OUT_simulation.tif``.

        Returns
        -------
        DataArray
            On (realization, y, x) or (realization, target), back-transformed.
        """
        check_keywords("simulate", options, SimulateKeywords)
        if isinstance(cast(object, grid_or_targets), int):
            raise InputError(f"simulate takes a grid or targets first. Write count={grid_or_targets}.")
        fitted = self._fitted
        simulator = Simulator(self._fitted.groups[0], count, seed)
        with collect_notices():
            if grid_or_targets is None or is_grid(grid_or_targets):
                files = file_options(**options)
                region = find_region([fitted.first.samples], region_options(grid_or_targets, **options))
                dataset = deliver(simulation_map(fitted, simulator, region), options.get("chunks"), files)
                return dataset["simulation"].assign_attrs(dataset.attrs, seed=simulator.seed)
            if options:
                raise InputError(f"{listing(options)} applies to grids, not to points. Leave it out.")
            targets = Targets(cast(FeaturesLike, grid_or_targets), fitted)
            values = simulate_points(simulator, targets)
        x, y, _ = targets.xyz.T
        axes = {"realization": np.arange(simulator.count), "x": ("target", x), "y": ("target", y)}
        return xr.DataArray(values, axes, ("realization", "target"), "simulation", {"seed": simulator.seed})

    def empirical_variogram(self, **options: Unpack[BinningKeywords]) -> EmpiricalVariogram:
        """Of this model's residuals, with the binning options of `geokrige.empirical_variogram`."""
        check_keywords("empirical_variogram", options, BinningKeywords)
        found = self._fitted.first.samples.empirical_variogram(binning_options(**options))
        return EmpiricalVariogram(**vars(found))

    def plot_variogram(self, *, ax: Axes | None = None) -> Axes:
        """Draw the empirical variogram with the model. Returns the matplotlib axes."""
        from geokrige.report.joint import lagged_plot  # noqa: PLC0415
        from geokrige.report.plots import model_plot  # noqa: PLC0415  Matplotlib is slow to import.

        if (layer := self._fitted.first).samples.frame.time:
            return lagged_plot(lagged_results(layer), ax)
        return model_plot(variogram_results(layer), ax)

    def plot(self, grid: GridLike | None = None, **options: Unpack[RegionKeywords]) -> Figure:
        """Draw both maps with the samples. Returns the matplotlib figure.

        `grid`, ``resolution``, ``bounds``, ``mask`` and ``levels`` are those of `to_xarray`; a fine grid
        is coarsened to the picture's size.
        """
        from geokrige.report.plots import map_figure  # noqa: PLC0415  Matplotlib is slow to import.

        check_keywords("plot", options, PlotKeywords)
        with collect_notices():
            return map_figure(preview(self._fitted, region_options(grid, **options)))

    def report(self, path: StrPath, *, overwrite: bool = False, **options: Unpack[PlotKeywords]) -> Path:
        """Write one self-contained HTML page of the maps, variogram, coefficients and validation.

        The options are those of `plot`.
        """
        check_keywords("report", options, PlotKeywords)
        return write_report(self._fitted, path, overwrite, region_options(**options))
