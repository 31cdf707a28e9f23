"""The functions that programs start from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack, overload

import xarray as xr

from geokrige.aliases import (
    ColumnLike,
    CrsLike,
    FeaturesLike,
    Numbers,
    OneOrMore,
    PriorLike,
    StrPath,
    ValuesLike,
)
from geokrige.api.job import Delivery, MapJob, bin_inputs, fit_inputs, read_inputs
from geokrige.api.keywords import (
    Duplicates,
    Estimator,
    FitKeywords,
    KrigeKeywords,
    Polynomial,
    UndatedKeywords,
    check_keywords,
)
from geokrige.api.model import Model
from geokrige.api.options import binning_options, file_options, map_options
from geokrige.api.stack import ModelStack
from geokrige.api.values import EmpiricalVariogram
from geokrige.gis.covariates import CovariateLike, CovariatesLike
from geokrige.model.fitted import FittedModel
from geokrige.model.storage.read import load_model
from geokrige.notices import collect_notices
from geokrige.samples.date_columns import TimeLike
from geokrige.samples.inputs import InputLike
from geokrige.samples.secondary import SecondariesLike
from geokrige.solvers.neighborhoods import NeighborhoodLike
from geokrige.variogram.joint import VariogramLike


@overload
def fit(  # type: ignore[overload-overlap]  # a list of text is taken for names
    points: InputLike, value: list[str] | tuple[str, ...], **options: Unpack[FitKeywords]
) -> ModelStack: ...
@overload
def fit(
    points: InputLike,
    value: ValuesLike | None = None,
    *,
    time: None = None,
    **options: Unpack[UndatedKeywords],
) -> Model: ...
# With dates, the result is a stack unless the options ask for one model over space and time.
@overload
def fit(points: InputLike, value: ValuesLike, **options: Unpack[FitKeywords]) -> Any: ...
def fit(
    points: InputLike,
    value: ValuesLike | None = None,
    *,
    covariates: CovariatesLike | None = None,
    trend: Polynomial = "constant",
    mean: float | CovariateLike | None = None,
    prior: PriorLike | None = None,
    variogram: VariogramLike = "auto",
    error_variance: float | ColumnLike | None = None,
    transform: str | None = None,
    crs: CrsLike | None = None,
    z: ColumnLike | None = None,
    neighborhood: NeighborhoodLike = "auto",
    duplicates: Duplicates = "mean",
    pooled: bool = False,
    adaptive: bool = False,
    local_variance: bool | None = None,
    shrink: bool | None = None,
    time: TimeLike | None = None,
    date_format: str | None = None,
    secondary: SecondariesLike | None = None,
    space_time: bool | None = None,
) -> Model | ModelStack:
    """Fit a kriging model to samples.

    Parameters
    ----------
    points : path, GeoDataFrame, DataFrame or (n, 2) array
        An array, or a DataFrame with x and y, is in `crs`. Stations in a NetCDF file or an xarray object
        serve too, and so does a raster, whose cells are then averages to downscale.
    value : str, array or list of str
        A column or its numbers. Several columns give a `ModelStack`.
    covariates : optional
        A raster's path, a `Band`, a `Column`, an xarray object, a function ``f(x, y)`` in the working CRS,
        or a list or mapping of these.
    trend : {"constant", "linear", "quadratic"}
        The polynomial in the coordinates.
    mean : float, function or raster, optional
        A known mean, for simple kriging.
    prior : (b, B), optional
        A Gaussian prior on the trend's coefficients, intercept first, in their own units.
    variogram : Variogram, Coregionalization, SpaceTime or str
        Parameters left out are fitted by REML; ``"auto"`` chooses the model too.
    error_variance : float, str or array, optional
        The measurement error's variance. The map is of the signal without it.
    transform : str, optional
        ``"log"``, ``"sqrt"``, ``"boxcox"``, ``"boxcox(0.25)"``, ``"normal_score"`` or
        ``"indicator(500)"``. The variogram, `mean`, `prior` and `error_variance` are on that scale.
        ``"auto"`` takes the scale that predicts best, and ``"none"`` keeps the values' own under `adaptive`.
    crs : optional
        The working CRS and the default CRS of the output. A geographic one sets the output alone.
    z : str or array, optional
        The third coordinate: a column, or ``"geometry"`` for the points' own Z.
    neighborhood : Global, Patches, Nearest, "global", "patches" or "auto"
        The samples that each target is kriged from. ``"auto"`` chooses by their number.
    duplicates : {"mean", "error"}
        What to do with samples at one place.
    pooled : bool
        Fit one variogram to all layers, instead of one to each.
    adaptive : bool
        Let the samples choose the transform, the local variance, the covariates' curves and their shrinkage,
        and count the fit's own uncertainty. Any of those that is given stays as it is.
    local_variance : bool, optional
        Let the variance change from place to place, as the cross-validation errors do.
    shrink : bool, optional
        Shrink the covariates' coefficients by fitted amounts, so that they may be many or collinear.
    time : str, list of str or array, optional
        The column of dates, or columns of their parts. The result is a `ModelStack` with a layer for each
        date.
    date_format : str, optional
        Where the dates leave it open: ``"dmy"``, ``"mdy"``, ``"ymd"``, ``"excel"``, ``"unix"`` or a
        ``strptime`` pattern.
    secondary : list of str or Secondary, optional
        Up to eight other variables to co-krige with: columns of the same layer, or of others. With `time`,
        each date is co-kriged with their readings of that date.
    space_time : bool, optional
        Fit one `Model` over all dates, instead of a layer for each. A `SpaceTime` as variogram implies it.

    Examples
    --------
    >>> model = fit([(0, 0), (100, 0)], [1, 3], variogram="linear(1)", crs="EPSG:32631")
    >>> model.predict([(25, 0)]).prediction.round(6).tolist()
    [1.5]
    """
    with collect_notices():
        keywords = FitKeywords(
            covariates=covariates,
            trend=trend,
            mean=mean,
            prior=prior,
            variogram=variogram,
            error_variance=error_variance,
            transform=transform,
            crs=crs,
            z=z,
            neighborhood=neighborhood,
            duplicates=duplicates,
            pooled=pooled,
            adaptive=adaptive,
            local_variance=local_variance,
            shrink=shrink,
            time=time,
            date_format=date_format,
            secondary=secondary,
            space_time=space_time,
        )
        return _wrap(fit_inputs(read_inputs(points, value, keywords)))


def _wrap(fitted: FittedModel) -> Model | ModelStack:
    """Return a fitted model as the public class that suits its layers."""
    return ModelStack(fitted) if fitted.axes.stacked else Model(fitted)


def krige(
    points: InputLike,
    value: ValuesLike | None = None,
    *,
    out: StrPath | None = None,
    **options: Unpack[KrigeKeywords],
) -> xr.Dataset:
    """Fit and map in one call.

    Parameters
    ----------
    points, value
        As in `fit`.
    out : path, optional
        Stream the map to GeoTIFFs with this prefix, and return them lazily opened. A curvilinear
        grid goes to one NetCDF file.
    **options
        Those of `fit` and `Model.to_xarray`; with `out`, those of `Model.to_geotiff` too.
    """
    check_keywords("krige", options, KrigeKeywords, "out")
    with collect_notices():
        mapping = map_options(**options)
        files = file_options(out, **options)
        if files is not None:
            files.paths(mapping.outputs.names)  # refuses what cannot be written, before the fit
        inputs = read_inputs(points, value, options)
        return MapJob.of_inputs(inputs, mapping, Delivery(options.get("chunks"), files)).dataset()


def load(path: StrPath, *, covariates: Mapping[str, CovariateLike] | None = None) -> Model | Any:
    """Read the `Model` or `ModelStack` that ``save`` wrote.

    Only the file says which, so a type checker takes it for a `Model` until ``isinstance`` tells it
    otherwise.

    Parameters
    ----------
    path : path
    covariates : mapping, optional
        Other rasters for covariates, by name, where the files have moved.
    """
    with collect_notices():
        return _wrap(load_model(path, covariates))


def empirical_variogram(
    points: FeaturesLike,
    value: ValuesLike,
    *,
    bins: int | Numbers = 15,
    max_lag: float | None = None,
    estimator: Estimator = "matheron",
    directions: OneOrMore | None = None,
    angle_tolerance: float | None = None,
    covariates: CovariatesLike | None = None,
    trend: Polynomial = "constant",
    mean: float | CovariateLike | None = None,
    transform: str | None = None,
    crs: CrsLike | None = None,
    z: ColumnLike | None = None,
    duplicates: Duplicates = "mean",
) -> EmpiricalVariogram:
    """Return the semivariances by lag, of the least-squares residuals where there is a trend.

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
    with collect_notices():
        binning = binning_options(
            bins=bins,
            max_lag=max_lag,
            estimator=estimator,
            directions=directions,
            angle_tolerance=angle_tolerance,
        )
        keywords = FitKeywords(
            covariates=covariates,
            trend=trend,
            mean=mean,
            transform=transform,
            crs=crs,
            z=z,
            duplicates=duplicates,
        )
        empirical = bin_inputs(read_inputs(points, value, keywords), binning)
    return EmpiricalVariogram(**vars(empirical))
