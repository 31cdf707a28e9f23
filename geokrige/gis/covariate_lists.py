"""The covariates that an option stands for: whole files, picked bands, steps in time, and lists of them."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from geokrige.aliases import StrPath
from geokrige.errors import InputError, listing, suggestion
from geokrige.gis.covariates import (
    Band,
    Column,
    Covariate,
    CovariatesLike,
    CovariateSource,
    DefaultBand,
    Step,
)
from geokrige.gis.dates import as_date, date_names
from geokrige.gis.paths import is_local
from geokrige.gis.rasters.arrays import array_bands
from geokrige.gis.rasters.coordinate_names import Labelled
from geokrige.gis.rasters.curvilinear_grids import WarpedRaster, curvilinear
from geokrige.gis.rasters.file_bands import FileRaster, file_bands
from geokrige.gis.rasters.raster import Raster
from geokrige.gis.rasters.times import date_in_name, match_steps
from geokrige.gis.zones import is_vector, read_zones
from geokrige.notices import collect_notices, notice
from geokrige.option_checks import flag


def _bands(
    given: object, steps: bool, variable: object = None
) -> tuple[dict[str, Raster], Callable[[Raster], CovariateSource]]:
    """The bands by name, and what makes one a covariate's source. `steps` allows a dimension of dates."""
    if grid := curvilinear(given, variable):
        bands = array_bands(grid.data, steps, grid.layout)
        return bands, lambda raster: WarpedRaster(raster, grid)
    if isinstance(given, str | os.PathLike):
        if (
            os.path.basename(given) == given
            and not (os.path.exists(given) or Path(given).suffix)
            and is_local(os.fspath(given))
        ):
            raise InputError(
                f"There is no raster file {given!r}. If that is a column of the points, a map needs its "
                f"raster too: Band(raster, column={given!r}). For targets that have the column, pass "
                f"Column({given!r}) (--column)."
            )
        return dict(file_bands(given)), lambda raster: raster
    if isinstance(given, Labelled):
        return array_bands(given, steps), lambda raster: raster
    raise InputError(
        "A covariate is a raster's path, a Band, a Column, an xarray object or a function f(x, y), not "
        f"{type(given).__name__}." + " covariates=True belongs to the .krige accessor." * (given is True)
    )


def _series(bands: Mapping[str, Raster]) -> dict[str, list[Raster]]:
    """The steps of each quantity that has dates."""
    found: dict[str, list[Raster]] = {}
    for raster in bands.values():
        if raster.series is not None:
            found.setdefault(raster.series, []).append(raster)
    return found


def _dated(name: str, rasters: list[Raster], wrap: Callable[[Raster], CovariateSource]) -> Covariate:
    rasters[0].announce()
    steps = tuple(Step(raster.time, wrap(raster)) for raster in rasters if raster.time is not None)
    return Covariate(name, steps[0][1], steps=steps)


def _alike(names: Iterable[str]) -> bool:
    """Whether names differ in their digits alone."""
    return len({re.sub(r"\d+", "", name) for name in names}) == 1


def _joined(covariates: list[Covariate]) -> list[Covariate]:
    """Files that each hold other dates of one quantity are one covariate."""
    found: list[Covariate] = []
    for covariate in covariates:
        times = {time for time, _ in covariate.steps}
        for index, other in enumerate(found):
            if (
                times
                and other.steps
                and _quantity(other) == _quantity(covariate)
                and times.isdisjoint(dict(other.steps))
            ):
                found[index] = replace(other, name=_quantity(other), steps=other.steps + covariate.steps)
                break
        else:
            found.append(covariate)
    return found


def _quantity(covariate: Covariate) -> str:
    dated = date_in_name(covariate.name)
    return covariate.name if dated is None else dated[1] or "covariate"


def _whole(given: object, dated: bool, steps_expected: bool) -> list[Covariate]:
    """The bands of a file or an xarray object that hold its data."""
    bands, wrap = _bands(given, dated)
    used = {name: raster for name, raster in bands.items() if not raster.auxiliary} or bands
    for name, raster in bands.items():
        if name not in used and isinstance(raster, FileRaster):
            source = raster.source
            number = raster.band
            if number in source.tagged_alpha and number not in source.alpha:
                notice(
                    f"Band {number} of {source.name} is tagged as alpha, so it is left out, but it seems to "
                    f"hold data. To use it, add Band(path, {number}) or {source.name}:{number}."
                )
    series = {name: steps for name, steps in _series(used).items() if dated}
    used = {name: raster for name, raster in used.items() if raster.series not in series}
    for raster in used.values():
        raster.announce()
    steps = {name: raster for name, raster in used.items() if raster.step_of}
    if steps and not steps_expected and isinstance(given, str | os.PathLike):
        file = os.path.basename(given)
        name, first = next(iter(steps.items()))
        notice(
            f"{file} has steps along {first.step_of}, and each is taken as a covariate of its own: "
            f"{listing(steps, 4)}. To use one, pick it with Band(path, {name!r}) or --covariate "
            f"{file}:{name}."
        )
    if dated and not steps and len(used) > 1 and isinstance(given, str | os.PathLike) and _alike(used):
        notice(
            f"The {len(used)} bands of {os.path.basename(given)} have no dates, so each is a covariate of "
            "every date. "
            "If they are steps in time, describe each with its date, as in 2020-01-31, or pass them with "
            "a time "
            "coordinate, as NetCDF or an xarray object."
        )
    static = [Covariate(name, wrap(raster)) for name, raster in used.items()]
    return [_dated(name, rasters, wrap) for name, rasters in series.items()] + static


def _zones(given: object, field: str | int | None) -> Covariate:
    zones = read_zones(given, field)
    return Covariate(zones.field, zones, False, bool(zones.labels))


def _one_band(given: Band, dated: bool) -> Covariate:
    """Without the band's settings."""
    band, time, unsaid = given.band, given.time, isinstance(given.band, DefaultBand)
    if is_vector(given.path):
        if refused := [name for name in ("resampling", "time") if getattr(given, name) is not None]:
            raise InputError(f"{listing(refused)} cannot apply to a polygon layer. Leave it out.")
        return _zones(given.path, None if unsaid else band)
    bands, wrap = _bands(given.path, dated or time is not None, band)
    numbered = dict(enumerate(bands, 1))
    series = _series(bands)
    source = given.path if isinstance(given.path, str | os.PathLike) else "The array"
    name = band if isinstance(band, str) else numbered.get(band)
    if (
        time is None
        and isinstance(band, str)
        and band not in (*bands, *series)
        and series
        and date_in_name(band)
    ):
        time = band
        name = numbered[1]
        unsaid = True  # as in FILE:2020-01-03
    quantity = bands[name].series if name in bands else name
    if quantity in series and (
        time is not None or (dated and len(series[quantity]) > 1 and (unsaid or name not in bands))
    ):
        if unsaid and len(series) > 1:
            raise InputError(
                f"{source} has several dated variables: {listing(series)}. Name one with Band(path, name)."
            )
        found = _dated(quantity, series[quantity], wrap)
        return found if time is None else _step(found, as_date(time, "time"))
    if name not in bands:
        known = listing(f"{index} ({name})" for index, name in numbered.items())
        raise InputError(
            f"{source} has no band {band!r}. Its bands are: {known}.{suggestion(band, bands)}"
            + " To pick a date of that variable, add time=." * (name in series)
        )
    if time is not None:
        raise InputError(
            f"{source} has no dates, so time cannot pick a step. Pick a band by number or name instead."
        )
    bands[name].announce()
    return Covariate(name, wrap(bands[name]))


def _step(covariate: Covariate, time: np.datetime64) -> Covariate:
    times = np.array([own for own, _ in covariate.steps])
    wanted = np.array([time])
    (index,) = match_steps(wanted, times, covariate.name)
    if index < 0:
        raise InputError(
            f"Covariate {covariate.name!r} has no step at {date_names(wanted)[0]}. It has: "
            f"{listing(date_names(times))}."
        )
    return Covariate(covariate.name, covariate.steps[index][1])


def _expand(given: CovariatesLike, dated: bool, steps_expected: bool = False) -> list[Covariate]:
    if isinstance(given, Covariate):
        return [given]
    if isinstance(given, Column):
        return [
            Covariate(
                given.name, None, False, bool(given.categorical), given.name, flag("smooth", given.smooth)
            )
        ]
    if isinstance(given, Band):
        found = _one_band(given, dated)
        classes = found.categorical or bool(given.categorical)
        bilinear = not classes and given.resampling != "nearest"
        return [
            replace(
                found,
                bilinear=bilinear,
                categorical=classes,
                column=given.column,
                smooth=flag("smooth", given.smooth),
            )
        ]
    if is_vector(given):
        return [_zones(given, None)]
    if isinstance(given, str | Labelled) or not (
        callable(given) or isinstance(given, Mapping | list | tuple)
    ):
        return _whole(given, dated, steps_expected)
    if callable(given):
        return [Covariate(getattr(given, "__name__", "function").replace("<lambda>", "function"), given)]
    if not isinstance(given, Mapping):
        return _joined([covariate for item in given for covariate in _expand(item, dated)])
    named = [(str(name), _expand(item, dated)) for name, item in given.items()]
    return [
        replace(c, name=name if len(found) == 1 else f"{name}_{c.name}")
        for name, found in named
        for c in found
    ]


def as_covariates(
    given: CovariatesLike | Literal[False] | None, dated: bool = False
) -> tuple[Covariate, ...]:
    """Every covariate that an option stands for, each under a name of its own.

    For `dated` layers, the steps of one quantity are one covariate.
    """
    covariates = []
    taken = {"intercept"}
    with collect_notices():
        found = [] if given is None or given is False else _expand(given, dated)
    for covariate in found:
        name = covariate.name
        count = 1
        while name in taken:
            count += 1
            name = f"{covariate.name}_{count}"
        taken.add(name)
        covariates.append(replace(covariate, name=name))
    return tuple(covariates)


def as_layers(given: StrPath | Band) -> tuple[Covariate, ...]:
    """The bands of a raster whose cells are readings, where steps in time are as they should be."""
    with collect_notices():
        return tuple(_expand(given, False, steps_expected=True))
