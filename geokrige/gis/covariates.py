"""Covariates: raster bands, polygons and functions, each in its own CRS and resolution."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array, Geometry, OneOrMore, StrPath
from geokrige.errors import InputError
from geokrige.gis.crs import Placed, Reprojection
from geokrige.gis.dates import DateLike, as_date
from geokrige.gis.grid import pixels
from geokrige.gis.rasters.coordinate_names import Labelled
from geokrige.gis.rasters.curvilinear_grids import WarpedRaster
from geokrige.gis.rasters.file_bands import FileRaster
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.sampling import sample
from geokrige.gis.zones import Zones
from geokrige.option_checks import choice, flag

Function = Callable[[Array, Array], OneOrMore]  # of x and y in the working CRS
CovariateSource = Raster | Zones | WarpedRaster | Function

DECLARE_RASTER = "Declare it with .rio.write_crs(...) or `rio edit-info --crs`."


class DefaultBand(int):
    """The first band, where none was named."""


_DEFAULT_BAND = DefaultBand(1)


@dataclass(frozen=True)
class Band:
    """One covariate.

    Parameters
    ----------
    path : path, DataArray or GeoDataFrame
        A raster, or a polygon layer.
    band : int or str
        Its number, from 1, or its description or variable name. For polygons, a field's name.
    resampling : {"bilinear", "nearest"}, optional
        Bilinear by default; categorical bands take the containing cell.
    categorical : bool
        Whether the values are classes, which become indicator columns.
    column : str, optional
        A column of the point layer that holds its values at the samples, such as surveyed elevation.
    smooth : bool, optional
        Whether its effect is a penalised curve. Left out, it is a line, unless `adaptive` finds a curve.
    time : str or date, optional
        One step of a dated raster. Left out, each dated layer takes the step of its own date.
    """

    path: StrPath | Labelled | Geometry
    band: int | str = _DEFAULT_BAND
    _: KW_ONLY
    resampling: Literal["bilinear", "nearest"] | None = None
    categorical: bool = False
    column: str | None = None
    smooth: bool | None = None
    time: DateLike | None = None

    def __post_init__(self) -> None:
        _check_smooth(self.smooth, self.categorical)
        if self.time is not None:
            as_date(self.time, "time")
        check_resampling(self.resampling, self.categorical)


@dataclass(frozen=True)
class Column:
    """A covariate that is a column of the samples and of the targets. It has no raster, so it maps no grid.

    Parameters
    ----------
    name : str
    categorical : bool
        Whether the values are classes, as numbers or as words.
    smooth : bool, optional
        As in `Band`.
    """

    name: str
    _: KW_ONLY
    categorical: bool = False
    smooth: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"Column takes a column's name, not {type(self.name).__name__}.")
        _check_smooth(self.smooth, self.categorical)


def check_resampling(resampling: str | None, categorical: bool) -> None:
    """Refuse an unknown way to sample a raster, and one that would blend classes."""
    if resampling is not None:
        choice("resampling", resampling, ["bilinear", "nearest"])
    if categorical and resampling == "bilinear":
        raise InputError("categorical=True cannot take resampling='bilinear': classes have no in-between.")


def _check_smooth(smooth: bool | None, categorical: bool) -> None:
    """Refuse a curve through classes."""
    if flag("smooth", smooth) and categorical:
        raise InputError("categorical cannot be combined with smooth: classes have no curve. Leave one out.")


class Step(NamedTuple):
    """A dated covariate's raster of one time."""

    time: np.datetime64
    source: CovariateSource


NO_STEP = -1  # the position of the step of a date that has none


def _no_value(x: Array, y: Array) -> float:
    """Stand for a step that is missing."""
    return math.nan


@dataclass(frozen=True, eq=False)
class Covariate:
    """One quantity that can be read at samples and targets, with the settings that it was given."""

    name: str
    source: CovariateSource | None  # None for a `Column`; for a dated covariate, its first step's
    bilinear: bool = True
    categorical: bool = False
    column: str | None = None
    smooth: bool | None = None
    steps: tuple[Step, ...] = ()  # of a dated covariate
    # If there are any, the covariate is 1 in the first of these classes, 0 in the others, and else NaN.
    indicates: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        _check_smooth(self.smooth, self.categorical)

    @cached_property
    def times(self) -> Array:
        """The dates of the steps."""
        return np.array([step.time for step in self.steps])

    def at_step(self, position: int) -> Covariate:
        """Return one step as a covariate without dates. That of NO_STEP has no value anywhere."""
        source = _no_value if position == NO_STEP else self.steps[position].source
        return replace(self, source=source, steps=())

    @property
    def labels(self) -> tuple[str, ...]:
        """The words for the classes of a polygon layer's field, if that holds words."""
        return self.source.labels if isinstance(self.source, Zones) else ()

    @property
    def raster(self) -> Raster | None:
        """The source, if it is a raster on a regular grid."""
        return self.source if isinstance(self.source, Raster) else None

    @property
    def placed(self) -> Placed | None:
        """The source's CRS, and how messages speak of it. A function or a column has none."""
        if isinstance(self.source, Zones):
            return Placed(
                self.source.crs,
                f"the polygons {self.name!r}",
                "Declare it with GeoDataFrame.set_crs, or add a .prj.",
            )
        if isinstance(self.source, Raster | WarpedRaster):
            return Placed(self.source.grid.crs, f"the raster {self.name!r}", DECLARE_RASTER)
        return None

    @property
    def key(self) -> Hashable:
        """A value that is equal for covariates that have the same values everywhere."""
        return id(self.source), self.bilinear, self.name

    def at(self, x: Array, y: Array, crs: CRS | None) -> Array:
        """Return the values at points in the working CRS, with NaN where there is none."""
        if isinstance(self.source, Raster):
            grid = self.source.grid
            columns, rows = pixels(grid, *Reprojection(crs, grid.crs)(x, y))
            return self.at_pixels(columns, rows)
        if isinstance(self.source, Zones):
            return self._indicated(self.source.at(x, y, crs))
        if isinstance(self.source, WarpedRaster):
            return self._indicated(self.source.at(x, y, crs, self.bilinear))
        assert self.source is not None
        return self._call(self.source, x, y)

    def _call(self, function: Function, x: Array, y: Array) -> Array:
        """Return a user's function at some points. It gets copies, which it may change."""
        try:
            values = np.array(np.broadcast_to(function(x.copy(), y.copy()), x.shape), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The function {self.name!r} must take arrays x and y and give a number for each: {error}"
            ) from error
        return np.where(np.isfinite(values), values, np.nan)

    def at_pixels(self, columns: Array, rows: Array) -> Array:
        """Return a raster's values at positions that are counted in its own cells."""
        assert isinstance(self.source, Raster)
        return self._indicated(sample(self.source, columns, rows, self.bilinear))

    def _indicated(self, values: Array) -> Array:
        """Return the source's values, or 1 and 0 in their place if the covariate `indicates` a class."""
        if not self.indicates:
            return values
        return np.where(np.isin(values, self.indicates), values == self.indicates[0], np.nan)


CovariateLike = StrPath | Band | Column | Covariate | Labelled | Geometry | Function
CovariatesLike: TypeAlias = "CovariateLike | Sequence[CovariatesLike] | Mapping[str, CovariatesLike]"


def files_of(covariates: Iterable[Covariate]) -> list[str]:
    """Return the files that some covariates and their steps are read from, each once."""
    sources = []
    for covariate in covariates:
        sources += [covariate.source, *(step.source for step in covariate.steps)]
    paths = (source.path for source in sources if isinstance(source, FileRaster | Zones))
    return list(dict.fromkeys(filter(None, paths)))
