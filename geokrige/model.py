"""A fitted model of one value."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from geokrige.arrays import Array
from geokrige.engine import scattered, summary
from geokrige.engine.jobs import BINNING, check_options
from geokrige.engine.kriger import Kriger
from geokrige.engine.layers import Layer
from geokrige.engine.simulating import simulate
from geokrige.engine.validation import CrossValidation, cross_validate
from geokrige.gis.points import point_frame
from geokrige.inference import empirical
from geokrige.mapper import Mapper
from geokrige.threads import serial_blas
from geokrige.variogram.models import Variogram

if TYPE_CHECKING:
    import geopandas
    import pandas
    import xarray

    from geokrige.solvers.options import Neighborhood


class Weights(NamedTuple):
    """The solution of Cw + Fλ = c for each target. In semivariogram form, μ = −λ.

    Attributes
    ----------
    weights : ndarray
        (targets, samples), with the samples in the order of `Model.samples`.
    multipliers : ndarray
        λ, as (targets, terms), for the terms of `Model.coefficients` in their own units.
    """

    weights: Array
    multipliers: Array


class Model(Mapper):
    """Samples, a trend and a variogram, ready to predict. `geokrige.fit` and `geokrige.load` make one."""

    @property
    def _layer(self) -> Layer:
        return self._fitted.present[0]

    @property
    def _kriger(self) -> Kriger:
        return self._fitted.krigers[0][0]

    @property
    def variogram(self) -> Variogram:
        """The variogram, with every parameter known. With a transform it is on that scale."""
        return self._layer.variogram

    @property
    def neighborhood(self) -> Neighborhood:
        """The neighbourhood in use."""
        return self._layer.neighborhood

    @property
    def notices(self) -> tuple[str, ...]:
        """The warnings given while reading and fitting."""
        return self._layer.notices

    @property
    def coefficients(self) -> pandas.DataFrame:
        """The trend's ``estimate`` and ``std_error`` by term, in the covariates' own units."""
        import pandas as pd

        names, estimates, errors = summary.coefficients(self._kriger)
        return pd.DataFrame({"estimate": estimates, "std_error": errors}, index=pd.Index(names, name="term"))

    @property
    def candidates(self) -> pandas.DataFrame:
        """The variograms that were fitted and compared, best first."""
        import pandas as pd

        rows = [vars(candidate) for candidate in self._layer.candidates]
        return pd.DataFrame(rows, columns=["variogram", "parameters", "criterion", "converged"])

    @property
    def samples(self) -> geopandas.GeoDataFrame:
        """The samples in use, in the working CRS, with ``value`` and ``error_variance``, by input row."""
        survey = self._layer.survey
        columns = {"value": survey.values.copy(), "error_variance": survey.noise.copy()}
        return point_frame(columns, survey.xyz[:, : 3 if survey.setup.z else 2], self.crs, survey.rows.copy())

    def __repr__(self) -> str:
        notices = [("" if index else "Notices", text) for index, text in enumerate(self.notices)]
        return summary.table(summary.rows(self._kriger) + notices)

    def cross_validate(
        self, folds: int | None = None, *, block_size: float | None = None, seed: int | None = None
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
        """
        return cross_validate(self._kriger, folds, block_size, seed)

    def weights(self, targets: Any) -> Weights:
        """The kriging weights and Lagrange multipliers of point targets, on the transformed scale."""
        survey, kriger = self._layer.survey, self._kriger
        places = scattered.Places(targets, survey.setup)
        scattered.check_matrix("weights", len(places), len(survey))
        with serial_blas():
            weights, multipliers = kriger.solver.weights(places.point_targets(kriger, "weights"))
        if survey.setup.mean is None:
            multipliers = multipliers @ survey.trend.to_natural().T * (not kriger.certain)
        return Weights(weights, multipliers)

    def covariance(self, targets: Any) -> Array:
        """The joint covariance of the kriging errors at point targets, on the transformed scale."""
        return scattered.covariance(self._kriger, scattered.Places(targets, self._layer.survey.setup))

    def simulate(
        self, grid_or_targets: Any = None, *, count: int = 1, seed: int | None = None, **options: Any
    ) -> xarray.DataArray:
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
        return simulate(self._fitted, grid_or_targets, count, seed, options)

    def empirical_variogram(self, **options: Any) -> empirical.EmpiricalVariogram:
        """Of this model's residuals, with the binning options of `geokrige.empirical_variogram`."""
        check_options("empirical_variogram", options, BINNING)
        return self._layer.survey.empirical_variogram(options)

    def plot_variogram(self, *, ax: Any = None) -> Any:
        """Draw the empirical variogram with the model. Returns the matplotlib axes."""
        from geokrige.report.plots import model_variogram_plot

        return model_variogram_plot(self, ax)

    def plot(self, grid: Any = None, **options: Any) -> Any:
        """Draw both maps with the samples. Returns the matplotlib figure.

        `grid`, ``resolution``, ``bounds``, ``mask`` and ``levels`` are those of `to_xarray`; a fine grid
        is coarsened to the picture's size.
        """
        from geokrige.report.plots import map_figure

        return map_figure(self, {"grid": grid, **options})

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False, **options: Any) -> Path:
        """Write one self-contained HTML page of the maps, variogram, coefficients and validation.

        The options are those of `plot`.
        """
        from geokrige.report.page import write_report

        return write_report(self, path, overwrite, options)
