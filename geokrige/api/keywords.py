"""The keywords that `**options` stands for in each call. Editors and type checkers read them here."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, TypedDict

from numpy.typing import DTypeLike

from geokrige.aliases import ColumnLike, CrsLike, Numbers, OneOrMore, PriorLike, StrPath
from geokrige.errors import InputError, listing, suggestion
from geokrige.gis.covariates import CovariateLike, CovariatesLike
from geokrige.gis.masks import MaskLike
from geokrige.gis.rasters.templates import GridLike
from geokrige.mapping.options import Chunks, TimesLike
from geokrige.samples.date_columns import TimeLike
from geokrige.samples.secondary import SecondariesLike
from geokrige.solvers.neighborhoods import NeighborhoodLike
from geokrige.variogram.joint import VariogramLike

if TYPE_CHECKING:
    from distributed import Client

Polynomial = Literal["constant", "linear", "quadratic"]
Duplicates = Literal["mean", "error"]
Estimator = Literal["matheron", "cressie", "cressie-hawkins", "cressie_hawkins"]


class ModelKeywords(TypedDict, total=False):
    """The keywords of `fit` but for the covariates, of which the accessor takes more kinds."""

    trend: Polynomial
    mean: float | CovariateLike | None
    prior: PriorLike | None
    variogram: VariogramLike
    error_variance: float | ColumnLike | None
    transform: str | None
    crs: CrsLike | None
    z: ColumnLike | None
    neighborhood: NeighborhoodLike
    duplicates: Duplicates
    pooled: bool
    adaptive: bool
    local_variance: bool | None
    shrink: bool | None
    secondary: SecondariesLike | None
    space_time: bool | None


class TimeKeywords(TypedDict, total=False):
    """The keywords that say where a table has its dates."""

    time: TimeLike | None
    date_format: str | None


class UndatedKeywords(ModelKeywords, total=False):
    """The keywords of a call to `fit` that names no dates."""

    covariates: CovariatesLike | None


class FitKeywords(UndatedKeywords, TimeKeywords, total=False):
    """The keywords of `fit`."""


class RegionKeywords(TypedDict, total=False):
    """The keywords that say where a map lies, beside a grid that is passed by position."""

    resolution: OneOrMore | None
    bounds: Numbers | None
    mask: MaskLike | None
    levels: OneOrMore | None
    times: TimesLike | None


class PlotKeywords(RegionKeywords, total=False):
    """The keywords that say where a map lies, the grid among them."""

    grid: GridLike | None


class OutputKeywords(TypedDict, total=False):
    """The keywords that say what a map holds."""

    block: bool
    variance: bool
    std: bool
    quantiles: OneOrMore | None
    exceedance: OneOrMore | None


class DeliveryKeywords(TypedDict, total=False):
    """The keywords that say how a map is computed and written."""

    chunks: Chunks | None
    dtype: DTypeLike
    cog: bool
    overwrite: bool
    client: Client | None


class KrigeKeywords(FitKeywords, PlotKeywords, OutputKeywords, DeliveryKeywords, total=False):
    """The keywords of `krige`."""


class AccessorKeywords(
    ModelKeywords, TimeKeywords, PlotKeywords, OutputKeywords, DeliveryKeywords, total=False
):
    """The keywords of ``.krige``, whose covariates may be the object's own values."""

    covariates: CovariatesLike | bool | None
    out: StrPath | None


class SimulateKeywords(RegionKeywords, DeliveryKeywords, total=False):
    """The keywords that `Model.simulate` takes for a grid."""

    out: StrPath | None


class BinningKeywords(TypedDict, total=False):
    """The keywords that say how an empirical variogram groups its pairs."""

    bins: int | Numbers
    max_lag: float | None
    estimator: Estimator
    directions: OneOrMore | None
    angle_tolerance: float | None


def check_keywords(call: str, given: Iterable[str], keywords: type, *named: str) -> None:
    """Refuse a keyword that a call does not have, and offer the nearest one.

    `keywords` is the TypedDict of its `**options`, and `named` are those that its signature spells out.
    """
    known = [*keywords.__annotations__, *named]
    for name in given:
        if name not in known:
            raise InputError(
                f"{call} has no option {name!r}. It takes: {listing(known, 40)}.{suggestion(name, known)}"
            )
