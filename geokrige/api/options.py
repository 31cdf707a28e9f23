"""From keywords to the options of each step, checked once.

Each function takes its own keywords and passes over the rest, so that `krige` can hand all of its to each.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import DTypeLike

from geokrige.aliases import ColumnLike, CrsLike, Numbers, OneOrMore, PriorLike, StrPath
from geokrige.api.keywords import Duplicates, Estimator, Polynomial
from geokrige.errors import InputError, listing
from geokrige.fitting.options import FitOptions
from geokrige.gis.covariate_lists import as_covariates
from geokrige.gis.covariates import Covariate, CovariateLike, CovariatesLike
from geokrige.gis.crs import as_crs
from geokrige.gis.masks import MaskLike
from geokrige.gis.output.geotiff import check_dtype
from geokrige.gis.rasters.templates import GridLike
from geokrige.inference.empirical.semivariances import Binning
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.mapping.options import FileOptions, MapOptions, RegionOptions, TimesLike
from geokrige.mapping.outputs import Outputs
from geokrige.option_checks import choice, each_number, flag, number, whole_number
from geokrige.samples.date_columns import TimeLike, TimeOptions
from geokrige.samples.options import TrendOptions
from geokrige.samples.secondary import SecondariesLike, as_secondaries
from geokrige.solvers.covariance_terms import CovarianceModel
from geokrige.solvers.neighborhoods import NeighborhoodLike, as_neighborhood
from geokrige.variogram.joint import SpaceTime, VariogramLike, as_model

if TYPE_CHECKING:
    from distributed import Client

_MOST_BINS = 1_000


def fit_options(
    dated: bool,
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
    secondary: SecondariesLike | None = None,
    space_time: bool | None = None,
    **_: object,
) -> FitOptions:
    """Return the options of a fit. If the layers are `dated`, each takes its own step of a dated raster."""
    model = _covariance_model(variogram)
    adaptive = bool(flag("adaptive", adaptive))
    checked_covariates = as_covariates(covariates, dated)
    shrink = flag("shrink", shrink)
    if shrink is None:
        shrink = adaptive and bool(checked_covariates) and prior is None and mean is None
    local_variance = flag("local_variance", local_variance)
    if local_variance is None:
        local_variance = adaptive
    options = FitOptions(
        merge_duplicates=choice("duplicates", duplicates, ["mean", "error"]) == "mean",
        transform=TransformChoice.parse(transform),
        trend=TrendOptions(trend, checked_covariates, _known_mean(mean, dated), prior, shrink),
        crs=as_crs(crs),
        z=z,
        error_variance=error_variance,
        covariance=model,
        neighborhood=as_neighborhood(neighborhood),
        pooled=bool(pooled),
        local_variance=local_variance,
        adaptive=adaptive,
        secondaries=as_secondaries(secondary),
        space_time=_in_space_and_time(space_time, model),
    )
    if adaptive and transform is None:
        # Numbers that were given on the values' own scale would not hold on another.
        family = "own" if options.on_one_scale else "auto"
        return replace(options, transform=TransformChoice(None, family))
    return options


def _covariance_model(variogram: VariogramLike) -> CovarianceModel | None:
    """Return the model that the option `variogram` gives, or None if one is to be chosen."""
    if isinstance(variogram, str) and variogram.strip().lower() == "auto":
        return None
    return as_model(variogram)


def _in_space_and_time(space_time: bool | None, model: CovarianceModel | None) -> bool:
    """Return whether one model over all dates is asked for, outright or by a `SpaceTime` as variogram."""
    if flag("space_time", space_time) is False and isinstance(model, SpaceTime):
        raise InputError("space_time=False cannot be combined with a SpaceTime as variogram. Leave one out.")
    return bool(space_time) or isinstance(model, SpaceTime)


def time_options(
    *,
    time: TimeLike | None = None,
    date_format: str | None = None,
    space_time: bool | None = None,
    variogram: VariogramLike = "auto",
    **_: object,
) -> TimeOptions:
    """Return where a table has its dates, and whether they are for one model."""
    return TimeOptions(time, date_format, _in_space_and_time(space_time, _covariance_model(variogram)))


def _known_mean(mean: float | CovariateLike | None, dated: bool) -> float | Covariate | None:
    """Return the mean of simple kriging, as a number or as something to read at each place."""
    if mean is None:
        return None
    if np.isscalar(mean) and not isinstance(mean, str):
        return number("mean", mean)
    covariates = as_covariates({"mean": cast(CovariateLike, mean)}, dated)
    if len(covariates) != 1 or covariates[0].categorical:
        raise InputError("mean must be one number, one function or one band, and not a categorical one.")
    return covariates[0]


def region_options(
    grid: GridLike | None = None,
    *,
    resolution: OneOrMore | None = None,
    bounds: Numbers | None = None,
    mask: MaskLike | None = None,
    levels: OneOrMore | None = None,
    times: TimesLike | None = None,
    **_: object,
) -> RegionOptions:
    """Return where a map is to lie. That is checked later, against the samples."""
    return RegionOptions(grid, resolution, bounds, mask, levels, times)


def output_options(
    variance: bool, std: bool, quantiles: OneOrMore | None, exceedance: OneOrMore | None
) -> Outputs:
    """Return what is to be given beside the prediction."""
    return Outputs(
        bool(variance),
        bool(std),
        _distinct_numbers("quantiles", quantiles),
        _distinct_numbers("exceedance", exceedance),
    )


def _distinct_numbers(name: str, given: OneOrMore | None) -> tuple[float, ...]:
    """Return an option's numbers in their order, each once."""
    if given is None:
        return ()
    return tuple(dict.fromkeys(each_number(f"each of {name}", given)))


def map_options(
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
    **_: object,
) -> MapOptions:
    """Return where a map is to lie, and what it is to hold."""
    region = RegionOptions(grid, resolution, bounds, mask, levels, times)
    return MapOptions(region, output_options(variance, std, quantiles, exceedance), bool(block))


def file_options(
    out: StrPath | None = None,
    *,
    dtype: DTypeLike | None = None,
    cog: bool = False,
    overwrite: bool = False,
    client: Client | None = None,
    **_: object,
) -> FileOptions | None:
    """Return how a map is to be written, or None if no files are asked for."""
    if out is not None:
        return FileOptions(out, check_dtype("float32" if dtype is None else dtype), cog, overwrite, client)
    settings = {"dtype": dtype is not None, "cog": cog, "overwrite": overwrite, "client": client}
    if given := [name for name, value in settings.items() if value]:
        raise InputError(f"{listing(given)} applies to files. Pass out too, or leave it out.")
    return None


def binning_options(
    *,
    bins: int | Numbers = 15,
    max_lag: float | None = None,
    estimator: Estimator = "matheron",
    directions: OneOrMore | None = None,
    angle_tolerance: float | None = None,
) -> Binning:
    """Return how an empirical variogram is to group its pairs."""
    name = estimator.replace("_", "-") if isinstance(estimator, str) else estimator
    robust = choice("estimator", name, ["matheron", "cressie", "cressie-hawkins"]) != "matheron"
    count_or_edges = _count_or_edges(bins, max_lag)
    if directions is None and angle_tolerance is not None:
        raise InputError("angle_tolerance needs directions.")
    angles = None if directions is None else each_number("each direction", directions)
    if angles == ():
        raise InputError("directions is empty. Give angles clockwise from north, or leave it out.")
    if max_lag is not None:
        max_lag = number("max_lag", max_lag, above=0)
    if angle_tolerance is not None:
        angle_tolerance = number("angle_tolerance", angle_tolerance, above=0)
    return Binning(
        bins=count_or_edges,
        max_lag=max_lag,
        robust=robust,
        directions=angles,
        angle_tolerance=angle_tolerance,
    )


def _count_or_edges(bins: int | Numbers, max_lag: float | None) -> int | tuple[float, ...]:
    """Return the number of equal bins, or the edges of any others."""
    if np.ndim(bins) == 0:
        return whole_number("bins", bins, 1, _MOST_BINS)
    edges = tuple(number("each edge in bins", edge, least=0) for edge in np.ravel(bins).tolist())
    if max_lag is not None or len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError("bins must be a count, or rising edges without max_lag.")
    return edges
