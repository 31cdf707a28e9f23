"""Covariates: raster bands and functions, each in its own CRS and resolution."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array, OneOrMore, StrPath
from geokrige.checks import choice, flag
from geokrige.errors import InputError, listing, suggestion
from geokrige.gis.crs import Reprojection
from geokrige.gis.grid import pixels
from geokrige.gis.rasters.arrays import array_bands
from geokrige.gis.rasters.coordinates import Labelled
from geokrige.gis.rasters.files import FileRaster, file_bands
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.sampling import sample
from geokrige.notices import collect_notices, notice

Function = Callable[[Array, Array], OneOrMore]  # of x and y in the working CRS

DECLARE_RASTER = "Declare it with .rio.write_crs(...) or `rio edit-info --crs`."


@dataclass(frozen=True)
class Band:
    """One covariate.

    Parameters
    ----------
    path : path or DataArray
    band : int or str
        Its number, from 1, or its description or variable name.
    resampling : {"bilinear", "nearest"}, optional
        Bilinear by default; categorical bands take the containing cell.
    categorical : bool
        Whether the values are classes, which become indicator columns.
    column : str, optional
        A column of the point layer that holds its values at the samples, such as surveyed elevation.
    smooth : bool, optional
        Whether its effect is a penalised curve. Left out, it is a line, unless `adaptive` finds a curve.
    """

    path: StrPath | Labelled
    band: int | str = 1
    _: KW_ONLY
    resampling: Literal["bilinear", "nearest"] | None = None
    categorical: bool = False
    column: str | None = None
    smooth: bool | None = None

    def __post_init__(self) -> None:
        _check_smooth(self.smooth, self.categorical)
        if self.resampling is not None:
            choice("resampling", self.resampling, ["bilinear", "nearest"])
        if self.categorical and self.resampling == "bilinear":
            raise InputError(
                "categorical=True cannot take resampling='bilinear': classes have no in-between."
            )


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


def _check_smooth(smooth: bool | None, categorical: bool) -> None:
    if flag("smooth", smooth) and categorical:
        raise InputError("categorical cannot be combined with smooth: classes have no curve. Leave one out.")


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    source: Raster | Function | None  # None for a `Column`
    bilinear: bool = True
    categorical: bool = False
    column: str | None = None
    smooth: bool | None = None
    labels: tuple[str, ...] = ()  # of a column's classes, where those are words

    def __post_init__(self) -> None:
        _check_smooth(self.smooth, self.categorical)

    @property
    def raster(self) -> Raster | None:
        return self.source if isinstance(self.source, Raster) else None

    def at(self, x: Array, y: Array, crs: CRS | None) -> Array:
        """Values at points in the working CRS."""
        if isinstance(self.source, Raster):
            grid = self.source.grid
            return self.at_pixels(*pixels(grid, *Reprojection(crs, grid.crs)(x, y)))
        assert self.source is not None
        try:
            values = np.array(np.broadcast_to(self.source(x.copy(), y.copy()), x.shape), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The function {self.name!r} must take arrays x and y and give a number for each: {error}"
            ) from error
        return np.where(np.isfinite(values), values, np.nan)

    def at_pixels(self, columns: Array, rows: Array) -> Array:
        assert isinstance(self.source, Raster)
        return sample(self.source, columns, rows, self.bilinear)


CovariateLike = StrPath | Band | Column | Covariate | Labelled | Function
CovariatesLike: TypeAlias = "CovariateLike | Sequence[CovariatesLike] | Mapping[str, CovariatesLike]"


def _bands(given: object) -> dict[str, Raster]:
    if isinstance(given, str | os.PathLike):
        return dict(file_bands(given))
    if isinstance(given, Labelled):
        return array_bands(given)
    raise InputError(
        "A covariate is a raster's path, a Band, a Column, an xarray object or a function f(x, y), not "
        f"{type(given).__name__}." + " covariates=True belongs to the .krige accessor." * (given is True)
    )


def _whole(given: object, steps_expected: bool) -> list[Covariate]:
    """The bands of a file or an xarray object that hold its data."""
    bands = _bands(given)
    used = {name: raster for name, raster in bands.items() if not raster.auxiliary} or bands
    for raster in used.values():
        raster.announce()
    for name, raster in bands.items():
        if name not in used and isinstance(raster, FileRaster):
            source, number = raster.source, raster.band
            if number in source.tagged_alpha and number not in source.alpha:
                notice(
                    f"Band {number} of {source.name} is tagged as alpha, so it is left out, but it seems to "
                    f"hold data. To use it, add Band(path, {number}) or {source.name}:{number}."
                )
    steps = {name: raster for name, raster in used.items() if raster.step_of}
    if steps and not steps_expected and isinstance(given, str | os.PathLike):
        file, (name, first) = os.path.basename(given), next(iter(steps.items()))
        notice(
            f"{file} has steps along {first.step_of}, and each is taken as a covariate of its own: "
            f"{listing(steps, 4)}. To use one, pick it with Band(path, {name!r}) or --covariate "
            f"{file}:{name}."
        )
    return [Covariate(name, raster) for name, raster in used.items()]


def _expand(given: CovariatesLike, steps_expected: bool = False) -> list[Covariate]:
    if isinstance(given, Covariate):
        return [given]
    if isinstance(given, Column):
        return [
            Covariate(
                given.name, None, False, bool(given.categorical), given.name, flag("smooth", given.smooth)
            )
        ]
    if isinstance(given, Band):
        bands = _bands(given.path)
        numbered = dict(enumerate(bands, 1))
        name = given.band if isinstance(given.band, str) else numbered.get(given.band)
        if name not in bands:
            source = given.path if isinstance(given.path, str | os.PathLike) else "The array"
            known = listing(f"{index} ({name})" for index, name in numbered.items())
            raise InputError(
                f"{source} has no band {given.band!r}. Its bands are: {known}.{suggestion(given.band, bands)}"
            )
        bands[name].announce()
        bilinear = not given.categorical and given.resampling != "nearest"
        return [
            Covariate(
                name,
                bands[name],
                bilinear,
                bool(given.categorical),
                given.column,
                flag("smooth", given.smooth),
            )
        ]
    if isinstance(given, str | Labelled) or not (
        callable(given) or isinstance(given, Mapping | list | tuple)
    ):
        return _whole(given, steps_expected)
    if callable(given):
        return [Covariate(getattr(given, "__name__", "function").replace("<lambda>", "function"), given)]
    if not isinstance(given, Mapping):
        return [covariate for item in given for covariate in _expand(item)]
    named = [(str(name), _expand(item)) for name, item in given.items()]
    return [
        replace(c, name=name if len(found) == 1 else f"{name}_{c.name}")
        for name, found in named
        for c in found
    ]


def as_covariates(given: CovariatesLike | Literal[False] | None) -> tuple[Covariate, ...]:
    """Every covariate that an option stands for, each under a name of its own."""
    covariates, taken = [], {"intercept"}
    with collect_notices():
        found = [] if given is None or given is False else _expand(given)
    for covariate in found:
        name, count = covariate.name, 1
        while name in taken:
            count += 1
            name = f"{covariate.name}_{count}"
        taken.add(name)
        covariates.append(replace(covariate, name=name))
    return tuple(covariates)


def as_layers(given: StrPath | Band) -> tuple[Covariate, ...]:
    """The bands of a raster whose gaps are to be filled, where steps in time are as they should be."""
    with collect_notices():
        return tuple(_expand(given, steps_expected=True))


def files_of(covariates: tuple[Covariate, ...]) -> list[str]:
    return [c.source.path for c in covariates if isinstance(c.source, FileRaster)]
