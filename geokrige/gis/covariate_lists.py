"""The covariates that an option stands for: files, bands, columns, functions, and lists of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import xarray as xr

from geokrige.aliases import StrPath
from geokrige.gis.covariate_bands import all_bands, picked_band, polygon_field
from geokrige.gis.covariates import Band, Column, Covariate, CovariatesLike
from geokrige.gis.rasters.times import date_in_name
from geokrige.gis.zones import is_vector
from geokrige.notices import collect_notices
from geokrige.option_checks import flag


def as_covariates(
    given: CovariatesLike | Literal[False] | None, dated: bool = False
) -> tuple[Covariate, ...]:
    """Return every covariate that an option stands for, each under a name of its own.

    For `dated` layers, the steps of one quantity are one covariate.
    """
    if given is None or given is False:
        return ()
    with collect_notices():
        covariates = _expand(given, dated)
    return _with_distinct_names(covariates)


def as_layers(given: StrPath | Band) -> tuple[Covariate, ...]:
    """Return the bands of a raster whose cells are readings. Each step in time is a band of its own."""
    with collect_notices():
        return tuple(_expand(given, dated=False, steps_expected=True))


def _expand(given: CovariatesLike, dated: bool, steps_expected: bool = False) -> list[Covariate]:
    """Return the covariates of anything that the option takes. `steps_expected` is that of `all_bands`."""
    if isinstance(given, Covariate):
        return [given]
    if isinstance(given, Column):
        return [_of_column(given)]
    if isinstance(given, Band):
        return [_of_band(given, dated)]
    if is_vector(given):
        return [polygon_field(given, None)]
    if callable(given):
        name = getattr(given, "__name__", "function").replace("<lambda>", "function")
        return [Covariate(name, given)]
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        return _of_mapping(given, dated)
    if isinstance(given, list | tuple):
        return _join_steps([covariate for item in given for covariate in _expand(item, dated)])
    return all_bands(given, dated, steps_expected)


def _of_column(column: Column) -> Covariate:
    """Return a covariate that has no source but the tables' own column."""
    return Covariate(
        column.name,
        source=None,
        bilinear=False,
        categorical=bool(column.categorical),
        column=column.name,
        smooth=flag("smooth", column.smooth),
    )


def _of_band(band: Band, dated: bool) -> Covariate:
    """Return the covariate that a `Band` picks, with its settings."""
    covariate = picked_band(band, dated)
    categorical = covariate.categorical or bool(band.categorical)
    return replace(
        covariate,
        bilinear=not categorical and band.resampling != "nearest",
        categorical=categorical,
        column=band.column,
        smooth=flag("smooth", band.smooth),
    )


def _of_mapping(given: Mapping[str, CovariatesLike], dated: bool) -> list[Covariate]:
    """Return covariates named by their keys. A key that stands for several is a prefix to their own names."""
    named = []
    for key, item in given.items():
        covariates = _expand(item, dated)
        for covariate in covariates:
            name = str(key) if len(covariates) == 1 else f"{key}_{covariate.name}"
            named.append(replace(covariate, name=name))
    return named


def _join_steps(covariates: list[Covariate]) -> list[Covariate]:
    """Make one covariate of those that each hold other dates of one quantity, as a file a day does."""
    joined: list[Covariate] = []
    for covariate in covariates:
        for index, earlier in enumerate(joined):
            if _continues(covariate, earlier):
                joined[index] = replace(
                    earlier, name=_quantity(earlier), steps=earlier.steps + covariate.steps
                )
                break
        else:
            joined.append(covariate)
    return joined


def _continues(covariate: Covariate, earlier: Covariate) -> bool:
    """Return whether two covariates are one quantity at different dates."""
    if not covariate.steps or not earlier.steps or _quantity(covariate) != _quantity(earlier):
        return False
    return {step.time for step in covariate.steps}.isdisjoint(step.time for step in earlier.steps)


def _quantity(covariate: Covariate) -> str:
    """Return a covariate's name without any date in it."""
    date_and_rest = date_in_name(covariate.name)
    if date_and_rest is None:
        return covariate.name
    return date_and_rest[1] or "covariate"


def _with_distinct_names(covariates: list[Covariate]) -> tuple[Covariate, ...]:
    """Number the covariates whose names are an earlier one's, or the intercept's."""
    renamed = []
    taken = {"intercept"}
    for covariate in covariates:
        name = covariate.name
        number = 1
        while name in taken:
            number += 1
            name = f"{covariate.name}_{number}"
        taken.add(name)
        renamed.append(replace(covariate, name=name))
    return tuple(renamed)
