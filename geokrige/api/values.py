"""The exported values. Each is a plain value of a lower layer, plus the methods that read or draw."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Self

from geokrige.aliases import Array
from geokrige.gis import grid
from geokrige.gis.rasters.templates import GridLike, grid_of
from geokrige.inference.empirical import semivariances as empirical
from geokrige.model.validation import cross_validation as validation
from geokrige.notices import collect_notices
from geokrige.variogram.models import Variogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Grid(grid.Grid):
    """The cells to predict, at their centres.

    Parameters
    ----------
    shape : (rows, columns)
    transform : Affine
        From (column, row) at cell corners to (x, y).
    crs : optional
        Anything that pyproj reads.

    Examples
    --------
    >>> Grid.from_bounds((0, 0, 103, 47), 10).shape
    (5, 11)
    """

    @classmethod
    def like(cls, template: GridLike) -> Self:
        """Return the grid of a raster file, an open rasterio dataset, an xarray object or a GeoBox."""
        with collect_notices():
            cells = grid_of(template)
        return cells if isinstance(cells, cls) else cls(cells.shape, cells.transform, cells.crs)


class EmpiricalVariogram(empirical.EmpiricalVariogram):
    """Semivariances by lag, with a row for each lag bin and direction that holds a pair.

    Attributes
    ----------
    lags, semivariances, counts : ndarray
        The mean distance, the estimate, and the number of pairs behind it.
    directions : ndarray
        Degrees clockwise from north; NaN where all directions are pooled.
    unit : str
        The unit of the lags.
    """

    def plot(self, variogram: Variogram | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the semivariances with any model over them, and return the matplotlib axes."""
        from geokrige.report.plots import variogram_plot  # noqa: PLC0415  Matplotlib is slow to import.

        return variogram_plot(self, variogram, ax)


class CrossValidation(validation.CrossValidation):
    """Scores of each sample predicted without its fold. The variogram is not refitted per fold.

    Attributes
    ----------
    rmse, mae, bias : float
        Of prediction minus observed, in the values' units.
    r2 : float
        One minus the squared error over the observed variance.
    crps : float
        The continuous ranked probability score; lower is better.
    coverage : float
        The share of samples within their 95% interval.
    points : GeoDataFrame
        ``observed``, ``prediction``, ``variance`` (measurement error included), ``zscore``
        (observed minus predicted, on the transformed scale) and ``fold``, indexed by input row. A stack's
        has ``layer`` too, and with dates there is ``time``.
    layers : dict
        For a stack, each layer's own `CrossValidation`, by name.
    """

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw observed against predicted values, and return the matplotlib axes.

        A stack's layers are each standardised by their observed values, unless they are dates.
        """
        # Matplotlib is slow to import.
        from geokrige.report.validation_plots import validation_plot  # noqa: PLC0415

        return validation_plot(self, ax)


class Weights(NamedTuple):
    """The solution of Cw + Fλ = c for each target. In semivariogram form, μ = −λ.

    Attributes
    ----------
    weights : ndarray
        (targets, samples), with the samples in the order of `Model.samples`, and then those of each
        secondary.
    multipliers : ndarray
        λ, as (targets, terms), for the terms of `Model.coefficients` in their own units.
    """

    weights: Array
    multipliers: Array
