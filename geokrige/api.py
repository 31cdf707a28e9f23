"""The functions that programs start from."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, overload

from geokrige.engine import jobs, storage
from geokrige.engine.intake import Intake
from geokrige.errors import InputError
from geokrige.inference.empirical import EmpiricalVariogram
from geokrige.model import Model
from geokrige.solvers.options import Neighborhood
from geokrige.stack import ModelStack
from geokrige.variogram.models import Variogram

if TYPE_CHECKING:
    import xarray


@overload
def fit(points: Any, value: list[str] | tuple[str, ...], **options: Any) -> ModelStack: ...
@overload
def fit(points: Any, value: Any, **options: Any) -> Model: ...
def fit(  # type: ignore[misc]
    points: Any,
    value: Any,
    *,
    covariates: Any = None,
    trend: str = "constant",
    mean: Any = None,
    prior: Any = None,
    variogram: Variogram | str = "auto",
    error_variance: Any = None,
    transform: str | None = None,
    crs: Any = None,
    z: Any = None,
    neighborhood: Neighborhood | str = "auto",
    duplicates: str = "mean",
    pooled: bool = False,
) -> Model | ModelStack:
    """Fit a kriging model to samples.

    Parameters
    ----------
    points : path, GeoDataFrame, DataFrame or (n, 2) array
        An array, or a DataFrame with x and y, is in `crs`.
    value : str, array or list of str
        A column or its numbers. Several columns give a `ModelStack`.
    covariates : optional
        A raster's path, a `Band`, an xarray object, a function ``f(x, y)`` in the working CRS, or a
        list or mapping of these.
    trend : {"constant", "linear", "quadratic"}
        The polynomial in the coordinates.
    mean : float, function or raster, optional
        A known mean, for simple kriging.
    prior : (b, B), optional
        A Gaussian prior on the trend's coefficients, intercept first, in their own units.
    variogram : Variogram or str
        Parameters left out are fitted by REML; ``"auto"`` chooses the model too.
    error_variance : float, str or array, optional
        The measurement error's variance. The map is of the signal without it.
    transform : str, optional
        ``"log"``, ``"sqrt"``, ``"boxcox"``, ``"boxcox(0.25)"``, ``"normal_score"`` or
        ``"indicator(500)"``. The variogram, `mean`, `prior` and `error_variance` are on that scale.
    crs : optional
        The working CRS and the default CRS of the output. A geographic one sets the output alone.
    z : str or array, optional
        The third coordinate: a column, or ``"geometry"`` for the points' own Z.
    neighborhood : Global, Patches, Nearest, "global", "patches" or "auto"
    duplicates : {"mean", "error"}
        What to do with samples at one place.
    pooled : bool
        Fit one variogram to all layers, instead of one to each.

    Examples
    --------
    >>> model = fit([(0, 0), (100, 0)], [1, 3], variogram="linear(1)", crs="EPSG:32631")
    >>> model.predict([(25, 0)]).prediction.round(6).tolist()
    [1.5]
    """
    options = dict(locals())
    return _wrap(jobs.factored(jobs.fit_source(jobs.read_source(points, value, crs), options)))


def _wrap(fitted: jobs.Fitted) -> Model | ModelStack:
    return ModelStack(fitted) if fitted.axes else Model(fitted)


def krige(
    points: Any, value: Any, *, out: str | os.PathLike[str] | None = None, **options: Any
) -> xarray.Dataset:
    """Fit and map in one call.

    Parameters
    ----------
    points, value
        As in `fit`.
    out : path, optional
        Stream the map to GeoTIFFs with this prefix, and return them lazily opened.
    **options
        Those of `fit` and `Model.to_xarray`; with `out`, those of `Model.to_geotiff` too.
    """
    options["out"] = out
    jobs.check_krige_options(options)
    return jobs.deliver(jobs.plan(jobs.read_source(points, value, options.get("crs")), options)[1], options)


def load(path: str | os.PathLike[str], *, covariates: Mapping[str, Any] | None = None) -> Any:
    """Read the `Model` or `ModelStack` that ``save`` wrote.

    Parameters
    ----------
    path : path
    covariates : mapping, optional
        Other rasters for covariates, by name, where the files have moved.
    """
    layers, names = storage.load(path, covariates)
    own = [layer.survey.name for layer in layers if layer]
    return _wrap(jobs.Fitted(layers, names or own, jobs.layer_axis(names) if names else {}))


def empirical_variogram(
    points: Any,
    value: Any,
    *,
    bins: Any = 15,
    max_lag: float | None = None,
    estimator: str = "matheron",
    directions: Any = None,
    angle_tolerance: float | None = None,
    covariates: Any = None,
    trend: str = "constant",
    mean: Any = None,
    transform: str | None = None,
    crs: Any = None,
    z: Any = None,
    duplicates: str = "mean",
) -> EmpiricalVariogram:
    """Semivariances by lag, of the least-squares residuals where there is a trend.

    Above 4,000 samples, a fixed subset of the pairs stands in for all.

    Parameters
    ----------
    points, value, covariates, trend, mean, transform, crs, z, duplicates
        As in `fit`.
    bins : int or list of float
        The number of equal bins, or their edges, in working units.
    max_lag : float, optional
        By default a third of the diagonal of the samples' extent.
    estimator : {"matheron", "cressie"}
        The classical estimator, or Cressie and Hawkins's robust one.
    directions : list of float, optional
        In degrees clockwise from north.
    angle_tolerance : float, optional
        Degrees to either side of a direction; by default 90 over their number, and at most 45.
    """
    options = dict(locals())
    source = jobs.read_source(points, value, crs)
    if source.axes:
        raise InputError("empirical_variogram takes one value at a time, not a list.")
    survey = Intake(source.features, source.columns, **jobs.pick(options, jobs.INTAKE)).survey(
        source.columns[0]
    )
    if mean is None:
        survey.trend.check(survey.samples.trend)
    return survey.empirical_variogram(jobs.pick(options, jobs.BINNING))
